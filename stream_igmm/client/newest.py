"""Finding each fleet's newest snapshot without reading all those before it."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

from confluent_kafka import Consumer, Message, TopicPartition

from stream_igmm.kafka.connection import PATIENCE, Connection
from stream_igmm.kafka.reading import PARTITIONS_AT_ONCE, latest_starts, read_with
from stream_igmm.kafka.snapshots import Index, Snapshot, assemble, index_of
from stream_igmm.kafka.topics import beginning


@dataclass
class Newest:
    """What a search has found in one partition."""

    partition: int
    snapshots: dict[str, Snapshot] = field(default_factory=dict)
    """That of a deleted fleet has no value."""
    resume: int = 0
    """An offset that comes before every snapshot that is newer than these."""

    def has(self, fleet: str, version: int) -> bool:
        return fleet in self.snapshots and self.snapshots[fleet].version >= version

    def add(self, snapshot: Snapshot) -> None:
        """Snapshots may be added in any order. A version's deletion is newer than the version."""
        if not self.has(snapshot.fleet, snapshot.version + (snapshot.value is None)):
            self.snapshots[snapshot.fleet] = snapshot


def search_all(connection: Connection) -> list[Newest]:
    partitions = beginning(connection, connection.topics.snapshots)
    with ThreadPoolExecutor(PARTITIONS_AT_ONCE) as threads:
        return list(threads.map(partial(search, connection), partitions))


def search(connection: Connection, partition: int, fleet: str | None = None) -> Newest:
    """Read ever more of a partition's end, until that has `fleet` or an index of all fleets.

    Release 1.0.0 wrote no index, so the search may go back to the beginning.
    """
    topic, newest = connection.topics.snapshots, Newest(partition)
    with closing(connection.consumer()) as consumer:
        for start in latest_starts(consumer, topic, partition):
            newest.resume = start
            index = _read_end(read_with(consumer, topic, {partition: start}), newest)
            if fleet in newest.snapshots and newest.snapshots[fleet].value:
                break
            if index is not None:
                wanted = {name: each for name, each in index.items() if fleet in (None, name)}
                if _fetch(consumer, topic, wanted, newest):
                    break
    return newest


def _read_end(messages: Iterable[Message], newest: Newest) -> Index | None:
    """Add the snapshots to `newest`, and return the last index."""
    index = None

    def noting_the_index() -> Iterator[Message]:
        nonlocal index
        for message in messages:
            index = index_of(message) or index
            yield message

    for snapshot in assemble(noting_the_index()):
        newest.add(snapshot)
    return index


def _fetch(consumer: Consumer, topic: str, index: Index, newest: Newest) -> bool:
    """Add the versions in `index`, each by reading on from the time at which it was made.

    Returns whether all were found, which they may not be if the broker's clock is behind.
    """
    reached = 0

    def read_from(offset: int) -> Iterator[Message]:
        nonlocal reached
        for message in read_with(consumer, topic, {newest.partition: max(offset, reached)}):
            reached = (message.offset() or 0) + 1
            yield message

    for fleet, (version, created) in sorted(index.items(), key=lambda item: item[1].created or 0):
        if created is None:
            newest.add(Snapshot(fleet, version, None))
        elif not newest.has(fleet, version):
            time = TopicPartition(topic, newest.partition, max(created, 0))
            start = consumer.offsets_for_times([time], PATIENCE)[0].offset
            for snapshot in assemble(read_from(start)) if start >= 0 else ():
                newest.add(snapshot)
                if newest.has(fleet, version):
                    break
            else:
                return False
    return True
