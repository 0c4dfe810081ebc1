"""Which of a table's columns are parameters, and which column holds a given parameter."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

import pandas as pd

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Parameter
from stream_igmm.flights.read.cells import Contents, conversion, stated_unit
from stream_igmm.flights.read.clock import (
    calendar_columns,
    find_clock,
    further_dates,
    running_clocks,
)
from stream_igmm.flights.read.names import CLOCK_NAMES, ID_NAMES, ColumnNames, loose_name, words_of
from stream_igmm.flights.read.recordings import holds_tracks
from stream_igmm.flights.read.remarks import Remarks
from stream_igmm.flights.read.shape import is_long
from stream_igmm.flights.read.table import ROWS_FOR_A_GUESS, Table
from stream_igmm.formatting import listing

# Numbers that describe a flight without being a measurement of it, by their loose names.
_NOT_MEASURED = {
    "the flight id": "|".join(map(loose_name, ID_NAMES)),
    "a time": "|".join(map(loose_name, CLOCK_NAMES)),
    "a label": r"(true|is)?(labels?|class|target|anomaly|outlier|cluster)(id)?|groundtruth",
    "a date": r"(flight|dep|departure)?(date|year|month|day)|date(year|month|day)",
    "an identifier": r"(tail|flight|serial|aircraft|engine)(id|no|num|number)|tail|aircraft"
    r"|reg|registration|acid|msn|esn\d?|icao24|fleet(id)?",
    "a row number": r"index|row|unnamed:?[01]",
    "no name": r"unnamed:?\d+",
}


def choose(
    tables: Sequence[Table],
    columns: Sequence[str] | None,
    ignore: Sequence[str],
    remarks: Remarks,
    context: Sequence[str] = (),
) -> list[str]:
    """Exactly `columns`, or else every column of measurements that all the tables have.

    The columns of the `context` are never among them.
    """
    names = ColumnNames(dict.fromkeys(name for table in tables for name in table.names))
    ignored = set(resolve(ignore, names, "--ignore"))
    chosen = resolve(columns, names, "--columns") if columns else []
    left_out = defaultdict(list)
    long = is_long(tables[0])
    bookkeeping = _bookkeeping(tables[0]) if long else {}
    for name in names:
        if name in context:
            left_out["context"].append(name)
        elif name in ignored:
            left_out["--ignore"].append(name)
        elif columns:
            left_out["not in --columns"] += [] if name in chosen else [name]
        elif tables[0].names.find(name) not in (name, None):
            continue  # Another file's spelling of a column that is already dealt with.
        elif reason := bookkeeping.get(name) or _why_not(name, tables, long):
            left_out[reason].append(name)
        else:
            chosen.append(name)
    chosen = [name for name in chosen if name not in ignored and name not in context]
    notes = [f"left out ({why}): {listing(group)}" for why, group in left_out.items() if group]
    if not chosen:
        raise tables[0].error(
            f"it has no column to learn from; {'; '.join(notes)}. "
            "Name columns of numbers with --columns."
        )
    for name in chosen if columns else ():
        if reason := _why_unusable(name, tables, lambda c: c.could_be_states):
            raise InputError(f"--columns names {name}, which is {reason}. Leave it out.")
    remarks.notes += notes
    return chosen


def why_left_out(table: Table, timed: bool = False) -> dict[str, str]:
    """The reason for each column that is not a parameter. `timed` is for a recorder log."""
    long = timed or is_long(table)
    reasons = _bookkeeping(table) if long else {}
    if timed:
        clocks = running_clocks(table.head(ROWS_FOR_A_GUESS))
        reasons |= dict.fromkeys([*clocks, *calendar_columns(table.names).values()], "a time")
    for name in table.names:
        try:
            reasons[name] = reasons.get(name) or _why_not(name, [table], long) or ""
        except InputError:
            reasons[name] = "numbers with an unclear comma"
        if timed and reasons[name] == "text" and Contents.of([(table, name)]).has_two_states:
            reasons[name] = ""
    return {name: reason for name, reason in reasons.items() if reason}


def resolve(wanted: Sequence[str], names: ColumnNames, option: str) -> list[str]:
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


def locate(
    table: Table, parameters: Sequence[Parameter], remarks: Remarks | None = None
) -> list[str]:
    """The table's column for each parameter, however its columns are ordered or spelled."""
    found = [table.names.find(*p.columns, p.name) for p in parameters]
    if lacking := [p for p, name in zip(parameters, found, strict=True) if not name]:
        wanted = list(dict.fromkeys(" or ".join(p.columns) or p.name for p in lacking))
        split = ColumnNames(table.parts).find(*lacking[0].columns, lacking[0].name)
        remedy = "Add or rename the column, or leave it out of the spec or the model."
        if split:
            example = f'`column = "{table.parts[split][0]}"`'
            remedy = f"{table.sensor} tells sensors apart. Name one in a spec, as in {example}."
        has = listing(table.names)
        raise table.error(f"it has no column {listing(wanted, 10)}; it has {has}. {remedy}")
    located = list(filter(None, found))
    for parameter, name in zip(parameters, located, strict=True):
        if conversion(table, name, parameter) and remarks:
            unit = parameter.unit or table.conventions.units[parameter.name]
            given = stated_unit(table, name, parameter)
            remarks.note_on_file(table.source, f"{name} is converted from {given} to {unit}")
    return located


def _bookkeeping(table: Table) -> dict[str, str]:
    """The columns that place a long table's rows, each with the reason to leave it out."""
    clock = find_clock(table) or ""
    dates = [name for name in table.text_columns if "date" in words_of(name)]
    reasons = dict.fromkeys([clock, table.names.zone or "", *dates], "a time")
    if holds_tracks(table):
        for name in filter(None, [*table.names.identifiers, table.names.find("squawk")]):
            reasons[name] = "an identifier"
    return reasons | dict.fromkeys(further_dates(table, clock) if clock else (), "a time")


def _why_not(name: str, tables: Sequence[Table], long: bool) -> str | None:
    is_temperature = name == "T" and tables[0].names.clock != name
    for reason, pattern in _NOT_MEASURED.items():
        if re.fullmatch(pattern, loose_name(name)) and not is_temperature:
            return reason
    # A yes or no, like any word in a wide table, more often describes a flight than measures it.
    return _why_unusable(name, tables, lambda c: long and c.is_switch and not c.is_yes_or_no)


def _why_unusable(
    name: str, tables: Sequence[Table], words_are_states: Callable[[Contents], bool]
) -> str | None:
    contents = Contents()
    for table in tables:
        if not (column := table.names.find(name)):
            return f"not in {table.source}"
        if pd.api.types.is_datetime64_any_dtype(table.frame[column]):
            return "a date"
        if column in table.parts:
            return f"read as {' and '.join(table.parts[column])}"
        contents.add(table, column)
    if contents.is_text:
        return None if words_are_states(contents) else "text"
    return None if contents.numbers else "empty"
