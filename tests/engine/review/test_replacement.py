"""What a fleet keeps of its patterns when an install or a rollback replaces its model."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_igmm.engine import Install, Review, Rollback, fit_model
from stream_igmm.engine.review.commands import Join, Rename
from stream_igmm.engine.review.replacement import overlap
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings, Status, score
from stream_igmm.wire.models import decode_model, encode_model, encode_snapshot
from tests.engine.fleets import (
    AWAY,
    FAR,
    FLEET,
    HOME,
    POINTS,
    accept,
    alerts,
    back_to,
    feed,
    flag,
    fleet_with,
    flights,
    ids,
    named,
    obey,
    pattern_at,
    pattern_model,
    point_model,
    points,
    takeoff_model,
    takeoffs,
    two_patterns_model,
)
from tests.engine.landings import HARD_LANDING, LOAD_FACTOR, landing_model, landing_with

ELSEWHERE = (60.0, 20.0, 5.0)


@cache
def refit(*centres):
    """The first centre is the commonest."""
    parts = [points(400 - 100 * n, centre, seed=7) for n, centre in enumerate(centres)]
    return fit_model(FLEET, POINTS, np.vstack(parts), Settings(), 0.0)


@pytest.fixture
def fleet():
    """With "usual" at HOME, "fast" flagged at AWAY, and a provisional pattern at FAR."""
    fleet = fleet_with(two_patterns_model())
    away = pattern_at(fleet, AWAY).id
    for command in (Rename(FLEET, 0, "usual"), Rename(FLEET, away, "fast"), flag(away)):
        assert obey(fleet, command).ok
    return fleet


def test_a_refit_takes_over_the_ids_names_and_flags_of_the_patterns_that_it_matches(fleet):
    before = {centre: pattern_at(fleet, centre) for centre in (HOME, AWAY)}
    used = fleet.model.state.next_id
    result = obey(fleet, Install(FLEET, refit(ELSEWHERE, AWAY, HOME)))

    assert {centre: pattern_at(fleet, centre) for centre in before} == before
    assert f"pattern 0 (usual) accepted, pattern {before[AWAY].id} (fast) flagged" in result.message
    assert pattern_at(fleet, ELSEWHERE).id >= used
    home, away = score(fleet.model.state, np.array([HOME, AWAY])).novelty
    assert away > home + 1


def test_what_a_refit_does_not_match_is_listed_and_a_lost_decision_needs_force(fleet):
    away = pattern_at(fleet, AWAY).id
    refused = obey(fleet, Install(FLEET, refit(ELSEWHERE)))
    assert f"pattern {away} (fast) flagged. Add --force" in refused.message
    forced = obey(fleet, Install(FLEET, refit(ELSEWHERE), force=True))
    assert f"decisions dropped: pattern {away} (fast) flagged." in forced.message
    assert "no pattern matches: pattern 0 (usual)" in forced.message
    assert "no pattern 0" in obey(fleet, flag(0)).message


def test_a_pattern_that_awaits_review_still_does_after_a_refit_that_holds_it(fleet):
    far, habit = pattern_at(fleet, FAR), flights("habit", 100, FAR)
    assert obey(fleet, Install(FLEET, refit(HOME, AWAY, FAR))).ok
    assert pattern_at(fleet, FAR) == far
    assert {c.pattern.id for c in fleet.model.state.record.clusters} == {0}
    assert named(feed(fleet, habit)) >= set(ids(habit))


def test_a_refits_cluster_that_holds_two_waiting_patterns_awaits_review():
    fleet = fleet_with(two_patterns_model())
    history = np.vstack([points(300, AWAY), points(300, FAR)])
    model = fit_model(FLEET, POINTS, history, Settings(n_components=1), 0.0)
    assert obey(fleet, Install(FLEET, model)).ok
    habits = flights("away", 50, AWAY) + flights("far", 50, FAR)
    assert named(feed(fleet, habits)) >= set(ids(habits))


def test_a_refit_that_mixes_a_waiting_pattern_with_normal_flying_needs_force():
    model, born = pattern_model()
    fleet, history = fleet_with(model), np.vstack([points(500, HOME), points(100, AWAY)])
    mixed = fit_model(FLEET, POINTS, history, Settings(n_components=1), 0.0)
    assert not obey(fleet, Install(FLEET, mixed)).ok
    obey(fleet, Install(FLEET, mixed, force=True))
    assert f"without review: pattern {born} provisional" in fleet.model.log[-1].summary


def test_a_waiting_pattern_that_someone_accepted_in_the_file_is_accepted(fleet):
    copy = fleet_with(refit(HOME, AWAY, FAR))
    obey(copy, accept(pattern_at(copy, FAR).id))
    assert obey(fleet, Install(FLEET, copy.model)).ok
    assert pattern_at(fleet, FAR).status == "accepted"


def test_a_second_fit_on_the_same_history_keeps_the_flags_and_what_awaits_review(fleet):
    obey(fleet, flag(0))
    before = [pattern_at(fleet, centre) for centre in (HOME, AWAY, FAR)]
    again = fit_model(FLEET, POINTS, points(600), Settings(n_components=1), 60.0)
    assert again.lineage == fleet.model.lineage
    assert obey(fleet, Install(FLEET, again)).ok
    assert [pattern_at(fleet, centre) for centre in (HOME, AWAY, FAR)] == before


@pytest.mark.parametrize(
    "limits", ["", HARD_LANDING.replace("1.8", "99"), HARD_LANDING + "hold = 5"]
)
def test_an_install_that_drops_or_changes_a_limit_needs_force_and_is_logged(limits):
    fleet, lax = fleet_with(landing_model(HARD_LANDING)), landing_model(limits)
    assert not obey(fleet, Install(FLEET, lax)).ok
    assert obey(fleet, Install(FLEET, lax, force=True)).ok
    assert "'hard landing' from `load_factor > 1.8`" in fleet.model.log[-1].summary
    assert fleet.model.layout.limits == lax.layout.limits


@pytest.mark.parametrize("limits", ["", HARD_LANDING.replace("1.8", "99")])
def test_a_rollback_keeps_todays_limits(limits):
    fleet = fleet_with(landing_model(limits))
    assert obey(fleet, Install(FLEET, landing_model(HARD_LANDING), force=bool(limits))).ok
    assert obey(fleet, back_to(landing_model(limits))).ok
    raised = alerts(feed(fleet, [landing_with(LOAD_FACTOR, 0, 0, 2.0)]), "exceedance")
    assert [alert.limit for alert in raised] == ["hard landing"]


def test_a_rollback_to_a_fit_that_cannot_test_a_limit_needs_force():
    fleet = fleet_with(point_model())
    obey(fleet, Install(FLEET, landing_model(HARD_LANDING)))
    assert not obey(fleet, back_to(point_model())).ok
    assert "hard landing" in obey(fleet, Rollback(FLEET, point_model(), force=True)).message


def test_a_rollback_to_a_fit_that_cannot_hold_a_flag_needs_force():
    fleet = fleet_with(point_model())
    obey(fleet, Install(FLEET, refit(HOME, AWAY)))
    away = pattern_at(fleet, AWAY).id
    obey(fleet, flag(away))
    assert not obey(fleet, back_to(point_model())).ok
    forced = obey(fleet, Rollback(FLEET, point_model(), force=True))
    assert f"dropped: pattern {away} flagged" in forced.message


@pytest.mark.parametrize("names", [("fast", "far"), ("", "far"), ("fast", "")])
def test_a_rollback_parts_flagged_patterns_that_were_joined_and_gives_back_their_names(names):
    fleet = fleet_with(two_patterns_model())
    both = [pattern_at(fleet, centre).id for centre in (AWAY, FAR)]
    for command in (*map(Rename, [FLEET] * 2, both, names), flag(*both)):
        obey(fleet, command)
    apart = fleet.model
    obey(fleet, Join(FLEET, tuple(both)))
    assert "dropped" not in obey(fleet, back_to(apart)).message
    assert fleet.model.state.mixture.patterns == apart.state.mixture.patterns


def test_a_rollback_does_not_log_as_dropped_an_acceptance_that_stands():
    fleet = fleet_with(two_patterns_model())
    away, far = (pattern_at(fleet, centre).id for centre in (AWAY, FAR))
    obey(fleet, accept(away))
    apart = fleet.model
    obey(fleet, Join(FLEET, (away, far)))
    said = obey(fleet, back_to(apart)).message
    assert [pattern_at(fleet, at).status for at in (AWAY, FAR)] == ["accepted", "provisional"]
    assert "dropped" not in said
    assert f"Restored: pattern {far} provisional" in said


def test_a_flag_does_not_fall_on_a_cluster_that_mixes_the_habit_with_normal_flying(fleet):
    history = np.vstack([points(300, HOME), points(300, AWAY)])
    mixed = fit_model(FLEET, POINTS, history, Settings(n_components=1), 0.0)
    assert "(fast) flagged. Add --force" in obey(fleet, Install(FLEET, mixed)).message
    obey(fleet, Install(FLEET, mixed, force=True))
    assert pattern_at(fleet, HOME).status == "accepted"


def test_a_refits_own_decision_stands(fleet):
    copy = fleet_with(refit(HOME, AWAY))
    obey(copy, accept(pattern_at(copy, AWAY).id))
    assert not obey(fleet, Install(FLEET, copy.model)).ok
    obey(fleet, Install(FLEET, copy.model, force=True))
    assert (pattern_at(fleet, AWAY).name, pattern_at(fleet, AWAY).status) == ("fast", "accepted")


def test_a_flag_follows_its_take_offs_into_a_refit_with_another_projection():
    mix = {"standard": 0.45, "heavy": 0.3, "late_rotation": 0.25}
    fleet, probes = fleet_with(takeoff_model()), simulate(200, seed=3, mix=mix)
    habit = np.array(probes.procedures) == "late_rotation"
    feed(fleet, takeoffs(500, mix=mix))
    patterns = fleet.model.state.mixture.patterns.values()
    obey(fleet, flag(*(pattern.id for pattern in patterns if pattern.status == "provisional")))

    history = simulate(900, seed=2, mix=mix | {"noise_abatement": 0.3}).vectors
    refitted = fit_model(FLEET, LAYOUT, history, Settings(), 0.0)
    unseen, *known = np.sort(overlap(refitted, fleet.model).shares.max(axis=1))
    assert unseen < 0.05
    assert min(known) > 0.95
    assert obey(fleet, Install(FLEET, refitted)).ok
    state = fleet.model.state
    statuses = [state.mixture.pattern(p).status for p in score(state, probes.vectors).pattern]
    flagged = np.array(statuses) == "flagged"
    assert flagged[habit].mean() > 0.95
    assert flagged[~habit].mean() < 0.02


def test_a_rollback_keeps_names_and_undoes_a_join():
    fleet = fleet_with(two_patterns_model())
    away, far = pattern_at(fleet, AWAY).id, pattern_at(fleet, FAR).id
    obey(fleet, Rename(FLEET, away, "fast"))
    obey(fleet, Join(FLEET, (away, far)))
    obey(fleet, back_to(two_patterns_model()))
    assert (pattern_at(fleet, AWAY).name, pattern_at(fleet, FAR).id) == ("fast", far)


def test_a_rollback_to_another_fit_keeps_the_flags_that_match():
    fleet = fleet_with(two_patterns_model())
    obey(fleet, Install(FLEET, refit(FAR, AWAY, HOME)))
    obey(fleet, flag(pattern_at(fleet, AWAY).id))
    obey(fleet, back_to(two_patterns_model()))
    statuses = [pattern_at(fleet, centre).status for centre in (HOME, AWAY, FAR)]
    assert statuses == ["accepted", "flagged", "provisional"]


def test_a_rollback_to_a_snapshot_gets_the_approved_flights_back(fleet):
    approved = np.vstack(two_patterns_model().state.approved.parts)
    obey(fleet, accept(pattern_at(fleet, FAR).id))
    obey(fleet, back_to(two_patterns_model()))
    assert np.array_equal(np.vstack(fleet.model.state.approved.parts), approved)


@settings(max_examples=30, deadline=None)
@given(st.data())
def test_after_any_commands_the_model_can_be_stored_and_no_rollback_has_cleared_a_flag(data):
    fleet = fleet_with(two_patterns_model(), batch_size=60)
    versions = [fleet.model]
    for step in range(8):
        before = fleet.model.state.mixture
        pattern, cluster = (
            st.sampled_from(ids) for ids in ([*before.patterns], before.ids.tolist())
        )
        snapshot = st.sampled_from(versions).map(lambda m: decode_model(encode_snapshot(m)))
        models = snapshot | st.sampled_from([point_model(1), refit(FAR, AWAY, HOME)])
        name, status = st.just(FLEET), st.sampled_from([Status.ACCEPTED, Status.FLAGGED])
        command = data.draw(
            st.builds(Review, name, st.tuples(cluster), status)
            | st.builds(Rename, name, pattern, st.sampled_from("ab"))
            | st.builds(Join, name, st.tuples(pattern, pattern))
            | st.builds(Rollback, name, snapshot, st.booleans())
            | st.builds(Install, name, models, st.just(True))
        )
        flagged = [at for at in (HOME, AWAY, FAR) if is_flagged(fleet, at)]
        same_fit = isinstance(command, Rollback) and command.model.lineage == fleet.model.lineage
        obey(fleet, command)
        if same_fit:
            assert all(is_flagged(fleet, at) for at in flagged)
        versions.append(decode_model(encode_model(fleet.model)))
        feed(fleet, flights(f"{step}-", 20, data.draw(st.sampled_from([HOME, AWAY, FAR]))))
        versions.append(decode_model(encode_model(fleet.model)))


def is_flagged(fleet, centre):
    outlier = score(fleet.model.state, np.array([centre])).outlier[0]
    return not outlier and pattern_at(fleet, centre).status == "flagged"
