import re

import numpy as np
import pytest

from stream_igmm.engine import Flight, Review, fit_model
from stream_igmm.engine.alerting.findings import IMPLIED, how_it_departs
from stream_igmm.engine.review.summaries import summarise_patterns
from stream_igmm.flights.layout import Axis, Layout, Parameter
from stream_igmm.flights.simulator import LAYOUT, USUAL, simulate
from stream_igmm.model import Deviation, Settings, Shape, Status, explain, profile
from tests.engine.fleets import FLEET, alerts, feed, fleet_with, outcome

SECONDS = tuple(map(float, range(40)))


def named(summary, names):
    return re.findall("|".join(rf"\b{re.escape(name)}(?= )" for name in names), summary)


def said(names, *deviations):
    """What a summary names, and what its explanation lists."""
    layout = Layout(tuple(map(Parameter, names)), SECONDS, Axis.TIME)
    summary, explanation = how_it_departs(layout, deviations)
    return named(summary, names), [entry.parameter for entry in explanation]


def off(parameter, sigma, start=10, end=30, shape=Shape.OFFSET):
    return Deviation(parameter, start, end, 100 + sigma, 100, sigma, sigma**2 / 400, shape)


def test_a_turn_with_a_cutback_is_told_by_its_bank_and_thrust_wherever_it_is_described():
    def takeoffs(count, seed, mix):
        vectors = simulate(count, seed=seed, mix=mix).vectors
        return [Flight(f"{seed}-{n}", FLEET, vector) for n, vector in enumerate(vectors)]

    model = fit_model(FLEET, LAYOUT, simulate(400).vectors, Settings(n_components=2), 0.0)
    fleet = fleet_with(model)
    *_, digest = alerts(
        feed(fleet, takeoffs(300, 1, {**USUAL, "noise_abatement": 0.4})), "new_pattern"
    )
    [pattern] = [p for p in summarise_patterns(fleet.model) if p.pattern == digest.pattern]
    assert outcome(fleet.obey(Review(FLEET, digest.clusters, Status.FLAGGED), 0.0)).ok
    flagged = alerts(feed(fleet, takeoffs(5, 2, {"noise_abatement": 1})), "flagged_pattern")
    assert flagged
    assert set(named(pattern.summary, LAYOUT.names)) == {"roll", "n1"}
    for alert in (digest, *flagged):
        assert set(named(alert.summary, LAYOUT.names)) == {"roll", "n1"}
        assert {"roll", "n1"} <= {entry.parameter for entry in alert.explanation}
        shares = [entry.share for entry in alert.explanation]
        assert shares == sorted(shares, reverse=True)


@pytest.mark.parametrize(
    ("effect", "cause"),
    [
        ("E1_EGT3", "E1_RPM"),
        ("fuel_flow", "N1"),
        ("OilTemp", "Torque"),
        ("AltMSL", "AltAGL"),
        ("pressure_altitude", "radio_altitude"),
        ("true_airspeed", "airspeed"),
    ],
)
def test_a_cause_comes_before_its_stronger_side_effect(effect, cause):
    assert said([effect, cause], off(0, -12), off(1, -4)) == ([cause, effect], [effect, cause])
    assert said([cause, effect], off(0, -12), off(1, -4))[0] == [cause]


@pytest.mark.parametrize("power", [off(1, 4), off(1, -4, 0, 8), off(1, -2.5)])
def test_a_gauge_that_the_power_does_not_explain_stands_alone(power):
    assert said(["EGT1", "RPM"], off(0, -12), power)[0] == ["EGT1"]


def test_gauges_that_move_together_confirm_a_slight_cause():
    assert said(["EGT1", "EGT2", "RPM"], off(0, -12), off(1, -9), off(2, -2.5))[0][0] == "RPM"


@pytest.mark.parametrize(("brief", "expected"), [(5, ["b", "a"]), (12, ["a"])])
def test_a_lasting_deviation_comes_before_a_brief_one_unless_that_is_gross(brief, expected):
    assert said(["a", "b"], off(0, brief, 3, 3, Shape.PEAK), off(1, 4))[0] == expected


def test_a_reading_below_what_the_rest_implies_but_above_its_band_is_said_to_be_both():
    rng = np.random.default_rng(0)
    layout = Layout(tuple(Parameter(name, "kt") for name in "abcd"), SECONDS, Axis.TIME)
    history = rng.normal(100, 10, (300, 1)) + rng.normal(0, 0.3, (300, 160))
    model = fit_model(FLEET, layout, history, Settings(n_components=1), 0.0)
    flight = np.full(160, 128.0)
    flight[10:20] -= 5
    summary, [first, *_] = how_it_departs(layout, explain(model.state, flight))
    assert profile(model.state, 0)[0][10] + 20 < first.observed < first.expected
    assert re.search(rf"below {IMPLIED}.* 2\d kt above normal", summary)
