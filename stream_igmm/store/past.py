"""Stored flights as they were sent, and what later limits and measurements make of them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from sqlalchemy import select

from stream_igmm.engine import Description, Flight
from stream_igmm.engine.review.decision_log import Decision
from stream_igmm.flights.layout import Indices, Layout
from stream_igmm.flights.measurements import Taken
from stream_igmm.flights.whole_log import WholeLog
from stream_igmm.store.arrivals import Arrival
from stream_igmm.store.database import Store, in_parts
from stream_igmm.store.models import cut_otherwise
from stream_igmm.store.queries.flights import stored_flights
from stream_igmm.store.queries.population import Population, Tested, limit_column, population_of
from stream_igmm.store.tables import FleetRow, position_of, vectors
from stream_igmm.store.vectors import read_vectors
from stream_igmm.store.writing.flights import FlightWriter
from stream_igmm.store.writing.transaction import write_arrivals
from stream_igmm.store.writing.versions import add_decisions
from stream_igmm.timestamps import moment

_VALUES_AT_ONCE, _FLIGHTS_AT_ONCE, _LOGS_AT_ONCE = 1_000_000, 1_000, 20


@dataclass
class PastFlights:
    """A few of a fleet's judged flights."""

    unreadable: list[int]
    """The positions of those whose vectors have gone, or were cut in another way."""
    positions: list[int] = field(default_factory=list)
    flights: list[Flight] = field(default_factory=list)
    """At those positions. A whole log has its rows, but no spells or measurements."""
    corrections: dict[int, int] = field(default_factory=dict)
    """By place in `flights`: the hash of a vector that corrected a faulty one."""


def past_flights(
    store: Store, fleet: str, layout: Layout, layout_hash: str | None, latest: int | None = None
) -> Iterator[PastFlights]:
    """In order of time. Each part has a transaction of its own, so that none stays open."""
    with population_of(store, fleet) as population:
        judged = np.flatnonzero(population.checked)
        judged = judged[np.argsort(population.times[judged], stable=True)][-(latest or 0) :]
        where = population.connection, population.fleet.key
        misfits = cut_otherwise(*where, population.versions, layout)
    size = int(np.clip(_VALUES_AT_ONCE // layout.size, 1, _FLIGHTS_AT_ONCE))
    for part in in_parts(judged, _LOGS_AT_ONCE if layout.whole_log else size):
        positions = np.array(part)
        with population_of(store, fleet) as population:
            read = _read(population, positions[~misfits[positions]], layout, layout_hash)
        read.unreadable = np.setdiff1d(positions, read.positions).tolist()
        yield read


def _read(
    population: Population, positions: Indices, layout: Layout, layout_hash: str | None
) -> PastFlights:
    connection, keys, read = population.connection, population.keys(positions), PastFlights([])
    found = read_vectors(connection, keys, layout.size, layout_hash)
    values = dict(zip(found.keys, found.values, strict=True))
    query = select(*(each for each in vectors.c if each.name != "data"))
    versions = {
        (row.flight, row.number): row
        for part in in_parts(found.keys)
        for row in connection.execute(query.where(vectors.c.flight.in_(part)))
    }
    for row in stored_flights(population, [key for key in keys if key in values]):
        sent = versions[row.key, row.judged_vector]
        if len(row.score_hashes) > 1 and row.judged_vector:
            read.corrections[len(read.flights)] = row.vector_hashes[row.judged_vector]
        read.positions.append(position_of(row.key))
        read.flights.append(
            Flight(
                row.flight_id,
                population.fleet.name,
                values[row.key],
                moment(row.time).isoformat() if row.dated else None,
                row.meta,
                context=sent.context,
                private_context=sent.private_context,
                log_id=row.log_id,
                log=sent.log and WholeLog(sent.log, (), {}),
            )
        )
    return read


def write_past(
    store: Store,
    fleet: str,
    tested: Mapping[str, Mapping[int, Tested]],
    measured: Mapping[str, Taken],
    alerts: Iterable[Arrival],
) -> None:
    """`tested` is by limit and position, and `measured` by flight id."""
    with store.writing() as connection:
        row = FleetRow.find(connection, fleet)
        assert row is not None
        row.revision += 1
        for name, cells in tested.items():
            limit_column(name).write(connection, row, cells)
        flights = FlightWriter(connection, row, measured)
        for flight_id, taken in measured.items():
            flights.add_measurements(flight_id, taken)
        flights.finish(None, 0)
        row.save(connection)
        write_arrivals(connection, alerts)


def redescribe(store: Store, fleet: str, description: Description, *decisions: Decision) -> None:
    """For a fleet that has no model to hold its limits and its decisions."""
    with store.writing() as connection:
        row = FleetRow.find(connection, fleet)
        assert row is not None
        row.revision += 1
        FlightWriter(connection, row, ()).describe_fleet(description)
        add_decisions(connection, row, decisions)
        row.save(connection)
