"""The fleets of a store that runs its own engine, kept as the records of the state topic."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from sqlalchemy import Connection, delete, select

from stream_igmm.engine import Fleet
from stream_igmm.errors import InputError
from stream_igmm.store.arrivals import Arrival, SnapshotDeletion
from stream_igmm.store.database import Store, in_parts, upsert
from stream_igmm.store.own_engine import stored_policy
from stream_igmm.store.tables import state_records, states
from stream_igmm.store.writing.transaction import write_arrivals
from stream_igmm.wire.state.fleet_records import FleetRecords

_RECENT_VERSIONS = 100
"""Kept whole for a rollback, as many as the snapshots topic keeps."""


class _Row(NamedTuple):
    fleet: str
    revision: int = 0
    deadline: float | None = None
    deleted_version: int = 0


class _Loaded(NamedTuple):
    fleet: Fleet
    records: FleetRecords
    row: _Row


class FleetStates:
    """Holds the fleets that it last changed, and restores one only if another process has since."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._held: dict[str, _Loaded] = {}

    @contextmanager
    def changing(self, names: Iterable[str]) -> Iterator[tuple[list[Fleet], list[Arrival]]]:
        """Lends the fleets, and a list for what comes of them. One transaction stores both."""
        with self._store.writing() as connection:
            loaded = [self._check_out(connection, name) for name in names]
            arrivals: list[Arrival] = []
            yield [each.fleet for each in loaded], arrivals
            for fleet, _, row in loaded:
                if fleet.deleted_version != row.deleted_version:
                    arrivals.append(SnapshotDeletion(fleet.name, fleet.deleted_version))
            write_arrivals(connection, arrivals, _RECENT_VERSIONS)
            saved = {each.fleet.name: _save(connection, each) for each in loaded}
        # Only now, so that after any failure the fleets are restored from the store.
        self._held |= saved

    def names(self) -> list[str]:
        query = select(state_records.c.fleet).filter_by(name="head")
        with self._store.reading() as connection:
            return list(connection.scalars(query.order_by(state_records.c.fleet)))

    def due(self, now: float) -> list[str]:
        """The fleets whose batch has timed out."""
        query = select(states.c.fleet).where(states.c.deadline <= now)
        with self._store.reading() as connection:
            return list(connection.scalars(query.order_by(states.c.fleet)))

    def copy_of(self, name: str) -> Fleet:
        with self._store.reading() as connection:
            return self._restore(connection, _row_of(connection, name)).fleet

    def _check_out(self, connection: Connection, name: str) -> _Loaded:
        row, held = _row_of(connection, name), self._held.pop(name, None)
        return held if held and held.row == row else self._restore(connection, row)

    def _restore(self, connection: Connection, row: _Row) -> _Loaded:
        if (policy := stored_policy(connection)) is None:
            raise InputError(
                f"the store {self._store.name} keeps no models of its own. "
                "`ingest --store` makes one that does."
            )
        query = select(state_records.c.name, state_records.c.data).filter_by(fleet=row.fleet)
        stored: dict[str, bytes] = dict(connection.execute(query).all())
        records = FleetRecords.restore(stored) if stored else FleetRecords(row.fleet)
        return _Loaded(Fleet(records.checkpoint, policy, row.deleted_version), records, row)


def _row_of(connection: Connection, fleet: str) -> _Row:
    row = connection.execute(select(states).filter_by(fleet=fleet)).first()
    return _Row(*row) if row else _Row(fleet)


def _save(connection: Connection, loaded: _Loaded) -> _Loaded:
    fleet, records, row = loaded
    changes: Mapping[str, bytes | None]
    if fleet.empty:
        changes, records = dict.fromkeys(records.names), FleetRecords(fleet.name)
    else:
        changes = records.save(fleet.checkpoint())
    if not changes and row.deadline == fleet.deadline:
        return loaded
    of_fleet = delete(state_records).filter_by(fleet=fleet.name)
    for names in in_parts(name for name, data in changes.items() if data is None):
        connection.execute(of_fleet.where(state_records.c.name.in_(names)))
    written = [
        {"fleet": fleet.name, "name": name, "data": data}
        for name, data in changes.items()
        if data is not None
    ]
    upsert(connection, state_records, written)
    row = _Row(fleet.name, row.revision + 1, fleet.deadline, fleet.deleted_version)
    upsert(connection, states, [row._asdict()])
    return _Loaded(fleet, records, row)
