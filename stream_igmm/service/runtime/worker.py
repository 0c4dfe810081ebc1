"""The life of one assigned partition: fence, restore, drain the inbox, serve.

It is a coroutine. Wherever it would wait it yields to the poll loop, which serves the other
partitions and the group meanwhile, and may close it.
"""

import math
import time
from collections.abc import Generator, Iterator
from concurrent.futures import Future, wait
from contextlib import closing, suppress
from typing import Any, NamedTuple

import structlog
from confluent_kafka import KafkaError, KafkaException, Message, Producer

from stream_igmm.kafka.connection import PATIENCE
from stream_igmm.service.observe.metrics import FleetStatus, Metrics
from stream_igmm.service.options import PartitionContext
from stream_igmm.service.runtime import transaction
from stream_igmm.service.runtime.inputs import Inputs
from stream_igmm.service.runtime.partition import Partition
from stream_igmm.service.runtime.positions import (
    handle_missing_offset,
    starting_position,
)
from stream_igmm.service.storage.state_log import StateLog

MOST_WAITING_BYTES = 64 << 20
"""Reading a partition pauses while this much waits in its fleets' queues."""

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


class Worker:
    def __init__(
        self,
        context: PartitionContext,
        producer: Producer,
        inputs: Inputs,
        metrics: Metrics,
        *,
        stalled: bool,
    ) -> None:
        self.ready = False
        self.stalled = stalled
        """Whether it has neither committed nor caught up since Kafka last failed it."""
        self._context, self._topics, self._metrics = context, context.topics, metrics
        self._producer, self._inputs = producer, inputs
        self._partition: Partition | None = None
        self._commit: _Commit | None = None
        self._changed_at: float | None = None
        self._ticked_at = 0.0
        self._log = log.bind(partition=context.partition)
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
    def _next_commit_is_full(self) -> bool:
        """Fleets go on while a commit is in flight, but only until the next one is full."""
        return self.committing and self._commit_is_due

    def step(self, messages: list[Message]) -> None:
        self._steps.send(messages)

    def close(self) -> None:
        """Whatever is uncommitted is dropped. The partition's next owner will do it again."""
        self._steps.close()
        # Give a commit in flight a moment to end: an open transaction holds up consumers.
        if self._commit and wait([self._commit.ended], 1.0).done:
            with suppress(transaction.Aborted, KafkaException):
                self._finish_commit()
        self._inputs.read({})
        fleets = self._partition.queues if self._partition else ()
        self._metrics.forget(self._context.partition, fleets)

    def _run(self) -> Steps:
        yield
        yield from self._fence()
        while True:
            self._partition = partition = yield from self._restore()
            try:
                with closing(partition):
                    yield from self._serve(partition)
            except transaction.Aborted as aborted:
                self._metrics.aborted()
                if not aborted.transient:
                    raise KafkaException(aborted.cause) from None
                self._log.warning("transaction aborted", cause=str(aborted))
                self.ready, self.stalled, self._changed_at = False, True, None

    def _fence(self) -> Steps:
        """End the last owner's open transaction, and its right to begin another."""
        warn_at = time.monotonic() + PATIENCE
        while True:
            try:
                self._producer.init_transactions(0.01)
                return
            except KafkaException as failure:
                if not failure.args[0].retriable():
                    raise
            if time.monotonic() > warn_at:
                self.stalled, warn_at = True, math.inf
                self._log.warning(
                    "waiting for transactions",
                    remedy="Check that the cluster is up, and has as many brokers as its "
                    "transaction.state.log.replication.factor.",
                )
            yield

    def _restore(self) -> Generator[None, list[Message], Partition]:
        started, topic, state = time.monotonic(), self._topics.state, StateLog(self._context)
        first, end = self._inputs.offset_range(topic)
        self._inputs.read({topic: first})
        # The last record is often a transaction's marker, which no consumer is ever handed.
        reached = -1
        while reached < end:
            for message in (yield):
                if (error := message.error()) is None:
                    state.replay(message)
                elif error.code() != KafkaError._PARTITION_EOF:
                    raise KafkaException(error)
                elif (reached := message.offset() or 0) >= end:
                    break
        state.restore()
        start = starting_position(self._context, state.position, self._inputs)
        partition = Partition(self._context, state, start)
        seconds = time.monotonic() - started
        self._metrics.restored(seconds)
        for queue in partition.queues.values():
            self._metrics.committed(FleetStatus.of(queue.fleet))
        self._log.info("restored", fleets=len(partition.queues), seconds=round(seconds, 3))
        return partition

    def _serve(self, partition: Partition) -> Steps:
        _, inbox_end = self._inputs.offset_range(self._topics.inbox)
        _, flights_end = self._inputs.offset_range(self._topics.flights)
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
                if not self._commit and (
                    self._commit_is_due or received + partition.waiting < _BACKLOG
                ):
                    self._begin_commit(partition)
            elif self.idle and partition.flights.next >= flights_end:
                self.stalled = False
            received = yield from self._receive(partition)

    def _receive(self, partition: Partition) -> Generator[None, list[Message], int]:
        flights, inbox = self._topics.flights, self._topics.inbox
        wanted = {inbox: partition.inbox.next}
        if self.ready:
            wanted[flights] = partition.flights.next
        # Stopping throws away what was prefetched, so don't start again at once.
        limit = MOST_WAITING_BYTES if self._inputs.topics else MOST_WAITING_BYTES // 2
        self._inputs.read(wanted if partition.waiting_bytes < limit else {})
        messages = yield
        for message in messages:
            if error := message.error():
                self._handle_event(partition, message, error)
            elif message.topic() == flights:
                partition.receive_flight(message)
            else:
                partition.receive_inbox(message)
        return len(messages)

    def _handle_event(self, partition: Partition, message: Message, error: KafkaError) -> None:
        topic = message.topic() or ""
        cursor = partition.flights if topic == self._topics.flights else partition.inbox
        if error.code() == KafkaError._PARTITION_EOF:
            cursor.next = max(cursor.next, message.offset() or 0)
        else:
            handle_missing_offset(self._context, topic, cursor, self._inputs)
            self._inputs.read({})

    def _tick(self, partition: Partition) -> None:
        if time.monotonic() - self._ticked_at > _TICK:
            self._ticked_at = time.monotonic()
            partition.tick(time.time())
            unread = self._inputs.last_known_end(self._topics.flights) - partition.flights.next
            self._metrics.lag(self._context.partition, max(unread, 0) + partition.waiting)

    def _begin_commit(self, partition: Partition) -> None:
        steps = transaction.commit(partition, self._producer, self._inputs, self._metrics)
        self._commit = _Commit(next(steps), steps, time.monotonic())
        self._changed_at = None

    def _finish_commit(self) -> None:
        if (commit := self._commit) is None:
            return
        if commit.ended.done():
            self._commit = None
            next(commit.remaining_steps, None)
            self.stalled = False
        elif time.monotonic() - commit.began > transaction.TIMEOUT:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "a commit timed out"))
