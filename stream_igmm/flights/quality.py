"""Tell sensor faults from unusual flying, and fill the gaps that are brief enough.

Flights are checked against what each sensor did in the history. A flight with a fault never trains
the model, so a wrong call here would keep a real pattern from being learned. What an aircraft could
have done is therefore always left to the model.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_igmm.flights.angles import unwrap_angles
from stream_igmm.flights.layout import Axis, Floats, Kind, Layout, Mask, Parameter
from stream_igmm.flights.series import runs

# The history has sensor faults too, so its extremes are taken without this share of flights.
_SUSPECT_SHARE = 0.02
_FEWEST_FLIGHTS = 20
_OFTEN_ABSENT = 0.2
# Margins are in units of a parameter's size: its span, or its distance from zero if that is more.
# A new runway or airport moves a parameter by about one such unit, a wrong unit by hundreds.
_RANGE_MARGIN = 6.0
_ABSURD_MARGIN = 1e6
_SPIKE_STEPS = 10.0
_SPIKE_SECONDS = 2.0
_SPIKE_LOAD_FACTOR = 3.0
_STUCK_CHANGES = 8.0
_STUCK_FACTOR = 2.0


_SHORT_GAP_SHARE = 0.06
_MOST_FILLED_SHARE = 0.25
_MOST_MISSING_OF_A_ROW = 0.1
_BLOCK_VALUES = 100_000  # Small enough to stay in the cache from one pass to the next.


@dataclass(frozen=True, eq=False)
class Baseline:
    """Arrays have a row per parameter."""

    layout: Layout
    low: Floats
    high: Floats
    absurd: Floats
    """A magnitude that no glitch explains, so it is reported however brief it is."""
    spike: Floats
    """How far a brief excursion must go to be a spike."""
    stuck: Floats
    """A steady reading is stuck once the history would have changed this many times."""
    changes: Floats
    """(parameters, samples - 1): the share of flights whose reading changes at each step."""
    rests: Floats
    """(parameters, 2): the exact value that most flights begin and end on, or NaN."""
    expected: Mask
    """(parameters, samples): where flights normally have a reading."""

    @classmethod
    def of(cls, history: Floats, layout: Layout) -> Self:
        """Learn the limits from (flights, layout.size) vectors."""
        cube = np.asarray(history, dtype=np.float64).reshape(len(history), -1, layout.samples)
        limits = [_limits(cube[:, i].copy(), p, layout) for i, p in enumerate(layout.parameters)]
        return cls(layout, *map(np.array, zip(*limits, strict=True)))


def spike_width(layout: Layout) -> int:
    """The most samples that a spike lasts."""
    if layout.axis not in (Axis.TIME, Axis.TRACK) or layout.samples < 2:
        return 1
    step = (layout.times[-1] - layout.times[0]) / (layout.samples - 1)
    return max(1, min(round(_SPIKE_SECONDS / step), layout.samples // 20))


def missed_changes(steady: Mask, changes: Floats) -> Floats:
    """At each step, how many changes were to be expected since the reading last changed."""
    total = np.cumsum(steady * changes, axis=-1)
    missed: Floats = total - np.maximum.accumulate(np.where(steady, 0.0, total), axis=-1)
    return missed


def _limits(
    series: Floats, parameter: Parameter, layout: Layout
) -> tuple[float, float, float, float, float, Floats, Floats, Mask]:
    expected = np.isnan(series).mean(axis=0) < _OFTEN_ABSENT
    series, absurd = _without_absurd(series, parameter)
    low = -_extreme(-np.fmin.reduce(series, axis=1))
    high = _extreme(np.fmax.reduce(series, axis=1))
    steps = np.abs(np.diff(series, axis=1))
    changes = (steps > 0).sum(axis=0) / np.maximum((steps >= 0).sum(axis=0), 1)
    ends = series[:, [0, -1]]
    middle = np.partition(ends, len(ends) // 2, axis=0)[len(ends) // 2]
    rests = np.where((ends == middle).mean(axis=0) > 0.5, middle, np.nan)

    # A wide table's column, a discrete and a constant give no range that a sensor must keep to.
    spike = stuck = margin = np.inf
    varies = layout.samples > 1 and parameter.kind is not Kind.DISCRETE and high > low
    if varies and len(series) >= _FEWEST_FLIGHTS:
        margin = _RANGE_MARGIN * max(high - low, abs(low), abs(high))
        if parameter.is_angle:  # Any direction can be flown, however narrow the history's range.
            margin = max(margin, parameter.circle)
        step = _extreme(np.fmax.reduce(steps, axis=1)) * max(1, spike_width(layout) / 2)
        spike = max(_SPIKE_STEPS * step, (high - low) / 4)
        if parameter.peaks:
            spike = max(spike, _SPIKE_LOAD_FACTOR * max(1.0, abs(float(np.nanmedian(series)))))
        longest = _extreme(missed_changes(steps == 0, changes).max(axis=1))
        stuck = _STUCK_CHANGES + _STUCK_FACTOR * longest
    low, high = max(low - margin, -absurd), min(high + margin, absurd)
    if parameter.valid and parameter.as_recorded:
        low, high = parameter.valid
    return low, high, max(absurd, abs(low), abs(high)), spike, stuck, changes, rests, expected


def _without_absurd(series: Floats, parameter: Parameter) -> tuple[Floats, float]:
    """The series without absurd values, and the magnitude at which those begin."""
    series = np.where(np.isinf(series), np.nan, series)
    sizes = np.fmax.reduce(np.abs(series), axis=1)
    size = _extreme(sizes, share=0.2)
    # Where most flights read zero there is no scale to go by, so a large one is assumed.
    absurd = min(_ABSURD_MARGIN * (size or 1e4), np.finfo(np.float64).max / 1e3)
    return np.where(np.abs(series) > absurd, np.nan, series), absurd


def _extreme(per_flight: Floats, share: float = _SUSPECT_SHARE) -> float:
    """The largest value but for the top `share`, or 0 if no flight has one."""
    known = per_flight[~np.isnan(per_flight)]
    rank = -1 - int(share * known.size)
    return float(np.partition(known, rank)[rank]) if known.size else 0.0


class Trouble(StrEnum):
    MISSING = "missing"
    OUT_OF_RANGE = "out_of_range"
    SPIKE = "spike"
    STUCK = "stuck"


@dataclass(frozen=True)
class Fault:
    """Trouble in a parameter (an index into the layout) from sample `start` to `end` inclusive."""

    parameter: int
    trouble: Trouble
    start: int
    end: int
    mistake: str = ""
    """The sender's mistake that would explain it, in words."""

    def describe(self, layout: Layout) -> str:
        """Such as "airspeed stuck from 42 s to 67 s"."""
        if self.mistake:
            return self.mistake
        name = layout.parameters[self.parameter].name
        words = self.trouble.replace("_", " ")
        return f"{name} {words} {layout.when(self.start, self.end)}".rstrip()


class Inspection(NamedTuple):
    vectors: Floats
    """Short gaps and spikes are filled. Longer gaps, and all gaps of a wide row, stay NaN."""
    faults: list[tuple[Fault, ...]]
    """Per flight, longest first. Any fault makes it a `data_quality` flight."""
    filled: list[tuple[Fault, ...]]
    """Per flight, the brief trouble that was filled and does not count as a fault."""


def inspect(baseline: Baseline, vectors: Floats) -> Inspection:
    """Check each of (flights, layout.size) vectors. The input is copied only to fill it."""
    layout = baseline.layout
    given = np.ascontiguousarray(vectors, dtype=np.float64)
    cube = given = given.reshape(len(given), len(layout.parameters), layout.samples)
    if layout.coded or layout.angles:
        cube = given.copy()
        layout.blank_codes(cube)
    faults: list[tuple[Fault, ...]] = [()] * len(cube)
    filled = faults.copy()
    block = max(1, _BLOCK_VALUES // layout.size)
    with np.errstate(over="ignore", invalid="ignore"):
        for first in range(0, len(cube), block):
            flights = cube[first : first + block]
            # Producers that cut their own vectors send angles as the recorder wrote them.
            unwrap_angles(layout, flights)
            suspects = _suspects(baseline, flights)
            for i in np.flatnonzero(suspects.any(axis=1)).tolist():
                cube, row = given.copy() if cube is given else cube, first + i
                faults[row], filled[row] = _repair(baseline, cube[row], suspects[i])
    return Inspection(cube.reshape(len(cube), layout.size), faults, filled)


def _suspects(baseline: Baseline, cube: Floats) -> Mask:
    """(flights, parameters): the series that need a closer look. All others are sound."""
    low, high = baseline.low, baseline.high
    if baseline.layout.samples == 1:
        # A table's bounds are mostly so wide that even the norm of all its values lies within.
        sound = np.vdot(cube, cube) ** 0.5 < min(-low.max(), high.min())
        return np.zeros(cube.shape[:2], dtype=bool) if sound else _outside(cube, low, high)
    suspects = _outside(cube, low, high)
    steps, jump = cube[:, :, 1:] - cube[:, :, :-1], baseline.spike / spike_width(baseline.layout)
    suspects |= _outside(steps, -jump, jump)
    steady = steps == 0
    flight, parameter = np.nonzero(steady.sum(axis=2, dtype=np.int32) > baseline.stuck)
    if flight.size:
        missed = missed_changes(steady[flight, parameter], baseline.changes[parameter])
        suspects[flight, parameter] |= missed.max(axis=1) > baseline.stuck[parameter]
    return suspects


def _outside(cube: Floats, low: Floats, high: Floats) -> Mask:
    """(flights, parameters): the series with a value that is missing or beyond bounds (P,).

    Few have one, so each parameter's extremes over all the flights are tried first.
    """
    outside = np.zeros(cube.shape[:2], dtype=bool)
    within = (cube.min(axis=0) >= low[:, None]) & (cube.max(axis=0) <= high[:, None])
    if not within.all():
        some = ~within.all(axis=1)
        series = cube[:, some]
        outside[:, some] = ~((series >= low[some, None]) & (series <= high[some, None])).all(axis=2)
    return outside


def _repair(
    baseline: Baseline, flight: Floats, suspects: Mask
) -> tuple[tuple[Fault, ...], tuple[Fault, ...]]:
    """Fill one (parameters, samples) flight in place, and give its faults and what was filled."""
    if baseline.layout.samples == 1:
        return _judge_row(baseline, flight[:, 0], suspects)
    faults: list[Fault] = []
    filled: list[Fault] = []
    for index in np.flatnonzero(suspects).tolist():
        series = flight[index]
        faults += _stuck(baseline, index, series)
        lasting, brief = _bad_readings(baseline, index, series)
        _fill(series, brief, lasting, baseline.layout.parameters[index].kind)
        faults += lasting
        filled += brief
    return tuple(sorted(faults, key=lambda fault: fault.start - fault.end)), tuple(filled)


def _judge_row(
    baseline: Baseline, row: Floats, suspects: Mask
) -> tuple[tuple[Fault, ...], tuple[Fault, ...]]:
    """A row of a wide table has no neighbours in time to fill a gap from."""

    def named(where: Mask, trouble: Trouble) -> tuple[Fault, ...]:
        return tuple(Fault(index, trouble, 0, 0) for index in np.flatnonzero(where).tolist())

    outside = named(suspects & ~np.isnan(row), Trouble.OUT_OF_RANGE)
    missing = named(np.isnan(row) & baseline.expected[:, 0], Trouble.MISSING)
    if np.isnan(row).all():
        return named(suspects, Trouble.MISSING), ()
    if len(missing) > _MOST_MISSING_OF_A_ROW * len(row):
        return outside + missing, ()
    return outside, missing


def _stuck(baseline: Baseline, index: int, series: Floats) -> list[Fault]:
    steady = np.diff(series) == 0
    stuck = missed_changes(steady, baseline.changes[index]) > baseline.stuck[index]
    if not stuck.any():
        return []
    steady_runs = [(start, end + 1) for start, end in _runs(steady) if stuck[end]]
    # A late lift-off only prolongs the zero height that every take-off begins with.
    resting_first, resting_last = series[[0, -1]] == baseline.rests[index]
    last = len(series) - 1
    return [
        Fault(index, Trouble.STUCK, start, end)
        for start, end in steady_runs
        if not (resting_first and start == 0 and end < last)
        and not (resting_last and start > 0 and end == last)
    ]


def _bad_readings(
    baseline: Baseline, index: int, series: Floats
) -> tuple[list[Fault], list[Fault]]:
    """The stretches that are missing, out of range or spikes: the lasting ones, and the brief."""
    missing = np.isnan(series)
    outside = (series < baseline.low[index]) | (series > baseline.high[index])
    sound = ~(missing | outside)
    spikes = np.zeros_like(sound)
    spikes[sound] = _spikes(series[sound], baseline.spike[index], spike_width(baseline.layout))
    bad = ~sound | spikes
    unusual = bad & (baseline.expected[index] | ~missing)

    short = max(2, round(_SHORT_GAP_SHARE * len(series)))
    too_many = np.count_nonzero(unusual) > _MOST_FILLED_SHARE * len(series)
    lasting, brief = [], []
    for start, end in _runs(bad):
        run = slice(start, end + 1)
        trouble = Trouble.SPIKE if spikes[run].any() else Trouble.MISSING
        fault = Fault(index, Trouble.OUT_OF_RANGE if outside[run].any() else trouble, start, end)
        length = np.count_nonzero(unusual[run])
        absurd = (np.abs(series[run]) > baseline.absurd[index]).any()
        if length > short or (too_many and length) or absurd:
            lasting.append(fault)
        elif (end - start < short or length) and not bad.all():
            brief.append(fault)
    return lasting, brief


def _spikes(series: Floats, limit: float, width: int) -> Mask:
    """Readings that jump out of a calm stretch and straight back, unlike steps or oscillations."""
    if len(series) <= 4 * width or not (np.abs(np.diff(series)) > limit / width).any():
        return np.zeros(len(series), dtype=bool)
    around = sliding_window_view(series, 4 * width + 1)
    around = around[np.clip(np.arange(len(series)) - 2 * width, 0, len(around) - 1)]
    level = np.median(around, axis=1)
    calm = np.count_nonzero(np.abs(around - level[:, None]) > limit / 2, axis=1) <= width
    distance = np.abs(series - level)
    spikes = np.zeros(len(series), dtype=bool)
    # Interpolation spreads a spike into its neighbours, so those are marked with it.
    for start, end in _runs(distance > limit / 2):
        run = slice(start, end + 1)
        spikes[run] = calm[run].all() and distance[run].max() > limit
    return spikes


def _fill(series: Floats, gaps: list[Fault], lasting: list[Fault], kind: Kind) -> None:
    if not gaps:
        return
    sound = ~np.isnan(series)
    for fault in gaps + lasting:
        sound[fault.start : fault.end + 1] = False
    known = np.flatnonzero(sound)
    for gap in gaps if known.size else ():
        at = np.arange(gap.start, gap.end + 1)
        if kind is Kind.DISCRETE:
            series[at] = series[known[max(int(np.searchsorted(known, gap.start)) - 1, 0)]]
        else:
            series[at] = np.interp(at, known, series[known])


def _runs(mask: Mask) -> Iterator[tuple[int, int]]:
    """The first and last index of each run of True."""
    starts, ends = runs(mask)
    return zip(starts.tolist(), (ends - 1).tolist(), strict=True)
