"""Reading an alert of any release, for the command line, `notify` and the store.

An alert must not be lost for a detail. So its kind may be one of a later release, and a field whose
value has an unexpected form is taken as missing.
"""

from contextlib import suppress
from typing import Annotated, Any

import msgspec

from stream_igmm.engine.fleet_model import LONGEST_FLEET_NAME
from stream_igmm.errors import InputError
from stream_igmm.wire.encoding import DECODING_ERRORS
from stream_igmm.wire.flights import LONGEST_ID

Id = Annotated[str, msgspec.Meta(min_length=1, max_length=LONGEST_ID)]
FleetName = Annotated[str, msgspec.Meta(min_length=1, max_length=LONGEST_FLEET_NAME)]
Version = Annotated[int, msgspec.Meta(ge=1, lt=2**62)]
ClusterId = Annotated[int, msgspec.Meta(ge=0, lt=2**31)]


class FindingFields(msgspec.Struct):
    parameter: str = ""
    sigma: float | None = None
    fault: str | None = None


class AlertFields(msgspec.Struct):
    """The fields by which alerts are chosen, grouped and announced."""

    kind: Id
    alert_id: Id = ""
    fleet: FleetName = ""
    summary: str = ""
    flight_id: Id | None = None
    flights: tuple[Id, ...] = ()
    model_version: Version | None = None
    cluster: ClusterId | None = None
    pattern: ClusterId | None = None
    pattern_name: str | None = None
    severity: str | None = None
    limit: str | None = None
    watch: str | None = None
    incident: Id | None = None
    explanation: tuple[FindingFields, ...] = ()
    timestamp: Any = None
    meta: dict[str, Any] | None = None
    context: dict[str, Any] | None = None
    log_id: Id | None = None
    modelled: bool = True

    def __post_init__(self) -> None:
        if not self.modelled:  # The message only has stand-ins for these.
            self.model_version = self.cluster = None

    @property
    def named_flights(self) -> list[str]:
        return [self.flight_id] if self.flight_id else list(dict.fromkeys(self.flights))


def read_alert(value: bytes) -> tuple[AlertFields, dict[str, Any]]:
    """Also gives the whole message, less the fields that were taken as missing."""
    try:
        message = msgspec.json.decode(value, type=dict[str, Any])
        with suppress(msgspec.ValidationError):
            return msgspec.convert(message, AlertFields), message
        message = {name: each for name, each in message.items() if _fits(name, each)}
        return msgspec.convert(message, AlertFields), message
    except DECODING_ERRORS as error:
        raise InputError(f"the message is not an alert ({error}).") from error


def _fits(name: str, value: object) -> bool:
    try:
        msgspec.convert({"kind": "any", name: value}, AlertFields)
    except msgspec.ValidationError:
        return False
    return True
