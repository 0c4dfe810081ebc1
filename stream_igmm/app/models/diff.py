"""What changed between two models. The fields are the public keys of `model diff --json`."""

from dataclasses import dataclass

from stream_igmm.engine import FleetModel
from stream_igmm.engine.alerting.findings import movement
from stream_igmm.engine.review.lasting import Change, StatedChanges
from stream_igmm.engine.review.replacement import (
    dropped_decisions,
    overlap,
)
from stream_igmm.engine.review.summaries import (
    ClusterSummary,
    ModelSummary,
    PatternSummary,
    summarise_model,
)
from stream_igmm.engine.watches import WatchSummary
from stream_igmm.flights.layout import Limit, Measurement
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
class PatternChange:
    """One way of flying in each model, or None in the one that lacks it."""

    old: PatternSummary | None
    new: PatternSummary | None
    moved: str = ""
    """Where the mean of its largest cluster moved most, if both models have that cluster."""


@dataclass(frozen=True)
class ModelDiff:
    fields: dict[str, tuple[object, object]]
    """The old and new value of each single field of `ModelSummary` that differs."""
    added: list[ClusterSummary]
    removed: list[ClusterSummary]
    changed: list[ClusterChange]
    dropped_decisions: list[int]
    """The old model's clusters in `dropped_patterns`."""
    patterns: list[PatternChange]
    """Those that differ. They are paired by their flights, since ids may mean other flying."""
    dropped_patterns: list[int]
    """The old model's patterns whose review decision the new one lacks."""
    limits: list[Change[Limit]]
    measurements: list[Change[Measurement]]
    watches: list[Change[WatchSummary]]

    @property
    def same(self) -> bool:
        return not any(vars(self).values())


def compare(old: FleetModel, new: FleetModel) -> ModelDiff:
    before, after = summarise_model(old), summarise_model(new)
    old_clusters = {each.cluster: each for each in before.clusters}
    new_clusters = {each.cluster: each for each in after.clusters}
    moves = {id_: movement(old, new, id_) for id_ in _common_clusters(old, new)}
    changed = []
    for id_, moved in moves.items():
        was, now = old_clusters[id_], new_clusters[id_]
        if moved or was.status != now.status or was.flights != now.flights:
            changed.append(
                ClusterChange(id_, (was.status, now.status), (was.flights, now.flights), moved)
            )
    dropped = [pattern.id for pattern in dropped_decisions(overlap(old, new))]
    return ModelDiff(
        fields={
            name: (value, getattr(after, name))
            for name, value in vars(before).items()
            if name not in ("clusters", "patterns", "watches") and value != getattr(after, name)
        },
        added=[each for each in after.clusters if each.cluster not in moves],
        removed=[each for each in before.clusters if each.cluster not in moves],
        changed=changed,
        dropped_decisions=[each.cluster for each in before.clusters if each.pattern in dropped],
        patterns=_pattern_changes(before, after, _common_patterns(old, new), moves),
        dropped_patterns=dropped,
        **vars(StatedChanges.between(old, new)),
    )


def _common_clusters(old: FleetModel, new: FleetModel) -> list[int]:
    """Separate fits, and copies of one that learned apart, give one id to unrelated clusters."""
    if old.first_fit != new.first_fit:
        return []
    first, second = ({c.identity for c in model.state.mixture.clusters} for model in (old, new))
    return sorted(id_ for id_, _ in first & second)


def _common_patterns(old: FleetModel, new: FleetModel) -> list[tuple[int, int]]:
    """Pairs of ids in which either pattern holds most of the other's flights."""
    forward, backward = overlap(old, new), overlap(new, old)
    pairs = {(id_, p.id) for id_ in old.state.mixture.patterns if (p := forward.of_pattern(id_))}
    pairs |= {(p.id, id_) for id_ in new.state.mixture.patterns if (p := backward.of_pattern(id_))}
    return sorted(pairs)


def _pattern_changes(
    before: ModelSummary, after: ModelSummary, pairs: list[tuple[int, int]], moves: dict[int, str]
) -> list[PatternChange]:
    old, new = ({each.pattern: each for each in model.patterns} for model in (before, after))
    changes = []
    for was, now in ((old[first], new[second]) for first, second in pairs):
        moved = moves.get(now.clusters[0], "")
        facts = {(p.pattern, p.pattern_name, p.status, p.flights) for p in (was, now)}
        if moved or len(facts) > 1:
            changes.append(PatternChange(was, now, moved))
    gone = old.keys() - {first for first, _ in pairs}
    added = new.keys() - {second for _, second in pairs}
    changes += [PatternChange(old[id_], None) for id_ in sorted(gone)]
    return changes + [PatternChange(None, new[id_]) for id_ in sorted(added)]
