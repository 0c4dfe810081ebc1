"""What every chart is made of: two axes, and lines, dots, bands and labels on them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from math import ceil, floor, isnan, log10
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from stream_igmm.flights.layout import Floats, Indices
from stream_igmm.flights.series import runs

_LARGEST = 1e30
"""Absurd readings are clipped here, since they would overflow the arithmetic for the axis."""
_MOST_POINTS = 300
"""Of one line. A chart is hardly wider in pixels."""


def floats(values: object) -> Floats:
    """None becomes NaN."""
    return np.array(values, dtype=np.float64)


def tick_label(value: float) -> str:
    return f"{value:,.7g}".replace("-", "−")


class Tick(NamedTuple):
    position: float
    label: str


@dataclass(frozen=True)
class Scale:
    low: float
    high: float

    @classmethod
    def around(cls, *values: ArrayLike) -> Self:
        """Spans the known values with a margin, in which a constant's rounding stays unseen."""
        known = np.concatenate([floats(each).ravel() for each in values]).clip(-_LARGEST, _LARGEST)
        if np.isnan(known).all():
            return cls(0, 1)
        low, high = float(np.nanmin(known)), float(np.nanmax(known))
        size = max(abs(low), abs(high))
        margin = 0.06 * (high - low) if high - low > 1e-6 * size else max(size / 10, 1.0)
        return cls(low - margin, high + margin)

    def positions(self, values: ArrayLike) -> Floats:
        clipped: Floats = floats(values).clip(-_LARGEST, _LARGEST)
        return (clipped - self.low) / (self.high - self.low) * 100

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


class Shape(NamedTuple):
    style: str
    """Its classes in the style sheet."""
    path: str


class Reading(NamedTuple):
    """What is shown while the pointer is nearest to a position on the x axis."""

    position: float
    text: str


class Label(NamedTuple):
    x: float
    y: float
    """From the top."""
    text: str
    style: str


@dataclass(frozen=True, kw_only=True)
class Plot:
    x: Scale
    x_ticks: Sequence[Tick]
    y_ticks: Sequence[Tick]
    shapes: Sequence[Shape]
    readings: Sequence[Reading] = ()
    labels: Sequence[Label] = ()

    @property
    def margin(self) -> str:
        """The room that the labels of the y axis need."""
        return "wide" if any(len(tick.label) > 5 for tick in self.y_ticks) else "narrow"


@dataclass(frozen=True)
class Pen:
    """Turns values into SVG paths. A missing value leaves a gap."""

    x: Scale
    y: Scale

    def line(self, style: str, x: Floats, y: Floats) -> Shape:
        # "h0" makes a dot of a reading that has no neighbour.
        paths = (f"M{first}h0 " + "L".join(["", *rest]) for first, *rest in self._runs(x, y))
        return Shape(f"line {style}", "".join(paths))

    def dots(self, style: str, x: Floats, y: Floats) -> Shape:
        return self.whiskers(f"dots {style}", x, y, np.full(len(x), np.nan))

    def whiskers(self, style: str, x: Floats, low: Floats, high: Floats) -> Shape:
        ends = np.column_stack([low, high, np.full(len(x), np.nan)])
        return self.line(style, np.repeat(x, 3), ends.ravel())

    def band(self, style: str, x: Floats, low: Floats, high: Floats) -> Shape:
        sides = zip(self._runs(x, low), self._runs(x, high), strict=True)
        outlines = ("M" + "L".join([*lower, *reversed(upper)]) + "Z" for lower, upper in sides)
        return Shape(f"area {style}", "".join(outlines))

    def bars(self, style: str, left: Floats, right: Floats, heights: Floats) -> Shape:
        x = np.column_stack([left, right, np.full(len(left), np.nan)]).ravel()
        return self.band(style, x, np.zeros(len(x)), np.repeat(heights, 3))

    def labels(
        self, wanted: Iterable[tuple[float, float, str, str]], width: float, height: float
    ) -> list[Label]:
        """Each (x, y, text, style) at or beside its point, unless earlier ones leave it no room."""
        placed: list[Label] = []
        for x, y, text, style in wanted:
            across, down = self.x.position(x), 100 - self.y.position(y)
            for left, lower in ((0, 0), (0, -height), (0, height), (width, 0)):
                at = Label(round(across - left, 2), round(down + lower, 2), text, style)
                free = all(abs(at.x - p.x) >= width or abs(at.y - p.y) >= height for p in placed)
                if free and at.y <= 100:
                    placed.append(at)
                    break
        return placed

    def level(self, style: str, value: float) -> Shape:
        return Shape(f"line {style}", f"M0 {100 - self.y.position(value):.2f}H100")

    def stretch(self, style: str, start: float, end: float) -> Shape:
        left, right = self.x.position(start), self.x.position(end)
        return Shape(f"area {style}", f"M{left} 0H{right}V100H{left}Z")

    def _runs(self, x: Floats, y: Floats) -> list[list[str]]:
        """The points between one missing value and the next."""
        across, up = self.x.positions(x), self.y.positions(y)
        points = np.column_stack([across, 100 - up])
        starts, ends = runs(~np.isnan(across + up))
        known = map(np.arange, starts.tolist(), ends.tolist())
        return [[f"{a:.2f} {b:.2f}" for a, b in points[_thinned(r, up)].tolist()] for r in known]


def _thinned(run: Indices, heights: Floats) -> Indices:
    """A long run's ends, and each part's highest and lowest point, so that no spike is lost."""
    if len(run) <= _MOST_POINTS:
        return run
    parts = np.array_split(run, _MOST_POINTS // 2)
    extremes = [part[pick(heights[part])] for part in parts for pick in (np.argmin, np.argmax)]
    return np.unique([run[0], *extremes, run[-1]])


class Strip(NamedTuple):
    """A value with its intervals on a single axis, small enough for a table's cell."""

    value: float | None
    intervals: list[tuple[float, float]]
    """The widest first."""
    reference: float | None


def strip(
    scale: Scale,
    value: float | None,
    *intervals: tuple[float, float],
    reference: float | None = None,
) -> Strip:
    return Strip(
        None if value is None else scale.position(value),
        [(scale.position(low), scale.position(high)) for low, high in intervals],
        None if reference is None else scale.position(reference),
    )
