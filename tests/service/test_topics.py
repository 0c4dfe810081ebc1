"""Connections, topics and chunks."""

import random

import pytest
from confluent_kafka import Message
from confluent_kafka.admin import NewTopic
from hypothesis import given
from hypothesis import strategies as st

from stream_igmm.errors import InputError
from stream_igmm.kafka.chunks import Assembler, name_of, split
from stream_igmm.kafka.connection import Connection, read_properties
from stream_igmm.kafka.reading import read
from stream_igmm.kafka.records import Record, produce
from stream_igmm.kafka.snapshots import assemble
from stream_igmm.kafka.topics import actual_settings, partition_counts, prepare
from tests.broker.kafka import free_port

ROOM = 5000


def create(connection, topic, partitions=1, **config):
    admin = connection.admin()
    config = {key.replace("_", "."): value for key, value in config.items()}
    admin.create_topics([NewTopic(topic, partitions, config=config)])[topic].result()


def received(records):
    for offset, record in enumerate(records):
        headers = [(key, value.encode()) for key, value in (record.headers or {}).items()]
        yield Message(offset=offset, key=record.key, value=record.value, headers=headers)


def test_missing_topics_are_made_with_the_right_settings(connection):
    assert prepare(connection, create=True, partitions=3).partitions == 3

    topics = connection.topics
    assert {partition_counts(connection)[name] for name in topics} == {3}
    policies = {
        name: actual["cleanup.policy"] for name, actual in actual_settings(connection).items()
    }
    compacted = {name for name, policy in policies.items() if policy == "compact"}
    assert compacted == {topics.state, topics.inbox, topics.snapshots}


def test_new_topics_follow_an_existing_flights_topic(connection):
    create(connection, connection.topics.flights, 2)
    assert prepare(connection, create=True, partitions=1).partitions == 2


def test_missing_topics_are_named_when_they_may_not_be_made(connection):
    with pytest.raises(InputError, match=f"no topic {connection.prefix}.flights"):
        prepare(connection)
    assert connection.topics.flights not in partition_counts(connection)


def test_a_state_topic_that_would_expire_is_refused(connection):
    create(connection, connection.topics.state, cleanup_policy="compact,delete")
    with pytest.raises(InputError, match=r"Set cleanup\.policy=compact"):
        prepare(connection, create=True)


def test_a_fleet_is_at_home_where_its_key_is_sent(connection):
    shape = prepare(connection, create=True, partitions=3)
    flights = connection.topics.flights
    producer = connection.producer()
    produce(producer, (Record(flights, f"fleet-{n}-é".encode(), b"") for n in range(60)))
    producer.flush()

    landed = list(read(connection, flights, dict.fromkeys(range(3), 0)))
    assert len(landed) == 60
    assert all(shape.home(message.key().decode()) == message.partition() for message in landed)


def test_an_absent_broker_is_named():
    address = f"127.0.0.1:{free_port()}"
    with pytest.raises(InputError, match=f"cannot reach Kafka at {address}.*refused"):
        Connection(address).reach(patience=1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_properties_are_read_as_people_save_them(tmp_path, encoding):
    path = tmp_path / "client.properties"
    path.write_bytes("# TLS\r\n\r\n sasl.password = a=b#é \r\nacks=all".encode(encoding))
    assert read_properties(path) == {"sasl.password": "a=b#é", "acks": "all"}


@pytest.mark.parametrize("line", ["sasl.password hunter2", "sasl.password: hunter2=x", "hunter2="])
def test_a_bad_line_is_numbered_but_not_quoted(tmp_path, line):
    path = tmp_path / "client.properties"
    path.write_text(f"acks=all\n{line}\n")
    with pytest.raises(InputError, match="line 2") as refusal:
        read_properties(path)
    assert "hunter2" not in str(refusal.value)


def test_a_java_property_is_refused_without_its_secret():
    connection = Connection("127.0.0.1:1", properties={"sasl.jaas.config": 'password="hunter2"'})
    with pytest.raises(InputError, match="librdkafka's property names") as refusal:
        connection.producer()
    assert "hunter2" not in f"{refusal.value} {connection!r}"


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
