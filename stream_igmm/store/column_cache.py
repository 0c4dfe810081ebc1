"""Whole columns in memory, so that a query reads only the blocks that have changed."""

import threading
from collections import OrderedDict
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from numpy.typing import NDArray
from sqlalchemy import Connection, Engine

from stream_igmm.store.columns import BLOCK, Column
from stream_igmm.store.fleet import FleetRow

MOST_BYTES = 256 << 20
"""For each store. The columns that were used longest ago make room."""


class _Copy(NamedTuple):
    revision: int
    cells: NDArray[Any]


_lock = threading.Lock()
_copies: WeakKeyDictionary[Engine, OrderedDict[tuple[int, str], _Copy]] = WeakKeyDictionary()


def read_column(connection: Connection, fleet: FleetRow, column: Column) -> NDArray[Any]:
    """As of the transaction in which `fleet` was read. It is shared, and so read-only."""
    key = fleet.key, column.name
    with _lock:
        copies = _copies.setdefault(connection.engine, OrderedDict())
        copy = copies.get(key)
    if copy is None or copy.revision != fleet.revision:
        # A transaction that began before the copy was made must not see what is newer.
        earlier = copy if copy and copy.revision < fleet.revision else None
        copy = _brought_up_to_date(connection, fleet, column, earlier)
    with _lock:
        copies[key] = copy
        copies.move_to_end(key)
        while sum(each.cells.nbytes for each in copies.values()) > MOST_BYTES:
            copies.popitem(last=False)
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
