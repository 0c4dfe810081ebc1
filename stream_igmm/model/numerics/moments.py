"""Count, mean and scatter: all that a Gaussian needs to remember of its points."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stream_igmm.model.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Moments:
    count: float
    mean: Floats
    """(p,)"""
    scatter: Floats
    """(p, p): the sum of outer products about the mean."""

    @classmethod
    def of(cls, points: Floats, weights: Floats | None = None) -> Self:
        """The moments of points (n, p), each counted by its weight (n,)."""
        if weights is None:
            weights = np.ones(len(points))
        count = float(weights.sum())
        mean = weights @ points / count
        centred = points - mean
        centred *= np.sqrt(weights)[:, None]
        return cls(count, mean, centred.T @ centred)

    @property
    def covariance(self) -> Floats:
        return self.scatter / self.count

    def __add__(self, other: "Moments") -> "Moments":
        """The moments of both sets of points pooled: the paper's update and its merge alike."""
        count = self.count + other.count
        gap = other.mean - self.mean
        scatter = np.outer(gap, gap * (self.count * other.count / count))
        scatter += self.scatter
        scatter += other.scatter
        # Exactly symmetric, so that half of it need be stored.
        return Moments(count, self.mean + gap * (other.count / count), (scatter + scatter.T) / 2)

    def counted_as(self, count: float) -> "Moments":
        """The same mean and covariance, standing for another number of points."""
        return Moments(count, self.mean, self.scatter * (count / self.count))

    def leading(self, dimensions: int) -> "Moments":
        """The moments of the first coordinates alone."""
        return Moments(self.count, self.mean[:dimensions], self.scatter[:dimensions, :dimensions])
