"""Which columns are parameters."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Parameter
from stream_igmm.flights.read.cells import numbers
from stream_igmm.flights.read.table import (
    CLOCK_NAMES,
    ID_NAMES,
    Findings,
    Names,
    Table,
    key,
    known_unit,
    listing,
)

# Numbers that describe a flight without being a measurement of it, matched against `key`.
_NOT_MEASURED = {
    "the flight id": "|".join(map(key, ID_NAMES)),
    "a time": "|".join(map(key, CLOCK_NAMES)),
    "a label": r"(true|is)?(labels?|class|target|anomaly|outlier|cluster)(id)?|groundtruth",
    "a date": r"(flight|dep|departure)?(date|year|month|day)|date(year|month|day)",
    "an identifier": r"(tail|flight|serial|aircraft|engine)(id|no|num|number)|tail|aircraft"
    r"|reg|registration|acid|msn|esn\d?|icao24|fleet(id)?",
    "a row number": r"index|row|unnamed:?\d+",
}


def choose(
    tables: Sequence[Table],
    columns: Sequence[str] | None,
    ignore: Sequence[str],
    findings: Findings,
) -> list[str]:
    """Exactly `columns`, or else every column of measurements that all the tables have."""
    names = Names(dict.fromkeys(name for table in tables for name in table.names))
    ignored = set(resolve(ignore, names, "--ignore"))
    chosen = resolve(columns, names, "--columns") if columns else []
    left_out = defaultdict(list)
    for name in names:
        if name in ignored:
            left_out["--ignore"].append(name)
        elif columns:
            left_out["not in --columns"] += [] if name in chosen else [name]
        elif tables[0].names.find(name) not in (name, None):
            continue  # Another file's spelling of a column that is already dealt with.
        elif reason := _why_not(name, tables):
            left_out[reason].append(name)
        else:
            chosen.append(name)
    chosen = [name for name in chosen if name not in ignored]
    notes = [f"left out ({why}): {listing(group)}" for why, group in left_out.items() if group]
    if not chosen:
        raise InputError(
            f"{tables[0].source} has no column to learn from; {'; '.join(notes)}. "
            "Name columns of numbers with --columns."
        )
    for name in chosen if columns else ():
        if reason := _why_unusable(name, tables):
            raise InputError(f"--columns names {name}, which is {reason}. Leave it out.")
    findings.notes += notes
    return chosen


def resolve(wanted: Sequence[str], names: Names, option: str) -> list[str]:
    """The columns that an option means. Each of its values may list several, with commas."""
    listed = [
        part.strip()
        for value in wanted
        for part in ([value] if names.find(value) else value.split(","))
        if part.strip()
    ]
    found = {name: names.find(name) for name in listed}
    if unknown := [name for name, column in found.items() if not column]:
        raise InputError(
            f"{option} names {listing(unknown)}, but there is no such column. "
            f"Choose from {listing(names)}."
        )
    return list(dict.fromkeys(filter(None, found.values())))


def locate(table: Table, parameters: Sequence[Parameter]) -> list[str]:
    """The table's column for each parameter, however its columns are ordered or spelled."""
    names = table.names
    found = [names.find(*p.columns, p.name) for p in parameters]
    if lacking := [p for p, name in zip(parameters, found, strict=True) if not name]:
        wanted = list(dict.fromkeys(" or ".join(p.columns) or p.name for p in lacking))
        raise InputError(
            f"{table.source} has no column {listing(wanted, 10)}; it has {listing(names)}. "
            "Add or rename the column, or fit a model without it."
        )
    located = list(filter(None, found))
    for parameter, name in zip(parameters, located, strict=True):
        units = known_unit(parameter.unit), known_unit(table.units.get(name, ""))
        if all(units) and units[0] != units[1]:
            raise InputError(
                f"{table.source} gives {name} in {table.units[name]}, but {parameter.unit} is "
                "expected. Convert the column."
            )
    return located


def _why_not(name: str, tables: Sequence[Table]) -> str | None:
    is_temperature = name == "T" and tables[0].names.clock != name
    for reason, pattern in _NOT_MEASURED.items():
        if re.fullmatch(pattern, key(name)) and not is_temperature:
            return reason
    return _why_unusable(name, tables)


def _why_unusable(name: str, tables: Sequence[Table]) -> str | None:
    readable = unreadable = 0
    for table in tables:
        if not (column := table.names.find(name)):
            return f"not in {table.source}"
        if pd.api.types.is_datetime64_any_dtype(table.frame[column]):
            return "a date"
        cells = numbers(table, column)
        readable += int(np.count_nonzero(~np.isnan(cells.values)))
        unreadable += int(np.count_nonzero(cells.unreadable))
    if unreadable > readable:
        return "text"
    return None if readable else "empty"
