"""Where a reader goes on from. An offset means something only in the topic that gave it.

A topic that is deleted and made again keeps its name and gets a new id, and the Kafka client reads
on in it from the old offset. So a reader stores the id with its offsets, starts where
`TopicIds.resume` says, and confirms the ids before it acts on what it has read.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicCollection, TopicPartition

from stream_igmm.kafka.connection import HIDDEN, PATIENCE, Connection
from stream_igmm.kafka.topics import NoTopic, partition_counts

UNKNOWN = ""
"""The id in a position that was stored without one. It is taken to be the present topic's."""

GLANCE_EVERY = 2.0

# What a broker that has no ids gives, such as Kafka before 2.8.
_NO_ID = "A" * 22
# No topic is deleted, made again, filled and fetched from in fewer seconds.
_STILL_TRUE = 0.1

_Answers = dict[str, Future[Any]]


class TopicsChanged(KafkaException):
    """A topic was deleted, made again or given more partitions, so its readers must start anew."""

    def __init__(self, topic: str) -> None:
        cause = f"{topic} was deleted, made again or given more partitions"
        super().__init__(KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART, cause))


def replacement(topic: str) -> str:
    return f"{topic} was deleted and made again, so reading goes on from the new topic's start"


class Resumption(NamedTuple):
    offset: int
    gap: str | None = None
    """Why `offset` is not the stored one, for the reader to pass on."""
    replaced: bool = False
    expired: int = 0
    """How many offsets Kafka deleted unread."""


class TopicIds:
    """The ids and partition counts that some topics had when a reader began."""

    def __init__(
        self, connection: Connection, topics: Iterable[str], optional: Sequence[str] = ()
    ) -> None:
        """Raises `NoTopic` unless all `topics` exist. An `optional` one may appear later."""
        self.ids = dict.fromkeys([*topics, *optional], UNKNOWN)
        self.leaderless: list[str] = []
        """The topics that lately had a partition with no leader."""
        self._admin = None if connection.embedded else connection.admin()
        self._confirmed_at = self._glanced_at = time.monotonic()
        self._glance: _Answers = {}
        self.partitions = partition_counts(connection) if connection.embedded else {}
        for name, answer in self._ask().items():
            self.ids[name], self.partitions[name] = self._identity(name, answer)
            if not self.partitions[name] and name not in optional:
                raise NoTopic(name)

    def replaced(self, topic: str, stored_id: str) -> bool:
        return len({stored_id, self.ids[topic]} - {UNKNOWN, _NO_ID}) > 1

    def resume(
        self, consumer: Consumer, topic: str, partition: int, offset: int, stored_id: str
    ) -> Resumption:
        """Where to go on from a stored position: there, or else at the partition's start."""
        first, end = consumer.get_watermark_offsets(TopicPartition(topic, partition), PATIENCE)
        self.confirm()
        where = f"partition {partition} of {topic}"
        if self.replaced(topic, stored_id):
            return Resumption(first, replacement(topic), replaced=True)
        if offset < first:
            gap = f"Kafka deleted offsets {offset} to {first - 1} of {where} unread"
            return Resumption(first, gap, expired=first - offset)
        if offset > end:
            return Resumption(first, f"{where} ends at {end}, before offset {offset}: it was cut")
        return Resumption(offset)

    def confirm(self, unless_within: float = _STILL_TRUE) -> None:
        """Raise `TopicsChanged` unless what has been read so far is from these very topics."""
        with self.confirming(unless_within):
            pass

    @contextmanager
    def confirming(self, unless_within: float = _STILL_TRUE) -> Iterator[None]:
        """`confirm`, with the block run while the broker answers."""
        now = time.monotonic()
        answers = self._ask() if now - self._confirmed_at > unless_within else {}
        yield
        if answers:
            self._compare(answers)
            self._confirmed_at = now

    def glance(self) -> None:
        """`confirm` for an idle reader: it asks now and then, never waits, and ignores outages."""
        if not all(answer.done() for answer in self._glance.values()):
            return
        answers, self._glance = self._glance, {}
        if time.monotonic() - self._glanced_at > GLANCE_EVERY:
            self._glanced_at, self._glance = time.monotonic(), self._ask()
        try:
            self._compare(answers)
        except TopicsChanged:
            raise
        except KafkaException:
            pass

    def _ask(self) -> _Answers:
        if self._admin is None:
            return {}
        topics = TopicCollection(list(self.ids))
        return self._admin.describe_topics(topics, request_timeout=PATIENCE)

    def _compare(self, answers: _Answers) -> None:
        for name, answer in answers.items():
            if self._identity(name, answer) != (self.ids[name], self.partitions[name]):
                raise TopicsChanged(name)

    def _identity(self, name: str, answer: Future[Any]) -> tuple[str, int]:
        """A topic that is missing has no partitions."""
        try:
            topic = answer.result()
        except KafkaException as failure:
            if failure.args[0].code() in HIDDEN:
                return UNKNOWN, 0
            raise
        self.leaderless = [each for each in self.leaderless if each != name]
        if any(partition.leader is None for partition in topic.partitions):
            self.leaderless.append(name)
        return str(topic.topic_id), len(topic.partitions)
