"""A table's rows, grouped by flight and put in order of time."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
import pandas as pd

from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Floats, Indices
from stream_igmm.flights.read.cells import numbers
from stream_igmm.flights.read.clock import DAY, Clock
from stream_igmm.flights.read.table import Findings, Table

_LONGEST_PAUSE_AT_MIDNIGHT = 600.0
_LAST_DATE = 2.5e11


@dataclass(frozen=True, eq=False)
class Recordings:
    """Recording i has the rows `bounds[i]` to `bounds[i + 1]` of `rows` and `times`."""

    table: Table
    ids: list[str]
    bounds: Indices
    rows: Indices
    """Positions in the table."""
    times: Floats
    """Seconds since the recording's first row."""
    starts: Floats
    """What each recording's clock read at its first row."""
    dated: bool

    def __len__(self) -> int:
        return len(self.ids)

    def part(self, index: int) -> slice:
        return slice(self.bounds[index], self.bounds[index + 1])

    def column(self, name: str) -> Floats:
        return numbers(self.table, name).values[self.rows]

    @cached_property
    def owners(self) -> Indices:
        """Each row's recording."""
        return np.repeat(np.arange(len(self)), np.diff(self.bounds))

    @cached_property
    def spans(self) -> Floats:
        return self.times[self.bounds[1:] - 1]

    @cached_property
    def steps(self) -> Floats:
        """Each recording's usual time from row to row."""
        steps = (np.diff(self.times[self.part(i)]) for i in range(len(self)))
        return np.array([np.median(step[step > 0]) for step in steps])

    def timestamp(self, index: int, elapsed: float = 0.0) -> str | None:
        return iso_timestamp(self.starts[index] + elapsed) if self.dated else None


def iso_timestamp(seconds: float) -> str | None:
    return datetime.fromtimestamp(seconds, UTC).isoformat() if 0 <= seconds < _LAST_DATE else None


def group(table: Table, clock: Clock, findings: Findings) -> Recordings:
    """A table without flight ids is one recording, named after its file."""
    owners, ids = table.flight_ids or (np.zeros(len(table.frame), dtype=np.intp), [table.stem])
    numbering = table.frame.index.to_numpy()
    _refuse_rows_without_id(table, numbering[owners < 0], findings)
    findings.note_each(
        [
            f"{table.source}, row {numbering[row]}: left out of flight {ids[owners[row]]}, "
            "because its time is missing or unreadable"
            for row in np.flatnonzero(np.isnan(clock.seconds) & (owners >= 0))
        ]
    )
    usable = np.flatnonzero(~np.isnan(clock.seconds) & (owners >= 0))
    usable = usable[np.argsort(owners[usable], kind="stable")]
    parts = np.split(usable, np.searchsorted(owners[usable], np.arange(1, len(ids))))

    kept, rows, times, notes = [], [], [], []
    for name, part in zip(ids, parts, strict=False):
        try:
            part, seconds, note = _in_order(table, part, clock.seconds[part])
        except InputError as error:
            findings.refused.append((name, str(error)))
            continue
        kept.append(name)
        rows.append(part)
        times.append(seconds)
        notes += [f"{table.source}, flight {name}: {note}"] if note else []
    findings.note_each(notes)
    # Rounding undoes the error of subtracting large clock readings.
    elapsed = [np.round(seconds - seconds[0], 6) for seconds in times]
    return Recordings(
        table,
        kept,
        bounds=np.cumsum([0, *map(len, rows)]),
        rows=np.concatenate([np.empty(0, dtype=np.intp), *rows]),
        times=np.concatenate([np.empty(0), *elapsed]),
        starts=np.array([seconds[0] for seconds in times]),
        dated=clock.dated,
    )


def _refuse_rows_without_id(table: Table, rows: Indices, findings: Findings) -> None:
    if len(rows) > len(table.frame) / 2:
        raise InputError(
            f"{table.source}: most rows have no flight id, starting with row {rows[0]}. "
            "Fill the id in on every row."
        )
    findings.refused += [(f"{table.source}, row {row}", "it has no flight id") for row in rows]


def _in_order(table: Table, rows: Indices, seconds: Floats) -> tuple[Indices, Floats, str]:
    """One flight's rows and times, sorted, with a note if its clock had to be mended."""
    if not len(rows) or seconds.min() == seconds.max():
        where = f", row {table.frame.index[rows[0]]}" if len(rows) else ""
        raise InputError(f"{table.source}{where}: it needs rows at two different times at least.")
    if (np.diff(seconds) > 0).all() and not _passes_midnight(seconds):
        return rows, seconds, ""
    if _passes_midnight(np.sort(seconds)):
        seconds = np.where(seconds < DAY / 2, seconds + DAY, seconds)
    forwards = (np.diff(seconds) >= 0).all()
    order = np.argsort(seconds, kind="stable")
    rows, seconds = rows[order], seconds[order]
    repeats = np.flatnonzero(np.diff(seconds) == 0) + 1
    if not repeats.size:
        return rows, seconds, ""

    numbering = table.frame.index[rows]
    if (clash := _first_clash(table.frame.iloc[rows], seconds)) is None:
        return rows, seconds, f"merged rows that share a time, first row {numbering[repeats[0]]}"
    if forwards and len(repeats) >= len(rows) // 3 > 1:
        return (
            rows,
            _spread(seconds),
            "its clock is coarser than its rows, so they are spread evenly",
        )
    raise InputError(
        f"{table.source}, row {numbering[clash]} has the time of row {numbering[clash - 1]} but "
        "other values. Mend the clock, or give each flight its own id."
    )


def _passes_midnight(ascending: Floats) -> bool:
    pause = ascending[0] + DAY - ascending[-1]
    times_of_day = ascending[0] >= 0 and ascending[-1] <= DAY
    return bool(
        times_of_day and pause < _LONGEST_PAUSE_AT_MIDNIGHT and np.diff(ascending).max() > DAY / 2
    )


def _first_clash(rows: pd.DataFrame, seconds: Floats) -> int | None:
    """The first row that contradicts an earlier one of the same time."""
    # An unnamed column is a row counter, which differs even between copies of a row.
    rows = rows.loc[:, ~rows.columns.str.startswith("unnamed ")]
    first = rows.groupby(seconds).transform("first")
    clashes = np.flatnonzero((rows.notna() & (rows != first)).any(axis=1))
    return int(clashes[0]) if clashes.size else None


def _spread(seconds: Floats) -> Floats:
    """Times for the rows between a slow clock's ticks."""
    ticks, firsts, counts = np.unique(seconds, return_index=True, return_counts=True)
    step = np.median(np.diff(ticks)) / counts.max()
    # The first tick may have been joined late, so its rows are counted back from the second.
    known_rows = np.array([0, *firsts[1:], len(seconds)])
    start = max(ticks[0], ticks[1] - counts[0] * step)
    known_times = np.array([start, *ticks[1:], ticks[-1] + counts[-1] * step])
    return np.asarray(np.interp(np.arange(len(seconds)), known_rows, known_times))
