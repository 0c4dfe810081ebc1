"""Storing the records of logs. A later one takes the place of an earlier with its key."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import Connection

from stream_igmm.store.database import upsert
from stream_igmm.store.tables import FleetRow, log_key, log_records, logs
from stream_igmm.wire.logs import LogRecord, encode_log


def write_logs(connection: Connection, records: Iterable[LogRecord]) -> None:
    latest = {log_key(*record.key): record for record in records}
    upsert(connection, logs, [_row(key, record) for key, record in latest.items()])
    upsert(connection, log_records, [{"key": k, "data": encode_log(r)} for k, r in latest.items()])
    types = {cut.fleet: record.aircraft for record in latest.values() for cut in record.flights}
    for name, aircraft in types.items():
        fleet = FleetRow.find(connection, name) or FleetRow.create(connection, name)
        if fleet.aircraft != aircraft:
            fleet.aircraft = aircraft
            fleet.save(connection)


def _row(key: int, record: LogRecord) -> dict[str, Any]:
    return {
        "key": key,
        "log_id": record.log_id,
        "aircraft": record.aircraft,
        "status": record.status.value,
        "time": record.seen if record.started is None else record.started,
        "words": f"{record.file}\n{record.log_id or ''}".casefold(),
    }
