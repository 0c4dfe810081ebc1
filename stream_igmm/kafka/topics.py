"""What the topics must look like, how they are made, and which partition a fleet lives on."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from confluent_kafka import KafkaError, KafkaException, murmur2
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
    ResourceType,
)

from stream_igmm.errors import InputError
from stream_igmm.kafka.connection import PATIENCE, Connection, Topics
from stream_igmm.wire.flights import LARGEST_MESSAGE

_DEFAULT_MESSAGE_LIMIT = 1_048_588
_FRAMING = 2048
_LEAST_MESSAGE_LIMIT = 16 << 10
_LARGEST_USEFUL_LIMIT = 16 << 20

_POLICY, _COMPRESSION, _LIMIT = "cleanup.policy", "compression.type", "max.message.bytes"
_TOMBSTONES = "delete.retention.ms"
_WEEK_MS = 7 * 86_400_000
# A century stands for a retention of -1, which tombstones can't have.
_FOR_EVER_MS = 100 * 52 * _WEEK_MS
_SETTINGS_REFUSED = (
    KafkaError.POLICY_VIOLATION,
    KafkaError.INVALID_CONFIG,
    KafkaError.INVALID_REQUEST,
)
_NOT_ALLOWED = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.CLUSTER_AUTHORIZATION_FAILED)

# The cleaner leaves a topic's newest segment alone, so small segments keep restores short.
_COMPACT = {
    _POLICY: "compact",
    "segment.bytes": str(32 << 20),
    "segment.ms": "3600000",
    "min.cleanable.dirty.ratio": "0.2",
    _TOMBSTONES: "3600000",
}

# The client unpacks whatever it fetches, to any size, so only the broker can turn away a batch of
# 1 MB that holds 1 GB. Where it stores batches unpacked, max.message.bytes applies to that size.
# With the second setting, which only recent brokers have, it refuses one without unpacking it all.
_UNPACKED = {
    _COMPRESSION: "uncompressed",
    "max.decompressed.message.bytes": str(_LARGEST_USEFUL_LIMIT),
}
# The largest flight, and those that a sender batches with it, must fit without compression.
_FLIGHTS_LIMIT = 2 * LARGEST_MESSAGE

REPARTITION_REMEDY = (
    "Kafka can't take partitions away: move to a new --prefix with the --partitions that you "
    "want, and carry each fleet over with `model pull` and `install`."
)


class NoTopic(InputError):
    def __init__(self, *names: str) -> None:
        super().__init__(
            f"Kafka has no topic {', '.join(names)}, or hides it from this user. Check --prefix "
            "and the ACLs; `serve`, `install` and `ingest` create missing topics."
        )


class MayNotCreate(InputError):
    """This user has no right to create a topic."""


@dataclass(frozen=True)
class TopicShape:
    """What the deployment's topics turned out to be."""

    partitions: int
    room: int
    """The bytes of key, value and headers that every topic takes in one record."""
    largest_flight: int = _DEFAULT_MESSAGE_LIMIT
    """The largest message that the flights topic takes."""

    def home(self, fleet: str) -> int:
        return home_partition(fleet, self.partitions)


def home_partition(fleet: str, partitions: int) -> int:
    """The partition that a fleet's flights, commands, state and snapshots belong on."""
    return murmur2(fleet.encode(), partitions)


def wanted_settings(topics: Topics) -> dict[str, dict[str, str]]:
    """Each topic, with the settings that we ask for. Only compaction is ever required."""
    # Superseded records stay for a while, for senders and followers that are still reading.
    delayed = _COMPACT | {"min.compaction.lag.ms": "600000"}
    own = {
        topics.flights: {_LIMIT: str(_FLIGHTS_LIMIT)},
        topics.state: _COMPACT,
        # A week is Kafka's default retention. See `keep_deletions`.
        topics.snapshots: delayed | {_TOMBSTONES: str(_WEEK_MS)},
        topics.inbox: delayed,
    }
    return {name: {_POLICY: "delete"} | _UNPACKED | own.get(name, {}) for name in topics}


def prepare(connection: Connection, *, create: bool = False, partitions: int = 1) -> TopicShape:
    """Make the missing topics if allowed to, and refuse topics that would lose data."""
    topics = connection.topics
    counts = partition_counts(connection)
    settings = check_existing(connection, counts)
    if missing := [name for name in topics if name not in counts]:
        if not create:
            raise NoTopic(*missing)
        _create(connection, plan(connection, counts, partitions))
        counts = _await_topics(connection, topics)
        settings = check_existing(connection, counts)
    limits = {name: _message_limit(actual) for name, actual in settings.items()}
    smallest = min(min(limits.values(), default=_DEFAULT_MESSAGE_LIMIT), _LARGEST_USEFUL_LIMIT)
    largest_flight = limits.get(topics.flights, _DEFAULT_MESSAGE_LIMIT)
    return TopicShape(counts[topics.flights], smallest - _FRAMING, largest_flight)


def prepare_for_logs(connection: Connection, create: bool, partitions: int) -> tuple[int, int]:
    """`prepare` for `ingest`, which needs no right to the service's own topics once they exist.

    Returns the partitions of the logs' topic, and the bytes that a flight or a record may have.
    """
    flights, name = connection.topics.flights, connection.logs_topic
    wanted = _UNPACKED | _COMPACT
    if flights not in (counts := partition_counts(connection)):
        prepare(connection, create=create, partitions=partitions)
    if name not in counts:
        if not create:
            raise NoTopic(name)
        config = _accepted_settings(connection.admin(), name, 1, wanted)
        _create(connection, [NewTopic(name, 1, config=config)])
        counts = _await_topics(connection, [name])
    settings = actual_settings(connection, [flights, name])
    if faults := list(_faults(name, settings.get(name, {}), wanted)):
        raise InputError(" ".join(faults))
    return counts[name], min(_message_limit(settings.get(each, {})) for each in (flights, name))


def check_existing(connection: Connection, counts: Mapping[str, int]) -> dict[str, dict[str, str]]:
    """Refuse those of the topics that exist and would lose data. Returns `actual_settings`."""
    aligned = [name for name in _aligned(connection.topics) if name in counts]
    if len({counts[name] for name in aligned}) > 1:
        found = ", ".join(f"{name} has {counts[name]}" for name in aligned)
        raise InputError(
            f"the partition counts differ ({found}), so fleets would lose their state. "
            + REPARTITION_REMEDY
        )
    settings, wanted = actual_settings(connection), wanted_settings(connection.topics)
    if faults := [
        fault for name, actual in settings.items() for fault in _faults(name, actual, wanted[name])
    ]:
        raise InputError(" ".join(faults))
    return settings


def plan(connection: Connection, counts: Mapping[str, int], partitions: int = 1) -> list[NewTopic]:
    """The missing topics, each with those of our settings that the broker would accept.

    It creates nothing, so a refusal never leaves half of a deployment behind.
    """
    admin, topics = connection.admin(), connection.topics
    partitions = next((counts[name] for name in _aligned(topics) if name in counts), partitions)
    return [
        NewTopic(name, partitions, config=_accepted_settings(admin, name, partitions, wanted))
        for name, wanted in wanted_settings(topics).items()
        if name not in counts
    ]


def partition_counts(connection: Connection) -> dict[str, int]:
    """The topics that exist, with their numbers of partitions."""
    if connection.embedded:
        client, names = connection.producer(), (*connection.topics, connection.logs_topic)
        found = [client.list_topics(name, PATIENCE).topics[name] for name in names]
    else:
        found = list(connection.reach().topics.values())
    return {topic.topic: len(topic.partitions) for topic in found if topic.partitions}


def beginning(connection: Connection, topic: str) -> dict[int, int]:
    """Where to read all of a topic from. It needs no right to any other topic."""
    if partitions := partition_counts(connection).get(topic):
        return dict.fromkeys(range(partitions), 0)
    raise NoTopic(topic)


def await_topic(
    connection: Connection,
    topic: str,
    say: Callable[[str], object],
    go_on: Callable[[], bool] = lambda: True,
) -> None:
    """Until the topic exists, or not `go_on()`. A reader may start before the service makes it."""
    if topic not in partition_counts(connection):
        say(f"Waiting for the topic {topic}. If the service runs, check --prefix and the ACLs.")
        while go_on() and topic not in partition_counts(connection):
            time.sleep(0.3)


def actual_settings(connection: Connection, names: Sequence[str] = ()) -> dict[str, dict[str, str]]:
    """The settings of each topic that exists, and that this user may describe."""
    if connection.embedded:
        return {}
    admin = connection.admin()
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in names or connection.topics]
    settings = {}
    for resource, answer in admin.describe_configs(resources, request_timeout=PATIENCE).items():
        try:
            settings[resource.name] = {key: entry.value for key, entry in answer.result().items()}
        except KafkaException as error:
            if error.args[0].code() not in (*_NOT_ALLOWED, KafkaError.UNKNOWN_TOPIC_OR_PART):
                raise
    return settings


def unchecked_settings(connection: Connection) -> str | None:
    """A warning, if this user may not see the settings of some topics."""
    if unseen := sorted(set(connection.topics) - actual_settings(connection).keys()):
        return (
            f"settings not checked, without DescribeConfigs on {', '.join(unseen)}. "
            "A wrong cleanup.policy there would lose data unnoticed."
        )
    return None


def store_unpacked(connection: Connection) -> list[str]:
    """Give `_UNPACKED` to the topics that were made without it, where this user may. A codec that
    an operator chose is left alone. Returns the topics that were changed."""
    changed = []
    for name, actual in actual_settings(connection).items():
        if actual.get(_COMPRESSION) != "producer":
            continue
        settings = {key: value for key, value in _UNPACKED.items() if key in actual}
        if name == connection.topics.flights and _message_limit(actual) == _DEFAULT_MESSAGE_LIMIT:
            settings[_LIMIT] = str(_FLIGHTS_LIMIT)
        if _alter(connection, name, settings):
            changed.append(name)
    return changed


def stored_packed(connection: Connection, but: Iterable[str] = ()) -> str | None:
    """A warning, if a small batch on some topic can take any amount of a reader's memory."""
    codecs = {name: each.get(_COMPRESSION) for name, each in actual_settings(connection).items()}
    packed = {name for name, codec in codecs.items() if codec not in (None, "uncompressed")}
    if names := ", ".join(sorted(packed - set(but))):
        return (
            f"one compressed batch on {names} can unpack to gigabytes in every program that reads "
            "it. Set compression.type=uncompressed there."
        )
    return None


def keep_deletions(connection: Connection, *, alter: bool = False) -> str | None:
    """Make tombstones on the snapshots topic last as long as flights, scores and alerts do, since
    a console that misses none of those must miss no deleted fleet. A warning, if they don't."""
    topics = connection.topics
    settings = actual_settings(connection)
    kept = settings.get(topics.snapshots, {}).get(_TOMBSTONES)
    followed = (settings.get(name, {}) for name in (topics.flights, topics.scores, topics.alerts))
    retentions = (int(each.get("retention.ms") or 0) for each in followed)
    needed = max(_FOR_EVER_MS if ms < 0 else min(ms, _FOR_EVER_MS) for ms in retentions)
    if not kept or int(kept) >= needed:
        return None
    if alter and _alter(connection, topics.snapshots, {_TOMBSTONES: str(needed)}):
        return None
    return (
        f"{topics.snapshots} forgets that a fleet was deleted sooner than the other topics forget "
        f"their messages, so a console that is down can miss it. Set {_TOMBSTONES}={needed} there."
    )


def _alter(connection: Connection, name: str, settings: Mapping[str, str]) -> bool:
    """Whether the broker took the settings."""
    entries = [
        ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
        for key, value in settings.items()
    ]
    topic = ConfigResource(ResourceType.TOPIC, name, incremental_configs=entries)
    admin = connection.admin()
    answers = admin.incremental_alter_configs([topic], request_timeout=PATIENCE)
    return answers[topic].exception() is None


def _aligned(topics: Topics) -> tuple[str, ...]:
    """The topics on which a fleet must have the same partition."""
    return topics.flights, topics.inbox, topics.state, topics.snapshots


def _message_limit(actual: Mapping[str, str]) -> int:
    """Managed services don't all report every setting."""
    return int(actual.get(_LIMIT) or _DEFAULT_MESSAGE_LIMIT)


def _faults(name: str, actual: Mapping[str, str], wanted: Mapping[str, str]) -> Iterator[str]:
    policy = actual.get(_POLICY) or wanted[_POLICY]
    policies = {part.strip().lower() for part in policy.split(",")}
    if wanted[_POLICY] == "compact" and policies != {"compact"}:
        yield (
            f"{name} has cleanup.policy={policy}, so Kafka would delete records that are still "
            "needed. Set cleanup.policy=compact on it."
        )
    if wanted[_POLICY] == "delete" and "compact" in policies:
        yield (
            f"{name} has cleanup.policy={policy}, so Kafka would keep only the last message of "
            "each fleet, and refuse messages with no key. Set cleanup.policy=delete on it."
        )
    if _message_limit(actual) < _LEAST_MESSAGE_LIMIT:
        yield (
            f"{name} takes only {_message_limit(actual)} bytes a message. "
            f"Set its max.message.bytes to {_LEAST_MESSAGE_LIMIT} or more."
        )


def _accepted_settings(
    admin: AdminClient, name: str, partitions: int, wanted: Mapping[str, str]
) -> dict[str, str]:
    """Managed services refuse some settings, each its own. So we ask, a setting at a time."""

    def refusal(settings: Mapping[str, str]) -> KafkaError | None:
        return _ask_to_create(admin, NewTopic(name, partitions, config=dict(settings)), dry=True)

    if not refusal(wanted):
        return dict(wanted)
    accepted = _required(wanted)
    if error := refusal(accepted):
        raise _cannot_create(name, error, accepted)
    for key, value in wanted.items():
        if key not in accepted and not refusal(accepted | {key: value}):
            accepted[key] = value
    return accepted


def _required(settings: Mapping[str, str]) -> dict[str, str]:
    return {_POLICY: "compact"} if settings.get(_POLICY) == "compact" else {}


def _create(connection: Connection, topics: Iterable[NewTopic]) -> None:
    admin = connection.admin()
    for topic in topics:
        error, required = _ask_to_create(admin, topic), _required(topic.config or {})
        # Some brokers apply their policy only to a real request.
        if error and error.code() in _SETTINGS_REFUSED:
            bare = NewTopic(topic.topic, topic.num_partitions, config=required)
            error = _ask_to_create(admin, bare)
        if error:
            raise _cannot_create(topic.topic, error, required)


def _ask_to_create(admin: AdminClient, topic: NewTopic, *, dry: bool = False) -> KafkaError | None:
    """Why the broker refuses, if it does. Another process may have just made the topic."""
    answers = admin.create_topics([topic], validate_only=dry, request_timeout=3 * PATIENCE)
    try:
        answers[topic.topic].result()
    except KafkaException as failure:
        error: KafkaError = failure.args[0]
        if error.code() != KafkaError.TOPIC_ALREADY_EXISTS:
            return error
    return None


def _cannot_create(name: str, error: KafkaError, required: Mapping[str, str]) -> InputError:
    cause = f"cannot create {name}: {error.str().rstrip('.')}."
    if error.code() in _NOT_ALLOWED:
        return MayNotCreate(f"{cause} Ask for the Create ACL, or have the topics made for you.")
    needs = "cleanup.policy=compact" if required else "no special setting"
    return InputError(
        f"{cause} The topic needs {needs}. Have it made in a way that the cluster allows."
    )


def _await_topics(connection: Connection, names: Sequence[str]) -> dict[str, int]:
    """Brokers hear of new topics a moment after the controller has made them."""
    deadline = time.monotonic() + 3 * PATIENCE
    while not set(names) <= (counts := partition_counts(connection)).keys():
        if time.monotonic() > deadline:
            raise InputError("the new topics have not appeared. Check the cluster and the ACLs.")
        time.sleep(0.05)
    return counts
