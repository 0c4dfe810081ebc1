"""Follows a deployment's topics into the console's store, and knows whether that is up to date."""

import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import structlog
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from stream_igmm.errors import InputError
from stream_igmm.kafka.chunks import Assembler, name_of
from stream_igmm.kafka.connection import PATIENCE, Connection
from stream_igmm.kafka.positions import GLANCE_EVERY, TopicIds, TopicsChanged
from stream_igmm.kafka.reading import UNREADABLE, end_of_unreadable_batch
from stream_igmm.store.arrivals import (
    Arrival,
    FlightArrival,
    LogArrival,
    ModelArrival,
    SnapshotDeletion,
    read_alert,
    read_score,
)
from stream_igmm.store.database import Store
from stream_igmm.store.vectors import delete_old_vectors
from stream_igmm.store.writing.transaction import sketch_older_flights, stored_offsets, write
from stream_igmm.timestamps import EARLIEST, moment
from stream_igmm.wire.flights import decode_flight
from stream_igmm.wire.framing import SchemaPending, Translate
from stream_igmm.wire.logs import RESTATED, decode_log
from stream_igmm.wire.models import decode_model

log = structlog.get_logger()

_REGISTRY_PAUSE = 1.0
_CHUNKS_ABANDONED_AFTER = 600.0
_MOST_URGENT, _MOST_BULK = 500, 4000
_NO_SILENT_JUMP = {"auto.offset.reset": "error"}

Partition = tuple[str, int]

_POLL_WAIT = 0.2
_RETRY_AFTER = 1.0
_UPKEEP_EVERY = 5.0
_STALLED_AFTER = 30.0


@dataclass
class Polled:
    arrivals: list[Arrival] = field(default_factory=list)
    offsets: list[dict[str, Any]] = field(default_factory=list)
    """Rows of the table `offsets`, for the partitions that have moved."""
    read: Counter[str] = field(default_factory=Counter)
    unreadable: Counter[str] = field(default_factory=Counter)
    """Messages, by topic."""
    skipped: int = 0
    """Those of the unreadable messages that were in batches which can't be unpacked."""
    expired: int = 0
    replaced: set[str] = field(default_factory=set)


class TopicFeed:
    """Alerts and snapshots have a consumer of their own, so no backlog of flights delays them."""

    def __init__(
        self, connection: Connection, translate: Translate | None, stack: ExitStack
    ) -> None:
        self._connection, self._translate, self._names = connection, translate, connection.topics
        t = self._names
        self._ids = TopicIds(
            connection, (t.snapshots, t.alerts, t.flights, t.scores), [connection.logs_topic]
        )
        self._urgent = stack.enter_context(closing(connection.consumer(_NO_SILENT_JUMP)))
        self._bulk = stack.enter_context(closing(connection.consumer(_NO_SILENT_JUMP)))
        self._next: dict[Partition, int] = {}
        self._saved: dict[Partition, int] = {}
        self._at_end: dict[Partition, bool] = {}
        self._heard_at: dict[Partition, float] = {}
        self._answered_at = time.time()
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

    @property
    def last_contact(self) -> float:
        """When Kafka last answered, and every partition was either at its end or moving."""
        unfinished = [at for each, at in self._heard_at.items() if not self._at_end.get(each)]
        return min([self._answered_at, *unfinished])

    def behind(self) -> int:
        """About how many messages are still unread."""
        total = 0
        for partition, offset in self._next.items():
            if not self._at_end.get(partition):
                consumer = self._consumer(partition[0])
                _, end = consumer.get_watermark_offsets(TopicPartition(*partition), cached=True)
                total += max(end - offset, 0)
        return total

    def start(self, stored: Mapping[Partition, tuple[int, str]]) -> Polled:
        """Go on from these offsets and topic ids."""
        polled = Polled()
        for topic, count in self._ids.partitions.items():
            for partition in ((topic, number) for number in range(count)):
                if partition in stored:
                    self._resume(partition, *stored[partition], polled)
                else:
                    consumer, at = self._consumer(topic), TopicPartition(*partition)
                    self._next[partition] = consumer.get_watermark_offsets(at, PATIENCE)[0]
        # Only now, since a client answers no question while it unpacks a large batch.
        for partition, offset in self._next.items():
            self._consumer(partition[0]).incremental_assign([TopicPartition(*partition, offset)])
            self._heard_at[partition] = time.time()
        return polled

    def poll(self, wait: float) -> Polled:
        """Raises if Kafka no longer answers, since silence must not pass for a quiet day."""
        self._retry_schemas()
        polled = Polled()
        bulk = self._bulk.consume(_MOST_BULK, wait)
        messages = (*self._urgent.consume(_MOST_URGENT, 0), *bulk)
        self._ids.confirm(0 if messages else GLANCE_EVERY)
        if self._ids.leaderless:
            topic = self._ids.leaderless[0]
            raise InputError(f"a partition of {topic} has no leader. Check the brokers.")
        self._answered_at = time.time()
        moved: set[Partition] = set()
        for message in messages:
            partition = (message.topic() or "", message.partition() or 0)
            if partition not in moved and partition not in self._resume_at:
                if (error := message.error()) and error.code() != KafkaError._PARTITION_EOF:
                    moved |= self._handle(error, partition, message.offset() or 0, polled)
                else:
                    self._take(message, partition, polled)
        for (topic, number), offset in self._next.items():
            if topic == self._names.snapshots and (assembler := self._assemblers.get(number)):
                # A snapshot that is only partly read must be read again after a crash.
                assembler.forget(_CHUNKS_ABANDONED_AFTER)
                offset = min(assembler.offsets, default=offset)
            if offset != self._saved.get((topic, number)):
                self._saved[topic, number] = offset
                where = {"topic": topic, "partition": number, "topic_id": self._ids.ids[topic]}
                polled.offsets.append(where | {"next": offset})
        return polled

    def _take(self, message: Message, partition: Partition, polled: Polled) -> None:
        topic, offset, at_end = partition[0], message.offset() or 0, message.error() is not None
        self._at_end[partition], self._heard_at[partition] = at_end, self._answered_at
        if at_end:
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
        if topic == self._connection.logs_topic:
            is_record = value and not (message.key() or b"").endswith(RESTATED)
            return LogArrival(decode_log(value or b"")) if is_record else None
        whole = self._assemblers.setdefault(message.partition() or 0, Assembler()).add(message)
        match name_of(message.key()):
            case (str(fleet), int(version)) if value is None:
                return SnapshotDeletion(fleet, version)
            case (str(fleet), int(version)) if whole:
                model = decode_model(whole.value, f"version {version} of fleet {fleet}")
                return ModelArrival(model.fleet, model, whole.value)
        return None

    def _handle(
        self, error: KafkaError, partition: Partition, offset: int, polled: Polled
    ) -> set[Partition]:
        """Returns the partition if it is now read from elsewhere, so that the rest of this poll's
        messages don't apply. The client recovers from most errors by itself."""
        topic, detail = partition[0], self._connection.redact(error.str())
        if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise InputError(f"cannot read {topic}: {detail}. Check the ACLs.")
        if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
            # The client looks up its group unasked, but our offsets are in the store.
            return set()
        if error.fatal():
            raise KafkaException(error)
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            self._resume(partition, self._next[partition], self._ids.ids[topic], polled)
        elif error.code() in UNREADABLE:
            end = end_of_unreadable_batch(self._connection, *partition, offset)
            first, self._next[partition] = max(offset, self._next[partition]), end
            log.error("batch skipped", topic=topic, first=first, last=end - 1, detail=detail)
            polled.unreadable[topic] += end - first
            polled.skipped += end - first
        else:
            log.warning("kafka error", topic=topic, detail=detail)
            return set()
        consumer = self._consumer(topic)
        consumer.incremental_unassign([TopicPartition(*partition)])
        consumer.incremental_assign([TopicPartition(*partition, self._next[partition])])
        self._at_end[partition], self._heard_at[partition] = False, time.time()
        return {partition}

    def _resume(self, partition: Partition, offset: int, stored_id: str, polled: Polled) -> None:
        topic, number = partition
        where = self._ids.resume(self._consumer(topic), topic, number, offset, stored_id)
        self._next[partition] = where.offset
        if where.gap and not where.expired:
            log.warning("topic replaced", topic=topic, detail=where.gap)
            polled.replaced.add(topic)
        # Compaction deletes only what was superseded.
        elif where.expired and topic not in (self._names.snapshots, self._connection.logs_topic):
            log.error("messages expired unread", topic=topic, detail=where.gap)
            polled.expired += where.expired

    def _wait_for_schema(self, partition: Partition, offset: int, why: str) -> None:
        self._bulk.pause([TopicPartition(*partition)])
        self._next[partition] = offset
        self._resume_at[partition] = time.monotonic() + _REGISTRY_PAUSE
        self.awaited_schemas[partition] = why

    def _retry_schemas(self) -> None:
        for partition, due in list(self._resume_at.items()):
            if due <= time.monotonic():
                self._bulk.resume([TopicPartition(*partition)])
                self._bulk.seek(TopicPartition(*partition, self._next[partition]))
                del self._resume_at[partition]

    def _consumer(self, topic: str) -> Consumer:
        return self._urgent if topic in (self._names.alerts, self._names.snapshots) else self._bulk


@contextmanager
def open_feed(connection: Connection, translate: Translate | None) -> Iterator[TopicFeed]:
    connection.reach()
    with ExitStack() as stack:
        yield TopicFeed(connection, translate, stack)


@dataclass(frozen=True)
class FeedStatus:
    alive: bool = False
    problem: str | None = "Kafka has not answered yet."
    """Why it is not alive."""
    last_contact: datetime | None = None
    behind: int | None = None
    """About how many messages are still to be stored."""
    caught_up: bool = False
    stored: Counter[str] = field(default_factory=Counter)
    """Messages since the start, by topic."""
    unreadable: Counter[str] = field(default_factory=Counter)
    """Those that were skipped. The service refuses the same flights as dead letters."""
    missed: int = 0
    """About how many messages Kafka deleted before they were read."""
    skipped: int = 0
    """How many of the unreadable messages were in batches that can't be unpacked."""
    replaced: tuple[str, ...] = ()
    """The topics that were read from their start, because they were made again or cut."""


class Follower:
    """After any failure it opens the feed again from the offsets in the store."""

    def __init__(
        self,
        store: Store,
        connection: Connection,
        translate: Translate | None = None,
        keep_vectors: float | None = None,
    ) -> None:
        """`keep_vectors` is in seconds. None keeps them for good."""
        self._store, self._connection = store, connection
        self._translate, self._keep_vectors = translate, keep_vectors
        self._upkeep_at = 0.0
        self._status = FeedStatus()
        """Only ever replaced whole, so other threads may read it."""

    def status(self) -> FeedStatus:
        status = self._status
        contact = status.last_contact
        if status.alive and contact and time.time() - contact.timestamp() > _STALLED_AFTER:
            problem = "The feed is stalled: Kafka or the database has stopped answering."
            status = replace(status, alive=False, problem=problem)
        return replace(status, caught_up=status.caught_up and status.alive)

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                self._upkeep()
                with open_feed(self._connection, self._translate) as feed:
                    self._follow(feed, stop)
            except TopicsChanged:
                continue
            except InputError as error:
                self._report(str(error))
            except KafkaException as error:
                cause = self._connection.redact(error.args[0].str())
                self._report(f"Kafka at {self._connection.bootstrap_servers} failed: {cause}.")
            except Exception as error:
                self._report(f"The feed failed with {type(error).__name__}. See the log.", error)
            stop.wait(_RETRY_AFTER)

    def _follow(self, feed: TopicFeed, stop: threading.Event) -> None:
        self._count(feed.start(stored_offsets(self._store)))
        while not stop.is_set():
            busy = self._upkeep()
            polled = feed.poll(0 if busy else _POLL_WAIT)
            if polled.arrivals or polled.offsets:
                write(self._store, polled.arrivals, polled.offsets)
            self._count(polled)
            contact = moment(feed.last_contact)
            self._change(last_contact=contact, behind=feed.behind(), caught_up=feed.caught_up)
            if feed.started:
                waiting = next(iter(feed.awaited_schemas.values()), None)
                self._report(waiting and f"Flights wait in Kafka: {waiting}.")

    def _count(self, polled: Polled) -> None:
        before = self._status
        self._change(
            stored=before.stored + polled.read,
            unreadable=before.unreadable + polled.unreadable,
            missed=before.missed + polled.expired,
            skipped=before.skipped + polled.skipped,
            replaced=tuple(sorted(polled.replaced.union(before.replaced))),
        )

    def _change(self, **changes: Any) -> None:
        self._status = replace(self._status, **changes)

    def _upkeep(self) -> bool:
        """A short step of deleting and sketching, if one is due. True if more remains."""
        if time.monotonic() < self._upkeep_at:
            return False
        more = sketch_older_flights(self._store)
        if self._keep_vectors is not None:
            more |= delete_old_vectors(self._store, time.time() - self._keep_vectors)
        if not more:
            self._upkeep_at = time.monotonic() + _UPKEEP_EVERY
        return more

    def _report(self, problem: str | None, error: Exception | None = None) -> None:
        before = self._status.problem
        self._change(problem=problem, alive=problem is None)
        if problem is None and before is not None:
            log.info("feed alive")
        elif problem != before:
            log.warning("feed lost", detail=problem, exc_info=error)
