"""The paper's Algorithm 1: a mixture in which any flight may be moved by an outlier vector o.

It minimises the negative log-likelihood of the moved flights plus π‖o‖, the norm being each
component's own. Every step lowers that objective, which here includes a weak prior on the
covariances so that a component with few flights stays invertible.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats, Mask
from stream_igmm.model.numerics.gaussian import (
    Moments,
    log_peak,
    posterior,
    reach,
    squared_norms,
    whitener,
)
from stream_igmm.model.numerics.shrinkage import Pooled

NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Estimate:
    objective: float
    shares: Floats
    """(k, n): responsibilities."""
    distances: Floats
    """(n,): each flight's Mahalanobis distance from its most likely component."""
    log_likelihood: Floats
    """(n,), of the moved flights."""


def robust_fit(points: Floats, shares: Floats, alpha: float) -> tuple[Floats, Mask]:
    """From first responsibilities (k, n), the fitted ones and the outliers O⁰ (n,).

    π is lowered until the share alpha of flights has an outlier vector, and further if more than
    that are gross outliers.
    """
    estimate = next(descend(points, shares, np.inf))
    for _ in range(3):
        pi = _pi(estimate.distances, points.shape[1], alpha)
        moved = estimate.distances > pi
        estimate = converge(points, estimate.shares, pi)
        if np.mean(moved != (estimate.distances > pi)) < alpha / 4:
            break

    # An outlier is moved in only as far as π, and still widens its component. So estimate again
    # without O⁰, which may bring more outliers to light. The tail of a Gaussian must stay in.
    outliers = ~shares.any(axis=0)
    for _ in range(20):
        estimate = next(descend(points, estimate.shares * ~outliers, np.inf))
        tail = _radius(estimate.distances, points.shape[1], 0.001)
        found = estimate.distances > max(_pi(estimate.distances, points.shape[1], alpha), tail)
        if np.mean(found != outliers) <= 2e-4:
            break
        outliers = found
    return estimate.shares, found


def _pi(distances: Floats, dimensions: int, alpha: float) -> float:
    gross = 2 * _radius(distances, dimensions, 0.01)
    return max(min(float(np.quantile(distances, 1 - alpha)), gross), 1.0)


def _radius(distances: Floats, dimensions: int, tail: float) -> float:
    """Where the share `tail` would begin for a Gaussian with the same median distance."""
    return float(np.median(distances) * np.sqrt(reach(dimensions, tail) / reach(dimensions, 0.5)))


def converge(
    points: Floats,
    shares: Floats,
    pi: float,
    *,
    most: int = tuning.EM_STEPS,
    tolerance: float = tuning.EM_TOLERANCE,
) -> Estimate:
    previous = np.inf
    for step, estimate in enumerate(descend(points, shares, pi), start=1):
        if previous - estimate.objective < tolerance * len(points) or step == most:
            break
        previous = estimate.objective
    return estimate


def descend(points: Floats, shares: Floats, pi: float) -> Iterator[Estimate]:
    """Block coordinate descent without end, from responsibilities (k, n)."""
    n, dimensions = points.shape
    shares = shares[shares.sum(axis=1) > NEGLIGIBLE]
    parts = [weighted_moments(points, share) for share in shares]
    prior, strength = Pooled.of(parts).covariance, float(dimensions)
    means = np.array([part.mean for part in parts])
    scatters = np.array([part.scatter for part in parts])
    while True:
        counts = shares.sum(axis=1) + 1e-12
        whitening = np.array(
            [
                whitener((scatter + strength * prior) / (count + strength))
                for scatter, count in zip(scatters, counts, strict=True)
            ]
        )
        peaks = log_peak(whitening)
        distances = np.sqrt(
            [squared_norms((points - mean) @ w) for mean, w in zip(means, whitening, strict=True)]
        )

        # The best o takes a flight back to the distance π: o = e · max(0, 1 − π/‖e‖).
        kept = np.minimum(distances, pi)
        costs = kept * (distances - kept / 2)
        each, shares = posterior((np.log(counts / n) + peaks)[:, None] - costs)
        belief = strength * (np.vdot(prior @ whitening, whitening) / 2 - peaks.sum())
        nearest = distances[shares.argmax(axis=0), np.arange(n)]
        yield Estimate(float(belief - each.sum()), shares, nearest, each)

        # With o put in, the steps for μ and Σ are moments weighted by min(1, π/‖e‖).
        weights = shares * (np.maximum(kept, 1e-300) / np.maximum(distances, 1e-300))
        for k in np.flatnonzero(weights.max(axis=1) > NEGLIGIBLE):
            part = weighted_moments(points, weights[k])
            means[k], scatters[k] = part.mean, part.scatter


def weighted_moments(points: Floats, weights: Floats) -> Moments:
    """`Moments.of`, without the time spent on flights that have no weight."""
    rows = weights >= NEGLIGIBLE * weights.max()
    return Moments.of(points[rows], weights[rows] + 1e-300)
