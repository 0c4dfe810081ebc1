"""Trends, outstanding groups and comparisons. `benchmarks/findings.py` runs more of the same."""

import dataclasses
import json
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from harness.trials import findings
from stream_igmm.app.queries.compare import Side, compare
from stream_igmm.app.queries.fleets import get_fleet, list_fleets
from stream_igmm.app.queries.flights import list_flights
from stream_igmm.app.queries.measures import Measure
from stream_igmm.app.queries.trends import (
    meta_fields,
    standouts,
    standouts_by_fields,
    trend,
)
from stream_igmm.app.store import Recorder, expire_vectors
from stream_igmm.errors import InputError
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.statistics.rates import Step
from stream_igmm.store.arrivals import ModelArrival
from stream_igmm.store.database import open_store
from stream_igmm.store.writing.transaction import write
from stream_igmm.timestamps import DAY, parse_period
from tests.store.history import FLEET, fitted, flown, judged, two_months, with_stuck_sensor

MARCH, APRIL = (Side(parse_period(f"2025-{m}-01", f"2025-{m}-30")) for m in ("03", "04"))


@pytest.fixture
def store(tmp_path):
    with open_store(tmp_path / "store.db") as opened:
        yield opened


@pytest.mark.parametrize(
    ("step", "start"),
    [
        (Step.DAY, lambda time: time[:10]),
        (Step.MONTH, lambda time: f"{time[:7]}-01"),
        (Step.WEEK, lambda time: str(np.busday_offset(time[:10], 0, "backward", "Mon"))),
    ],
)
def test_a_trend_counts_what_a_tally_of_the_messages_does(filled, step, start):
    history = two_months()
    outliers = {alert.flight_id for alert in history.alerts if alert.kind == "outlier"}
    found = trend(filled, FLEET, measure=Measure("outlier"), step=step, by="meta.airport")
    assert sorted(series.key for series in found.series) == ["ATL", "JFK"]
    for series in found.series:
        own = [flight for flight in history.flights if flight.meta["airport"] == series.key]
        totals = Counter(start(flight.timestamp) for flight in own)
        counts = Counter(start(flight.timestamp) for flight in own if flight.flight_id in outliers)
        assert {str(b.start.date()): (b.rate.count, b.rate.of) for b in series.buckets} == {
            day: (counts[day], of) for day, of in totals.items()
        }


def test_the_shares_of_the_patterns_make_up_all_flights(filled):
    assert sum(series.overall.count for series in trend(filled, FLEET, by="pattern").series) == 600


def test_a_high_rate_on_days_of_its_own_is_named_but_not_blamed_on_the_field(store):
    west, east = simulate(100, seed=7), simulate(40, seed=7, first=100, fault_rate=1)
    flights = [replace(flight, meta={"flow": "west"}) for flight in flown(west)]
    flights += [replace(f, meta={"flow": "east"}) for f in flown(east, start=APRIL.period.since)]
    judged(flights).record(store)
    found = standouts(store, FLEET, "flow")
    assert not any(group.stands_out for group in found.groups)
    assert "high for east" in found.conclusion
    assert "days of their own" in found.conclusion


def test_a_fleet_is_over_its_budget_only_beyond_chance(store):
    judged(flown(simulate(100, seed=7))).record(store)
    assert not get_fleet(store, FLEET).over_budget
    judged(flown(simulate(100, seed=7, first=100, fault_rate=0.3))).record(store)
    assert get_fleet(store, FLEET).over_budget


def test_a_fleet_that_has_been_silent_for_days_needs_attention(store):
    for fleet, days in (("heard", 1), ("silent", 3)):
        history = judged([replace(f, fleet=fleet) for f in flown(simulate(1))], named(fleet))
        Recorder(store).record(history.flights, history.events, time.time() - days * DAY)
    assert [(each.fleet, each.silent) for each in list_fleets(store)] == [
        ("silent", True),
        ("heard", False),
    ]


def named(fleet):
    return replace(fitted(), fleet=fleet)


def test_a_rare_aircraft_that_stands_out_leads_the_fields_and_the_split(store):
    flights = flown(simulate(420, seed=7), per_day=20)
    for n, flight in enumerate(flights):
        flight.meta.update({"airport": n % 2, "crew": n % 3, "gate": n % 5, "tail": f"N{n % 19}"})
        if n % 41 == 0:
            flight.meta["tail"] = "rare"
            flight.vector.reshape(-1, LAYOUT.samples)[LAYOUT.names.index("roll"), n // 9] += 30
    judged(flights).record(store)
    first, *others = standouts_by_fields(store, FLEET, meta_fields(store, FLEET))
    assert [group.value for group in first.groups if group.stands_out] == ["rare"]
    assert [any(group.stands_out for group in each.groups) for each in others] == [False] * 3
    split = trend(store, FLEET, by="meta.tail")
    assert (split.series[0].key, len(split.series), split.total_series) == ("rare", 12, 20)


def test_a_patterns_alerts_are_a_share_of_its_own_flights_and_have_no_budget(filled):
    members = list_flights(filled, FLEET, pattern=1, limit=600).items
    outliers = sum(any(alert.kind == "outlier" for alert in row.alerts) for row in members)
    found = trend(filled, FLEET, measure=Measure(pattern=1), by="kind")
    overall = found.series[0].overall
    assert (overall.count, overall.of, found.budget) == (outliers, len(members), None)


def test_a_fleet_with_no_flights_has_empty_answers(store):
    Recorder(store).record_model(fitted())
    assert get_fleet(store, FLEET).outlier_rate.rate is None
    for by in (None, "kind", "pattern", "meta.tail"):
        assert not any(series.buckets for series in trend(store, FLEET, by=by).series)
    assert "nothing to compare" in standouts(store, FLEET, "tail").conclusion
    with pytest.raises(InputError, match="scored yet"):
        compare(store, FLEET, MARCH, APRIL)


def test_compare_says_where_and_how_much_the_flying_differs(store):
    flights = flown(simulate(600, seed=8, mix={"standard": 1}))
    for flight in flights[310:]:
        flight.vector.reshape(-1, LAYOUT.samples)[LAYOUT.names.index("airspeed"), 45:60] += 5
    judged(flights).record(store)
    found = compare(store, FLEET, MARCH, APRIL)
    [change] = [each for each in found.flying if each.changed]
    assert (change.parameter, change.start, change.end) == ("airspeed", 45, 59)
    assert change.low < 5 < change.high
    assert "kt higher from 45 s to 59 s" in found.conclusion
    json.dumps(dataclasses.asdict(found), default=str, allow_nan=False)


def test_a_group_is_compared_with_the_rest_of_its_fleet(filled):
    found = compare(filled, FLEET, Side(), Side(meta=(("tail", "N0"),)), most_examined=300)
    assert (found.a.flights, found.a.examined, found.b.flights) == (514, 300, 86)
    assert (found.changed, found.a.left_out, found.b.left_out) == (False, 86, 0)
    assert "86 flights on both sides" in found.conclusion
    overlapping = compare(filled, FLEET, MARCH, Side(parse_period("2025-03-21", None)))
    sides = overlapping.a, overlapping.b
    assert [(side.flights, side.left_out) for side in sides] == [(200, 100), (300, 100)]
    assert "both sides: 100 flights" in overlapping.conclusion
    with pytest.raises(InputError, match="same flights"):
        compare(filled, FLEET, MARCH, MARCH)


def test_compare_works_on_flights_that_have_no_dates(store):
    flights = [replace(flight, timestamp=None) for flight in flown(simulate(200, seed=9))]
    for flight in flights[::2]:
        flight.vector.reshape(-1, LAYOUT.samples)[LAYOUT.names.index("pitch")] += 2
    judged(flights).record(store)
    found = compare(store, FLEET, *(Side(meta=(("airport", name),)) for name in ("JFK", "ATL")))
    assert (found.flying[0].parameter, found.flying[0].changed) == ("pitch", True)


def test_compare_says_when_the_vectors_are_gone(store):
    two_months().record(store)
    assert compare(store, FLEET, MARCH, APRIL).a.examined == 300
    expire_vectors(store, 0)
    with pytest.raises(InputError, match="still kept"):
        compare(store, FLEET, MARCH, APRIL)


def test_a_comparison_does_not_depend_on_those_before_it(store, tmp_path):
    flights = flown(simulate(80, seed=3), per_day=2)
    history = judged([with_stuck_sensor(flights[0]), *flights[1:], flights[0]])
    models, vectors, scores, _ = history.topics()
    write(store, [*models, *vectors[:-1], *scores[:-1]])
    assert compare(store, FLEET, MARCH, APRIL).rates[1].a.count == 1

    for arrivals in [vectors[-1], scores[-1]], [ModelArrival(FLEET, fitted(seed=2))]:
        write(store, arrivals)
        with open_store(tmp_path / "store.db") as afresh:
            found, expected = (compare(each, FLEET, MARCH, APRIL) for each in (store, afresh))
        assert found == expected
        assert found.rates[1].a.count == 0


@pytest.mark.statistical
def test_a_campaign_that_halves_a_habit_is_found():
    assert findings.campaign(runs=12) >= 0.75


@pytest.mark.statistical
def test_the_aircraft_with_three_times_the_habit_is_found():
    assert findings.habitual_aircraft(runs=12) >= 0.9


@pytest.mark.statistical
@pytest.mark.parametrize("unit", ["flight", "run of 10", "day"])
def test_real_flights_dealt_out_at_random_seldom_give_a_finding(data, unit):
    stream = findings.trajair(data)
    units = findings.units_of(stream)[unit]
    assert findings.halves(stream, units, runs=30) <= 0.1
    assert findings.random_aircraft(stream, units, runs=30) <= 0.1
