"""The features of a fleet's flights, in parts that are small enough to work on."""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property

import numpy as np

from stream_igmm.flights.layout import Indices, Mask
from stream_igmm.model.numerics.arrays import Singles
from stream_igmm.store.features import Features, feature_count, read_features
from stream_igmm.store.models import cut_otherwise
from stream_igmm.store.queries.population import Population
from stream_igmm.store.queries.versions import kept_model

_PART_BYTES, _MOST_IN_A_PART = 16 << 20, 16_384
_PARTS_KEPT = 14


class FleetFeatures:
    """Those of the flights that were cut as the fleet's current model expects."""

    def __init__(self, population: Population) -> None:
        layout = kept_model(population).layout
        self._population, self._layout = population, layout
        size = np.clip(_PART_BYTES // (4 * feature_count(layout)), 1, _MOST_IN_A_PART)
        self._starts = range(0, population.fleet.size or 1, size)

    @cached_property
    def newest(self) -> list[Features]:
        """As many as stay in memory: about 100,000 flights of nine parameters."""
        return [self._part(start, keep_as=start) for start in self._starts[-_PARTS_KEPT:]]

    def every_part(self) -> Iterator[Features]:
        yield from map(self._part, self._starts[:-_PARTS_KEPT])
        yield from self.newest

    def of(self, positions: Sequence[int] | Indices, keep_as: Hashable = None) -> Features:
        """The rows are in rising order of position, and `rows` finds them."""
        rising = np.unique(np.asarray(positions, np.intp))
        population = self._population
        found = read_features(
            population.connection, population.fleet, self._layout, rising, keep_as
        )
        return found._replace(known=found.known & ~self._cut_otherwise[rising])

    def _part(self, start: int, keep_as: Hashable = None) -> Features:
        stop = min(start + self._starts.step, self._population.fleet.size)
        return self.of(np.arange(start, stop), keep_as)

    @cached_property
    def _cut_otherwise(self) -> Mask:
        population = self._population
        return cut_otherwise(
            population.connection, population.fleet.key, population.versions, self._layout
        )


def lots(positions: Indices) -> Indices:
    """A fixed shuffle of flights. Multiples of the golden ratio spread evenly over any stretch."""
    return positions * 0x9E3779B9 & 0xFFFFFFFF


def fair_sample(parts: Sequence[Features], without: Sequence[int], most: int) -> Singles:
    """The features of some known flights. It changes little as flights and answers are added."""
    others = [part.positions[part.known & ~np.isin(part.positions, without)] for part in parts]
    last = np.sort(lots(np.concatenate(others)))[:most].max(initial=0)
    drawn = [positions[lots(positions) <= last] for positions in others]
    return np.vstack([part.cells[part.rows(each)] for part, each in zip(parts, drawn, strict=True)])
