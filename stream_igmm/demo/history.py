"""Runs the made-up airline's fleets through the engine into a store, with no broker."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from statistics import mode

import numpy as np

from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.models.sources import (
    Applied,
    Changeable,
    CommandForFleet,
    change,
    install,
    signed,
)
from stream_igmm.app.queries.flights import list_flights
from stream_igmm.app.queries.patterns import list_patterns
from stream_igmm.app.queries.watches import answer, next_questions, taught_watch
from stream_igmm.app.store import Recorder
from stream_igmm.demo import airline
from stream_igmm.demo.airline import HABIT, SimulatedFleet, Takeoff
from stream_igmm.demo.feed import fit_on_history
from stream_igmm.engine import AlertKind, Checkpoint, Fleet, Outcome, Policy, run_inline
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
_STEEP_SHARE, _ROUNDS_OF_QUESTIONS, _ASKED_AT_ONCE = 0.03, 4, 7
_POLICY = Policy(batch_size=150)


class Analyst:
    """Stands in for a person at the console, and judges by the simulation's own truth."""

    def __init__(self, store: Store, fleet: str, model: Changeable) -> None:
        self._store, self._fleet, self._model = store, fleet, model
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
        by_pitch = sorted(self._truth, key=lambda each: -self._truth[each].climb_pitch)
        steep = by_pitch[: round(_STEEP_SHARE * len(by_pitch))]
        for flight_id in (steep[len(steep) // 3], steep[len(steep) // 2]):
            answer(store, fleet, name, flight_id, True, NAME)
        for _ in range(_ROUNDS_OF_QUESTIONS):
            for asked in next_questions(store, fleet, name, _ASKED_AT_ONCE):
                answer(store, fleet, name, asked.flight_id, asked.flight_id in steep, NAME)
        watch, layout_hash = taught_watch(store, fleet, name, Severity.LOW)
        signature = signed(NAME, "Simulated: these leave little margin to the stall.")
        change(self._model, StartWatch, watch, layout_hash=layout_hash, signature=signature)

    def _review_patterns(self) -> None:
        """Name the usual procedures and flag the habit. Other patterns are left to the visitor."""
        for pattern in list_patterns(self._store, self._fleet):
            flights = list_flights(self._store, self._fleet, pattern=pattern.pattern).items
            if pattern.name or not flights:
                continue
            procedure = mode(self._truth[flight.flight_id].procedure for flight in flights)
            if procedure in (*USUAL, HABIT):
                signature = signed(NAME, "Simulated: this is how its flights were flown.")
                name = _words(procedure)
                change(self._model, Rename, pattern.pattern, name, signature=signature)
            if procedure == HABIT:
                signature = signed(NAME, "Simulated: rotating 20 kt late uses up runway.")
                ids = (pattern.pattern,)
                change(self._model, Review, (), Status.FLAGGED, ids, signature=signature)

    def _verdict(self, alert: StoredAlert) -> tuple[Verdict, str]:
        if alert.flight_id is None:
            return Verdict.CONFIRMED, "the flying has changed"
        if alert.kind == AlertKind.DATA_QUALITY:
            return Verdict.DATA_PROBLEM, "the recorder dropped out"
        truth = self._truth[alert.flight_id]
        if truth.fault or truth.procedure not in USUAL:
            return Verdict.CONFIRMED, truth.fault or truth.procedure
        return Verdict.FALSE_ALARM, "an ordinary flight"


def _words(name: str) -> str:
    return name.replace("_", " ")


class RunningFleet:
    """A fleet's engine in this process. Like a model file, it can be given commands."""

    def __init__(self, plan: SimulatedFleet, store: Store, seed: int) -> None:
        self.plan = plan
        self.now: float | None = None
        """The time in the history that is being made. None once it has reached the present."""
        self._engine = Fleet(Checkpoint(plan.name), _POLICY)
        self._recorder, self._seed = Recorder(store), seed
        self._flown = 0
        self._lock = threading.Lock()

    def apply(self, command_for: CommandForFleet) -> Applied:
        with self._lock:
            now = self.now or time.time()
            events = self._engine.obey(command_for(self.plan.name), now)
            self._recorder.record([], events, now)
        [outcome] = (event for event in events if isinstance(event, Outcome))
        return Applied.of(outcome)

    def fly(self, day: float, times: Sequence[float]) -> list[Takeoff]:
        with self._lock:
            now = self.now or time.time()
            takeoffs = airline.fly(self.plan, day, times, self._flown, self._seed)
            flights = [takeoff.flight for takeoff in takeoffs]
            events = list(run_inline(self._engine, flights, now))
            self._recorder.record(flights, events, now)
            self._flown += len(flights)
        return takeoffs


def make_history(store: Store, seed: int, feedback: Feedback = SILENT) -> dict[str, RunningFleet]:
    """Fill the store up to the present, and give the fleets by name, ready to fly on."""
    present, random = time.time(), np.random.default_rng(seed)
    fleets = [RunningFleet(plan, store, seed) for plan in airline.FLEETS]
    with feedback.progress(f"Simulating {-airline.FIRST_DAY} days of take-offs") as advance:
        model = fit_on_history(airline.PASSENGER.name, seed)
        for fleet in fleets:
            fleet.now = present + airline.FIRST_DAY * DAY
            install(fleet, model, signature=signed(NAME, "Simulated: the first fit."))
        analysts = {fleet: Analyst(store, fleet.plan.name, fleet) for fleet in fleets}
        for day in range(airline.FIRST_DAY, 0, _DAYS_PER_STEP):
            start, end = present + day * DAY, present + (day + _DAYS_PER_STEP) * DAY
            for fleet, analyst in analysts.items():
                count = fleet.plan.flights_a_day * _DAYS_PER_STEP
                fleet.now = end
                if day == _LEFT_OPEN and fleet.plan is airline.PASSENGER:
                    analyst.teach()
                takeoffs = fleet.fly(day, sorted(random.uniform(start, end, count)))
                if day < _LEFT_OPEN:
                    analyst.review(takeoffs, end)
            advance(day - airline.FIRST_DAY, -airline.FIRST_DAY)
    for fleet in fleets:
        fleet.now = None
    return {fleet.plan.name: fleet for fleet in fleets}
