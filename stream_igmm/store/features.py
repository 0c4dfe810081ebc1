"""Each flight's features, which watches and the order of the inbox learn from.

They are worked out once, as a flight is stored. The column `FEATURES` says when each flight's last
changed, so a copy in memory is brought up to date by reading only those that differ.
"""

from collections.abc import Hashable, Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, delete, select

from stream_igmm.flights.layout import Indices, Layout, Mask
from stream_igmm.model.numerics.arrays import Singles
from stream_igmm.model.teaching.features import feature_table
from stream_igmm.store.columns import BLOCK, FEATURES, read_column, recall, remember
from stream_igmm.store.database import in_parts, upsert
from stream_igmm.store.tables import (
    FleetRow,
    alerts,
    answers,
    features,
    fleet_of,
    fleets,
    flight_key,
    position_of,
)


class Features(NamedTuple):
    positions: Indices
    revisions: NDArray[np.int64]
    known: Mask
    """The flights that have features of the layout. The others' are NaN."""
    cells: Singles
    """(n, F), in column-major order."""

    @property
    def drawable(self) -> Mask:
        """Those of the known whose vectors are still kept."""
        return self.known & (self.revisions > 0)

    def rows(self, positions: Sequence[int] | Indices) -> Indices:
        return np.searchsorted(self.positions, positions)

    def take(self, rows: Indices) -> Singles:
        """Some rows of `cells`, also in column-major order."""
        return self.cells.T.take(rows, axis=1).T


def feature_count(layout: Layout) -> int:
    return len(feature_table(len(layout.parameters), layout.samples))


def write_features(
    connection: Connection, fleet: FleetRow, layout: Layout, keys: list[int], values: Singles
) -> None:
    rows = zip(keys, np.ascontiguousarray(values, "<f4"), strict=True)
    stored = [{"flight": key, "layout": layout.hash, "data": row.tobytes()} for key, row in rows]
    upsert(connection, features, stored)
    FEATURES.write(connection, fleet, dict.fromkeys(map(position_of, keys), fleet.revision))


def forget_features(connection: Connection, keys: Iterable[int]) -> None:
    """They outline a flight, so they go with its vector, unless a person has judged the flight."""
    for fleet_key, group in groupby(sorted(keys), fleet_of):
        own = list(group)
        answered = select(answers.c.flight).filter_by(fleet=fleet_key)
        judged = select(alerts.c.flight).where(alerts.c.dated_by.in_(own))
        kept = {
            *connection.scalars(answered.where(answers.c.answer.is_not(None))),
            *connection.scalars(judged.where(alerts.c.verdict != "open")),
        }
        connection.execute(delete(features).where(features.c.flight.in_(set(own) - kept)))
        row = connection.execute(select(fleets).filter_by(key=fleet_key)).mappings().one()
        fleet = FleetRow(**row)
        fleet.revision += 1
        FEATURES.write(connection, fleet, dict.fromkeys(map(position_of, own), -fleet.revision))
        fleet.save(connection)


def read_features(
    connection: Connection,
    fleet: FleetRow,
    layout: Layout,
    positions: Indices,
    keep_as: Hashable = None,
) -> Features:
    """`positions` must rise. With `keep_as`, the result is shared, and kept for the next call."""
    revisions = read_column(connection, fleet, FEATURES)[positions]
    name = fleet.key, layout.hash, keep_as
    copy: Features | None = recall(connection, name)
    if copy and np.array_equal(copy[:2], (positions, revisions)):
        return copy
    if copy and len(copy.positions):
        then = copy.rows(positions).clip(max=len(copy.positions) - 1)
        same = (copy.positions[then] == positions) & (copy.revisions[then] == revisions)
        cells, known = copy.take(then), copy.known[then] & same
    else:
        cells = np.empty((len(positions), feature_count(layout)), np.float32, order="F")
        known, same = np.zeros((2, len(positions)), bool)
    unread = positions[~same & (revisions != 0)] + flight_key(fleet.key, 0)
    for keys in in_parts(unread.tolist(), BLOCK):
        if rows := _rows(connection, layout, keys):
            places = np.searchsorted(positions, list(map(position_of, rows)))
            # A slice is filled ten times as fast.
            where = slice(places[0], places[-1] + 1) if _is_a_run(places) else places
            cells[where] = np.frombuffer(b"".join(rows.values()), "<f4").reshape(len(rows), -1)
            known[where] = True
    cells[~known] = np.nan
    found = Features(positions, revisions, known, cells)
    if keep_as is not None:
        remember(connection, name, found, cells.nbytes)
    return found


def _rows(connection: Connection, layout: Layout, keys: list[int]) -> dict[int, bytes]:
    flight = features.c.flight
    among = flight.between(keys[0], keys[-1]) if _is_a_run(keys) else flight.in_(keys)
    query = select(flight, features.c.data).filter_by(layout=layout.hash).order_by(flight)
    return dict(connection.execute(query.where(among)).all())


def _is_a_run(rising: Sequence[int] | Indices) -> bool:
    return bool(rising[-1] - rising[0] < len(rising))
