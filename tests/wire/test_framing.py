import gzip
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_igmm.engine import Source
from stream_igmm.wire.flights import decode_flight
from stream_igmm.wire.framing import BadMessage

FLIGHT = {"flight_id": "F-1", "fleet": "b777", "vector": [1.5, None], "meta": {"runway": "27R"}}
JSON = json.dumps(FLIGHT).encode()
PREFIX = b"\x00\x00\x00\x00\x07"


def enveloped(payload, schema=None):
    return json.dumps({"schema": schema, "payload": payload}).encode()


def refusal(value):
    with pytest.raises(BadMessage) as raised:
        decode_flight(value)
    return raised.value


@pytest.mark.parametrize(
    "value",
    [
        PREFIX + JSON,
        PREFIX + b"\n " + JSON + b"\n",
        b"\x00\x00\x00\x00\x00" + JSON,
        enveloped(FLIGHT, {"type": "struct", "fields": [], "optional": False}),
        enveloped(FLIGHT | {"timestamp": None, "layout": None}),
        enveloped(JSON.decode(), {"type": "string"}),
        PREFIX + enveloped(FLIGHT),
        json.dumps(FLIGHT | {"schema": 2, "payload": 61_000}).encode(),
    ],
    ids=range(8),
)
def test_framed_and_enveloped_json_need_no_registry(value):
    def translate(*_):
        pytest.fail("the registry was asked")

    source = Source("flights", 0, 0, None, value)
    for flight in (decode_flight(value, source), decode_flight(value, source, translate)):
        assert (flight.flight_id, flight.fleet, flight.meta) == ("F-1", "b777", FLIGHT["meta"])
        np.testing.assert_array_equal(flight.vector, [1.5, np.nan])
        assert flight.source is source


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (enveloped(None), "empty"),
        (enveloped(7), "malformed"),
        (enveloped(FLIGHT | {"vector": ["1"]}), "bad_vector"),
        (enveloped({"schema": None, "payload": FLIGHT}), "missing_field"),
        (PREFIX + b'{"fleet": "b777"}', "missing_field"),
        (PREFIX, "malformed"),
        (b"\x00\x01 noise", "malformed"),
        (b"\x00\xff\xff\xff\xff" + JSON, "malformed"),
    ],
    ids=range(8),
)
def test_what_is_inside_is_checked_like_any_flight(value, reason):
    assert refusal(value).reason == reason


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("AWS Glue", b"\x03\x00" + bytes(range(16)) + JSON),
        ("AWS Glue", b"\x03\x05" + bytes(range(16)) + b"x\x9c"),
        ("Apicurio", b"\x00" + (7).to_bytes(8) + JSON),
        ("GUID", b"\x01" + bytes(range(16)) + JSON),
        ("container file", b"Obj\x01\x04\x14avro.codec"),
        ("single-object", b"\xc3\x01" + bytes(8) + b"\x06F-1"),
        ("gzip", gzip.compress(JSON)),
        ("Zstandard", b"\x28\xb5\x2f\xfd\x00"),
        ("--schema-registry", PREFIX + b"\x06F-1"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_other_framings_are_refused_by_name(name, value):
    assert refusal(value).reason == "unsupported_format"
    assert name in str(refusal(value))


@given(st.sampled_from([b"\x00", PREFIX, PREFIX + b"{", b'{"schema":0,"payload":']), st.binary())
def test_noise_inside_a_frame_is_refused(start, noise):
    assert len(str(refusal(start + noise))) < 400
