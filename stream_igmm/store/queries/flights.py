"""Finding flights, with their scores and alerts."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, Select, select

from stream_igmm.flights.layout import Mask
from stream_igmm.store.database import AnyRow, Store, in_parts
from stream_igmm.store.models import Version
from stream_igmm.store.queries import NotFound, check_limit, cursor_at, read_cursor
from stream_igmm.store.queries.alerts import StoredAlert, alerts_naming
from stream_igmm.store.queries.population import Population
from stream_igmm.store.tables import FleetRow, fleets, flights, scores, vectors, versions
from stream_igmm.timestamps import moment

_LAST_CHARACTER = chr(0x10FFFF)


@dataclass(frozen=True)
class FlightRow:
    fleet: str
    flight_id: str
    time: datetime
    dated: bool
    """If not, it has no usable timestamp, and `time` is when it was received."""
    meta: dict[str, Any]
    outlier: bool | None
    """This and the next three are None while it has no score. The name is today's."""
    pattern: int | None
    pattern_name: str | None
    novelty: float | None
    alerts: list[StoredAlert]
    judged: bool
    """Whether its score has come, or for a whole log its measurements."""
    log_id: str | None


@dataclass(frozen=True)
class FlightPage:
    items: list[FlightRow]
    total: int
    next: str | None


def find_flight(population: Population, flight_id: str) -> AnyRow:
    query = select(flights).filter_by(fleet=population.fleet.key, flight_id=flight_id)
    if (row := population.connection.execute(query).first()) is None:
        raise NotFound(f"fleet {population.fleet.name} has no flight {flight_id[:256]}.")
    return row


def flight_page(population: Population, chosen: Mask, limit: int, cursor: str | None) -> FlightPage:
    check_limit(limit)
    positions = np.flatnonzero(chosen)
    total, times = len(positions), population.times[positions]
    if cursor:
        time, position = read_cursor(cursor)
        later_pages = (times < time) | ((times == time) & (positions < position))
        positions, times = positions[later_pages], times[later_pages]
    more = len(positions) > limit
    if more:
        newest = times >= np.partition(times, -limit)[-limit]
        positions, times = positions[newest], times[newest]
    shown = positions[np.argsort(times, stable=True)[::-1][:limit]]
    following = cursor_at(population.times[shown[-1]], int(shown[-1])) if more else None
    return FlightPage(flight_rows(population, population.keys(shown)), total, following)


def stored_flights(population: Population, keys: Sequence[int]) -> list[AnyRow]:
    """In the order of the keys."""
    stored = {
        row.key: row
        for part in in_parts(keys)
        for row in population.connection.execute(select(flights).where(flights.c.key.in_(part)))
    }
    return [stored[key] for key in keys]


def flight_rows(population: Population, keys: Sequence[int]) -> list[FlightRow]:
    latest, named = latest_scores(population, keys), alerts_naming(population.connection, keys)
    rows = []
    for key, flight in zip(keys, stored_flights(population, keys), strict=True):
        score = latest.get(key, {})
        name = score and population.name_today(key, score["pattern"], score["pattern_name"])
        rows.append(
            FlightRow(
                fleet=population.fleet.name,
                flight_id=flight.flight_id,
                time=moment(flight.time),
                dated=flight.dated,
                meta=flight.meta or {},
                outlier=score.get("outlier"),
                pattern=score.get("pattern"),
                pattern_name=name or None,
                novelty=score.get("novelty"),
                alerts=named.get(key, []),
                judged=bool(flight.score_hashes),
                log_id=flight.log_id,
            )
        )
    return rows


def latest_scores(population: Population, keys: Sequence[int]) -> dict[int, dict[str, Any]]:
    query = select(scores).order_by(scores.c.flight, scores.c.number)
    return {
        row["flight"]: {str(k): v for k, v in row.items() if k not in ("flight", "number")}
        for part in in_parts(keys)
        for row in population.connection.execute(query.where(scores.c.flight.in_(part))).mappings()
    }


def with_prefix(population: Population, prefix: str) -> Mask:
    connection, found = population.connection, np.zeros(population.fleet.size, bool)
    for query in _starting_with(connection, flights.c.fleet == population.fleet.key, prefix):
        found[population.positions(connection.scalars(query))] = True
    return found


def flights_starting(store: Store, prefix: str, limit: int) -> list[FlightRow]:
    """The first by id, in any fleet. An id comes before those that only start with it."""
    with store.reading() as connection:
        # Naming the fleets lets the search use the index, which starts with the fleet.
        queries = _starting_with(connection, flights.c.fleet.in_(select(fleets.c.key)), prefix)
        ids = flights.c.flight_id
        found = [
            row
            for query in queries
            for row in connection.execute(
                query.add_columns(flights.c.fleet, ids).order_by(ids).limit(limit)
            )
        ]
        found.sort(key=lambda row: (row.flight_id.casefold(), row.key))
        owners = connection.execute(
            select(fleets).where(fleets.c.key.in_({r.fleet for r in found[:limit]}))
        )
        populations = {
            row["key"]: Population(connection, FleetRow(**row)) for row in owners.mappings()
        }
        return [flight_rows(populations[row.fleet], [row.key])[0] for row in found[:limit]]


def _starting_with(
    connection: Connection, among: ColumnElement[bool], prefix: str
) -> list[Select[Any]]:
    """In any case. The databases fold only ASCII, and would read every id to do it, so this
    follows each spelling through the index for as long as some id starts with it."""
    execute, ids = connection.execute, flights.c.flight_id

    def starting(text: str) -> Select[Any]:
        return select(flights.c.key).where(among, ids >= text, ids < text + _LAST_CHARACTER)

    spellings = [""]
    for letter in prefix:
        cases = {letter, letter.lower(), letter.upper()}
        longer = (start + case for start in spellings for case in cases)
        spellings = [text for text in longer if execute(starting(text).limit(1)).first()]
    return list(map(starting, spellings))


def judging_version(population: Population, judged: dict[str, Any] | None) -> Version | None:
    """Or the nearest in the store, since Kafka may have deleted that snapshot unread."""
    if not judged or not (number := judged.get("model_version")):
        return population.current
    of_fleet = select(versions).filter_by(fleet=population.fleet.key).limit(1)
    # Versions that have the same number, after topics were made anew, differ in their threshold.
    other_threshold = versions.c.threshold != judged.get("threshold", 0.0)
    before = of_fleet.where(versions.c.version <= number).order_by(versions.c.version.desc())
    execute = population.connection.execute
    return (
        execute(before.order_by(other_threshold, versions.c.key)).first()
        or execute(of_fleet.order_by(versions.c.version)).first()
    )


def judged_size(population: Population, flight: AnyRow) -> int | None:
    """How many values the flight was judged by. None if they are no longer kept."""
    query = select(vectors.c.size).filter_by(flight=flight.key, number=flight.judged_vector)
    return population.connection.execute(query).scalar_one_or_none()
