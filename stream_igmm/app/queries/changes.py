"""The tests that a comparison makes: of rates, and of how the flights were flown."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from stream_igmm.app.queries.periods import DAY
from stream_igmm.app.queries.rates import (
    Rate,
    chance_of_as_many,
    design_effects,
    difference_interval,
    few_days_allowance,
    holm,
    rate_of,
)
from stream_igmm.flights.layout import Floats, Indices, Layout, Mask
from stream_igmm.model import Scores

RATES_LEVEL = 0.05
FLYING_LEVEL = 0.02
"""With `RATES_LEVEL`, it bounds the chance of any false finding."""
LEAST_SIGMA = 0.05
"""A difference in the flying must be this many standard deviations to be worth naming."""
LEAST_DAYS = 4
_RUNS = 10
_STRETCHES = 6


@dataclass(frozen=True, eq=False)
class Sample:
    """The flights that were examined on one side."""

    times: Floats
    sound: Mask
    """Those that have no sensor fault. The next two are of these only."""
    values: Floats
    scores: Scores

    @cached_property
    def days(self) -> Indices:
        """Each flight's day, counted from 0. With too few days to show how days differ, these are
        runs of successive flights instead."""
        used, days = np.unique(self.times // DAY, return_inverse=True)
        if len(used) >= LEAST_DAYS:
            return days
        ranks = np.argsort(np.argsort(self.times, stable=True))
        return ranks * min(_RUNS, len(ranks)) // len(ranks)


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
    freedom: Floats
    spread: Floats

    @property
    def half_width(self) -> Floats:
        return np.asarray(special.stdtrit(self.freedom, 0.975) * self.error)


def rate_changes(
    labels: dict[str, str], a: Sample, hits_a: Mask, b: Sample, hits_b: Mask
) -> list[RateChange]:
    """`hits` are (rates, flights), with a row for each of `labels`."""
    tested = (hits_a.any(axis=1) | hits_b.any(axis=1)).sum()
    level = RATES_LEVEL / 2 / max(tested, 1)
    (rates_a, first), (rates_b, second) = _rates(a, hits_a, level), _rates(b, hits_b, level)
    two_sided = 2 * np.minimum(
        chance_of_as_many(*first, *second), chance_of_as_many(*second, *first)
    )
    p_values = np.ones(len(labels))
    occurs = hits_a.any(axis=1) | hits_b.any(axis=1)
    p_values[occurs] = holm(two_sided[occurs])
    return [
        RateChange(key, label, x, y, *difference_interval(x, y), p, p < RATES_LEVEL)
        for (key, label), x, y, p in zip(
            labels.items(), rates_a, rates_b, p_values.tolist(), strict=True
        )
    ]


def flying_changes(layout: Layout, a: Sample, b: Sample) -> list[FlyingChange]:
    """For each parameter, the stretch whose mean differs most clearly. The clearest come first."""
    stretches = np.array_split(np.arange(layout.samples), min(_STRETCHES, layout.samples))
    weights = np.zeros((layout.samples, len(stretches)))
    for column, samples in enumerate(stretches):
        weights[samples, column] = 1 / len(samples)
    means = [
        (s.values.reshape(-1, layout.samples) @ weights).reshape(len(s.values), -1) for s in (a, b)
    ]
    found = _mean_difference(a, means[0], b, means[1])
    gaps, half_widths = found.b - found.a, found.half_width
    clarity = np.abs(gaps) / found.error
    sigmas = gaps / np.maximum(found.spread, found.error)
    significant = holm(2 * special.stdtr(found.freedom, -clarity)) < FLYING_LEVEL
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
                start=layout.times[samples[0]],
                end=layout.times[samples[-1]],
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


def mean_panels(layout: Layout, a: Sample, b: Sample) -> list[MeanPanel]:
    found = _mean_difference(a, a.values, b, b.values)
    gaps, half = found.b - found.a, found.half_width
    curves = np.array([found.a, found.b, gaps - half, gaps + half]).reshape(4, -1, layout.samples)
    return [
        MeanPanel(parameter.name, parameter.unit, *curves[:, index].tolist())
        for index, parameter in enumerate(layout.parameters)
    ]


def _rates(side: Sample, hits: Mask, level: float) -> tuple[list[Rate], tuple[Floats, Floats]]:
    """Each rate, and the effective counts to test it with."""
    totals = np.bincount(side.days)
    counts = np.array([np.bincount(side.days[row], minlength=len(totals)) for row in hits])
    effects, _ = design_effects(counts, np.broadcast_to(totals, counts.shape))
    count, of = counts.sum(axis=1), len(side.days)
    # Only what exceeds 1 is an estimate, so only that needs the allowance.
    tested = 1 + (effects - 1) * few_days_allowance(len(totals), level)
    shown = 1 + (effects - 1) * few_days_allowance(len(totals), 0.025)
    return [rate_of(c, of, e) for c, e in zip(count, shown, strict=True)], (
        count / tested,
        of / tested,
    )


def _mean_difference(a: Sample, of_a: Floats, b: Sample, of_b: Floats) -> _MeanDifference:
    """Welch's test on each column, with variances that are robust to clustering by day."""
    (mean_a, var_a, days_a, own_a), (mean_b, var_b, days_b, own_b) = (
        _mean(a.days[a.sound], of_a),
        _mean(b.days[b.sound], of_b),
    )
    # A value that is constant differs only by rounding, which must not count as a finding.
    rounding = 1e-7 * np.maximum(np.abs(mean_a), np.abs(mean_b)) + 1e-100
    variance = np.maximum(var_a + var_b, rounding**2)
    part = np.clip(var_a / variance, 0, 1)
    freedom = 1 / (part**2 / days_a + (1 - part) ** 2 / days_b)
    return _MeanDifference(mean_a, mean_b, np.sqrt(variance), freedom, np.sqrt((own_a + own_b) / 2))


def _mean(days: Indices, values: Floats) -> tuple[Floats, Floats, int, Floats]:
    """Each column's mean, the variance of that mean, its degrees of freedom, and its own variance.

    With e for a day's sum of deviations and n for its flights, the mean's variance is
    Σ e² / (1 − n / N) / N², and at least what independent flights would give.
    """
    size = len(values)
    mean = values.mean(axis=0)
    deviations = values - mean
    sums = sparse.csr_array((np.ones(size), (days, np.arange(size)))) @ deviations
    sizes = np.bincount(days)
    clustered = (1 / np.maximum(1 - sizes / size, 1 / size)) @ sums**2 / size**2
    own = np.einsum("ij,ij->j", deviations, deviations) / (size - 1)
    return mean, np.maximum(clustered, own / size), max(len(sizes[sizes > 0]) - 1, 1), own
