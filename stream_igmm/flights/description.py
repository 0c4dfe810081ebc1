"""How a table is read, for people to check before they fit a model on it."""

from dataclasses import dataclass, replace

import numpy as np

from stream_igmm.errors import FileError
from stream_igmm.flights.cut.cutting import cut_logs, cut_windows, recordings_of
from stream_igmm.flights.cut.inference import Survey, guess_kind
from stream_igmm.flights.cut.windows import anchor_inputs, windows
from stream_igmm.flights.layout import Floats, Kind, Layout, Parameter, Spec
from stream_igmm.flights.limits import Limits
from stream_igmm.flights.measurements import Measurements, Taken
from stream_igmm.flights.read.cells import Contents, readings, state_number
from stream_igmm.flights.read.clock import find_clock, read_clock, with_dates
from stream_igmm.flights.read.columns import why_left_out
from stream_igmm.flights.read.recordings import Recordings, group_rows, holds_tracks
from stream_igmm.flights.read.shape import is_log, is_long
from stream_igmm.flights.read.table import Table
from stream_igmm.flights.rows import Rows
from stream_igmm.flights.spec import load_spec, shipped_specs

LONG, TRACKS, LOG, WIDE = "long table", "surveillance tracks", "recorder log", "wide table"


@dataclass(frozen=True)
class ColumnDescription:
    name: str
    unit: str
    kind: str
    """A parameter's kind, or else what the column holds instead, such as "text"."""
    is_parameter: bool
    rate: float | None = None
    """Readings per second."""
    readings: int = 0
    lowest: float | None = None
    highest: float | None = None
    states: dict[str, float] | None = None
    no_data: tuple[float, ...] = ()
    peaks: bool = False


@dataclass(frozen=True)
class RecordingDescription:
    id: str
    first_row: int
    rows: int
    seconds: float
    step: float
    start: str | None


@dataclass(frozen=True)
class EventDescription:
    limit: str
    start: float
    end: float
    """In the window's unit, or in seconds from the first row of a whole log."""
    readings: dict[str, float]
    """Where the limit was passed furthest. The first is what was exceeded."""


@dataclass(frozen=True)
class FlightDescription:
    id: str
    anchor_row: int
    anchor_seconds: float
    """Since the first row of its recording."""
    timestamp: str | None
    missing: dict[str, float]
    """The share of the window that has no value, for each parameter that lacks any."""
    events: tuple[EventDescription, ...]
    measurements: Taken


@dataclass(frozen=True)
class TableDescription:
    source: str
    format: str
    header: str
    rows: int
    shape: str
    clock: str | None
    shipped_specs: tuple[str, ...]
    """Those whose columns the table has."""
    recordings: tuple[RecordingDescription, ...]
    columns: tuple[ColumnDescription, ...]
    flights: tuple[FlightDescription, ...] | None
    """What a spec would cut, or None if no spec was given."""


def describe(table: Table, spec: Spec | None) -> TableDescription:
    """Anything that keeps recordings or flights from being read is added to its remarks."""
    left_out = why_left_out(table)
    shape = _shape(table, [name for name in table.names if name not in left_out])
    recordings = None
    flights: tuple[FlightDescription, ...] | None = () if spec else None
    try:
        if spec:
            layout = Layout.of_spec(_completed(spec, table))
            recordings = recordings_of(table, layout)
            flights = _flights(recordings, layout)
        elif shape != WIDE and (name := find_clock(table)):
            clock = with_dates(read_clock(table, name, table.remarks), table)
            recordings = group_rows(table, clock)
    except FileError as error:
        table.remarks.refused.append((table.source, error.reason))
    if shape == LOG:
        left_out = why_left_out(table, timed=True)
    return TableDescription(
        table.source,
        table.format,
        table.header,
        len(table.frame),
        shape,
        recordings.clock.description if recordings is not None else None,
        tuple(name for name in shipped_specs() if _has_columns_for(table, load_spec(name))),
        _recordings(recordings) if recordings else (),
        tuple(_column(table, n, left_out.get(n), shape, recordings) for n in table.names),
        flights,
    )


def _shape(table: Table, parameters: list[str]) -> str:
    if holds_tracks(table):
        return TRACKS
    if is_long(table):
        return LONG
    return LOG if is_log(table, parameters) else WIDE


def _has_columns_for(table: Table, spec: Spec) -> bool:
    needed = [*spec.parameters, *anchor_inputs(spec)]
    has_clock = spec.row_rate or not spec.clock or table.names.find(*spec.clock)
    return bool(has_clock) and all(table.names.find(*p.columns, p.name) for p in needed)


def _completed(spec: Spec, table: Table) -> Spec:
    survey = Survey(spec)
    survey.add(table)
    return survey.completed_spec()


def _row_number(recordings: Recordings, index: int, elapsed: float = 0.0) -> int:
    part = recordings.part(index)
    nearest = np.abs(recordings.times[part] - elapsed).argmin()
    return int(recordings.table.frame.index[recordings.rows[part][nearest]])


def _recordings(recordings: Recordings) -> tuple[RecordingDescription, ...]:
    return tuple(
        RecordingDescription(
            name,
            _row_number(recordings, index),
            int(recordings.bounds[index + 1] - recordings.bounds[index]),
            float(recordings.spans[index]),
            float(recordings.steps[index]),
            recordings.timestamp(index),
        )
        for index, name in enumerate(recordings.ids)
    )


def _flights(recordings: Recordings, layout: Layout) -> tuple[FlightDescription, ...]:
    if layout.whole_log:
        flights, rows = cut_logs(recordings, layout)
        anchors = [(owner, 0.0) for owner in range(len(flights))]
    else:
        found = windows(recordings, layout)
        flights = cut_windows(found, layout)
        rows = [Rows.of_vectors(layout, vector) for vector in flights.vectors]
        anchors = list(zip(found.origins.owners, found.origins.at[:, 0].tolist(), strict=True))
    limits, measurements = Limits(layout), Measurements(layout)
    return tuple(
        FlightDescription(
            flights.ids[index],
            _row_number(recordings, owner, seconds),
            seconds,
            flights.timestamps[index],
            _missing(layout, rows[index]),
            _events(layout, limits, rows[index]),
            measurements.of_rows(rows[index])[0],
        )
        for index, (owner, seconds) in enumerate(anchors)
    )


def _missing(layout: Layout, rows: Rows) -> dict[str, float]:
    shares = np.isnan(rows.values).mean(axis=1).tolist()
    return {name: share for name, share in zip(layout.names, shares, strict=True) if share}


def _events(layout: Layout, limits: Limits, rows: Rows) -> tuple[EventDescription, ...]:
    return tuple(
        EventDescription(
            limits.in_force[spell.limit].name,
            spell.start,
            spell.end,
            {layout.names[each.parameter]: each.value for each in spell.readings},
        )
        for spell in limits.spells(rows)
    )


def _column(
    table: Table, name: str, left_out: str | None, shape: str, recordings: Recordings | None
) -> ColumnDescription:
    unit = table.units.get(name, "")
    if left_out:
        return ColumnDescription(name, unit, left_out, is_parameter=False)
    parameter, states = Parameter(name, unit), None
    if (contents := Contents.of([(table, name)])).is_text:
        parameter = replace(parameter, kind=Kind.DISCRETE, states=contents.states())
        numbers = {word: state_number(word, parameter.states) for word in sorted(contents.words)}
        states = {word: number for word, number in numbers.items() if number is not None}
    values = readings(table, name, parameter).values
    in_order = values[recordings.rows] if recordings else values
    present = ~np.isnan(in_order)
    if shape != WIDE and not states and present.any():
        owners = recordings.owners[present] if recordings else np.zeros(present.sum(), np.intp)
        parameter = guess_kind(parameter, in_order[present], owners)
        shown = (parameter.unit or "deg") if parameter.is_angle else None
        if angle_unit := table.conventions.settle(f"the unit of the angle {name}", shown):
            parameter = Parameter(name, unit or "rad" * (angle_unit == "rad"), Kind.ANGLE)
    return ColumnDescription(
        name,
        parameter.unit,
        str(parameter.kind),
        is_parameter=True,
        rate=_rate(recordings, in_order) if recordings else None,
        readings=int(np.count_nonzero(~np.isnan(values))),
        lowest=float(np.nanmin(values)),
        highest=float(np.nanmax(values)),
        states=states,
        no_data=parameter.no_data,
        peaks=parameter.peaks,
    )


def _rate(recordings: Recordings, values: Floats) -> float | None:
    present = ~np.isnan(values)
    steps = np.diff(recordings.times[present])[np.diff(recordings.owners[present]) == 0]
    return float(f"{1 / np.median(steps[steps > 0]):.3g}") if (steps > 0).any() else None
