"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats, Mask
from stream_igmm.flights.read.table import Table

DASH = "-"
"""No value among numbers. Among words, it can be a state."""
NO_VALUE = ("", "-", "--", "–", "—", "?", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null")

_ENOUGH_VOTES = 100
_WORDS = {"true": 1.0, "false": 0.0, "none": math.nan} | {w.casefold(): math.nan for w in NO_VALUE}
_GROUP_SPACE = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_LEDGER_NEGATIVE = re.compile(r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}}|\d+)(\{mark}\d*)?|\{mark}\d+)"
        r"([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


class Numbers(NamedTuple):
    values: Floats
    unreadable: Mask
    """The cells that hold something other than a number. Their values are NaN."""


def numbers(table: Table, name: str) -> Numbers:
    column = table.frame[name]
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        values = _parse_column(table, name)
    unreadable = np.isinf(values)
    return Numbers(np.where(unreadable, np.nan, values) if unreadable.any() else values, unreadable)


def is_number(cell: str) -> bool:
    return bool(_marks(_tidy(cell)))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of most of these cells, leaving out those that could have either."""
    fitting = (_marks(_tidy(cell)) for cell in cells)
    votes = list(islice((marks[0] for marks in fitting if len(marks) == 1), _ENOUGH_VOTES))
    return max(".,", key=votes.count) if votes else None


def _parse_column(table: Table, name: str) -> Floats:
    """The column's values, with infinity for a cell that is not a number."""
    codes, cells = pd.factorize(table.frame[name])
    texts = [_tidy(cell) for cell in cells if isinstance(cell, str)]
    mark = decimal_mark(texts) or table.decimal
    unclear = next((text for text in texts if "," in text and _EITHER_MARK.fullmatch(text)), None)
    if unclear and not mark:
        raise InputError(
            f"{table.source}: {unclear!r} in column {name} may have a decimal comma or a thousands "
            "separator. Save the file with decimal points and no thousands separators."
        )
    return np.array([*(_parse(cell, mark or ".") for cell in cells), np.nan])[codes]


def _parse(cell: object, usual_mark: str) -> float:
    if isinstance(cell, int | float | np.number | np.bool_):
        return float(str(cell) if type(cell) is int else cell)  # A long int would overflow.
    text = _tidy(str(cell))
    if not (marks := _marks(text)):
        return _WORDS.get(text.casefold(), math.inf)
    mark = usual_mark if usual_mark in marks and isinstance(cell, str) else marks[0]
    return float(text.replace("," if mark == "." else ".", "").replace(",", "."))


def _marks(text: str) -> list[str]:
    """The decimal marks with which the text is a number."""
    return [mark for mark, number in _NUMBER.items() if number.fullmatch(text)]


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
    return _GROUP_SPACE.sub("", _LEDGER_NEGATIVE.sub(r"-\1\2", text))
