import re
from dataclasses import replace

import numpy as np
import pytest

from stream_igmm.engine import Flight, Review, Scored
from stream_igmm.engine.alerting.digests import digests, digests_of_update
from stream_igmm.engine.alerting.findings import amount
from stream_igmm.engine.batch import Sighting
from stream_igmm.flights.simulator import LAYOUT
from stream_igmm.model import Changes, News, Status
from stream_igmm.wire.flights import LONGEST_ID
from stream_igmm.wire.outputs import encode_alert
from tests.engine.fleets import (
    AWAY,
    FLEET,
    HOME,
    alerts,
    feed,
    fleet_with,
    flights,
    ids,
    named,
    only,
    pattern_model,
    point_model,
    scores,
    takeoff_model,
    takeoffs,
)


def takeoff_with(parameter, start, end, change):
    [flight] = takeoffs(1)
    stretch = flight.vector.reshape(9, 90)[LAYOUT.names.index(parameter), start : end + 1]
    stretch[:] = change(stretch)
    return flight


def test_an_outlier_is_explained_in_real_units():
    flight = takeoff_with("airspeed", 42, 67, lambda speed: speed - 31)
    flight = replace(flight, timestamp="2025-03-01T09:30:00Z", meta={"runway": "27R"})
    [alert] = alerts(feed(fleet_with(takeoff_model()), [flight]))
    first = alert.explanation[0]
    assert (alert.kind, first.parameter, first.unit) == ("outlier", "airspeed", "kt")
    assert (first.start, first.end) == pytest.approx((42, 67), abs=5)
    assert first.observed - first.expected == pytest.approx(-31, abs=10)
    assert re.fullmatch(r"airspeed \d\d kt below normal from \d\d s to \d\d s", alert.summary)
    assert alert.log_likelihood <= alert.threshold
    assert (alert.timestamp, alert.meta) == (flight.timestamp, flight.meta)
    shares = [finding.share for finding in alert.explanation]
    assert shares == sorted(shares, reverse=True)


def test_exactly_the_outliers_raise_outlier_alerts():
    events = feed(fleet_with(takeoff_model()), takeoffs(150, fault_rate=0.1))
    rows = scores(events)
    assert all(row["outlier"] == (row["log_likelihood"] <= row["threshold"]) for row in rows)
    outliers = [row["flight_id"] for row in rows if row["outlier"]]
    assert [alert.flight_id for alert in alerts(events, "outlier")] == outliers != []


def test_alert_id_depends_on_the_flight_and_the_kind_only():
    def alert_ids(model, flight_id):
        flight = Flight(flight_id, FLEET, np.array([1e12, 20, 5]))
        return [alert.alert_id for alert in alerts(feed(fleet_with(model), [flight]))]

    quality, outlier = alert_ids(point_model(), "F")
    assert [quality, outlier] == alert_ids(pattern_model()[0], "F")
    assert len({quality, outlier, *alert_ids(point_model(), "G")}) == 4


@pytest.mark.parametrize(
    ("fault", "change"),
    [
        ("stuck", lambda speed: speed[0]),
        ("missing", lambda _: np.nan),
        ("out_of_range", lambda speed: speed + 9e3),
    ],
)
def test_a_sensor_fault_is_named_and_scored_but_never_learned(fault, change):
    fleet = fleet_with(takeoff_model())
    events = feed(fleet, [takeoff_with("airspeed", 20, 70, change)])
    [alert], [row] = alerts(events, "data_quality"), scores(events)
    assert alert.summary == f"airspeed {fault.replace('_', ' ')} from 20 s to 70 s"
    [finding] = alert.explanation
    assert (finding.parameter, finding.fault, finding.start) == ("airspeed", fault, 20)
    assert (finding.observed is None) == (fault == "missing")
    assert len(alerts(events, "outlier")) == row["outlier"]
    assert fleet.batched == 0


def test_a_short_gap_is_filled_marked_and_learned():
    fleet, flight = fleet_with(takeoff_model()), takeoff_with("pitch", 60, 61, lambda _: np.nan)
    flight.vector[90 + 40 : 90 + 60] -= 40
    events = feed(fleet, [flight])
    [alert], [scored] = alerts(events), only(Scored, events)
    assert (alert.kind, alert.filled, scored.filled.tolist()) == ("outlier", ("pitch",), [True])
    assert fleet.batched == 1


def test_a_new_pattern_is_announced_and_then_digested_once_per_update():
    fleet, first = fleet_with(point_model()), flights("away", 40, AWAY)
    born, *_ = alerts(feed(fleet, flights("usual", 60) + first), "new_pattern")
    assert (born.cause, born.nearest_cluster, born.cluster_status) == ("born", 0, "provisional")
    assert set(born.flights) <= set(ids(first))
    assert re.search(r"speed above pattern 0 by (29|30|31)", born.summary)

    later = flights("later", 20, AWAY)
    events = feed(fleet, later + flights("more", 80))
    [grew] = alerts(events, "new_pattern")
    assert (grew.cause, grew.cluster) == ("grew", born.cluster)
    assert grew.alert_id != born.alert_id
    assert named(events) >= set(ids(later))
    assert not alerts(feed(fleet, flights("calm", 100)), "new_pattern")


def test_a_flight_that_the_update_places_elsewhere_is_still_named():
    (before, born), after = pattern_model(), point_model()
    sightings = [Sighting(born, "A"), Sighting(born, "B")]
    [merged_away] = digests_of_update(before, after, Changes(), sightings)
    [joined] = digests_of_update(
        before, before, Changes((News(born, "grew", ("B", "C")),)), sightings
    )
    assert (merged_away.flights, joined.flights) == (("A", "B"), ("B", "C", "A"))


def test_a_large_digest_is_split_into_messages_that_kafka_takes():
    model, born = pattern_model()
    awkward = [f"{i}".ljust(LONGEST_ID, "\x01") for i in range(1200)]
    parts = digests(model, [Sighting(born, id_) for id_ in awkward])
    assert [id_ for part in parts for id_ in part.flights] == awkward
    assert len({part.alert_id for part in parts}) == len(parts)
    assert max(len(encode_alert(part)) for part in parts) < 1_000_000


@pytest.mark.parametrize(("status", "each_alerts"), [("flagged", True), ("accepted", False)])
def test_after_a_review_a_pattern_alerts_flight_by_flight_or_not_at_all(status, each_alerts):
    model, born = pattern_model()
    fleet, habit = fleet_with(model), flights("habit", 100, AWAY)
    fleet.obey(Review(FLEET, (born,), Status(status)), 0.0)
    events = feed(fleet, habit + flights("usual", 100))
    flagged = [alert.flight_id for alert in alerts(events, "flagged_pattern")]
    assert flagged == (ids(habit) if each_alerts else [])
    assert not alerts(events, "new_pattern")


def test_a_lasting_excess_of_outliers_raises_one_surge():
    fleet, arriving = fleet_with(point_model()), flights("F", 2000)
    random = np.random.default_rng(0)
    for flight in arriving[::12]:
        direction = random.standard_normal(3)
        flight.vector[:] = HOME + direction / np.linalg.norm(direction) * random.uniform(10, 200)
    [surge] = alerts(feed(fleet, arriving), "surge")
    assert surge.flight_id is None
    assert "against a budget of 1%" in surge.summary


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.0423, "0.042"), (3.14, "3.1"), (31.4, "31"), (1250.2, "1,250"), (1e12, "1e+12")],
)
def test_amounts_read_as_one_would_say_them(value, text):
    assert amount(value) == text
