"""Runs the made-up airline's fleets through the engine into a store, with no broker."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from itertools import compress
from statistics import mode

import numpy as np

from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.models.renewal import apply_renewal, try_renewal
from stream_igmm.app.models.sources import change, install, signed
from stream_igmm.app.queries.flights import list_flights
from stream_igmm.app.queries.patterns import list_patterns
from stream_igmm.app.queries.watches import answer, next_questions, taught_watch
from stream_igmm.app.store_engine import StoreEngine
from stream_igmm.demo import airline
from stream_igmm.demo.airline import HABIT, NEW_PROCEDURE, SimulatedFleet, Takeoff
from stream_igmm.demo.feed import fit_on_history
from stream_igmm.engine import AlertKind, Policy
from stream_igmm.engine.review.commands import Rename, Review, StartWatch
from stream_igmm.flights.simulator import USUAL
from stream_igmm.model import Status
from stream_igmm.severity import Severity
from stream_igmm.store.database import Store
from stream_igmm.store.queries.alerts import AlertFilter, StoredAlert, all_alerts
from stream_igmm.store.queries.verdicts import Verdict, add_verdict
from stream_igmm.timestamps import DAY

NAME = "demo"

_DAYS_PER_STEP = 10
_LEFT_OPEN = -20
"""The day from which no alert has a verdict yet."""
_ROUNDS_OF_QUESTIONS, _ASKED_AT_ONCE = 4, 7
_POLICY = Policy(batch_size=150, batch_timeout=30 * DAY)
_DECISIONS = {
    HABIT: (Status.FLAGGED, "rotating 20 kt late uses up runway"),
    NEW_PROCEDURE: (Status.ACCEPTED, "it is a published procedure"),
}


class Analyst:
    """Stands in for a person at the console, and judges by the simulation's own truth."""

    def __init__(self, engine: StoreEngine, plan: SimulatedFleet) -> None:
        self._store, self._fleet, self._model = engine.store, plan.name, engine.fleet(plan.name)
        # The freighters' new procedure is left for the visitor to review.
        self._approved = {*USUAL, NEW_PROCEDURE} if plan is airline.PASSENGER else {*USUAL}
        self._truth: dict[str, Takeoff] = {}

    def review(self, takeoffs: Iterable[Takeoff], now: float) -> None:
        """Review the patterns if one is new, and close every open alert."""
        is_first = not self._truth
        self._truth |= {takeoff.flight.flight_id: takeoff for takeoff in takeoffs}
        alerts = list(all_alerts(self._store, AlertFilter(self._fleet, verdicts=(Verdict.OPEN,))))
        if is_first or any(alert.kind == AlertKind.NEW_PATTERN for alert in alerts):
            self._review_patterns()
        judged = defaultdict(list)
        for alert in alerts:
            judged[self._verdict(alert)].append(alert.alert_id)
        when = datetime.fromtimestamp(now, UTC)
        for (verdict, cause), ids in judged.items():
            add_verdict(self._store, ids, verdict, f"Simulated: {_words(cause)}.", NAME, at=when)

    def teach(self) -> None:
        """Give two steep climb-outs as examples, answer the watch's questions, and start it."""
        store, fleet, name = self._store, self._fleet, airline.WATCH
        vectors = np.array([takeoff.flight.vector for takeoff in self._truth.values()])
        steep = list(compress(self._truth, airline.is_steep(vectors)))
        for flight_id in steep[-2:]:
            answer(store, fleet, name, flight_id, True, NAME)
        for _ in range(_ROUNDS_OF_QUESTIONS):
            for asked in next_questions(store, fleet, name, _ASKED_AT_ONCE):
                answer(store, fleet, name, asked.flight_id, asked.flight_id in steep, NAME)
        watch, layout_hash = taught_watch(store, fleet, name, Severity.LOW)
        signature = signed(NAME, "Simulated: these leave little margin to the stall.")
        change(self._model, StartWatch, watch, layout_hash=layout_hash, signature=signature)

    def renew(self) -> None:
        """Try a renewal, and apply it if it loses nothing."""
        renewal = try_renewal(self._store, self._model.load())
        if not renewal.trial.losses:
            signature = signed(NAME, "Simulated: the first fit had never seen the new departure.")
            apply_renewal(self._model, renewal, signature=signature)

    def _review_patterns(self) -> None:
        """Name the procedures that it knows, accept the new one, and flag the habit."""
        for pattern in list_patterns(self._store, self._fleet):
            flights = list_flights(self._store, self._fleet, pattern=pattern.pattern).items
            if pattern.name or not flights:
                continue
            procedure = mode(self._truth[flight.flight_id].procedure for flight in flights)
            if procedure in (*self._approved, HABIT):
                signature = signed(NAME, "Simulated: this is how its flights were flown.")
                name = _words(procedure)
                change(self._model, Rename, pattern.pattern, name, signature=signature)
                if procedure in _DECISIONS:
                    status, reason = _DECISIONS[procedure]
                    ids, signature = (pattern.pattern,), signed(NAME, f"Simulated: {reason}.")
                    change(self._model, Review, (), status, ids, signature=signature)

    def _verdict(self, alert: StoredAlert) -> tuple[Verdict, str]:
        if alert.flight_id is None:
            return Verdict.CONFIRMED, "the flying has changed"
        if alert.kind == AlertKind.DATA_QUALITY:
            return Verdict.DATA_PROBLEM, "the recorder dropped out"
        truth = self._truth[alert.flight_id]
        if truth.fault or truth.procedure not in self._approved:
            return Verdict.CONFIRMED, truth.fault or truth.procedure
        return Verdict.FALSE_ALARM, "an ordinary flight"


def _words(name: str) -> str:
    return name.replace("_", " ")


def fly(
    engine: StoreEngine, plan: SimulatedFleet, day: float, times: Sequence[float], seed: int
) -> list[Takeoff]:
    """Give the engine a flight for each of `times`, numbered on from those that it has."""
    flown = list_flights(engine.store, plan.name, limit=1).total
    takeoffs = airline.fly(plan, day, times, flown, seed)
    engine.take([takeoff.flight for takeoff in takeoffs])
    return takeoffs


def make_history(store: Store, seed: int, feedback: Feedback = SILENT) -> StoreEngine:
    """Fill the store up to the present, and give its engine, ready to fly on."""
    present, random = time.time(), np.random.default_rng(seed)
    now = present + airline.FIRST_DAY * DAY
    engine = StoreEngine(store, _POLICY, lambda: now)
    analysts = [Analyst(engine, plan) for plan in airline.FLEETS]
    with feedback.progress(f"Simulating {-airline.FIRST_DAY} days of take-offs") as advance:
        model = fit_on_history(airline.PASSENGER.name, seed)
        for plan in airline.FLEETS:
            signature = signed(NAME, "Simulated: the first fit.")
            install(engine.fleet(plan.name), model, signature=signature)
        for day in range(airline.FIRST_DAY, 0, _DAYS_PER_STEP):
            start, now = present + day * DAY, present + (day + _DAYS_PER_STEP) * DAY
            for plan, analyst in zip(airline.FLEETS, analysts, strict=True):
                times = sorted(random.uniform(start, now, plan.flights_a_day * _DAYS_PER_STEP))
                takeoffs = fly(engine, plan, day, times, seed)
                if day < _LEFT_OPEN:
                    analyst.review(takeoffs, now)
                if plan is airline.PASSENGER and day == airline.RENEWAL:
                    analyst.renew()
                if plan is airline.PASSENGER and day == _LEFT_OPEN - _DAYS_PER_STEP:
                    analyst.teach()
            advance(day - airline.FIRST_DAY, -airline.FIRST_DAY)
    return StoreEngine(store)
