"""The life of one assigned partition: fence, restore, drain the inbox, serve.

It is a coroutine. Wherever it would wait it yields to the poll loop, which serves the other
partitions and the group meanwhile, and may close it.
"""

import gc
import math
import time
from collections.abc import Generator, Iterator
from concurrent.futures import Future, wait
from contextlib import closing, suppress
from functools import partial
from typing import Any, NamedTuple

import structlog
from confluent_kafka import KafkaError, KafkaException, Message

from stream_igmm.background import in_background
from stream_igmm.kafka.connection import PATIENCE
from stream_igmm.kafka.positions import UNKNOWN, replacement
from stream_igmm.kafka.reading import UNREADABLE, end_of_unreadable_batch
from stream_igmm.service.observe.health import KAFKA
from stream_igmm.service.observe.metrics import FleetStatus
from stream_igmm.service.options import PartitionSetup
from stream_igmm.service.runtime import transaction
from stream_igmm.service.runtime.inputs import Inputs, LogEnd
from stream_igmm.service.runtime.partition import Partition
from stream_igmm.service.runtime.shared import Shared
from stream_igmm.service.runtime.state_log import Position, StateLog

MOST_WAITING_BYTES = 64 << 20
"""Reading a partition pauses while this much waits in its fleets' queues."""

LONGEST_UPDATE = 1800.0
"""Seconds for which an update may hold up a partition before the liveness probe fails."""

# A commit costs a few round trips whatever its size. With fewer than _BACKLOG flights in hand we
# commit at once, for low latency. With more we commit every _COMMIT_INTERVAL, for throughput.
_BACKLOG = 100
_COMMIT_INTERVAL = 0.25
_TICK = 0.5

Steps = Generator[None, list[Message], None]
"""A coroutine that the poll loop resumes with the partition's new messages."""

log = structlog.get_logger()


class _Commit(NamedTuple):
    ended: Future[None]
    remaining_steps: Iterator[Future[None]]
    began: float
    size: int


class Worker:
    def __init__(self, setup: PartitionSetup, inputs: Inputs, shared: Shared) -> None:
        self.ready = False
        self._setup, self._topics, self._inputs = setup, setup.topics, inputs
        self._shared, self._metrics, self._health = shared, shared.metrics, shared.health
        number, connection = setup.partition, shared.connection
        self._producer = connection.transactional_producer(
            connection.transactional_id(number), setup.shape.room
        )
        self._log_end = LogEnd(shared.admin, setup.topics.flights, number)
        self._partition: Partition | None = None
        self._commit: _Commit | None = None
        self._changed_at: float | None = None
        self._schema_wait: str | None = None
        self._ticked_at = self._observed_at = 0.0
        self._log = log.bind(partition=number)
        shared.kept_memory.restoring.add(number)
        self._steps = self._run()
        next(self._steps)

    @property
    def committing(self) -> bool:
        return self._commit is not None

    @property
    def awaited(self) -> list[Future[Any]]:
        """The commit and the updates whose end would give it something to do."""
        jobs = self._partition.jobs if self._partition and self.ready else []
        commits = [self._commit.ended] if self._commit else []
        return [*commits] if self._next_commit_is_full else [*commits, *jobs]

    @property
    def waiting(self) -> int:
        """How many messages wait in the queues, or 0 while reading is paused."""
        return self._partition.waiting if self._partition and self._inputs.topics else 0

    @property
    def idle(self) -> bool:
        """Whether only a message or a batch's timeout can give it something to do."""
        return self.ready and not (self._changed_at or self.awaited)

    @property
    def _commit_is_due(self) -> bool:
        return time.monotonic() - (self._changed_at or math.inf) > _COMMIT_INTERVAL

    @property
    def _outbox_is_full(self) -> bool:
        return self._partition is not None and self._partition.outbox.room <= 0

    @property
    def _next_commit_is_full(self) -> bool:
        """Fleets go on while a commit is in flight, but only until the next one is full."""
        return self.committing and (self._commit_is_due or self._outbox_is_full)

    def step(self, messages: list[Message]) -> None:
        self._steps.send(messages)
        if time.monotonic() - self._observed_at > _TICK:
            self._observed_at = time.monotonic()
            self._observe()

    def close(self) -> None:
        """Whatever is uncommitted is dropped. The partition's next owner will do it again."""
        self._steps.close()
        # Give a commit in flight a moment to end: an open transaction holds up consumers.
        if self._commit and wait([self._commit.ended], 1.0).done:
            with suppress(transaction.Aborted, KafkaException):
                self._finish_commit()
        self._inputs.read({})
        self._partition = self._commit = None
        number = self._setup.partition
        self._metrics.forget(number, self._setup.shape.home)
        self._shared.kept_memory.used.pop(number, None)
        self._shared.kept_memory.restoring.discard(number)
        self._health.behind(number)

    def _run(self) -> Steps:
        yield
        yield from self._fence()
        while True:
            self._partition = yield from self._restore()
            self._shared.kept_memory.restoring.discard(self._setup.partition)
            try:
                with closing(self._partition):
                    yield from self._serve(self._partition)
            except transaction.Aborted as aborted:
                self._metrics.aborted()
                if not aborted.transient:
                    raise KafkaException(aborted.cause) from None
                self._log.warning("transaction aborted", cause=str(aborted))
            self.ready, self._changed_at, self._partition = False, None, None
            # Free the fleets before they are made again. A traceback holds them in a cycle.
            gc.collect()

    def _fence(self) -> Steps:
        """End the last owner's open transaction, and its right to begin another."""
        slow_at, warned = time.monotonic() + PATIENCE, False
        while True:
            try:
                self._producer.init_transactions(0.01)
                return
            except KafkaException as failure:
                if not failure.args[0].retriable():
                    raise
            if time.monotonic() > slow_at:
                self._health.waiting_for(KAFKA, self._setup.partition)
                if not warned:
                    warned = True
                    self._log.warning(
                        "waiting for transactions",
                        remedy="Check that the cluster is up, and has as many brokers as its "
                        "transaction.state.log.replication.factor.",
                    )
            yield

    def _restore(self) -> Generator[None, list[Message], Partition]:
        setup, shared, topic = self._setup, self._shared, self._topics.state
        started, state = time.monotonic(), StateLog(setup)
        first, end = self._inputs.offset_range(topic)
        self._inputs.read({topic: first})
        # The last record is often a transaction's marker, which no consumer is ever handed.
        reached = -1
        while reached < end:
            messages = yield
            if messages and time.monotonic() - started > PATIENCE:
                self._health.waiting_for("the rest of its state", setup.partition)
            for message in messages:
                if (error := message.error()) is None:
                    state.replay(message)
                elif error.code() in UNREADABLE:
                    state.refuse(error.str())
                elif error.code() != KafkaError._PARTITION_EOF:
                    raise KafkaException(error)
                elif (reached := message.offset() or 0) >= end:
                    break
        state.restore()
        start = self._inputs.starting_position(state.position)
        partition = Partition(setup, state, start, shared.commit_budget, shared.kept_memory)
        self._resume(partition, start)
        seconds = time.monotonic() - started
        self._metrics.restored(seconds)
        for name, queue in partition.queues.items():
            self._metrics.committed(FleetStatus.of(queue.fleet, state.times.get(name)))
        self._log.info("restored", fleets=len(partition.queues), seconds=round(seconds, 3))
        return partition

    def _resume(self, partition: Partition, start: Position) -> None:
        """Make up for what has happened to the topics since the position was stored."""
        for role in self._setup.topic_ids:
            topic, stored_id = getattr(self._topics, role), start.topic_ids.get(role, UNKNOWN)
            replaced = self._inputs.ids.replaced(topic, stored_id)
            if topic != self._topics.snapshots:
                self._inputs.resume(topic, partition.cursor(topic), stored_id)
                detail = replacement(topic)
            elif replaced:
                partition.publish_models()
                detail = f"{topic} was deleted and made again, so it gets the current models anew"
            if replaced:
                self._metrics.topic_replaced()
                self._log.warning("topic replaced", topic=topic, detail=detail)

    def _serve(self, partition: Partition) -> Steps:
        _, inbox_end = self._inputs.offset_range(self._topics.inbox)
        received = 0
        while True:
            # Commands that were queued while no one served come before any flight.
            self.ready = self.ready or partition.inbox.next >= inbox_end
            self._finish_commit()
            if not self._next_commit_is_full:
                self._tick(partition)
                partition.advance(time.time())
            if partition.changed:
                self._changed_at = self._changed_at or time.monotonic()
                no_backlog = received + partition.waiting < _BACKLOG
                if not self._commit and (no_backlog or self._commit_is_due or self._outbox_is_full):
                    self._begin_commit(partition)
                    # The poll loop may wait for this commit, and fleets that it stopped need not.
                    partition.advance(time.time())
            received = yield from self._receive(partition)

    def _receive(self, partition: Partition) -> Generator[None, list[Message], int]:
        flights, inbox = self._topics.flights, self._topics.inbox
        partition.retry_held()
        wanted = {} if partition.inbox in partition.held else {inbox: partition.inbox.next}
        if self.ready and not partition.held:
            wanted[flights] = partition.flights.next
        # Pausing throws away what was prefetched, so don't start again at once.
        limit = MOST_WAITING_BYTES if self._inputs.topics else MOST_WAITING_BYTES // 2
        paused = partition.waiting_bytes >= limit or partition.outbox.flooded
        self._inputs.read({} if paused else wanted)
        messages = yield
        # After a `break`, the other messages are fetched again, from where the cursors stand.
        for message in messages:
            if partition.waiting_bytes >= MOST_WAITING_BYTES or partition.outbox.flooded:
                self._inputs.read({})
                break
            if (error := message.error()) is None:
                if message.topic() == flights:
                    partition.receive_flight(message)
                else:
                    partition.receive_inbox(message)
                if partition.held and partition.cursor(message.topic() or "") in partition.held:
                    self._inputs.read({})
                    break
            elif error.code() == KafkaError._PARTITION_EOF:
                cursor = partition.cursor(message.topic() or "")
                cursor.next = max(cursor.next, message.offset() or 0)
            else:
                self._inputs.read({})
                yield from self._pass_obstacle(partition, message, error)
                break
        return len(messages)

    def _pass_obstacle(self, partition: Partition, event: Message, error: KafkaError) -> Steps:
        """Deal with a batch that can't be read, or with an offset that Kafka no longer has."""
        topic, first = event.topic() or "", event.offset() or 0
        if error.code() not in UNREADABLE:
            self._inputs.resume(topic, partition.cursor(topic), UNKNOWN)
            return
        where = (self._shared.connection, topic, self._setup.partition)
        end = in_background(partial(end_of_unreadable_batch, *where, first))
        while not end.done():
            yield
        partition.skip_batch(topic, first, end.result(), error.str())

    def _tick(self, partition: Partition) -> None:
        if time.monotonic() - self._ticked_at > _TICK:
            self._ticked_at = time.monotonic()
            partition.tick(time.time())

    def _begin_commit(self, partition: Partition) -> None:
        size = partition.outbox.size
        steps = transaction.commit(partition, self._producer, self._inputs, self._metrics)
        self._commit = _Commit(next(steps), steps, time.monotonic(), size)
        self._changed_at = None

    def _finish_commit(self) -> None:
        if (commit := self._commit) is None:
            return
        budget, seconds = self._shared.commit_budget, time.monotonic() - commit.began
        if commit.ended.done():
            self._commit = None
            budget.observe(commit.size, seconds)
            next(commit.remaining_steps, None)
            self._health.progressed(self._setup.partition)
        elif seconds > budget.timeout:
            budget.observe(commit.size, seconds)
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "a commit timed out"))

    def _observe(self) -> None:
        """Tell the metrics of the lag, and the probes whether the partition keeps up."""
        number, partition, lag = self._setup.partition, self._partition, 0
        self._log_end.refresh()
        if partition is not None:
            end = max(self._log_end.offset, self._inputs.last_known_end(self._topics.flights))
            lag = max(end - partition.flights.next, 0) + partition.waiting
            self._metrics.lag(number, lag)
            self._log_schema_wait(partition)
        if self.ready and not (lag or self._changed_at or self._commit or self._schema_wait):
            self._health.progressed(number)
            return
        self._health.behind(number)
        if reason := self._waiting_for():
            self._health.waiting_for(reason, number)

    def _log_schema_wait(self, partition: Partition) -> None:
        cause = next((held.cause for held in partition.held.values()), None)
        if cause and cause != self._schema_wait:
            self._log.warning("waiting for a schema", cause=cause)
        self._schema_wait = cause

    def _waiting_for(self) -> str | None:
        """What holds the partition up, if it is something that a restart wouldn't mend."""
        partition, log_end = self._partition, self._log_end
        slow_commit = self._commit and time.monotonic() - self._commit.began > PATIENCE
        if log_end.unreachable or slow_commit:
            return KAFKA
        if partition is not None and partition.held:
            return "the schema registry"
        if partition is None or not self.ready:
            return None
        if partition.jobs:
            # A restart would only begin the same update again, but one that never ends is a hang.
            stall = self._health.stalls()[self._setup.partition]
            return "an update" if stall.seconds < LONGEST_UPDATE else None
        if partition.waiting:
            return "another partition's restore" if self._shared.kept_memory.restoring else None
        if log_end.stable_offset <= partition.flights.next < log_end.offset:
            return "a sender's open transaction"
        return None
