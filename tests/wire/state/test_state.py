"""A fleet that is stored and restored at any point carries on as if nothing had happened."""

from dataclasses import replace
from functools import cache
from itertools import takewhile
from operator import attrgetter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_igmm.engine import (
    Alert,
    Checkpoint,
    Fleet,
    Flight,
    Freeze,
    Install,
    Outcome,
    Policy,
    Refused,
    Repeated,
    Review,
    Rollback,
    Source,
)
from stream_igmm.errors import InputError
from stream_igmm.model import Status
from stream_igmm.wire.models import encode_model
from stream_igmm.wire.state.fleet_records import FleetRecords
from tests.engine.fleets import (
    AWAY,
    FLEET,
    alerts,
    feed,
    fleet_with,
    flights,
    only,
    point_model,
    scores,
    takeoff_model,
    takeoffs,
)

A_BLOCK = "array/state.projection.basis/0"


class Store:
    """A compacted topic in which deletions are lost, as they may be for a long while."""

    def __init__(self):
        self.records, self.live, self.last = {}, set(), FleetRecords(FLEET)

    def commit(self, fleet):
        changes = self.last.save(fleet.checkpoint())
        self.records |= {key: value for key, value in changes.items() if value is not None}
        self.live = {key for key in self.live | set(changes) if changes.get(key, b"") is not None}
        return changes

    def restore(self, policy):
        self.last = FleetRecords.restore(dict(self.records))
        return Fleet(self.last.checkpoint, policy)


@cache
def life(warm_up):
    """Flights, commands and moments of time that between them reach every kind of state."""
    usual, habit = flights("usual", 330), flights("habit", 110, AWAY)
    for number, flight in enumerate(usual + habit):
        flight.timestamp, flight.meta = 1.7e9 + number, {"crew": flight.flight_id[0]}
    faulty = replace(usual[200], vector=np.full(3, np.nan))
    source = Source("igmm.flights", 0, 7, None, b"as received")
    short = Flight("short", FLEET, np.ones(2, np.float32), 5, {"a": [1]}, "hash", source)
    return [
        *(short, *usual[:130], *usual[:5]),
        *([] if warm_up else [Install(FLEET, point_model())]),
        *(*habit[:40], *usual[130:190], faulty, *habit[40:50], 100.0, *usual[190:230]),
        *(Freeze(FLEET, True), *habit[50:70], 200.0, *habit[70:80], Freeze(FLEET, False)),
        *(replace(usual[9], vector=usual[10].vector), faulty, *usual[230:300]),
        *(Review(FLEET, (1,), Status.FLAGGED), *habit[80:], Rollback(FLEET, point_model(), True)),
        *usual[300:],
    ]


def live(warm_up, run_length, restarts):
    policy = Policy(batch_size=50, batch_timeout=60, warm_up=warm_up)
    fleet, store, todo = Fleet(Checkpoint(FLEET), policy), Store(), list(life(warm_up))
    events, now = [], 0.0
    while todo or fleet.work:
        if work := fleet.work:
            events += fleet.finish(work(), now)
        elif isinstance(todo[0], float):
            now = todo.pop(0)
            events += fleet.tick(now)
        elif isinstance(todo[0], Flight):
            run = list(takewhile(lambda step: isinstance(step, Flight), todo[: run_length()]))
            taken, made = fleet.take(run, now)
            events, todo = events + made, todo[taken:]
        else:
            events += fleet.obey(todo.pop(0), now)
        store.commit(fleet)
        if restarts():
            fleet = store.restore(policy)
    return events, fleet, store


@cache
def uninterrupted(warm_up):
    return live(warm_up, lambda: 1000, lambda: False)


def assert_same(lived, expected):
    (events, fleet, _), (expected_events, expected_fleet, _) = lived, expected
    assert scores(events) == [pytest.approx(row) for row in scores(expected_events)]
    for kind, view in [
        (Alert, attrgetter("alert_id", "incident", "severity", "summary", "timestamp", "meta")),
        (Refused, lambda refused: (refused.message, refused.flight.source, refused.flight.meta)),
        (Repeated, lambda repeat: repeat),
        (Outcome, lambda result: result),
    ]:
        assert list(map(view, only(kind, events))) == list(map(view, only(kind, expected_events)))
    assert encode_model(fleet.model) == encode_model(expected_fleet.model)
    assert fleet.checkpoint().fingerprints == expected_fleet.checkpoint().fingerprints


@pytest.mark.parametrize("warm_up", [0, 100])
def test_the_life_under_test_is_eventful(warm_up):
    events, _, _ = uninterrupted(warm_up)
    kinds = {alert.kind for alert in alerts(events)}
    assert kinds >= {"outlier", "new_pattern", "flagged_pattern", "data_quality"}
    assert [refused.reason for refused in only(Refused, events)] == ["wrong_length", "conflict"]
    assert all(result.ok for result in only(Outcome, events))


@pytest.mark.parametrize("warm_up", [0, 100])
def test_a_restart_after_every_step_changes_nothing(warm_up):
    assert_same(live(warm_up, lambda: 7, lambda: True), uninterrupted(warm_up))


@settings(max_examples=8)
@given(st.sampled_from([0, 100]), st.integers(0, 2**32))
def test_neither_restarts_nor_the_grouping_of_flights_change_anything(warm_up, seed):
    random = np.random.default_rng(seed)
    lived = live(warm_up, lambda: random.choice([1, 3, 20, 200]), lambda: random.random() < 0.3)
    assert_same(lived, uninterrupted(warm_up))


def test_records_that_are_no_longer_needed_are_deleted():
    _, _, store = uninterrupted(0)
    assert store.live == set(store.last.names) < set(store.records)


def test_a_commit_writes_only_what_changed():
    fleet, store = fleet_with(point_model()), Store()
    feed(fleet, flights("A", 610))
    store.commit(fleet)
    assert store.commit(fleet) == {}
    feed(fleet, flights("B", 1))
    assert set(store.commit(fleet)) == {"head", "batch/1"}
    incidents = {alert.incident for alert in alerts(feed(fleet, flights("C", 89)))}
    written = {key for key, value in store.commit(fleet).items() if value is not None}
    others = {key for key in written if not key.startswith(("array/", "incident/"))}
    assert others == {"head", "model", "memory/2"}
    assert sum(key.startswith("incident/") for key in written) == len(incidents)
    assert not any("yardstick" in key for key in written)


def test_a_stream_of_single_flights_writes_little_more_than_the_flights_and_what_they_changed():
    fleet, store, arriving = fleet_with(takeoff_model()), Store(), takeoffs(400)
    store.commit(fleet)
    written = 0
    for flight in arriving:
        feed(fleet, [flight])
        written += sum(len(value or b"") for value in store.commit(fleet).values())
    assert fleet.model.version > 4
    assert written < 2 * len(arriving) * 810 * 4
    assert encode_model(store.restore(fleet.policy).model) == encode_model(fleet.model)


def test_an_open_batch_of_float32_flights_is_stored_as_such_and_learned_the_same():
    fleet, store, arriving = fleet_with(takeoff_model()), Store(), takeoffs(100)
    feed(fleet, arriving[:99])
    assert len(store.commit(fleet)["batch/0"]) < 99 * 810 * 5
    restored = store.restore(fleet.policy)
    for each in (fleet, restored):
        feed(each, arriving[99:])
    assert restored.model.version == 2
    assert encode_model(restored.model) == encode_model(fleet.model)


@pytest.mark.parametrize("key", ["head", "model", "batch/0", "memory/0", A_BLOCK])
def test_a_missing_or_damaged_record_is_refused_by_name(key):
    fleet = fleet_with(takeoff_model())
    feed(fleet, takeoffs(3))
    records = FleetRecords(FLEET).save(fleet.checkpoint())
    with pytest.raises(InputError, match=f"{key} can't be used: it is truncated"):
        FleetRecords.restore(records | {key: records[key][:-1]})
    del records[key]
    with pytest.raises(InputError, match=f"{key} can't be used: it is missing"):
        FleetRecords.restore(records)
