"""Decisions on patterns, and the log of them."""

from dataclasses import replace

import numpy as np
import pytest

from stream_igmm.engine import Freeze, Install, Review, Rollback
from stream_igmm.engine.review.commands import Join, Rename
from stream_igmm.engine.review.decision_log import Signature
from stream_igmm.errors import InputError
from stream_igmm.model import Status, score
from stream_igmm.wire.commands import decode_command, encode_command
from stream_igmm.wire.models import decode_model, encode_model, encode_snapshot
from tests.engine.fleets import (
    AWAY,
    FAR,
    FLEET,
    HOME,
    accept,
    alerts,
    back_to,
    feed,
    flag,
    fleet_with,
    flights,
    obey,
    pattern_at,
    point_model,
    points,
    scores,
    two_patterns_model,
)

ANA = Signature("ana", "Unstable approaches.")


@pytest.fixture
def fleet():
    """With provisional patterns at AWAY and FAR."""
    return fleet_with(two_patterns_model())


def novelty(fleet, centre):
    return np.median(score(fleet.model.state, points(50, centre)).novelty)


def test_the_log_says_when_who_what_and_why(fleet):
    away = pattern_at(fleet, AWAY).id
    result = obey(fleet, replace(flag(away), signature=ANA), now=60.0)
    last = decode_model(encode_snapshot(fleet.model)).log[-1]
    assert (last.time, last.by, last.reason) == (60.0, "ana", "Unstable approaches.")
    assert (last.action, last.patterns, last.summary) == ("flag", (away,), result.message)
    assert (last.version, last.lineage) == (fleet.model.version, fleet.model.lineage)


def test_the_log_outlives_rollbacks_and_installs_and_omits_what_changed_nothing():
    fleet = fleet_with(point_model())
    commands = [Rename(FLEET, 0, "usual"), Freeze(FLEET, True), Freeze(FLEET, True), flag(99)]
    for command in [*commands, back_to(point_model()), Install(FLEET, point_model(seed=1))]:
        obey(fleet, command)
    actions = [decision.action for decision in fleet.model.log]
    assert actions == ["install", "name", "freeze", "rollback", "install"]


def test_decisions_made_on_a_pulled_file_join_the_log_once(fleet):
    away = pattern_at(fleet, AWAY).id
    obey(fleet, Rename(FLEET, away, "old name"))
    copy = fleet_with()
    copy.model = decode_model(encode_snapshot(fleet.model))
    obey(copy, Rename(FLEET, away, "new name"))
    before = fleet.model.log
    assert obey(fleet, Install(FLEET, copy.model)).ok
    assert fleet.model.log[:-1] == (*before, copy.model.log[-1])
    assert pattern_at(fleet, AWAY).name == "new name"


def test_a_snapshot_holds_only_the_end_of_a_long_log():
    model = fleet_with(point_model()).model
    sizes = [len(encode_snapshot(replace(model, log=model.log * n))) for n in (200, 5000)]
    assert sizes[0] == sizes[1]
    assert len(decode_model(encode_model(replace(model, log=model.log * 5000))).log) == 5000


def test_each_automatic_acceptance_is_logged_and_blocks_no_install():
    fleet = fleet_with(point_model(), auto_accept=True)
    feed(fleet, flights("usual", 60) + flights("away", 40, AWAY))
    away = pattern_at(fleet, AWAY)
    [decision] = fleet.model.log[1:]
    assert (away.status, away.decided) == ("accepted", False)
    assert (decision.by, decision.action, decision.patterns) == (
        "auto-accept",
        "accept",
        (away.id,),
    )
    assert obey(fleet, Install(FLEET, point_model(seed=1))).ok


def test_only_an_acceptance_lowers_novelty_and_a_flag_raises_it_again(fleet):
    away, strange = pattern_at(fleet, AWAY).id, novelty(fleet, AWAY)
    obey(fleet, Rename(FLEET, away, "fast"))
    assert novelty(fleet, AWAY) == strange
    obey(fleet, accept(away))
    assert novelty(fleet, AWAY) < strange / 10
    obey(fleet, flag(away))
    assert novelty(fleet, AWAY) == pytest.approx(strange)


def test_accepting_a_flagged_pattern_says_that_it_clears_the_flag(fleet):
    away = pattern_at(fleet, AWAY).id
    assert "clears" not in obey(fleet, accept(away)).message
    obey(fleet, flag(away))
    assert f"clears the flag on pattern {away}" in obey(fleet, accept(away)).message


def test_a_name_reaches_scores_and_alerts_and_can_be_taken_away(fleet):
    away = pattern_at(fleet, AWAY).id
    obey(fleet, Rename(FLEET, away, " too\nfast "))
    obey(fleet, flag(away))
    events = feed(fleet, flights("F", 5, AWAY))
    assert {row["pattern_name"] for row in scores(events)} == {"too fast"}
    assert {alert.pattern_name for alert in alerts(events)} == {"too fast"}
    obey(fleet, Rename(FLEET, away, ""))
    assert pattern_at(fleet, AWAY).name == ""


@pytest.mark.parametrize("name", ["x" * 101, "caf\udce9"])
def test_a_name_that_no_message_could_carry_is_refused(fleet, name):
    assert "a pattern's name" in obey(fleet, Rename(FLEET, 0, name)).message
    with pytest.raises(InputError, match="--reason"):
        Signature("ana", name * 20)


@pytest.mark.parametrize("status", [Status.ACCEPTED, Status.FLAGGED])
def test_a_pattern_that_awaits_review_takes_the_id_and_status_of_the_one_it_joins(fleet, status):
    away, far = pattern_at(fleet, AWAY).id, pattern_at(fleet, FAR).id
    strange = novelty(fleet, AWAY)
    obey(fleet, Rename(FLEET, away, "fast"))
    obey(fleet, Review(FLEET, (), status, (far,)))
    assert obey(fleet, Join(FLEET, (away, far))).ok
    joined = pattern_at(fleet, AWAY)
    assert joined == pattern_at(fleet, FAR)
    assert (joined.id, joined.status, joined.name) == (far, status, "fast")
    assert (novelty(fleet, AWAY) < strange / 10) == (status is Status.ACCEPTED)


def test_a_join_neither_clears_a_flag_nor_takes_a_single_pattern(fleet):
    away = pattern_at(fleet, AWAY).id
    obey(fleet, flag(away))
    assert "can't be joined" in obey(fleet, Join(FLEET, (0, away))).message
    assert "two different" in obey(fleet, Join(FLEET, (away, away))).message


def test_a_provisional_clusters_id_decides_its_pattern_and_an_accepted_ones_only_itself(fleet):
    obey(fleet, Join(FLEET, (pattern_at(fleet, AWAY).id, pattern_at(fleet, FAR).id)))
    [cluster] = score(fleet.model.state, np.array([FAR])).cluster.tolist()
    obey(fleet, Review(FLEET, (cluster,), Status.ACCEPTED))
    assert pattern_at(fleet, AWAY).status == pattern_at(fleet, FAR).status == "accepted"

    obey(fleet, Review(FLEET, (cluster,), Status.FLAGGED))
    assert [pattern_at(fleet, at).status for at in (AWAY, FAR)] == ["accepted", "flagged"]
    assert novelty(fleet, FAR) > 10 * novelty(fleet, AWAY)


def test_a_decision_on_a_cluster_says_so_if_another_pattern_has_the_same_number(fleet):
    away, far = pattern_at(fleet, AWAY).id, pattern_at(fleet, FAR).id
    obey(fleet, Join(FLEET, (away, far)))
    assert "--pattern" not in obey(fleet, Review(FLEET, (away,), Status.ACCEPTED)).message

    message = obey(fleet, Review(FLEET, (away,), Status.FLAGGED)).message
    assert f"not pattern {away}, which is still accepted" in message
    assert f"--pattern {away}" in message


@pytest.mark.parametrize("kind", ["flag", "name", "join"])
def test_a_decision_sends_no_digest_that_asks_for_a_review(fleet, kind):
    away, far = pattern_at(fleet, AWAY).id, pattern_at(fleet, FAR).id
    obey(fleet, flag(far))
    feed(fleet, flights("F", 10, AWAY))
    command = {
        "flag": flag(away),
        "name": Rename(FLEET, away, "x"),
        "join": Join(FLEET, (away, far)),
    }
    sent = alerts(fleet.obey(command[kind], 0.0))
    assert len(sent) == (kind != "name")
    assert not any("awaits" in alert.summary for alert in sent)


def test_a_decision_that_names_another_fit_is_refused():
    fleet, meant = fleet_with(point_model()), Signature(lineage=point_model().lineage)
    assert obey(fleet, Rename(FLEET, 0, "usual", signature=meant)).ok
    obey(fleet, Install(FLEET, point_model(seed=1)))
    refused = obey(fleet, replace(flag(0), signature=meant))
    assert (refused.ok, pattern_at(fleet, HOME).status) == (False, "accepted")
    assert point_model().lineage in refused.message


def test_a_signature_travels_with_every_command():
    signature = Signature("ana", "why", "fit")
    for command in (flag(1, 2), Rename(FLEET, 1, "x"), Join(FLEET, (1, 2)), Freeze(FLEET, True)):
        command = replace(command, signature=signature)
        assert decode_command(encode_command(command)) == command
    for kind in (Install, Rollback):
        command = kind(FLEET, point_model(), signature=signature)
        assert decode_command(encode_command(command)).signature == signature
