"""A started watch alerts on its kind of flight, and outlives the model that it was started in."""

import json
from dataclasses import replace

import numpy as np
import pytest

from harness.trials.explanations import disagreement
from stream_igmm.engine import Flight, Freeze, Install, Rollback, fit_model
from stream_igmm.engine.review.carrying_out import carry_out
from stream_igmm.engine.review.commands import StopWatch
from stream_igmm.engine.review.decision_log import Signature
from stream_igmm.engine.review.summaries import summarise_model
from stream_igmm.engine.watches import MOST_WATCHES, flight_features
from stream_igmm.errors import InputError
from stream_igmm.flights.layout import Axis, Kind, Layout, Parameter
from stream_igmm.flights.simulator import LAYOUT
from stream_igmm.model import Settings
from stream_igmm.severity import Severity
from stream_igmm.wire.commands import decode_command, encode_command
from stream_igmm.wire.models import decode_model, encode_model, encode_snapshot
from stream_igmm.wire.outputs import encode_alert
from tests.engine.fleets import (
    FLEET,
    POINTS,
    alerts,
    back_to,
    feed,
    fleet_with,
    flights,
    obey,
    point_model,
    points,
    scores,
    takeoff_model,
    takeoffs,
)
from tests.engine.watches import fast, series, start, takeoff_watch, taught
from tests.wire.damage import changed_values, places
from tests.wire.test_validation import body_of, with_value


def late_mean(readings):
    return readings[:, 60:].mean(axis=1)


def highest(readings):
    return readings.max(axis=1)


def roughness(readings):
    return np.abs(np.diff(readings)).mean(axis=1)


def watching(*watches, model=None):
    fleet = fleet_with(model or point_model())
    for watch in watches:
        assert obey(fleet, decode_command(encode_command(start(watch, fleet.model.layout))), 1.0).ok
    return fleet


def watched(fleet, arriving):
    return {(each.watch, each.flight_id) for each in alerts(feed(fleet, arriving), "watch")}


def names(fleet):
    return [watch.name for watch in fleet.model.watches]


def test_a_watch_alerts_on_its_kind_under_its_name_and_severity_through_updates():
    fleet, arriving = watching(fast("brisk", Severity.HIGH)), flights("f", 500)
    raised = alerts(feed(fleet, arriving), "watch")

    named, speeds = {a.flight_id for a in raised}, {f.flight_id: f.vector[0] for f in arriving}
    assert {id_ for id_, speed in speeds.items() if speed > 101.5} <= named
    assert min(speeds[id_] for id_ in named) > 100.9
    assert {(a.watch, a.severity, a.limit) for a in raised} == {("brisk", "high", None)}
    assert len({a.model_version for a in raised}) > 2
    assert len({a.incident for a in raised}) == 1


def test_two_watches_on_one_flight_are_two_alerts_of_two_incidents():
    fleet = watching(fast("one"), fast("two"))
    raised = alerts(feed(fleet, [Flight("x", FLEET, np.array([102.5, 20, 5]))]), "watch")
    assert len({a.alert_id for a in raised}) == len({a.incident for a in raised}) == 2


def test_a_watch_changes_no_score_and_no_other_alert():
    plain, arriving = fleet_with(replace(point_model(), version=2)), flights("f", 350)
    without, with_watch = feed(plain, arriving), feed(watching(fast()), arriving)
    assert scores(with_watch) == scores(without)
    assert [a for a in alerts(with_watch) if not a.watch] == alerts(without)


@pytest.mark.parametrize(
    ("name", "figure"), [("airspeed", late_mean), ("pitch", highest), ("roll", roughness)]
)
def test_its_explanation_is_true_of_the_flight_however_flights_are_grouped(name, figure):
    arriving, model = takeoffs(95), takeoff_model()
    raised = alerts(feed(watching(takeoff_watch(name, figure), model=model), arriving), "watch")
    singly = watching(takeoff_watch(name, figure), model=model)
    one_by_one = [a for flight in arriving for a in alerts(feed(singly, [flight]), "watch")]

    assert len(raised) > 3
    assert [(a.alert_id, a.summary) for a in raised] == [
        (a.alert_id, a.summary) for a in one_by_one
    ]
    vectors = {flight.flight_id: flight.vector for flight in arriving}
    for alert in raised:
        for entry in json.loads(encode_alert(alert))["explanation"]:
            assert not disagreement(entry, LAYOUT.names, LAYOUT.times, vectors[alert.flight_id])
    assert np.mean([a.explanation[0].parameter == name for a in raised]) > 0.7


@pytest.mark.parametrize("reading", [1e5, 260.0, np.nan, np.inf])
def test_a_sensor_fault_raises_no_watch_and_hides_none_on_another_parameter(reading):
    watch, arriving = takeoff_watch("airspeed", late_mean), takeoffs(95)
    ranked = np.argsort(late_mean(series([f.vector for f in arriving], "airspeed")))
    slowest, fastest = arriving[ranked[0]], arriving[ranked[-1]]
    series(slowest.vector[None], "airspeed")[:, 30:] = reading
    series(fastest.vector[None], "roll")[:, 30:] = reading

    events = feed(watching(watch, model=takeoff_model()), [slowest, fastest])
    assert len(alerts(events, "data_quality")) == 2
    assert [a.flight_id for a in alerts(events, "watch")] == [fastest.flight_id]


def test_features_do_not_depend_on_where_a_fit_wraps_its_angles():
    layout = Layout((Parameter("heading", "deg", Kind.ANGLE),), tuple(range(12)), Axis.TIME)
    turn = np.linspace(250, 290, 12)[None]
    assert np.array_equal(*(flight_features(layout, turn - lap, []) for lap in (0, 360)))


def test_starting_again_replaces_it_and_stopping_ends_it_and_both_are_logged():
    fleet = watching(fast(), fast(speed=102.0))
    assert not watched(fleet, [Flight("x", FLEET, np.array([101.4, 20, 5]))])
    assert watched(fleet, [Flight("y", FLEET, np.array([103.0, 20, 5]))])

    stop = StopWatch(FLEET, "fast", signature=Signature("ana", "enough"))
    assert obey(fleet, decode_command(encode_command(stop))).ok
    assert not watched(fleet, flights("f", 100))
    assert not obey(fleet, stop).ok
    log = decode_model(encode_model(fleet.model)).log
    assert [d.action for d in log if d.watch == "fast"] == ["watch", "watch", "unwatch"]
    assert (log[-1].by, log[-1].reason) == ("ana", "enough")


def test_a_watch_taught_by_chance_starts_with_a_warning():
    vectors, coins = points(300), np.random.default_rng(0).random(300) < 0.5
    fleet, chance = watching(), taught(POINTS, vectors, coins, "any", answered=30)
    assert "Warning" in obey(fleet, start(chance)).message
    assert "Warning" not in obey(fleet, start(fast())).message


def test_a_watch_for_another_layout_or_one_too_many_is_refused():
    assert not obey(watching(), start(fast(), Layout.wide("abc"))).ok
    assert not obey(watching(), start(takeoff_watch("pitch", highest))).ok
    full = watching(*(replace(fast(), name=f"w{n}") for n in range(MOST_WATCHES)))
    assert not obey(full, start(fast())).ok
    assert obey(full, start(fast("w0"))).ok


@pytest.mark.parametrize("name", ["", " ", "two\nlines", "x" * 101, "\udc80"])
def test_a_name_is_one_short_line(name):
    with pytest.raises(InputError):
        replace(fast(), name=name)


def test_a_decision_on_one_watch_makes_no_other_request_stale():
    fleet, seen = watching(fast("one"), fast("two")), Signature(version=2)
    assert obey(fleet, StopWatch(FLEET, "two", signature=seen)).stale
    assert obey(fleet, StopWatch(FLEET, "one", signature=seen)).ok
    assert obey(fleet, Freeze(FLEET, True, signature=seen)).ok


@pytest.mark.parametrize("kind", [Install, Rollback])
def test_an_earlier_version_neither_loses_a_watch_nor_revives_a_stopped_one(kind):
    fleet = watching(fast("stopped"), fast("retaught"))
    earlier = decode_model(encode_snapshot(fleet.model))
    for command in (StopWatch(FLEET, "stopped"), start(fast("retaught", speed=102.0))):
        obey(fleet, command, 2.0)
    obey(fleet, start(fast("new")), 2.0)
    today = fleet.model.watches

    assert obey(fleet, kind(FLEET, earlier), 3.0).ok
    assert fleet.model.watches == today


def test_a_refit_raises_the_same_watch_alerts():
    fleet, arriving = watching(fast()), flights("f", 90)
    assert obey(fleet, Install(FLEET, point_model(seed=1))).ok
    assert watched(fleet, arriving) == watched(watching(fast()), arriving) != set()


def test_a_watch_outlives_a_refit_when_its_start_has_left_the_snapshots_log():
    pulled = replace(watching(fast()).model, log=())
    assert carry_out(pulled, Install(FLEET, point_model(seed=1)), 2.0)[0].watches == pulled.watches


def test_an_install_brings_the_watches_that_were_started_and_stopped_in_its_file():
    fleet = watching(fast("kept"), fast("stopped"))
    file, _ = carry_out(fleet.model, start(fast("added")), 2.0)
    file, _ = carry_out(file, StopWatch(FLEET, "stopped"), 2.0)
    assert "'stopped'" in obey(fleet, Install(FLEET, file), 3.0).message
    assert obey(fleet, Install(FLEET, file, force=True), 3.0).ok
    assert names(fleet) == ["kept", "added"]


def test_another_layout_drops_a_watch_only_by_force_and_going_back_restores_it():
    fleet = watching(fast())
    before = fleet.model
    other = fit_model(FLEET, Layout.wide("abc"), points(200), Settings(n_components=1), 0.0)
    refused, forced = (obey(fleet, Install(FLEET, other, force), 2.0) for force in (False, True))

    assert (refused.ok, forced.ok, names(fleet)) == (False, True, [])
    assert "'fast'" in refused.message
    assert "'fast'" in forced.message
    assert obey(fleet, back_to(before), 3.0).ok
    assert names(fleet) == ["fast"]


def test_a_stored_watch_with_one_field_changed_is_refused_or_works():
    data, rng = encode_model(watching(fast()).model), np.random.default_rng(0)
    refused = 0
    for path, value in places(body_of(data)["watches"][0], rng):
        for _, other in changed_values(value, rng):
            try:
                model = decode_model(with_value(data, ("watches", 0, *path), other))
            except InputError:
                refused += 1
                continue
            assert all(map(encode_alert, alerts(feed(fleet_with(model), flights("f", 20)))))
            summarise_model(model)
    assert refused > 30
