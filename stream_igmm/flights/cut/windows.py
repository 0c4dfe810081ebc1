"""Which moments of each recording make a flight."""

from typing import NamedTuple

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.flights.cut import anchors
from stream_igmm.flights.cut.resampling import STEP_TOLERANCE, SampleTimes, without_invalid
from stream_igmm.flights.layout import Axis, Floats, Indices, Layout, Parameter, Spec
from stream_igmm.flights.read.columns import locate
from stream_igmm.flights.read.recordings import Recordings
from stream_igmm.flights.read.table import Findings
from stream_igmm.flights.series import held

# Surveillance tracks often lose a few reports, and the rest still give the route.
_LONGEST_SKIP_IN_A_TRACK = 0.5
_OTHER_UNIT = 30
"""A clock that is off by this factor counts in another unit."""


class Windows(NamedTuple):
    ids: list[str]
    samples: SampleTimes
    origins: SampleTimes
    """One moment per flight: its anchor, or else its time zero."""


def windows(recordings: Recordings, layout: Layout, findings: Findings) -> Windows:
    times = np.array(layout.times)
    signals = _signals(recordings, layout.spec) if layout.spec else {}
    if layout.spec and layout.spec.anchor:
        ids, owners, origins = _events(recordings, layout.spec, signals, findings)
    else:
        ids, owners = recordings.ids, np.arange(len(recordings))
        origins = _zeros(recordings, layout)

    at = origins[:, None] + times
    if layout.axis is Axis.TRACK:
        at = recordings.spans[:, None] * np.linspace(0, 1, layout.samples)
    elif layout.spec and layout.axis is Axis.DISTANCE:
        for flight, part in enumerate(map(recordings.part, owners)):
            speed = signals[layout.spec.speed[0]][part]
            clock = recordings.times[part]
            at[flight] = anchors.times_at_distances(times, origins[flight], clock, speed)
    elif not layout.spec:
        _compare_clocks(recordings, times, findings)
        _note_rows_outside(recordings, at, findings)
    skip = _LONGEST_SKIP_IN_A_TRACK if layout.axis is Axis.TRACK else 0.0
    samples = SampleTimes(recordings, owners, at, skip)
    return Windows(ids, samples, SampleTimes(recordings, owners, origins[:, None]))


def inputs(spec: Spec) -> list[Parameter]:
    """What must be read to place the windows: parameters of the spec, or further columns."""
    names = [spec.speed]
    if anchor := spec.anchor:
        tested = {c.column for c in anchor.before + anchor.after + anchor.back_to}
        tested -= {anchors.ON_GROUND, anchors.AIRBORNE}
        names += [anchor.wheels, *((name,) for name in sorted(tested))]
    by_name = {parameter.name: parameter for parameter in spec.parameters}
    return [by_name.get(n[0]) or Parameter(n[0], columns=n) for n in names if n]


def _signals(recordings: Recordings, spec: Spec) -> dict[str, Floats]:
    needed = inputs(spec)
    signals = {}
    for parameter, name in zip(needed, locate(recordings.table, needed), strict=True):
        values = np.array(without_invalid(recordings.column(name), parameter))
        for part in map(recordings.part, range(len(recordings))):
            values[part] = held(values[part])
        signals[parameter.name] = values
    return signals


def _events(
    recordings: Recordings, spec: Spec, signals: dict[str, Floats], findings: Findings
) -> tuple[list[str], Indices, Floats]:
    assert spec.anchor
    ids, owners, origins = [], [], []
    for index, name in enumerate(recordings.ids):
        part = recordings.part(index)
        own = {column: values[part] for column, values in signals.items()}
        if spec.anchor.wheels:
            own |= anchors.wheel_states(own[spec.anchor.wheels[0]], own[spec.speed[0]])
        events = anchors.find_events(spec.anchor, recordings.times[part], own)
        if not events:
            reason = anchors.why_no_event(spec.anchor, recordings.times[part], own)
            findings.refused.append((name, reason))
        # The first keeps the plain name, so no id changes when a longer copy of the log arrives.
        ids += [f"{name}#{n + 1}" if n else name for n in range(len(events))]
        owners += [index] * len(events)
        origins += events
    return ids, np.array(owners, dtype=np.intp), np.array(origins, dtype=np.float64)


def _zeros(recordings: Recordings, layout: Layout) -> Floats:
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


def _compare_clocks(recordings: Recordings, times: Floats, findings: Findings) -> None:
    """Flights timed unlike the history would all look unusual, for no reason of theirs."""
    if not len(recordings) or len(times) < 2:
        return
    source, usual = recordings.table.source, float(np.median(np.diff(times)))
    step, start, span = map(np.median, (recordings.steps, recordings.starts, recordings.spans))
    apart = f"{source}: its rows are {step:g} s apart, but the history's were {usual:g} s apart"
    finer, shorter = usual / step, (times[-1] - times[0]) / span
    if finer < 1 / _OTHER_UNIT or min(finer, shorter) > _OTHER_UNIT:
        raise InputError(f"{apart}. If its times aren't seconds, name the unit, as in `t (ms)`.")
    if step > STEP_TOLERANCE * usual:
        findings.notes.append(f"{apart}. What lies between is interpolated, and may look unusual.")
    if not recordings.dated and (start < 0) != (times[0] < 0) and abs(start - times[0]) > span / 2:
        findings.notes.append(
            f"{source}: its flights start at {start:g} s, but the history's at {times[0]:g} s. "
            "Check that they are the same phase of flight."
        )


def _note_rows_outside(recordings: Recordings, at: Floats, findings: Findings) -> None:
    owners, times = recordings.owners, recordings.times
    slack = recordings.steps[owners] * 0.75
    rows = np.flatnonzero((times < at[owners, 0] - slack) | (times > at[owners, -1] + slack))
    flights, firsts, counts = np.unique(owners[rows], return_index=True, return_counts=True)
    numbering = recordings.table.frame.index[recordings.rows[rows[firsts]]]
    findings.note_each(
        [
            f"{recordings.table.source}, flight {recordings.ids[flight]}: {count} row(s) lie "
            f"outside the usual {at[0, -1] - at[0, 0]:g} s and are not used, first row {row}"
            for flight, count, row in zip(flights, counts, numbering, strict=True)
        ]
    )
