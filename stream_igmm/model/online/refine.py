"""EM among young clusters that overlap, while their samples still hold all their flights.

A new pattern beside an old one is first seen by its far edge, and its other flights have gone to
the neighbour. Running moments alone would take many times as many flights to undo that.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.cluster import Cluster, Status
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.moments import Moments
from stream_igmm.model.numerics.robust import converge
from stream_igmm.model.online.merge import same_residual
from stream_igmm.model.online.scope import UpdateScope
from stream_igmm.model.sample import Sample, draw


def refine(mixture: Mixture, scope: UpdateScope) -> Mixture:
    """Share out again the flights of each new cluster that is due, and of its young neighbours."""
    clusters = list(mixture.clusters)
    young = np.array([c.young and c.status is not Status.FLAGGED for c in clusters])
    for k, cluster in enumerate(mixture.clusters):
        if young[k] and cluster.origin != "history" and cluster.due:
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
    return mixture if clusters == list(mixture.clusters) else mixture.with_clusters(clusters)


def _shared_again(clusters: list[Cluster], dimensions: int, scope: UpdateScope) -> list[Cluster]:
    sample, owners = Sample.joined([cluster.recent for cluster in clusters])
    points, before = sample.points, owners == np.arange(len(clusters))[:, None]
    shares = converge(points[:, :dimensions], before.astype(float), np.inf, tolerance=2e-5).shares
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
