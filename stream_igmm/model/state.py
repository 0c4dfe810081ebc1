"""Everything that a model knows. A state never changes: learning gives a new one."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stream_igmm.model.approval.record import ApprovedFlights, measured_anew, with_envelopes
from stream_igmm.model.cluster import Status
from stream_igmm.model.mixture import Mixture
from stream_igmm.model.numerics.arrays import Caching, Floats
from stream_igmm.model.projection import Projection
from stream_igmm.model.sample import Pool
from stream_igmm.model.settings import Settings
from stream_igmm.model.threshold import Threshold, supported_rates


@dataclass(frozen=True)
class Step:
    """The model after its fit, or after one or more updates."""

    seen: int
    flights: int
    outliers: int
    r: float
    ids: tuple[int, ...]
    counts: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class State(Caching):
    settings: Settings
    projection: Projection
    mixture: Mixture
    record: Mixture
    """The record of what people approved: see `approval.record`."""
    threshold: Threshold
    pool: Pool
    seen: int
    """Flights learned from, the history included."""
    next_id: int
    staleness: float
    """The size of recent flights' residuals, over that of the history's."""
    trail: tuple[Step, ...]

    @property
    def n_values(self) -> int:
        return len(self.projection.centre)

    @property
    def alert_rates(self) -> tuple[float, float]:
        """The range around alpha in which the share of ordinary flights that are outliers lies.

        The flights that placed r count as half: they also chose the scales and the clusters.
        """
        return supported_rates(self.settings.alpha, len(self.threshold.tail) // 2)

    @cached_property
    def approved(self) -> ApprovedFlights:
        return ApprovedFlights.of(self.record)

    @cached_property
    def profiles(self) -> tuple[Floats, Floats]:
        """Each cluster's mean flight (k, D) and standard deviations (k, D), in raw units."""
        return profiles_of(self.mixture, self.projection)


def profiles_of(mixture: Mixture, projection: Projection) -> tuple[Floats, Floats]:
    basis = projection.basis
    means = mixture.means @ basis.T + mixture.offsets.values
    variances = np.array([np.vecdot(basis @ c, basis) for c in mixture.covariances])
    spreads = np.sqrt(variances + projection.residual_sizes**2)
    return projection.centre + projection.scale * means, projection.scale * spreads


def without_flights(state: State) -> State:
    """The same model with no single flight's name or values. It scores alike and can learn on.

    A cluster that may yet be accepted keeps its envelope, which can't be measured without flights.
    """
    clusters = state.mixture.clusters
    unapproved = [measured_anew(c) for c in clusters if c.status is not Status.ACCEPTED]
    measured = {cluster.id: cluster for cluster in with_envelopes(unapproved)}
    mixture = replace(state.mixture, clusters=tuple(measured.get(c.id, c) for c in clusters))
    return replace(
        state,
        mixture=mixture.without_flights(),
        record=state.record.without_flights(),
        pool=state.pool[np.zeros(len(state.pool), dtype=bool)],
    )


@dataclass
class UpdateScope:
    """What the steps of one update share."""

    before: State
    seen: int
    """Flights learned from, this batch included."""
    next_id: int
    """The lowest id that no cluster or pattern has ever had."""
    rng: np.random.Generator
    examined: set[int] = field(default_factory=set)
    """The ids of the clusters to test for a merge, a split and news."""
    watched: set[int] = field(default_factory=set)
    """Those to test only for news."""
    cleared: set[int] = field(default_factory=set)
    """The ids of the suspects that later flights have not shown to be news."""
    distinct: set[int] = field(default_factory=set)
    """The ids of the parts of each split that was plainly into two groups."""

    @classmethod
    def of(cls, state: State, flights: int) -> "UpdateScope":
        """Random draws depend on the state alone, so a replay gives the same model."""
        seen = state.seen + flights
        rng = np.random.default_rng([state.settings.random_state, seen])
        return cls(state, seen, state.next_id, rng)

    def take_id(self) -> int:
        self.next_id += 1
        return self.next_id - 1
