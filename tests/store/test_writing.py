import json
import random
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from stream_igmm.app.queries.fleets import get_fleet, list_fleets
from stream_igmm.app.queries.flights import get_flight, list_flights, similar_flights
from stream_igmm.app.queries.trends import meta_fields, meta_values
from stream_igmm.app.store import Recorder, expire_vectors
from stream_igmm.flights.simulator import simulate
from stream_igmm.store import tables
from stream_igmm.store.arrivals import FlightArrival, SnapshotDeletion, read_alert, read_score
from stream_igmm.store.database import open_store
from stream_igmm.store.fields import MOST_FIELDS
from stream_igmm.store.queries.alerts import AlertFilter, all_alerts, get_alert, list_alerts
from stream_igmm.store.queries.population import population_of
from stream_igmm.store.queries.verdicts import Verdict, add_verdict, verdict_history
from stream_igmm.store.writing.transaction import sketch_older_flights, write
from stream_igmm.timestamps import seconds_of
from stream_igmm.wire.outputs import encode_alert
from tests.store.history import (
    FLEET,
    NOW,
    contents,
    fitted,
    flown,
    judged,
    rows_of,
    two_months,
    values_of,
    with_stuck_sensor,
)

AWKWARD = ["a\x00b", "a\x010000b", "a", "A", "a ", "%_\\'\";--", "\xe9", "e\u0301", "🛫" * 200]


@pytest.fixture(scope="module")
def in_order(tmp_path_factory):
    with open_store(tmp_path_factory.mktemp("store") / "store.db") as store:
        two_months().record(store)
        return contents(store)


def write_interleaved(store, topics, seed, most=150):
    """Each topic in its own order, but the topics in any, and in transactions of any size."""
    chance, topics = random.Random(seed), [list(topic) for topic in topics]
    while topics := [topic for topic in topics if topic]:
        topic, count = chance.choice(topics), chance.randint(1, most)
        write(store, topic[:count])
        del topic[:count]


def test_the_store_holds_each_flight_and_each_whole_alert(in_order):
    history = two_months()
    assert list(in_order["flights"]) == [flight.flight_id for flight in history.flights][::-1]
    assert {id_: alert.message for id_, alert in in_order["alerts"].items()} == {
        alert.alert_id: json.loads(encode_alert(alert)) for alert in history.alerts
    }
    assert {"outlier", "data_quality", "new_pattern"} <= {alert.kind for alert in history.alerts}


@pytest.mark.parametrize("order", ["reversed", "interleaved"])
def test_the_order_of_the_topics_makes_no_difference(store, in_order, order):
    if order == "reversed":
        for topic in reversed(two_months().topics()):
            write(store, topic)
    else:
        write_interleaved(store, two_months().topics(), seed=0)
    assert contents(store) == in_order


def test_reading_the_topics_again_doubles_nothing_and_keeps_verdicts(store):
    alert_id = two_months().record(store).alerts[0].alert_id
    add_verdict(store, [alert_id], Verdict.FALSE_ALARM, "a gust", "analyst")
    before = contents(store), [len(rows_of(store, t)) for t in tables.metadata.sorted_tables]
    write_interleaved(store, two_months().topics(), seed=1)
    after = contents(store), [len(rows_of(store, t)) for t in tables.metadata.sorted_tables]
    assert after == before
    assert get_alert(store, alert_id).verdict is Verdict.FALSE_ALARM


def test_offsets_are_stored_only_with_their_rows(store):
    _, flights, _, _ = two_months().topics()
    offset = {"topic": "igmm.flights", "partition": 0, "topic_id": "x"}
    write(store, flights[:3], [offset | {"next": 3}])
    with pytest.raises(Exception, match=r"(?i)null"):
        write(store, flights[3:6], [offset | {"next": None}])
    assert list_flights(store, FLEET).total == rows_of(store, tables.offsets)[0].next == 3


@pytest.mark.parametrize("seed", range(3))
def test_a_flight_shows_the_vector_that_was_judged(store, seed):
    a, b, c, d, other = flown(simulate(5, seed=3))
    sent = [
        *(a, replace(a, meta={"tail": "repeat"})),
        *(b, replace(b, vector=other.vector, meta={"tail": "conflict"})),
        *(with_stuck_sensor(replace(c, meta={"tail": "faulty"})), c),
        replace(c, vector=other.vector),
        *(replace(d, vector=d.vector[:-1]), replace(d, vector=other.vector, layout="other"), d),
    ]
    models, *others = judged(sent).topics()
    write(store, models)
    write_interleaved(store, others, seed, most=2)
    for flight in (a, b, c, d):
        detail = get_flight(store, FLEET, flight.flight_id)
        np.testing.assert_array_equal(values_of(detail), flight.vector)
        assert (detail.flight.meta, detail.corrected) == (flight.meta, flight is c)
    assert get_fleet(store, FLEET).flights == 4
    assert meta_values(store, FLEET, "tail") == ["N0", "N1", "N2", "N3"]


def test_one_id_for_every_flight_does_not_grow_without_end(store):
    judged([replace(f, flight_id="same") for f in flown(simulate(60, seed=3))]).record(store)
    assert len(rows_of(store, tables.vectors)) < 20


def test_scores_and_alerts_count_though_their_flights_never_come(store):
    models, _, scores, alerts = two_months().topics()
    write(store, [*models, *scores, *alerts])
    alert = next(alert for alert in two_months().alerts if alert.kind == "outlier")
    detail = get_flight(store, FLEET, alert.flight_id)
    assert get_fleet(store, FLEET).flights == 600
    assert (detail.flight.meta, detail.flight.time.isoformat()) == (alert.meta, alert.timestamp)
    assert detail.chart is None
    assert "not arrived" in detail.chart_note


def test_a_flight_without_a_timestamp_is_dated_by_its_arrival(store):
    [flight] = flown(simulate(1))
    judged([with_stuck_sensor(replace(flight, timestamp=None))]).record(store)
    row = get_flight(store, FLEET, flight.flight_id).flight
    assert (row.time.timestamp(), row.dated, row.alerts[0].time) == (NOW, False, row.time)


@pytest.mark.parametrize(
    "given",
    [
        *("2025-03-01T09:30:00Z", "2025-03-01 10:30:00+01:00", "2025-03-01T09:30", "1740821400"),
        *(1740821400, 1740821400.0, 1740821400_000, 1740821400_000_000, 1740821400 * 10**9),
    ],
)
def test_timestamps_are_read_in_their_usual_forms(given):
    assert seconds_of(given) == datetime(2025, 3, 1, 9, 30, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "given", ["", "noon", "0001-01-01T00:00+05:00", "9999-12-31", "nan", 17, -1]
)
def test_a_timestamp_that_is_no_time_is_not_taken_for_one(given):
    assert seconds_of(given) is None


def test_a_digest_has_the_time_of_its_newest_flight(in_order):
    digests = [alert for alert in in_order["alerts"].values() if alert.message.get("flights")]
    assert digests
    for digest in digests:
        named = [in_order["flights"][flight_id] for flight_id in digest.message["flights"]]
        assert digest.time == max(flight.time for flight in named)


def test_a_surge_in_old_flights_lies_among_them(store):
    history = judged(flown(simulate(300, seed=4, fault_rate=0.5))).record(store)
    [surge] = all_alerts(store, AlertFilter(kinds=("surge",)))
    assert surge.time.isoformat() in {flight.timestamp for flight in history.flights}


def test_awkward_text_comes_back_as_it_was(store):
    name = "fleet\x00'"
    flights = [
        with_stuck_sensor(replace(flight, fleet=name, flight_id=text, meta={text: text}))
        for flight, text in zip(flown(simulate(len(AWKWARD))), AWKWARD, strict=True)
    ]
    judged(flights, replace(fitted(), fleet=name)).record(store)
    assert [fleet.fleet for fleet in list_fleets(store)] == [name]
    for text in AWKWARD:
        row = get_flight(store, name, text).flight
        assert (row.flight_id, row.meta, meta_values(store, name, text)) == (
            text,
            {text: text},
            [text],
        )
        for where in (AlertFilter(flight_id=text), AlertFilter(meta=((text, text),))):
            assert {alert.flight_id for alert in all_alerts(store, where)} == {text}
        add_verdict(store, [row.alerts[0].alert_id], None, f"{text}\ud800", text)
        [note] = verdict_history(store, row.alerts[0].alert_id)
        assert (note.comment, note.by) == (f"{text}\ud800", text)
    for word in ("a\x00b", "%_\\"):
        found = {alert.flight_id for alert in all_alerts(store, AlertFilter(search=word))}
        assert found == {text for text in AWKWARD if word in text}
    assert list_flights(store, name, id_prefix="a").total == 5


def test_fields_beyond_the_limit_stay_with_their_flight(store):
    meta = {f"k{n}": n for n in range(200)} | {"list": [1], "none": None}
    [flight] = flown(simulate(1))
    write(store, [FlightArrival(FLEET, NOW, replace(flight, meta=meta))])
    assert len(meta_fields(store, FLEET)) == MOST_FIELDS
    assert get_flight(store, FLEET, flight.flight_id).flight.meta == meta


def test_messages_of_release_1_0_0_get_a_severity_and_a_pattern(store):
    def as_released(message):
        later = ("severity", "pattern", "pattern_name", "clusters", "incident")
        return json.dumps({k: v for k, v in json.loads(message).items() if k not in later}).encode()

    history = two_months()
    alerts = [alert for alert in history.alerts if alert.kind != "exceedance"]
    write(store, [read_alert(as_released(encode_alert(alert)), NOW) for alert in alerts])
    write(store, [score := read_score(as_released(history.scores[0]), NOW)])
    assert {a.alert_id: a.severity for a in all_alerts(store)} == {
        alert.alert_id: alert.kind.severity(each.sigma for each in alert.explanation)
        for alert in alerts
    }
    assert get_flight(store, FLEET, score.score.flight_id).flight.pattern == score.score.cluster


def test_an_alert_of_a_later_release_is_kept_whole(store):
    message = {"alert_id": "1", "kind": "icing", "fleet": FLEET, "flight_id": "F", "new": [1]}
    write(store, [read_alert(json.dumps(message).encode(), NOW)])
    [item] = list_alerts(store, AlertFilter(kinds=("icing",))).items
    assert (item.message, item.severity) == (message, "high")


def test_a_deleted_fleet_keeps_its_record_and_may_come_back(store):
    last = two_months().record(store).models[-1]
    write(store, [SnapshotDeletion(FLEET, 1), SnapshotDeletion("never seen", 1)])
    assert [(fleet.fleet, fleet.deleted) for fleet in list_fleets(store)] == [(FLEET, False)]
    write(store, [SnapshotDeletion(FLEET, last.version)])
    fleet = get_fleet(store, FLEET)
    assert (fleet.deleted, fleet.flights, fleet.awaiting_review) == (True, 600, 0)
    Recorder(store).record_model(replace(fitted(5), version=last.version + 1))
    assert not get_fleet(store, FLEET).deleted


def test_old_vectors_are_deleted_and_all_else_stays(store):
    history = two_months().record(store)
    [recent] = flown(simulate(1, first=9000))
    Recorder(store).record([recent], [])
    old, before = history.flights[0].flight_id, contents(store)
    neighbours = similar_flights(store, FLEET, old)
    expire_vectors(store, keep_vectors_days=30)
    write(store, history.topics()[1])
    assert len(rows_of(store, tables.vectors)) == 1
    assert "no longer kept" in get_flight(store, FLEET, old).chart_note
    assert get_flight(store, FLEET, recent.flight_id).chart
    assert contents(store) | {"charts": None} == before | {"charts": None}
    assert similar_flights(store, FLEET, old) == neighbours


def test_flights_that_came_before_the_model_become_searchable(store):
    models, flights, _, _ = two_months().topics()
    write(store, flights)
    write(store, models)
    assert similar_flights(store, FLEET, "F-00000") == []
    while sketch_older_flights(store):
        pass
    assert len(similar_flights(store, FLEET, "F-00000")) == 8


def test_a_query_sees_one_moment_while_flights_are_added(store):
    models, flights, scores, _ = two_months().topics()
    write(store, [*models, *flights, *scores[:100]])
    with population_of(store, FLEET) as earlier:
        write(store, scores[100:])
        assert get_fleet(store, FLEET).flights == 600
        assert earlier.scored.sum() == 100
    assert get_fleet(store, FLEET).flights == 600
