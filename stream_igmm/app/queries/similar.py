"""A flight's nearest neighbours in the model's reduced space."""

from dataclasses import dataclass

import numpy as np

from stream_igmm.app.queries.flights import FlightRow, find_flight, flight_rows
from stream_igmm.app.queries.paging import check_limit
from stream_igmm.app.queries.population import population_of
from stream_igmm.store.columns import SKETCH, SKETCH_SIZE
from stream_igmm.store.database import Store
from stream_igmm.store.models import model_of_lineage
from stream_igmm.store.tables import position_of


@dataclass(frozen=True)
class SimilarFlight:
    flight: FlightRow
    distance: float
    """1 is the usual distance between two flights of one accepted cluster."""


def similar_flights(
    store: Store, fleet: str, flight_id: str, *, count: int = 8
) -> list[SimilarFlight]:
    """Nearest first, by an exact search of every flight's sketch. Empty if this one has none."""
    check_limit(count)
    with population_of(store, fleet) as population:
        connection, fleet_key = population.connection, population.fleet.key
        own = position_of(find_flight(population, flight_id).key)
        target = SKETCH.cell(connection, fleet_key, own).astype(np.float32)
        if population.current is None or np.isnan(target).any():
            return []
        squares = np.full(population.fleet.size, np.nan, np.float32)
        for start, block in SKETCH.scan(connection, fleet_key):
            gaps = block[: len(squares) - start] - target
            squares[start : start + len(gaps)] = np.einsum("ij,ij->i", gaps, gaps)
        squares[own] = np.nan
        nearest = np.argpartition(squares, min(count, len(squares) - 1))[:count]
        nearest = nearest[np.argsort(squares[nearest])]
        nearest = nearest[~np.isnan(squares[nearest])]
        rows = flight_rows(population, population.keys(nearest))
        within = model_of_lineage(connection, population.current).state.mixture.pooled
    usual_square = 2 * within.diagonal()[:SKETCH_SIZE].sum()
    return list(map(SimilarFlight, rows, np.sqrt(squares[nearest] / usual_square).tolist()))
