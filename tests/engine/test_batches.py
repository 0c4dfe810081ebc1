import pytest

from stream_igmm.engine import Freeze, NewModel, Policy, UpdateFailed
from stream_igmm.errors import InputError
from tests.engine.fleets import (
    AWAY,
    FLEET,
    alerts,
    feed,
    fleet_with,
    flights,
    ids,
    named,
    only,
    pattern_model,
    point_model,
    scored_ids,
    scores,
    statuses,
)


@pytest.fixture
def broken_update(monkeypatch):
    def update(*_):
        raise FloatingPointError("the matrix is singular")

    monkeypatch.setattr("stream_igmm.engine.learning.update", update)
    return monkeypatch


def test_a_flight_is_scored_on_arrival():
    fleet = fleet_with(point_model())
    events = feed(fleet, flights("F", 1))
    assert scored_ids(events) == ["F0"]
    assert (fleet.batched, fleet.model.version) == (1, 1)


def test_each_score_names_the_version_that_judged_it():
    fleet = fleet_with(point_model(), batch_size=10)
    events = feed(fleet, flights("F", 25))
    assert [row["model_version"] for row in scores(events)] == [1] * 10 + [2] * 10 + [3] * 5
    assert [event.model.version for event in only(NewModel, events)] == [2, 3]
    assert fleet.model.state.seen == point_model().state.seen + 20


def test_nothing_is_judged_or_obeyed_while_work_is_due():
    fleet, arriving = fleet_with(point_model(), batch_size=10), flights("F", 25)
    assert fleet.take(arriving, 0.0)[0] == 10
    assert fleet.take(arriving[10:], 0.0) == (0, [])
    with pytest.raises(RuntimeError):
        fleet.obey(Freeze(FLEET, True), 0.0)
    fleet.finish(fleet.work(), 0.0)
    assert fleet.take(arriving[10:], 0.0)[0] == 10


def test_a_batch_times_out_from_its_first_flight():
    fleet = fleet_with(point_model(), batch_timeout=60)
    assert fleet.deadline is None
    feed(fleet, flights("A", 1), now=1000.0)
    feed(fleet, flights("B", 2), now=1050.0)
    fleet.tick(1059.0)
    assert fleet.work is None
    fleet.tick(1060.0)
    [event] = only(NewModel, feed(fleet, [], now=1061.0))
    assert (event.model.state.seen, event.model.created) == (point_model().state.seen + 3, 1061.0)
    assert fleet.deadline is None


def test_a_failed_update_keeps_the_model_and_scoring_goes_on(broken_update):
    fleet, arriving = fleet_with(point_model(), batch_size=10), flights("F", 25)
    before = fleet.model
    events = feed(fleet, arriving)
    assert scored_ids(events) == ids(arriving)
    assert fleet.model is before
    assert ["singular" in failure.message for failure in only(UpdateFailed, events)] == [True] * 2

    broken_update.undo()
    feed(fleet, flights("G", 5))
    assert (fleet.model.version, fleet.model.state.seen) == (2, before.state.seen + 10)


def test_a_failed_update_still_names_the_flights_of_a_provisional_cluster(request):
    fleet, arriving = fleet_with(pattern_model()[0], batch_size=10), flights("F", 10, AWAY)
    request.getfixturevalue("broken_update")
    assert named(feed(fleet, arriving)) >= set(ids(arriving))


def test_auto_accept_accepts_new_clusters_and_stays_out_of_the_model():
    fleet = fleet_with(point_model(), auto_accept=True)
    feed(fleet, flights("usual", 60) + flights("away", 40, AWAY))
    assert list(statuses(fleet).values()) == ["accepted", "accepted"]
    assert not fleet.model.state.settings.auto_accept
    assert not alerts(feed(fleet, flights("more", 100, AWAY)), "new_pattern")


@pytest.mark.parametrize(
    "policy",
    [{"batch_size": 0}, {"batch_timeout": 0}, {"batch_timeout": float("nan")}, {"warm_up": -1}],
)
def test_a_senseless_policy_is_refused_by_its_flag(policy):
    with pytest.raises(InputError, match="--" + next(iter(policy)).replace("_", "-")):
        Policy(**policy)
