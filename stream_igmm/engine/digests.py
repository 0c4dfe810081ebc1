"""The alerts that concern many flights: `new_pattern` and `surge`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from stream_igmm.engine.alerts import alert_id, how_it_differs
from stream_igmm.engine.batch import Sighting
from stream_igmm.engine.events import Alert, AlertKind
from stream_igmm.engine.fleet_model import FleetModel
from stream_igmm.formatting import counted
from stream_igmm.model import Pattern

DIGEST_FLIGHTS = 500
"""More flights take several digests. With the longest ids, one still fits in a 1 MB message."""

_GREW = "grew"
_HAPPENED = {
    "born": "is a new pattern",
    "split": "split off as a pattern of its own",
    "drifted": "has drifted from where it was accepted",
    _GREW: "grew and still awaits review",
}


def digests(model: FleetModel, sightings: Iterable[Sighting]) -> list[Alert]:
    """For flights that fell into provisional clusters and that no update will report."""
    return [
        alert
        for cluster, flights in _by_cluster(sightings).items()
        for alert in _digest(model, cluster, _GREW, flights)
    ]


def digests_of_update(
    before: FleetModel,
    after: FleetModel,
    patterns: Sequence[Pattern],
    sightings: Iterable[Sighting],
) -> list[Alert]:
    """A digest per pattern.

    The update may place a flight elsewhere than its score did. It is named all the same, since
    it was a provisional cluster that kept it from alerting.
    """
    named = {flight for pattern in patterns for flight in pattern.flights}
    unnamed = _by_cluster(s for s in sightings if s.flight_id not in named)
    alerts = []
    for pattern in patterns:
        flights = [*pattern.flights, *unnamed.pop(pattern.cluster, ())]
        alerts += _digest(after, pattern.cluster, str(pattern.cause), flights)
    remaining = {cluster.id for cluster in after.state.mixture.clusters}
    for cluster, flights in unnamed.items():
        alerts += _digest(after if cluster in remaining else before, cluster, _GREW, flights)
    return alerts


def surge_alert(model: FleetModel) -> Alert:
    threshold = model.state.threshold
    return Alert(
        alert_id=alert_id(model.fleet, AlertKind.SURGE, model.version),
        kind=AlertKind.SURGE,
        fleet=model.fleet,
        threshold=float(threshold.r),
        model_version=model.version,
        summary=(
            f"{100 * threshold.observed_rate:.3g}% of recent flights were outliers, against a "
            f"budget of {100 * model.state.settings.alpha:.3g}%; the threshold is held until the "
            "rate falls"
        ),
    )


def _by_cluster(sightings: Iterable[Sighting]) -> dict[int, list[str]]:
    flights = defaultdict(list)
    for cluster, flight_id in sightings:
        flights[cluster].append(flight_id)
    return flights


def _digest(model: FleetModel, cluster: int, cause: str, flights: Sequence[str]) -> list[Alert]:
    nearest, (difference, explanation) = how_it_differs(model, cluster)
    noun = "more flight" if cause == _GREW else "flight"
    count = f" ({counted(len(flights), noun)})" if flights else ""
    starts = range(0, max(len(flights), 1), DIGEST_FLIGHTS)
    return [
        Alert(
            alert_id=alert_id(model.fleet, AlertKind.NEW_PATTERN, cluster, model.version, part),
            kind=AlertKind.NEW_PATTERN,
            fleet=model.fleet,
            threshold=float(model.state.threshold.r),
            model_version=model.version,
            cluster=cluster,
            summary=f"cluster {cluster} {_HAPPENED[cause]}{count}: {difference}",
            explanation=explanation,
            cluster_status=model.state.mixture.cluster(cluster).status,
            flights=part,
            cause=cause,
            nearest_cluster=nearest,
        )
        for part in (tuple(flights[start : start + DIGEST_FLIGHTS]) for start in starts)
    ]
