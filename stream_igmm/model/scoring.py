"""Judging flights. Nothing here changes the model."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isnan

import numpy as np

from stream_igmm.errors import InputError
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask
from stream_igmm.model.numerics.gaussian import posterior, squared_norms
from stream_igmm.model.projection import Points, Projection
from stream_igmm.model.state import State

BLOCK_VALUES = 100_000
_CLEAR = 1.0
"""A quick score this far above r is no outlier's: its rounding is a hundred times less."""


@dataclass(frozen=True, eq=False)
class Scores:
    """How a model scores n flights."""

    log_likelihood: Floats
    outlier: Mask
    cluster: Ints
    pattern: Ints
    novelty: Floats
    """The negative log-likelihood under the record of what people approved."""
    component: Ints
    """The index of the likeliest component of that record."""

    def __getitem__(self, rows: list[int]) -> "Scores":
        return Scores(*(column[rows] for column in vars(self).values()))


def score(state: State, vectors: Floats) -> Scores:
    """Judge raw vectors (n, D), which may hold NaN for missing values."""
    now, accepted = [], []
    for points in blocks(state, vectors):
        now.append(_log_joint(points, state.mixture, state.projection))
        accepted.append(_log_joint(points, state.record, state.projection))
    log_joint = np.concatenate(now, axis=1)
    scores, likeliest = _log_sum(log_joint), log_joint.argmax(axis=0)
    clusters, patterns = state.mixture.ids[likeliest], state.mixture.pattern_ids[likeliest]
    approved = np.concatenate(accepted, axis=1)
    outlier, novelty = scores <= state.threshold.r, -_log_sum(approved)
    return Scores(scores, outlier, clusters, patterns, novelty, approved.argmax(axis=0))


def log_likelihood(state: State, vectors: Floats) -> Floats:
    """That part of `score` alone, which is quicker and finds the same outliers.

    In bulk, the scores that lie clear above r are taken in single precision.
    """
    mixture, projection = state.mixture, state.projection
    if len(vectors) <= _block_rows(state):
        return _log_sum(_log_joint(project(state, vectors), mixture, projection))
    parts = [_log_joint(p, mixture, projection) for p in blocks(state, vectors, quick=True)]
    scores = _log_sum(np.concatenate(parts, axis=1))
    doubtful = scores < state.threshold.r + _CLEAR
    parts = [_log_joint(p, mixture, projection) for p in blocks(state, vectors[doubtful])]
    scores[doubtful] = _log_sum(np.concatenate(parts, axis=1))
    return scores


def blocks(state: State, vectors: Floats, *, quick: bool = False) -> Iterator[Points]:
    """`project`, a block at a time. A few flights gain too little from being `quick`."""
    quick = quick and vectors.size > BLOCK_VALUES / 2 and state.projection.summaries > 0
    for rows in block_slices(state, len(vectors)):
        yield project(state, vectors[rows], quick=quick)


def block_slices(state: State, flights: int) -> list[slice]:
    """Each has as many flights as stay in the processor's cache."""
    rows = _block_rows(state)
    return [slice(start, start + rows) for start in range(0, flights or 1, rows)]


@np.errstate(over="ignore", invalid="ignore")
def project(state: State, vectors: Floats, *, quick: bool = False) -> Points:
    """Scale and project raw vectors, giving missing values what the rest of the flight implies."""
    if vectors.shape[1:] != (state.n_values,):
        raise InputError(
            f"the flights have the shape {vectors.shape}, but the model expects a row of "
            f"{state.n_values} values for each. Cut them as the history was cut."
        )
    if quick and (points := state.projection.quick_points(vectors)):
        return points
    points = state.projection.points(state.projection.scaled(vectors))
    if not isnan(points.residual_squares.dot(points.residual_squares)):
        return points
    for row in np.flatnonzero(np.isnan(points.residual_squares)):
        _fill(points.values[row], state.projection, state.mixture)
    return state.projection.points(points.values)


def _block_rows(state: State) -> int:
    """A multiple of eight, which matrix kernels like."""
    return max(BLOCK_VALUES // state.n_values // 8 * 8, 64)


def _log_joint(points: Points, mixture: Mixture, projection: Projection) -> Floats:
    summaries = projection.summarise(points, mixture.offsets)
    return mixture.log_joint(mixture.distances(points.components, summaries))


def _fill(values: Floats, projection: Projection, mixture: Mixture) -> None:
    """Put in each gap its expectation under the cluster that best explains the known values."""
    known = ~np.isnan(values)
    basis = projection.basis[known] / projection.residual_grain
    profiles = mixture.means @ projection.basis.T + mixture.offsets.values
    gaps = (values - profiles)[:, known] / projection.residual_grain
    precisions = mixture.whitening @ mixture.whitening.mT + basis.T @ basis
    pulls = gaps @ basis
    shifts = np.linalg.solve(precisions, pulls[..., None])[..., 0]
    misfits = squared_norms(gaps) - np.vecdot(pulls, shifts) + np.linalg.slogdet(precisions)[1]
    best, _ = max(enumerate(mixture.peaks - misfits / 2), key=lambda pair: pair[1])
    values[~known] = (profiles[best] + projection.basis @ shifts[best])[~known]


def _log_sum(log_joint: Floats) -> Floats:
    if log_joint.shape[1] > 32:
        return posterior(log_joint)[0]
    total: Floats = np.logaddexp.reduce(log_joint, axis=0)
    return total
