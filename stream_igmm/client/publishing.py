"""Sending messages to the flights topic, with confirmed delivery."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from confluent_kafka import KafkaError, Message

from stream_igmm.errors import InputError
from stream_igmm.kafka.connection import PATIENCE, Connection
from stream_igmm.kafka.records import Record, produce
from stream_igmm.kafka.topics import actual_settings, beginning
from stream_igmm.wire.flights import LARGEST_MESSAGE

Send = Callable[[bytes | None, bytes | None], None]


@contextmanager
def sending(connection: Connection) -> Iterator[Send]:
    """Gives `send(key, value)`. The block ends only once the broker has every message."""
    topic = connection.topics.flights
    beginning(connection, topic)  # Raises a clear error if the topic doesn't exist.
    limit = int(actual_settings(connection).get(topic, {}).get("max.message.bytes", 1 << 20))
    failures: list[KafkaError] = []

    def report(error: KafkaError | None, _: Message) -> None:
        if error:
            failures.append(error)

    def check() -> None:
        if failures:
            raise InputError(
                f"not every flight reached {topic}: {failures[0].str()}. Check the broker, the "
                "ACLs and the topic's max.message.bytes, then send them all again: a flight that "
                "arrives twice is judged once."
            )

    def send(key: bytes | None, value: bytes | None) -> None:
        produce(producer, [Record(topic, key, value)])
        producer.poll(0)
        check()

    producer = connection.producer(
        {
            "on_delivery": report,
            "message.timeout.ms": int(3000 * PATIENCE),
            "message.max.bytes": 2 * LARGEST_MESSAGE,
            # A small queue empties well within the timeout, even over a slow link.
            "queue.buffering.max.kbytes": 16 << 10,
            # The broker applies max.message.bytes to a whole batch.
            "batch.size": min(limit, 1 << 20) // 2,
        }
    )
    yield send
    # Flush in short waits, since Ctrl-C can't interrupt one.
    while producer.flush(0.2):
        check()
    check()
