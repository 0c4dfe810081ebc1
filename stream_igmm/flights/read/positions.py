"""Positions as receivers write them: in one cell, in degrees and minutes, or as 0, 0 for none."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats
from stream_igmm.flights.read.cells import is_number, numbers
from stream_igmm.flights.read.names import loose_name, words_of
from stream_igmm.flights.read.table import Table
from stream_igmm.flights.read.units import known_unit
from stream_igmm.formatting import listing

_CELLS_TO_TEST = 50
_NUMBER = r"([-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)"
_PAIR = re.compile(rf"[(\[]? ?{_NUMBER}(?: ?[,;] ?| ){_NUMBER} ?[)\]]?")
_LATITUDE, _LONGITUDE = ("latitude", "lat"), ("longitude", "lon")
# The order of the two coordinates, by the column's heading.
_COORDINATES = {
    r"(gps)?(position|pos|location)|lat(itude)?(lon|long|lng|longitude)": (_LATITUDE, _LONGITUDE),
    r"(lon|long|lng|longitude)lat(itude)?": (_LONGITUDE, _LATITUDE),
}
_NORTH = re.compile(r"lat(itude|p)?(n/?s)?|(?<=^gps)1$")
_EAST = re.compile(r"(longitude|long|lonp?|lng)(e/?w)?|(?<=^gps)2$")
_LATERAL = re.compile(r"lat(ac|g$|dev|err|vel|off|stick|cyc)")
_DEGREES = re.compile(
    r"[NSEW-]? ?(?P<degrees>\d+(\.\d+)??)"
    r"(\.(?P<dotted>\d\d)(?P<last>\.\d\d+)"
    r"|[°º: ]+(?P<minutes>\d\d?(\.\d+)?)(['′’: ]+(?P<seconds>\d\d?(\.\d+)?))?)?[°º'′’\"″” ]*[NSEW]?"
)


def with_positions(table: Table) -> Table:
    coordinates = {name for pair in _coordinate_columns(table) for name in pair}
    for name in table.text_columns:
        if name not in table.names.identifiers | coordinates and _holds_pairs(table, name):
            table = _split_pairs(table, name)
    for north, east in _coordinate_columns(table):
        table = _in_degrees(table, north, east)
        with suppress(InputError):  # Cutting the table reports it.
            table = _without_null_fixes(table, north, east)
    return table


def _holds_pairs(table: Table, name: str) -> bool:
    """Whether most cells have two values, as "47.46,8.55" has, and "1,5" and "1 500" have not."""
    cells = table.frame[name].dropna()
    tested = [str(cell).strip() for cell in cells.iloc[:: max(1, len(cells) // _CELLS_TO_TEST)]]
    return sum(not is_number(cell) for cell in filter(_PAIR.fullmatch, tested)) > len(tested) / 2


def _split_pairs(table: Table, name: str) -> Table:
    codes, texts = table.distinct_texts(name)
    # Infinity marks a cell that is not a number, so that it is reported like any other.
    pairs = [match.groups() if match else ("inf", "inf") for match in map(_PAIR.fullmatch, texts)]
    values = np.array([*pairs, ("nan", "nan")], dtype=np.float64)[codes]
    spellings: list[tuple[str, ...]] = [(f"{name}_1",), (f"{name}_2",)]
    is_the_position = not table.names.find(*_LATITUDE, *_LONGITUDE)
    for heading, order in _COORDINATES.items():
        if is_the_position and re.fullmatch(heading, "".join(words_of(name))):
            spellings = [own + other for own, other in zip(order, spellings, strict=True)]
    first, second = spellings[0][0], spellings[1][0]
    if first in table.names or second in table.names:
        return table
    table.note(f"{name} has two values, read as {first} and {second}")
    return replace(
        table.with_columns({first: values[:, 0], second: values[:, 1]}),
        aliases=table.aliases | {alias: own for own, *others in spellings for alias in others},
        parts=table.parts | {name: (first, second)},
    )


def _coordinate_columns(table: Table) -> list[tuple[str, str]]:
    """The pairs of columns whose names differ only in saying latitude or longitude."""
    loose = {n: own for n in table.names if not _LATERAL.search(own := loose_name(n))}
    east = {_EAST.sub("*", own): name for name, own in loose.items() if _EAST.search(own)}
    north = {_NORTH.sub("*", own): name for name, own in loose.items() if _NORTH.search(own)}
    return [(name, east[rest]) for rest, name in north.items() if rest in east]


def _in_degrees(table: Table, north: str, east: str) -> Table:
    """In N41.30.20 the last pair is hundredths, unless minutes pass and it keeps below 60."""
    found = {name: _written_degrees(table, name) for name in (north, east)}
    if not (written := {name: parts for name, parts in found.items() if parts is not None}):
        return table
    wholes, fractions = (
        np.unique(part[np.isfinite(part)]) for part in np.hstack([*written.values()])
    )
    pairs = np.unique(np.round(100 * np.abs(fractions), 3))
    has_passed = len(pairs) > 30 and len(wholes) > len(written)
    shown = "hundredths" if ((pairs > 59) | (pairs % 1 > 0)).any() else "seconds" * has_passed
    last = pairs.any() and (table.conventions.settle("after minutes", shown) or "hundredths")
    how = f", with {last} after the minutes" if last else ""
    table.note(f"{listing([*written])}: read as degrees{how}")
    per_degree = 36 if last == "seconds" else 60
    return table.with_columns(
        {n: whole + part / per_degree for n, (whole, part) in written.items()}
    )


def _written_degrees(table: Table, name: str) -> Floats | None:
    """(2, rows): signed degrees and any fraction after a second point. None if they are plain."""
    column = table.frame[name]
    for following in set(table.names[table.names.index(name) + 1 :][:1]) & set(table.text_columns):
        letters = table.frame[following].dropna().astype(str).str.strip()
        if len(letters) and set(letters) <= set("NSEW"):  # The hemisphere stands apart.
            column = (column.dropna().astype(str) + letters).reindex(column.index)
    if column.dtype.kind != "O":
        return None
    codes, cells = pd.factorize(column)
    texts = [str(cell).strip().replace(",", ".") for cell in cells]
    if 2 * sum(not is_number(text) for text in filter(_DEGREES.fullmatch, texts)) <= len(texts):
        return None
    degrees, fractions = np.array([*map(_degrees, texts), (np.nan, np.nan)]).T
    if 2 * np.sum(np.abs(degrees) > 360) > len(texts):  # As in NMEA, 4130.2 is 41° 30.2′.
        degrees = degrees / 60 - np.nan_to_num(np.trunc(degrees / 100), posinf=0) * (2 / 3)
    return np.array([degrees[codes], fractions[codes]])


def _degrees(text: str) -> tuple[float, float]:
    if not (match := _DEGREES.fullmatch(text)):
        return np.inf, 0.0
    minutes = float(match["dotted"] or match["minutes"] or 0) + float(match["seconds"] or 0) / 60
    sign = -1 if set(text) & set("SW-") else 1
    return sign * (float(match["degrees"]) + minutes / 60), sign * float(match["last"] or 0)


def _without_null_fixes(table: Table, north: str, east: str) -> Table:
    y, x = numbers(table, north).values, numbers(table, east).values
    no_fix = (y == 0) & (x == 0)
    if not no_fix.any() or known_unit(table.units.get(north, "")) not in (None, "deg", "rad"):
        return table
    # Accelerations are also called LAT and LONG, but their other readings lie near 0, 0 as well.
    others = np.hypot(y, x)[~no_fix & ~np.isnan(y + x)]
    if np.mean(others < 0.5) > 0.2 if others.size else loose_name(east) == "long":
        return table
    table.note(f"0, 0 in {north} and {east} is read as no position")
    return table.with_columns({name: table.frame[name].mask(no_fix) for name in (north, east)})
