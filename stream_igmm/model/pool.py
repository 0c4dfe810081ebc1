"""The outliers that wait to become a pattern."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Ints, Mask, Singles
from stream_igmm.model.projection import Points, Projection


@dataclass(frozen=True, eq=False)
class Pool:
    values: Singles
    """(n, D), scaled, oldest first. Whole flights, as a pattern may lie in the residual."""
    arrivals: Ints
    """(n,): how many flights the model had seen before each."""
    names: tuple[str, ...]
    searched: int = 0
    """Flights that arrived before this have been searched for patterns."""

    @property
    def due(self) -> bool:
        """Whether enough of it is new to make another search worth its time."""
        return bool(np.sum(self.arrivals >= self.searched) >= max(len(self) / 8, 2))

    def points(self, projection: Projection) -> Points:
        return projection.points(self.values.astype(np.float64))

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, kept: Mask) -> "Pool":
        names = tuple(compress(self.names, kept))
        return Pool(self.values[kept], self.arrivals[kept], names, self.searched)

    def __add__(self, later: "Pool") -> "Pool":
        return Pool(
            np.vstack([self.values, later.values]),
            np.concatenate([self.arrivals, later.arrivals]),
            self.names + later.names,
            self.searched,
        )

    def bounded(self, seen: int) -> "Pool":
        latest = np.arange(len(self)) >= len(self) - tuning.POOL_FLIGHTS
        return self[latest & (self.arrivals >= seen - tuning.POOL_LIFETIME)]
