"""What a store is given: messages, each with the time at which it reached Kafka."""

from dataclasses import dataclass
from typing import Annotated, Any

import msgspec

from stream_igmm.engine import FleetModel, Flight
from stream_igmm.engine.fleet_model import LONGEST_FLEET_NAME
from stream_igmm.errors import InputError
from stream_igmm.wire.encoding.codec import DECODING_ERRORS
from stream_igmm.wire.flights import LONGEST_ID

_Id = Annotated[str, msgspec.Meta(min_length=1, max_length=LONGEST_ID)]
_FleetName = Annotated[str, msgspec.Meta(min_length=1, max_length=LONGEST_FLEET_NAME)]
_Version = Annotated[int, msgspec.Meta(ge=1, lt=2**62)]
_ClusterId = Annotated[int, msgspec.Meta(ge=0, lt=2**31)]


class Score(msgspec.Struct, gc=False):
    """A score message of any release."""

    fleet: _FleetName
    flight_id: _Id
    log_likelihood: float
    threshold: float
    outlier: bool
    cluster: _ClusterId
    model_version: _Version
    cluster_status: str
    novelty: float
    pattern: _ClusterId | None = None
    pattern_name: str | None = None
    filled: bool = False


class FindingFields(msgspec.Struct):
    parameter: str = ""
    sigma: float | None = None
    fault: str | None = None


class AlertFields(msgspec.Struct):
    """The fields of an alert that the store looks at. Its kind may be one of a later release."""

    alert_id: _Id
    kind: _Id
    fleet: _FleetName
    summary: str = ""
    flight_id: _Id | None = None
    flights: tuple[_Id, ...] = ()
    model_version: _Version | None = None
    cluster: _ClusterId | None = None
    pattern: _ClusterId | None = None
    pattern_name: str | None = None
    severity: str | None = None
    limit: str | None = None
    explanation: tuple[FindingFields, ...] = ()
    timestamp: Any = None
    meta: dict[str, Any] | None = None
    context: dict[str, Any] | None = None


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


@dataclass(slots=True)
class SnapshotDeletion:
    """The service deletes the snapshot of a fleet's current version only with the fleet."""

    fleet: str
    version: int


Arrival = FlightArrival | ScoreArrival | AlertArrival | ModelArrival | SnapshotDeletion

_decode_score = msgspec.json.Decoder(Score).decode


def read_score(value: bytes, received: float) -> ScoreArrival:
    try:
        score = _decode_score(value)
    except DECODING_ERRORS as error:
        raise InputError(f"the message is not a score ({error}).") from error
    return ScoreArrival(score.fleet, received, score)


def read_alert(value: bytes, received: float) -> AlertArrival:
    try:
        message = msgspec.json.decode(value)
        alert = msgspec.convert(message, AlertFields)
    except DECODING_ERRORS as error:
        raise InputError(f"the message is not an alert ({error}).") from error
    return AlertArrival(alert.fleet, received, alert, message)


def pattern_of(message: Score | AlertFields) -> int | None:
    """In release 1.0.0, each cluster is a pattern of its own."""
    return message.cluster if message.pattern is None else message.pattern
