"""Each cluster as a reviewer needs it: how large, since when, and how it differs."""

from dataclasses import dataclass

from stream_igmm.model import Deviation, State, Status, contrast


@dataclass(frozen=True)
class ClusterComparison:
    cluster: int
    status: Status
    flights: int
    share: float
    since: int | None
    """The model's count of flights when it appeared; None if it was in the history."""
    nearest: int | None
    """The most similar of the other accepted clusters, which `deviations` are measured from."""
    deviations: tuple[Deviation, ...]


def compare_clusters(state: State) -> list[ClusterComparison]:
    """Each cluster against the nearest accepted one, the largest first."""
    found = []
    for cluster, share in zip(state.mixture.clusters, state.mixture.weights.tolist(), strict=True):
        first = next((step for step in state.trail if cluster.id in step.ids), state.trail[-1])
        since = None if first is state.trail[0] else first.seen
        size = round(cluster.count)
        found.append(
            ClusterComparison(
                cluster.id, cluster.status, size, share, since, *contrast(state, cluster.id)
            )
        )
    return sorted(found, key=lambda each: -each.share)
