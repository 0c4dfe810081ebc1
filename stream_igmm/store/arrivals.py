"""What a store is given: messages, each with the time at which it reached Kafka."""

from dataclasses import dataclass
from typing import Any

import msgspec

from stream_igmm.engine import FleetModel, Flight
from stream_igmm.errors import InputError
from stream_igmm.wire import alerts
from stream_igmm.wire.alerts import AlertFields, ClusterId, FleetName, Id, Version
from stream_igmm.wire.encoding import DECODING_ERRORS
from stream_igmm.wire.logs import LogRecord


class Score(msgspec.Struct, gc=False):
    """A score message of any release."""

    fleet: FleetName
    flight_id: Id
    log_likelihood: float
    threshold: float
    outlier: bool
    cluster: ClusterId
    model_version: Version
    cluster_status: str
    novelty: float
    pattern: ClusterId | None = None
    pattern_name: str | None = None
    filled: bool = False
    log_id: Id | None = None
    measurements: dict[str, float | None] | None = None
    modelled: bool = True
    """False for a whole log, whose other fields only have stand-ins."""


@dataclass(slots=True)
class FlightArrival:
    fleet: str
    received: float
    flight: Flight


@dataclass(slots=True)
class ScoreArrival:
    fleet: str
    received: float
    score: Score


@dataclass(slots=True)
class AlertArrival:
    fleet: str
    received: float
    alert: AlertFields
    message: dict[str, Any]


@dataclass(slots=True)
class ModelArrival:
    fleet: str
    model: FleetModel
    snapshot: bytes | None = None
    """As it was read. A model that didn't come through Kafka is encoded if it is kept whole."""


@dataclass(slots=True)
class SnapshotDeletion:
    """The service deletes the snapshot of a fleet's current version only with the fleet."""

    fleet: str
    version: int


@dataclass(slots=True)
class LogArrival:
    record: LogRecord


FleetArrival = FlightArrival | ScoreArrival | AlertArrival | ModelArrival | SnapshotDeletion
Arrival = FleetArrival | LogArrival

_decode_score = msgspec.json.Decoder(Score).decode


def read_score(value: bytes, received: float) -> ScoreArrival:
    try:
        score = _decode_score(value)
    except DECODING_ERRORS as error:
        raise InputError(f"the message is not a score ({error}).") from error
    return ScoreArrival(score.fleet, received, score)


def read_alert(value: bytes, received: float) -> AlertArrival:
    alert, message = alerts.read_alert(value)
    if not (alert.alert_id and alert.fleet):
        raise InputError("the alert lacks an `alert_id` or a `fleet`.")
    return AlertArrival(alert.fleet, received, alert, message)


def pattern_of(message: Score | AlertFields) -> int | None:
    """In release 1.0.0, each cluster is a pattern of its own."""
    return message.cluster if message.pattern is None else message.pattern
