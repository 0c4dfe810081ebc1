"""The open batch: what a fleet has judged since its last update."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stream_igmm.model import tuning


@dataclass(frozen=True, eq=False)
class Run:
    """Flights that arrived together and that the next update will learn from."""

    flight_ids: tuple[str, ...]
    vectors: NDArray[Any]
    """Doubles, or after a restore the same values as float32."""

    def __post_init__(self) -> None:
        if self.vectors.ndim != 2 or len(self.vectors) != len(self.flight_ids):
            raise ValueError("a run needs one vector for each flight")


class Sighting(NamedTuple):
    """A flight that raised no alert because a provisional cluster explains it.

    A digest must name it, whether or not it is ever learned from.
    """

    cluster: int
    flight_id: str


@dataclass(frozen=True, eq=False)
class Batch:
    runs: tuple[Run, ...] = ()
    size: int = 0
    sightings: tuple[Sighting, ...] = ()
    opened_at: float | None = None
    timed_out: bool = False
    outliers: int = 0
    """How many of the flights in `runs` scored at or below r."""
    backoff: int = 0
    """How many early updates in a row have found no cluster."""

    def add(
        self, run: Run | None, outliers: int, sightings: tuple[Sighting, ...], now: float
    ) -> Self:
        """With more flights. The clock starts as soon as the batch holds anything."""
        runs = (*self.runs, run) if run else self.runs
        sightings = self.sightings + sightings
        starts = self.opened_at is None and bool(runs or sightings)
        return replace(
            self,
            runs=runs,
            size=self.size + (len(run.flight_ids) if run else 0),
            outliers=self.outliers + outliers,
            sightings=sightings,
            opened_at=now if starts else self.opened_at,
        )

    def is_burst(self, alpha: float, flights: int = 0, outliers: int = 0) -> bool:
        """Whether outliers have piled up enough for an early update, given these further counts.

        Only counts decide, so a replay updates at the same flight. Each early update that finds
        nothing doubles the number of outliers that the next one needs.
        """
        expected = tuning.BURST_RATE * alpha * (self.size + flights)
        return self.outliers + outliers >= (tuning.BURST_OUTLIERS << self.backoff) + expected

    def following(self, alpha: float, *, found_cluster: bool) -> "Batch":
        """The empty batch that opens once this one has been learned."""
        if found_cluster or not replace(self, backoff=0).is_burst(alpha):
            return Batch()
        return Batch(backoff=self.backoff + self.is_burst(alpha))

    def joined(self) -> Run:
        if len(self.runs) == 1:
            return self.runs[0]
        return Run(
            tuple(flight_id for run in self.runs for flight_id in run.flight_ids),
            np.concatenate([run.vectors for run in self.runs], dtype=np.float64),
        )
