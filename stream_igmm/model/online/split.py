"""Split: a cluster whose recent flights are two groups parts. Both parts stay in its pattern."""

from dataclasses import replace
from functools import reduce
from itertools import compress
from operator import add

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.cluster import Cluster, Status
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.division import Division, divide
from stream_igmm.model.numerics.gaussian import Moments, squared_norms
from stream_igmm.model.numerics.robust import converge
from stream_igmm.model.online.merge import same_residual
from stream_igmm.model.online.news import has_grown
from stream_igmm.model.sample import Sample, draw
from stream_igmm.model.state import State, UpdateScope


def split(mixture: Mixture, scope: UpdateScope) -> Mixture:
    """Examine each cluster that the screen chose, and then the parts of each that splits.

    Two groups are parted if they are plainly two and there is room for detail, or if one may be
    news.
    """
    queue = [k for k, cluster in enumerate(mixture.clusters) if cluster.id in scope.examined]
    while queue and (new := len(mixture.clusters)) < tuning.MOST_CLUSTERS + tuning.SPARE_CLUSTERS:
        k = queue.pop()
        division = _division(mixture, k, scope.before)
        if division is None or not division.two_groups:
            continue
        cheap = mixture.dimensions <= tuning.DIRECTIONS
        room = tuning.MOST_CLUSTERS if cheap else tuning.DETAIL_CLUSTERS
        detail = division.plainly_two and new < room
        if not (detail or mixture.clusters[k].status is Status.ACCEPTED):
            continue
        parted = _parted(mixture, k, division, scope)
        if parted and (detail or has_grown([k, new], parted, scope.before)):
            mixture = parted
            if division.plainly_two:
                scope.distinct |= {mixture.clusters[k].id, scope.next_id}
            scope.examined.add(scope.take_id())
            queue += [k, new]
    return mixture


def _division(mixture: Mixture, k: int, state: State) -> Division | None:
    """Look for a second group, above all in the direction in which the cluster has moved."""
    cluster, d = mixture.clusters[k], mixture.dimensions
    if len(cluster.recent) < 2 * tuning.LEAST_PART:
        return None
    points, whitening = cluster.recent.points[:, :d], mixture.whitening[k]
    approved = [part.moments for part in state.record.clusters if part.id == cluster.id]
    start = reduce(add, approved or [cluster.moments]).mean[:d]
    moved = whitening @ ((points.mean(axis=0) - start) @ whitening)
    return divide(points, mixture.pooled, mixture.covariances[k], moved)


def _parted(mixture: Mixture, k: int, division: Division, scope: UpdateScope) -> Mixture | None:
    """The mixture with cluster `k` in two. The part that lies farther from its mean comes last."""
    cluster, d = mixture.clusters[k], mixture.dimensions
    coordinates = cluster.recent.points
    points, home, whitening = coordinates[:, :d], mixture.means[k], mixture.whitening[k]
    # The division was found in a few directions. The others can sharpen it.
    shares = converge(points, division.shares, np.inf, most=3).shares
    if len(shares) < 2 or shares.sum(axis=1).min() < tuning.LEAST_PART:
        return None
    means = shares @ points / shares.sum(axis=1, keepdims=True)
    staying, leaving = shares[np.argsort(squared_norms((means - home) @ whitening))]
    leaves = scope.rng.random(len(points)) < leaving

    new, rest = Moments.of(coordinates, leaving), Moments.of(coordinates, staying)
    if cluster.count > 2 * len(points):
        # In all other directions the cluster's long memory is a better estimate than its sample.
        rest = cluster.moments.matched_to(rest, division.directions)
    rest = rest.counted_as(max(cluster.count - new.count, rest.count))
    clusters = list(mixture.clusters)
    clusters[k] = replace(cluster, moments=rest, recent=cluster.recent[~leaves])
    recent = cluster.recent[leaves]
    offshoot = replace(
        cluster, id=scope.next_id, moments=new, recent=recent, origin="split", newcomers=()
    )
    return mixture.with_clusters([*clusters, offshoot])


def refine(mixture: Mixture, scope: UpdateScope) -> Mixture:
    """Share out again the flights of each new cluster being examined, and of its young neighbours.

    A new pattern beside an old one is first seen by its far edge, and its other flights have gone
    to the neighbour. Running moments alone would take many times as many flights to undo that. EM
    can, while the clusters' samples still hold all their flights.
    """
    clusters = list(mixture.clusters)
    young = [c.young and c.status is not Status.FLAGGED and not c.suspected for c in clusters]
    for k, cluster in enumerate(mixture.clusters):
        if young[k] and cluster.origin != "history" and cluster.id in scope.examined:
            apart = np.where(young, mixture.separations[k], np.inf)
            near = np.argsort(apart, stable=True)[: 1 + tuning.MOST_NEIGHBOURS]
            group = [
                j
                for j in near
                if apart[j] < tuning.NEIGHBOUR_SIGMAS**2 and same_residual(mixture, j, k)
            ]
            if len(group) > 1:
                shared = _shared_again([clusters[j] for j in group], mixture.dimensions, scope)
                for j, refined in zip(group, shared, strict=True):
                    clusters[j] = refined
    return mixture.with_clusters(clusters)


def _shared_again(clusters: list[Cluster], dimensions: int, scope: UpdateScope) -> list[Cluster]:
    sample, owners = Sample.joined([cluster.recent for cluster in clusters])
    points, before = sample.points, owners == np.arange(len(clusters))[:, None]
    tolerance = tuning.REFINE_TOLERANCE * dimensions
    shares = converge(points[:, :dimensions], before * 1.0, np.inf, tolerance=tolerance).shares
    if len(shares) < len(clusters) or shares.sum(axis=1).min() < tuning.LEAST_PART / 2:
        return clusters
    drawn, refined = draw(shares, scope.rng), []
    for k, cluster in enumerate(clusters):
        gained = (shares[k] > 0.5) & ~before[k] & (cluster.status is Status.PROVISIONAL)
        refined.append(
            replace(
                cluster,
                moments=Moments.of(points, shares[k]),
                recent=sample[drawn == k].bounded(),
                newcomers=cluster.newcomers + tuple(compress(sample.names, gained)),
            )
        )
    return refined
