"""A small fleet's history, as the engine judges it and as the topics would carry it."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import NamedTuple

import numpy as np
from sqlalchemy import select

from stream_igmm.app.queries.flights import get_flight, list_flights
from stream_igmm.app.queries.trends import trend
from stream_igmm.app.store import Recorder
from stream_igmm.engine import (
    Alert,
    Checkpoint,
    Fleet,
    Flight,
    NewModel,
    Policy,
    Scored,
    fit_model,
    run_inline,
)
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings
from stream_igmm.store.arrivals import FlightArrival, ModelArrival, read_alert, read_score
from stream_igmm.store.queries.alerts import all_alerts
from stream_igmm.wire.outputs import encode_alert, encode_scores
from tests.notify.alerts import alert as message
from tests.wire.decoding import decode_alert

FLEET = "b777"
START = datetime(2025, 3, 1, tzinfo=UTC)
NOW = datetime(2025, 6, 1, tzinfo=UTC).timestamp()
HABIT = {"standard": 0.5, "heavy": 0.35, "late_rotation": 0.15}
TAKEOFFS = simulate(600, seed=2, mix=HABIT, fault_rate=0.04)


class History(NamedTuple):
    model: object
    flights: list
    events: list

    @property
    def alerts(self):
        return [event for event in self.events if isinstance(event, Alert)]

    @property
    def models(self):
        return [self.model, *(e.model for e in self.events if isinstance(e, NewModel))]

    @property
    def scores(self):
        return [row for e in self.events if isinstance(e, Scored) for row in encode_scores(e)]

    def topics(self):
        """The arrivals from the snapshots, flights, scores and alerts."""
        return (
            [ModelArrival(model.fleet, model) for model in self.models],
            [FlightArrival(flight.fleet, NOW, flight) for flight in self.flights],
            [read_score(score, NOW) for score in self.scores],
            [read_alert(encode_alert(alert), NOW) for alert in self.alerts],
        )

    def record(self, store):
        Recorder(store).record(self.flights, [NewModel(self.model), *self.events], NOW)
        return self


@cache
def fitted(seed=1):
    return fit_model(FLEET, LAYOUT, simulate(400, seed=seed).vectors, Settings(n_components=2), 0.0)


def flown(takeoffs, per_day=10, start=START):
    """With a time, an aircraft and an airport each."""
    return [
        Flight(
            flight_id,
            FLEET,
            vector,
            (start + timedelta(days=n / per_day)).isoformat(),
            {"tail": f"N{n % 7}", "airport": ("ATL", "JFK")[n % 2]},
        )
        for n, (flight_id, vector) in enumerate(zip(takeoffs.ids, takeoffs.vectors, strict=True))
    ]


def judged(flights, model=None):
    model = model or fitted()
    fleet = Fleet(Checkpoint(model.fleet, model), Policy())
    return History(model, flights, list(run_inline(fleet, flights, NOW)))


@cache
def two_months():
    """600 take-offs with a few faults, a habit that becomes a pattern, and one stuck sensor."""
    flights = flown(TAKEOFFS)
    flights[5] = with_stuck_sensor(flights[5])
    return judged(flights)


def with_stuck_sensor(flight):
    vector = flight.vector.copy().reshape(-1, LAYOUT.samples)
    vector[LAYOUT.names.index("airspeed")] = 100.0
    return replace(flight, vector=vector.ravel())


def raise_alerts(store, *numbers, **fields):
    """Store alerts that have no flights behind them, and give their ids."""
    Recorder(store).record([], [decode_alert(message(number, **fields)) for number in numbers])
    return [f"{number:032x}" for number in numbers]


def values_of(detail):
    """A flight's vector, read back from its chart."""
    panels = {panel.parameter: panel.values for panel in detail.chart.panels}
    return np.array([panels[name] for name in LAYOUT.names], float).ravel()


def contents(store):
    """What a user can see of the flights and alerts, whatever order they were stored in."""
    flights = list_flights(store, FLEET, limit=10_000).items
    return {
        "alerts": {alert.alert_id: alert for alert in all_alerts(store)},
        "flights": {
            row.flight_id: replace(row, alerts={alert.alert_id for alert in row.alerts})
            for row in flights
        },
        "charts": [get_flight(store, FLEET, row.flight_id).chart for row in flights[::97]],
        "trends": [trend(store, FLEET, by=by) for by in ("kind", "pattern")],
    }


def rows_of(store, table):
    with store.reading() as connection:
        return connection.execute(select(table)).all()
