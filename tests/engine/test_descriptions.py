"""A fleet whose flights tell it their spec: before its fit, after it, and if it never has one."""

import json
from dataclasses import replace

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_igmm.engine import (
    Checkpoint,
    Description,
    Fleet,
    Install,
    Measured,
    NewModel,
    Policy,
    Reason,
    Refused,
    Repeated,
    Scored,
)
from stream_igmm.engine.review.commands import Delete
from stream_igmm.flights.spec import parse_spec
from stream_igmm.wire.flights import decode_flight, encode_flight
from stream_igmm.wire.framing import BadMessage
from stream_igmm.wire.outputs import encode_alert, encode_measured, encode_scores
from stream_igmm.wire.state.fleet_records import FleetRecords
from tests.engine.fleets import (
    FLEET,
    alerts,
    back_to,
    feed,
    fleet_with,
    ids,
    obey,
    only,
    outcome,
    scored_ids,
)
from tests.engine.landings import (
    AIRSPEED,
    GEAR,
    HARD_LANDING,
    LOAD_FACTOR,
    SPEC,
    landing_model,
    landing_with,
    landings,
)
from tests.flights.events import WHOLE, bank, described, level, whole
from tests.wire.damage import damaged
from tests.wire.schemas import valid

FAST = '[[limits]]\nname = "fast"\nwhen = "airspeed > 160"\n'
MOST = '[measurements]\nmost = { of = "load_factor", take = "max" }\n'


def told(flights, rules=HARD_LANDING + MOST, history=30, spec=SPEC, **changes):
    description = replace(Description.of_spec(parse_spec(spec + rules, "x"), history), **changes)
    added = {"description": description, "layout": description.layout.hash, "log_id": "log"}
    return [decode_flight(encode_flight(replace(flight, **added))) for flight in flights]


def hard(name):
    return landing_with(LOAD_FACTOR, 0, 0, 2.0, name)


def fast(name):
    return landing_with(AIRSPEED, -20, -10, 170, name)


def restarted(fleet):
    records = FleetRecords(fleet.name).save(fleet.checkpoint())
    return Fleet(FleetRecords.restore(records).checkpoint, fleet.policy)


def passed(events):
    return [(alert.flight_id, alert.limit) for alert in alerts(events) if alert.limit]


def measured(events):
    messages = (valid("score", m) for run in only(Scored, events) for m in encode_scores(run))
    return {message["flight_id"]: message.get("measurements") for message in messages}


def test_a_limit_alerts_at_once_and_once_and_its_flight_is_left_out_of_the_history():
    fleet, arriving = fleet_with(), told([hard("H"), *landings("usual", 30)])
    waiting = feed(fleet, arriving[:30])
    assert (passed(waiting), scored_ids(waiting), fleet.model) == (
        [("H0", "hard landing")],
        [],
        None,
    )
    message = valid("alert", encode_alert(*waiting))
    assert (message["modelled"], message["log_id"]) == (False, "log")
    assert message["explanation"][0]["observed"] == 2

    fleet = restarted(fleet)
    fitted = feed(fleet, [arriving[0], arriving[30]])
    assert (passed(fitted), scored_ids(fitted)) == ([], ids(arriving))
    assert measured(fitted)["H0"] == {"most": 2}
    assert fleet.model.state.seen == 30
    assert fleet.model.layout == arriving[0].description.layout


def test_an_alert_has_the_same_id_before_a_fit_and_after_it():
    before, after = (
        [alert.alert_id for alert in alerts(feed(fleet_with(), told(flights))) if alert.limit]
        for flights in ([hard("H")], [*landings("usual", 30), hard("H")])
    )
    assert before == after != []


@pytest.mark.parametrize("usual", [5, 30], ids=["before the fit", "after it"])
def test_changed_limits_and_measurements_hold_for_later_flights_only(usual):
    first = told([*landings("usual", usual), hard("H"), fast("F")])
    later = told([hard("I"), fast("G"), *landings("more", 30)], FAST)
    fleet = fleet_with()
    events = feed(fleet, first + later)
    assert passed(events) == [("H0", "hard landing"), ("G0", "fast")]
    assert (measured(events)["H0"], measured(events)["I0"]) == ({"most": 2}, None)
    assert [limit.name for limit in fleet.model.limits.in_force] == ["fast"]


def test_a_rollback_keeps_the_programmes_limits_and_measurements():
    fleet = fleet_with(landing_model())
    assert len(only(NewModel, feed(fleet, told(landings("usual", 3))))) == 1
    assert obey(fleet, back_to(landing_model())).ok
    events = feed(restarted(fleet), [hard("H")])
    assert (passed(events), measured(events)) == ([("H0", "hard landing")], {"H0": {"most": 2}})


def test_an_install_that_drops_a_measurement_needs_force_and_then_outlasts_the_programme():
    fleet = fleet_with(landing_model())
    feed(fleet, told(landings("usual", 1), MOST))
    assert not obey(fleet, Install(FLEET, landing_model(FAST))).ok
    assert obey(fleet, Install(FLEET, landing_model(FAST), force=True)).ok
    assert passed(feed(restarted(fleet), told([fast("F")], MOST))) == [("F0", "fast")]


def test_a_published_file_neither_changes_a_models_limits_nor_hides_flights_from_them():
    fleet = fleet_with()
    events = feed(fleet, told([hard("H"), fast("F")], from_programme=False))
    events += fleet.obey(Install(FLEET, landing_model(HARD_LANDING + FAST)), 0.0)
    events += feed(fleet, told([fast("G")], from_programme=False))
    assert passed(events) == [("H0", "hard landing"), ("F0", "fast"), ("G0", "fast")]


def test_a_model_of_bare_vectors_applies_the_limits_that_flights_bring():
    fleet = fleet_with(warm_up=30)
    feed(fleet, landings("usual", 30))
    events = feed(fleet, told([hard("H")] * 2))
    assert (passed(events), measured(events)) == ([("H0", "hard landing")], {"H0": {"most": 2}})


def test_a_fleet_waits_for_a_whole_history_of_one_cut():
    shifted = SPEC.replace("start = -20", "start = -21").replace("end = 10", "end = 9")
    fleet, later = fleet_with(), told(landings("new", 30), spec=shifted)
    events = feed(fleet, told(landings("old", 20)) + later)
    assert scored_ids(events) == ids(later)
    assert {each.reason for each in only(Refused, events)} == {Reason.LAYOUT_MISMATCH}


def test_a_service_that_must_not_warm_up_fits_no_programme_but_still_alerts():
    fleet = fleet_with(warm_up=0)
    events = feed(fleet, told([*landings("usual", 30), hard("H")]))
    assert (fleet.model, passed(events)) == (None, [("H0", "hard landing")])


def test_the_fit_uses_the_stated_context_that_its_flights_have():
    arriving = [replace(f, context={"oat": i, "pax": i}) for i, f in enumerate(landings("u", 30))]
    fleet = fleet_with()
    feed(fleet, told(arriving, "[context]\noat = {}\nwind = {}"))
    assert [each.name for each in fleet.model.layout.context] == ["oat"]


def test_unless_drops_a_spell_of_a_window():
    fleet = fleet_with(landing_model(FAST + 'unless = "gear == 0"'))
    excused, elsewhere = fast("A"), fast("B")
    excused.vector.reshape(4, -1)[GEAR, 5] = elsewhere.vector.reshape(4, -1)[GEAR, 40] = 0
    assert passed(feed(fleet, [excused, elsewhere])) == [("B0", "fast")]


def two_turns(rows):
    frame = level()
    frame.loc[[10, 11, 70], "Roll"] = 35, -41.5, 33
    rules = bank() + '[measurements]\nmost = { of = "abs(roll)", take = "max" }'
    return whole(frame.iloc[:rows], described(rules))


def test_a_whole_log_raises_each_spell_once_however_often_and_however_long_it_comes():
    fleet = Fleet(Checkpoint(WHOLE), Policy(warm_up=1))
    [score, first] = feed(fleet, [two_turns(50)])
    fleet = restarted(fleet)
    [repeat, longer, second, again] = feed(fleet, [two_turns(50), *[two_turns(100)] * 2])
    assert [type(each) for each in (repeat, longer, again)] == [Repeated, Measured, Repeated]
    assert valid("score", encode_measured(score))["measurements"] == {"most": 41.5}
    entries = [valid("alert", encode_alert(each))["explanation"][0] for each in (first, second)]
    assert [(e["parameter"], e["start"], e["end"], e["observed"]) for e in entries] == [
        ("roll", 10, 11, -41.5),
        ("roll", 70, 70, 33),
    ]
    assert ("-41.5" in first.summary, "height" in first.summary) == (True, False)
    assert (first.flight_id, first.log_id) == ("log", "log")
    assert first.alert_id != second.alert_id
    assert (fleet.whole_logs, fleet.kept, fleet.model) == (True, 0, None)


def test_a_phase_that_changes_from_a_window_to_the_whole_log_loses_no_event():
    fleet = fleet_with(landing_model())
    feed(fleet, [replace(*landings("usual", 1), flight_id="log")])
    assert passed(feed(fleet, [two_turns(100)] * 2)) == [("log", "bank")] * 2


def test_a_fleet_of_whole_logs_is_deleted_only_by_name():
    fleet = Fleet(Checkpoint(WHOLE), Policy())
    feed(fleet, [two_turns(50)])
    assert not outcome(fleet.delete(Delete(WHOLE, unless_it_has_a_model=True))).ok
    assert outcome(fleet.delete(Delete(WHOLE))).ok
    assert fleet.empty


MESSAGES = [encode_flight(two_turns(100)), encode_flight(*told([hard("H")]))]


@given(st.sampled_from(MESSAGES).flatmap(damaged))
def test_a_damaged_flight_is_refused_or_judged(message):
    try:
        flight = decode_flight(message)
    except BadMessage:
        return
    for alert in alerts(feed(Fleet(Checkpoint(flight.fleet), Policy()), [flight])):
        assert json.loads(encode_alert(alert))["limit"]


@pytest.mark.parametrize(
    "change",
    [
        lambda message: message["igmm"].pop("log"),
        lambda message: message.update(vector=[1.0]),
        lambda message: message.update(layout="another"),
        lambda message: message["igmm"].update(description=b"text"),
        lambda message: message["igmm"]["log"].update(spells=[[9, 0, 0, 0, []]]),
    ],
)
def test_a_flight_at_odds_with_its_description_is_refused(change):
    change(message := msgpack.unpackb(MESSAGES[0]))
    with pytest.raises(BadMessage):
        decode_flight(msgpack.packb(message))


@pytest.mark.parametrize(
    ("sent", "read"), [("a", "a"), (7, "7"), ({"x": 1}, None), ("x" * 300, None)]
)
def test_no_log_id_refuses_a_flight(sent, read):
    message = {"flight_id": "F", "fleet": FLEET, "vector": [1], "log_id": sent, "description": "x"}
    assert decode_flight(json.dumps(message).encode()).log_id == read
