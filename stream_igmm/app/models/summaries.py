"""A model as plain values. The fields of these classes are the public keys of `--json`."""

from dataclasses import dataclass
from typing import Any

from stream_igmm.engine import FleetModel
from stream_igmm.engine.alerts import how_it_differs
from stream_igmm.formatting import utc
from stream_igmm.model import Cluster, Status


@dataclass(frozen=True)
class ClusterSummary:
    """An entry of `review list`."""

    cluster: int
    status: Status
    reviewed: bool
    """Whether a person gave it its status."""
    flights: int
    weight: float
    nearest_cluster: int | None
    """The accepted cluster that it is compared with. An accepted one is compared with none."""
    summary: str
    explanation: list[dict[str, Any]]
    """With the same keys as in an alert."""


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
    samples: int
    dimensions: int
    alpha: float
    n_components: int | None
    pca_variance: float | None
    fixed_threshold: bool
    auto_accept: bool
    random_state: int
    threshold: float
    observed_rate: float
    surging: bool
    flights_seen: int
    staleness: float
    clusters: list[ClusterSummary]


@dataclass(frozen=True)
class VersionSummary:
    """An entry of `model list` or `model history`. It counts the clusters of each status."""

    fleet: str
    version: int
    """0 for a fleet that has no model yet. Its `created`, `cause` and `threshold` are None."""
    created: str | None
    cause: str | None
    flights_seen: int
    threshold: float | None
    accepted: int
    provisional: int
    flagged: int
    frozen: bool
    reviewed: bool
    kept_flights: int = 0
    """The flights that wait for the fleet's first model."""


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
        samples=model.layout.samples,
        dimensions=state.projection.dimensions,
        alpha=settings.alpha,
        n_components=settings.n_components,
        pca_variance=settings.pca_variance,
        fixed_threshold=settings.fixed_threshold,
        auto_accept=settings.auto_accept,
        random_state=settings.random_state,
        threshold=float(state.threshold.r),
        observed_rate=float(state.threshold.observed_rate),
        surging=bool(state.threshold.surging),
        flights_seen=int(state.seen),
        staleness=float(state.staleness),
        clusters=summarise_clusters(model),
    )


def summarise_version(model: FleetModel) -> VersionSummary:
    statuses = [cluster.status for cluster in model.state.mixture.clusters]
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
    )


def without_version(fleet: str, kept_flights: int) -> VersionSummary:
    """The entry of a fleet that has no model."""
    return VersionSummary(
        fleet=fleet,
        version=0,
        created=None,
        cause=None,
        flights_seen=0,
        threshold=None,
        accepted=0,
        provisional=0,
        flagged=0,
        frozen=False,
        reviewed=False,
        kept_flights=kept_flights,
    )


def summarise_clusters(model: FleetModel) -> list[ClusterSummary]:
    mixture = model.state.mixture
    weighted = zip(mixture.clusters, mixture.weights.tolist(), strict=True)
    return [_summarise_cluster(model, cluster, weight) for cluster, weight in weighted]


def awaiting_review(model: FleetModel) -> list[int]:
    """The ids of the clusters that a person has yet to accept or flag."""
    return [c.id for c in model.state.mixture.clusters if c.status is Status.PROVISIONAL]


def _summarise_cluster(model: FleetModel, cluster: Cluster, weight: float) -> ClusterSummary:
    nearest, (summary, findings) = (
        (None, ("", ())) if cluster.status is Status.ACCEPTED else how_it_differs(model, cluster.id)
    )
    return ClusterSummary(
        cluster=cluster.id,
        status=cluster.status,
        reviewed=cluster.pattern.decided,
        flights=round(cluster.count),
        weight=weight,
        nearest_cluster=nearest,
        summary=summary,
        explanation=[finding.as_dict() for finding in findings],
    )
