"""The files that `ingest` has come to, and what became of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from sqlalchemy import ColumnElement, Connection, func, select, tuple_

from stream_igmm.engine import Description
from stream_igmm.store.database import Store
from stream_igmm.store.descriptions import get_description
from stream_igmm.store.queries import NotFound, check_limit, cursor_at, read_cursor
from stream_igmm.store.tables import alerts, fleets, flights, log_records, logs
from stream_igmm.timestamps import moment
from stream_igmm.wire.logs import LogRecord, LogStatus, Restated, decode_log

_RECORDS = select(log_records.c.data).join(logs, logs.c.key == log_records.c.key)


@dataclass(frozen=True)
class LogRow:
    file: str
    """Its path below the folder."""
    log_id: str | None
    """A duplicate has that of the log which it repeats."""
    aircraft: str | None
    """The name of its type in the programme."""
    flights: int
    """How many were cut from it."""
    alerts: int
    """How many are about one of those."""
    status: LogStatus
    reason: str | None
    """Why it gave nothing, or why some of its phases did."""
    started: datetime | None
    duration: float
    """In seconds."""
    seen: datetime
    """When `ingest` came to it."""

    @classmethod
    def of(cls, record: LogRecord, alerts: int) -> Self:
        return cls(
            file=record.file,
            log_id=record.log_id,
            aircraft=record.aircraft,
            flights=len(record.flights),
            alerts=alerts if record.flights else 0,
            status=record.status,
            reason=record.reason,
            started=None if record.started is None else moment(record.started),
            duration=record.duration,
            seen=moment(record.seen),
        )


@dataclass(frozen=True)
class LogPage:
    items: list[LogRow]
    total: int
    next: str | None


def list_logs(
    store: Store,
    *,
    status: LogStatus | None = None,
    aircraft: str | None = None,
    search: str = "",
    limit: int = 50,
    cursor: str | None = None,
) -> LogPage:
    """The latest flown first. A file that has no time of its own has that of its arrival."""
    check_limit(limit)
    chosen = _matching(aircraft, search) + ([logs.c.status == status.value] if status else [])
    query = select(logs.c.time, logs.c.key).where(*chosen)
    if cursor:
        query = query.where(tuple_(logs.c.time, logs.c.key) < read_cursor(cursor))
    with store.reading() as connection:
        total = connection.scalar(select(func.count()).select_from(logs).where(*chosen)) or 0
        newest = logs.c.time.desc(), logs.c.key.desc()
        found = connection.execute(query.order_by(*newest).limit(limit + 1)).all()
        page = _RECORDS.where(logs.c.key.in_([key for _, key in found[:limit]])).order_by(*newest)
        records = list(map(decode_log, connection.scalars(page)))
        raised = _count_alerts(connection, [record.log_id for record in records])
    items = [LogRow.of(record, raised.get(record.log_id, 0)) for record in records]
    return LogPage(items, total, cursor_at(*found[limit - 1]) if found[limit:] else None)


def count_logs(store: Store, aircraft: str | None = None, search: str = "") -> dict[str, int]:
    """By status."""
    query = select(logs.c.status, func.count()).where(*_matching(aircraft, search))
    with store.reading() as connection:
        return dict(connection.execute(query.group_by(logs.c.status)).all())


def aircraft_types(store: Store) -> list[str]:
    query = select(logs.c.aircraft).where(logs.c.aircraft.is_not(None)).distinct()
    with store.reading() as connection:
        return sorted(connection.scalars(query))


def find_log(connection: Connection, log_id: str) -> LogRecord | None:
    """The record of the file from which it was read."""
    query = _RECORDS.where(logs.c.log_id == log_id, logs.c.status == LogStatus.READ.value)
    data = connection.scalar(query.limit(1))
    return None if data is None else decode_log(data)


def stored_logs(store: Store) -> Iterator[LogRecord]:
    """All of them, in no order, and a few in memory at a time."""
    with store.reading() as connection:
        query = select(log_records.c.data).execution_options(yield_per=100)
        yield from map(decode_log, connection.scalars(query))


def restated_fleets(store: Store) -> list[Restated]:
    return [Restated(name, each) for name, each in _described(store).items() if each.overrules]


def fleets_without_model(store: Store) -> dict[str, Description]:
    return _described(store, fleets.c.current.is_(None))


def _described(store: Store, *conditions: ColumnElement[bool]) -> dict[str, Description]:
    query = select(fleets.c.name, fleets.c.description).where(*conditions)
    with store.reading() as connection:
        rows = connection.execute(query).all()
        told = ((name, get_description(connection, key)) for name, key in rows)
        return {name: each for name, each in told if each}


def log_named(store: Store, log_id: str) -> LogRecord:
    with store.reading() as connection:
        if record := find_log(connection, log_id):
            return record
    raise NotFound(f"the store has no log {log_id[:256]}.")


def _count_alerts(connection: Connection, log_ids: list[str | None]) -> dict[str | None, int]:
    query = (
        select(flights.c.log_id, func.count())
        .join(alerts, alerts.c.dated_by == flights.c.key)
        .where(flights.c.log_id.in_(log_ids), alerts.c.flight.is_not(None))
    )
    return dict(connection.execute(query.group_by(flights.c.log_id)).all())


def _matching(aircraft: str | None, search: str) -> list[ColumnElement[bool]]:
    conditions = [] if aircraft is None else [logs.c.aircraft == aircraft]
    if wanted := search.strip().casefold():
        conditions.append(logs.c.words.contains(wanted, autoescape=True))
    return conditions
