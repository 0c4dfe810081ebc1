"""A flight's message, as msgpack or JSON. Anything else is refused quickly, with a reason."""

from codecs import BOM_UTF8
from datetime import datetime
from math import isfinite
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from scipy.linalg.blas import dasum, sasum

from stream_igmm.engine import Flight, Reason, Source
from stream_igmm.engine.fleet_model import LONGEST_FLEET_NAME
from stream_igmm.errors import InputError
from stream_igmm.flights.details.context import Value
from stream_igmm.wire.copying import copied
from stream_igmm.wire.descriptions import Additions, additions_of, take_additions
from stream_igmm.wire.encoding import (
    DECODING_ERRORS,
    float32_if_exact,
    pack,
    unpack,
)
from stream_igmm.wire.framing import BadMessage, Translate, connect_payload, unframed

LARGEST_MESSAGE = 4 * 2**20
MOST_VALUES = 100_000
LONGEST_ID = 256
LARGEST_META = 16 * 2**10
DEEPEST_META = 16
LONGEST_TAG = 128
"""The longest `layout` or `timestamp`."""

_MSGPACK_MAPS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
_PLAIN_STARTS = _MSGPACK_MAPS | {ord("{")}
_ABSENT = msgspec.Raw()
_FLOAT32 = np.dtype("<f4")


class _Fields(msgspec.Struct, kw_only=True, gc=False):
    flight_id: Annotated[str, msgspec.Meta(min_length=1, max_length=LONGEST_ID)] | int
    fleet: Annotated[str, msgspec.Meta(min_length=1, max_length=LONGEST_FLEET_NAME)]
    layout: Annotated[str, msgspec.Meta(max_length=LONGEST_TAG)] | None = None
    # Left undecoded until their size is known.
    timestamp: msgspec.Raw = _ABSENT
    meta: msgspec.Raw = _ABSENT
    context: msgspec.Raw = _ABSENT
    private_context: msgspec.Raw = _ABSENT
    log_id: msgspec.Raw = _ABSENT
    igmm: Additions | None = None


class _JsonFlight(_Fields, kw_only=True):
    vector: list[float | None]


class _MsgpackFlight(_Fields, kw_only=True):
    vector: list[float | None] | bytes


_JSON = msgspec.json.Decoder(_JsonFlight).decode, msgspec.json.decode
_MSGPACK = msgspec.msgpack.Decoder(_MsgpackFlight).decode, msgspec.msgpack.decode


def decode_flight(
    value: bytes | None, source: Source | None = None, translate: Translate | None = None
) -> Flight:
    """Avro needs a schema registry's `translate`, which may raise `SchemaPending`."""
    if value and len(value) > LARGEST_MESSAGE:
        raise _too_large("the message", len(value), LARGEST_MESSAGE, "bytes")
    if value and value[0] not in _PLAIN_STARTS:
        value = unframed(value, translate)
    try:
        return _decode_plain(value, source)
    except BadMessage as refusal:
        # Looking for an envelope only now keeps it from slowing the flights that have none.
        payload = connect_payload(value or b"") if refusal.reason is Reason.MISSING_FIELD else None
        if payload is None:
            raise
    return _decode_plain(payload, source)


def _decode_plain(value: bytes | None, source: Source | None) -> Flight:
    if not value:
        raise BadMessage(Reason.EMPTY, "the message is empty. Send a flight as msgpack or JSON.")
    decode_fields, decode_part = _MSGPACK if value[0] in _MSGPACK_MAPS else _JSON
    try:
        fields = decode_fields(value.removeprefix(BOM_UTF8))
        flight = Flight(
            _flight_id(fields.flight_id),
            fields.fleet,
            _vector(fields.vector),
            None if fields.timestamp is _ABSENT else _timestamp(fields.timestamp, decode_part),
            None if fields.meta is _ABSENT else _meta(fields.meta, decode_part),
            fields.layout,
            source,
            None if fields.context is _ABSENT else _context(fields.context, decode_part),
            fields.private_context is not _ABSENT and bool(decode_part(fields.private_context)),
        )
        if fields.log_id is not _ABSENT:
            flight.log_id = _log_id(fields.log_id, decode_part)
        if fields.igmm is not None:
            _take_additions(flight, fields.igmm)
        return flight
    except BadMessage:
        raise
    except DECODING_ERRORS as error:
        raise _refusal(error, value) from None


def encode_flight(flight: Flight) -> bytes:
    """As msgpack. The vector goes as float32 bytes only if that rounds nothing."""
    fields = {
        "flight_id": flight.flight_id,
        "fleet": flight.fleet,
        "vector": _sent_vector(flight.vector),
        "timestamp": flight.timestamp,
        "meta": flight.meta,
        "layout": flight.layout,
        "context": flight.context,
        "private_context": flight.private_context or None,
        "log_id": flight.log_id,
        "igmm": additions_of(flight),
    }
    try:
        return msgspec.msgpack.encode({key: v for key, v in fields.items() if v is not None})
    except UnicodeEncodeError as error:
        raise BadMessage(
            Reason.BAD_FIELD,
            f"{error.object!a} is not UTF-8 text. If it comes from a file's name, rename the file.",
        ) from None


def _sent_vector(values: np.ndarray) -> bytes | list[float | None]:
    if (vector := float32_if_exact(values)).dtype == _FLOAT32:
        return vector.tobytes()
    listed: list[float | None] = vector.tolist()
    for index in np.flatnonzero(np.isnan(vector)).tolist():
        listed[index] = None
    return listed


def _take_additions(flight: Flight, given: Additions) -> None:
    try:
        take_additions(flight, given)
    except InputError as error:
        raise BadMessage(
            Reason.BAD_FIELD, f"`igmm` can't be used: {error}. Only `ingest` and `publish` set it."
        ) from None


def _if_readable(raw: msgspec.Raw, decode: Any) -> Any:
    """For a field that refuses no flight, since an earlier release took any value in it."""
    try:
        return decode(raw) if len(raw) <= LARGEST_META else None
    except (TypeError, *DECODING_ERRORS):
        return None


def _log_id(raw: msgspec.Raw, decode: Any) -> str | None:
    given = _if_readable(raw, decode)
    return str(given) if type(given) in (str, int) and 0 < len(str(given)) <= LONGEST_ID else None


def _flight_id(given: str | int) -> str:
    text = str(given)
    if len(text) > LONGEST_ID:
        raise BadMessage(Reason.BAD_FIELD, f"`flight_id` has over {LONGEST_ID} digits.")
    return text


def _vector(given: list[float | None] | bytes) -> np.ndarray:
    if isinstance(given, list):
        vector, sum_of_sizes = np.array(given, dtype=np.float64), dasum
    elif len(given) % _FLOAT32.itemsize == 0:
        vector, sum_of_sizes = np.frombuffer(given, _FLOAT32), sasum
    else:
        raise BadMessage(
            Reason.BAD_VECTOR,
            f"`vector` has {len(given)} bytes, which is no whole number of float32 values.",
        )
    if len(vector) > MOST_VALUES:
        raise _too_large("`vector`", len(vector), MOST_VALUES, "values")
    if not len(vector):
        raise BadMessage(Reason.BAD_VECTOR, "`vector` is empty. Send the flight's values.")
    # On one vector, BLAS takes a seventh of the time that any call of NumPy's does.
    if not isfinite(sum_of_sizes(vector)) and np.isinf(vector).any():
        raise BadMessage(
            Reason.BAD_VECTOR,
            f"value {np.isinf(vector).argmax()} of `vector` is infinite. "
            "Send null (or NaN, in msgpack) for a missing value.",
        )
    return vector


def _timestamp(raw: msgspec.Raw, decode: Any) -> str | int | float | None:
    if len(raw) <= LONGEST_TAG:
        timestamp = decode(raw)
        if isinstance(timestamp, datetime):
            return timestamp.isoformat()
        if timestamp is None or isinstance(timestamp, str):
            return timestamp
        if type(timestamp) in (int, float) and isfinite(timestamp) and abs(timestamp) < 2**63:
            return timestamp  # type: ignore[no-any-return]
    raise BadMessage(
        Reason.BAD_FIELD,
        f"`timestamp` must be a number, or text of under {LONGEST_TAG} bytes such as "
        "2025-03-01T09:30:00Z.",
    )


def _meta(raw: msgspec.Raw, decode: Any) -> dict[str, Any] | None:
    if len(raw) > LARGEST_META:
        raise _too_large("`meta`", len(raw), LARGEST_META, "bytes")
    meta = decode(raw)
    if meta is None:
        return None
    if not isinstance(meta, dict):
        raise BadMessage(Reason.BAD_FIELD, '`meta` must be a map, such as {"runway": "27R"}.')
    _check_depth(meta, 1)
    try:
        # `meta` is copied into JSON alerts and stored as msgpack, so both must be able to hold it.
        plain: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(meta))
        msgspec.msgpack.encode(plain)
    except (TypeError, OverflowError, msgspec.MsgspecError) as error:
        raise BadMessage(
            Reason.BAD_FIELD, f"`meta` must hold only text, numbers, lists and maps ({error})."
        ) from None
    return plain


def _context(raw: msgspec.Raw, decode: Any) -> dict[str, Value] | None:
    """The usable fields. The others count as missing, and the flight's score says so."""
    given = _if_readable(raw, decode)
    if not isinstance(given, dict):
        return None
    return {k: v for k, v in given.items() if isinstance(k, str) and _is_context_value(v)}


def _is_context_value(value: object) -> bool:
    return isinstance(value, str) or (isinstance(value, int | float) and abs(value) < 2**63)


def _check_depth(container: dict[Any, Any] | list[Any], depth: int) -> None:
    if depth > DEEPEST_META:
        raise RecursionError
    for item in container.values() if isinstance(container, dict) else container:
        if isinstance(item, dict | list):
            _check_depth(item, depth + 1)


def _too_large(what: str, size: int, limit: int, unit: str) -> BadMessage:
    return BadMessage(Reason.TOO_LARGE, f"{what} has {size:,} {unit}; the limit is {limit:,}.")


def _refusal(error: Exception, value: bytes) -> BadMessage:
    """Choose the reason for a refusal from the field that the decoder's error names."""
    if isinstance(error, RecursionError):
        return BadMessage(
            Reason.TOO_DEEP, f"the message is nested too deep; the limit is {DEEPEST_META} levels."
        )
    detail = str(error)[:200]
    if isinstance(error, msgspec.ValidationError):
        if "missing required field" in detail:
            needs = "A flight needs `flight_id`, `fleet` and `vector`"
            return BadMessage(Reason.MISSING_FIELD, f"{detail}. {needs}.")
        if "`$.vector" in detail:
            needs = "Send finite numbers, with null for a missing value"
            return BadMessage(Reason.BAD_VECTOR, f"{detail}. {needs}.")
        if "`$." in detail:
            return BadMessage(Reason.BAD_FIELD, f"{detail}.")
    not_json = b"NaN" in value or b"Infinity" in value
    hint = " JSON has no NaN or Infinity: send null for a missing value." if not_json else ""
    return BadMessage(
        Reason.MALFORMED, f"the message is not a whole msgpack map or JSON object ({detail}).{hint}"
    )


class StoredSource(NamedTuple):
    """A flight's Kafka record, as it is forwarded to another partition or kept in a fleet's state.

    It is a msgpack list, so no field can be added or moved.
    """

    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None


def encode_source(source: Source) -> bytes:
    return pack(copied(source, StoredSource))


def decode_source(data: bytes) -> Source:
    return copied(unpack(data, StoredSource), Source)
