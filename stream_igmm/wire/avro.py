"""Rewrites an Avro flight as msgpack, so that one decoder checks flights of every format.

Fields are found by name in the writer's schema, which need not be our `flight.avsc`.
"""

import io
import json
from collections.abc import Sequence
from typing import Any

import fastavro
import msgspec

from stream_igmm.engine import Reason
from stream_igmm.wire.framing import BadMessage

_encode = msgspec.msgpack.Encoder(decimal_format="number").encode


class AvroSchema:
    def __init__(self, text: str, references: Sequence[str] = ()) -> None:
        """`references` are the schemas that this one uses, each after those that it uses."""
        named: dict[str, Any] = {}
        try:
            for each in (*references, text):
                self._schema = fastavro.parse_schema(json.loads(each), named)
            _Widths(named).takes_bytes(self._schema)
        except Exception as error:  # fastavro raises whatever an odd schema happens to cause.
            raise BadMessage(
                Reason.UNSUPPORTED_FORMAT,
                f"its Avro schema can't be used ({str(error)[:200]}). "
                "Send flights with a schema like the shipped flight.avsc.",
            ) from None

    def to_msgpack(self, body: bytes) -> bytes:
        stream = io.BytesIO(body)
        try:
            record = fastavro.schemaless_reader(stream, self._schema, None)
            if stream.tell() < len(body):
                raise ValueError("bytes follow the record")
            if not isinstance(record, dict):
                raise ValueError("it is not a record")
            # Avro can't leave a field out, and writes null instead.
            return _encode({name: value for name, value in record.items() if value is not None})
        except Exception as error:  # As above: damaged input has no error type of its own.
            raise BadMessage(
                Reason.MALFORMED,
                "the message is not one whole Avro record of its schema "
                f"({str(error)[:200] or 'it ends early'}).",
            ) from None


class _Widths:
    """Refuses the schemas with which a short message could exhaust the memory or the stack: a type
    that contains itself, and an array of items that take no bytes."""

    def __init__(self, named: dict[str, Any]) -> None:
        self._named = named
        self._records: dict[str, bool | None] = {}
        """Whether each record takes any bytes. None while its fields are being visited."""

    def takes_bytes(self, schema: Any) -> bool:
        match schema:
            case str() if schema in self._named:
                return self.takes_bytes(self._named[schema])
            case [*branches]:
                for branch in branches:
                    self.takes_bytes(branch)
            case {"type": "record" | "error", "name": name, "fields": fields}:
                return self._record_takes_bytes(name, fields)
            case {"type": "array", "items": items} if not self.takes_bytes(items):
                raise ValueError("it has an array whose items take no bytes")
            case {"type": "map", "values": values}:
                self.takes_bytes(values)
            case "null" | {"type": "null"} | {"type": "fixed", "size": 0}:
                return False
        return True

    def _record_takes_bytes(self, name: str, fields: list[dict[str, Any]]) -> bool:
        if name not in self._records:
            self._records[name] = None
            widths = [self.takes_bytes(field["type"]) for field in fields]
            self._records[name] = any(widths)
        if (takes_bytes := self._records[name]) is None:
            raise ValueError(f"{name} contains itself")
        return takes_bytes
