"""Storing a run of messages, with the offsets that follow them, in one transaction."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import Connection, select

from stream_igmm.engine import Cause, FleetModel
from stream_igmm.store import tables
from stream_igmm.store.arrivals import (
    AlertArrival,
    Arrival,
    FleetArrival,
    FlightArrival,
    LogArrival,
    ModelArrival,
    ScoreArrival,
    SnapshotDeletion,
)
from stream_igmm.store.columns import BLOCK
from stream_igmm.store.database import Store, upsert
from stream_igmm.store.models import Version, get_version, model_of_lineage
from stream_igmm.store.own_engine import refuse_own_engine
from stream_igmm.store.tables import FleetRow, flight_key, log_key
from stream_igmm.store.vectors import sketch
from stream_igmm.store.writing.alerts import AlertWriter, close_decided_digests
from stream_igmm.store.writing.flights import FlightWriter
from stream_igmm.store.writing.versions import write_versions
from stream_igmm.wire.logs import LogRecord, encode_log


def write(store: Store, arrivals: Iterable[Arrival], offsets: Sequence[dict[str, Any]] = ()) -> int:
    """Returns how many of the scores are of flights that had another score before."""
    with store.writing() as connection:
        refuse_own_engine(store, connection)
        upsert(connection, tables.offsets, list(offsets))
        return write_arrivals(connection, arrivals)


def write_arrivals(connection: Connection, arrivals: Iterable[Arrival], recent: int = 0) -> int:
    """`recent` is how many of each fleet's latest versions are kept whole, whatever made them."""
    by_fleet, logs = defaultdict(list), []
    for arrival in arrivals:
        if isinstance(arrival, LogArrival):
            logs.append(arrival.record)
        else:
            by_fleet[arrival.fleet].append(arrival)
    _write_logs(connection, logs)
    return sum(_write_fleet(connection, name, own, recent) for name, own in by_fleet.items())


def stored_offsets(store: Store) -> dict[tuple[str, int], tuple[int, str]]:
    """By topic and partition: the next offset, and the topic's id."""
    with store.reading() as connection:
        rows = connection.execute(select(tables.offsets))
        return {(row.topic, row.partition): (row.next, row.topic_id) for row in rows}


def sketch_older_flights(store: Store) -> bool:
    """Sketch some of the flights that came before their fleet's current fit. False if none do."""
    fleets = tables.fleets
    behind = select(fleets).where(fleets.c.sketched < fleets.c.size, fleets.c.current.is_not(None))
    with store.writing() as connection:
        if (row := connection.execute(behind).mappings().first()) is None:
            return False
        fleet = FleetRow(**row)
        fleet.revision += 1
        positions = range(fleet.sketched, min(fleet.sketched + 2 * BLOCK, fleet.size))
        keys = [flight_key(fleet.key, position) for position in positions]
        if model := _current(connection, fleet)[1]:
            sketch(connection, fleet, model, keys)
        fleet.sketched = positions.stop
        fleet.save(connection)
    return True


def _write_logs(connection: Connection, records: Iterable[LogRecord]) -> None:
    """A later record takes the place of an earlier one with its key."""
    latest = {log_key(*record.key): record for record in records}
    upsert(connection, tables.logs, [_log_row(key, record) for key, record in latest.items()])
    upsert(
        connection,
        tables.log_records,
        [{"key": k, "data": encode_log(r)} for k, r in latest.items()],
    )
    types = {cut.fleet: record.aircraft for record in latest.values() for cut in record.flights}
    for name, aircraft in types.items():
        fleet = FleetRow.find(connection, name) or FleetRow.create(connection, name)
        if fleet.aircraft != aircraft:
            fleet.aircraft = aircraft
            fleet.save(connection)


def _log_row(key: int, record: LogRecord) -> dict[str, Any]:
    return {
        "key": key,
        "log_id": record.log_id,
        "aircraft": record.aircraft,
        "status": record.status.value,
        "time": record.seen if record.started is None else record.started,
        "words": f"{record.file}\n{record.log_id or ''}".casefold(),
    }


def _write_fleet(
    connection: Connection, name: str, arrivals: list[FleetArrival], recent: int
) -> int:
    fleet = FleetRow.find(connection, name)
    if fleet is None and all(isinstance(each, SnapshotDeletion) for each in arrivals):
        return 0
    fleet = fleet or FleetRow.create(connection, name)
    fleet.revision += 1
    size_before, rescored = fleet.size, 0

    # 1. Models come first, since flights are sketched and checked by the current one.
    of_models = [each for each in arrivals if isinstance(each, ModelArrival | SnapshotDeletion)]
    write_versions(connection, fleet, of_models, recent)
    version, model = _current(connection, fleet)

    # 2. Flights, scores and alerts, in the order given.
    flights = FlightWriter(connection, fleet, (i for each in arrivals for i in _flight_ids(each)))
    of_alerts = [each for each in arrivals if isinstance(each, AlertArrival)]
    alerts = AlertWriter(connection, fleet, flights, of_alerts)
    for arrival in arrivals:
        match arrival:
            case FlightArrival():
                flights.add_flight(arrival.flight, arrival.received)
                fleet.heard(arrival.received)
            case ScoreArrival():
                rescored += flights.add_score(arrival.score, arrival.received)
                fleet.heard(arrival.received)
            case AlertArrival():
                alerts.add(arrival)
    flights.finish(model, version.numbering if version else 0)
    alerts.finish()
    reviewed = any(isinstance(m, ModelArrival) and m.model.cause != Cause.UPDATE for m in of_models)
    if version and (reviewed or any(each.alert.kind == "new_pattern" for each in of_alerts)):
        close_decided_digests(connection, version)

    # 3. The new vectors become searchable.
    if model:
        sketch(connection, fleet, model, flights.new_vectors)
        if fleet.sketched == size_before:
            fleet.sketched = fleet.size
    fleet.save(connection)
    return rescored


def _current(connection: Connection, fleet: FleetRow) -> tuple[Version | None, FleetModel | None]:
    version = get_version(connection, fleet.current)
    return version, model_of_lineage(connection, version) if version else None


def _flight_ids(arrival: Arrival) -> list[str]:
    match arrival:
        case FlightArrival():
            return [arrival.flight.flight_id]
        case ScoreArrival():
            return [arrival.score.flight_id]
        case AlertArrival():
            return arrival.alert.named_flights
    return []
