"""The parameter update: each cluster takes in its share of the flights."""

from dataclasses import replace
from itertools import compress

import numpy as np

from stream_igmm.model.cluster import Status, pooled_mean
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.moments import Moments
from stream_igmm.model.online.classify import Classified, classify
from stream_igmm.model.online.context import UpdateContext
from stream_igmm.model.pool import Pool
from stream_igmm.model.sample import Sample, draw

_NEGLIGIBLE = 1e-6
_MOST_ROUNDS = 8


def absorb(mixture: Mixture, flights: Classified, context: UpdateContext) -> Mixture:
    """Add the members among `flights` to the moments, in proportion to their responsibilities."""
    shares = np.where(
        flights.members & ~flights.repeats & (flights.shares > _NEGLIGIBLE), flights.shares, 0.0
    )
    # Where most flights have long been outliers, the rest may be noise that fell on a cluster.
    swamped = context.before.threshold.observed_rate >= 0.5
    if swamped and flights.members.sum() < len(flights.names) / 2:
        shares[mixture.accepted] = 0
    mixture = _with_newcomers(mixture, flights, context)
    if not shares.any():
        return mixture
    basis, sums = context.before.projection.basis, shares.astype(np.float32) @ flights.values
    residual_sums = sums - sums @ basis @ basis.T
    drawn = draw(shares, context.rng)

    clusters = list(mixture.clusters)
    for k in np.flatnonzero(shares.any(axis=1)):
        cluster, rows = clusters[k], np.flatnonzero(shares[k])
        coordinates = np.hstack([flights.components[rows], flights.summaries[k, rows]])
        new = Moments.of(coordinates, shares[k, rows])
        names = tuple(compress(flights.names, (drawn == k).tolist()))
        arrivals, values = flights.arrivals[drawn == k], flights.values[drawn == k]
        extremes = context.before.projection.extremes(values)
        sample = Sample.of(coordinates[drawn[rows] == k], arrivals, names, extremes)
        offset, recent = residual_sums[k] / new.count, min(cluster.count, sample.capacity / 2)
        clusters[k] = replace(
            cluster,
            moments=cluster.moments + new,
            offset=pooled_mean(cluster.offset, cluster.count, offset, new.count),
            recent_offset=pooled_mean(cluster.recent_offset, recent, offset, new.count),
            recent=cluster.recent + sample,
            unexamined=cluster.unexamined + len(names),
        )
    return mixture.with_clusters(clusters)


def _with_newcomers(mixture: Mixture, flights: Classified, context: UpdateContext) -> Mixture:
    """Note which clusters were flown, and the flights that a provisional one owes a digest."""
    clusters = list(mixture.clusters)
    for k, cluster in enumerate(clusters):
        joined = flights.members & ((flights.nearest == k) | (flights.shares[k] > 0.5))
        if joined.any():
            named = joined & (cluster.status is Status.PROVISIONAL)
            newcomers = cluster.newcomers + tuple(compress(flights.names, named.tolist()))
            clusters[k] = replace(cluster, last_flight=context.seen, newcomers=newcomers)
    return replace(mixture, clusters=tuple(clusters))


def reclassify(mixture: Mixture, pool: Pool, context: UpdateContext) -> tuple[Mixture, Pool]:
    """Absorb the outliers that the mixture now explains.

    A newborn cluster starts as a pattern's core, so this repeats while that keeps growing.
    """
    for _ in range(_MOST_ROUNDS):
        points = pool.points(context.before.projection)
        flights = classify([points], pool.names, pool.arrivals, mixture, context.before)
        mixture, pool = absorb(mixture, flights, context), pool[~flights.members]
        if not (mixture.ids[flights.nearest[flights.members]] >= context.before.next_id).any():
            break
    return mixture, pool
