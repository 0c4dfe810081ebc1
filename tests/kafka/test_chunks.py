"""Values that are larger than a message."""

import random

import pytest
from confluent_kafka import Message
from hypothesis import given
from hypothesis import strategies as st

from stream_igmm.kafka.chunks import Assembler, name_of, split
from stream_igmm.kafka.records import Record
from stream_igmm.kafka.snapshots import assemble

ROOM = 5000


def received(records):
    for offset, record in enumerate(records):
        headers = [(key, value.encode()) for key, value in (record.headers or {}).items()]
        yield Message(offset=offset, key=record.key, value=record.value, headers=headers)


@given(st.text(max_size=40), st.integers(0, 5000))
def test_a_value_of_any_size_and_name_comes_back_whole(fleet, size):
    value = random.Random(size).randbytes(size)
    records = split("topic", 0, (fleet, 7), value, ROOM)

    assert list(assemble(received(records))) == [(fleet, 7, value)]
    assert all(len(record.key) + len(record.value) < ROOM for record in records)


@pytest.mark.parametrize("lost", range(4))
def test_a_version_that_lacks_a_chunk_is_skipped(lost):
    first = split("topic", 0, ("b777", 1), random.Random(0).randbytes(3000), ROOM)
    assert len(first) == 4
    del first[lost]
    records = first + split("topic", 0, ("b777", 2), b"whole", ROOM)
    assert list(assemble(received(records))) == [("b777", 2, b"whole")]


@given(
    st.binary() | st.sampled_from([b'["a",1]', b"[" * 9999 + b"]"]),
    st.binary(),
    st.dictionaries(st.sampled_from(["chunks", "crc32"]), st.text() | st.just("9" * 5000)),
)
def test_foreign_records_yield_nothing(key, value, headers):
    [message] = received([Record("topic", key, value + b"x", 0, headers)])
    assert Assembler().add(message) is None
    assert name_of(key) is None or key.endswith(b"]")
