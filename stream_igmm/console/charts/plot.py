"""What every chart is made of: lines, dots and bands on two axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan
from typing import NamedTuple

import numpy as np

from stream_igmm.console.charts.scales import Scale, Tick
from stream_igmm.flights.layout import Floats


class Shape(NamedTuple):
    style: str
    """Its classes in the style sheet."""
    path: str


class Reading(NamedTuple):
    """What is shown while the pointer is nearest to a position on the x axis."""

    position: float
    text: str


@dataclass(frozen=True, kw_only=True)
class Plot:
    x: Scale
    x_ticks: Sequence[Tick]
    y_ticks: Sequence[Tick]
    shapes: Sequence[Shape]
    readings: Sequence[Reading] = ()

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
        runs = (
            f"M{run[0]}h0 " + "".join(f"L{point}" for point in run[1:]) for run in self._runs(x, y)
        )
        return Shape(f"line {style}", "".join(runs))

    def dots(self, style: str, x: Floats, y: Floats) -> Shape:
        points = (point for run in self._runs(x, y) for point in run)
        return Shape(f"line dots {style}", "".join(f"M{point}h0" for point in points))

    def whiskers(self, style: str, x: Floats, low: Floats, high: Floats) -> Shape:
        ends = np.column_stack([low, high, np.full(len(x), np.nan)])
        return self.line(style, np.repeat(x, 3), ends.ravel())

    def band(self, style: str, x: Floats, low: Floats, high: Floats) -> Shape:
        sides = zip(self._runs(x, low), self._runs(x, high), strict=True)
        outlines = ("M" + "L".join([*lower, *reversed(upper)]) + "Z" for lower, upper in sides)
        return Shape(f"area {style}", "".join(outlines))

    def level(self, style: str, value: float) -> Shape:
        return Shape(f"line {style}", f"M0 {100 - self.y.position(value):.2f}H100")

    def stretch(self, style: str, start: float, end: float) -> Shape:
        left, right = self.x.position(start), self.x.position(end)
        return Shape(f"area {style}", f"M{left} 0H{right}V100H{left}Z")

    def _runs(self, x: Floats, y: Floats) -> list[list[str]]:
        """The points between one missing value and the next."""
        runs: list[list[str]] = [[]]
        for across, up in zip(
            self.x.positions(x).tolist(), self.y.positions(y).tolist(), strict=True
        ):
            if isnan(across + up):
                runs.append([])
            else:
                runs[-1].append(f"{across:.2f} {100 - up:.2f}")
        return [run for run in runs if run]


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
