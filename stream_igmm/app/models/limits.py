"""Changing limits and measurements with no new fit: a look at the past, and then the change.

It needs the `console` extra.
"""

import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from stream_igmm.app.models.sources import (
    Applied,
    Changeable,
    ChangeResult,
    LiveFleet,
    ModelFile,
    change,
)
from stream_igmm.app.store import arrivals_of
from stream_igmm.client.logs import send_restated
from stream_igmm.engine import Alert, Description, FleetModel, Flight
from stream_igmm.engine.alerting.alerts import JudgedRun, flight_alerts, stated_limits
from stream_igmm.engine.alerting.incidents import Incidents, KnownIncidents
from stream_igmm.engine.alerting.spells import spell_alerts
from stream_igmm.engine.review.commands import SetLimits
from stream_igmm.engine.review.decision_log import UNSIGNED, Decision, Signature
from stream_igmm.engine.review.lasting import StatedChanges, with_limits_of
from stream_igmm.engine.review.restating import other_cut, restated
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Layout, Limit, Measurement, Spec, Take
from stream_igmm.flights.limits import limits_of
from stream_igmm.flights.measurements import Taken, unit_of_measurement
from stream_igmm.flights.whole_log import WholeLog, unpack_rows
from stream_igmm.formatting import counted
from stream_igmm.severity import Severity
from stream_igmm.statistics.distributions import Distribution, distribution_of
from stream_igmm.store.database import Store
from stream_igmm.store.past import PastFlights, past_flights, redescribe, write_past
from stream_igmm.store.queries.population import Tested, population_of
from stream_igmm.wire.logs import Restated


@dataclass(frozen=True)
class Stated:
    """A fleet's limits and measurements: those in force, or those that are proposed."""

    fleet: str
    layout: Layout
    model: FleetModel | None = None
    """None if the fleet takes whole logs or awaits its fit. Its flights then bring limits."""

    @classmethod
    def of(cls, model: FleetModel) -> "Stated":
        return cls(model.fleet, model.layout, model)

    @property
    def limits(self) -> tuple[Limit, ...]:
        return limits_of(self.layout)

    @property
    def measurements(self) -> tuple[Measurement, ...]:
        return self.layout.measurements

    def with_spec(self, spec: Spec) -> "Stated":
        proposed = self.with_only(spec.limits, spec.measurements)
        if difference := other_cut(self.layout, spec):
            raise InputError(
                f"this spec cuts flights in another way than fleet {self.fleet}'s are cut: "
                f"{difference}. Change only its limits and measurements, or fit again."
            )
        return proposed

    def with_only(self, limits: Sequence[Limit], measurements: Sequence[Measurement]) -> "Stated":
        layout = restated(self.layout, limits, measurements)
        return Stated(self.fleet, layout, self.model and with_limits_of(layout, self.model))


@dataclass(frozen=True)
class TriedLimit:
    name: str
    when: str
    severity: Severity
    flights: list[str]
    """The ids of the stored flights that pass it, the oldest first."""


@dataclass(frozen=True)
class TriedMeasurement:
    name: str
    take: Take
    unit: str
    distribution: Distribution


@dataclass(frozen=True)
class Preview:
    fleet: str
    flights_tried: int
    flights_untried: int
    """Those whose vectors have gone, or were cut in another way."""
    thinned_logs: int
    """Of so long a log, only each few rows' extremes are kept, so durations and means are rough."""
    limits: list[TriedLimit]
    measurements: list[TriedMeasurement]


@dataclass(frozen=True)
class _Examined:
    past: PastFlights
    passed: dict[str, list[bool]]
    """By limit. Like `taken`, each has an item for each flight."""
    taken: Sequence[Taken | None]
    thinned: int


def stated_without_model(store: Store, fleet: str) -> Stated | None:
    """What the fleet's flights came with, if the store has no model of it."""
    with population_of(store, fleet) as population:
        description = None if population.modelled else population.description
    return Stated(fleet, description.layout) if description else None


def preview(store: Store, stated: Stated, latest: int | None = None) -> Preview:
    """Of all stored flights, or of the latest so many. It writes nothing."""
    limits = stated.limits
    passing: dict[str, list[str]] = {each.name: [] for each in limits}
    values = {each.name: [np.empty(0)] for each in stated.measurements}
    tried = untried = thinned = 0
    for part in _examined(store, stated, latest):
        ids = [flight.flight_id for flight in part.past.flights]
        for name, passed in part.passed.items():
            passing[name] += compress(ids, passed)
        for name, found in values.items():
            found.append(np.array([each[name] for each in part.taken if each], float))
        tried, untried = tried + len(ids), untried + len(part.past.unreadable)
        thinned += part.thinned
    measurements = [
        TriedMeasurement(
            each.name,
            each.take,
            unit_of_measurement(each, stated.layout),
            distribution_of(np.concatenate(values[each.name])),
        )
        for each in stated.measurements
    ]
    passes = [TriedLimit(a.name, a.when, a.severity, passing[a.name]) for a in limits]
    return Preview(stated.fleet, tried, untried, thinned, passes, measurements)


def apply_limits(
    store: Store,
    target: Changeable,
    before: Stated,
    after: Stated,
    *,
    past_alerts: bool = False,
    signature: Signature = UNSIGNED,
) -> ChangeResult:
    """One logged decision, and then `fill_past`. Doing it again changes nothing more."""
    stands_alone = isinstance(target, ModelFile)
    if stands_alone and past_alerts:
        raise InputError(
            f"the store {store.name} was not filled by a backtest of this file, so the file can't "
            "raise alerts in it. Name its fleet with --fleet, or leave out --past-alerts."
        )
    if after.model:
        stated = after.limits, after.measurements, after.layout.hash
        result = change(target, SetLimits, *stated, signature=signature)
    else:
        result = _overrule_programme(store, target, before, after, signature)
    if stands_alone or not isinstance(result, Applied):
        return result
    filled = fill_past(store, before, after, alerts=past_alerts)
    return replace(result, message=f"{result.message} {filled}")


def fill_past(store: Store, before: Stated, after: Stated, *, alerts: bool = False) -> str:
    """Store what the limits and measurements make of the stored flights, and say so in words."""
    changed = [each.name for each in StatedChanges.of_layouts(before.layout, after.layout).limits]
    incidents, count = Incidents(KnownIncidents()), 0
    for part in _examined(store, after):
        past = part.past
        tested = {
            name: dict.fromkeys(past.unreadable if name in changed else (), Tested.UNKNOWN)
            | {
                position: Tested.PASSED if hit else Tested.WITHIN
                for position, hit in zip(past.positions, passed, strict=True)
            }
            for name, passed in part.passed.items()
        }
        measured = {f.flight_id: t for f, t in zip(past.flights, part.taken, strict=True) if t}
        raised = _alerts(after.model, part, incidents) if alerts else []
        write_past(store, after.fleet, tested, measured, arrivals_of([], raised, time.time()))
        count += len(past.flights)
    inbox = "Those that pass a limit have its alert" if alerts else "They raise no alerts"
    return f"Trends show this for {counted(count, 'stored flight')} too. {inbox}."


def _examined(store: Store, stated: Stated, latest: int | None = None) -> Iterator[_Examined]:
    layout, description = stated.layout, Description(stated.layout)
    names = [each.name for each in description.limits.in_force]
    layout_hash = stated.model.layout_hash if stated.model else layout.hash
    for past in past_flights(store, stated.fleet, layout, layout_hash, latest):
        thinned = 0
        for flight in past.flights:
            flight.description = description
            if flight.log:
                rows = unpack_rows(flight.log.rows)
                [taken] = description.measurements.of_rows(rows)
                flight.log = WholeLog(flight.log.rows, description.limits.spells(rows), taken)
                thinned += not rows.exact
        passed, measured = _judged(description, past.flights)
        hits = {name: [name in each for each in passed] for name in names}
        yield _Examined(past, hits, measured, thinned)


def _judged(
    description: Description, flights: list[Flight]
) -> tuple[list[Collection[str]], Sequence[Taken | None]]:
    """The names of the limits that each flight passes, and its measurements."""
    limits = description.limits.in_force
    if description.layout.whole_log or not flights:
        passed = [[limits[spell.limit].name for spell in each.spells()] for each in flights]
        return list(passed), [each.measurements() for each in flights]
    vectors = np.array([each.vector for each in flights])
    breaches = description.limits.breaches(vectors)
    passed = [[each.limit.name for each in breaches.get(row, ())] for row in range(len(flights))]
    return list(passed), description.measurements.of_vectors(vectors)


def _alerts(model: FleetModel | None, part: _Examined, incidents: Incidents) -> list[Alert]:
    """By the service's own rules. The store keeps only the first alert with each id."""
    flights = part.past.flights
    if model is None or not flights:
        return [alert for flight in flights for alert in spell_alerts(flight)]
    vectors, rows = np.array([each.vector for each in flights]), range(len(flights))
    assessed = model.assess(vectors, [each.context for each in flights])
    run = JudgedRun(model, flights, vectors, assessed, rows, part.past.corrections)
    return incidents.of_run(rows, flight_alerts(run, [stated_limits]))


def _overrule_programme(
    store: Store, target: Changeable, before: Stated, after: Stated, signature: Signature
) -> Applied:
    """With no model to hold the limits, `ingest` is told, which tests each log as it reads it."""
    with population_of(store, after.fleet) as population:
        description = population.description
    if not (description and description.from_programme):
        raise InputError(
            f"fleet {after.fleet} has no model yet, so its flights are tested by the limits of the "
            "model file that they are published with. Install that model, and then try again."
        )
    if not (summary := " ".join(StatedChanges.of_layouts(before.layout, after.layout).sentences())):
        return Applied(0, f"Fleet {after.fleet} has these limits and measurements already.")
    description = description.restated(after.layout, time.time())
    if isinstance(target, LiveFleet):
        with target.deployment.connect() as connection:
            send_restated(connection, Restated(after.fleet, description))
    decision = Decision(
        time=description.decided,
        by=signature.by,
        action="limits",
        patterns=(),
        summary=summary,
        reason=signature.reason,
        version=0,
        lineage="",
    )
    redescribe(store, after.fleet, description, decision)
    return Applied(0, summary)
