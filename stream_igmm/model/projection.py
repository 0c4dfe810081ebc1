"""From a raw vector to the few coordinates that the mixture models.

A flight is scaled and split in two: its principal components, and the residual that they leave.
The residual is summed up in at most two further coordinates, its norm and its largest excursion in
any short window of any parameter. Both are measured from a cluster's own mean residual, so a
pattern that the components cannot express is still a place, and not just a size.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Caching, Floats, Singles, single
from stream_igmm.model.numerics.gaussian import squared_norms

ABSURD = 1e6
"""Scaled values are clipped here, which keeps every score finite. Such flights never train."""
MOVED = 1e3
"""The limit for a value that was constant in the history: any real change counts as this much."""
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps)
_ROUNDING = 0.01
_TOLERANCE = 3e-3
"""How far rounding may move a residual's norm, in units of the norm's own spread."""


def signed_extremes(vectors: Floats | Singles, samples: int) -> Floats:
    """(n, 2P): each parameter's highest value, and then each one's lowest, negated."""
    starts = np.arange(0, vectors.shape[1], samples)
    highest, lowest = (pick.reduceat(vectors, starts, axis=1) for pick in (np.fmax, np.fmin))
    return np.hstack([highest, -lowest])


@dataclass(eq=False, slots=True)
class Points:
    """Flights as the projection sees them: in single precision, if it was told to be quick."""

    values: Floats
    """(n, D), scaled."""
    components: Floats
    """(n, d)"""
    residual_squares: Floats
    """(n,)"""
    window_means: Floats | None
    """(n, parameters × w), of the residuals, if there is a time axis."""

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True, eq=False)
class Offsets:
    """Mean residuals c, with the terms of ‖e − c‖² = ‖e‖² − 2 c·e + ‖c‖² that are theirs alone."""

    values: Floats
    """(k, D)"""
    _window_means: dict["Projection", Floats] = field(default_factory=dict, init=False)

    def window_means(self, projection: "Projection") -> Floats:
        """Kept, since they take longer than a single flight's own."""
        if projection not in self._window_means:
            self._window_means[projection] = projection.window_means(self.values)
        return self._window_means[projection]

    @cached_property
    def crossing(self) -> Floats:
        return -2 * self.values

    @cached_property
    def squares(self) -> Floats:
        return squared_norms(self.values)[:, None]


@dataclass(frozen=True, eq=False)
class Projection(Caching):
    centre: Floats
    """(D,)"""
    scale: Floats
    """(D,)"""
    limit: Floats
    """(D,): the largest size of a scaled value."""
    basis: Floats
    """(D, d), orthonormal columns."""
    windows: Floats
    """(samples, w): each column averages a stretch of one parameter. w is 0 without a time axis."""
    window_sizes: Floats
    """(parameters × w,): the usual size of the residual in each window."""
    residual_sizes: Floats
    """(D,): the usual size of each value's residual."""
    residual_grain: float
    """The residual's usual size along one direction."""
    residual_norm: float
    """The usual norm of a whole flight's residual, mean residuals included."""

    @property
    def dimensions(self) -> int:
        return int(self.basis.shape[1])

    @property
    def samples(self) -> int:
        return len(self.windows)

    @cached_property
    def summaries(self) -> int:
        """How many coordinates sum up the residual."""
        if self.dimensions == len(self.centre):
            return 0
        return 2 if self.window_sizes.size else 1

    @cached_property
    def freedom(self) -> float:
        """A flight's usual squared distance from its cluster, its whole residual included."""
        return self.dimensions + float(squared_norms(self.residual_sizes / self.residual_grain))

    def points(self, values: Floats) -> Points:
        """From scaled values (n, D), which are clipped in place where they pass their limits."""
        squares = squared_norms(values)
        if not squares.dot(squares) < MOVED**4:
            squares = squared_norms(np.clip(values, -self.limit, self.limit, out=values))
        return self._split(values, squares)

    def quick_points(self, vectors: Floats) -> Points | None:
        """From raw vectors (n, D) in single precision, if they are complete and can bear that."""
        centre, gain = self._scaling
        values = single(np.subtract(vectors, centre, out=np.empty(vectors.shape, np.float32)))
        values *= single(gain)
        squares = squared_norms(values).astype(np.float64)
        return self._single._split(values, squares) if squares.max() < self._single_limit else None

    def scaled(self, vectors: Floats) -> Floats:
        """Raw vectors (n, D) in units of the history's spread."""
        centre, gain = self._scaling
        values = vectors - centre
        values *= gain
        return values

    @np.errstate(invalid="ignore")
    def raw(self, values: Floats | Singles) -> Floats:
        """The inverse of `scaled`."""
        return self.centre + self.scale * values

    def unscaled(self, components: Floats, residuals: Floats) -> Floats:
        """The raw vectors (n, D) that have these principal components and residuals."""
        scale = np.nan_to_num(self.scale, posinf=0.0)
        vectors: Floats = self.centre + scale * (components @ self.basis.T + residuals)
        return vectors

    def staleness(self, residual_squares: Floats) -> Floats:
        """(n,): the size of each flight's residual, over that of the history's."""
        sizes = np.sqrt(np.abs(residual_squares)) + _ROUNDING
        return np.minimum(sizes / (self.residual_norm + _ROUNDING), tuning.STALEST_RATIO)

    def residuals(self, points: Points) -> Floats:
        """(n, D)"""
        return points.values - points.components @ self.basis.T

    def extremes(self, values: Floats | Singles) -> Singles:
        """(n, 2P), of scaled values (n, D), in scaled units from each parameter's mean level.

        With no time axis there are no peaks, and so no columns.
        """
        if self.samples == 1:
            return np.empty((len(values), 0), dtype=np.float32)
        found = signed_extremes(values + self._trend, self.samples)
        return np.clip(found, -ABSURD, ABSURD).astype(np.float32)

    def raw_extremes(self, extremes: Floats) -> Floats:
        """What `signed_extremes` gives for the raw vectors that have these scaled extremes."""
        levels = np.concatenate([self._levels, -self._levels])
        return levels + extremes * np.tile(self.scale[:: self.samples], 2)

    def window_means(self, values: Floats) -> Floats:
        """(n, parameters × w), in units of each window's usual size."""
        means = values.reshape(-1, self.samples) @ self.windows
        means = means.reshape(len(values), len(self.window_sizes))
        means *= self._window_gains
        return means

    def summarise(self, points: Points, offsets: Offsets) -> Floats:
        """(k, n, summaries): each flight's residual, as seen from each mean residual."""
        if not self.summaries:
            return np.empty((len(offsets.values), len(points), 0))
        crossing = offsets.crossing.astype(points.values.dtype, copy=False)
        squares = offsets.squares + np.vecdot(crossing[:, None], points.values)
        squares += points.residual_squares
        norms: Floats = np.sqrt(np.abs(squares))[..., None]
        if points.window_means is None:
            return norms
        largest = cdist(offsets.window_means(self), points.window_means, "chebyshev")
        return np.concatenate([norms, largest[..., None]], axis=2)

    def _split(self, values: Floats, squares: Floats) -> Points:
        components: Floats = values.dot(self.basis)
        # The basis is orthonormal, so the residuals themselves need never be formed.
        squares -= squared_norms(components)
        means = None
        if self.summaries > 1:
            means = self.window_means(values)
            means -= components @ self._basis_windows
        return Points(values, components, squares, means)

    @cached_property
    def _scaling(self) -> tuple[Floats, Floats]:
        """As rows, since broadcasting would take as long as scaling one flight does."""
        return self.centre[None], 1 / self.scale[None]

    @cached_property
    def _levels(self) -> Floats:
        levels: Floats = (self.centre / self.samples).reshape(-1, self.samples).sum(axis=1)
        return levels

    @cached_property
    def _trend(self) -> Singles:
        """The history's mean flight, scaled, from each parameter's mean level."""
        trend = (self.centre - np.repeat(self._levels, self.samples)) / self.scale
        return np.clip(trend, -ABSURD, ABSURD).astype(np.float32)

    @cached_property
    def _single(self) -> "Projection":
        basis, windows, sizes = map(single, (self.basis, self.windows, self.window_sizes))
        return replace(self, basis=basis, windows=windows, window_sizes=sizes)

    @cached_property
    def _single_limit(self) -> float:
        """A squared residual is the difference of two squares, which must not dwarf it."""
        spread = self.residual_norm * self.residual_grain if self.summaries else 0.0
        return min(_TOLERANCE * spread / _SINGLE_ROUNDING, MOVED**2)

    @cached_property
    def _window_gains(self) -> Floats:
        return 1 / self.window_sizes

    @cached_property
    def _basis_windows(self) -> Floats:
        return self.window_means(self.basis.T)
