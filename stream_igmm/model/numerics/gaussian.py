"""The algebra of Gaussian densities, and the moments that a Gaussian remembers of its points."""

from dataclasses import dataclass
from math import sqrt
from typing import Self

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import chdtri

from stream_igmm.model.numerics.arrays import Floats

LOG_2PI = float(np.log(2 * np.pi))


def whitener(covariance: Floats) -> Floats:
    """The upper triangular W (p, p) for which `points @ W` has unit covariance."""
    # LAPACK reads by columns, so transposes spare it copies.
    factor, failed = dpotrf(covariance.T, lower=True, clean=True)
    if failed:
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    inverse: Floats = dtrtri(factor, lower=True, overwrite_c=True)[0]
    return inverse.T


def log_peak(whitening: Floats) -> Floats:
    """The log-density at the mean of each Gaussian that `whitening` (..., p, p) whitens."""
    logs = np.log(whitening.diagonal(axis1=-2, axis2=-1))
    peaks: Floats = logs.sum(axis=-1) - whitening.shape[-1] * LOG_2PI / 2
    return peaks


def log_weighted_density(points: Floats, weight: float, mean: Floats, whitening: Floats) -> Floats:
    """log(weight × density) (n,) of points (n, p) under one Gaussian."""
    distances = squared_norms((points - mean) @ whitening)
    heights: Floats = np.log(weight) + log_peak(whitening) - distances / 2
    return heights


def squared_norms(rows: Floats) -> Floats:
    """Squared lengths along the last axis."""
    norms: Floats = np.vecdot(rows, rows)
    return norms


def reach(dimensions: float, tail: float) -> float:
    """The squared Mahalanobis distance beyond which the share `tail` of a Gaussian lies."""
    return float(chdtri(dimensions, tail))


def posterior(log_joint: Floats) -> tuple[Floats, Floats]:
    """From log(weight × density) (k, n): each point's log-likelihood and responsibilities."""
    best = log_joint.max(axis=0)
    odds = np.exp(log_joint - best)
    total = odds.sum(axis=0)
    return best + np.log(total), odds / total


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
        between = gap * sqrt(self.count * other.count / count)
        # Each term is exactly symmetric, so that half of the sum need be stored.
        scatter = between[:, None] * between
        scatter += self.scatter
        scatter += other.scatter
        return Moments(count, self.mean + gap * (other.count / count), scatter)

    def counted_as(self, count: float) -> "Moments":
        """The same mean and covariance, standing for another number of points."""
        return Moments(count, self.mean, self.scatter * (count / self.count))

    def matched_to(self, other: "Moments", directions: Floats) -> "Moments":
        """With the other's count, and its mean and covariance along these directions (columns)."""
        directions = np.pad(directions, ((0, len(self.mean) - len(directions)), (0, 0)))
        spread = self.covariance @ directions
        regression = spread @ np.linalg.pinv(directions.T @ spread) @ directions.T
        mean = self.mean + regression @ (other.mean - self.mean)
        change = regression @ (other.covariance - self.covariance) @ regression.T
        return Moments(other.count, mean, (self.covariance + (change + change.T) / 2) * other.count)

    def leading(self, dimensions: int) -> "Moments":
        """The moments of the first coordinates alone."""
        return Moments(self.count, self.mean[:dimensions], self.scatter[:dimensions, :dimensions])
