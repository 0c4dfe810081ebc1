"""Recognises what producers put around a flight: a registry's prefix, or Connect's envelope."""

import re
from typing import NamedTuple

import msgspec

from stream_igmm.wire.encoding.codec import DECODING_ERRORS

# Byte 0 and a positive 32-bit integer, as Confluent's serializers write them.
_REGISTRY_PREFIX = re.compile(rb"\x00([\x00-\x7f].{3})(?=.)", re.DOTALL)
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


class Framed(NamedTuple):
    schema_id: int
    body: bytes

    @property
    def is_json(self) -> bool:
        """Avro may start with a brace by chance, so only a whole JSON object counts."""
        if not _JSON_START.match(self.body):
            return False
        try:
            msgspec.json.decode(self.body, type=msgspec.Raw)
        except DECODING_ERRORS:
            return False
        return True


class _ConnectEnvelope(msgspec.Struct, forbid_unknown_fields=True):
    schema: msgspec.Raw
    payload: msgspec.Raw


def unsupported_framing(value: bytes) -> str | None:
    """What the message is, if it has a known framing that we don't read."""
    found = (name for name, start in _UNSUPPORTED.items() if re.match(start, value, re.DOTALL))
    return next(found, None)


def split_registry_prefix(value: bytes) -> Framed | None:
    match = _REGISTRY_PREFIX.match(value)
    return Framed(int.from_bytes(match[1]), value[match.end() :]) if match else None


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
