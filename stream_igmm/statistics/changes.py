"""The tests that a comparison makes: of rates, of measurements, and of how flights were flown."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from stream_igmm.flights.layout import Floats, Indices, Layout, Mask
from stream_igmm.statistics.distributions import Distribution, bounded, distribution_of
from stream_igmm.statistics.rates import (
    Rate,
    chance_of_as_many,
    days_flown,
    difference_interval,
    few_days_allowance,
    holm,
    rates_of,
)
from stream_igmm.timestamps import DAY

RATES_LEVEL = 0.05
FLYING_LEVEL = 0.02
SPEC_LEVEL = 0.01
"""For a spec's limits, and again for its measurements. The sum of the levels bounds the chance of
any false finding."""
LEAST_SIGMA = 0.05
"""A difference in the flying must be this many standard deviations to be worth naming."""
LEAST_DAYS = 3
LEAST_VALUES = 3
_RUNS = 10
_STRETCHES = 6


@dataclass(frozen=True, eq=False)
class ExaminedFlights:
    """The flights that were examined on one side."""

    times: Floats
    sound: Mask
    """Those that have no sensor fault. The rest are of these only."""
    values: Floats
    outlier: Mask
    pattern: Indices


@dataclass(frozen=True)
class RateChange:
    key: str
    """Such as "outlier" or "pattern.3"."""
    label: str
    a: Rate
    b: Rate
    difference: float
    low: float
    high: float
    """The 95% interval of the difference, taken by itself."""
    p_value: float
    """Adjusted for the number of rates."""
    changed: bool


@dataclass(frozen=True)
class MeasurementChange:
    name: str
    unit: str
    a: Distribution
    b: Distribution
    difference: float | None = None
    """Of the means. None, like its 95% interval, if a side has too few values for a test."""
    low: float | None = None
    high: float | None = None
    changed: bool = False


@dataclass(frozen=True)
class FlyingChange:
    """A parameter's mean over a stretch of the flight."""

    parameter: str
    unit: str
    start: float
    end: float
    a: float
    b: float
    difference: float
    low: float
    high: float
    sigma: float
    """The difference, in standard deviations between flights."""
    changed: bool
    summary: str


@dataclass(frozen=True)
class MeanPanel:
    parameter: str
    unit: str
    a: list[float]
    b: list[float]
    low: list[float]
    high: list[float]
    """The 95% interval of b − a at each sample."""


@dataclass(frozen=True, eq=False)
class _MeanDifference:
    a: Floats
    b: Floats
    error: Floats
    design_effect: Floats
    freedom: Floats
    spread: Floats

    @property
    def half_width(self) -> Floats:
        return np.asarray(special.stdtrit(self.freedom, 0.975) * self.error)

    @property
    def p_values(self) -> Floats:
        return np.asarray(2 * special.stdtr(self.freedom, -np.abs(self.b - self.a) / self.error))


def rate_changes(
    labels: dict[str, str],
    times_a: Floats,
    hits_a: Mask,
    times_b: Floats,
    hits_b: Mask,
    level: float = RATES_LEVEL,
) -> list[RateChange]:
    """`hits` are (rates, flights), with a row for each of `labels`."""
    days_a, days_b = _days(times_a, times_b)
    found = _mean_difference(days_a, hits_a.T.astype(float), days_b, hits_b.T.astype(float))
    counts = [hits_a.sum(axis=1), len(days_a), hits_b.sum(axis=1), len(days_b)]
    occurs = np.asarray(hits_a.any(axis=1) | hits_b.any(axis=1))

    def effects(chance: float) -> Floats:
        """Only what exceeds 1 is an estimate, so only that needs the allowance."""
        allowance = few_days_allowance(found.freedom + 1, chance / 2)
        return np.asarray(1 + (found.design_effect - 1) * allowance)

    x, n, y, m = (each / effects(level / max(occurs.sum(), 1)) for each in counts)
    two_sided = 2 * np.minimum(chance_of_as_many(x, n, y, m), chance_of_as_many(y, m, x, n))
    p_values = np.ones(len(labels))
    p_values[occurs] = holm(two_sided[occurs])
    columns = _rates(days_a, hits_a), _rates(days_b, hits_b), effects(0.05), p_values.tolist()
    return [
        RateChange(key, label, x, y, *difference_interval(x, y, effect), p, p < level)
        for (key, label), x, y, effect, p in zip(labels.items(), *columns, strict=True)
    ]


def measurement_change(
    name: str, unit: str, times_a: Floats, a: Floats, times_b: Floats, b: Floats, tests: int
) -> MeasurementChange:
    """Welch's test of the means. It is one of so many `tests`, which share the level."""
    spreads, known_a, known_b = (distribution_of(a), distribution_of(b)), ~np.isnan(a), ~np.isnan(b)
    if min(each.count for each in spreads) < LEAST_VALUES:
        return MeasurementChange(name, unit, *spreads)
    days_a, days_b = _days(times_a[known_a], times_b[known_b])
    found = _mean_difference(days_a, bounded(a[known_a, None]), days_b, bounded(b[known_b, None]))
    gap, half = (found.b - found.a).item(), found.half_width.item()
    changed = found.p_values.item() * tests < SPEC_LEVEL
    return MeasurementChange(name, unit, *spreads, gap, gap - half, gap + half, changed)


def flying_changes(layout: Layout, a: ExaminedFlights, b: ExaminedFlights) -> list[FlyingChange]:
    """For each parameter, the stretch whose mean differs most clearly. The clearest come first."""
    stretches = np.array_split(np.arange(layout.samples), min(_STRETCHES, layout.samples))
    weights = np.zeros((layout.samples, len(stretches)))
    for column, samples in enumerate(stretches):
        weights[samples, column] = 1 / len(samples)
    means = [
        (s.values.reshape(-1, layout.samples) @ weights).reshape(len(s.values), -1) for s in (a, b)
    ]
    found = _difference_in_sound(a, means[0], b, means[1])
    gaps, half_widths = found.b - found.a, found.half_width
    clarity = np.abs(gaps) / found.error
    sigmas = gaps / np.maximum(found.spread, found.error)
    significant = holm(found.p_values) < FLYING_LEVEL
    changed = significant & (np.abs(sigmas) >= LEAST_SIGMA)

    changes = []
    order = np.lexsort((-clarity, ~changed))
    _, firsts = np.unique(order // len(stretches), return_index=True)
    for i in order[np.sort(firsts)].tolist():
        parameter, samples = layout.parameters[i // len(stretches)], stretches[i % len(stretches)]
        gap, half = float(gaps[i]), float(half_widths[i])
        words = [
            f"{parameter.name} is {abs(gap):.3g}",
            parameter.unit,
            "higher" if gap > 0 else "lower",
            layout.when(samples[0], samples[-1]),
        ]
        changes.append(
            FlyingChange(
                parameter=parameter.name,
                unit=parameter.unit,
                start=layout.shown(layout.times[samples[0]]),
                end=layout.shown(layout.times[samples[-1]]),
                a=float(found.a[i]),
                b=float(found.b[i]),
                difference=gap,
                low=gap - half,
                high=gap + half,
                sigma=float(sigmas[i]),
                changed=bool(changed[i]),
                summary=" ".join(filter(None, words)),
            )
        )
    return changes


def mean_panels(layout: Layout, a: ExaminedFlights, b: ExaminedFlights) -> list[MeanPanel]:
    found = _difference_in_sound(a, a.values, b, b.values)
    gaps, half = found.b - found.a, found.half_width
    curves = np.array([found.a, found.b, gaps - half, gaps + half]).reshape(4, -1, layout.samples)
    return [
        MeanPanel(parameter.name, parameter.unit, *curves[:, index].tolist())
        for index, parameter in enumerate(layout.parameters)
    ]


def _days(times_a: Floats, times_b: Floats) -> tuple[Indices, Indices]:
    """A number for each flight's day, which both sides share.

    A side with too few days to show how days differ is cut into runs of successive flights instead.
    """
    days, used, _ = days_flown((np.concatenate([times_a, times_b]) / DAY).astype(np.intp))
    days_a, days_b = np.split(days, [len(times_a)])
    numbered = []
    for times, own, first_run in ((times_a, days_a, 0), (times_b, days_b, _RUNS)):
        if _distinct(own) < LEAST_DAYS:
            ranks = np.argsort(np.argsort(times, stable=True))
            own = len(used) + first_run + ranks * _RUNS // len(ranks)
        numbered.append(own)
    return numbered[0], numbered[1]


def _distinct(days: Indices) -> int:
    return int(np.count_nonzero(np.bincount(days)))


def _rates(days: Indices, hits: Mask) -> list[Rate]:
    totals = np.bincount(days)
    counts = np.array([np.bincount(days[row], minlength=len(totals)) for row in hits])
    return rates_of(counts, np.broadcast_to(totals, counts.shape))


def _difference_in_sound(
    a: ExaminedFlights, of_a: Floats, b: ExaminedFlights, of_b: Floats
) -> _MeanDifference:
    days_a, days_b = _days(a.times, b.times)
    return _mean_difference(days_a[a.sound], of_a, days_b[b.sound], of_b)


def _mean_difference(days_a: Indices, a: Floats, days_b: Indices, b: Floats) -> _MeanDifference:
    """Welch's test on each column, with a variance that is robust to clustering by day.

    The variance is Σ (day's pull on b's mean − its pull on a's)², so what a day does to both sides
    cancels. It is at least what independent flights would give.
    """
    count = max(days_a.max(), days_b.max()) + 1
    (mean_a, own_a, pulls_a), (mean_b, own_b, pulls_b) = (
        _mean(days_a, a, count),
        _mean(days_b, b, count),
    )
    # A value that is constant differs only by rounding, which must not count as a finding.
    rounding = (1e-7 * np.maximum(np.abs(mean_a), np.abs(mean_b)) + 1e-100) ** 2
    independent = np.maximum(own_a / len(a) + own_b / len(b), rounding)
    variance = np.maximum(((pulls_b - pulls_a) ** 2).sum(axis=0), independent)

    squares_a, squares_b = ((pulls**2).sum(axis=0) + rounding for pulls in (pulls_a, pulls_b))
    part = squares_a / (squares_a + squares_b)
    free_a, free_b, free_both = (
        max(_distinct(days) - 1, 1) for days in (days_a, days_b, np.append(days_a, days_b))
    )
    freedom = np.minimum(1 / (part**2 / free_a + (1 - part) ** 2 / free_b), free_both)
    spread = np.sqrt((own_a + own_b) / 2)
    return _MeanDifference(
        mean_a, mean_b, np.sqrt(variance), variance / independent, freedom, spread
    )


def _mean(days: Indices, values: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Each column's mean and variance, and (days, columns) how far each day pulls the mean.

    A day with n of the N flights has itself drawn the mean towards it, which dividing its pull by
    √(1 − n / N) makes up for.
    """
    size, mean = len(values), values.mean(axis=0)
    deviations = values - mean
    weights = 1 / size / np.sqrt(np.maximum(1 - np.bincount(days) / size, 1 / size))
    by_day = sparse.csr_array((weights[days], (days, np.arange(size))), shape=(count, size))
    return mean, np.einsum("ij,ij->j", deviations, deviations) / (size - 1), by_day @ deviations
