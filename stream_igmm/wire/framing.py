"""What senders put around a flight: a schema registry's prefix, or Kafka Connect's envelope."""

import re
from collections.abc import Callable

import msgspec

from stream_igmm.engine import Reason
from stream_igmm.errors import InputError
from stream_igmm.wire.encoding import DECODING_ERRORS

# Byte 0 and a positive 32-bit integer, as Confluent's serializers write them.
_REGISTRY_PREFIX = re.compile(rb"\x00([\x00-\x7f].{3})(?=.)", re.DOTALL)
# Registries count up from 1. Noise that starts with a zero byte seldom makes so small an id.
_LARGEST_LIKELY_ID = 2**24 - 1
_JSON_START = re.compile(rb"\s*\{")

_UNSUPPORTED = {
    "in Apicurio's framing, with an 8-byte schema id": rb"\x00{6}.{3}",
    "in Confluent's framing with a schema GUID in place of an id": rb"\x01.{16}",
    "in AWS Glue Schema Registry's framing": rb"\x03[\x00\x05].{16}",
    "an Avro container file": rb"Obj\x01",
    "in Avro's single-object encoding": rb"\xc3\x01.{8}",
    "compressed with gzip by its sender": rb"\x1f\x8b\x08",
    "compressed with Zstandard by its sender": rb"\x28\xb5\x2f\xfd",
}


class BadMessage(InputError):
    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class UnusableSchema(BadMessage):
    """The fault is with the schema that a message names, and the message itself may be sound."""

    def __init__(self, schema_id: int, reason: Reason, message: str) -> None:
        super().__init__(reason, message)
        self.schema_id = schema_id


class SchemaPending(Exception):
    """A message can't be read until the schema registry has answered. The text says why not."""


Translate = Callable[[int, bytes], bytes]
"""Given a schema's id and a body written with it, returns the body as JSON or msgpack."""


class _ConnectEnvelope(msgspec.Struct, forbid_unknown_fields=True):
    schema: msgspec.Raw
    payload: msgspec.Raw


def unframed(value: bytes, translate: Translate | None) -> bytes:
    """The JSON or msgpack behind a registry's prefix. A value with no known framing is kept."""
    for framing, start in _UNSUPPORTED.items():
        if re.match(start, value, re.DOTALL):
            raise BadMessage(
                Reason.UNSUPPORTED_FORMAT,
                f"the message is {framing}, which isn't supported. Send JSON, msgpack, or Avro "
                "with Confluent's prefix of a zero byte and a 4-byte schema id.",
            )
    if (prefix := _REGISTRY_PREFIX.match(value)) is None:
        return value
    schema_id, body = int.from_bytes(prefix[1]), value[prefix.end() :]
    if _is_json(body):
        return body
    if translate is not None:
        return translate(schema_id, body)
    if schema_id > _LARGEST_LIKELY_ID:
        return value
    raise UnusableSchema(
        schema_id,
        Reason.UNSUPPORTED_FORMAT,
        f"the message names schema {schema_id} of a schema registry, and is not a whole "
        "JSON object. If it is Avro, start the service with --schema-registry and replay it. "
        "Protobuf isn't supported.",
    )


def connect_payload(value: bytes) -> bytes | None:
    """The JSON inside `{"schema": ..., "payload": ...}`, or None if there is no such envelope.

    A connector that doesn't parse its input passes it on as a string, which is opened here.
    """
    try:
        payload = bytes(msgspec.json.decode(value, type=_ConnectEnvelope).payload)
        if payload == b"null":
            return b""
        return msgspec.json.decode(payload, type=str).encode() if payload[:1] == b'"' else payload
    except DECODING_ERRORS:
        return None


def _is_json(body: bytes) -> bool:
    """Avro may start with a brace by chance, so only a whole JSON object counts."""
    if not _JSON_START.match(body):
        return False
    try:
        msgspec.json.decode(body, type=msgspec.Raw)
    except DECODING_ERRORS:
        return False
    return True
