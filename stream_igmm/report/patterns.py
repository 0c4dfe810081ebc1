"""Each pattern as a reviewer needs it: how large, since when, and how it differs."""

from dataclasses import dataclass

from stream_igmm.engine.alerting.findings import pattern_label
from stream_igmm.model import Cluster, Deviation, Pattern, State, Status, contrast


@dataclass(frozen=True)
class PatternComparison:
    id: int
    label: str
    """Such as "pattern 3 (late rotation)"."""
    status: Status
    clusters: list[Cluster]
    """Largest first. That one stands for the pattern in `deviations`."""
    flights: int
    share: float
    since: int | None
    """The model's count of flights when it appeared; None if it was in the history."""
    nearest: Cluster | None
    """The nearest cluster of another accepted pattern. `deviations` are measured from it."""
    deviations: tuple[Deviation, ...]

    @property
    def title(self) -> str:
        return self.label[0].upper() + self.label[1:]

    @property
    def norm(self) -> str:
        """What it is compared with, in words."""
        return pattern_label(self.nearest.pattern) if self.nearest else ""


def compare_patterns(state: State) -> list[PatternComparison]:
    """Each pattern against the nearest accepted one, the largest first."""
    found = [_compare(state, pattern) for pattern in state.mixture.patterns.values()]
    return sorted(found, key=lambda each: -each.share)


def _compare(state: State, pattern: Pattern) -> PatternComparison:
    mixture = state.mixture
    clusters = mixture.clusters_of(pattern.id)
    ids = {cluster.id for cluster in clusters}
    first = next((step for step in state.trail if not ids.isdisjoint(step.ids)), state.trail[-1])
    nearest, deviations = contrast(state, clusters[0].id)
    return PatternComparison(
        id=pattern.id,
        label=pattern_label(pattern),
        status=pattern.status,
        clusters=clusters,
        flights=round(sum(cluster.count for cluster in clusters)),
        share=float(mixture.weights[mixture.pattern_ids == pattern.id].sum()),
        since=None if first is state.trail[0] else first.seen,
        nearest=None if nearest is None else mixture.cluster(nearest),
        deviations=deviations,
    )
