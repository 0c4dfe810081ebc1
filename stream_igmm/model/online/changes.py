"""What an update has to tell."""

from dataclasses import dataclass, replace
from typing import Literal
from zlib import crc32

from stream_igmm.model.cluster import Cluster, Status
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.online.scope import UpdateScope

NewsCause = Literal["born", "split", "drifted", "grew"]


@dataclass(frozen=True)
class News:
    """A pattern that is new, or that took in flights which have had no alert."""

    pattern: int
    cause: NewsCause
    flights: tuple[str, ...]


@dataclass(frozen=True)
class Changes:
    news: tuple[News, ...] = ()
    accepted: tuple[int, ...] = ()
    """The patterns that `auto_accept` accepted."""
    added: tuple[int, ...] = ()
    """The new clusters, whether they are news or detail."""
    merged: tuple[tuple[int, int], ...] = ()
    """Pairs of the cluster that is gone and the cluster that it became part of."""
    retired: tuple[int, ...] = ()
    surge: bool = False
    """Whether a surge began."""


def announce(mixture: Mixture, scope: UpdateScope) -> tuple[Mixture, tuple[News, ...]]:
    """The news of each provisional pattern, and the mixture with nothing left to tell."""
    news = []
    for pattern in mixture.patterns.values():
        clusters = mixture.clusters_of(pattern.id)
        names = dict.fromkeys(name for cluster in clusters for name in cluster.newcomers)
        if names and pattern.status is Status.PROVISIONAL:
            origin = clusters[0].origin
            cause: NewsCause = "split" if origin == "history" else origin
            known = pattern.id < scope.before.next_id
            news.append(News(pattern.id, "grew" if known else cause, tuple(filter(None, names))))
    told = tuple(_told(cluster, scope) for cluster in mixture.clusters)
    return mixture.relabelled(told), tuple(news)


def _told(cluster: Cluster, scope: UpdateScope) -> Cluster:
    if cluster.id >= scope.before.next_id:
        cluster = replace(cluster, origin_hash=crc32(cluster.mean.tobytes()))
    return replace(cluster, newcomers=(), unexamined=0 if cluster.due else cluster.unexamined)
