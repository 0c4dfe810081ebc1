"""Columns with two values in each cell, such as a position written as "47.46,8.55"."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from stream_igmm.flights.read.cells import is_number
from stream_igmm.flights.read.names import words_of
from stream_igmm.flights.read.remarks import Remarks
from stream_igmm.flights.read.table import Table

_CELLS_TO_TEST = 50
_NUMBER = r"([-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)"
_PAIR = re.compile(rf"[(\[]? ?{_NUMBER}(?: ?[,;] ?| ){_NUMBER} ?[)\]]?")
_LATITUDE, _LONGITUDE = ("latitude", "lat"), ("longitude", "lon")
# The order of the two coordinates, by the column's heading.
_COORDINATES = {
    r"(gps)?(position|pos|location)|lat(itude)?(lon|long|lng|longitude)": (_LATITUDE, _LONGITUDE),
    r"(lon|long|lng|longitude)lat(itude)?": (_LONGITUDE, _LATITUDE),
}


def split_pairs(table: Table, remarks: Remarks) -> Table:
    """The table with two further columns for each column of pairs."""
    for name, dtype in table.frame.dtypes.items():
        if dtype.kind == "O" and name not in table.names.identifiers:
            cells = table.frame[str(name)].dropna()
            tested = cells.iloc[:: max(1, len(cells) // _CELLS_TO_TEST)]
            if sum(map(_is_pair, tested)) > len(tested) / 2:
                table = _split(table, str(name), remarks)
    return table


def _is_pair(cell: object) -> bool:
    """ "1,5" and "1 500" are single numbers."""
    return isinstance(cell, str) and bool(_PAIR.fullmatch(cell.strip())) and not is_number(cell)


def _split(table: Table, name: str, remarks: Remarks) -> Table:
    codes, cells = pd.factorize(table.frame[name])
    matches = (_PAIR.fullmatch(str(cell).strip()) for cell in cells)
    # Infinity marks a cell that is not a number, so that it is reported like any other.
    pairs = [(float(match[1]), float(match[2])) if match else (np.inf, np.inf) for match in matches]
    values = np.array([*pairs, (np.nan, np.nan)])[codes]

    spellings = _spellings(table, name)
    first, second = spellings[0][0], spellings[1][0]
    if first in table.names or second in table.names:
        return table
    remarks.note_on_file(table.source, f"{name} has two values, read as {first} and {second}")
    halves = pd.DataFrame(values, table.frame.index, [first, second])
    return replace(
        table,
        frame=pd.concat([table.frame, halves], axis=1),
        aliases=table.aliases | {alias: own for own, *others in spellings for alias in others},
        pairs=table.pairs | {name: (first, second)},
    )


def _spellings(table: Table, name: str) -> list[tuple[str, ...]]:
    """For each of the two values, the name of its column and then its aliases."""
    numbered = f"{name}_1", f"{name}_2"
    if not table.names.find(*_LATITUDE, *_LONGITUDE):
        for heading, coordinates in _COORDINATES.items():
            if re.fullmatch(heading, "".join(words_of(name))):
                return [(*own, other) for own, other in zip(coordinates, numbered, strict=True)]
    return [(numbered[0],), (numbered[1],)]
