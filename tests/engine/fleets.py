"""Small fleets for tests: one of simulated take-offs, and a quick one of points in 3-D."""

from functools import cache

import numpy as np

from stream_igmm.engine import (
    Alert,
    Checkpoint,
    Fleet,
    Flight,
    Install,
    Outcome,
    Policy,
    Review,
    Rollback,
    Scored,
    fit_model,
    run_inline,
)
from stream_igmm.flights.layout import Layout
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings, Status, score
from stream_igmm.wire.models import decode_model, encode_snapshot
from stream_igmm.wire.outputs import ScoreMessage

FLEET = "b777"
HOME, AWAY, FAR = (100.0, 20.0, 5.0), (130.0, 20.0, 5.0), (100.0, 60.0, 5.0)
POINTS = Layout.wide(["speed", "pitch", "flap"])


def points(count, centre=HOME, seed=0):
    return centre + np.random.default_rng([seed, count]).standard_normal((count, 3))


def flights(prefix, count, centre=HOME):
    vectors = points(count, centre, seed=int.from_bytes(prefix.encode()))
    return [Flight(f"{prefix}{i}", FLEET, vector) for i, vector in enumerate(vectors)]


def takeoffs(count, **options):
    flown = simulate(count, **({"seed": 1} | options))
    return [Flight(id_, FLEET, v) for id_, v in zip(flown.ids, flown.vectors, strict=True)]


@cache
def point_model(seed=0):
    return fit_model(FLEET, POINTS, points(600, seed=seed), Settings(n_components=1), 0.0)


@cache
def takeoff_model():
    return fit_model(FLEET, LAYOUT, simulate(500).vectors, Settings(n_components=2), 0.0)


@cache
def pattern_model():
    """`point_model` after a provisional cluster was born at AWAY, and that cluster's id."""
    fleet = fleet_with(point_model())
    feed(fleet, flights("usual", 60) + flights("away", 40, AWAY))
    [born] = [c.id for c in fleet.model.state.mixture.clusters if c.status == "provisional"]
    return fleet.model, born


@cache
def two_patterns_model():
    """`pattern_model` with a second provisional pattern, at FAR."""
    fleet = fleet_with(pattern_model()[0])
    feed(fleet, flights("more", 60) + flights("far", 40, FAR))
    return fleet.model


def fleet_with(model=None, **policy):
    fleet = Fleet(Checkpoint(FLEET), Policy(**policy))
    if model is not None:
        assert outcome(fleet.obey(Install(FLEET, model), 0.0)).ok
    return fleet


def feed(fleet, arriving, now=0.0):
    return list(run_inline(fleet, arriving, now))


def obey(fleet, command, now=0.0):
    return outcome(fleet.obey(command, now))


def flag(*patterns):
    return Review(FLEET, (), Status.FLAGGED, patterns)


def accept(*patterns):
    return Review(FLEET, (), Status.ACCEPTED, patterns)


def back_to(model):
    return Rollback(FLEET, decode_model(encode_snapshot(model)))


def pattern_at(fleet, centre):
    state = fleet.model.state
    return state.mixture.pattern(score(state, np.array([centre])).pattern[0])


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def outcome(events):
    [result] = only(Outcome, events)
    return result


def alerts(events, kind=None):
    return [alert for alert in only(Alert, events) if kind in (None, alert.kind)]


def scores(events):
    rows = (row for scored in only(Scored, events) for row in scored.rows())
    fields = ScoreMessage.__struct_fields__
    names = fields[1 : fields.index("pattern_name") + 1]
    return [dict(zip(names, row, strict=True)) for row in rows]


def scored_ids(events):
    return [row["flight_id"] for row in scores(events)]


def ids(arriving):
    return [flight.flight_id for flight in arriving]


def named(events):
    """Every flight that an alert or a digest mentions."""
    return {id_ for alert in alerts(events) for id_ in (alert.flight_id, *alert.flights)}


def statuses(fleet):
    return {cluster.id: cluster.status for cluster in fleet.model.state.mixture.clusters}
