"""How a measurement is spread over flights. NaN is a flight of which it could not be taken."""

from dataclasses import dataclass

import numpy as np

from stream_igmm.flights.layout import Floats, Indices

_LARGEST = 1e100
"""A sensor's absurd readings are clipped here, since their sums and squares would overflow."""


@dataclass(frozen=True)
class Distribution:
    count: int
    """Of the flights that have the measurement. With none, the figures are None."""
    missing: int
    mean: float | None = None
    lowest: float | None = None
    p5: float | None = None
    p25: float | None = None
    median: float | None = None
    p75: float | None = None
    p95: float | None = None
    highest: float | None = None


def bounded(values: Floats) -> Floats:
    return np.clip(values, -_LARGEST, _LARGEST)


def distribution_of(values: Floats) -> Distribution:
    """A percentile lies on the line between its two nearest values, as in a spreadsheet."""
    known = bounded(values[~np.isnan(values)])
    if not known.size:
        return Distribution(0, len(values))
    percentiles = np.percentile(known, [0, 5, 25, 50, 75, 95, 100]).tolist()
    return Distribution(len(known), len(values) - len(known), float(known.mean()), *percentiles)


def distributions_of(values: Floats, groups: Indices, count: int) -> list[Distribution]:
    """For each of the groups 0 to `count` − 1. A value of group −1 is left out."""
    order = np.argsort(groups)
    starts = np.searchsorted(groups[order], np.arange(count))
    return list(map(distribution_of, np.split(values[order], starts)[1:]))
