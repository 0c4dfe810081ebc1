"""One table to vectors, as a layout says."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.flights.cut.windows import windows
from stream_igmm.flights.layout import Floats, Kind, Layout, Spec
from stream_igmm.flights.read.cells import numbers
from stream_igmm.flights.read.clock import Clock, read_clock
from stream_igmm.flights.read.columns import locate
from stream_igmm.flights.read.recordings import Recordings, group, iso_timestamp
from stream_igmm.flights.read.table import (
    Findings,
    Table,
    key,
    listing,
)

_SUMMARY_ROWS = {"total", "totals", "grandtotal", "subtotal", "sum", "mean", "average"}


@dataclass(frozen=True, eq=False)
class Flights:
    ids: tuple[str, ...]
    vectors: Floats
    """(flights, layout.size), with NaN for a missing value."""
    timestamps: tuple[str | None, ...]
    """ISO 8601, where the file has dates."""
    refused: tuple[tuple[str, str], ...] = ()
    """Each flight, row or file that gave no vector, with the reason."""
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)


def recordings_of(table: Table, spec: Spec | None, findings: Findings) -> Recordings:
    name = table.names.find(*spec.clock) if spec and spec.clock else table.names.clock
    if not spec and not (name and table.names.flight_id):
        raise InputError(
            f"{table.source} is not a long table like the history; it has {listing(table.names)}. "
            "Give it a flight_id column and a time column (t, time or timestamp)."
        )
    if name:
        return group(table, read_clock(table, name, findings), findings)
    if not spec or not spec.row_rate:
        raise InputError(
            f"{table.source} has no time column. Name it in the spec as `time` under [log], "
            "or give the rows per second as `rate`."
        )
    return group(table, Clock(np.arange(len(table.frame)) / spec.row_rate), findings)


def cut_recordings(recordings: Recordings, layout: Layout, findings: Findings) -> Flights:
    table = recordings.table
    names = locate(table, layout.parameters)
    ids, samples, origins = windows(recordings, layout, findings)
    cube = np.empty((len(ids), len(names), layout.samples))
    unreadable = []
    for index, (parameter, name) in enumerate(zip(layout.parameters, names, strict=True)):
        cells = numbers(table, name)
        unreadable += [
            f"{_cell(table, recordings.rows[row], name)}, so it counts as missing "
            f"in flight {recordings.ids[recordings.owners[row]]}"
            for row in np.flatnonzero(cells.unreadable[recordings.rows])
        ]
        column = cells.values[recordings.rows]
        series = samples.sample(parameter, column)
        if parameter.kind is Kind.RELATIVE:
            series = _from_origin(series, origins.sample(parameter, column), layout)
        cube[:, index] = series
    findings.note_each(unreadable)
    timestamps = map(recordings.timestamp, origins.owners, origins.at[:, 0])
    return Flights(tuple(ids), cube.reshape(len(ids), layout.size), tuple(timestamps))


def cut_rows(table: Table, layout: Layout, findings: Findings) -> Flights:
    """Each row of a wide table is a flight."""
    vectors = np.empty((len(table.frame), layout.size))
    reasons: dict[int, str] = {}
    for index, name in enumerate(locate(table, layout.parameters)):
        vectors[:, index], unreadable = numbers(table, name)
        for row in np.flatnonzero(unreadable).tolist():
            reasons.setdefault(row, f"{_cell(table, row, name)}. Mend it, or leave it empty.")

    ids = _row_ids(table, vectors)
    for row, name in enumerate(ids):
        if not name or key(name) in _SUMMARY_ROWS:
            why = "it sums up other rows" if name else "it has no flight id"
            reasons[row] = f"{table.source}, row {table.frame.index[row]}: {why}"
    findings.refused += [(ids[row] or table.source, reasons[row]) for row in sorted(reasons)]
    kept = [row for row in range(len(ids)) if row not in reasons]
    timestamps = _row_timestamps(table, layout)
    return Flights(
        tuple(ids[row] for row in kept),
        vectors[kept] if reasons else vectors,
        tuple(timestamps[row] for row in kept),
    )


def _from_origin(series: Floats, origin: Floats, layout: Layout) -> Floats:
    """If the reading at the anchor is missing, the nearest sample stands in for it."""
    distance = np.where(np.isnan(series), np.inf, np.abs(layout.times))
    nearest = np.take_along_axis(series, distance.argmin(axis=1, keepdims=True), axis=1)
    return series - np.where(np.isnan(origin), nearest, origin)


def _row_ids(table: Table, vectors: Floats) -> list[str]:
    if named := table.flight_ids:
        owners, ids = named
        return [ids[owner] if owner >= 0 else "" for owner in owners]
    # The digest keeps tomorrow's export under the same file name from passing for a resend.
    digests = (hashlib.sha256(vector.tobytes()).hexdigest()[:6] for vector in vectors)
    return [f"{table.stem}-{row}-{digest}" for row, digest in enumerate(digests, start=1)]


def _row_timestamps(table: Table, layout: Layout) -> list[str | None]:
    """They are only passed along, so a column that does not hold dates is no error."""
    name = table.names.clock
    if name and name not in layout.names:
        with suppress(InputError):
            if (clock := read_clock(table, name, Findings())).dated:
                return [iso_timestamp(seconds) for seconds in clock.seconds]
    return [None] * len(table.frame)


def _cell(table: Table, row: int, name: str) -> str:
    text = str(table.frame[name].iloc[row])[:40]
    return f"{table.source}, row {table.frame.index[row]}: {text!r} in {name} is not a number"
