"""The flights that a model keeps: each cluster's latest, and the outliers in the pool."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from stream_igmm.model import tuning
from stream_igmm.model.numerics.arrays import Floats, Ints, Mask, Singles
from stream_igmm.model.projection import Points, Projection


@dataclass(frozen=True, eq=False)
class Sample:
    """The latest flights of a cluster, on which its shape is examined."""

    coordinates: Singles
    """(n, p), oldest first."""
    names: tuple[str, ...]
    arrivals: Ints
    """(n,): how many flights the model had seen before each."""
    extremes: Singles
    """(n, 2P), as `Projection.extremes` gives them. Release 1.0.0 kept none, so its flights have
    no columns, or NaN among later ones."""

    @classmethod
    def of(
        cls,
        coordinates: Floats,
        arrivals: Ints,
        names: tuple[str, ...] = (),
        extremes: Singles | None = None,
    ) -> "Sample":
        if extremes is None:
            extremes = np.empty((len(arrivals), 0), dtype=np.float32)
        names = names or ("",) * len(arrivals)
        return cls(coordinates.astype(np.float32), names, arrivals, extremes)

    @classmethod
    def joined(cls, samples: Sequence["Sample"]) -> tuple["Sample", Ints]:
        """All their flights in order of arrival, and the index of the sample that had each."""
        whole = cls._stacked(samples)
        order = np.argsort(whole.arrivals, stable=True)
        owners = np.repeat(np.arange(len(samples)), [len(sample) for sample in samples])
        return whole[order], owners[order]

    @classmethod
    def _stacked(cls, samples: Sequence["Sample"]) -> "Sample":
        width = max(sample.extremes.shape[1] for sample in samples)
        return cls(
            np.concatenate([sample.coordinates for sample in samples]),
            sum((sample.names for sample in samples), ()),
            np.concatenate([sample.arrivals for sample in samples]),
            np.concatenate([sample._extremes_or_nan(width) for sample in samples]),
        )

    @property
    def points(self) -> Floats:
        return self.coordinates.astype(np.float64)

    @property
    def capacity(self) -> int:
        """In few dimensions, more flights are cheap and show finer structure."""
        fewest, most = tuning.SAMPLE_FLIGHTS
        return min(max(tuning.SAMPLE_VALUES // self.coordinates.shape[1], fewest), most)

    def latest(self, count: int) -> "Sample":
        return Sample._stacked([self._last(count)])

    def bounded(self) -> "Sample":
        return self.latest(self.capacity)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, chosen: Mask | Ints) -> "Sample":
        rows = np.arange(len(self))[chosen]
        names = tuple([self.names[row] for row in rows.tolist()])
        return Sample(self.coordinates[rows], names, self.arrivals[rows], self.extremes[rows])

    def __add__(self, other: "Sample") -> "Sample":
        """A long batch stays whole beyond the capacity, or its first flights would go unseen."""
        room = max(self.capacity, min(len(other), tuning.SAMPLE_FLIGHTS[1]))
        if len(self) and len(other) and other.arrivals.min() < self.arrivals[-1]:
            return Sample.joined([self, other])[0].latest(room)
        return Sample._stacked([self._last(room - len(other)), other._last(room)])

    def _last(self, count: int) -> "Sample":
        """A view, which keeps all the flights in memory."""
        rows = slice(max(len(self) - count, 0), None)
        return Sample(
            self.coordinates[rows], self.names[rows], self.arrivals[rows], self.extremes[rows]
        )

    def _extremes_or_nan(self, width: int) -> Singles:
        if self.extremes.shape[1] == width:
            return self.extremes
        return np.full((len(self), width), np.nan, dtype=np.float32)


def draw(shares: Floats, rng: np.random.Generator) -> Ints:
    """A cluster for each flight (n,) by its responsibilities (k, n), or k where they are all zero.

    Samples are drawn like this because a cluster's most likely flights alone would be cut off where
    it overlaps another, and look like no Gaussian.
    """
    drawn: Ints = (shares.cumsum(axis=0) <= rng.random(shares.shape[1])).sum(axis=0)
    return drawn


@dataclass(frozen=True, eq=False)
class Pool:
    """The outliers that wait to become a pattern."""

    values: Singles
    """(n, D), scaled, oldest first. Whole flights, as a pattern may lie in the residual."""
    arrivals: Ints
    """(n,): how many flights the model had seen before each."""
    names: tuple[str, ...]
    searched: int = 0
    """Flights that arrived before this have been searched for patterns."""

    def due(self, seen: int, alpha: float) -> bool:
        """Whether enough of it is new to make another search worth its time.

        That is two more than alpha explains, or enough for a cluster, and an eighth of them all.
        """
        fewest = min(2 + int(alpha * (seen - self.searched)), tuning.MIN_POINTS)
        return bool(np.count_nonzero(self.arrivals >= self.searched) >= max(len(self) / 8, fewest))

    def points(self, projection: Projection) -> Points:
        return projection.points(self.values.astype(np.float64))

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, kept: Mask) -> "Pool":
        names = tuple(compress(self.names, kept))
        return Pool(self.values[kept], self.arrivals[kept], names, self.searched)

    def __add__(self, later: "Pool") -> "Pool":
        return Pool(
            np.vstack([self.values, later.values]) if len(later) else self.values,
            np.concatenate([self.arrivals, later.arrivals]),
            self.names + later.names,
            self.searched,
        )

    def bounded(self, seen: int) -> "Pool":
        latest = np.arange(len(self)) >= len(self) - tuning.POOL_FLIGHTS
        kept = latest & (self.arrivals >= seen - tuning.POOL_LIFETIME)
        return self if kept.all() else self[kept]
