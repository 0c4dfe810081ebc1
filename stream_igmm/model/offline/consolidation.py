"""Merging and splitting the history's clusters, which mends BIC's and k-means' mistakes."""

from itertools import combinations

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats, Mask
from stream_igmm.model.numerics.division import divide
from stream_igmm.model.numerics.robust import converge, weighted_moments
from stream_igmm.model.numerics.shrinkage import pooled_covariance, shrunk_covariances

_GOLDEN_RATIO = (1 + 5**0.5) / 2


def consolidate(points: Floats, shares: Floats) -> Floats:
    """Responsibilities (k, n) in which each component is one group, by the update's own test."""
    for _ in range(2 * tuning.MOST_CLUSTERS):
        changed = _merged(points, shares)
        if changed is None:
            break
        shares = converge(points, changed, np.inf, most=5).shares
    for _ in range(4):
        changed = _split(points, shares)
        if len(changed) == len(shares) or len(changed) > tuning.MOST_CLUSTERS:
            break
        shares = converge(points, changed, np.inf).shares
    return shares


def _members(shares: Floats, group: list[int]) -> Mask:
    """A fair sample of some components: flights drawn by their responsibilities, evenly spaced."""
    draws = (np.arange(1, shares.shape[1] + 1) * _GOLDEN_RATIO) % 1
    drawn: Mask = draws < shares[group].sum(axis=0)
    return drawn & (np.cumsum(drawn) <= 2_000)


def _merged(points: Floats, shares: Floats) -> Floats | None:
    parts = [weighted_moments(points, share) for share in shares]
    covariances, pooled = shrunk_covariances(parts), pooled_covariance(parts)[0]
    near = []
    for i, j in combinations(range(len(parts)), 2):
        gap = parts[i].mean - parts[j].mean
        hint = np.linalg.solve((covariances[i] + covariances[j]) / 2, gap)
        noise = len(gap) * (1 / parts[i].count + 1 / parts[j].count)
        if gap @ hint - noise < tuning.NEIGHBOUR_SIGMAS**2:
            near.append((gap @ hint - noise, i, j, hint))
    for _, i, j, hint in sorted(near, key=lambda pair: pair[0]):
        rows = _members(shares, [i, j])
        guess = shares[i, rows] / (shares[i, rows] + shares[j, rows])
        division = divide(points[rows], pooled, np.eye(len(pooled)), hint, guess)
        if division is None or division.one_group:
            return np.vstack([np.delete(shares, [i, j], axis=0), shares[i] + shares[j]])
    return None


def _split(points: Floats, shares: Floats) -> Floats:
    pooled = pooled_covariance([weighted_moments(points, s) for s in shares])[0]
    result = []
    for k, share in enumerate(shares):
        rows = _members(shares, [k])
        centred = points[rows] - share @ points / max(share.sum(), 1e-300)
        pulls = centred @ np.linalg.inv(pooled)
        skew = np.vecdot(pulls, centred) @ pulls
        division = divide(points[rows], pooled, np.eye(len(pooled)), skew)
        if division is None or not division.plainly_two:
            result.append(share)
            continue
        for part in division.shares:
            result.append(np.zeros_like(share))
            result[-1][rows] = part * share.sum() / rows.sum()
    return np.array(result)
