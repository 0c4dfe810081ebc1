"""A layout for history that comes with no spec. Each guess is cautious, and is reported."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stream_igmm.flights.angles import LARGEST_READING
from stream_igmm.flights.cut.resampling import STEP_TOLERANCE
from stream_igmm.flights.layout import Axis, Floats, Indices, Kind, Layout, Parameter
from stream_igmm.flights.read.cells import numbers
from stream_igmm.flights.read.columns import locate
from stream_igmm.flights.read.recordings import Recordings
from stream_igmm.flights.read.table import Table, key, known_unit

_MOST = 0.8
_MOST_LEVELS = 8
_COMPASS_NAME = re.compile(
    r"(true|mag|magnetic|selected|ground|gps)?(heading|hdgs?|track|trk|course|crss?|bearing|yaw)"
    r"(true|mag|magnetic|angle)?(deg|lsp)?|th|mh|wd|wnddr|winddir(ection)?(deg)?"
)
_LOAD_FACTOR_NAME = re.compile(
    r"vrtg|latg|n[xyz]|g|.*(accel|loadfactor|gload).*|(norm|lat|vert)acc?"
)


def wide_layout(tables: Sequence[Table], names: Sequence[str]) -> Layout:
    parameters = []
    for parameter in _named(tables[0], names):
        if _COMPASS_NAME.fullmatch(key(parameter.name)):
            columns = [numbers(t, locate(t, [parameter])[0]).values for t in tables]
            if _reads_degrees(parameter, np.concatenate(columns)):
                parameter = replace(parameter, kind=Kind.ANGLE)
        parameters.append(parameter)
    return Layout(tuple(parameters))


def long_layout(history: Sequence[Recordings], names: Sequence[str]) -> Layout:
    parameters = _named(history[0].table, names)
    located = [locate(recordings.table, parameters) for recordings in history]
    times = np.concatenate([recordings.times for recordings in history])
    spans = np.concatenate([recordings.spans for recordings in history])
    sizes = np.concatenate([np.diff(recordings.bounds) for recordings in history])
    owners = np.repeat(np.arange(len(spans)), sizes)
    ends = (spans + np.concatenate([recordings.steps for recordings in history]))[owners]
    for index, parameter in enumerate(parameters):
        pairs = zip(history, located, strict=True)
        values = np.concatenate([recordings.column(found[index]) for recordings, found in pairs])
        present = ~np.isnan(values)
        longest = _longest_step(times[present], owners[present], ends[present])
        guess = _with_habits(parameter, values[present], owners[present])
        parameters[index] = replace(guess, longest_step=longest)
    return Layout(tuple(parameters), *_time_axis(history, spans))


def _named(table: Table, names: Sequence[str]) -> list[Parameter]:
    return [Parameter(name, table.units.get(name, "")) for name in names]


def _time_axis(history: Sequence[Recordings], spans: Floats) -> tuple[tuple[float, ...], Axis]:
    """The flights' own times if they are of one length, else points along the median flight."""
    clocks = [r.times[r.part(i)] for r in history for i in range(len(r))]
    rows = int(np.median([len(clock) for clock in clocks]))
    span = float(np.quantile(spans, 0.5, method="lower"))
    step = float(np.median(np.concatenate([recordings.steps for recordings in history])))
    if np.mean(np.abs(spans - span) <= step / 2) < _MOST:
        return tuple(np.linspace(0, span, rows).round(_decimals(span / rows)).tolist()), Axis.TRACK

    commonest, count = Counter(clock.tobytes() for clock in clocks).most_common(1)[0]
    times = np.frombuffer(commonest)
    if count <= len(clocks) / 2:
        times = np.linspace(0, span, min(round(span / step) + 1, 2 * rows))
    starts = np.concatenate([np.full(len(r), 0.0) if r.dated else r.starts for r in history])
    start = float(np.quantile(starts, 0.5, method="lower"))
    if np.mean(np.abs(starts - start) <= step / 2) < _MOST:
        start = 0.0
    return tuple(np.round(start + times, 6).tolist()), Axis.TIME


def _decimals(step: float) -> int:
    """Enough to keep points this far apart distinct."""
    return max(0, int(np.ceil(-np.log10(step / 2))))


def _longest_step(times: Floats, owners: Indices, ends: Floats) -> float:
    """The silences at either end count, for a parameter that is recorded once per flight."""
    if not times.size:
        return 0.0
    within = np.diff(owners) == 0
    firsts, lasts = np.append(True, ~within), np.append(~within, True)
    steps = np.append(np.diff(times)[within], np.maximum(times[firsts], (ends - times)[lasts]))
    return STEP_TOLERANCE * float(np.quantile(steps, 0.99, method="lower"))


def _with_habits(parameter: Parameter, values: Floats, owners: Indices) -> Parameter:
    """`owners` gives each value's flight."""
    levels = np.unique(values)
    changes = np.abs(np.diff(values))[np.diff(owners) == 0]
    name = key(parameter.name)
    if _reads_degrees(parameter, values) and (_COMPASS_NAME.fullmatch(name) or _wraps(changes)):
        return replace(parameter, kind=Kind.ANGLE)
    rarely_changes = np.count_nonzero(changes) <= len(changes) / 4
    if 1 < len(levels) <= _MOST_LEVELS and (rarely_changes or set(levels) == {0, 1}):
        return replace(parameter, kind=Kind.DISCRETE)
    peaks = parameter.unit.casefold() == "g" or bool(_LOAD_FACTOR_NAME.fullmatch(name))
    return replace(parameter, peaks=peaks, no_data=_codes(levels, values, owners))


def _reads_degrees(parameter: Parameter, values: Floats) -> bool:
    in_degrees = known_unit(parameter.unit) in (None, known_unit("deg"))
    return in_degrees and bool(np.mean(np.abs(values) > LARGEST_READING) < 0.05)


def _wraps(changes: Floats) -> bool:
    """Whether it only ever moves a little, or by nearly a full circle."""
    laps = np.count_nonzero(np.abs(changes - 360) < 20)
    return bool(laps >= 2 and laps == np.count_nonzero(changes > 90))


def _codes(levels: Floats, values: Floats, owners: Indices) -> tuple[float, ...]:
    """A value that several flights share, far outside all other readings, means "no data"."""
    if len(levels) < 30:
        return ()
    candidates = ((0, levels[1], levels[-2]), (-1, levels[-2], levels[1]))
    return tuple(
        float(levels[end])
        for end, nearest, furthest in candidates
        if levels[end] != 0
        and 2 * max(abs(furthest - nearest), abs(nearest)) < abs(levels[end] - nearest)
        and abs(levels[end]) < 1e6 * max(abs(nearest), abs(furthest))
        and np.mean(values == levels[end]) < 0.2
        and len(np.unique(owners[values == levels[end]])) > 1
    )
