from dataclasses import replace

import numpy as np
import pytest

from stream_igmm.engine import Flight, Freeze
from stream_igmm.engine.alerting import details
from stream_igmm.engine.alerting.digests import DIGEST_FLIGHTS, digests_of_update
from stream_igmm.engine.alerting.incidents import MOST_RUNS, QUIET_FLIGHTS, Incidents
from stream_igmm.flights.simulator import LAYOUT
from stream_igmm.model import Changes
from stream_igmm.model.online.news import News
from stream_igmm.wire.models import encode_snapshot
from tests.engine.fleets import (
    AWAY,
    FAR,
    FLEET,
    HOME,
    alerts,
    feed,
    flag,
    fleet_with,
    flights,
    obey,
    pattern_at,
    pattern_model,
    point_model,
    takeoff_model,
    takeoffs,
)

NOON = 1_740_830_400


def at(flight_id, *values):
    return Flight(flight_id, FLEET, np.array(values, dtype=float))


def calm(prefix, count):
    return [at(f"{prefix}{n}", *(HOME + np.array([n / 1e4, 0, 0]))) for n in range(count)]


def incidents(events, prefix):
    """Of the alerts that name a flight whose id starts so."""
    return {
        alert.incident
        for alert in alerts(events)
        if (alert.flight_id or alert.flights[0]).startswith(prefix)
    }


def with_meta(arriving, start=NOON, **meta):
    return [
        replace(flight, timestamp=start + 60 * n, meta=meta | {"tail": f"N{n % 5}"})
        for n, flight in enumerate(arriving)
    ]


def test_a_run_its_pattern_and_all_that_follows_it_are_one_incident_and_a_fault_is_another():
    fleet, away = fleet_with(point_model()), flights("away", 240, AWAY)
    events = feed(fleet, [*away[:3], at("early", *FAR), *away[3:100], at("late", 130, 20, 45)])
    events += feed(fleet, away[100:230])
    events += fleet.obey(flag(pattern_at(fleet, AWAY).id), 0.0)
    events += feed(fleet, away[230:])
    assert {(alert.kind, alert.cause) for alert in alerts(events)} >= {
        ("outlier", None),
        ("new_pattern", "born"),
        ("new_pattern", "grew"),
        ("flagged_pattern", None),
    }
    found = [incidents(events, prefix) for prefix in ("away", "early", "late")]
    assert [len(each) for each in found] == [1, 1, 1]
    assert len(set.union(*found)) == 3


def test_a_brief_fault_is_not_hidden_by_the_larger_departure_of_a_run():
    arriving = takeoffs(6, mix={"standard": 1})
    cubes = [flight.vector.reshape(-1, LAYOUT.samples) for flight in arriving]
    for cube in cubes:
        cube[LAYOUT.names.index("n1"), 20:] -= 25
    cubes[4][LAYOUT.names.index("pitch"), 60:66] += 9
    found = [a.incident for a in alerts(feed(fleet_with(takeoff_model()), arriving), "outlier")]
    assert [each == found[0] for each in found] == [True, True, True, True, False, True]


def test_a_sensor_fault_is_one_incident_with_the_outliers_that_it_makes():
    fleet, arriving = fleet_with(takeoff_model()), takeoffs(6)
    for flight, name in zip(arriving, ["airspeed"] * 5 + ["n1"], strict=True):
        flight.vector.reshape(-1, LAYOUT.samples)[LAYOUT.names.index(name)] = 0
    *airspeed, last = [alerts(feed(fleet, [flight])) for flight in arriving]
    raised = [alert for own in airspeed for alert in own]
    assert {alert.kind for alert in raised} == {"data_quality", "outlier"}
    assert {alert.incident for alert in raised} == {raised[0].incident} != {last[0].incident}
    assert "high" not in {alert.severity for alert in raised}


def test_a_dead_sensor_takes_the_blame_for_vague_outliers_but_not_for_a_plain_fault():
    arriving = takeoffs(30)
    for flight in arriving:
        flight.vector.reshape(-1, LAYOUT.samples)[2] = np.nan
    arriving[20].vector.reshape(-1, LAYOUT.samples)[LAYOUT.names.index("n1"), 60:75] -= 18
    raised = alerts(feed(fleet_with(takeoff_model()), arriving))
    assert sum(alert.kind == "outlier" for alert in raised) > 5
    others = [(a.flight_id, a.kind) for a in raised if a.incident != raised[0].incident]
    assert others == [(arriving[20].flight_id, "outlier")]


@pytest.mark.parametrize(("gap", "count"), [(QUIET_FLIGHTS - 2, 1), (QUIET_FLIGHTS, 2)])
def test_a_run_ends_when_it_has_been_quiet(gap, count):
    arriving = [at("odd1", *FAR), *calm("calm", gap), at("odd2", *FAR)]
    assert (
        len(incidents(feed(fleet_with(point_model(), batch_size=1000), arriving), "odd")) == count
    )


def test_a_busy_run_outlasts_any_number_of_others_in_bounded_memory():
    fleet, events = fleet_with(point_model()), []
    obey(fleet, Freeze(FLEET, True))
    for n, way in enumerate(np.random.default_rng(0).standard_normal((400, 3))):
        odd = at(f"odd{n}", *(HOME + way * 4 ** (1 + n % 12)))
        events += feed(fleet, [odd, at(f"dead{n}", 100 + n / 1e3, np.nan, np.nan)])
    assert len(incidents(events, "odd")) > MOST_RUNS == len(fleet.checkpoint().incidents.runs)
    assert len({a.incident for a in alerts(events, "data_quality") if a.flight_id[0] == "d"}) == 1


def test_a_pattern_from_before_incidents_has_one_for_all_its_digests():
    digests = alerts(feed(fleet_with(pattern_model()[0]), flights("x", 300, AWAY)), "new_pattern")
    assert len(digests) == 3
    assert {(each.incident, each.severity) for each in digests} == {(digests[0].incident, "low")}


def test_every_part_of_a_long_first_digest_has_the_incident_of_its_outliers():
    fleet, (model, born) = fleet_with(point_model()), pattern_model()
    [outlier] = alerts(feed(fleet, flights("away", 1, AWAY)))
    news = News(born, "born", (*map(str, range(DIGEST_FLIGHTS)), outlier.flight_id))
    drafts = digests_of_update(model, model, Changes((news,)), ())
    parts = Incidents(fleet.checkpoint().incidents).of_digests(model, drafts)
    assert [part.incident for part in parts] == [outlier.incident] * 2


def test_only_the_first_of_a_run_is_high():
    raised = alerts(feed(fleet_with(point_model()), flights("far", 4, FAR)))
    assert [alert.severity for alert in raised] == ["high", "medium", "medium", "medium"]


def test_what_is_high_in_a_calm_fleet_is_not_where_such_outliers_are_usual():
    wild = fleet_with(point_model())
    ways = np.random.default_rng(0).standard_normal((30, 3))
    for n, way in enumerate(15 * ways / np.linalg.norm(ways, axis=1, keepdims=True)):
        feed(wild, [at(f"wild{n}", *(HOME + way)), *flights(f"usual{n}-", 49)])
    probes = [at("gross", 100, 20, 20), at("grosser", 100, -30, 5)]
    for fleet, expected in [(fleet_with(point_model()), "high"), (wild, "medium")]:
        raised = alerts(feed(fleet, probes), "outlier")
        assert [alert.severity for alert in raised] == [expected, "high"]


def test_a_digest_says_when_its_flights_flew_and_what_sets_them_apart():
    fleet, usual = (
        fleet_with(point_model()),
        with_meta(flights("usual", 100), flow="west", base="ATL"),
    )
    away = with_meta(flights("away", 150, AWAY), NOON + 86_400, flow="east", base="ATL")[::-1]
    born, *later = alerts(feed(fleet, usual + away), "new_pattern")
    assert later
    for digest in (born, *later):
        times = [flight.timestamp for flight in away if flight.flight_id in digest.flights]
        assert (digest.timestamp, digest.meta) == (max(times), {"flow": "east", "base": "ATL"})
        assert f"all {len(times)} have flow east; 0% of the others do" in digest.summary
        assert "ATL" not in digest.summary
    assert "to 2025-03-02T14:29:00Z" in born.summary
    assert b"east" not in encode_snapshot(fleet.model)


def test_a_digest_claims_nothing_of_a_flight_that_gave_no_details_or_of_context():
    away = with_meta(flights("away", 100, AWAY), flow="east")
    away[5].meta = away[5].timestamp = None
    for flight in away:
        flight.context, flight.private_context = {"crew": "secret"}, True
    [digest] = alerts(feed(fleet_with(pattern_model()[0]), away), "new_pattern")
    assert digest.meta is None
    assert f"{len(digest.flights) - 1} of {len(digest.flights)} have flow east" in digest.summary
    assert "secret" not in repr(digest)


def test_the_details_that_a_fleet_keeps_are_bounded(monkeypatch):
    monkeypatch.setattr(details, "MOST_BYTES", 50_000)
    fleet = fleet_with(point_model(), batch_size=2000)
    feed(fleet, with_meta(calm("usual", 1000), remark="x" * 100))
    assert 25_000 < sum(map(len, fleet.checkpoint().details.pages)) <= 50_000
