"""The alerts that one flight raises: `data_quality`, `outlier` and `flagged_pattern`."""

import json
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from stream_igmm.engine.events import Alert, AlertKind, Finding, Scored
from stream_igmm.engine.findings import fault_findings, findings, in_words, one_line, pattern_label
from stream_igmm.engine.fleet_model import FleetModel
from stream_igmm.engine.flight import Flight
from stream_igmm.engine.rating import rate
from stream_igmm.flights.quality.checks import Fault
from stream_igmm.model import Pattern, Status, contrast, explain, profile, resembles

_MOST_NAMED = 3

Account = tuple[str, tuple[Finding, ...]]
"""An alert's summary and explanation."""


@dataclass(frozen=True)
class Judgement:
    """What is known of the flight in one row of a scored run."""

    flight: Flight
    vector: np.ndarray
    """As it was scored, with short gaps filled."""
    faults: tuple[Fault, ...]
    filled: tuple[Fault, ...]
    scored: Scored
    row: int


def alert_id(fleet: str, kind: AlertKind, *subject: object) -> str:
    """The same for the same subject, so that a consumer can drop what it has already seen."""
    return blake2b(json.dumps([fleet, kind, *subject]).encode(), digest_size=16).hexdigest()


def flight_alerts(model: FleetModel, judgement: Judgement) -> list[Alert]:
    flight, scored, row = judgement.flight, judgement.scored, judgement.row
    cluster = int(scored.cluster[row])
    pattern = scored.patterns[cluster]
    accounts: dict[AlertKind, Account] = {}
    if judgement.faults:
        accounts[AlertKind.DATA_QUALITY] = _sensor_trouble(model, judgement, cluster)
    if scored.outlier[row]:
        accounts[AlertKind.OUTLIER] = _outlier(model, judgement.vector)
    # Any gross fault is most likely in the widest cluster, without being one of its flights.
    if pattern.status is Status.FLAGGED and (
        not scored.outlier[row] or _resembled_pattern(model, judgement.vector) == pattern
    ):
        accounts[AlertKind.FLAGGED_PATTERN] = _flagged(model, cluster)
    filled = dict.fromkeys(model.layout.parameters[gap.parameter].name for gap in judgement.filled)
    return [
        Alert(
            alert_id=alert_id(model.fleet, kind, flight.flight_id),
            kind=kind,
            severity=rate(kind, explanation),
            fleet=model.fleet,
            flight_id=flight.flight_id,
            log_likelihood=float(scored.log_likelihood[row]),
            threshold=scored.threshold,
            model_version=model.version,
            cluster=cluster,
            summary=summary,
            explanation=explanation,
            cluster_status=pattern.status,
            pattern=pattern.id,
            pattern_name=pattern.name or None,
            novelty=float(scored.novelty[row]),
            timestamp=flight.timestamp,
            meta=flight.meta,
            filled=tuple(filled),
        )
        for kind, (summary, explanation) in accounts.items()
    ]


def how_it_differs(model: FleetModel, cluster: int) -> tuple[int | None, Account]:
    """A cluster against the nearest accepted one: that one's id, and an account of the gap."""
    nearest, deviations = contrast(model.state, cluster)
    if nearest is None:
        return nearest, ("there is no accepted pattern to compare it with", ())
    norm = pattern_label(model.state.mixture.cluster(nearest).pattern)
    summary = in_words(model.layout, deviations[0], norm)
    return nearest, (summary, findings(model.layout, deviations))


def _outlier(model: FleetModel, vector: np.ndarray) -> Account:
    deviations = explain(model.state, vector)
    return in_words(model.layout, deviations[0]), findings(model.layout, deviations)


def _sensor_trouble(model: FleetModel, judgement: Judgement, cluster: int) -> Account:
    faults = judgement.faults
    summary = "; ".join(fault.describe(model.layout) for fault in faults[:_MOST_NAMED])
    more = f"and {len(faults) - _MOST_NAMED} more" if len(faults) > _MOST_NAMED else ""
    usual = profile(model.state, cluster)
    return one_line([summary, more]), fault_findings(model.layout, faults, judgement.vector, usual)


def _flagged(model: FleetModel, cluster: int) -> Account:
    _, (difference, explanation) = how_it_differs(model, cluster)
    pattern = model.state.mixture.cluster(cluster).pattern
    return f"follows flagged {pattern_label(pattern)}: {difference}", explanation


def _resembled_pattern(model: FleetModel, vector: np.ndarray) -> Pattern:
    return model.state.mixture.cluster(resembles(model.state, vector)).pattern
