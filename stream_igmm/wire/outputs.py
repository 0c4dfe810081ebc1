"""Scores and alerts as JSON, as docs/reference/messages.md and docs/schemas/ describe them."""

from collections.abc import Mapping
from itertools import repeat
from typing import Any

import msgspec
from msgspec import UNSET, Struct, UnsetType

from stream_igmm.engine import Alert, AlertKind, Measured, Scored
from stream_igmm.formatting import csv_cell
from stream_igmm.model import Shape
from stream_igmm.severity import Severity
from stream_igmm.wire.copying import copied

ALERT_SCHEMA = 1
CSV_HEADER = (
    b"flight_id,log_likelihood,threshold,outlier,cluster,model_version,cluster_status,novelty,"
    b"pattern,pattern_name,uncertain_context,log_id,measurements\n"
)
"""Of `--scores`. New columns go at the end."""

_NO_MIXTURE: dict[str, Any] = {
    "log_likelihood": 0.0,
    "threshold": -1.0,
    "cluster": 0,
    "model_version": 1,
    "cluster_status": "accepted",
    "novelty": 0.0,
    "modelled": False,
}
"""The released schemas promise numbers in these fields. These are those of a flight that passed."""

_encode = msgspec.json.Encoder().encode


class ScoreMessage(Struct, omit_defaults=True, gc=False):
    fleet: str
    flight_id: str
    log_likelihood: float
    threshold: float
    outlier: bool
    cluster: int
    model_version: int
    cluster_status: str
    novelty: float
    pattern: int
    pattern_name: str | None
    lineage: str | UnsetType
    filled: bool = False
    uncertain_context: tuple[str, ...] = ()
    timestamp: str | int | float | None = None
    meta: dict[str, Any] | None = None
    log_id: str | None = None
    measurements: Mapping[str, float | None] | None = None
    modelled: bool = True


class ExplanationEntry(Struct, omit_defaults=True):
    parameter: str
    unit: str
    start: float
    end: float
    observed: float | None
    expected: float
    sigma: float
    share: float
    fault: str | None = None
    shape: Shape | None = None


class AlertMessage(Struct, kw_only=True):
    """A field that is UNSET is left out of the message. The others are always there."""

    schema: int = ALERT_SCHEMA
    alert_id: str
    kind: str
    severity: Severity
    fleet: str
    flight_id: str | None = None
    log_likelihood: float | None = None
    threshold: float
    model_version: int
    cluster: int | None = None
    summary: str
    explanation: tuple[ExplanationEntry, ...] = ()
    cluster_status: str | UnsetType | None = UNSET
    novelty: float | UnsetType | None = UNSET
    timestamp: str | int | float | UnsetType | None = UNSET
    meta: dict[str, Any] | UnsetType | None = UNSET
    filled: tuple[str, ...] | UnsetType = UNSET
    context: dict[str, Any] | UnsetType | None = UNSET
    uncertain_context: tuple[str, ...] | UnsetType = UNSET
    flights: tuple[str, ...] | UnsetType = UNSET
    cause: str | UnsetType | None = UNSET
    nearest_cluster: int | UnsetType | None = UNSET
    pattern: int | UnsetType | None = UNSET
    pattern_name: str | UnsetType | None = UNSET
    clusters: tuple[int, ...] | UnsetType = UNSET
    limit: str | UnsetType | None = UNSET
    watch: str | UnsetType | None = UNSET
    lineage: str | UnsetType | None = UNSET
    incident: str | UnsetType | None = UNSET
    log_id: str | UnsetType | None = UNSET
    modelled: bool | UnsetType = UNSET


_OPTIONAL = [each.name for each in msgspec.structs.fields(AlertMessage) if each.default is UNSET]


def encode_scores(scored: Scored) -> list[bytes]:
    """One message for each flight."""
    optional = scored.filled.tolist(), scored.uncertain_context, scored.timestamps, scored.metas
    columns = repeat(scored.fleet), *scored.columns(), repeat(scored.lineage), *optional
    return list(map(_encode, map(ScoreMessage, *columns, scored.log_ids, scored.measurements)))


def encode_measured(event: Measured) -> bytes:
    """A whole log's message on the scores topic."""
    flight = event.flight
    message = ScoreMessage(
        fleet=flight.fleet,
        flight_id=flight.flight_id,
        outlier=False,
        pattern=0,
        pattern_name=None,
        lineage=UNSET,
        timestamp=flight.timestamp,
        meta=flight.meta,
        log_id=flight.log_id,
        measurements=flight.measurements(),
        **_NO_MIXTURE,
    )
    return _encode(message)


def encode_csv_rows(scored: Scored) -> bytes:
    """Scores as CSV that is safe to open in a spreadsheet."""
    rows = zip(
        scored.rows(), scored.uncertain_context, scored.log_ids, scored.measurements, strict=True
    )
    return "".join(
        f"{csv_cell(flight_id)},{score},{r},{str(outlier).lower()},{','.join(map(str, rest))},"
        f"{csv_cell(pattern_name or '')},{csv_cell(', '.join(uncertain))},"
        f"{csv_cell(log_id) if log_id else ''},"
        f"{csv_cell(_encode(taken).decode()) if taken else ''}\n"
        for (flight_id, score, r, outlier, *rest, pattern_name), uncertain, log_id, taken in rows
    ).encode()


def encode_alert(alert: Alert) -> bytes:
    unset = {name: UNSET for name in _OPTIONAL if getattr(alert, name) in (None, ())}
    if alert.kind is AlertKind.NEW_PATTERN:
        unset.pop("flights", None)
    if alert.pattern is not None:
        unset.pop("pattern_name", None)
    given = unset | ({"modelled": UNSET} if alert.modelled else _NO_MIXTURE)
    return _encode(copied(alert, AlertMessage, schema=ALERT_SCHEMA, **given))
