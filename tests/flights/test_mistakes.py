"""A sender's mistake is a data problem that names its cause, and real flying never is one."""

import numpy as np
import pytest

from stream_igmm.engine import (
    Alert,
    Checkpoint,
    Fleet,
    Flight,
    Install,
    Policy,
    fit_model,
    run_inline,
)
from stream_igmm.flights.layout import Axis, Layout, Parameter
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings

TRACK = Layout(
    (Parameter("latitude"), Parameter("longitude")), tuple(map(float, range(18))), Axis.TRACK
)


def departures(count, seed, heading=270):
    rng = np.random.default_rng(seed)
    turn = np.radians(heading + rng.normal(0, 6, (count, 1)) * np.linspace(0, 1, 18))
    steps = rng.normal(0.008, 0.0005, (count, 1)) * np.array([np.cos(turn), np.sin(turn)])
    track = steps.cumsum(axis=2) + rng.normal(0, 2e-4, steps.shape) + [[[33.64]], [[-84.43]]]
    return np.hstack(list(track))


def changed(vectors, layout, **changes):
    """Each parameter is multiplied by a number, or given the readings of another."""
    sent = vectors.reshape(len(vectors), -1, layout.samples).copy()
    own = dict(zip(layout.names, sent.swapaxes(0, 1).copy(), strict=True))
    for name, change in changes.items():
        sent[:, layout.names.index(name)] = own[change] if change in own else own[name] * change
    return sent.reshape(vectors.shape)


@pytest.fixture(scope="module")
def takeoffs():
    return fit_model("fleet", LAYOUT, simulate(300).vectors, Settings(n_components=2), 0.0)


@pytest.fixture(scope="module")
def tracks():
    return fit_model("fleet", TRACK, departures(300, 0), Settings(n_components=1), 0.0)


def causes(model, vectors):
    return [{f.mistake for f in found} - {""} for found in model.assess(vectors).faults]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"height": 0.3048}, ["height", " m,", " ft"]),
        ({"gross_weight": 1_000}, ["gross_weight", " kg,", " t"]),
        ({"airspeed": 1.852}, ["airspeed", "km/h", "kt"]),
        ({"pitch": np.pi / 180}, ["pitch", "rad", "deg"]),
        ({"n1": 0.01}, ["n1", "100 times too small"]),
        ({"vertical_speed": -1}, ["vertical_speed", "sign"]),
        ({"n1": "gross_weight", "gross_weight": "n1"}, ["n1", "gross_weight", "swapped"]),
        ({"height": "airspeed", "airspeed": "height"}, ["height", "airspeed", "swapped"]),
        ({"height": 0.3048, "airspeed": 0.5144, "vertical_speed": 0.00508}, ["ft/min", "kt"]),
    ],
)
def test_a_mistake_is_named_on_every_flight(takeoffs, changes, words):
    sent = changed(simulate(100, seed=1).vectors, LAYOUT, **changes)
    named = [" ".join(found) for found in causes(takeoffs, sent)]
    assert all(word in found for found in named for word in words)


def test_faults_new_procedures_and_the_other_turn_are_real_flying(takeoffs):
    mix = {"standard": 1, "heavy": 1, "noise_abatement": 1, "late_rotation": 1}
    flown = simulate(400, seed=2, mix=mix, fault_rate=0.5).vectors
    for changes in ({}, {"roll": -1}, {"roll": 3}, {"height": 0.6}, {"airspeed": 0.8}):
        assert not any(causes(takeoffs, changed(flown, LAYOUT, **changes)))


@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"latitude": "longitude", "longitude": "latitude"}, "swapped"),
        ({"longitude": -1}, "sign"),
        ({"latitude": 0.001, "longitude": 0.001}, "nowhere near"),
    ],
)
def test_misplaced_flights_are_data_problems_and_are_never_learned(tracks, changes, word):
    both_flows = np.vstack([departures(75, 1), departures(75, 2, heading=90)])
    flights = [
        Flight(str(row), "fleet", v) for row, v in enumerate(changed(both_flows, TRACK, **changes))
    ]
    fleet = Fleet(Checkpoint("fleet"), Policy())
    fleet.obey(Install("fleet", tracks), 0.0)
    alerts = [event for event in run_inline(fleet, flights, 0.0) if isinstance(event, Alert)]
    assert [alert.kind for alert in alerts] == ["data_quality"] * 150
    assert all(word in alert.summary for alert in alerts)
    assert len({alert.incident for alert in alerts}) == 1
    assert fleet.model.state.seen == tracks.state.seen


def test_the_other_flow_and_the_next_airport_are_real_flying(tracks):
    assert not any(causes(tracks, departures(100, 3, heading=90)))
    assert not any(causes(tracks, departures(100, 4) + np.repeat([3.0, 5.0], 18)))


def test_a_fit_leaves_out_the_swapped_positions_in_its_history():
    history = departures(200, 5)
    history[::5] = changed(history[::5], TRACK, latitude="longitude", longitude="latitude")
    assert fit_model("fleet", TRACK, history, Settings(n_components=1), 0.0).state.seen == 160
