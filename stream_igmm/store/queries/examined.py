"""Stored flights as one version of the model judges them, whichever version they came under.

Reading and scoring flights takes most of a comparison's time, and the next comparison mostly asks
for the same ones again. So they stay in memory until their vector or the model changes.
"""

from typing import NamedTuple

from stream_igmm.engine import FleetModel
from stream_igmm.flights.layout import Floats, Indices
from stream_igmm.store.columns import FEATURES, read_column, recall, remember
from stream_igmm.store.queries.population import Population
from stream_igmm.store.tables import position_of
from stream_igmm.store.vectors import read_vectors

MOST_VALUES = 10_000_000
"""Once so many are in memory, they make room for the next."""


class Examined(NamedTuple):
    position: int
    sound: bool
    """Whether it has no sensor fault."""
    outlier: bool
    pattern: int
    values: Floats
    """Mended, and without what its context adds."""


class _Memory(NamedTuple):
    model: FleetModel
    flights: dict[tuple[int, int], Examined | None]
    """By position and revision. None is a flight that has no vector for this model."""


def examine(population: Population, model: FleetModel, positions: Indices) -> list[Examined]:
    """Those of the flights whose vectors are still kept, and were cut as the model expects."""
    connection, size = population.connection, model.layout.size
    name = population.fleet.key, _Memory
    revisions = read_column(connection, population.fleet, FEATURES)[positions]
    wanted = list(zip(positions.tolist(), revisions.tolist(), strict=True))
    memory: _Memory | None = recall(connection, name)
    known = memory.flights if memory and memory.model is model else {}
    if not known.keys() >= set(wanted):
        known = {} if len(known) * size > MOST_VALUES else known
        new = [flight for flight in wanted if flight not in known]
        found = _assess(population, model, [position for position, _ in new])
        known = known | {flight: found.get(flight[0]) for flight in new}
        remember(connection, name, _Memory(model, known), 8 * len(known) * size)
    return [examined for flight in wanted if (examined := known[flight])]


def _assess(population: Population, model: FleetModel, positions: list[int]) -> dict[int, Examined]:
    keys, vectors, contexts = read_vectors(
        population.connection, population.keys(positions), model.layout.size, model.layout_hash
    )
    assessed = model.assess(vectors, contexts)
    flights = map(
        Examined,
        map(position_of, keys),
        assessed.sound.tolist(),
        assessed.scores.outlier.tolist(),
        assessed.scores.pattern.tolist(),
        assessed.adjusted.vectors,
    )
    return {flight.position: flight for flight in flights}
