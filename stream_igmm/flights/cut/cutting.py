"""Cut one table into vectors, as a layout says."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

import numpy as np

from stream_igmm.flights.angles import turn
from stream_igmm.flights.cut.resampling import (
    SampleTimes,
    all_inputs,
    evaluate,
    on_every_row,
    without_invalid,
)
from stream_igmm.flights.cut.windows import Windows, heights_above_runway, numbered
from stream_igmm.flights.details.columns import (
    Detail,
    Details,
    FlightRows,
    Label,
    read_details,
    single_rows,
)
from stream_igmm.flights.details.context import Value
from stream_igmm.flights.layout import ContextField, Floats, Kind, Layout, Parameter, Spec
from stream_igmm.flights.read.cells import readings
from stream_igmm.flights.read.clock import Clock, dates_in, find_clock, read_clock, with_dates
from stream_igmm.flights.read.columns import locate
from stream_igmm.flights.read.names import CLOCK_NAMES, loose_name
from stream_igmm.flights.read.recordings import Recordings, group_rows, holds_tracks, iso_timestamp
from stream_igmm.flights.read.table import Table
from stream_igmm.flights.read.times import IMPLAUSIBLE_STEP
from stream_igmm.flights.read.units import is_unit
from stream_igmm.flights.rows import Rows
from stream_igmm.flights.spool import block_slices, in_blocks, spooled, stacked
from stream_igmm.formatting import listing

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
    details: Details = field(default_factory=dict)
    columns: tuple[str, ...] = ()
    """All those of the first file, used or not."""
    log_ids: tuple[str, ...] = ()
    """The recording that each flight is part of. Empty if no spec cut them."""

    def __len__(self) -> int:
        return len(self.ids)

    def contexts(self) -> list[dict[str, Value]]:
        """Each flight's context by name, without what is missing."""
        return self._by_flight(d for d in self.details if isinstance(d, ContextField))

    def metas(self) -> list[dict[str, Value]]:
        return self._by_flight(d for d in self.details if isinstance(d, Label) and not d.is_time)

    def _by_flight(self, details: Iterable[Detail]) -> list[dict[str, Value]]:
        columns = {detail.name: self.details[detail] for detail in details}
        return [
            {name: values[i] for name, values in columns.items() if values[i] is not None}
            for i in range(len(self))
        ]


def recordings_of(table: Table, layout: Layout | None) -> Recordings:
    """The table's recordings, by the clock that the layout's spec names or else the table's own."""
    spec = layout.spec if layout else None
    if not spec and not (find_clock(table) and (table.flight_ids or holds_tracks(table))):
        raise table.error(
            f"it is not a long table like the history; it has {listing(table.names)}. "
            "Give it a flight_id column and a time column (t, time or timestamp)."
        )
    return group_rows(table, with_dates(_clock_of(table, layout), table))


def _clock_of(table: Table, layout: Layout | None) -> Clock:
    spec = layout.spec if layout else None
    named, rate = (spec.clock, spec.row_rate) if spec else ((), None)
    # A stated rate is trusted more than a column that only looks like a clock.
    name = table.names.find(*named) if named else table.names.clock if rate else find_clock(table)
    if name:
        # A layout whose own samples are that far apart was made from a clock like this one.
        step = np.diff(layout.times).min(initial=np.inf) if layout and not layout.whole_log else 0
        counts_seconds = step < IMPLAUSIBLE_STEP
        return read_clock(
            table, name, table.remarks, bool(counts_seconds or (spec and spec.time_unit))
        )
    if rate:
        if named:
            table.note(f"it has no column {named[0]}, so `rate` times it")
        return Clock(np.arange(len(table.frame)) / rate, f"none; the spec gives {rate:g} rows/s")
    if named:
        raise table.error(
            f"it has no column {' or '.join(named)}; it has {listing(table.names)}. "
            "Correct `time` under [log] in the spec."
        )
    raise table.error(
        "it has no time column. Name it in the spec as `time` under [log], "
        "or give the rows per second as `rate`."
    )


def cut_windows(found: Windows, layout: Layout, wanted: Sequence[Detail] = ()) -> Flights:
    ids, samples, origins = found
    recordings, table, spec = samples.recordings, samples.recordings.table, layout.spec
    sources = list(dict.fromkeys(all_inputs(layout.parameters, spec)))
    names = locate(table, sources, table.remarks)
    read = spooled(
        map(partial(_column, recordings), names, sources), recordings.times.nbytes * len(names)
    )
    columns = dict(zip(sources, read, strict=True))

    def cut(flights: slice) -> Floats:
        (times, rows), (zeros, _) = samples.of(flights), origins.of(flights)

        def sampled(parameter: Parameter, at: SampleTimes) -> Floats:
            series = evaluate(parameter, spec, lambda s: at.sample(s, columns[s][0][rows]))
            return without_invalid(series, parameter) if parameter.expression else series

        cube = np.empty((len(times.owners), len(layout.parameters), layout.samples))
        for index, parameter in enumerate(layout.parameters):
            cube[:, index] = sampled(parameter, times)
            if parameter.kind is Kind.RELATIVE:
                cube[:, index] = _from_origin(cube[:, index], sampled(parameter, zeros), layout)
        return cube

    vectors = stacked(map(cut, block_slices(len(ids), 8 * layout.size)), layout.size)
    table.remarks.note_each([note for _, notes in columns.values() for note in notes])
    return Flights(
        tuple(ids),
        vectors,
        tuple(map(recordings.timestamp, origins.owners, origins.at[:, 0])),
        details=read_details(table, wanted, _rows_of(samples, origins), spec) if wanted else {},
        columns=tuple(table.names),
        log_ids=tuple(recordings.ids[owner] for owner in samples.owners) if spec else (),
    )


def cut_logs(
    recordings: Recordings, layout: Layout, wanted: Sequence[Detail] = ()
) -> tuple[Flights, list[Rows]]:
    """Each recording whole, with its readings as recorded, and a vector of their means."""
    table, spec = recordings.table, layout.spec
    parts = list(map(recordings.part, range(len(recordings))))
    sources = list(dict.fromkeys(all_inputs(layout.parameters, spec)))
    read: dict[Parameter, Floats] = {}
    for source, name in zip(sources, locate(table, sources, table.remarks), strict=True):
        column, notes = _column(recordings, name, source)
        read[source] = on_every_row(recordings, source, column)
        table.remarks.note_each(notes)

    values = np.empty((len(layout.parameters), len(recordings.rows)))
    for index, parameter in enumerate(layout.parameters):
        values[index] = without_invalid(evaluate(parameter, spec, read.__getitem__), parameter)
        if parameter.kind is Kind.RELATIVE:
            values[index] = _from_runway(recordings, spec, parameter, values[index])

    steps = recordings.steps.tolist()
    logs = [Rows(recordings.times[p], values[:, p], s) for p, s in zip(parts, steps, strict=True)]
    with np.errstate(all="ignore"):
        means = [np.nansum(e.values, axis=1) / np.isfinite(e.values).sum(axis=1) for e in logs]
    whole = [FlightRows(recordings.rows[p], recordings.times[p], 0, np.inf) for p in parts]
    return Flights(
        tuple(numbered(recordings.ids)),
        np.array(means).reshape(len(logs), layout.size),
        tuple(map(recordings.timestamp, range(len(logs)))),
        details=read_details(table, wanted, whole, spec),
        log_ids=tuple(recordings.ids),
    ), logs


def _from_runway(
    recordings: Recordings, spec: Spec | None, parameter: Parameter, column: Floats
) -> Floats:
    """With no anchor, an altitude counts from the runway, and all else from the start."""
    if spec and spec.speed and is_unit(parameter.unit, "ft"):
        return heights_above_runway(recordings, spec, column)
    logs = (column[recordings.part(index)] for index in range(len(recordings)))
    firsts = np.array([log[np.isfinite(log).argmax()] for log in logs])[recordings.owners]
    return turn(firsts, column, parameter.circle) if parameter.is_angle else column - firsts


def _column(recordings: Recordings, name: str, parameter: Parameter) -> tuple[Floats, list[str]]:
    """A column's readings in the recordings' order, and notes on the cells that gave none."""
    table = recordings.table
    cells = readings(table, name, parameter)
    rows = np.flatnonzero(cells.unreadable[recordings.rows])
    owners, firsts, counts = np.unique(
        recordings.owners_of(rows), return_index=True, return_counts=True
    )
    notes = [
        f"{_cell(table, recordings.rows[row], name)}, so it counts as missing in flight "
        f"{recordings.ids[owner]}" + (f", like {count - 1:,} more there" if count > 1 else "")
        for owner, row, count in zip(owners, rows[firsts], counts, strict=True)
    ]
    column = cells.values[recordings.rows]
    if parameter.kind is Kind.DISCRETE:
        column[rows] = np.inf  # An empty cell means no change, but an unknown word does not.
    return column, notes


def _rows_of(samples: SampleTimes, origins: SampleTimes) -> list[FlightRows]:
    recordings, zeros = samples.recordings, origins.at[:, 0]
    starts, ends = np.fmin.reduce(samples.at, axis=1), np.fmax.reduce(samples.at, axis=1)
    parts = map(recordings.part, samples.owners)
    return [
        FlightRows(recordings.rows[part], recordings.times[part] - zero, start - zero, end - zero)
        for part, zero, start, end in zip(parts, zeros, starts, ends, strict=True)
    ]


def cut_rows(table: Table, layout: Layout, wanted: Sequence[Detail] = ()) -> Flights:
    """Each row of a wide table is a flight."""
    reasons: dict[int, str] = {}

    def column(name: str, parameter: Parameter) -> Floats:
        values, unreadable = readings(table, name, parameter)
        for row in np.flatnonzero(unreadable).tolist():
            reasons.setdefault(row, f"{_cell(table, row, name)}. Correct it, or leave it empty.")
        return values

    names = locate(table, layout.parameters, table.remarks)
    vectors = stacked(map(column, names, layout.parameters), len(table.frame)).T
    ids = _row_ids(table, vectors)
    for row, name in enumerate(ids):
        if not name or loose_name(name) in _SUMMARY_ROWS:
            why = "it sums up other rows" if name else "it has no flight id"
            reasons[row] = f"{table.source}, row {table.frame.index[row]}: {why}"
    table.remarks.refused += [(ids[row] or table.source, reasons[row]) for row in sorted(reasons)]
    kept = [row for row in range(len(ids)) if row not in reasons]
    timestamps, blocks = _row_timestamps(table, layout), block_slices(len(kept), 8 * layout.size)
    return Flights(
        tuple(ids[row] for row in kept),
        stacked((vectors[kept[rows]] for rows in blocks), layout.size),
        tuple(timestamps[row] for row in kept),
        details=read_details(table, wanted, single_rows(kept), None) if wanted else {},
        columns=tuple(table.names),
    )


def _from_origin(series: Floats, origin: Floats, layout: Layout) -> Floats:
    """The series less its value at the anchor. If that is missing, the nearest sample is used."""
    distance = np.where(np.isnan(series), np.inf, np.abs(layout.times))
    nearest = np.take_along_axis(series, distance.argmin(axis=1, keepdims=True), axis=1)
    return series - np.where(np.isnan(origin), nearest, origin)


def _row_ids(table: Table, vectors: Floats) -> list[str]:
    if named := table.flight_ids:
        owners, ids = named
        return [ids[owner] if owner >= 0 else "" for owner in owners]
    # With the digest, new flights under an old file name are not taken for repeats.
    each = chain.from_iterable(in_blocks(vectors))
    digests = (hashlib.sha256(vector.tobytes()).hexdigest()[:6] for vector in each)
    return [f"{table.stem}-{row}-{digest}" for row, digest in enumerate(digests, start=1)]


def _row_timestamps(table: Table, layout: Layout) -> list[str | None]:
    """Each row's date and time. Cutting does not need them, so their absence is not an error."""
    name = table.names.clock or table.names.find(*CLOCK_NAMES)
    utc = dates_in(table, name) if name and name not in layout.names else None
    return [None] * len(table.frame) if utc is None else list(map(iso_timestamp, utc))


def _cell(table: Table, row: int, name: str) -> str:
    text = str(table.frame[name].iloc[row])[:40]
    return f"{table.source}, row {table.frame.index[row]}: {text!r} in {name} is not a number"
