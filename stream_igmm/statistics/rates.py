"""Rates, also over calendar time, with their intervals and tests of whether two differ.

Flights are not independent: those of one day share weather and runways. So each count is divided by
a design effect, which is the variance of the rate as it shows from day to day, over the variance
that independent flights would give. Intervals and tests then use the smaller, effective counts
(Korn and Graubard's method for clustered samples).
"""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from stream_igmm.flights.layout import Floats, Indices, Mask
from stream_igmm.timestamps import DAY, moment

Z = 1.959963984540054
"""Of a 95% interval."""

_FEW_BUCKETS, _MOST_BUCKETS = 14, 100
_FLIGHTS_IN_A_BUCKET = 5
"""With fewer on average, as in a small fleet, a longer step shows more."""
_FIRST_MONDAY = 4
"""5 January 1970, in days since the epoch."""

Counts = NDArray[Any]


@dataclass(frozen=True)
class Rate:
    count: int
    of: int
    rate: float | None
    """None if `of` is 0."""
    low: float
    high: float
    """The 95% interval."""


class Step(StrEnum):
    DAY = "day"
    WEEK = "week"
    MONTH = "month"


@dataclass(frozen=True)
class Bucket:
    start: datetime
    rate: Rate


@dataclass(frozen=True)
class Series:
    key: str
    label: str
    overall: Rate
    buckets: list[Bucket]
    """Only those that have flights."""


def rate_of(count: float, of: float, design_effect: float = 1.0) -> Rate:
    """With Wilson's interval."""
    if not of:
        return Rate(0, 0, None, 0.0, 1.0)
    rate, weight = count / of, Z**2 * design_effect / of
    centre = (rate + weight / 2) / (1 + weight)
    half = (weight * rate * (1 - rate) + weight**2 / 4) ** 0.5 / (1 + weight)
    low = centre - half if count else 0.0
    high = centre + half if count < of else 1.0
    return Rate(int(count), int(of), float(rate), float(low), float(high))


def design_effects(counts: Counts, totals: Counts) -> tuple[Floats, float]:
    """From (groups, days) tables: each group's own design effect, and that of all together.

    With x and n for a day's counts, and p and N for the group's rate and size, it is
    Σ (x − p n)² / Σ p (1 − p) n (1 − n / N), and at least 1.
    """
    sizes = np.maximum(totals.sum(axis=1, keepdims=True), 1)
    rates = counts.sum(axis=1, keepdims=True) / sizes
    seen = ((counts - rates * totals) ** 2).sum(axis=1)
    independent = (rates * (1 - rates) * totals * (1 - totals / sizes)).sum(axis=1)
    own = np.maximum(seen / np.maximum(independent, 1e-9), 1.0)
    return own, max(float(seen.sum() / max(independent.sum(), 1e-9)), 1.0)


def rates_of(counts: Counts, totals: Counts) -> list[Rate]:
    """Each group's rate over all days of (groups, days) tables."""
    effects, _ = design_effects(counts, totals)
    return list(
        map(rate_of, counts.sum(axis=1).tolist(), totals.sum(axis=1).tolist(), effects.tolist())
    )


def few_days_allowance(days: Any, level: float) -> Any:
    """(t / z)²: what to multiply an estimated variance by, since few days give it only roughly."""
    freedom = np.maximum(days - 1, 1)
    return (special.stdtrit(freedom, level) / special.ndtri(level)) ** 2


def chance_of_as_many(count: Any, of: Any, other_count: Any, other_of: Any) -> Floats:
    """Fisher's exact test that the first rate is the higher, on effective counts.

    They are rounded in the direction that weakens the finding.
    """
    count, other_count = np.floor(count), np.ceil(other_count)
    of, other_of = np.ceil(of), np.maximum(np.floor(other_of), other_count)
    chances = stats.hypergeom.sf(count - 1, of + other_of, count + other_count, of)
    return np.nan_to_num(chances, nan=1.0)  # type: ignore[no-any-return]


def holm(p_values: Floats) -> Floats:
    """Adjusted for their number, so that the chance of any false finding is that of one test."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def difference_interval(a: Rate, b: Rate, design_effect: float) -> tuple[float, float, float]:
    """b − a, and Newcombe's interval of it. `design_effect` is that of the difference."""
    a, b = (rate_of(each.count, each.of, design_effect) for each in (a, b))
    first, second = a.rate or 0.0, b.rate or 0.0
    below = float(np.hypot(second - b.low, a.high - first))
    above = float(np.hypot(b.high - second, first - a.low))
    return second - first, second - first - below, second - first + above


class Calendar:
    """Sorts flights into the days that have any, and those days into weeks or months."""

    def __init__(self, days: Indices, step: Step | None) -> None:
        self.day_of_flight, used, self.totals = days_flown(days)
        most = np.clip(len(days) // _FLIGHTS_IN_A_BUCKET, _FEW_BUCKETS, _MOST_BUCKETS)
        fitting = (s for s in Step if len(np.unique(_bucket_starts(used, s))) <= most)
        self.step = Step(step or next(fitting, Step.MONTH))
        starts, self.bucket_of_day = np.unique(_bucket_starts(used, self.step), return_inverse=True)
        self.starts = [moment(day * DAY) for day in starts.tolist()]

    def series(self, key: str, label: str, hits: Mask, among: Mask | None = None) -> Series:
        """`among` are the flights that could have been hits, if not all of them."""
        totals = self.totals if among is None or among.all() else self._by_day(among)
        return self.series_of_days(key, label, self._by_day(hits), totals)

    def _by_day(self, flights: Mask) -> Counts:
        return np.bincount(self.day_of_flight[flights], minlength=len(self.totals))

    def series_of_days(self, key: str, label: str, counts: Counts, totals: Counts) -> Series:
        """A bucket's design effect is measured between the days within buckets, so that a real
        trend doesn't widen the intervals."""
        bucket = self.bucket_of_day
        place = np.arange(len(bucket)) - np.searchsorted(bucket, bucket)
        tables = np.zeros((2, len(self.starts), 31))
        tables[:, bucket, place] = counts, totals
        _, within = design_effects(*tables)
        buckets = [
            Bucket(start, rate_of(count, of, within))
            for start, count, of in zip(self.starts, *tables.sum(axis=2).tolist(), strict=True)
            if of
        ]
        [overall] = rates_of(counts[None], totals[None])
        return Series(key, label, overall, buckets)


def days_flown(days: Indices) -> tuple[Indices, Indices, Counts]:
    """Each flight's index among the days that have any, those days, and the flights of each."""
    totals = np.bincount(days)
    used = np.flatnonzero(totals)
    return (np.cumsum(totals > 0) - 1)[days], used, totals[used]


def _bucket_starts(days: Indices, step: Step) -> Indices:
    if step == Step.MONTH:
        return days.astype("datetime64[D]").astype("datetime64[M]").astype("M8[D]").astype(np.intp)
    return days - (days - _FIRST_MONDAY) % 7 if step == Step.WEEK else days
