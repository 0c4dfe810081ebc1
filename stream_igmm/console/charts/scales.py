"""Axes: where a value lies on one, and which round numbers or dates label it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from math import ceil, floor, isnan, log10
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from stream_igmm.flights.layout import Floats
from stream_igmm.report.axes import drawable, limits, tick_label


class Tick(NamedTuple):
    position: float
    label: str


@dataclass(frozen=True)
class Scale:
    low: float
    high: float

    @classmethod
    def around(cls, *values: ArrayLike) -> Self:
        """Spans the values with a margin. Missing ones are ignored."""
        known = drawable(np.concatenate([floats(each).ravel() for each in values]))
        known = known[~np.isnan(known)]
        return cls(*limits(known)) if known.size else cls(0, 1)

    def positions(self, values: ArrayLike) -> Floats:
        return (drawable(floats(values)) - self.low) / (self.high - self.low) * 100

    def position(self, value: float) -> float:
        """Kept within the axis."""
        return round(
            min(max((float(value) - self.low) / (self.high - self.low), 0.0), 1.0) * 100, 2
        )

    def ticks(self, most: int = 5, suffix: str = "") -> list[Tick]:
        """At multiples of 1, 2 or 5 times a power of ten."""
        least_step = (self.high - self.low) / most
        power = 10.0 ** floor(log10(least_step))
        step = next(size * power for size in (1, 2, 5, 10) if size * power >= least_step)
        multiples = range(ceil(self.low / step - 1e-9), floor(self.high / step + 1e-9) + 1)
        return [Tick(self.position(n * step), tick_label(n * step) + suffix) for n in multiples]

    def reading(self, value: float, unit: str = "") -> str:
        """To about a hundredth of the axis, which is as finely as the chart can be read."""
        if isnan(value):
            return "missing"
        return f"{tick_label(round(float(value), self._decimals) + 0.0)} {unit}".rstrip()

    @cached_property
    def _decimals(self) -> int:
        return max(0, 2 - floor(log10(self.high - self.low)))


def date_ticks(scale: Scale, dates: Sequence[datetime], most: int, *, months: bool) -> list[Tick]:
    """Some of the dates, evenly chosen, on a scale of seconds since the epoch."""
    years = {date.year for date in dates}
    form = "%b %Y" if months else "%-d %b" if len(years) == 1 else "%-d %b %y"
    chosen = dates[:: ceil(len(dates) / most)]
    return [Tick(scale.position(d.timestamp()), d.astimezone(UTC).strftime(form)) for d in chosen]


def floats(values: object) -> Floats:
    """None becomes NaN."""
    return np.array(values, dtype=np.float64)
