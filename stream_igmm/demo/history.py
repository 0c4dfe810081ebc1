"""Runs the made-up airline's fleets through the engine into a store, with no broker."""

import threading
import time
from collections.abc import Sequence

import numpy as np

from stream_igmm.app.feedback import SILENT, Feedback
from stream_igmm.app.models import changes
from stream_igmm.app.models.sources import Applied, CommandForFleet
from stream_igmm.app.store import Recorder, Store
from stream_igmm.demo import airline
from stream_igmm.demo.airline import DAY, SimulatedFleet, Takeoff
from stream_igmm.demo.analyst import NAME, Analyst
from stream_igmm.demo.feed import fit_on_history
from stream_igmm.engine import (
    Checkpoint,
    Fleet,
    Outcome,
    Policy,
    run_inline,
)
from stream_igmm.errors import InputError

_DAYS_PER_STEP = 10
_LEFT_OPEN = -20
"""The day from which no alert has a verdict yet."""
_POLICY = Policy(batch_size=150)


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
        if not outcome.ok:
            raise InputError(outcome.message)
        return Applied(outcome.version, outcome.message)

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
            changes.install(
                fleet, model, signature=changes.signed(NAME, "Simulated: the first fit.")
            )
        analysts = {fleet: Analyst(store, fleet.plan.name, fleet) for fleet in fleets}
        for day in range(airline.FIRST_DAY, 0, _DAYS_PER_STEP):
            start, end = present + day * DAY, present + (day + _DAYS_PER_STEP) * DAY
            for fleet, analyst in analysts.items():
                count = fleet.plan.flights_a_day * _DAYS_PER_STEP
                fleet.now = end
                takeoffs = fleet.fly(day, sorted(random.uniform(start, end, count)))
                if day < _LEFT_OPEN:
                    analyst.review(takeoffs, end)
            advance(day - airline.FIRST_DAY, -airline.FIRST_DAY)
    for fleet in fleets:
        fleet.now = None
    return {fleet.plan.name: fleet for fleet in fleets}
