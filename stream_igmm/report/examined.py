"""The flights that a report is given, scored and explained by one version of the model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np

from stream_igmm.engine import Alert, FleetModel, Flight
from stream_igmm.engine.alerting.alerts import EXCEEDANCE_RULES
from stream_igmm.engine.alerting.findings import how_it_departs
from stream_igmm.engine.alerting.incidents import Incidents, KnownIncidents
from stream_igmm.engine.context import Contexts
from stream_igmm.engine.fleet_model import Assessment
from stream_igmm.engine.judging import judge, prepare
from stream_igmm.engine.seen_flights import Pages, SeenFlights
from stream_igmm.flights.layout import Floats, Indices, Mask
from stream_igmm.flights.quality import Fault
from stream_igmm.model import explain, resembles
from stream_igmm.severity import Severity

MOST_LISTED = 1000


@dataclass(frozen=True, eq=False)
class Outlier:
    flight_id: str
    cluster: int
    values: Floats
    """(parameters, samples)"""
    summary: str
    explanation: list[dict[str, Any]]
    implied: bool
    """Whether that is measured from what the rest of the flight implies."""


@dataclass(frozen=True, eq=False)
class Examined:
    model: FleetModel
    ids: Sequence[str]
    values: Floats
    """(flights, parameters, samples), with short gaps filled and context taken out."""
    assessed: Assessment
    exceedances: Sequence[Alert]
    """The most severe first."""

    @classmethod
    def of(
        cls,
        model: FleetModel,
        ids: Sequence[str],
        vectors: Floats,
        contexts: Contexts | None = None,
    ) -> Self:
        assessed = model.assess(vectors, contexts)
        faults, filled, adjusted = assessed.faults, assessed.filled, assessed.adjusted
        values = adjusted.vectors.reshape(
            len(ids), len(model.layout.parameters), model.layout.samples
        )
        scores = assessed.scores
        notable = scores.outlier | model.peak_bounds.passed(adjusted.vectors, scores.component)
        notable[list(model.limits.breaches(vectors))] = True
        flights = [
            Flight(ids[row], model.fleet, vectors[row], context=contexts[row] if contexts else None)
            for row in range(len(ids))
            if notable[row] or faults[row] or filled[row]
        ]
        exceedances = _exceedances(model, flights)
        return cls(model, ids, values, assessed, exceedances)

    @cached_property
    def fault_free(self) -> Mask:
        """The flights that have no sensor fault."""
        return self.assessed.sound

    @cached_property
    def unusual(self) -> Mask:
        """The outliers, less those with a sensor fault, which the page lists separately."""
        return self.assessed.scores.outlier & self.fault_free

    @cached_property
    def clusters(self) -> Indices:
        """Each flight's cluster. An outlier's is the one that its explanation is measured from."""
        clusters = self.assessed.scores.cluster.astype(np.intp)
        for row in np.flatnonzero(self.unusual):
            clusters[row] = resembles(self.model.state, self.values[row].ravel())
        return clusters

    @cached_property
    def outliers(self) -> list[Outlier]:
        """The unusual flights, the most unusual first."""
        return [self._outlier(row) for row in self._ranked(self.unusual)[:MOST_LISTED]]

    @cached_property
    def faulty(self) -> list[tuple[str, tuple[Fault, ...]]]:
        return [
            (id_, found) for id_, found in zip(self.ids, self.assessed.faults, strict=True) if found
        ]

    def members(self, clusters: Sequence[int]) -> list[str]:
        inside = np.isin(self.clusters, clusters)
        return list(compress(self.ids, self.fault_free & inside))

    def worst(self, cluster: int) -> Outlier | None:
        rows = self._ranked(self.unusual & (self.clusters == cluster))
        return self._outlier(rows[0]) if rows else None

    def examples(self, count: int) -> list[Outlier]:
        """The worst outliers, chosen for variety.

        Each parameter that leads an explanation gets one example before any gets a second.
        """
        seen: Counter[str] = Counter()
        rank_in_parameter = []
        for outlier in self.outliers:
            leading = outlier.explanation[0]["parameter"]
            rank_in_parameter.append(seen[leading])
            seen[leading] += 1
        return [
            self.outliers[i] for i in sorted(np.argsort(rank_in_parameter, stable=True)[:count])
        ]

    def _ranked(self, among: Mask) -> list[int]:
        return sorted(
            np.flatnonzero(among).tolist(), key=self.assessed.scores.log_likelihood.__getitem__
        )

    def _outlier(self, row: int) -> Outlier:
        deviations = explain(
            self.model.state, self.values[row].ravel(), self.assessed.adjusted.shifts[row]
        )
        summary, explanation = how_it_departs(self.model.layout, deviations)
        return Outlier(
            self.ids[row],
            int(self.clusters[row]),
            self.values[row],
            summary,
            [finding.as_dict() for finding in explanation],
            deviations[0].implied,
        )


def _exceedances(model: FleetModel, flights: Sequence[Flight]) -> list[Alert]:
    """Those that the service would raise, so that the page and the alerts agree."""
    seen, incidents = SeenFlights(Pages()), Incidents(KnownIncidents())
    events = judge(prepare(model, flights), seen, incidents, rules=EXCEEDANCE_RULES).events
    found = [e for e in events if isinstance(e, Alert)]
    return sorted(found, key=lambda alert: -list(Severity).index(alert.severity))
