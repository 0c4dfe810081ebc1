"""How topics are made and checked, and which partition a fleet lives on."""

import pytest
from confluent_kafka.admin import NewTopic

from harness.broker.kafka import wait_until
from stream_igmm.errors import InputError
from stream_igmm.kafka.reading import read
from stream_igmm.kafka.records import Record, produce
from stream_igmm.kafka.topics import actual_settings, keep_deletions, partition_counts, prepare


def create(connection, topic, partitions=1, **config):
    admin = connection.admin()
    config = {key.replace("_", "."): value for key, value in config.items()}
    admin.create_topics([NewTopic(topic, partitions, config=config)])[topic].result()


def test_missing_topics_are_made_with_the_right_settings(connection):
    assert prepare(connection, create=True, partitions=3).partitions == 3

    topics = connection.topics
    assert {partition_counts(connection)[name] for name in topics} == {3}
    policies = {
        name: actual["cleanup.policy"] for name, actual in actual_settings(connection).items()
    }
    compacted = {name for name, policy in policies.items() if policy == "compact"}
    assert compacted == {topics.state, topics.inbox, topics.snapshots}


def test_a_deleted_fleet_is_remembered_as_long_as_kafka_keeps_flights(connection):
    prepare(connection, create=True)
    settings, topics = actual_settings(connection), connection.topics
    kept = settings[topics.snapshots]["delete.retention.ms"]
    assert kept == settings[topics.flights]["retention.ms"]
    assert keep_deletions(connection) is None


@pytest.mark.parametrize("retention", [30 * 86_400_000, -1])
def test_deletions_are_kept_longer_to_match_a_longer_retention(connection, retention):
    create(connection, connection.topics.alerts, retention_ms=str(retention))
    prepare(connection, create=True)
    assert connection.topics.snapshots in keep_deletions(connection)

    assert keep_deletions(connection, alter=True) is None
    wait_until(lambda: keep_deletions(connection) is None, "the new setting")
    kept = actual_settings(connection)[connection.topics.snapshots]["delete.retention.ms"]
    assert int(kept) >= 30 * 86_400_000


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
