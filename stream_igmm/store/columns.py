"""A fleet's flights as columns of numbers, which trends and searches read whole.

A column is an array with an item for each flight, at the flight's position. It is stored in blocks
of `BLOCK` flights. A million flights are then a thousand rows, and NumPy counts them in
milliseconds, where SQL would take seconds. Daily totals would hardly be smaller than the flights
themselves once split by aircraft and pattern, and would need correcting for every late message.
Writing a cell twice does no harm.

Whole columns are also kept in memory, so that a query reads only the blocks that have changed.
"""

import threading
from collections import OrderedDict, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, Engine, delete, select

from stream_igmm.engine import AlertKind
from stream_igmm.store.database import upsert
from stream_igmm.store.tables import FleetRow, blocks

BLOCK = 1024
SKETCH_SIZE = 32

MOST_BYTES = 384 << 20
"""For each store. The columns that were used longest ago make room."""


@dataclass(frozen=True)
class Column:
    name: str
    dtype: np.dtype[Any]
    empty: float = 0
    """The value of a cell that was never written."""

    def scan(
        self, connection: Connection, fleet: int, after_revision: int = -1
    ) -> Iterator[tuple[int, NDArray[Any]]]:
        """Each block that was written after a revision, with its first position."""
        query = self._select(fleet).where(blocks.c.revision > after_revision)
        for number, data in connection.execute(query):
            yield number * BLOCK, np.frombuffer(data, self.dtype)

    def cell(self, connection: Connection, fleet: int, position: int) -> Any:
        return self._blocks(connection, fleet, [position // BLOCK]).popitem()[1][position % BLOCK]

    def write(
        self,
        connection: Connection,
        fleet: FleetRow,
        cells: Mapping[int, Any],
        *,
        add_bits: bool = False,
    ) -> None:
        """Set cells, given by position. With `add_bits`, the bits that a cell has stay set."""
        if not cells:
            return
        by_block = defaultdict(list)
        for position in cells:
            by_block[position // BLOCK].append(position)
        rows = []
        for number, block in self._blocks(connection, fleet.key, list(by_block)).items():
            places = np.array(by_block[number]) % BLOCK
            values = np.array([cells[position] for position in by_block[number]], block.dtype)
            block[places] = block[places] | values if add_bits else values
            where = {"fleet": fleet.key, "name": self.name, "number": number}
            rows.append(where | {"revision": fleet.revision, "data": block.tobytes()})
        upsert(connection, blocks, rows)

    def clear(self, connection: Connection, fleet: int) -> None:
        connection.execute(delete(blocks).filter_by(fleet=fleet, name=self.name))

    def _blocks(
        self, connection: Connection, fleet: int, numbers: list[int]
    ) -> dict[int, NDArray[Any]]:
        found = {number: self.blank(BLOCK) for number in numbers}
        query = self._select(fleet).where(blocks.c.number.in_(numbers))
        for number, data in connection.execute(query):
            found[number][:] = np.frombuffer(data, self.dtype)
        return found

    def _select(self, fleet: int) -> Any:
        return select(blocks.c.number, blocks.c.data).filter_by(fleet=fleet, name=self.name)

    def blank(self, size: int) -> NDArray[Any]:
        return np.full((size, *self.dtype.shape), self.empty, self.dtype.base)


TIME = Column("time", np.dtype("<f8"))
VERSION = Column("version", np.dtype("<i8"))
"""The version that judged the flight, or 0 if it has no score."""
BY_LIMITS = -1
"""In `VERSION`: only limits have judged it, as it is a whole log or awaits its fleet's fit."""
PATTERN = Column("pattern", np.dtype("<i4"), -1)
"""As in its score."""
NUMBERING = Column("numbering", np.dtype("<u4"))
"""`versions.numbering` of the fleet's current model when its score was stored, or 0 with none."""
DIGEST_PATTERN = Column("digest_pattern", np.dtype("<i4"), -1)
"""That of the latest digest to name it. A pattern's first flights were scored before it existed."""
KINDS = Column("kinds", np.dtype("<u2"))
"""A bit for each kind of alert that names it."""
SKETCH = Column("sketch", np.dtype(("<f2", SKETCH_SIZE)), np.nan)
"""Its leading principal components."""
FEATURES = Column("features", np.dtype("<i8"))
"""The fleet's revision when its features were written, or minus that when its vector went."""

ALERT_KINDS = tuple(kind.value for kind in AlertKind if kind is not AlertKind.SURGE)
"""Those that name flights. A kind's place here is its bit."""
_OTHER_KIND = 15


def kind_bit(kind: str) -> int:
    return 1 << (ALERT_KINDS.index(kind) if kind in ALERT_KINDS else _OTHER_KIND)


def field_column(index: int) -> Column:
    """The codes of the values of the fleet's `fields[index]`, or 0 where a flight has none."""
    return Column(f"field.{index}", np.dtype("<u8"))


def measurement_column(index: int) -> Column:
    """The fleet's `measurements[index]`."""
    return Column(f"measurement.{index}", np.dtype("<f8"), np.nan)


class _Copy(NamedTuple):
    revision: int
    cells: NDArray[Any]


_lock = threading.Lock()
_copies: WeakKeyDictionary[Engine, OrderedDict[Hashable, tuple[Any, int]]] = WeakKeyDictionary()


def recall(connection: Connection, name: Hashable) -> Any:
    """What was last remembered of this store under a name, or None."""
    with _lock:
        copies = _copies.setdefault(connection.engine, OrderedDict())
        if name not in copies:
            return None
        copies.move_to_end(name)
        return copies[name][0]


def remember(connection: Connection, name: Hashable, copy: Any, size: int) -> None:
    """Keep something that takes `size` bytes."""
    with _lock:
        copies = _copies.setdefault(connection.engine, OrderedDict())
        copies[name] = copy, size
        while sum(taken for _, taken in copies.values()) > MOST_BYTES:
            copies.popitem(last=False)


def read_column(connection: Connection, fleet: FleetRow, column: Column) -> NDArray[Any]:
    """As of the transaction in which `fleet` was read. It is shared, and so read-only."""
    name = fleet.key, column.name
    copy: _Copy | None = recall(connection, name)
    if copy is None or copy.revision != fleet.revision:
        # A transaction that began before the copy was made must not see what is newer.
        earlier = copy if copy and copy.revision < fleet.revision else None
        copy = _brought_up_to_date(connection, fleet, column, earlier)
        remember(connection, name, copy, copy.cells.nbytes)
    return copy.cells[: fleet.size]


def _brought_up_to_date(
    connection: Connection, fleet: FleetRow, column: Column, earlier: _Copy | None
) -> _Copy:
    cells = column.blank(-(-fleet.size // BLOCK) * BLOCK)
    if earlier:
        cells[: len(earlier.cells)] = earlier.cells
    for start, block in column.scan(connection, fleet.key, earlier.revision if earlier else -1):
        cells[start : start + BLOCK] = block
    cells.flags.writeable = False
    return _Copy(fleet.revision, cells)
