"""One partition of the state topic, as a dictionary of chunked values:

["position"]                how far the flights and the inbox have been dealt with
["fleet", name, part]       a part of a fleet's checkpoint
["snapshots", name]         which of the fleet's snapshots are on the snapshots topic
["times", name]             when its last flight came, and since when its patterns have waited
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NoReturn, TypeVar

from confluent_kafka import Message

from stream_igmm.engine import Checkpoint
from stream_igmm.errors import InputError
from stream_igmm.kafka.chunks import Assembler, Name, name_of, split, tombstones
from stream_igmm.kafka.records import Record
from stream_igmm.service.observe.activity import Times
from stream_igmm.service.options import PartitionSetup
from stream_igmm.wire.copying import copied
from stream_igmm.wire.encoding import seal, unseal
from stream_igmm.wire.state.fleet_records import FleetRecords
from stream_igmm.wire.state.positions import StoredPosition, StoredTimes, StoredVersions

Versions = dict[int, int]
"""For each version of a fleet on the snapshots topic, its number of chunks.

A deleted fleet keeps its last version here, with no chunks, so that versions never repeat.
"""

T = TypeVar("T")


@dataclass(frozen=True)
class Bookmark:
    """Every record before `read` is dealt with, except each `waiting` fleet's from its offset on.

    So a fleet that waits for its update doesn't hold up the commits of those beside it.
    """

    resume: int
    """Where reading starts after a restore."""
    read: int
    waiting: dict[str, int] = field(default_factory=dict)

    @classmethod
    def at(cls, offset: int) -> "Bookmark":
        return cls(offset, offset)


class Cursor:
    """How far an input has been dealt with, when its fleets don't all move at the same pace."""

    def __init__(self, restored: Bookmark) -> None:
        self._restored = restored
        self.next = restored.resume

    def is_new(self, offset: int, fleet: str | None = None) -> bool:
        """Whether a record is still to be dealt with. One that no fleet takes has no `fleet`."""
        restored = self._restored
        if offset >= restored.read:
            return True
        return fleet is not None and offset >= restored.waiting.get(fleet, restored.read)

    def start_over(self, offset: int) -> None:
        """Go on from `offset`, in a log whose records are not those that were read."""
        self._restored, self.next = Bookmark.at(offset), offset

    def bookmark(self, waiting: Mapping[str, int], needed: Iterable[int] = ()) -> Bookmark:
        """The bookmark to save.

        `waiting` has the offset of each fleet's first waiting record, and `needed` has other
        offsets that a restore must read again.
        """
        restored = self._restored
        not_yet_reread = restored.waiting if self.next < restored.read else {}
        marks = {fleet: max(first, self.next) for fleet, first in not_yet_reread.items()} | {
            **waiting
        }
        resume = min((self.next, *waiting.values(), *needed))
        return Bookmark(resume, max(self.next, restored.read), marks)


@dataclass(frozen=True)
class Position:
    flights: Bookmark
    inbox: Bookmark
    partitions: int
    fleets: int
    """How many fleets the log holds, so that a restore notices if one has vanished."""
    schemas: frozenset[int] = frozenset()
    """The ids of the schemas with which flights have been read, so that a restore notices if a
    waiting flight can no longer be."""
    topic_ids: dict[str, str] = field(default_factory=dict)
    """By the topic's field in `Topics`. Releases 1.0.0 and 1.1.0 stored none."""


class StateLog:
    """Reads a partition's state at the start, and afterwards turns changes into records.

    Call `replay` with each record of the partition, and then `restore`. The public attributes are
    what the log will hold once the records from the `save_` methods have been committed.
    """

    def __init__(self, setup: PartitionSetup) -> None:
        self.position: Position | None = None
        self.checkpoints: dict[str, Checkpoint] = {}
        self.snapshots: dict[str, Versions] = {}
        self.times: dict[str, Times] = {}
        self._topic, self._partition = setup.topics.state, setup.partition
        self._room = setup.shape.room
        self._assembler = Assembler()
        self._fleets: dict[str, FleetRecords] = {}
        self._values: dict[Name, bytes] = {}
        self._chunks: dict[Name, int] = {}

    def replay(self, message: Message) -> None:
        whole = self._assembler.add(message)
        if (name := name_of(message.key())) is None:
            return
        if whole is None:
            self._values.pop(name, None)
            self._chunks.pop(name, None)
        else:
            self._values[name], self._chunks[name] = whole.value, whole.chunks

    def restore(self) -> None:
        try:
            self._decode()
        except InputError as error:
            self.refuse(str(error))

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(
            f"partition {self._partition} of {self._topic} can't be restored: "
            f"{cause.rstrip('.')}. If a newer release wrote it, run that release. Otherwise move "
            "to a new --prefix, and carry each fleet over with `model pull` and `install`."
        )

    def save_fleet(self, checkpoint: Checkpoint) -> list[Record]:
        if checkpoint.name not in self._fleets:
            self._fleets[checkpoint.name] = FleetRecords(checkpoint.name)
        changes = self._fleets[checkpoint.name].save(checkpoint)
        self.checkpoints[checkpoint.name] = checkpoint
        return [
            record
            for part, value in changes.items()
            for record in self._write(("fleet", checkpoint.name, part), value)
        ]

    def remove_fleet(self, fleet: str) -> list[Record]:
        parts = self._fleets.pop(fleet).names if self.checkpoints.pop(fleet, None) else ()
        self.times.pop(fleet, None)
        names: list[Name] = [*(("fleet", fleet, part) for part in parts), ("times", fleet)]
        return [record for name in names for record in self._write(name, None)]

    def save_times(self, fleet: str, times: Times) -> list[Record]:
        if times == self.times.get(fleet, Times()):
            return []
        self.times[fleet] = times
        return self._write(("times", fleet), seal("state", copied(times, StoredTimes)))

    def save_snapshots(self, fleet: str, versions: Versions) -> list[Record]:
        self.snapshots[fleet] = versions
        return self._write(("snapshots", fleet), seal("state", versions))

    def save_position(self, position: Position) -> list[Record]:
        self.position = position
        kept = {name: len(each.kept) for name, each in self.checkpoints.items() if not each.model}
        return self._write(("position",), seal("state", _store_position(position, kept)))

    def _write(self, name: Name, value: bytes | None) -> list[Record]:
        """The value's records, and tombstones for old chunks that they don't overwrite."""
        where = (self._topic, self._partition, name)
        old = tombstones(*where, self._chunks.pop(name)) if name in self._chunks else []
        if value is None:
            return old
        new = split(*where, value, self._room)
        self._chunks[name] = len(new)
        keys = {record.key for record in new}
        return new + [record for record in old if record.key not in keys]

    def _decode(self) -> None:
        fleets: dict[str, dict[str, bytes]] = defaultdict(dict)
        while self._values:
            match self._values.popitem():
                case ("position",) as name, value:
                    self.position = _load_position(_unseal(name, value, StoredPosition))
                case ("snapshots", str(fleet)) as name, value:
                    self.snapshots[fleet] = _unseal(name, value, StoredVersions)
                case ("times", str(fleet)) as name, value:
                    self.times[fleet] = copied(_unseal(name, value, StoredTimes), Times)
                case ("fleet", str(fleet), str(part)), value:
                    fleets[fleet][part] = value
        expected = self.position.fleets if self.position else 0
        if len(fleets) != expected:
            raise InputError(f"it should hold {expected} fleets, and holds {len(fleets)}")
        self._fleets = {fleet: FleetRecords.restore(parts) for fleet, parts in fleets.items()}
        self.checkpoints = {fleet: each.checkpoint for fleet, each in self._fleets.items()}


def _store_position(position: Position, without_model: dict[str, int]) -> StoredPosition:
    schemas = tuple(sorted(position.schemas))
    return copied(position, StoredPosition, schemas=schemas, without_model=without_model)


def _load_position(stored: StoredPosition) -> Position:
    schemas = frozenset(stored.schemas)
    return copied(stored, Position, schemas=schemas, topic_ids=stored.topic_ids or {})


def _unseal(name: Name, value: bytes, kind: type[T]) -> T:
    try:
        return unseal("state", value, kind)
    except InputError as error:
        raise InputError(f"the record {list(name)} can't be used: {error}") from error
