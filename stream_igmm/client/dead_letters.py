"""Reading dead letters, and sending them to the flights topic again.

Replays are recorded as a consumer group's offsets, so that no letter is replayed twice. Each
reason has its own position, in the offset's metadata, since one may be replayed without the rest.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass

from confluent_kafka import TopicPartition

from stream_igmm.client.publishing import sending
from stream_igmm.kafka import dead_letters
from stream_igmm.kafka.connection import PATIENCE, Connection
from stream_igmm.kafka.reading import read
from stream_igmm.kafka.records import headers_of
from stream_igmm.kafka.topics import beginning


@dataclass(frozen=True)
class Letter:
    partition: int
    offset: int
    time: float
    key: bytes | None
    value: bytes | None
    headers: dict[str, str]
    replayed: bool

    @property
    def reason(self) -> str:
        return self.headers.get(dead_letters.REASON, "")

    @property
    def whole(self) -> bool:
        """False if the message was too large for a dead letter, so that only its start is here."""
        return dead_letters.TRUNCATED not in self.headers


def letters(connection: Connection, reason: str | None = None) -> Iterator[Letter]:
    """The dead letters that exist now. Later ones are left out, or a replay might never end."""
    topic = connection.topics.dead_letters
    starts = beginning(connection, topic)
    positions = _positions(connection, starts)
    with closing(connection.consumer()) as consumer:
        ends = {
            partition: consumer.get_watermark_offsets(TopicPartition(topic, partition), PATIENCE)[1]
            for partition in starts
        }
    for message in read(connection, topic, starts):
        partition, offset = message.partition() or 0, message.offset() or 0
        headers = {k: v.decode(errors="replace") for k, v in headers_of(message).items()}
        its_reason = headers.get(dead_letters.REASON, "")
        if offset < ends[partition] and reason in (None, its_reason):
            yield Letter(
                partition,
                offset,
                message.timestamp()[1] / 1000,
                message.key(),
                message.value(),
                headers,
                replayed=offset < positions[partition].get(its_reason, 0),
            )


def replay(connection: Connection, chosen: Iterable[Letter]) -> tuple[int, int]:
    """Send letters to the flights topic as they first came. Returns how many were sent, and how
    many could not be, because they are not whole."""
    topic = connection.topics.dead_letters
    positions = _positions(connection, beginning(connection, topic))
    sent = truncated = 0
    with sending(connection) as send:
        for letter in chosen:
            if letter.whole:
                send(letter.key, letter.value)
                positions[letter.partition][letter.reason] = letter.offset + 1
                sent += 1
            else:
                truncated += 1
    # Positions are stored only after delivery. A crash in between makes the next replay send some
    # flights again, which is harmless: the service skips repeats.
    if sent:
        offsets = [
            TopicPartition(topic, partition, max(reached.values()), json.dumps(reached))
            for partition, reached in positions.items()
            if reached
        ]
        with closing(connection.consumer(_group(connection))) as consumer:
            consumer.commit(offsets=offsets, asynchronous=False)
    return sent, truncated


def _positions(connection: Connection, partitions: Iterable[int]) -> dict[int, dict[str, int]]:
    """By partition and reason, the offset up to which letters have been replayed."""
    wanted = [TopicPartition(connection.topics.dead_letters, number) for number in partitions]
    with closing(connection.consumer(_group(connection))) as consumer:
        stored = consumer.committed(wanted, 3 * PATIENCE)
    return {each.partition: json.loads(each.metadata or "{}") for each in stored}


def _group(connection: Connection) -> dict[str, str]:
    return {"group.id": f"{connection.prefix}.replay"}
