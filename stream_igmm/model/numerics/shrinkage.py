"""Covariances that hold for flights not yet seen, even in a cluster with few of them.

Each cluster's covariance is drawn towards the shape that all clusters share, at the cluster's own
size, and that shape is drawn towards its diagonal. Both amounts come from the closed form of Chen,
Wiesel, Eldar and Hero (oracle approximating shrinkage), so they fade as flights accumulate.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats
from stream_igmm.model.numerics.gaussian import whitener
from stream_igmm.model.numerics.moments import Moments

RIDGE = 1e-6
"""The least variance in any direction, where the history's spread is 1."""


def pooled_covariance(parts: Sequence[Moments]) -> tuple[Floats, float]:
    """The within-cluster covariance, and the weight that one flight has in it."""
    freedom = max(sum(part.count - 1 for part in parts), 1.0)
    covariance = reduce(np.add, [part.scatter for part in parts]) / freedom
    variances = covariance.diagonal() + RIDGE
    share = _amount(covariance / np.sqrt(np.outer(variances, variances)), freedom)
    pooled = covariance * (1 - share)
    np.fill_diagonal(pooled, variances)
    return _conditioned(pooled), (1 - share) / freedom


def shrunk_covariances(
    parts: Sequence[Moments], pooling: Sequence[bool] | None = None, wanted: slice = slice(None)
) -> Floats:
    """A covariance (p, p) for each wanted part. Those marked in `pooling` set the shared shape."""
    pooling = pooling or [True] * len(parts)
    pooled, leverage = pooled_covariance([p for p, on in zip(parts, pooling, strict=True) if on])
    whitening = whitener(pooled)
    return np.array(
        [
            _shrunk(part, pooled, whitening, leverage if on else 0.0)
            for part, on in zip(parts[wanted], pooling[wanted], strict=True)
        ]
    )


def _shrunk(part: Moments, pooled: Floats, whitening: Floats, pooled_leverage: float) -> Floats:
    dimensions, freedom = len(pooled), max(part.count - 1, 1.0)
    own = part.scatter / freedom
    relative = whitening.T @ own @ whitening
    size = (freedom * relative.trace() / dimensions + tuning.PRIOR_FLIGHTS) / (
        freedom + tuning.PRIOR_FLIGHTS
    )
    share = max(_amount(relative, freedom), tuning.PRIOR_FLIGHTS / (freedom + tuning.PRIOR_FLIGHTS))
    covariance = _conditioned((1 - share) * own + share * size * pooled)

    # A flight lies closer to a covariance that it helped to shape. Widening by the leave-one-out
    # factor puts new flights at the same distances in young clusters as in old ones.
    factor = whitener(covariance)
    fitted = float(np.vdot(own @ factor, factor))
    leverage = (1 - share) / freedom + share * size * pooled_leverage
    unseen = fitted / max(1 - leverage * fitted, 0.1) * (1 + 1 / part.count)
    widened: Floats = covariance * max(unseen / dimensions, 1.0)
    return widened


def _amount(covariance: Floats, freedom: float) -> float:
    """How far to shrink a sample covariance towards a multiple of the identity."""
    square, trace = float(np.vdot(covariance, covariance)), float(covariance.trace())
    excess = square - trace**2 / len(covariance)
    if excess <= 0:
        return 1.0
    return min((square + trace**2) / ((freedom + 1) * excess), 1.0)


def _conditioned(covariance: Floats) -> Floats:
    """Symmetric, and with a floor that rounding in its largest variance cannot undo."""
    floor = RIDGE + 1e-12 * covariance.trace()
    conditioned: Floats = covariance + covariance.T
    conditioned *= 0.5
    conditioned.flat[:: len(conditioned) + 1] += floor
    return conditioned
