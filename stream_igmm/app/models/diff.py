"""What changed between two models. The fields are the public keys of `model diff --json`."""

from dataclasses import dataclass

from stream_igmm.app.models.summaries import ClusterSummary, summarise_model
from stream_igmm.engine import FleetModel
from stream_igmm.engine.commands import dropped_decisions
from stream_igmm.engine.findings import movement
from stream_igmm.model import Status


@dataclass(frozen=True)
class ClusterChange:
    """A cluster that both models have. Each pair is the old value and the new."""

    cluster: int
    status: tuple[Status, Status]
    flights: tuple[int, int]
    moved: str
    """Where its mean moved most, in words. Empty if it stayed."""


@dataclass(frozen=True)
class ModelDiff:
    fields: dict[str, tuple[object, object]]
    """The old and new value of each field of `ModelSummary` that differs, other than clusters."""
    added: list[ClusterSummary]
    removed: list[ClusterSummary]
    changed: list[ClusterChange]
    dropped_decisions: list[int]
    """Clusters whose review decision the old model holds and the new one lacks."""

    @property
    def same(self) -> bool:
        return not any(vars(self).values())


def compare(old: FleetModel, new: FleetModel) -> ModelDiff:
    before, after = summarise_model(old), summarise_model(new)
    old_clusters = {each.cluster: each for each in before.clusters}
    new_clusters = {each.cluster: each for each in after.clusters}
    # Two separate fits give the same ids to unrelated clusters.
    shared = old_clusters.keys() & new_clusters.keys() if old.lineage == new.lineage else set()
    changed = []
    for id_ in sorted(shared):
        was, now, moved = old_clusters[id_], new_clusters[id_], movement(old, new, id_)
        if moved or was.status != now.status or was.flights != now.flights:
            changed.append(
                ClusterChange(id_, (was.status, now.status), (was.flights, now.flights), moved)
            )
    return ModelDiff(
        fields={
            name: (value, getattr(after, name))
            for name, value in vars(before).items()
            if name != "clusters" and value != getattr(after, name)
        },
        added=[each for each in after.clusters if each.cluster not in shared],
        removed=[each for each in before.clusters if each.cluster not in shared],
        changed=changed,
        dropped_decisions=list(dropped_decisions(old, new)),
    )
