import msgpack
import numpy as np
import pytest

from stream_igmm.engine import Fleet, Flight, Install, Scored, fit_model
from stream_igmm.engine.review.commands import Join
from stream_igmm.errors import InputError
from stream_igmm.model import Settings, profile, score
from stream_igmm.wire.flights import decode_flight, encode_flight
from stream_igmm.wire.models import encode_snapshot
from stream_igmm.wire.state.fleet_records import FleetRecords
from tests.engine.fleets import (
    AWAY,
    FAR,
    FLEET,
    HOME,
    POINTS,
    alerts,
    feed,
    flag,
    fleet_with,
    flights,
    ids,
    named,
    obey,
    only,
    point_model,
    scores,
)
from tests.engine.weather import KNOTS_PER_DEGREE, fitted, weather_model, weathered


def marks(events):
    return [names for scored in only(Scored, events) for names in scored.uncertain_context]


def in_conditions(speed, pitch, **context):
    return Flight("probe", FLEET, np.array([speed, pitch, 5.0]), context=context)


def without(arriving, name):
    for flight in arriving:
        del flight.context[name]
    return arriving


def test_an_alert_gives_what_was_expected_in_the_flights_conditions():
    events = feed(fleet_with(weather_model()), [in_conditions(100, 26, oat=15, airport="KDEN")])
    [alert] = alerts(events, "outlier")
    speed = alert.explanation[0]
    assert (speed.parameter, speed.observed) == ("speed", pytest.approx(100))
    assert speed.expected == pytest.approx(100 + 15 * KNOTS_PER_DEGREE, abs=0.3)
    assert "below normal for its conditions" in alert.summary
    assert (alert.context, alert.uncertain_context) == ({"oat": 15, "airport": "KDEN"}, ())


def test_flying_that_suits_another_airport_is_an_outlier():
    for airport, is_outlier in (("KDEN", False), ("KSEA", True)):
        events = feed(fleet_with(weather_model()), [in_conditions(104, 26, oat=5, airport=airport)])
        assert scores(events)[0]["outlier"] == is_outlier


@pytest.mark.parametrize(
    ("arriving", "mark"),
    [
        (lambda: weathered("summer", 600, oat=(40, 2)), "oat"),
        (lambda: without(weathered("summer", 600, oat=(30, 5)), "oat"), "oat"),
        (lambda: weathered("new", 600, airports=["SLLP"]), "airport"),
        (lambda: without(weathered("lost", 600), "airport"), "airport"),
    ],
    ids=["hot", "no temperature", "new airport", "no airport"],
)
def test_flights_with_an_uncertain_condition_are_marked_and_quiet_but_faults_alert(arriving, mark):
    fleet, arriving = fleet_with(weather_model()), arriving()
    arriving[0].vector[2] += 12
    events = feed(fleet, arriving)
    assert all(mark in names for names in marks(events))
    assert arriving[0].flight_id in named(events)
    assert len(named(events)) <= 12
    assert f"({mark} uncertain)" in alerts(events)[0].summary
    assert (fleet.model.version, fleet.batched) == (1, 0)


def test_a_new_habit_is_one_pattern_whatever_the_conditions():
    fleet = fleet_with(weather_model())
    feed(fleet, weathered("usual", 100) + weathered("habit", 200, centre=(100, 20, 25)))
    assert [p.status for p in fleet.model.state.mixture.patterns.values()] == [
        "accepted",
        "provisional",
    ]


def test_an_airport_is_not_credited_with_the_procedure_that_is_commoner_there():
    history = [
        *weathered("a", 320, airports=["KSEA"]),
        *weathered("b", 80, airports=["KSEA"], centre=FAR),
        *weathered("c", 80, airports=["KDEN"]),
        *weathered("d", 320, airports=["KDEN"], centre=FAR),
    ]
    model = fitted(POINTS, history)
    [shift] = model.adjusted(np.array([HOME]), [{"oat": 0, "airport": "KSEA"}]).shifts
    pitches = [(profile(model.state, k)[0] + shift)[1] for k in model.state.mixture.ids]
    assert sorted(pitches) == pytest.approx([HOME[1], FAR[1]], abs=0.3)


def test_on_a_short_history_idle_conditions_are_shrunk_and_a_real_one_is_kept():
    rng, sizes = np.random.default_rng(0), []
    for seed in "abcdefgh":
        history = weathered(seed, 30)
        for flight in history:
            flight.context |= {f"idle{n}": rng.normal() for n in range(3)}
        effects = fitted(POINTS, history).context
        slopes = effects.groups[0].slopes
        sizes.append((slopes[0, 0] / effects.each[0].terms.scale, np.mean(slopes[-6::2] ** 2)))
    per_degree, idle = np.mean(sizes, axis=0)
    assert per_degree == pytest.approx(KNOTS_PER_DEGREE, rel=0.1)
    assert idle < 0.5 / 30, "least squares would give over 1/30"


def test_gross_faults_and_mistaken_values_in_the_history_do_not_bend_the_slope():
    history = weathered("h", 300)
    for flight in sorted(history, key=lambda flight: -flight.context["oat"])[:6]:
        flight.vector[0] -= 40
    history[0].context["oat"], history[1].context["oat"] = -999, "n/a"
    [[cold, *_], [hot, *_]] = (
        fitted(POINTS, history)
        .adjusted(np.array([HOME, HOME]), [{"oat": oat, "airport": "KSEA"} for oat in (0, 10)])
        .shifts
    )
    assert hot - cold == pytest.approx(10 * KNOTS_PER_DEGREE, rel=0.05)


def test_each_procedure_may_respond_to_the_weather_in_its_own_way():
    def both(prefix, count, oat):
        other = weathered(f"other {prefix}", count, oat, centre=FAR)
        for flight in other:
            flight.vector[2] += flight.context["oat"]
        return weathered(prefix, count, oat) + other

    fleet = fleet_with(fitted(POINTS, both("h", 300, (10, 10))))
    assert np.all(fleet.model.state.profiles[1] < 1.2)
    assert len(named(feed(fleet, both("summer", 200, (25, 3))))) <= 12


def test_an_effect_that_bends_is_followed():
    def bent(prefix, count):
        arriving = weathered(prefix, count)
        for flight in arriving:
            flight.vector[2] += 0.1 * flight.context["oat"] ** 2
        return arriving

    model = fitted(POINTS, bent("h", 800))
    assert model.state.profiles[1][0, 2] < 1.2


def test_a_parameter_that_a_condition_fixes_exactly_raises_no_false_alerts():
    def with_elevation(arriving):
        for flight in arriving:
            flight.vector[2] = {"KSEA": 433, "KDEN": 5434, "SLLP": 13325}[flight.context["airport"]]
        return arriving

    fleet = fleet_with(fitted(POINTS, with_elevation(weathered("h", 300))))
    events = feed(fleet, with_elevation(weathered("a", 200)))
    events += feed(fleet, without(with_elevation(weathered("b", 100)), "airport"))
    assert len(named(events)) <= 12


def test_history_that_lacks_a_condition_still_counts():
    history = weathered("whole", 100) + without(weathered("part", 200), "oat")
    assert fitted(POINTS, history).state.seen == 300
    with pytest.raises(InputError, match="5 usable flights whose whole context is known"):
        fitted(POINTS, history[95:])


def test_a_category_with_another_value_for_each_flight_is_refused():
    history = weathered("h", 50)
    for flight in history:
        flight.context["booking"] = flight.flight_id
    with pytest.raises(InputError, match="no two flights share a value of booking"):
        fitted(POINTS, history)


def test_a_fleet_fits_itself_on_the_conditions_that_most_flights_state_across_a_restart():
    history = weathered("h", 300)
    for flight in history:
        flight.context["booking"] = flight.flight_id
    history[0].context["remark"] = 1
    fleet = fleet_with(warm_up=300)
    feed(fleet, history[:200])
    records = FleetRecords(fleet.name).save(fleet.checkpoint())
    fleet = Fleet(FleetRecords.restore(records).checkpoint, fleet.policy)
    feed(fleet, history[200:])
    assert [each.name for each in fleet.model.layout.context] == ["airport", "oat"]
    assert msgpack.unpackb(encode_snapshot(fleet.model))["format_version"] == 2
    assert len(named(feed(fleet, weathered("summer", 200, oat=(25, 3))))) <= 6


def test_a_model_without_context_ignores_it_and_stays_in_format_version_1():
    fleet = fleet_with(point_model())
    [flight] = flights("far", 1, AWAY)
    flight.context = {"oat": 30}
    assert {alert.context for alert in alerts(feed(fleet, [flight]))} == {None}
    assert msgpack.unpackb(encode_snapshot(fleet.model))["format_version"] == 1


def test_private_conditions_are_used_but_stay_out_of_alerts():
    flight = in_conditions(100, 20, oat=15, airport="KSEA")
    flight.private_context = True
    events = feed(fleet_with(weather_model()), [decode_flight(encode_flight(flight))])
    assert {alert.context for alert in alerts(events)} == {None}


@pytest.mark.parametrize(
    "context", ['"cold"', "[1]", '{"oat": [5], "airport": {}}', '{"oat": 1e999}']
)
def test_a_context_that_cannot_be_used_is_marked_and_the_flight_is_scored(context):
    message = (
        f'{{"flight_id": 1, "fleet": "{FLEET}", "vector": [104, 20, 5], "context": {context}}}'
    )
    events = feed(fleet_with(weather_model()), [decode_flight(message.encode())])
    assert marks(events) == [("oat", "airport")]


def test_the_model_does_not_depend_on_how_flights_are_grouped():
    arriving = weathered("a", 150, oat=(8, 8)) + without(weathered("b", 10), "oat")
    together, singly = fleet_with(weather_model()), fleet_with(weather_model())
    feed(together, arriving)
    for flight in arriving:
        feed(singly, [flight])
    assert together.model.version > 1
    assert encode_snapshot(together.model) == encode_snapshot(singly.model)


def test_an_open_batch_is_not_learned_by_a_model_with_other_effects():
    fleet = fleet_with(weather_model())
    feed(fleet, weathered("a", 20))
    assert fleet.batched > 0
    assert obey(fleet, Install(FLEET, point_model(), force=True)).ok
    assert fleet.batched == 0


def pattern_of(fleet, flight):
    model = fleet.model
    scored = model.adjusted(flight.vector[None], [flight.context]).scored
    return model.state.mixture.pattern(score(model.state, scored).pattern[0])


@pytest.mark.parametrize("warmer_by", [10, 20])
def test_a_refit_in_another_season_keeps_the_flag_on_the_same_flying(warmer_by):
    fast = (HOME[0] + 20 * KNOTS_PER_DEGREE, *HOME[1:])

    def season(prefix, oat):
        return weathered(prefix, 400, (oat, 5)) + weathered(
            f"{prefix}f", 200, (oat, 5), centre=fast
        )

    winter, summer = season("w", 5), season("s", 5 + warmer_by)
    fleet = fleet_with(fitted(POINTS, winter))
    assert obey(fleet, flag(pattern_of(fleet, winter[-1]).id)).ok
    before = [pattern_of(fleet, flight) for flight in (winter[0], winter[-1])]

    result = obey(fleet, Install(FLEET, fitted(POINTS, summer)))
    assert result.ok, result.message
    assert [pattern_of(fleet, flight) for flight in (summer[0], summer[-1])] == before


@pytest.mark.parametrize("adds_context", [True, False])
def test_a_refit_that_adds_or_drops_the_context_keeps_a_flag(adds_context):
    history = weathered("usual", 400, (5, 10)) + weathered("far", 200, (5, 10), centre=FAR)
    plain = fit_model(FLEET, POINTS, np.array([f.vector for f in history]), Settings(), 0.0)
    first, second = [plain, fitted(POINTS, history)][:: 1 if adds_context else -1]
    fleet = fleet_with(first)
    parts = tuple({pattern_of(fleet, flight).id for flight in history[400:]})
    assert obey(fleet, flag(*parts)).ok
    if adds_context:  # Without it, one habit is a pattern at each airport.
        assert obey(fleet, Join(FLEET, parts)).ok

    result = obey(fleet, Install(FLEET, second))
    assert result.ok, result.message
    statuses = [pattern_of(fleet, flight).status for flight in history[380:420]]
    assert statuses == ["accepted"] * 20 + ["flagged"] * 20


def test_a_pattern_is_reported_without_delay_while_the_season_keeps_its_flights_unlearned():
    habit = (100, 20, 25)
    fleet = fleet_with(weather_model())
    feed(fleet, weathered("usual", 100) + weathered("habit", 200, centre=habit))
    singly = Fleet(fleet.checkpoint(), fleet.policy)
    summer = weathered("summer", 500, oat=(30, 2), centre=habit)

    events = feed(fleet, summer)
    assert named(events) >= set(ids(summer[:300]))
    one_by_one = [event for flight in summer for event in feed(singly, [flight])]
    assert alerts(events, "new_pattern") == alerts(one_by_one, "new_pattern")
