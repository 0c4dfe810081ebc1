"""The open batch: what a fleet has judged since its last update."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stream_igmm.model import tuning


@dataclass(frozen=True, eq=False)
class Run:
    """Flights that arrived together and that the next update will learn from."""

    flight_ids: tuple[str, ...]
    vectors: NDArray[Any]
    """Doubles, or the same values as float32."""

    def __post_init__(self) -> None:
        if self.vectors.ndim != 2 or len(self.vectors) != len(self.flight_ids):
            raise ValueError("a run needs one vector for each flight")


class Sighting(NamedTuple):
    """A flight that raised no alert because a provisional cluster explains it.

    A digest must name it, whether or not it is ever learned from.
    """

    cluster: int
    flight_id: str


class Burst(NamedTuple):
    """The latest stretch of a batch in which outliers have come faster than alpha explains.

    This is Page's cumulative sum, so a calm start of a long batch doesn't put off an early update.
    Only counts decide, and so a replay updates at the same flight.
    """

    start: int = 0
    """How many flights of the batch came before the stretch."""
    outliers: int = 0
    backoff: int = 0
    """How many early updates in a row have found no cluster."""

    def with_outlier(self, place: int, alpha: float) -> "Burst":
        """With an outlier that has `place` flights of the batch before it."""
        if self._excess(place, alpha) <= 0:
            return self._replace(start=place, outliers=1)
        return self._replace(outliers=self.outliers + 1)

    def calls_for_update(self, flights: int, alpha: float) -> bool:
        """In a batch of so many flights. Each early update that finds nothing doubles the bar."""
        return self._excess(flights, alpha) >= tuning.BURST_OUTLIERS << self.backoff

    def _excess(self, flights: int, alpha: float) -> float:
        return self.outliers - tuning.BURST_RATE * alpha * (flights - self.start)


@dataclass(frozen=True, eq=False)
class Batch:
    runs: tuple[Run, ...] = ()
    size: int = 0
    sightings: tuple[Sighting, ...] = ()
    opened_at: float | None = None
    timed_out: bool = False
    burst: Burst = field(default_factory=Burst)

    def add(
        self, run: Run | None, burst: Burst, sightings: tuple[Sighting, ...], now: float
    ) -> Self:
        """With more flights. The clock starts as soon as the batch holds anything."""
        runs = (*self.runs, run) if run else self.runs
        sightings = self.sightings + sightings
        starts = self.opened_at is None and bool(runs or sightings)
        return replace(
            self,
            runs=runs,
            size=self.size + (len(run.flight_ids) if run else 0),
            burst=burst,
            sightings=sightings,
            opened_at=now if starts else self.opened_at,
        )

    def following(self, alpha: float, *, found_cluster: bool) -> "Batch":
        """The empty batch that opens once this one has been learned."""
        if found_cluster or not self.burst._replace(backoff=0).calls_for_update(self.size, alpha):
            return Batch()
        early = self.burst.calls_for_update(self.size, alpha)
        return Batch(burst=Burst(backoff=self.burst.backoff + early))

    def joined(self) -> Run:
        if len(self.runs) == 1:
            return self.runs[0]
        return Run(
            tuple(flight_id for run in self.runs for flight_id in run.flight_ids),
            np.concatenate([run.vectors for run in self.runs]),
        )
