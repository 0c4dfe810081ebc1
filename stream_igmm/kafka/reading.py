"""Reading a topic from outside the service."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from stream_igmm.errors import InputError
from stream_igmm.kafka.connection import PATIENCE, Connection

_FORBIDDEN = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.UNKNOWN_TOPIC_OR_PART)


def read(connection: Connection, topic: str, starts: Mapping[int, int]) -> Iterator[Message]:
    """The committed records of some partitions, each from an offset to its present end."""
    unfinished = set(starts)
    last_answer = time.monotonic()
    for message in watch(connection, topic, starts):
        if message is None:
            if time.monotonic() - last_answer > 3 * PATIENCE:
                raise InputError(f"Kafka stopped answering while {topic} was read. Try again.")
            continue
        if message.error():
            unfinished.discard(message.partition() or 0)
            if not unfinished:
                return
        else:
            yield message
        last_answer = time.monotonic()


def watch(
    connection: Connection, topic: str, starts: Mapping[int, int]
) -> Iterator[Message | None]:
    """Committed records for ever. At the end of a partition comes a message whose `error()` says
    so, and None comes a few times a second while nothing else does."""
    with closing(connection.consumer()) as consumer:
        consumer.assign([TopicPartition(topic, *start) for start in starts.items()])
        while True:
            message = consumer.poll(0.2)
            error = None if message is None else message.error()
            if error is None or error.code() == KafkaError._PARTITION_EOF:
                yield message
            elif error.code() in _FORBIDDEN:
                raise InputError(
                    f"cannot read {topic}: {error.str()}. Check --prefix and the ACLs."
                )
            elif error.fatal():
                raise KafkaException(error)
            else:
                yield None
