"""Estimating the conditions' effects: a robust ridge regression within groups of flights."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stream_igmm.model.context.effects import MOST_WIDENING, Effect, Effects
from stream_igmm.model.context.groups import find_groups
from stream_igmm.model.context.terms import CategoryTerms, Terms
from stream_igmm.model.numerics.arrays import Floats, Ints
from stream_igmm.model.numerics.gaussian import squared_norms, whitener

_MOST_COMPONENTS = 60
_COMPONENTS_FOR_GROUPS = 10
_FLIGHTS_PER_COMPONENT = 5
_FLIGHTS_FOR_COMPONENTS = 2000
_LEAST_VARIANCE = 1e-6
_LEAST_PENALTY, _MOST_PENALTY = 1e-6, 1e12
_ROUNDS = 30
_HUBER = 3.0
"""A flight counts less once its squared distance is this many times the median one."""
_MATTERS = 0.5
"""The least mean squared Mahalanobis distance by which a condition that matters moves flights."""
_NEGLIGIBLE_LEVERAGE = 0.005
_MOST_LEVERAGE = 0.9


def estimate_effects(
    values: Floats, encoders: Sequence[Terms], terms: Floats, rng: np.random.Generator
) -> tuple[Effects, Floats]:
    """The effects of terms (n, m) on scaled flights (n, D), and a correction (n, D) for each.

    A regression fits its own flights more closely than it will fit new ones. With the correction
    added, their residuals have the spread that new flights will show.
    """
    n, means = len(values), terms.mean(axis=0)
    terms = terms - means
    points = _leading_components(values, rng)
    groups = find_groups(points[:, :_COMPONENTS_FOR_GROUPS], terms, rng)
    sizes = [size for encoder in encoders for size in encoder.blocks]
    blocks = np.repeat(np.arange(len(sizes)), sizes)

    weights = np.ones(n)
    for _ in range(3):
        design, within = _within(terms, groups, weights), _within(points, groups, weights)
        whitened = within @ _noise_whitener(design, within, weights, int(groups.max()) + 1)
        penalties = _penalties(design, whitened, weights, blocks)
        solver = np.linalg.solve(design.T * weights @ design + penalties, design.T * weights)
        standard_slopes = solver @ whitened
        distances = squared_norms(whitened - design @ standard_slopes)
        used, limit = weights, _HUBER * max(float(np.median(distances)), points.shape[1], 3)
        weights = limit / np.maximum(distances, limit)

    residuals = _within(values, groups, used)
    slopes = solver @ residuals
    residuals -= design @ slopes
    covariance = np.linalg.inv(terms.T @ terms + penalties)
    leverages = np.minimum(np.vecdot(terms @ covariance, terms), _MOST_LEVERAGE)
    usual = float(np.median(leverages))
    residuals *= np.sqrt((1 + usual) / (1 - leverages[:, None])) - 1

    blank = tuple(Effect(encoder, False, 0.0) for encoder in encoders)
    effects = Effects(blank, means, slopes, covariance, usual + _NEGLIGIBLE_LEVERAGE)
    each = (
        _effect(encoder, terms[:, own], standard_slopes[own])
        for encoder, own in zip(encoders, effects.slices, strict=True)
    )
    return replace(effects, each=tuple(each)), residuals


def _leading_components(values: Floats, rng: np.random.Generator) -> Floats:
    # Imported here, as a service that only scores and updates starts faster without it.
    from sklearn.utils.extmath import randomized_svd

    count = max(min(_MOST_COMPONENTS, len(values) // _FLIGHTS_PER_COMPONENT, values.shape[1]), 1)
    some = values[rng.permutation(len(values))[:_FLIGHTS_FOR_COMPONENTS]]
    _, sizes, basis = randomized_svd(some, count, random_state=int(rng.integers(2**31)))
    points: Floats = values @ basis[sizes >= 1e-6 * sizes[0]].T
    return points


def _within(values: Floats, groups: Ints, weights: Floats) -> Floats:
    """The values less their group's weighted mean."""
    shares = np.eye(groups.max() + 1)[groups].T * weights
    centred: Floats = values - (shares @ values / shares.sum(axis=1, keepdims=True))[groups]
    return centred


def _noise_whitener(design: Floats, points: Floats, weights: Floats, groups: int) -> Floats:
    """Whitens what least squares leaves, with the divisor that makes the precision unbiased."""
    roots, dimensions = np.sqrt(weights)[:, None], points.shape[1]
    slopes, _, rank, _ = np.linalg.lstsq(roots * design, roots * points, rcond=1e-6)
    freedom = len(points) - groups - rank - dimensions - 1
    if freedom < dimensions:  # Too few flights are left over, so all variation counts as noise.
        slopes, freedom = 0 * slopes, max(len(points) - groups - dimensions - 1, 1)
    errors = roots * (points - design @ slopes)
    return whitener(errors.T @ errors / freedom + _LEAST_VARIANCE * np.eye(dimensions))


def _penalties(design: Floats, whitened: Floats, weights: Floats, blocks: Ints) -> Floats:
    """The ridge (m, m), with the penalty λ for each block of terms that the evidence favours.

    MacKay's update is λ ← γ r / ‖B‖², where γ is the block's effective number of terms and B its
    slopes in r whitened dimensions. A block that explains no more than noise would is shrunk away.
    """
    gram, moments = design.T * weights @ design, design.T * weights @ whitened
    penalties = np.ones(len(blocks))
    for _ in range(_ROUNDS):
        covariance = np.linalg.inv(gram + np.diag(penalties))
        determined = np.bincount(blocks, np.vecdot(covariance, gram))
        squares = np.bincount(blocks, squared_norms(covariance @ moments))
        wanted = (determined * whitened.shape[1] + 1e-12) / (squares + 1e-12 / _MOST_PENALTY)
        penalties = np.clip(wanted, _LEAST_PENALTY, _MOST_PENALTY)[blocks]
    return np.diag(penalties)


def _effect(encoder: Terms, terms: Floats, slopes: Floats) -> Effect:
    """`slopes` (terms, r) are in units of the noise."""
    matters = bool(squared_norms(terms @ slopes).mean() > _MATTERS)
    is_category = isinstance(encoder, CategoryTerms)
    return Effect(encoder, matters, _unseen_variance(slopes) if is_category else 0.0)


def _unseen_variance(offsets: Floats) -> float:
    """How much of a category's offset is usually no blend of the others', per dimension."""
    if len(offsets) < 2:
        return 0.0
    left = []
    for index, offset in enumerate(offsets):
        others = np.delete(offsets, index, axis=0)
        centre = others.mean(axis=0)
        spread = (others - centre).T @ (others - centre)
        left.append(squared_norms(np.linalg.solve(np.eye(len(offset)) + spread, offset - centre)))
    return min(float(np.mean(left)) / offsets.shape[1], MOST_WIDENING)
