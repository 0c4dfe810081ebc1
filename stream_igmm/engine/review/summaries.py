"""A model and its parts as plain values. The fields are the public keys of `--json`."""

from dataclasses import dataclass
from typing import Any

from stream_igmm.engine.alerting.findings import how_it_differs
from stream_igmm.engine.fleet_model import FleetModel, first_fit_of
from stream_igmm.engine.review.decision_log import REPLACEMENTS, Decision
from stream_igmm.engine.watches import WatchSummary, summarise_watch
from stream_igmm.formatting import utc
from stream_igmm.model import Cluster, Pattern, Status


@dataclass(frozen=True)
class ClusterSummary:
    """An entry of `review list --json`."""

    cluster: int
    status: Status
    reviewed: bool
    """Whether a person gave it its status."""
    flights: int
    weight: float
    nearest_cluster: int | None
    """The cluster of another accepted pattern that it is compared with, if there is one."""
    summary: str
    explanation: list[dict[str, Any]]
    """With the same keys as in an alert."""
    pattern: int
    pattern_name: str | None
    lineage: str
    """The fit in which the ids have this meaning."""


@dataclass(frozen=True)
class PatternSummary:
    """For the command line, the report and the console. Its largest cluster describes it."""

    pattern: int
    pattern_name: str | None
    status: Status
    reviewed: bool
    flights: int
    weight: float
    clusters: list[int]
    """Largest first."""
    nearest_pattern: int | None
    """The other accepted pattern that it is compared with, if there is one."""
    summary: str
    explanation: list[dict[str, Any]]
    nearest_cluster: int | None
    """The cluster of `nearest_pattern` that `explanation` is measured from."""
    since: int | None
    """The model's count of flights when it appeared. None if it was in the history."""


@dataclass(frozen=True)
class LogEntry:
    """An entry of `review log`."""

    time: str
    by: str | None
    """None for a command that named no one, such as those of release 1.0.0."""
    action: str
    patterns: list[int]
    summary: str
    reason: str | None
    version: int
    lineage: str


def summarise_decision(decision: Decision) -> LogEntry:
    return LogEntry(
        time=utc(decision.time),
        by=decision.by or None,
        action=decision.action,
        patterns=list(decision.patterns),
        summary=decision.summary,
        reason=decision.reason or None,
        version=decision.version,
        lineage=decision.lineage,
    )


def decisions_on(model: FleetModel, pattern: int) -> list[Decision]:
    """Oldest first, with the later installs and rollbacks, since they may have undone one."""
    found: list[Decision] = []
    fit = first_fit_of(model.log[0].lineage) if model.log else None
    for decision in model.log:
        if decision.action in REPLACEMENTS:
            fit = first_fit_of(decision.lineage)
            found += [decision] if found else []
        # The decisions made in a refit's file have that file's ids, which its install changes.
        elif pattern in decision.patterns and first_fit_of(decision.lineage) == fit:
            found.append(decision)
    return found


def summarise_clusters(model: FleetModel) -> list[ClusterSummary]:
    mixture = model.state.mixture
    weighted = zip(mixture.clusters, mixture.weights.tolist(), strict=True)
    return [summarise_cluster(model, cluster, weight) for cluster, weight in weighted]


def summarise_patterns(model: FleetModel) -> list[PatternSummary]:
    return [summarise_pattern(model, each) for each in model.state.mixture.patterns.values()]


def awaiting_review(model: FleetModel) -> list[int]:
    """The ids of the patterns that a person has yet to accept or flag."""
    return [p.id for p in model.state.mixture.patterns.values() if p.status is Status.PROVISIONAL]


def summarise_pattern(model: FleetModel, pattern: Pattern) -> PatternSummary:
    mixture = model.state.mixture
    clusters = mixture.clusters_of(pattern.id)
    weight = float(mixture.weights[mixture.pattern_ids == pattern.id].sum())
    largest = summarise_cluster(model, clusters[0], weight)
    nearest, trail = largest.nearest_cluster, model.state.trail
    ids = [cluster.id for cluster in clusters]
    first = next((step for step in trail if not set(ids).isdisjoint(step.ids)), trail[-1])
    return PatternSummary(
        pattern=pattern.id,
        pattern_name=pattern.name or None,
        status=pattern.status,
        reviewed=pattern.decided,
        flights=round(sum(cluster.count for cluster in clusters)),
        weight=weight,
        clusters=ids,
        nearest_pattern=None if nearest is None else mixture.cluster(nearest).pattern.id,
        summary=largest.summary,
        explanation=largest.explanation,
        nearest_cluster=nearest,
        since=None if first is trail[0] else first.seen,
    )


def summarise_cluster(model: FleetModel, cluster: Cluster, weight: float) -> ClusterSummary:
    nearest, (summary, findings) = how_it_differs(model, cluster.id)
    if nearest is None and cluster.status is Status.ACCEPTED:
        summary = "the only accepted pattern"
    return ClusterSummary(
        cluster=cluster.id,
        status=cluster.status,
        reviewed=cluster.pattern.decided,
        flights=round(cluster.count),
        weight=weight,
        nearest_cluster=nearest,
        summary=summary,
        explanation=[finding.as_dict() for finding in findings],
        pattern=cluster.pattern.id,
        pattern_name=cluster.pattern.name or None,
        lineage=model.lineage,
    )


@dataclass(frozen=True)
class ModelSummary:
    """What `model show` gives."""

    fleet: str
    version: int
    cause: str
    created: str
    lineage: str
    reviewed: bool
    frozen: bool
    layout: str | None
    parameters: list[str]
    context: dict[str, str]
    """The kind of each field, by the name that a flight's `context` gives it."""
    samples: int
    dimensions: int
    alpha: float
    n_components: int | None
    pca_variance: float | None
    fixed_threshold: bool
    auto_accept: bool
    random_state: int
    threshold: float
    expected_rate: tuple[float, float]
    """The range of the share of ordinary flights that are outliers, by what it has seen."""
    observed_rate: float
    surging: bool
    flights_seen: int
    staleness: float
    clusters: list[ClusterSummary]
    patterns: list[PatternSummary]
    watches: list[WatchSummary]


@dataclass(frozen=True)
class VersionSummary:
    """An entry of `model list` or `model history`."""

    fleet: str
    version: int = 0
    """0 for a fleet that has no model yet."""
    created: str | None = None
    cause: str | None = None
    flights_seen: int = 0
    threshold: float | None = None
    accepted: int = 0
    """Like the next two, a count of clusters."""
    provisional: int = 0
    flagged: int = 0
    frozen: bool = False
    reviewed: bool = False
    kept_flights: int = 0
    """The flights that wait for the fleet's first model."""
    accepted_patterns: int = 0
    provisional_patterns: int = 0
    flagged_patterns: int = 0
    lineage: str | None = None
    by: str | None = None
    """Who made this version, if a decision did."""
    whole_logs: bool = False
    """Whether it has only limits and measurements, and will never have a model."""

    @classmethod
    def without_model(cls, fleet: str, kept_flights: int) -> "VersionSummary":
        """Only a fleet of whole logs exists with neither a model nor a kept flight."""
        return cls(fleet, kept_flights=kept_flights, whole_logs=not kept_flights)


def summarise_model(model: FleetModel) -> ModelSummary:
    state, settings = model.state, model.state.settings
    return ModelSummary(
        fleet=model.fleet,
        version=model.version,
        cause=str(model.cause),
        created=utc(model.created),
        lineage=model.lineage,
        reviewed=model.reviewed,
        frozen=model.frozen,
        layout=model.layout_hash,
        parameters=list(model.layout.names),
        context={
            context_field.name: str(context_field.kind) for context_field in model.layout.context
        },
        samples=model.layout.samples,
        dimensions=state.projection.dimensions,
        alpha=settings.alpha,
        n_components=settings.n_components,
        pca_variance=settings.pca_variance,
        fixed_threshold=settings.fixed_threshold,
        auto_accept=settings.auto_accept,
        random_state=settings.random_state,
        threshold=float(state.threshold.r),
        expected_rate=state.alert_rates,
        observed_rate=float(state.threshold.observed_rate),
        surging=bool(state.threshold.surging),
        flights_seen=int(state.seen),
        staleness=float(state.staleness),
        clusters=summarise_clusters(model),
        patterns=summarise_patterns(model),
        watches=[summarise_watch(model.layout, watch) for watch in model.watches],
    )


def summarise_version(model: FleetModel) -> VersionSummary:
    statuses = [cluster.status for cluster in model.state.mixture.clusters]
    patterns = [pattern.status for pattern in model.state.mixture.patterns.values()]
    made_it = [each.by for each in model.log[-1:] if each.version == model.version]
    return VersionSummary(
        fleet=model.fleet,
        version=model.version,
        created=utc(model.created),
        cause=str(model.cause),
        flights_seen=int(model.state.seen),
        threshold=float(model.state.threshold.r),
        accepted=statuses.count(Status.ACCEPTED),
        provisional=statuses.count(Status.PROVISIONAL),
        flagged=statuses.count(Status.FLAGGED),
        frozen=model.frozen,
        reviewed=model.reviewed,
        accepted_patterns=patterns.count(Status.ACCEPTED),
        provisional_patterns=patterns.count(Status.PROVISIONAL),
        flagged_patterns=patterns.count(Status.FLAGGED),
        lineage=model.lineage,
        by=next(filter(None, made_it), None),
    )
