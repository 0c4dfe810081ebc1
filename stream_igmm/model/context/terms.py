"""How a context field's value becomes terms of a regression."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from math import atan2, cos, degrees, hypot, isnan, log, nan, radians, sin, sqrt
from typing import NamedTuple, Self

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats

Reading = float | str | None
"""A number or an angle, with NaN if it is missing; or a category, with None if it is missing."""

# docs/reference/snapshots.md gives the next two, so changing one is a new format version.


class Encoded(NamedTuple):
    values: Sequence[float]
    """All NaN if the field is unknown."""
    beyond: float = 0.0
    """How many standard deviations a number lies outside the history's range."""
    unseen: bool = False
    """It is a category that the history lacks."""

    @property
    def uncertain(self) -> bool:
        """Whether the value is missing, or unlike any in the history."""
        return isnan(self.values[0]) or self.beyond > tuning.RANGE_MARGIN


@dataclass(frozen=True)
class NumberTerms:
    """A slope and a bend: z and z². The bend stops at the ends of the history's range."""

    centre: float
    scale: float
    low: float
    high: float
    """The range, in units of `scale` from `centre`."""

    blocks = (1, 1)
    """The numbers of terms that are shrunk together."""

    @classmethod
    def of(cls, history: Sequence[Reading]) -> Self:
        values = np.array(history, dtype=np.float64)
        values = values[~np.isnan(values)]
        lower, centre, upper = np.quantile(values, [0.1, 0.5, 0.9], method="nearest").tolist()
        # The middle 80% of a normal distribution spans 2.56 standard deviations.
        scale = (upper - lower) / 2.56 or float(values.std()) or 1.0
        z = (values - centre) / scale
        ends = np.quantile(
            z[np.abs(z) <= tuning.WILD_SIGMAS],
            [tuning.RANGE_TAIL, 1 - tuning.RANGE_TAIL],
            method="nearest",
        )
        return cls(centre, scale, *ends.tolist())

    def encode(self, value: Reading) -> Encoded:
        z = (value - self.centre) / self.scale if isinstance(value, float) else nan
        if not abs(z) <= tuning.WILD_SIGMAS:
            return Encoded((nan, nan))
        inside = min(max(z, self.low), self.high)
        return Encoded((z, inside**2), beyond=abs(z - inside))

    def draw(self, means: Floats, rng: np.random.Generator) -> Reading:
        """A value like those of the history, in which the terms had these `means`."""
        return self.centre + self.scale * min(max(rng.standard_normal(), self.low), self.high)


@dataclass(frozen=True)
class AngleTerms:
    """The cosine and the sine of an angle in degrees."""

    blocks = (2,)

    @classmethod
    def of(cls, history: Sequence[Reading]) -> Self:
        return cls()

    def encode(self, value: Reading) -> Encoded:
        angle = radians(value) if isinstance(value, float) else nan
        return Encoded((cos(angle), sin(angle)))

    def draw(self, means: Floats, rng: np.random.Generator) -> Reading:
        """From the wrapped normal distribution with this mean cosine and sine."""
        resultant = min(max(hypot(*means), 1e-9), 1.0)
        return degrees(rng.normal(atan2(means[1], means[0]), sqrt(abs(2 * log(resultant)))))


@dataclass(frozen=True)
class CategoryTerms:
    """A term for each category, which is 1 for the flight's own and 0 for the others."""

    categories: tuple[str, ...]

    @classmethod
    def of(cls, history: Sequence[Reading]) -> Self:
        """One flight can't tell its category's effect from its own, and would be revealed by it."""
        counts = Counter(value for value in history if isinstance(value, str))
        return cls(tuple(sorted(c for c, n in counts.most_common(tuning.MOST_CATEGORIES) if n > 1)))

    @property
    def blocks(self) -> tuple[int, ...]:
        return (len(self.categories),)

    def encode(self, value: Reading) -> Encoded:
        size = len(self.categories)
        if (position := self._positions.get(value)) is None:
            return Encoded([nan] * size, unseen=value is not None)
        values = [0.0] * size
        values[position] = 1.0
        return Encoded(values)

    def draw(self, means: Floats, rng: np.random.Generator) -> Reading:
        """A term's mean is its category's share of the history."""
        return self.categories[int(np.searchsorted(np.cumsum(means[:-1]), rng.random()))]

    @cached_property
    def _positions(self) -> dict[Reading, int]:
        return {category: position for position, category in enumerate(self.categories)}


Terms = NumberTerms | AngleTerms | CategoryTerms


def term_slices(encoders: Iterable[Terms]) -> list[slice]:
    """Where each field's terms lie among those of all."""
    ends = accumulate((sum(encoder.blocks) for encoder in encoders), initial=0)
    return [slice(start, end) for start, end in pairwise(ends)]
