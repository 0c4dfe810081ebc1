"""How often the console's Compare and its search for outstanding aircraft find a change."""

import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from stream_igmm.app.queries.compare import Side, compare
from stream_igmm.app.queries.measures import Measure
from stream_igmm.app.queries.trends import standouts
from stream_igmm.app.store import Recorder
from stream_igmm.engine import (
    Alert,
    Checkpoint,
    Fleet,
    Flight,
    NewModel,
    Policy,
    fit_model,
    run_inline,
)
from stream_igmm.flights.reading import read_flights, read_history
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings, score
from stream_igmm.store.database import open_store
from stream_igmm.store.fields import MOST_FIELDS
from stream_igmm.timestamps import DAY

FLEET = "fleet"
START = 1_735_689_600
SIDE, HABIT, AIRCRAFT = 3000, 0.04, 30


class Stream(NamedTuple):
    """Flights in the order flown, and what the engine made of them."""

    vectors: np.ndarray
    times: np.ndarray
    events: list
    units: np.ndarray
    """What flew each flight."""

    @property
    def model(self):
        return [event.model for event in self.events if isinstance(event, NewModel)][-1]


def judged(model, vectors, times, units):
    flights = [Flight(str(n), FLEET, vector) for n, vector in enumerate(vectors)]
    events = list(run_inline(Fleet(Checkpoint(FLEET, model), Policy()), flights, 0.0))
    return Stream(vectors, np.asarray(times, float), [NewModel(model), *events], np.asarray(units))


@cache
def simulated(count=3 * SIDE):
    """Take-offs over 90 days. A late rotation, which the history lacks, is their `units`."""
    model = fit_model(FLEET, LAYOUT, simulate(1000, seed=1).vectors, Settings(), 0.0)
    mix = {"standard": 0.57, "heavy": 0.38, "late_rotation": 0.05}
    flown = simulate(count, seed=2, mix=mix, fault_rate=0.005)
    times = START + np.linspace(0, 90 * DAY, count, endpoint=False)
    return judged(model, flown.vectors, times, np.array(flown.procedures) == "late_rotation")


def atlanta(data):
    """Its flights have a date and an order, but no time of day and no aircraft."""
    layout, history, _ = read_history([data / "atlanta/history.csv.gz"])
    stream = read_flights([data / "atlanta/stream.csv.gz"], layout)
    model = fit_model(FLEET, layout, history.vectors, Settings(), 0.0)
    dates = pd.read_csv(data / "atlanta/labels.csv", index_col="flight_id").date[list(stream.ids)]
    times = _seconds(dates) + np.arange(len(dates)) * 0.1
    return judged(model, stream.vectors, times, np.arange(len(dates)))


@cache
def trajair(data):
    info = pd.read_csv(data / "trajair/info.csv", dtype={"flight_id": str}, index_col="flight_id")
    info["time"] = START + DAY * info.day + info.second % DAY
    return _fitted_on_a_sample(data / "trajair/flights.csv.gz", info.time, info.aircraft)


def screws(data):
    """Not flights, but a real process with real faults that come in bursts."""
    info = pd.read_csv(data / "screws/labels.csv", dtype={"flight_id": str}, index_col="flight_id")
    times = pd.Series(_seconds(info.date), info.index)
    return _fitted_on_a_sample(data / "screws/flights.csv.gz", times, info.workpiece)


def _seconds(dates):
    return pd.to_datetime(dates).to_numpy("datetime64[s]").astype(float)


def _fitted_on_a_sample(path, times, units):
    layout, flights, _ = read_history([path])
    times, units = times[list(flights.ids)].to_numpy(), units[list(flights.ids)].to_numpy()
    order = np.argsort(times, stable=True)
    history = flights.vectors[order[:: max(len(order) // 500, 2)]]
    model = fit_model(FLEET, layout, history, Settings(), 0.0)
    return judged(model, flights.vectors[order], times[order], units[order])


@contextmanager
def stored(stream, labels):
    """A store in which flight n has `labels[run][n]` as its field `run`."""
    metas = [
        {str(run): label for run, label in enumerate(row)} for row in np.transpose(labels).tolist()
    ]
    flights = [
        Flight(str(n), FLEET, vector, float(time), meta)
        for n, (vector, time, meta) in enumerate(
            zip(stream.vectors, stream.times, metas, strict=True)
        )
    ]
    with tempfile.TemporaryDirectory() as folder, open_store(Path(folder, "store.db")) as store:
        Recorder(store).record(flights, stream.events)
        yield store


def share_found(stream, draw, finds, runs):
    """`draw(random)` labels the flights, and `finds(store, field)` looks for a finding."""
    random, found = np.random.default_rng(0), 0
    for done in range(0, runs, MOST_FIELDS):
        labels = [draw(random) for _ in range(min(MOST_FIELDS, runs - done))]
        with stored(stream, labels) as store:
            found += sum(finds(store, str(run)) for run in range(len(labels)))
    return found / runs


def compared(store, field):
    return compare(store, FLEET, Side(meta=((field, "0"),)), Side(meta=((field, "1"),)))


def any_change(store, field):
    return compared(store, field).changed


def habit_pattern(stream):
    return int(
        np.bincount(score(stream.model.state, stream.vectors[stream.units]).pattern).argmax()
    )


def campaign(runs, after=HABIT / 2):
    """The share of runs in which Compare says that the habit's own pattern has become rarer."""
    stream = simulated()

    def draw(random):
        labels = np.full(len(stream.units), -1)
        for side, rate in enumerate((HABIT, after)):
            habitual = random.binomial(SIDE, rate)
            for kind, count in ((True, habitual), (False, SIDE - habitual)):
                free = np.flatnonzero((stream.units == kind) & (labels < 0))
                labels[random.choice(free, count, replace=False)] = side
        return labels

    def habit_fell(store, field):
        changes = compared(store, field).patterns
        return any(c.changed and c.difference < 0 and c.key == key for c in changes)

    key = f"pattern.{habit_pattern(stream)}"
    return share_found(stream, draw, any_change if after == HABIT else habit_fell, runs)


def halves(stream, units, runs):
    """The share of runs with a finding, when whole units go to either side at random."""
    _, unit = np.unique(units, return_inverse=True)
    return share_found(stream, lambda r: r.permutation(unit.max() + 1)[unit] % 2, any_change, runs)


def habitual_aircraft(runs, times=3):
    """The share of runs in which the one aircraft with `times` the habit stands out, alone."""
    stream = simulated()
    measure = Measure(pattern=habit_pattern(stream))
    odds = np.array([times, *[1] * (AIRCRAFT - 1)]) / (AIRCRAFT - 1 + times)

    def draw(random):
        count = len(stream.units)
        habitual = random.choice(AIRCRAFT, count, p=odds)
        return np.where(stream.units, habitual, random.integers(AIRCRAFT, size=count))

    def finds(store, field):
        groups = standouts(store, FLEET, field, measure=measure).groups
        return "0" in [group.value for group in groups if group.stands_out]

    return share_found(stream, draw, finds, runs)


def random_aircraft(stream, units, runs):
    """The share of runs in which any aircraft stands out, when units get one at random."""
    _, unit = np.unique(units, return_inverse=True)

    def finds(store, field):
        return any(group.stands_out for group in standouts(store, FLEET, field).groups)

    return share_found(
        stream, lambda r: r.integers(AIRCRAFT, size=unit.max() + 1)[unit], finds, runs
    )


def planted_aircraft(stream, runs, odds=5):
    """The share of runs in which an aircraft stands out whose odds of an alert are higher."""
    alerts = [event for event in stream.events if isinstance(event, Alert)]
    named = [int(id_) for alert in alerts for id_ in (*alert.flights, alert.flight_id) if id_]
    weights, days = np.ones(len(stream.times)), stream.times // DAY
    weights[named] = odds

    def draw(random):
        labels = random.integers(1, AIRCRAFT, size=len(days))
        for day in np.unique(days):
            own = np.flatnonzero(days == day)
            chances = weights[own] / weights[own].sum()
            labels[random.choice(own, len(own) // AIRCRAFT, replace=False, p=chances)] = 0
        return labels

    def finds(store, field):
        return any(g.stands_out and g.value == "0" for g in standouts(store, FLEET, field).groups)

    return share_found(stream, draw, finds, runs)


def units_of(stream):
    """Ways to keep flights together, from none to whole days."""
    order = np.arange(len(stream.times))
    units = {"flight": order, "run of 10": order // 10, "run of 50": order // 50}
    if len(np.unique(stream.units)) < len(order):
        units["aircraft or workpiece"] = stream.units
    return units | {"day": stream.times // DAY}
