"""Reading the committed topics from where a store left off."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import structlog
from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient

from stream_igmm.errors import InputError
from stream_igmm.kafka.chunks import Assembler, name_of
from stream_igmm.kafka.connection import Connection
from stream_igmm.store.arrivals import (
    Arrival,
    FlightArrival,
    ModelArrival,
    SnapshotDeletion,
    read_alert,
    read_score,
)
from stream_igmm.timestamps import EARLIEST
from stream_igmm.wire.flights import SchemaPending, Translate, decode_flight
from stream_igmm.wire.models import decode_model

log = structlog.get_logger()

_ANSWER_WITHIN = 5.0
_CHECK_EVERY = 2.0
_REGISTRY_PAUSE = 1.0
_CHUNKS_ABANDONED_AFTER = 600.0
_MOST_URGENT, _MOST_BULK = 500, 4000
_FORBIDDEN = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)

Partition = tuple[str, int]


class TopicIdentity(NamedTuple):
    id: str
    """Kafka gives another to a topic that is deleted and made again."""
    partitions: int


class TopicsChanged(Exception):
    """A topic was made again or got more partitions, so the feed must be opened again."""


@dataclass
class Polled:
    arrivals: list[Arrival] = field(default_factory=list)
    offsets: list[dict[str, Any]] = field(default_factory=list)
    """Rows of the table `offsets`, for the partitions that have moved."""
    read: Counter[str] = field(default_factory=Counter)
    unreadable: Counter[str] = field(default_factory=Counter)
    """Messages, by topic."""


class TopicFeed:
    """Alerts and snapshots have a consumer of their own, so no backlog of flights delays them."""

    def __init__(
        self, connection: Connection, translate: Translate | None, stack: ExitStack
    ) -> None:
        self._connection, self._translate, self._names = connection, translate, connection.topics
        self._admin = connection.admin()
        self._topics = describe_topics(connection, self._admin)
        self.last_contact = time.time()
        self._checked = time.monotonic()
        self._urgent = stack.enter_context(closing(connection.consumer()))
        self._bulk = stack.enter_context(closing(connection.consumer()))
        self._next: dict[Partition, int] = {}
        self._saved: dict[Partition, int] = {}
        self._at_end: dict[Partition, bool] = {}
        self._assemblers: dict[int, Assembler] = {}
        self._resume_at: dict[Partition, float] = {}
        self.awaited_schemas: dict[Partition, str] = {}
        """Why each of these partitions waits for the schema registry."""

    @property
    def started(self) -> bool:
        """Whether every partition has answered."""
        return len(self._at_end) == len(self._next)

    @property
    def caught_up(self) -> bool:
        return self.started and all(self._at_end.values())

    def behind(self) -> int:
        """About how many messages are still unread."""
        total = 0
        for partition, offset in self._next.items():
            if not self._at_end.get(partition):
                consumer = self._consumer(partition[0])
                _, end = consumer.get_watermark_offsets(TopicPartition(*partition), cached=True)
                total += max(end - offset, 0)
        return total

    def start(self, stored: Mapping[Partition, tuple[str, int]]) -> int:
        """Go on from these topic ids and offsets. Returns how many offsets expired unread."""
        missed = 0
        for topic, identity in self._topics.items():
            consumer = self._consumer(topic)
            for number in range(identity.partitions):
                topic_id, offset = stored.get((topic, number), (None, 0))
                at = TopicPartition(topic, number, OFFSET_BEGINNING)
                first, end = consumer.get_watermark_offsets(at, _ANSWER_WITHIN)
                continues = topic_id == identity.id and offset <= end
                if topic_id is not None and not continues:
                    log.warning("topic replaced", topic=topic, partition=number)
                if continues and offset < first and topic != self._names.snapshots:
                    missed += first - offset
                    log.error("messages expired unread", topic=topic, offsets=first - offset)
                self._next[topic, number] = max(offset if continues else 0, first)
                consumer.incremental_assign(
                    [TopicPartition(topic, number, self._next[topic, number])]
                )
        return missed

    def poll(self, wait: float) -> Polled:
        """Raises if Kafka no longer answers, since silence must not pass for a quiet day."""
        self._check_topics()
        self._resume_partitions()
        polled = Polled()
        bulk = self._bulk.consume(_MOST_BULK, wait)
        for message in (*self._urgent.consume(_MOST_URGENT, 0), *bulk):
            self._take(message, polled)
        for (topic, number), offset in self._next.items():
            if topic == self._names.snapshots and (assembler := self._assemblers.get(number)):
                # A snapshot that is only partly read must be read again after a crash.
                assembler.forget(_CHUNKS_ABANDONED_AFTER)
                offset = min(assembler.offsets, default=offset)
            if offset != self._saved.get((topic, number)):
                self._saved[topic, number] = offset
                where = {"topic": topic, "partition": number, "topic_id": self._topics[topic].id}
                polled.offsets.append(where | {"next": offset})
        return polled

    def _take(self, message: Message, polled: Polled) -> None:
        topic, offset = message.topic() or "", message.offset() or 0
        partition, error = (topic, message.partition() or 0), message.error()
        if error and error.code() != KafkaError._PARTITION_EOF:
            self._handle(error, topic)
            return
        if partition in self._resume_at:
            return
        self._at_end[partition] = error is not None
        if error:
            self._next[partition] = offset
            return
        try:
            arrival = self._read(message)
        except SchemaPending as pending:
            self._wait_for_schema(partition, offset, str(pending))
            return
        except InputError as refusal:
            if not polled.unreadable[topic]:
                log.warning("unreadable message", topic=topic, offset=offset, detail=str(refusal))
            polled.unreadable[topic] += 1
        else:
            polled.arrivals += [arrival] if arrival else []
            polled.read[topic] += 1
        self.awaited_schemas.pop(partition, None)
        self._next[partition] = offset + 1

    def _read(self, message: Message) -> Arrival | None:
        topic, value = message.topic(), message.value()
        # A producer may set any timestamp, or none.
        sent, now = message.timestamp()[1] / 1000, time.time()
        received = sent if EARLIEST <= sent <= now else now
        if topic == self._names.flights:
            flight = decode_flight(value, None, self._translate)
            return FlightArrival(flight.fleet, received, flight)
        if topic == self._names.scores:
            return read_score(value or b"", received)
        if topic == self._names.alerts:
            return read_alert(value or b"", received)
        whole = self._assemblers.setdefault(message.partition() or 0, Assembler()).add(message)
        match name_of(message.key()):
            case (str(fleet), int(version)) if value is None:
                return SnapshotDeletion(fleet, version)
            case (str(fleet), int(version)) if whole:
                model = decode_model(whole.value, f"version {version} of fleet {fleet}")
                return ModelArrival(model.fleet, model)
        return None

    def _handle(self, error: KafkaError, topic: str) -> None:
        """The client recovers from most errors by itself."""
        if error.code() in _FORBIDDEN:
            raise InputError(f"cannot read {topic}: {error.str()}. Check the ACLs.")
        if error.fatal():
            raise KafkaException(error)
        log.warning("kafka error", topic=topic, detail=self._connection.redact(error.str()))

    def _wait_for_schema(self, partition: Partition, offset: int, why: str) -> None:
        self._bulk.pause([TopicPartition(*partition)])
        self._next[partition] = offset
        self._resume_at[partition] = time.monotonic() + _REGISTRY_PAUSE
        self.awaited_schemas[partition] = why

    def _resume_partitions(self) -> None:
        for partition, due in list(self._resume_at.items()):
            if due <= time.monotonic():
                self._bulk.resume([TopicPartition(*partition)])
                self._bulk.seek(TopicPartition(*partition, self._next[partition]))
                del self._resume_at[partition]

    def _check_topics(self) -> None:
        if time.monotonic() - self._checked > _CHECK_EVERY:
            if describe_topics(self._connection, self._admin) != self._topics:
                raise TopicsChanged
            self._checked, self.last_contact = time.monotonic(), time.time()

    def _consumer(self, topic: str) -> Consumer:
        return self._urgent if topic in (self._names.alerts, self._names.snapshots) else self._bulk


@contextmanager
def open_feed(connection: Connection, translate: Translate | None) -> Iterator[TopicFeed]:
    connection.reach()
    with ExitStack() as stack:
        yield TopicFeed(connection, translate, stack)


def describe_topics(connection: Connection, admin: AdminClient) -> dict[str, TopicIdentity]:
    topics = connection.topics
    names = [topics.snapshots, topics.alerts, topics.flights, topics.scores]
    answers = admin.describe_topics(TopicCollection(names), request_timeout=_ANSWER_WITHIN)
    found = {}
    for name in names:
        try:
            topic = answers[name].result()
        except KafkaException as error:
            if error.args[0].code() not in (KafkaError.UNKNOWN_TOPIC_OR_PART, *_FORBIDDEN):
                raise
            raise InputError(
                f"Kafka has no topic {name}, or hides it from this user. Check --prefix and the "
                "ACLs; `serve` creates missing topics."
            ) from None
        if any(partition.leader is None for partition in topic.partitions):
            raise InputError(f"a partition of {name} has no leader. Check the brokers.")
        found[name] = TopicIdentity(str(topic.topic_id), len(topic.partitions))
    return found
