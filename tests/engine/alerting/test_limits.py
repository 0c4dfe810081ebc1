from dataclasses import replace

import numpy as np
import pytest

from stream_igmm.engine import Install, Review, Rollback, fit_model
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Layout
from stream_igmm.flights.spec import load_spec, parse_spec, shipped_specs
from stream_igmm.model import Settings, Status
from stream_igmm.wire.model_format.conversion import to_stored
from stream_igmm.wire.outputs import encode_alert
from tests.engine.fleets import FLEET, alerts, feed, fleet_with, outcome, scores
from tests.engine.landings import (
    AIRSPEED,
    GEAR,
    HARD_LANDING,
    HEIGHT,
    LOAD_FACTOR,
    SPEC,
    landing_model,
    landing_with,
    landings,
    sample_at,
)
from tests.wire.schemas import valid

LIMITS = f"""{HARD_LANDING}
[[limits]]
name = "firm landing"
when = ["load_factor > 1.5", "gear == DOWN"]
start = -2
end = 5
severity = "low"

[[limits]]
name = "slow"
when = "airspeed < 120 and height > 50"
hold = 2
severity = "medium"
"""


def passed(events):
    return [alert for alert in alerts(events, "exceedance") if alert.limit]


def limits_passed(flight):
    return [alert.limit for alert in passed(feed(fleet_with(landing_model(LIMITS)), [flight]))]


def test_each_limit_that_a_flight_passes_has_its_own_alert():
    events = feed(fleet_with(landing_model(LIMITS)), [landing_with(LOAD_FACTOR, 1, 1, 2.03)])
    hard, firm = alerts(events, "exceedance")
    assert [(a.limit, a.severity) for a in (hard, firm)] == [
        ("hard landing", "high"),
        ("firm landing", "low"),
    ]
    assert hard.alert_id != firm.alert_id
    assert (
        hard.summary == 'passed the limit "hard landing" at 1 s: load_factor is 2.03 g (limit 1.8)'
    )
    [entry] = valid("alert", encode_alert(hard))["explanation"]
    assert [entry[key] for key in ("start", "end", "observed", "shape")] == [1, 1, 2.03, "peak"]


@pytest.mark.parametrize(
    ("when", "value", "shown"),
    [
        ("height < 200", 99.6214, "99.6"),
        ("height > 1000", 1322.04, "1,322"),
        ("height < 200", 199.9612, "199.96"),
        ("2 * height < 400", 99.6214, "99.6"),
    ],
)
def test_a_summary_has_only_the_digits_that_tell_the_reading_from_the_limit(when, value, shown):
    model = landing_model(f'[[limits]]\nname = "gate"\nwhen = "{when}"\nstart = -15\nend = -15')
    [alert] = passed(feed(fleet_with(model), [landing_with(HEIGHT, -15, -15, value)]))
    assert f" {shown} ft" in alert.summary


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ((LOAD_FACTOR, -2, -2, 1.6), ["firm landing"]),
        ((LOAD_FACTOR, 5, 5, 1.6), ["firm landing"]),
        ((LOAD_FACTOR, -2.5, -2.5, 1.6), []),
        ((LOAD_FACTOR, 5.5, 5.5, 1.6), []),
        ((AIRSPEED, -15, -13.5, 115), ["slow"]),
        ((AIRSPEED, -15, -14, 115), []),
        ((AIRSPEED, -3, 3, 115), []),
    ],
)
def test_a_limit_needs_all_its_conditions_within_its_stretch_for_its_hold(change, expected):
    assert limits_passed(landing_with(*change)) == expected


def test_a_limit_leads_with_what_was_exceeded_even_if_its_gate_is_more_unusual():
    flight = landing_with(AIRSPEED, -15, -12, 119)
    flight.vector.reshape(4, -1)[HEIGHT] += 3000
    [alert] = passed(feed(fleet_with(landing_model(LIMITS)), [flight]))
    slow, gate = alert.explanation
    assert (slow.parameter, slow.observed, gate.parameter) == ("airspeed", 119, "height")
    assert abs(gate.sigma) > abs(slow.sigma)
    assert slow.share > gate.share
    assert "airspeed is 119 kt" in alert.summary
    assert "height" not in alert.summary


def test_a_window_reports_the_spell_that_went_furthest_beyond_the_limit():
    flight = landing_with(LOAD_FACTOR, 0, 2, 1.9)
    flight.vector.reshape(4, -1)[LOAD_FACTOR, sample_at(6)] = 2.4
    [alert] = passed(feed(fleet_with(landing_model(HARD_LANDING)), [flight]))
    assert (alert.explanation[0].start, alert.explanation[0].observed) == (6, 2.4)


@pytest.mark.parametrize("absent", [float("nan"), -999])
def test_a_missing_reading_passes_no_limit(absent):
    assert limits_passed(landing_with(AIRSPEED, -18, -10, absent)) == []


def test_a_limit_is_tested_before_spikes_are_filled():
    events = feed(fleet_with(landing_model(HARD_LANDING)), [landing_with(LOAD_FACTOR, 6, 6, 6.5)])
    [alert], [row] = alerts(events), scores(events)
    assert (alert.limit, alert.filled, row["outlier"]) == ("hard landing", ("load_factor",), False)
    assert alert.explanation[0].observed == 6.5


def test_a_limit_alerts_whatever_has_been_learned_or_accepted():
    fleet = fleet_with(landing_model(HARD_LANDING))
    feed(fleet, landings("new", 100, faster=30, touchdown=2.0))
    waiting = landings("waiting", 100, faster=30, touchdown=2.0)
    events = feed(fleet, waiting)
    assert len(passed(events)) == 100
    in_digests = {id_ for alert in alerts(events, "new_pattern") for id_ in alert.flights}
    assert len(in_digests) > 90

    clusters = tuple(fleet.model.state.mixture.ids.tolist())
    assert outcome(fleet.obey(Review(FLEET, clusters, Status.ACCEPTED), 0.0)).ok
    assert len(passed(feed(fleet, landings("accepted", 50, faster=30, touchdown=2.0)))) == 50


def test_limits_change_neither_the_layout_hash_nor_the_format_version():
    assert landing_model(LIMITS).layout_hash == landing_model().layout_hash
    assert to_stored(landing_model(LIMITS)).format_version == 1


@pytest.mark.parametrize(
    ("limit", "problem"),
    [
        ('name = "a"\nwhen = "laod_factor > 2"', "tests laod_factor, which is not one of"),
        ('name = "a"\nwhen = "load_factor"', "a comparison is needed"),
        ('name = "a"\nwhen = "2 > 1"', "must test a parameter"),
        ('name = "a"\nwhen = []', "limits.1.when"),
        ('name = " "\nwhen = "height > 2"', "limits.1.name"),
        ('name = "hard landing"\nwhen = "height > 2"', "two limits are named"),
        ('name = "a"\nwhen = "height > 2"\nstart = 11', "can never be passed"),
        ('name = "a"\nwhen = "height > 2"\nstart = 8\nhold = 5', "can never be passed"),
        ('name = "a"\nwhen = "height > 2"\nseverity = "urgent"', "'low', 'medium' or 'high'"),
    ],
)
def test_a_limit_that_could_never_alert_is_refused(limit, problem):
    with pytest.raises(InputError, match=problem):
        parse_spec(f"{SPEC}{HARD_LANDING}[[limits]]\n{limit}", "mine")


@pytest.mark.parametrize("name", shipped_specs())
def test_shipped_limits_are_marked_as_examples(name):
    assert {limit.name.partition(": ")[0] for limit in load_spec(name).limits} == {"example"}


def test_a_limit_that_a_forced_install_drops_is_named_and_no_longer_tested():
    fleet = fleet_with(landing_model(LIMITS))
    done = outcome(fleet.obey(Install(FLEET, landing_model(HARD_LANDING), force=True), 0.0))
    assert "'firm landing'" in done.message
    assert "'slow'" in done.message
    events = feed(fleet, [landing_with(LOAD_FACTOR, 1, 1, 2)])
    assert [alert.limit for alert in passed(events)] == ["hard landing"]


@pytest.mark.parametrize("command", [Install, Rollback])
def test_a_limit_on_a_state_outlives_a_model_of_release_1_0_which_has_no_states(command):
    spec = SPEC.replace('kind = "discrete"', "states = { TUCKED = 0, HANGING = 1 }")
    limit = '[[limits]]\nname = "gear"\nwhen = "gear == TUCKED"'
    layout = Layout.of_spec(parse_spec(spec + limit, "landings"))
    history = np.array([flight.vector for flight in landings("history", 100)])
    model = fit_model(FLEET, layout, history, Settings(n_components=1), 0.0)
    bare = tuple(replace(parameter, states=()) for parameter in layout.parameters)
    spec = replace(layout.spec, parameters=bare)
    sent = replace(layout, parameters=bare, spec=spec, limits=(), limits_unknown=True)

    fleet = fleet_with(model)
    assert outcome(fleet.obey(command(FLEET, replace(model, layout=sent)), 0.0)).ok
    events = feed(fleet, [landing_with(GEAR, -5, 0, 0)])
    assert [alert.limit for alert in passed(events)] == ["gear"]
    assert fleet.model.layout == layout
