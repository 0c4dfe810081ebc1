"""What a fleet keeps of its patterns when an install or a rollback replaces its model."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_igmm.engine import Install, Review, Rollback, fit_model
from stream_igmm.engine.review.commands import Join, Rename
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
    back_to,
    feed,
    flag,
    fleet_with,
    flights,
    obey,
    pattern_at,
    point_model,
    points,
    takeoff_model,
    takeoffs,
    two_patterns_model,
)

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


def test_an_install_says_which_unreviewed_patterns_the_refit_takes_as_normal(fleet):
    far = pattern_at(fleet, FAR).id
    result = obey(fleet, Install(FLEET, refit(HOME, AWAY, FAR)))
    assert f"No longer awaiting review: pattern {far} accepted." in result.message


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
    assert obey(fleet, Install(FLEET, fit_model(FLEET, LAYOUT, history, Settings(), 0.0))).ok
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
    approved = two_patterns_model().state.approved.coordinates
    obey(fleet, accept(pattern_at(fleet, FAR).id))
    obey(fleet, back_to(two_patterns_model()))
    assert np.array_equal(fleet.model.state.approved.coordinates, approved)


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
