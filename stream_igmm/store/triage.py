"""How bad an alert is, which group it is in, and what a search finds one by."""

import json

from stream_igmm.engine import AlertKind
from stream_igmm.severity import Severity
from stream_igmm.store.arrivals import pattern_of
from stream_igmm.store.fields import code, field_values
from stream_igmm.wire.alerts import AlertFields

SEVERITIES = [severity.value for severity in Severity]
ABOUT_PATTERNS = {"new_pattern": "New", "flagged_pattern": "Flagged"}


def severity(alert: AlertFields) -> str:
    """Its own. An alert of release 1.0.0 has none, and is rated by its sigmas."""
    if alert.severity in SEVERITIES:
        return alert.severity
    if alert.kind in list(AlertKind):
        return AlertKind(alert.kind).severity([_largest_sigma(alert)]).value
    return Severity.HIGH.value


def rank(alert: AlertFields) -> float:
    """The severity's place, plus a fraction that grows with the largest deviation."""
    sigma = min(_largest_sigma(alert), 1e9)
    return SEVERITIES.index(severity(alert)) + sigma / (1 + sigma)


def group_of(alert: AlertFields) -> str:
    """Its incident. Before release 1.2 there were none, so those go by kind and subject."""
    if alert.incident:
        return alert.incident if alert.incident.isalnum() else f"{code(alert.incident):016x}"
    subject = pattern_of(alert) if alert.kind in ABOUT_PATTERNS else group_label(alert)
    return f"{code(ascii((alert.fleet, alert.kind, subject))):016x}"


def group_label(alert: AlertFields) -> str:
    if alert.kind in ABOUT_PATTERNS:
        name = f" ({alert.pattern_name})" if alert.pattern_name else ""
        return f"{ABOUT_PATTERNS[alert.kind]} pattern {pattern_of(alert)}{name}"
    if alert.limit:
        return f"Limit {alert.limit}"
    if alert.watch:
        return f"Watch {alert.watch}"
    if not alert.explanation:
        return alert.kind.replace("_", " ").capitalize()
    leading = alert.explanation[0]
    if leading.fault:
        return f"{leading.parameter}: {leading.fault.replace('_', ' ')}"
    return f"{leading.parameter} {'below' if (leading.sigma or 0) < 0 else 'above'} normal"


def search_text(alert: AlertFields) -> str:
    """Its ids and context, and all that the inbox shows of it that can't change."""
    parts = [
        alert.alert_id,
        alert.incident,
        alert.flight_id,
        *alert.flights,
        alert.summary,
        alert.pattern_name,
        alert.limit,
        alert.fleet,
        alert.kind.replace("_", " "),
        severity(alert),
        group_label(alert),
        *field_values(alert.meta, alert.context).values(),
        json.dumps(alert.meta, ensure_ascii=False) if alert.meta else None,
    ]
    return "\n".join(filter(None, parts)).casefold()


def _largest_sigma(alert: AlertFields) -> float:
    return max((abs(finding.sigma or 0) for finding in alert.explanation), default=0)
