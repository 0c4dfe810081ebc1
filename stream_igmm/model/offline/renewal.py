"""Fitting again on approved flights, with the clusters that a model has found and people know.

The scaling, the components, each cluster's shape, the approved record and r are all new. The old
model only says which flight belongs to which cluster, so every id keeps its meaning.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.approval.carrying import draw_coordinates
from stream_igmm.model.approval.record import record_of
from stream_igmm.model.cluster import Cluster
from stream_igmm.model.numerics.arrays import Floats, Ints
from stream_igmm.model.numerics.gaussian import posterior, squared_norms
from stream_igmm.model.offline.fit import Known
from stream_igmm.model.sample import Sample
from stream_igmm.model.scoring import project
from stream_igmm.model.state import State
from stream_igmm.model.threshold import placed


def complete_history(old: State, vectors: Floats, weights: Floats) -> tuple[Floats, Known, Ints]:
    """Stand-ins (m, D) for the approved flying that the flights (n, D) lack, what is known of all
    n + m, and the flight that each comes from. Each flight stands for its weight (n,) in the store.

    A store may lack the first history, or have let a rare pattern's vectors expire. The record
    still has such flights, but without their residuals, so each borrows that of a real flight.
    """
    projection, mixture, rng = old.projection, old.mixture, np.random.default_rng(0)
    accepted, n = mixture.accepted, len(vectors)
    points = project(old, vectors)
    distances = mixture.distances(points.components, projection.summarise(points, mixture.offsets))
    shares = posterior(mixture.log_joint(distances)[accepted])[1]
    owners, residuals = shares.argmax(axis=0), projection.residuals(points)
    # A false alarm is learned, unless it lies so far out that an update wouldn't learn it either.
    ordinary = distances[accepted][owners, np.arange(n)] < 2 * old.threshold.furthest
    ordinary |= ~ordinary.any()
    shares *= ordinary

    recorded = np.vstack(old.approved.parts, dtype=np.float64)
    recorded_offsets = old.record.offsets.values
    recorded_shares = posterior(mixture.log_joint(old.approved.distances(mixture, projection)))[1]
    recorded_owners = recorded_shares.argmax(axis=0)
    stand_ins, their_shares, donors = [], [], []
    for k, index in enumerate(np.flatnonzero(accepted).tolist()):
        cluster, own = mixture.clusters[index], np.flatnonzero(ordinary & (owners == k))
        unstored = max(cluster.count - shares[k] @ weights, 0)
        wanted = round(unstored / (weights[own].mean() if len(own) else 1))
        rows = rng.permutation(np.flatnonzero(recorded_owners == index))[:wanted]
        drawn = draw_coordinates(old, index, max(tuning.LEAST_RENEWED - len(own) - len(rows), 0))
        coordinates = np.vstack([recorded[rows], drawn])
        offsets = [*recorded_offsets[old.approved.components[rows]], *[cluster.offset] * len(drawn)]
        if not offsets:
            continue
        lenders = own if len(own) >= tuning.LEAST_RENEWED else np.flatnonzero(ordinary)
        chosen = np.resize(rng.permutation(lenders), len(coordinates))
        borrowed = residuals[chosen]
        for owner in np.unique(owners[chosen]):
            borrowed[owners[chosen] == owner] -= residuals[ordinary & (owners == owner)].mean(
                axis=0
            )
        stand_ins.append(_rebuilt(old, coordinates, np.array(offsets), borrowed))
        their_shares += [
            recorded_shares[accepted][:, rows],
            np.eye(len(shares))[:, [k] * len(drawn)],
        ]
        donors.append(chosen)

    sources = np.concatenate([np.arange(n), *donors])
    typical = np.zeros(len(sources), dtype=bool)
    typical[:n] = rng.random(n) * weights.max() < weights
    known = Known(np.hstack([shares, *their_shares]), typical)
    return np.vstack([vectors[:0], *stand_ins]), known, sources


def _rebuilt(state: State, coordinates: Floats, offsets: Floats, residuals: Floats) -> Floats:
    """Raw vectors, with the residuals scaled to the sizes that the coordinates give."""
    d = state.projection.dimensions
    if state.projection.summaries:
        sizes = np.sqrt(squared_norms(residuals)) + 1e-12
        residuals = residuals * (coordinates[:, d] / sizes)[:, None]
    return state.projection.unscaled(coordinates[:, :d], offsets + residuals)


def with_ids_of(old: State, fitted: State) -> State:
    """What was fitted with `complete_history`, under the old ids and with the old weights."""
    before = list(compress(old.mixture.clusters, old.mixture.accepted))
    weights = [
        was.count / new.count for was, new in zip(before, fitted.mixture.clusters, strict=True)
    ]
    rng = np.random.default_rng(0)

    def heir(part: Cluster) -> Cluster:
        former = before[part.id]
        moments = part.moments.counted_as(part.count * weights[part.id])
        return replace(part, id=former.id, pattern=former.pattern, moments=moments)

    def recent(part: Cluster) -> Sample:
        """Thinned to the cluster's true share, or a rare one would seem to have grown."""
        kept = part.recent[rng.random(len(part.recent)) * max(weights) < weights[part.id]]
        return replace(kept, arrivals=np.maximum(kept.arrivals + old.seen - fitted.seen, 0))

    clusters = (
        replace(
            heir(new),
            recent=recent(new),
            last_flight=former.last_flight,
            suspected=former.suspected,
            origin=former.origin,
            origin_hash=former.origin_hash,
        )
        for former, new in zip(before, fitted.mixture.clusters, strict=True)
    )
    return replace(
        fitted,
        mixture=fitted.mixture.relabelled(clusters),
        record=record_of(map(heir, fitted.record.clusters), fitted.projection),
        pool=fitted.pool[np.zeros(len(fitted.pool), dtype=bool)],
        seen=old.seen,
        next_id=old.next_id,
        trail=old.trail,
    )


def recalibrated(old: State, state: State) -> State:
    """With r placed by the old model's tail, at the new model's usual distance.

    The fit's own tail lacks the outliers that it left out, so each renewal would raise r further.
    """
    tail = replace(old.threshold.tail, latest=state.threshold.tail.latest)
    threshold = replace(state.threshold, tail=tail, ceiling=old.threshold.ceiling)
    return replace(state, threshold=placed(threshold, state.mixture, state.settings.alpha))
