"""The snapshots topic: each version of a fleet's model, named `[fleet, version]`, on the fleet's
partition. The topic is compacted and the service deletes only old versions, so the latest never
expires."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from confluent_kafka import Message

from stream_igmm.kafka.chunks import Assembler, name_of


class Snapshot(NamedTuple):
    fleet: str
    version: int
    value: bytes | None
    """None once the service has deleted this version."""


def assemble(messages: Iterable[Message]) -> Iterator[Snapshot]:
    """The snapshots in a stream of records, without those that are incomplete or damaged."""
    assembler = Assembler()
    for message in messages:
        whole = assembler.add(message)
        match name_of(message.key()):
            case (str(fleet), int(version)) if whole or message.value() is None:
                yield Snapshot(fleet, version, whole.value if whole else None)
