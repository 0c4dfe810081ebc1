"""The snapshots topic: each version of a fleet's model, named `[fleet, version]`, on the fleet's
partition. The topic is compacted and the service deletes only old versions, so the latest never
expires.

The last snapshot of each commit has a header that lists the current versions of all its
partition's fleets. So a reader finds those without reading the thousands of older ones.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec
from confluent_kafka import Message

from stream_igmm.kafka.chunks import KEY_AND_HEADERS, Assembler, name_of
from stream_igmm.kafka.records import Record, headers_of

_INDEX_HEADER = "fleets"


class CurrentVersion(NamedTuple):
    version: int
    created: int | None
    """In milliseconds since the epoch, and so no later than its records. None once deleted."""


Index = dict[str, CurrentVersion]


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


def with_index(record: Record, index: Index, room: int) -> Record:
    """A snapshot's last record with the index, unless that would make it larger than `room`."""
    header = msgspec.json.encode(index)
    if len(header) + len(record.value or b"") + KEY_AND_HEADERS > room:
        return record
    return record._replace(headers={**(record.headers or {}), _INDEX_HEADER: header})


def index_of(message: Message) -> Index | None:
    try:
        return msgspec.json.decode(headers_of(message)[_INDEX_HEADER], type=Index)
    except (KeyError, ValueError, msgspec.MsgspecError):
        return None
