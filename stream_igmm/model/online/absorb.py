"""Absorb: each cluster takes in its share of the flights, and forgets the oldest."""

from dataclasses import replace
from functools import reduce
from math import floor, log

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.cluster import Cluster, Status, pooled_mean
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats
from stream_igmm.model.numerics.gaussian import Moments, squared_norms
from stream_igmm.model.online.classify import Classified, classify
from stream_igmm.model.projection import MOVED
from stream_igmm.model.sample import Pool, Sample, draw
from stream_igmm.model.scoring import block_slices, project
from stream_igmm.model.state import State, UpdateScope

_NEGLIGIBLE = 1e-6


def absorb(mixture: Mixture, flights: Classified, scope: UpdateScope) -> Mixture:
    """Add the members among `flights` to the moments, in proportion to their responsibilities."""
    learned = flights.members & ~flights.repeats & (flights.shares > _NEGLIGIBLE)
    shares = np.where(learned, flights.shares, 0.0)
    joined = flights.members & (flights.shares > 0.5)
    joined[flights.nearest, np.arange(len(flights.names))] = flights.members
    learning, drawn = np.flatnonzero(learned.any(axis=1)), draw(shares, scope.rng)
    offsets = _mean_residuals(flights, shares[learning], scope.before)
    clusters, names = list(mixture.clusters), np.array(flights.names, dtype=object)
    for k, offset in zip(learning.tolist(), offsets, strict=True):
        rows, own = learned[k].nonzero()[0], (drawn == k).nonzero()[0]
        coordinates = np.concatenate([flights.components[rows], flights.summaries[k, rows]], axis=1)
        sample = Sample.of(
            coordinates[drawn[rows] == k],
            flights.arrivals[own],
            tuple(names[own].tolist()),
            flights.extremes[own],
        )
        clusters[k] = _pooled(clusters[k], Moments.of(coordinates, shares[k, rows]), offset, sample)
    for k in np.flatnonzero(joined.any(axis=1)).tolist():
        newcomers = clusters[k].newcomers
        if clusters[k].status is Status.PROVISIONAL:
            newcomers += tuple(names[joined[k]].tolist())
        clusters[k] = replace(clusters[k], last_flight=scope.seen, newcomers=newcomers)
    settled = {
        after.id
        for before, after in zip(mixture.clusters, clusters, strict=True)
        if _is_settled(before, after, scope)
    }
    return mixture.with_clusters(clusters, settled)


def _is_settled(before: Cluster, after: Cluster, scope: UpdateScope) -> bool:
    """Whether a cluster's covariance can wait for more flights, though its moments have these.

    In many dimensions, shrinking and factorising it cost more than learning does. So an old
    cluster's is estimated each time it has grown by a fifth, and on a schedule, as counts fade.
    """
    state, period = scope.before, tuning.MOST_SETTLED
    return (
        state.mixture.dimensions > tuning.FEWEST_COMPONENTS
        and not before.young
        and floor(log(before.count, tuning.GROWTH)) == floor(log(after.count, tuning.GROWTH))
        and state.seen // period == scope.seen // period
    )


def _pooled(cluster: Cluster, new: Moments, offset: Floats, sample: Sample) -> Cluster:
    """With new flights' moments, mean residual and sample. A suspect's shape is held still."""
    recent = min(cluster.count, sample.capacity / 2)
    moments, mean = cluster.moments, cluster.offset
    if not cluster.suspected:
        moments, mean = moments + new, pooled_mean(mean, cluster.count, offset, new.count)
    return replace(
        cluster,
        moments=moments,
        offset=mean,
        recent_offset=pooled_mean(cluster.recent_offset, recent, offset, new.count),
        recent=cluster.recent + sample if len(sample) else cluster.recent,
        unexamined=cluster.unexamined + len(sample),
    )


@np.errstate(over="ignore", invalid="ignore")
def _mean_residuals(flights: Classified, shares: Floats, state: State) -> Floats:
    """(k, D). Only flights with gaps or with values to clip need scaling one by one."""
    projection, weights = state.projection, shares / shares.sum(axis=1, keepdims=True)
    blocks = block_slices(state, len(flights.names))
    # A product for each cluster is quicker than one for all, which would first copy the flights.
    raw = reduce(np.add, (weights[:, None, rows] @ flights.vectors[rows] for rows in blocks))
    means = projection.scaled(raw[:, 0])
    squares = flights.residual_squares + squared_norms(flights.components)
    if not (np.isfinite(means).all() and squares.max() < MOVED**2 / 2):
        sums = (weights[:, rows] @ project(state, flights.vectors[rows]).values for rows in blocks)
        means = reduce(np.add, sums)
    residuals: Floats = means - means @ projection.basis @ projection.basis.T
    return residuals


def reclassify(mixture: Mixture, pool: Pool, scope: UpdateScope) -> tuple[Mixture, Pool]:
    """Absorb the outliers that the mixture now explains.

    A newborn cluster starts as a pattern's core, so this repeats while that keeps growing.
    """
    for _ in range(tuning.RECLASSIFY_ROUNDS):
        if not len(pool):
            break
        vectors = scope.before.projection.raw(pool.values)
        flights = classify(vectors, pool.names, pool.arrivals, mixture, scope.before)
        if not flights.members.any():
            break
        mixture, pool = absorb(mixture, flights, scope), pool[~flights.members]
        if not (mixture.ids[flights.nearest[flights.members]] >= scope.before.next_id).any():
            break
    return mixture, pool


def forget(mixture: Mixture, scope: UpdateScope) -> tuple[Mixture, tuple[int, ...]]:
    """Retire idle clusters and let old flights fade. Also gives the ids that retired.

    Only a provisional cluster retires for being idle, so that an approved pattern can return after
    any time. In a full model the idlest make way, unless they are flagged or the last accepted.
    """
    accepted = [c for c, on in zip(mixture.clusters, mixture.accepted, strict=True) if on]
    latest = max(accepted, key=lambda cluster: cluster.last_flight)
    old = [c for c in mixture.clusters if c.id < scope.before.next_id and c is not latest]
    mortal = [cluster for cluster in old if cluster.status is not Status.FLAGGED]
    abandoned = [
        cluster
        for cluster in mortal
        if cluster.status is Status.PROVISIONAL
        and scope.seen - cluster.last_flight >= tuning.IDLE_FLIGHTS
    ]
    mortal.sort(key=lambda cluster: (cluster not in abandoned, cluster.last_flight, cluster.count))
    retired = tuple(
        c.id for c in mortal[: max(len(abandoned), len(mixture.clusters) - tuning.MOST_CLUSTERS)]
    )
    if retired:
        mixture = mixture.with_clusters(c for c in mixture.clusters if c.id not in retired)
    kept = tuning.MEMORY_FLIGHTS / sum(cluster.count for cluster in mixture.clusters)
    if kept < 1:
        mixture = mixture.relabelled(_faded(cluster, kept) for cluster in mixture.clusters)
    return _keeping_places(mixture, scope.before), retired


def _keeping_places(mixture: Mixture, state: State) -> Mixture:
    """An approved pattern that is hardly flown keeps the odds that it had, up to even odds.

    Its weight sinks while others are flown, and its flights would alert on their return for that
    alone. r follows the priors, so the others' flights are judged as they were. Where r is held,
    the priors are too. A boost is a power of two, so that a stored count can hold it exactly.
    """
    if state.settings.fixed_threshold or state.threshold.surging:
        return mixture
    same = mixture.pattern_ids[:, None] == state.record.pattern_ids
    approved = same @ state.record.weights * mixture.accepted
    flown = (mixture.pattern_ids[:, None] == mixture.pattern_ids) @ mixture.weights
    flown /= mixture.weights @ mixture.accepted
    absent = flown < tuning.ABSENT_SHARE * approved
    odds = approved[absent] / np.maximum(1 - approved[absent], approved[absent])
    boosts = 2 ** np.ceil(np.log2(odds / flown[absent]))
    return mixture.boosted(dict(zip(mixture.ids[absent].tolist(), boosts.tolist(), strict=True)))


def _faded(cluster: Cluster, kept: float) -> Cluster:
    count = max(cluster.count * kept, min(cluster.count, tuning.LEAST_FADED))
    return replace(cluster, moments=cluster.moments.counted_as(count))
