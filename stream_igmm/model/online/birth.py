"""Emerging clusters: groups of outliers that lie behind a gap, or that crowd one place."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.cluster import Cluster, Pattern, Status
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask, quantile
from stream_igmm.model.numerics.gaussian import squared_norms, whitener
from stream_igmm.model.numerics.moments import Moments
from stream_igmm.model.online.classify import Classified
from stream_igmm.model.online.crowd import crowds, span
from stream_igmm.model.online.dbscan import core_distances, dbscan
from stream_igmm.model.online.gap import gap_evidence
from stream_igmm.model.online.scope import UpdateScope
from stream_igmm.model.pool import Pool
from stream_igmm.model.projection import Offsets, Points
from stream_igmm.model.sample import Sample


def emerging_clusters(batch: Classified, scope: UpdateScope) -> tuple[list[Cluster], Pool]:
    """The new clusters among old and new outliers, and the pool of those that founded none."""
    state = scope.before
    pool = state.pool + batch.outliers()
    if len(pool) < tuning.MIN_POINTS or not pool.due:
        return [], pool
    # The search compares all pairs, so of a huge batch it sees only the end.
    searched = np.arange(len(pool)) >= len(pool) - 2 * tuning.POOL_FLIGHTS
    latest, kept, born = pool[searched], np.ones(len(pool), dtype=bool), []
    points = latest.points(state.projection)
    room = tuning.MOST_CLUSTERS + tuning.SPARE_CLUSTERS - len(state.mixture.clusters)
    for founders in islice(_founders(points, latest.arrivals, batch, scope), max(room, 0)):
        born.append(_found(latest[founders], scope))
        kept[searched] &= ~founders
    return born, replace(pool[kept], searched=scope.seen)


def _founders(
    points: Points, arrivals: Ints, batch: Classified, scope: UpdateScope
) -> Iterator[Mask]:
    projection, mixture = scope.before.projection, scope.before.mixture
    # Whole flights, in units of the variation within a cluster.
    whitening = whitener(mixture.pooled)
    places, centres = points.components @ whitening, mixture.means @ whitening
    if projection.summaries:
        places = np.hstack([places, projection.residuals(points) / projection.residual_grain])
        centres = np.hstack([centres, mixture.offsets.values / projection.residual_grain])

    ordinary = projection.dimensions + np.sum(
        (projection.residual_sizes / projection.residual_grain) ** 2
    )

    ages, distances = scope.seen - arrivals, _squared_distances(places)
    summaries = projection.summarise(points, mixture.offsets)
    reaches = np.sqrt(mixture.distances(points.components, summaries))

    def nearest(rows: Ints) -> int:
        return int(squared_norms(centres - places[rows].mean(axis=0)).argmin())

    def weakest_gap(group: Ints) -> tuple[float, Mask]:
        """As seen from the clusters nearest to the group, and then to what is left of it.

        A group may hold the tails of several clusters, each of which is far from the others.
        """
        flights = span(ages[group])
        asked: set[int] = set()
        evidence, founders = np.inf, np.zeros(len(places), dtype=bool)
        while near := {nearest(group), int(reaches[:, group].sum(axis=1).argmin())} - asked:
            gaps = []
            for k in sorted(near):
                members, weights = _members(k, flights, batch, mixture)
                members = (members - mixture.means[k]) @ whitening
                gaps.append(gap_evidence(places - centres[k], group, members, weights, ordinary))
            weakest, founders = min(gaps, key=lambda gap: gap[0])
            evidence, group, asked = min(evidence, weakest), np.flatnonzero(founders), asked | near
            if evidence < tuning.BIRTH_EVIDENCE:
                break
        return evidence, founders

    def candidates() -> Iterator[Mask]:
        for group in _groups(distances):
            if not taken[group].any() and arrivals[group].max() >= scope.before.pool.searched:
                evidence, founders = weakest_gap(group)
                if evidence >= tuning.BIRTH_EVIDENCE:
                    yield founders
        yield from crowds(places, distances, ages, ordinary, scope.before.settings.alpha)

    taken = np.zeros(len(points), dtype=bool)
    for candidate in candidates():
        founders = candidate & ~taken
        if (
            founders.sum() >= max(tuning.MIN_POINTS, candidate.sum() / 2)
            and points.values[founders].var(axis=0).mean() <= tuning.WIDEST_BIRTH**2
            and _alike(places[founders] - centres[nearest(np.flatnonzero(founders))], ordinary)
        ):
            taken |= founders
            yield founders


def _squared_distances(places: Floats) -> Floats:
    products = places @ places.T
    squares = products.diagonal()
    distances: Floats = np.maximum(squares[:, None] + squares - 2 * products, 0)
    np.fill_diagonal(distances, 0)
    return distances


def _groups(distances: Floats) -> list[Ints]:
    """DBSCAN's groups at several densities, densest first."""
    epsilons = sorted({quantile(core_distances(distances), share) for share in tuning.CORE_SHARES})
    return [
        group
        for epsilon in epsilons
        for group in sorted(dbscan(distances, epsilon), key=len, reverse=True)
        if len(group) >= tuning.MIN_POINTS
    ]


def _alike(departures: Floats, ordinary: float) -> bool:
    """Whether flights (n, p) are strange mostly in one shared way, rather than each in its own."""
    shared = squared_norms(departures.mean(axis=0))
    return bool(departures.var(axis=0).sum() - ordinary < shared)


def _members(k: int, span: float, batch: Classified, mixture: Mixture) -> tuple[Floats, Floats]:
    """Components (m, d) and weights (m,) for a cluster's flights among the last `span`."""
    earlier = mixture.clusters[k].recent.points[:, : mixture.dimensions]
    now = batch.components[batch.members & (batch.nearest == k)]
    weight = max(span - len(batch.names), 0) * mixture.weights[k] / max(len(earlier), 1)
    return np.vstack([earlier, now]), np.repeat([weight, 1.0], [len(earlier), len(now)])


def _found(founders: Pool, scope: UpdateScope) -> Cluster:
    projection, names, n = scope.before.projection, founders.names, len(founders)
    points = founders.points(projection)
    offset = projection.residuals(points).mean(axis=0)
    # Each founder drew the mean towards itself, and a later flight will not have.
    summaries = projection.summarise(points, Offsets(offset[None]))[0] * n / (n - 1)
    coordinates = np.hstack([points.components, summaries])
    sample = Sample.of(coordinates, founders.arrivals, names, projection.extremes(points.values))
    id_ = scope.take_id()
    return Cluster(
        id_,
        Pattern(id_, Status.PROVISIONAL),
        Moments.of(coordinates),
        offset=offset,
        recent_offset=offset,
        recent=sample.bounded(),
        last_flight=scope.seen,
        unexamined=n,
        origin="born",
        newcomers=names,
    )
