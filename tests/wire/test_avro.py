import io
import json
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from importlib.resources import files

import fastavro
import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_igmm.wire.avro import AvroSchema
from stream_igmm.wire.flights import decode_flight
from stream_igmm.wire.framing import BadMessage
from tests.wire.damage import damaged

SHIPPED = json.loads(files("stream_igmm.wire").joinpath("flight.avsc").read_text())
BARE = {"flight_id": "F-1", "fleet": "b777", "vector": [0.1, None, 3.0]}
FULL = BARE | {
    "timestamp": "2025-03-01T09:30:00Z",
    "meta": {"runway": "27R", "crew": 2, "wet": True, "fuel": 1.5, "gate": None},
    "layout": "abc",
    "context": {"airport": "VHHH", "flaps": 15, "weight": 251_000.5},
}


def record(name="Flight", **types):
    fields = [{"name": field, "type": kind} for field, kind in types.items()]
    return {"type": "record", "name": name, "fields": fields}


def array(items):
    return {"type": "array", "items": items}


def written(schema, fields):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, fields)
    return stream.getvalue()


def decode(schema, body):
    translate = AvroSchema(json.dumps(schema)).to_msgpack
    return decode_flight(b"\0\0\0\0\7" + body, None, lambda _, body: translate(body))


@pytest.mark.parametrize("fields", [BARE, FULL], ids=["bare", "full"])
def test_the_shipped_schema_passes_on_exactly_what_json_would(fields):
    translated = AvroSchema(json.dumps(SHIPPED)).to_msgpack(written(SHIPPED, fields))
    assert json.dumps(msgpack.unpackb(translated)) == json.dumps(fields)


def test_a_producers_own_schema_is_read_by_its_field_names():
    weight = {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 1}
    schema = record(
        sequence="long",
        vector=array("float"),
        fleet={"type": "enum", "name": "Fleet", "symbols": ["a320", "b777"]},
        flight_id="long",
        timestamp={"type": "long", "logicalType": "timestamp-millis"},
        meta=["null", record("Meta", runway="string", weight=weight)],
    )
    fields = {
        "sequence": -62,
        "vector": [1.5, float("nan")],
        "fleet": "b777",
        "flight_id": 654200108221320,
        "timestamp": datetime(2025, 3, 1, tzinfo=UTC),
        "meta": {"runway": "27R", "weight": Decimal("251.5")},
    }
    body = written(schema, fields)
    assert body.startswith(b"{")
    flight = decode(schema, body)
    assert (flight.flight_id, flight.fleet) == ("654200108221320", "b777")
    assert flight.timestamp == "2025-03-01T00:00:00+00:00"
    assert flight.meta == {"runway": "27R", "weight": 251.5}
    np.testing.assert_array_equal(flight.vector, [1.5, np.nan])


@pytest.mark.parametrize(
    ("schema", "body", "reason"),
    [
        (SHIPPED, written(SHIPPED, FULL)[:-3], "malformed"),
        (SHIPPED, written(SHIPPED, FULL) * 2, "malformed"),
        (SHIPPED, written("long", 2**62), "malformed"),
        (SHIPPED, b"\x02a\x02b" + written("long", 2**62), "malformed"),
        ("string", written("string", "F-1"), "malformed"),
        (SHIPPED, written(SHIPPED, BARE | {"vector": [float("inf")]}), "bad_vector"),
        (record(fleet="string"), b"\x02a", "missing_field"),
        ({"type": "rekord"}, b"\x02", "unsupported_format"),
        (record(next=["null", "Flight"]), b"\x02" * 10**6, "unsupported_format"),
        (record(a=array("null")), written("long", 2**40), "unsupported_format"),
        (record(a=record("E"), b=["null", array("E")]), b"\x02", "unsupported_format"),
    ],
    ids=range(11),
)
def test_a_bad_record_or_schema_is_refused(schema, body, reason):
    with pytest.raises(BadMessage) as refusal:
        decode(schema, body)
    assert refusal.value.reason == reason


@settings(max_examples=300)
@given(st.data())
def test_a_damaged_record_is_a_flight_or_a_refusal(data):
    with suppress(BadMessage):
        assert not np.isinf(
            decode(SHIPPED, data.draw(damaged(written(SHIPPED, FULL)))).vector
        ).any()
