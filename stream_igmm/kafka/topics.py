"""What the topics must look like, how they are made, and which partition a fleet lives on."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

from confluent_kafka import KafkaError, KafkaException, murmur2
from confluent_kafka.admin import ConfigResource, NewTopic, ResourceType

from stream_igmm.errors import InputError
from stream_igmm.kafka.connection import PATIENCE, Connection, Topics

_DEFAULT_MESSAGE_LIMIT = 1_048_588
_FRAMING = 2048
_LEAST_MESSAGE_LIMIT = 16 << 10
_LARGEST_USEFUL_LIMIT = 16 << 20

# The cleaner leaves a topic's newest segment alone, so small segments keep restores short.
_COMPACT = {
    "cleanup.policy": "compact",
    "segment.bytes": str(32 << 20),
    "segment.ms": "3600000",
    "min.cleanable.dirty.ratio": "0.2",
    "delete.retention.ms": "3600000",
}

REPARTITION_REMEDY = (
    "Kafka can't take partitions away: move to a new --prefix with the --partitions that you "
    "want, and carry each fleet over with `model pull` and `install`."
)


@dataclass(frozen=True)
class Shape:
    """What the deployment's topics turned out to be."""

    partitions: int
    room: int
    """The bytes of key, value and headers that every topic takes in one record."""

    def home(self, fleet: str) -> int:
        return home_partition(fleet, self.partitions)


def home_partition(fleet: str, partitions: int) -> int:
    """The partition that a fleet's flights, commands, state and snapshots belong on."""
    return murmur2(fleet.encode(), partitions)


def wanted_settings(topics: Topics) -> dict[str, dict[str, str]]:
    """Each topic, with the settings in which it differs from the broker's defaults."""
    # Superseded records stay for a while, for senders and followers that are still reading.
    delayed = _COMPACT | {"min.compaction.lag.ms": "600000"}
    return {name: {} for name in topics} | {
        topics.state: _COMPACT,
        topics.snapshots: delayed,
        topics.inbox: delayed,
    }


def prepare(connection: Connection, *, create: bool = False, partitions: int = 1) -> Shape:
    """Make the missing topics if allowed to, and refuse topics that would lose data."""
    topics = connection.topics
    counts = partition_counts(connection)
    if missing := [name for name in topics if name not in counts]:
        if not create:
            raise _no_topic(*missing)
        _create(connection, missing, counts.get(topics.flights, partitions))
        counts = _await_topics(connection)
    aligned = (topics.flights, topics.inbox, topics.state, topics.snapshots)
    if len({counts[name] for name in aligned}) > 1:
        found = ", ".join(f"{name} has {counts[name]}" for name in aligned)
        raise InputError(
            f"the partition counts differ ({found}), so fleets would lose their state. "
            + REPARTITION_REMEDY
        )
    settings = actual_settings(connection)
    for name, actual in settings.items():
        _check(name, actual, wanted_settings(topics)[name])
    limits = [int(actual["max.message.bytes"]) for actual in settings.values()]
    limit = min(min(limits, default=_DEFAULT_MESSAGE_LIMIT), _LARGEST_USEFUL_LIMIT)
    return Shape(counts[topics.flights], limit - _FRAMING)


def partition_counts(connection: Connection) -> dict[str, int]:
    """The topics that exist, with their numbers of partitions."""
    if connection.embedded:
        client = connection.producer()
        found = [client.list_topics(name, PATIENCE).topics[name] for name in connection.topics]
    else:
        found = list(connection.reach().topics.values())
    return {topic.topic: len(topic.partitions) for topic in found if topic.partitions}


def beginning(connection: Connection, topic: str) -> dict[int, int]:
    """Where to read all of a topic from. It needs no right to any other topic."""
    if partitions := partition_counts(connection).get(topic):
        return dict.fromkeys(range(partitions), 0)
    raise _no_topic(topic)


def actual_settings(connection: Connection) -> dict[str, dict[str, str]]:
    """The settings of each topic that this user may describe."""
    if connection.embedded:
        return {}
    admin = connection.admin()
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in connection.topics]
    settings = {}
    for resource, answer in admin.describe_configs(resources, request_timeout=PATIENCE).items():
        try:
            settings[resource.name] = {key: entry.value for key, entry in answer.result().items()}
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise
    return settings


def _no_topic(*names: str) -> InputError:
    return InputError(
        f"Kafka has no topic {', '.join(names)}, or hides it from this user. Check --prefix and "
        "the ACLs; `serve` and `install` create missing topics."
    )


def _check(name: str, actual: Mapping[str, str], wanted: Mapping[str, str]) -> None:
    if "cleanup.policy" in wanted and actual["cleanup.policy"] != "compact":
        raise InputError(
            f"{name} has cleanup.policy={actual['cleanup.policy']}, so Kafka would delete records "
            "that are still needed. Set cleanup.policy=compact on it."
        )
    if int(actual["max.message.bytes"]) < _LEAST_MESSAGE_LIMIT:
        raise InputError(
            f"{name} takes only {actual['max.message.bytes']} bytes a message. "
            f"Set its max.message.bytes to {_LEAST_MESSAGE_LIMIT} or more."
        )


def _create(connection: Connection, names: list[str], partitions: int) -> None:
    admin = connection.admin()
    settings = wanted_settings(connection.topics)
    new = [NewTopic(name, partitions, config=settings[name]) for name in names]
    for name, answer in admin.create_topics(new, request_timeout=3 * PATIENCE).items():
        try:
            answer.result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise InputError(
                    f"cannot create {name}: {error.args[0].str()} "
                    "Ask for the Create ACL, or have the topics made for you."
                ) from None


def _await_topics(connection: Connection) -> dict[str, int]:
    """Brokers hear of new topics a moment after the controller has made them."""
    deadline = time.monotonic() + 3 * PATIENCE
    while not set(connection.topics) <= (counts := partition_counts(connection)).keys():
        if time.monotonic() > deadline:
            raise InputError("the new topics have not appeared. Check the cluster and the ACLs.")
        time.sleep(0.05)
    return counts
