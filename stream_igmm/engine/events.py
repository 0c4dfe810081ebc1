"""Everything that a fleet has to tell. Its caller makes messages, logs and metrics of these."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import repeat
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stream_igmm.engine.fleet_model import FleetModel
from stream_igmm.engine.flight import Flight, Meta, Timestamp
from stream_igmm.model import Changes, Pattern, Shape, Status
from stream_igmm.severity import Severity

ScoreRow = tuple[str, float, float, bool, int, int, Status, float, int, str | None]


@dataclass(frozen=True, eq=False)
class Scored:
    """The scores of a run of flights, a column each, all by one version of the model."""

    fleet: str
    flight_ids: tuple[str, ...]
    log_likelihood: NDArray[np.float64]
    outlier: NDArray[np.bool_]
    cluster: NDArray[np.int64]
    novelty: NDArray[np.float64]
    filled: NDArray[np.bool_]
    """Whether short gaps in the flight were filled before it was scored."""
    uncertain_context: Sequence[tuple[str, ...]]
    """For each flight, the context that is missing, or unlike any in the history."""
    timestamps: Sequence[Timestamp | None]
    metas: Sequence[Meta | None]
    log_ids: Sequence[str | None]
    measurements: Sequence[Mapping[str, float | None] | None]
    threshold: float
    model_version: int
    lineage: str
    patterns: Mapping[int, Pattern]
    """Each cluster's pattern, by the cluster's id."""

    def rows(self) -> Iterator[ScoreRow]:
        """A row per flight, with the fields of a score from `flight_id` to `pattern_name`."""
        return zip(*self.columns(), strict=False)

    def columns(self) -> tuple[Iterable[Any], ...]:
        """Those of `rows`. One that is the same for all flights has no end."""
        clusters = self.cluster.tolist()
        patterns = [self.patterns[cluster] for cluster in clusters]
        return (
            self.flight_ids,
            self.log_likelihood.tolist(),
            repeat(self.threshold),
            self.outlier.tolist(),
            clusters,
            repeat(self.model_version),
            [pattern.status for pattern in patterns],
            self.novelty.tolist(),
            [pattern.id for pattern in patterns],
            [pattern.name or None for pattern in patterns],
        )


MEDIUM_SIGMAS, HIGH_SIGMAS = 5.0, 10.0


class AlertKind(StrEnum):
    """Each with its lowest and highest severity. Stores keep their places: add at the end."""

    OUTLIER = "outlier", Severity.LOW, Severity.HIGH
    DATA_QUALITY = "data_quality", Severity.LOW, Severity.LOW
    FLAGGED_PATTERN = "flagged_pattern", Severity.MEDIUM, Severity.HIGH
    NEW_PATTERN = "new_pattern", Severity.MEDIUM, Severity.HIGH
    EXCEEDANCE = "exceedance", Severity.MEDIUM, Severity.HIGH
    SURGE = "surge", Severity.HIGH, Severity.HIGH
    WATCH = "watch", Severity.LOW, Severity.HIGH

    _bounds: tuple[Severity, ...]

    def __new__(cls, name: str, *bounds: Severity) -> Self:
        kind = str.__new__(cls, name)
        kind._value_, kind._bounds = name, bounds
        return kind

    def severity(self, sigmas: Iterable[float] = ()) -> Severity:
        """From the largest of an explanation's standard deviations.

        Those mean the same in every fleet and version. A log-likelihood does not: it grows with
        the number of parameters. `Incidents` then lowers a `high` that is not rare in its fleet.
        """
        levels, largest = list(Severity), max(map(abs, sigmas), default=0.0)
        lowest, highest = map(levels.index, self._bounds)
        level = sum(largest >= each for each in (MEDIUM_SIGMAS, HIGH_SIGMAS))
        return levels[min(max(level, lowest), highest)]


@dataclass(frozen=True)
class Finding:
    """One parameter over one stretch of a flight, against what was expected, in real units."""

    parameter: str
    unit: str
    start: float
    end: float
    observed: float | None
    """None where the values are missing."""
    expected: float
    sigma: float
    share: float
    fault: str | None = None
    """What is wrong with the sensor, in a `data_quality` alert."""
    shape: Shape | None = None
    """None only in an alert that release 1.0.0 wrote."""

    def as_dict(self) -> dict[str, Any]:
        """As an entry of an alert's `explanation`."""
        optional = ("fault", "shape")
        return {key: value for key, value in vars(self).items() if value or key not in optional}


@dataclass(frozen=True, kw_only=True)
class Alert:
    alert_id: str
    kind: AlertKind
    severity: Severity
    fleet: str
    flight_id: str | None = None
    log_likelihood: float | None = None
    threshold: float
    model_version: int
    cluster: int | None = None
    summary: str
    explanation: tuple[Finding, ...] = ()
    cluster_status: Status | None = None
    novelty: float | None = None
    timestamp: Timestamp | None = None
    meta: Meta | None = None
    filled: tuple[str, ...] = ()
    """The parameters in which short gaps were filled."""
    context: dict[str, Any] | None = None
    uncertain_context: tuple[str, ...] = ()
    flights: tuple[str, ...] = ()
    """The flights that joined a new pattern."""
    cause: str | None = None
    nearest_cluster: int | None = None
    pattern: int | None = None
    pattern_name: str | None = None
    clusters: tuple[int, ...] = ()
    """All the clusters of a new pattern, largest first."""
    limit: str | None = None
    """The name of the stated limit that an `exceedance` passed."""
    watch: str | None = None
    """The name of the watch that raised it."""
    lineage: str | None = None
    """Names the fit in which the ids of clusters and patterns hold."""
    incident: str | None = None
    """The same for alerts with one cause. `Incidents` gives it."""
    log_id: str | None = None
    modelled: bool = True
    """False if its fleet had no mixture, so that it has no threshold, version or cluster."""


class Reason(StrEnum):
    """Why a message was refused. The set is small and fixed, since it labels a metric."""

    EMPTY = "empty"
    TOO_LARGE = "too_large"
    TOO_DEEP = "too_deep"
    MALFORMED = "malformed"
    MISSING_FIELD = "missing_field"
    BAD_FIELD = "bad_field"
    BAD_VECTOR = "bad_vector"
    WRONG_LENGTH = "wrong_length"
    LAYOUT_MISMATCH = "layout_mismatch"
    CONFLICT = "conflict"
    NO_MODEL = "no_model"
    TOO_MANY_FLEETS = "too_many_fleets"
    UNSUPPORTED_FORMAT = "unsupported_format"
    UNKNOWN_SCHEMA = "unknown_schema"


@dataclass(frozen=True)
class Refused:
    flight: Flight
    reason: Reason
    message: str


@dataclass(frozen=True)
class Measured:
    """A whole log was judged. It has measurements, but there is no mixture to score it."""

    flight: Flight


@dataclass(frozen=True)
class Repeated:
    fleet: str
    flight_id: str


@dataclass(frozen=True)
class NewModel:
    model: FleetModel
    changes: Changes = field(default_factory=Changes)


@dataclass(frozen=True)
class UpdateFailed:
    """An update or a warm-up fit failed. The model, if there is one, stays as it was."""

    fleet: str
    message: str
    error: Exception


@dataclass(frozen=True)
class Outcome:
    """What came of a command, and the version that is current after it (0 with no model)."""

    fleet: str
    ok: bool
    message: str
    version: int
    stale: bool = False
    """Whether it was refused because what its sender saw has changed."""


Event = Scored | Measured | Alert | Refused | Repeated | NewModel | UpdateFailed | Outcome
