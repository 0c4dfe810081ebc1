import json
from datetime import UTC, datetime

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from stream_igmm.engine import Flight
from stream_igmm.wire.flights import (
    DEEPEST_META,
    LARGEST_MESSAGE,
    LARGEST_META,
    LONGEST_ID,
    MOST_VALUES,
    decode_flight,
    encode_flight,
)
from stream_igmm.wire.framing import BadMessage
from tests.wire.damage import damaged, plain_data

GOOD = {"flight_id": "F-1", "fleet": "b777", "vector": [1.5, None, 3]}
ENCODINGS = pytest.mark.parametrize(
    "encode", [lambda fields: json.dumps(fields).encode(), msgpack.packb], ids=["json", "msgpack"]
)


def nested(depth):
    return {"a": nested(depth - 1)} if depth else 1


def reason(value):
    with pytest.raises(BadMessage) as refusal:
        decode_flight(value)
    assert len(str(refusal.value)) < 400
    return refusal.value.reason


@ENCODINGS
def test_a_flight_is_read_with_null_as_a_missing_value(encode):
    extras = {"timestamp": 17, "meta": nested(DEEPEST_META), "layout": "abc"}
    flight = decode_flight(encode(GOOD | extras))
    assert (flight.flight_id, flight.fleet) == ("F-1", "b777")
    assert (flight.timestamp, flight.meta, flight.layout) == tuple(extras.values())
    np.testing.assert_array_equal(flight.vector, [1.5, np.nan, 3])


@ENCODINGS
def test_unknown_fields_null_options_and_an_integer_id_are_accepted(encode):
    odd = {"flight_id": 654200108221320, "tail": nested(50), "meta": None, "timestamp": None}
    flight = decode_flight(encode(GOOD | odd))
    assert (flight.flight_id, flight.meta, flight.timestamp) == ("654200108221320", None, None)


def test_json_may_have_a_byte_order_mark_and_padding():
    assert decode_flight(b"\xef\xbb\xbf \n" + json.dumps(GOOD).encode() + b"\r\n").fleet == "b777"


def test_msgpack_may_have_float32_bytes_and_its_own_timestamps():
    fields = {
        "vector": np.array([1.5, np.nan], "<f4").tobytes(),
        "timestamp": datetime(2025, 3, 1, tzinfo=UTC),
        "meta": {1: float("nan"), "raw": b"\xff"},
    }
    flight = decode_flight(msgpack.packb(GOOD | fields, datetime=True))
    np.testing.assert_array_equal(flight.vector, [1.5, np.nan])
    assert flight.timestamp == "2025-03-01T00:00:00+00:00"
    assert flight.meta == {"1": None, "raw": "/w=="}


@ENCODINGS
@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"vector": [1.0, True]}, "bad_vector"),
        ({"vector": [1.0, "1.5"]}, "bad_vector"),
        ({"vector": [[1.0], [2.0]]}, "bad_vector"),
        ({"vector": "AAAAAA=="}, "bad_vector"),
        ({"vector": None}, "bad_vector"),
        ({"vector": []}, "bad_vector"),
        ({"vector": [0] * (MOST_VALUES + 1)}, "too_large"),
        ({"flight_id": True}, "bad_field"),
        ({"flight_id": 1.5}, "bad_field"),
        ({"flight_id": ""}, "bad_field"),
        ({"flight_id": "x" * (LONGEST_ID + 1)}, "bad_field"),
        ({"fleet": 777}, "bad_field"),
        ({"fleet": "x" * 10_000}, "bad_field"),
        ({"layout": 5}, "bad_field"),
        ({"timestamp": {"a": 1}}, "bad_field"),
        ({"timestamp": True}, "bad_field"),
        ({"timestamp": "x" * 200}, "bad_field"),
        ({"meta": [1]}, "bad_field"),
        ({"meta": {"note": "x" * LARGEST_META}}, "too_large"),
        ({"meta": nested(DEEPEST_META + 1)}, "too_deep"),
        ({"padding": "x" * LARGEST_MESSAGE}, "too_large"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_field_is_refused_with_its_reason(encode, fields, expected):
    assert reason(encode(GOOD | fields)) == expected


@ENCODINGS
@pytest.mark.parametrize("field", list(GOOD))
def test_a_missing_field_is_named(encode, field):
    with pytest.raises(BadMessage, match=f"missing required field `{field}`") as refusal:
        decode_flight(encode({key: value for key, value in GOOD.items() if key != field}))
    assert refusal.value.reason == "missing_field"


@ENCODINGS
def test_a_message_cut_anywhere_is_refused(encode):
    whole = encode(GOOD)
    assert {reason(whole[:length]) for length in range(1, len(whole))} <= {
        "malformed",
        "bad_vector",
    }


def json_with(tail):
    return b'{"flight_id": "F", "fleet": "f", ' + tail + b"}"


def test_pythons_own_nan_is_refused_with_the_remedy():
    with pytest.raises(BadMessage, match="send null"):
        decode_flight(json.dumps(GOOD | {"vector": [np.nan]}).encode())


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (None, "empty"),
        (b"", "empty"),
        (b"hello", "malformed"),
        (b"[1, 2]", "malformed"),
        (b"\xff\xfe\x00", "malformed"),
        (msgpack.packb([1, 2]), "malformed"),
        (msgpack.packb(GOOD) + b"\x01", "malformed"),
        (b'{"flight_id": "\xff", "fleet": "f", "vector": [1]}', "malformed"),
        (b'{"flight_id": "\\ud800", "fleet": "f", "vector": [1]}', "malformed"),
        (b'{"flight_id": ' + b"9" * 300 + b', "fleet": "f", "vector": [1]}', "bad_field"),
        (json_with(b'"vector": [NaN]'), "malformed"),
        (json_with(b'"vector": [Infinity]'), "malformed"),
        (json_with(b'"vector": [1e999]'), "bad_vector"),
        (json_with(b'"vector": [1], "meta": {"a": 1' + b"0" * 30 + b"}"), "bad_field"),
        (json_with(b'"vector": [1], "timestamp": 1' + b"0" * 30), "bad_field"),
        (json_with(b'"x": ' + b"[" * 500_000), "too_deep"),
        (b"\x81\xa1x" + b"\x91" * 500_000, "too_deep"),
        (b"\x81\xa6vector\xdd\xff\xff\xff\xff", "malformed"),
        (msgpack.packb(GOOD | {"vector": [float("-inf")]}), "bad_vector"),
        (msgpack.packb(GOOD | {"vector": np.array([np.inf], "<f4").tobytes()}), "bad_vector"),
        (msgpack.packb(GOOD | {"vector": b"12345"}), "bad_vector"),
        (msgpack.packb(GOOD | {"meta": {"a": msgpack.ExtType(5, b"x")}}), "bad_field"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_bad_bytes_are_refused_with_their_reason(value, expected):
    assert reason(value) == expected


@given(
    arrays("f8", st.integers(1, 20), elements=st.floats(allow_infinity=False)), st.text(min_size=1)
)
def test_encoding_never_rounds(vector, text):
    flight = decode_flight(encode_flight(Flight(text, text, vector, meta={text: text})))
    np.testing.assert_array_equal(flight.vector, vector)
    assert (flight.flight_id, flight.fleet, flight.meta) == (text, text, {text: text})


def test_an_id_from_a_file_name_in_another_encoding_is_refused():
    with pytest.raises(BadMessage, match="rename the file"):
        encode_flight(Flight("caf\udce9", "f", np.ones(1)))


def test_values_that_float32_holds_are_sent_as_bytes():
    message = msgpack.unpackb(encode_flight(Flight("F", "f", np.array([1.5, np.nan]))))
    assert message == {
        "flight_id": "F",
        "fleet": "f",
        "vector": np.float32([1.5, np.nan]).tobytes(),
    }


FULL = GOOD | {"timestamp": "2025-03-01", "meta": {"a": [1, "b"]}, "layout": "abc"}
ODD_FIELDS = st.dictionaries(st.sampled_from(list(FULL)), plain_data, max_size=2).map(FULL.__or__)


@settings(max_examples=1000)
@given(
    st.binary()
    | damaged(msgpack.packb(FULL))
    | damaged(json.dumps(FULL).encode())
    | ODD_FIELDS.map(msgpack.packb)
    | ODD_FIELDS.map(lambda fields: json.dumps(fields, default=list).encode())
)
def test_any_bytes_give_a_sound_flight_or_a_refusal(value):
    try:
        flight = decode_flight(value)
    except BadMessage:
        return
    assert flight.vector.ndim == 1
    assert not np.isinf(flight.vector).any()
    json.dumps([flight.flight_id, flight.fleet, flight.meta, flight.timestamp], allow_nan=False)
    assert decode_flight(encode_flight(flight)).flight_id == flight.flight_id
