"""A record on its way to Kafka."""

from collections.abc import Iterable
from typing import NamedTuple

from confluent_kafka import Message, Producer

BY_KEY = -1


class Record(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    """None deletes the key from a compacted topic."""
    partition: int = BY_KEY
    headers: dict[str, str | bytes | None] | None = None


def produce(producer: Producer, records: Iterable[Record]) -> None:
    """Queue the records for sending, and wait whenever the queue is full."""
    for topic, key, value, partition, headers in records:
        while True:
            try:
                producer.produce(topic, value, key, partition, headers=headers)
                break
            except BufferError:
                producer.poll(0.05)


def headers_of(message: Message) -> dict[str, bytes]:
    return {k: v for k, v in dict(message.headers() or ()).items() if isinstance(v, bytes)}
