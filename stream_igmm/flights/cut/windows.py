"""Which moments of each recording make a flight."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_igmm.flights.cut import anchors
from stream_igmm.flights.cut.anchors import height_above_runway
from stream_igmm.flights.cut.resampling import (
    STEP_TOLERANCE,
    SampleTimes,
    evaluate,
    without_invalid,
)
from stream_igmm.flights.layout import Axis, Floats, Indices, Kind, Layout, Parameter, Spec
from stream_igmm.flights.read.cells import Contents
from stream_igmm.flights.read.columns import locate
from stream_igmm.flights.read.formats.source import expansion_limit
from stream_igmm.flights.read.recordings import Recordings
from stream_igmm.flights.read.units import unit_of
from stream_igmm.flights.series import held

# Surveillance tracks often lose a few reports, and the rest still give the route.
_LONGEST_SKIP_IN_A_TRACK = 0.5
_SECONDS_PER_MILE = 60.0  # At 60 kt, which is about as slowly as aircraft fly.
_OTHER_UNIT = 30
"""A clock that is off by this factor counts in another unit."""


class Windows(NamedTuple):
    ids: list[str]
    samples: SampleTimes
    origins: SampleTimes
    """One moment per flight: its anchor, or else its time zero."""


def windows(recordings: Recordings, layout: Layout) -> Windows:
    times = np.array(layout.times)
    signals = _signals(recordings, layout.spec) if layout.spec else {}
    owners = _dense_enough(recordings, layout.spec)
    if layout.spec and layout.spec.anchor:
        owners, origins = _events(recordings, owners, layout.spec, signals)
    else:
        origins = _time_zeros(recordings, layout)[owners]
    ids = numbered([recordings.ids[owner] for owner in owners])
    _check_size(recordings, len(ids) * layout.size)

    at = origins[:, None] + times
    if layout.axis is Axis.TRACK:
        at = recordings.spans[:, None] * np.linspace(0, 1, layout.samples)
    elif layout.spec and layout.axis is Axis.DISTANCE:
        knots = _in_knots(recordings, layout.spec, signals)
        for flight, part in enumerate(map(recordings.part, owners)):
            speed = knots[part]
            clock = recordings.times[part]
            at[flight] = anchors.times_at_distances(times, origins[flight], clock, speed)
    elif not layout.spec:
        _compare_clocks(recordings, times)
        _note_rows_outside(recordings, at)
    skip = _LONGEST_SKIP_IN_A_TRACK if layout.axis is Axis.TRACK else 0.0
    samples = SampleTimes(recordings, owners, at, skip)
    return Windows(ids, samples, SampleTimes(recordings, owners, origins[:, None]))


def numbered(names: list[str]) -> list[str]:
    """The names made distinct with #2, #3 and so on.

    The first keeps its plain name, so that no id changes when a longer copy of a log arrives.
    """
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(f"{name}#{seen[name]}" if seen[name] > 1 else name)
    return distinct


def anchor_inputs(spec: Spec) -> list[Parameter]:
    """What must be read to place the windows: parameters of the spec, or further columns."""
    names = [spec.speed]
    if anchor := spec.anchor:
        tested = {c.column for c in anchor.before + anchor.after + anchor.back_to}
        tested -= {anchors.ON_GROUND, anchors.AIRBORNE}
        altitudes = _altitudes(spec)
        tested = {altitudes.get(name, name) for name in tested}
        names += [anchor.wheels, *((name,) for name in sorted(tested))]
    by_name = {parameter.name: parameter for parameter in spec.parameters}
    return [by_name.get(n[0]) or Parameter(n[0], columns=n) for n in names if n]


def _altitudes(spec: Spec) -> dict[str, str]:
    """The parameter behind each "... above runway" that the anchor tests."""
    anchor, own = spec.anchor, {parameter.name for parameter in spec.parameters}
    tested = {c.column for c in anchor.before + anchor.after + anchor.back_to} if anchor else set()
    altitudes = {name + anchors.ABOVE_RUNWAY: name for name in own if spec.speed}
    return {name: altitudes[name] for name in (tested - own) & set(altitudes)}


def heights_above_runway(recordings: Recordings, spec: Spec, altitude: Floats) -> Floats:
    """For each row of a spec that names a speed."""
    knots = _in_knots(recordings, spec, _signals(recordings, spec))
    heights = altitude.copy()
    for part in map(recordings.part, range(len(recordings))):
        heights[part] = height_above_runway(recordings.times[part], altitude[part], knots[part])
    return heights


def _check_size(recordings: Recordings, values: int) -> None:
    limit = expansion_limit(recordings.table.frame.size)
    if values > limit:
        raise recordings.table.error(
            f"it would be cut into {values:,} values, more than the limit of {limit:,} for a "
            "table of its size. Use a shorter window or a lower rate."
        )


def _dense_enough(recordings: Recordings, spec: Spec | None) -> Indices:
    """The recordings whose rows are closer together than the spec's window is long."""
    if not spec:
        return np.arange(len(recordings))
    length = (spec.end - spec.start) * (_SECONDS_PER_MILE if spec.axis is Axis.DISTANCE else 1)
    for index in np.flatnonzero(recordings.steps > length):
        reason = (
            f"its rows are {recordings.steps[index]:,.10g} s apart, which is more than the whole "
            "window. If its times aren't seconds, name their unit, as in `t (ms)`, or give "
            "`time_unit` under [log] in the spec."
        )
        recordings.table.remarks.refused.append((recordings.ids[index], reason))
    return np.flatnonzero(recordings.steps <= length)


def _signals(recordings: Recordings, spec: Spec) -> dict[str, Floats]:
    """The columns that place the windows, with each reading held until the next."""

    def read(parameter: Parameter) -> Floats:
        [name] = locate(recordings.table, [parameter])
        if (contents := Contents.of([(recordings.table, name)])).is_text:
            # The wheels may use any two words, because the speed shows which is the ground.
            is_wheels = spec.anchor and parameter.name in spec.anchor.wheels
            states = parameter.states or (contents.states() if is_wheels else ())
            parameter = replace(parameter, kind=Kind.DISCRETE, states=states)
        values = np.array(without_invalid(recordings.column(name, parameter), parameter))
        for part in map(recordings.part, range(len(recordings))):
            values[part] = held(values[part])
        return values

    return {parameter.name: evaluate(parameter, spec, read) for parameter in anchor_inputs(spec)}


def _in_knots(recordings: Recordings, spec: Spec, signals: dict[str, Floats]) -> Floats:
    """The spec's speed. It is taken to be in knots unless the spec or the file says otherwise."""
    speed, knots = anchor_inputs(spec)[0], unit_of("kt")
    unit = unit_of(speed.unit or recordings.table.conventions.units.get(speed.name, ""))
    scale = unit and knots and unit.scale_to(knots)
    return signals[speed.name] * (scale[0] if scale else 1.0)


def _events(
    recordings: Recordings, chosen: Indices, spec: Spec, signals: dict[str, Floats]
) -> tuple[Indices, Floats]:
    """The recording and the time of each anchor event in the chosen recordings."""
    assert spec.anchor
    shared_ids = {name for name, count in Counter(recordings.ids).items() if count > 1}
    owners, origins = [], []
    knots = _in_knots(recordings, spec, signals) if spec.speed else np.empty(0)
    for index in chosen.tolist():
        part = recordings.part(index)
        own = {column: values[part] for column, values in signals.items()}
        if spec.anchor.wheels:
            own |= anchors.wheel_states(own[spec.anchor.wheels[0]], own[spec.speed[0]])
        for name, altitude in _altitudes(spec).items():
            own[name] = height_above_runway(recordings.times[part], own[altitude], knots[part])
        events = anchors.find_events(spec.anchor, recordings.times[part], own)
        if not events:
            reason = anchors.why_no_event(spec.anchor, recordings.times[part], own)
            name = recordings.ids[index]
            if name in shared_ids:
                first_row = recordings.table.frame.index[recordings.rows[part.start]]
                name += f", from row {first_row}"
            recordings.table.remarks.refused.append((name, reason))
        owners += [index] * len(events)
        origins += events
    return np.array(owners, dtype=np.intp), np.array(origins, dtype=np.float64)


def _time_zeros(recordings: Recordings, layout: Layout) -> Floats:
    """When the layout's time zero falls in each recording.

    A clock that already counts as the layout does is believed, so that a flight which lacks its
    first rows is not shifted. Any other flight starts where the layout starts.
    """
    if layout.axis is Axis.TRACK:
        return np.zeros(len(recordings))
    first, last = layout.times[0], layout.times[-1]
    starts, slack = recordings.starts, recordings.steps / 2
    ends = starts + recordings.spans
    within = (starts >= first - slack) & (ends <= last + slack)
    around = (starts <= first + slack) & (ends >= last - slack)
    if layout.spec:
        return np.where((starts <= max(last, 0)) & (ends >= min(first, 0)), -starts, 0.0)
    return np.where((within | around) & (np.abs(starts - first) > slack), -starts, -first)


def _compare_clocks(recordings: Recordings, times: Floats) -> None:
    """Report a clock unlike the history's, which would make every flight look unusual."""
    if not len(recordings) or len(times) < 2:
        return
    usual = float(np.median(np.diff(times)))
    step, start, span = map(np.median, (recordings.steps, recordings.starts, recordings.spans))
    apart = f"its rows are {step:g} s apart, but the history's were {usual:g} s apart"
    finer, shorter = usual / step, (times[-1] - times[0]) / span
    if finer < 1 / _OTHER_UNIT or min(finer, shorter) > _OTHER_UNIT:
        raise recordings.table.error(
            f"{apart}. If its times aren't seconds, name the unit, as in `t (ms)`."
        )
    if step > STEP_TOLERANCE * usual:
        recordings.table.note(f"{apart}. What lies between is interpolated, and may look unusual.")
    if (
        not recordings.clock.dated
        and (start < 0) != (times[0] < 0)
        and abs(start - times[0]) > span / 2
    ):
        recordings.table.note(
            f"its flights start at {start:g} s, but the history's at {times[0]:g} s. "
            "Check that they are the same phase of flight."
        )


def _note_rows_outside(recordings: Recordings, at: Floats) -> None:
    times, sizes, slack = recordings.times, np.diff(recordings.bounds), recordings.steps * 0.75
    early = times < np.repeat(at[:, 0] - slack, sizes)
    rows = np.flatnonzero(early | (times > np.repeat(at[:, -1] + slack, sizes)))
    owners = recordings.owners_of(rows)
    flights, firsts, counts = np.unique(owners, return_index=True, return_counts=True)
    numbering = recordings.table.frame.index[recordings.rows[rows[firsts]]]
    recordings.table.remarks.note_each(
        [
            f"{recordings.table.source}, flight {recordings.ids[flight]}: {count} row(s) lie "
            f"outside the usual {at[0, -1] - at[0, 0]:g} s and are not used, first row {row}"
            for flight, count, row in zip(flights, counts, numbering, strict=True)
        ]
    )
