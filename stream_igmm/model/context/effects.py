"""Taking a flight's context out of its vector.

A flight is x = μ + tB + ε: its cluster's mean, the effect of its context's terms t, and noise.
The mixture models x − tB.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.context.terms import Encoded, Reading, Terms, term_slices
from stream_igmm.model.numerics.arrays import Floats, Mask
from stream_igmm.model.numerics.gaussian import squared_norms
from stream_igmm.model.scoring import project
from stream_igmm.model.state import State

# docs/reference/snapshots.md gives the next three, so changing one is a new format version.


@dataclass(frozen=True)
class Effect:
    """Of one field of the context."""

    terms: Terms
    matters: bool
    """Whether it moves flights enough that one can't be learned from without it."""
    unseen_variance: float
    """What a new category adds to a flight's variance, as a share of the usual variance."""


@dataclass(frozen=True, eq=False)
class Group:
    """A distinct way of flying in the history. Context may move each in another way."""

    centre: Floats
    """(D,): its mean flight in an average context."""
    slopes: Floats
    """(m, D): B, in raw units."""
    covariance: Floats
    """(m, m): of the slopes, in units of the noise. The leverage of terms t is tᵀ C t."""
    usual_leverage: float
    """The mixture's own spread allows for this much."""


@dataclass(frozen=True, eq=False)
class Effects:
    each: tuple[Effect, ...]
    means: Floats
    """(m,): the terms' means in the history, so that an average context changes nothing."""
    groups: tuple[Group, ...]
    metric: Floats
    """(D, r): whitens a flight's distance from a group's centre."""

    def encode(self, readings: Sequence[Reading]) -> list[Encoded]:
        return [e.terms.encode(value) for e, value in zip(self.each, readings, strict=True)]

    def draw(self, rng: np.random.Generator) -> list[Reading]:
        """A context like those of the history. Each field is drawn by itself."""
        encoders = [effect.terms for effect in self.each]
        pairs = zip(encoders, term_slices(encoders), strict=True)
        return [encoder.draw(self.means[own], rng) for encoder, own in pairs]

    def as_flown(self, vector: Floats, readings: Sequence[Reading]) -> Floats:
        """x + tB: a flight of average context, as it would have been in this known one."""
        terms = np.array([value for part in self.encode(readings) for value in part.values])
        none = np.zeros_like(terms)
        group = self.nearest_group(vector, none, none.astype(bool))
        flown: Floats = vector + (terms - self.means) @ group.slopes
        return flown

    def nearest_group(self, vector: Floats, terms: Floats, unknown: Mask) -> Group:
        """By Mahalanobis distance, to whose covariance each unknown term adds its own."""

        def distance(group: Group) -> float:
            gap = vector - terms @ group.slopes - group.centre
            gap = np.where(np.isnan(gap), 0.0, gap) @ self.metric
            if not unknown.any():
                return float(gap @ gap)
            directions = tuning.UNKNOWN_SPREAD * group.slopes[unknown] @ self.metric
            return float(gap @ np.linalg.solve(_plus_identity(directions.T @ directions), gap))

        with np.errstate(all="ignore"):
            return min(self.groups, key=distance) if self.groups[1:] else self.groups[0]

    def in_units(self, centre: Floats, scale: Floats) -> Self:
        """For raw vectors, if this is for vectors that were scaled by (x − centre) / scale."""
        groups = (
            replace(g, centre=centre + scale * g.centre, slopes=scale * g.slopes)
            for g in self.groups
        )
        return replace(self, groups=tuple(groups), metric=self.metric / scale[:, None])


@dataclass(frozen=True, eq=False)
class Adjusted:
    """n flights, as they would have been in the history's average context."""

    vectors: Floats
    """(n, D)"""
    shifts: Floats
    """(n, D): what was taken out. Added to a cluster's profile, it gives what was expected.

    With no context it is a single column of zeros, which broadcasts alike.
    """
    scored: Floats
    """(n, D): `vectors`, drawn towards their clusters as far as their context is in doubt."""
    uncertain: Mask
    """(n, fields): which are missing, or unlike any in the history."""
    learnable: Mask
    """(n,)"""

    @classmethod
    def unchanged(cls, vectors: Floats) -> Self:
        """For a model with no context."""
        count = len(vectors)
        shifts, uncertain = np.zeros((count, 1)), np.zeros((count, 0), dtype=bool)
        return cls(vectors, shifts, vectors, uncertain, ~np.zeros(count, dtype=bool))


def adjust(
    effects: Effects, state: State, vectors: Floats, readings: Sequence[Sequence[Reading]]
) -> Adjusted:
    """Each flight is taken alone, so that no bit of a result depends on how flights are grouped."""
    shifts, scored = np.empty((2, *vectors.shape))
    uncertain = np.zeros((len(vectors), len(effects.each)), dtype=bool)
    learnable = np.zeros(len(vectors), dtype=bool)
    for row, (vector, own) in enumerate(zip(vectors, readings, strict=True)):
        encoded = effects.encode(own)
        shifts[row], scored[row], widening = _adjust_one(effects, state, vector, encoded)
        uncertain[row] = [part.uncertain for part in encoded]
        mattering = (p for e, p in zip(effects.each, encoded, strict=True) if e.matters)
        in_range = not any(part.uncertain or part.beyond for part in mattering)
        learnable[row] = in_range and widening <= tuning.MOST_WIDENING_TO_LEARN
    return Adjusted(vectors - shifts, shifts, scored, uncertain, learnable)


def _adjust_one(
    effects: Effects, state: State, vector: Floats, encoded: Sequence[Encoded]
) -> tuple[Floats, Floats, float]:
    """The flight's shift, the vector to score, and the factor by which its variance is widened."""
    terms = np.array([value for part in encoded for value in part.values]) - effects.means
    unknown = np.isnan(terms)
    terms[unknown] = 0.0
    group = effects.nearest_group(vector, terms, unknown)
    shift = terms @ group.slopes
    if not unknown.any() and _widening(effects, group, terms, encoded) == 1:
        return shift, vector - shift, 1.0

    k, steps = _likeliest(state, vector - shift, tuning.UNKNOWN_SPREAD * group.slopes[unknown])
    terms[unknown] = tuning.UNKNOWN_SPREAD * steps
    shift, mean = terms @ group.slopes, state.profiles[0][k]
    widening = _widening(effects, group, terms, encoded)
    return shift, mean + (vector - shift - mean) / np.sqrt(widening), widening


def _widening(effects: Effects, group: Group, terms: Floats, encoded: Sequence[Encoded]) -> float:
    """The slopes' own error, a line's error beyond its range, and a new category's own ways."""
    added = max(float(terms @ group.covariance @ terms) - group.usual_leverage, 0.0)
    for effect, part in zip(effects.each, encoded, strict=True):
        added += effect.matters * (tuning.EXTRAPOLATION_ERROR * part.beyond) ** 2
        added += part.unseen * effect.unseen_variance
    return min(1 + added, tuning.MOST_WIDENING)


def _likeliest(state: State, vector: Floats, directions: Floats) -> tuple[int, Floats]:
    """The cluster's index, and the steps u along `directions` U (q, D), that best explain a flight.

    Generalised least squares with a unit normal prior: in a cluster's whitened coordinates,
    u = (I + UUᵀ)⁻¹ U (x − μ).
    """
    projection, mixture = state.projection, state.mixture
    basis = projection.basis
    gain = 1 / projection.residual_grain if projection.summaries else 0.0
    points = project(state, vector[None])
    gaps = ((points.components - mixture.means)[:, None] @ mixture.whitening)[:, 0]
    residual_gaps = gain * (projection.residuals(points) - mixture.offsets.values)

    scaled = directions / projection.scale
    components = scaled @ basis
    along, residual_along = components @ mixture.whitening, gain * (scaled - components @ basis.T)
    precisions = _plus_identity(along @ along.mT + residual_along @ residual_along.T)
    pulls = np.vecdot(along, gaps[:, None]) + residual_gaps @ residual_along.T
    steps = np.linalg.solve(precisions, pulls[..., None])[..., 0]
    misfits = squared_norms(gaps) + squared_norms(residual_gaps) - np.vecdot(pulls, steps)
    best = int(np.argmax(mixture.peaks - misfits / 2))
    return best, steps[best]


def _plus_identity(grams: Floats) -> Floats:
    """If the context all but fixes a parameter, a plain identity would be lost in rounding."""
    total: Floats = grams + np.eye(grams.shape[-1]) * (1 + 1e-12 * grams.max(initial=0.0))
    return total
