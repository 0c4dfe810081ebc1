"""What keeps the model the same size, and as quick to learn, after years."""

from dataclasses import replace

from stream_igmm.model import tuning
from stream_igmm.model.cluster import Cluster, Status
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.online.scope import UpdateScope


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
    return mixture, retired


def _faded(cluster: Cluster, kept: float) -> Cluster:
    count = max(cluster.count * kept, min(cluster.count, tuning.LEAST_FADED))
    return replace(cluster, moments=cluster.moments.counted_as(count))
