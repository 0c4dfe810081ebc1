"""Covariances that hold for flights not yet seen, even in a cluster with few of them.

Each cluster's covariance is drawn towards the shape that all clusters share, at the cluster's own
size, and that shape is drawn towards its diagonal. Both amounts come from the closed form of Chen,
Wiesel, Eldar and Hero (oracle approximating shrinkage), so they fade as flights accumulate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Self

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats
from stream_igmm.model.numerics.gaussian import Moments, whitener

RIDGE = 1e-6
"""The least variance in any direction, where the history's spread is 1."""


@dataclass(frozen=True, eq=False)
class Pooled:
    """The shape that clusters share."""

    covariance: Floats
    """(p, p), within them."""
    leverage: float
    """The weight that one flight has in it."""

    @classmethod
    def of(cls, parts: Sequence[Moments]) -> Self:
        freedom = max(sum(part.count - 1 for part in parts), 1.0)
        pooled, share = towards_diagonal(reduce(np.add, [part.scatter for part in parts]), freedom)
        return cls(pooled, (1 - share.item()) / freedom)

    @cached_property
    def whitening(self) -> Floats:
        return whitener(self.covariance)

    @cached_property
    def _precision(self) -> Floats:
        return self.whitening @ self.whitening.T

    def shrunk(self, part: Moments, *, pooling: bool = True) -> Floats:
        """A covariance (p, p) for the part. `pooling` says whether it helped to shape this."""
        dimensions, prior = len(self.covariance), tuning.PRIOR_FLIGHTS
        freedom = max(part.count - 1, 1.0)
        own = part.scatter * (1 / freedom)
        relative = self._precision @ own
        size = (freedom * float(relative.trace()) / dimensions + prior) / (freedom + prior)
        share = max(float(_amount(relative, freedom)), prior / (freedom + prior))
        covariance = (1 - share) * own
        covariance += share * size * self.covariance
        _add_floor(covariance)

        # A flight lies closer to a covariance that it helped to shape. The leave-one-out factor
        # widens that, so that new flights lie as far from young clusters as from old ones.
        whitening = whitener(covariance)
        fitted = float(np.vdot(own @ whitening, whitening))
        leverage = (1 - share) / freedom + share * size * self.leverage * pooling
        unseen = fitted / max(1 - leverage * fitted, 0.1) * (1 + 1 / part.count)
        covariance *= max(unseen / dimensions, 1.0)
        return covariance


def shrunk_covariances(parts: Sequence[Moments]) -> Floats:
    """A covariance (k, p, p) for each part, towards the shape of them all."""
    return np.array(list(map(Pooled.of(parts).shrunk, parts)))


def towards_diagonal(scatters: Floats, freedom: float) -> tuple[Floats, Floats]:
    """Shrunk covariances from scatters (..., p, p), and how far (...) each was shrunk."""
    covariances = scatters / freedom
    variances = _diagonals(covariances) + RIDGE
    spreads = np.sqrt(variances)
    share = _amount(covariances / (spreads[..., None] * spreads[..., None, :]), freedom)
    covariances *= 1 - share[..., None, None]
    _diagonals(covariances)[:] = variances
    _add_floor(covariances)
    return covariances, share


def _amount(covariances: Floats, freedom: float) -> Floats:
    """How far (...) to shrink sample covariances towards a multiple of the identity.

    Only their eigenvalues count, so they may be given as products that are not symmetric.
    """
    square = np.einsum("...ij,...ji", covariances, covariances)
    trace = covariances.trace(axis1=-2, axis2=-1)
    whole, excess = square + trace**2, square - trace**2 / covariances.shape[-1]
    shares: Floats = (whole + 1e-300) / np.maximum((freedom + 1) * excess, whole + 1e-300)
    return shares


def _add_floor(covariances: Floats) -> None:
    """Add to the variances a floor that rounding in the largest of them cannot undo."""
    variances = _diagonals(covariances)
    variances += RIDGE + 1e-12 * variances.sum(axis=-1, keepdims=True)


def _diagonals(matrices: Floats) -> Floats:
    """A view (..., p) that can be written to."""
    diagonals: Floats = np.einsum("...ii->...i", matrices)
    return diagonals
