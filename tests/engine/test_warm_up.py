from dataclasses import replace

import numpy as np
import pytest

from stream_igmm.engine import (
    Flight,
    Install,
    NewModel,
    Refused,
    Repeated,
    Review,
    UpdateFailed,
    warm_up,
)
from stream_igmm.engine.review.commands import Delete
from stream_igmm.model import Settings, Status
from tests.engine.fleets import (
    FLEET,
    feed,
    fleet_with,
    flights,
    ids,
    only,
    outcome,
    point_model,
    scored_ids,
    scores,
    takeoffs,
)


def test_a_fleet_fits_itself_on_its_first_flights_and_then_scores_them():
    fleet, arriving = fleet_with(), takeoffs(130)
    assert (feed(fleet, arriving[:99]), fleet.kept) == ([], 99)
    events = feed(fleet, arriving[99:], now=7.0)
    [model] = [event.model for event in only(NewModel, events)]
    assert (model.version, model.cause, model.created) == (1, "warm_up", 7.0)
    assert scored_ids(events) == ids(arriving)
    assert (model.state.seen, fleet.batched, fleet.kept) == (100, 30, 0)


def test_the_model_is_unreviewed_until_a_person_decides():
    fleet = fleet_with()
    feed(fleet, flights("F", 200))
    assert (fleet.model.version, fleet.model.reviewed) == (2, False)
    fleet.obey(Review(FLEET, (0,), Status.ACCEPTED), 0.0)
    assert fleet.model.reviewed


def test_repeats_and_conflicts_do_not_count_towards_the_warm_up():
    fleet, arriving = fleet_with(), flights("F", 100)
    other = replace(arriving[0], vector=arriving[0].vector + 1)
    events = feed(fleet, [*arriving[:99], *arriving[:50], other])
    assert (len(only(Repeated, events)), fleet.model) == (50, None)
    events = feed(fleet, arriving[99:])
    assert [(r.flight, r.reason) for r in only(Refused, events)] == [(other, "conflict")]
    assert scored_ids(events) == ids(arriving)


def test_a_malformed_first_flight_does_not_set_the_shape():
    arriving = [replace(flight, layout="usual") for flight in flights("F", 100)]
    short = Flight("short", FLEET, np.ones(2))
    alien = Flight("alien", FLEET, np.ones(3), layout="other")
    events = feed(fleet_with(), [short, alien, *arriving])
    assert [refused.reason for refused in only(Refused, events)] == [
        "wrong_length",
        "layout_mismatch",
    ]
    assert scored_ids(events) == ids(arriving)


def test_kept_flights_are_judged_after_an_install_as_if_they_came_after_it():
    fleet, arriving = fleet_with(warm_up=0), flights("F", 250)
    assert feed(fleet, arriving) == []
    events = fleet.obey(Install(FLEET, point_model()), 0.0) + feed(fleet, [])
    assert scores(events) == scores(feed(fleet_with(point_model()), arriving))
    assert (fleet.kept, fleet.checkpoint().kept, fleet.batched) == (0, (), 50)


def test_a_fit_that_fails_is_tried_again_on_more_flights():
    fleet, arriving = fleet_with(warm_up=1), flights("F", 100)
    events = feed(fleet, arriving)
    assert "could not fit itself on 1 " in only(UpdateFailed, events)[0].message
    assert len(only(UpdateFailed, events)) <= 6
    assert scored_ids(events) == ids(arriving)


FLIGHT_BYTES = warm_up.Kept(flights("F", 1)).memory


@pytest.fixture(params=[("MOST_KEPT", 60), ("MOST_KEPT_BYTES", 60 * FLIGHT_BYTES)])
def _room_for_sixty(request, monkeypatch):
    monkeypatch.setattr(warm_up, *request.param)


@pytest.mark.usefixtures("_room_for_sixty")
def test_kept_flights_are_bounded_in_number_and_in_bytes():
    fleet = fleet_with(warm_up=0)
    events = feed(fleet, flights("F", 62))
    assert (fleet.kept, [event.reason for event in events]) == (60, ["no_model"] * 2)


@pytest.mark.usefixtures("_room_for_sixty")
def test_a_fleet_that_may_keep_no_more_fits_on_what_it_has():
    fleet, arriving = fleet_with(warm_up=3000), flights("F", 90)
    assert scored_ids(feed(fleet, arriving)) == ids(arriving)
    assert fleet.model.state.seen == 60


@pytest.mark.usefixtures("_room_for_sixty")
def test_identical_flights_leave_room_for_real_ones_and_start_no_fit():
    fleet, real = fleet_with(warm_up=25), flights("F", 25)
    stuck = [replace(flight, vector=np.zeros(3)) for flight in flights("stuck", 100)]
    refusals = feed(fleet, stuck)
    assert (fleet.model, fleet.kept, len(refusals)) == (None, 30, 70)
    assert "stuck or test signal" in refusals[0].message

    events = feed(fleet, real)
    assert scored_ids(events) == ids(stuck[:30] + real)
    assert sum(row["outlier"] for row in scores(events)[30:]) <= 2


@pytest.mark.usefixtures("_room_for_sixty")
def test_a_full_fleet_whose_fit_fails_does_not_try_the_same_fit_again():
    too_many_clusters = Settings(n_components=40)
    failure, *refusals = feed(fleet_with(settings=too_many_clusters), flights("F", 62))
    assert "until a model is installed" in failure.message
    assert [refusal.reason for refusal in refusals] == ["no_model"] * 2


def test_memory_that_other_fleets_use_refuses_flights_but_starts_no_fit():
    fleet, arriving = fleet_with(), flights("F", 100)
    _, events = fleet.take([*arriving, arriving[0]], 0.0, spare_memory=70 * FLIGHT_BYTES)
    assert (fleet.kept, fleet.work) == (70, None)
    assert (len(only(Refused, events)), len(only(Repeated, events))) == (30, 1)
    assert scored_ids(feed(fleet, arriving[70:])) == ids(arriving)


def test_a_deleted_fleet_starts_afresh_and_its_versions_go_on_rising():
    fleet, arriving = fleet_with(point_model()), flights("F", 130)
    feed(fleet, arriving)
    assert not outcome(fleet.delete(Delete(FLEET, unless_it_has_a_model=True))).ok
    assert outcome(fleet.delete(Delete(FLEET))).ok
    assert not outcome(fleet.delete(Delete(FLEET))).ok

    assert scored_ids(feed(fleet, arriving)) == ids(arriving)
    assert (fleet.model.cause, fleet.model.version) == ("warm_up", 3)
    fleet.delete(Delete(FLEET))
    assert "as version 4" in outcome(fleet.obey(Install(FLEET, point_model()), 0.0)).message


def lessons(count, circuits, seed):
    """The circuits of one lesson are far more like each other than like those of another."""
    rng = np.random.default_rng(seed)
    vectors = rng.normal(size=(count, 1, 60)) + 0.5 * rng.normal(size=(count, circuits, 60))
    return [
        Flight(f"{seed}-{n}#{k}", FLEET, vectors[n, k], log_id=f"{seed}-{n}")
        for n, k in np.ndindex(count, circuits)
    ]


def test_a_history_of_few_logs_does_not_make_outliers_of_every_other_log():
    fleet = fleet_with()
    feed(fleet, lessons(20, 5, seed=0))
    later = scores(feed(fleet, lessons(90, 1, seed=1)))
    assert len(later) == 90
    assert sum(score["outlier"] for score in later) < 15


def test_a_history_from_a_single_log_is_fitted():
    assert only(NewModel, feed(fleet_with(), lessons(1, 100, seed=0)))
