"""Carrying a cluster into another projection: by its stored flights, or else by stand-ins."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.cluster import Cluster
from stream_igmm.model.numerics.arrays import Floats
from stream_igmm.model.numerics.gaussian import Moments
from stream_igmm.model.projection import ABSURD, Offsets, Points
from stream_igmm.model.sample import Pool, Sample
from stream_igmm.model.scoring import project, score
from stream_igmm.model.state import State

Convert = Callable[[Floats], Floats]
"""Turns raw vectors as one model describes them into those that another takes."""


def draw_coordinates(state: State, k: int, count: int) -> Floats:
    """(count, d + s), from the cluster with the index k."""
    mixture, rng = state.mixture, np.random.default_rng(0)
    components = rng.multivariate_normal(
        mixture.means[k], mixture.covariances[k], count, method="cholesky"
    )
    usual, spreads = mixture.clusters[k].mean[mixture.dimensions :], mixture.summary_variances[k]
    return np.hstack([components, np.abs(rng.normal(usual, np.sqrt(spreads), (count, len(usual))))])


def by_its_flights(
    cluster: Cluster, state: State, vectors: Floats, names: Sequence[str]
) -> Cluster:
    """The cluster as `state` would describe it, given its raw vectors (n, D), oldest first."""
    points = project(state, vectors)
    offset, coordinates = _placed(state, points)
    arrivals = np.maximum(np.arange(1 - len(names), 1) + cluster.last_flight - 1, 0)
    extremes = state.projection.extremes(points.values)
    recent = Sample.of(coordinates, arrivals, tuple(names), extremes).bounded()
    return _described(cluster, offset, coordinates, recent)


def by_stand_ins(cluster: Cluster, source: State, state: State, convert: Convert) -> Cluster:
    """The same for a cluster of `source`, from draws and from what it keeps of its flights.

    `source` knows only the size of what its components miss. In that, the stand-ins vary as the
    flights of the likeliest cluster of `state` do.
    """
    old, new, kept = source.projection, state.projection, cluster.recent
    drawn = draw_coordinates(source, source.mixture.index(cluster.id), tuning.CARRYING_DRAWS)
    known = np.vstack([kept.points, drawn])
    centre = convert(old.unscaled(cluster.mean[None, : old.dimensions], cluster.offset))
    host = state.mixture.index(int(score(state, centre).cluster[0]))
    lent = np.random.default_rng(1).permutation(draw_coordinates(state, host, len(known)))

    unseen = (lent[:, : new.dimensions] - state.mixture.means[host]) @ new.basis.T
    unseen *= np.nan_to_num(new.scale, posinf=0.0) / old.scale
    unseen -= unseen @ old.basis @ old.basis.T
    vectors = convert(old.unscaled(known[:, : old.dimensions], cluster.offset + unseen))
    offset, coordinates = _placed(state, project(state, vectors))
    roughness = max(cluster.mean[old.dimensions] / old.residual_norm, 1) if old.summaries else 1
    summaries = coordinates[:, new.dimensions :]
    summaries[:] = np.hypot(summaries, roughness * lent[:, new.dimensions :])
    recent = Sample.of(coordinates[: len(kept)], kept.arrivals, kept.names)
    return _described(cluster, offset, coordinates, recent)


def carried_pool(source: State, state: State, convert: Convert) -> Pool:
    """The outliers that may yet found a pattern."""
    if not len(source.pool):
        return state.pool
    values = project(state, convert(source.projection.raw(source.pool.values))).values
    pool = replace(source.pool, values=values.astype(np.float32))
    return pool[np.abs(values).max(axis=1) < ABSURD]


def _placed(state: State, points: Points) -> tuple[Floats, Floats]:
    """The mean residual (D,) of a cluster's flights, and their coordinates (n, d + s)."""
    offset, n = state.projection.residuals(points).mean(axis=0), len(points)
    # Each flight drew the mean towards itself, and a later flight will not have.
    summaries = state.projection.summarise(points, Offsets(offset[None]))[0] * n / (n - 1)
    return offset, np.hstack([points.components, summaries])


def _described(cluster: Cluster, offset: Floats, coordinates: Floats, recent: Sample) -> Cluster:
    moments = Moments.of(coordinates).counted_as(cluster.count)
    return replace(
        cluster,
        moments=moments,
        offset=offset,
        recent_offset=offset,
        recent=recent,
        unexamined=0,
        envelope=None,
    )
