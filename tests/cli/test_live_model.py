"""`model` and `review` on a live fleet."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from harness.broker.deployment import flights_of, model_of, running
from harness.broker.kafka import wait_until
from stream_igmm.engine import Policy, fit_model
from stream_igmm.engine.review.decision_log import Decision
from stream_igmm.model import Settings, score
from stream_igmm.wire.models import DECISIONS_IN_SNAPSHOT, decode_model, load_model, save_model
from tests.cli.running import run, succeed
from tests.engine.fleets import feed, fleet_with, pattern_model
from tests.engine.landings import HARD_LANDING, landing_model, landings


@pytest.fixture(autouse=True)
def _fleet(monkeypatch):
    monkeypatch.setenv("STREAM_IGMM_FLEET", "b777")


def facts(*arguments):
    return json.loads(succeed(*arguments, "--json"))


@contextmanager
def traffic(deployment, flights):
    """Sends flights all the while, and gives the list of those sent."""
    sent, stop = [], threading.Event()

    def send():
        while not stop.wait(0.025) and (some := flights[len(sent) : len(sent) + 5]):
            deployment.send(some)
            sent.extend(some)

    with ThreadPoolExecutor(1) as thread:
        sender = thread.submit(send)
        try:
            yield sent
        finally:
            stop.set()
            sender.result()


def test_commands_under_traffic_lose_no_flight_and_each_score_names_its_version(
    live, deploy, model_file
):
    deployment = deploy()
    deployment.install(model_of("b777"))

    def order(*arguments):
        """Then let more than a batch go by."""
        said = succeed(*arguments)
        assert "queued" not in said
        deployment.wait_scored(len(sent) + 60)
        return said

    with running(live, policy=Policy(batch_size=50), keep_snapshots=1000) as service:
        wait_until(lambda: service.health.ready, "the service")
        with traffic(deployment, flights_of("b777", 20_000)) as sent:
            deployment.wait_scored(120)
            assert "is frozen as of" in order("model", "freeze")
            assert "is learning as of" in order("model", "unfreeze")
            assert "cluster 0 flagged" in order("review", "flag", "0")
            assert "Version 2 is back" in order("model", "rollback", "2")
            assert "cluster 0 accepted" in order("review", "accept", "0")
            assert "Installed as" in order("install", model_file, "--force")
        deployment.wait_scored(len(sent))

    scores = deployment.scores()
    assert [each["flight_id"] for each in scores] == [flight.flight_id for flight in sent]
    models = {v: decode_model(value) for v, value in deployment.snapshots()["b777"].items()}
    vectors = {flight.flight_id: flight.vector for flight in sent}
    judges = []
    for version, group in groupby(scores, lambda each: each["model_version"]):
        rows, state = list(group), models[version].state
        again = score(state, np.array([vectors[row["flight_id"]] for row in rows]))
        assert [row["log_likelihood"] for row in rows] == pytest.approx(again.log_likelihood)
        assert {row["threshold"] for row in rows} == {state.threshold.r}
        assert all(r["cluster_status"] == state.mixture.cluster(r["cluster"]).status for r in rows)
        assert len(rows) > 50 if models[version].frozen else len(rows) <= 50
        judges.append(version)
    assert judges == sorted(set(judges))

    history = facts("model", "history")
    assert [row["version"] for row in history] == list(range(1, max(models) + 1))
    causes = [row["cause"] for row in history if row["cause"] != "update"]
    assert causes == ["install", "freeze", "unfreeze", "review", "rollback", "review", "install"]


def test_versions_are_listed_pulled_and_compared_with_the_service_stopped(
    live, deploy, model_file, tmp_path
):
    deployment = deploy(partitions=3)
    for fleet in ("b777", "a320"):
        deployment.install(model_of(fleet))
    deployment.send(flights_of("b777", 410))
    with running(live, keep_snapshots=3):
        deployment.wait_scored(410)

    listed = facts("model", "list")
    assert [(row["fleet"], row["version"]) for row in listed] == [("a320", 1), ("b777", 5)]
    assert [line.split()[1] for line in succeed("model", "history").splitlines()[1:]] == [*"345"]
    assert "those kept are from 3 to 5" in run("model", "rollback", "2").err
    assert "have one: a320, b777" in run("model", "show", "--fleet", "B777").err

    succeed("model", "pull", "--out", tmp_path / "now.igmm")
    succeed("model", "pull", "--version", "3", "--out", tmp_path / "then.igmm")
    assert [load_model(tmp_path / name).version for name in ("then.igmm", "now.igmm")] == [3, 5]
    assert facts("model", "show") == facts("model", "show", tmp_path / "now.igmm")
    assert facts("review", "list") == facts("model", "show")["clusters"]
    between_files = facts("model", "diff", tmp_path / "then.igmm", tmp_path / "now.igmm")
    assert between_files["fields"]["version"] == [3, 5]
    assert facts("model", "diff", "3", "5") == facts("model", "diff", "3") == between_files


def test_what_the_service_would_refuse_is_refused_while_it_is_down(live, model_file):
    succeed("install", model_file, "--wait", "0")
    assert "has no model" in run("model", "freeze", "--fleet", "a320").err
    assert "its install is queued" in run("model", "history").err
    assert "For a live fleet: --fleet b777" in run("model", "show", "b777").err
    assert "cluster 99" in run("review", "flag", "99").err
    assert "numbers that `review list` shows" in run("review", "flag", "1", "x").err
    assert "queued" in succeed("review", "flag", "1", "--wait", "0")

    refused = run("install", model_file)
    assert (refused.code, "pattern 1 flagged" in refused.err, "--force" in refused.err) == (
        1,
        True,
        True,
    )
    assert "gets to it: install, review flag 1." in run("review", "list").err
    with running(live) as service:
        wait_until(lambda: service.count("model_version", fleet="b777") == 2, "both commands")
        assert "decisions dropped: pattern 1 flagged" in succeed("install", model_file, "--force")


def test_installs_rollbacks_and_pulls_lose_no_limit_flag_or_waiting_pattern(live, deploy, tmp_path):
    deployment, pulled = deploy(), tmp_path / "pulled.igmm"
    strict, lax, refit = (tmp_path / f"{name}.igmm" for name in ("strict", "lax", "refit"))
    fleet, habit = fleet_with(landing_model(HARD_LANDING)), landings("habit", 100, faster=30)
    feed(fleet, habit)
    save_model(fleet.model, strict)
    save_model(landing_model(HARD_LANDING.replace("1.8", "99")), lax)
    history = np.array([flight.vector for flight in landings("recent", 200) + habit])
    save_model(fit_model("b777", fleet.model.layout, history, Settings(n_components=2), 0.0), refit)
    [change] = facts("model", "diff", strict, lax)["limits"]
    assert [change[side]["when"][-3:] for side in ("old", "new")] == ["1.8", " 99"]
    assert "load_factor > 99" in succeed("model", "diff", strict, lax)

    succeed("install", strict, "--wait", 0)
    assert "hard landing" in run("install", lax).err
    deployment.install(load_model(lax))  # Past the command's own check, so the service must refuse.
    with running(live):
        succeed("install", refit, "--wait", 60)
        assert [p["status"] for p in facts("model", "show")["patterns"]] == [
            "accepted",
            "provisional",
        ]
        succeed("install", lax, "--force", "--wait", 60)
        succeed("model", "rollback", fleet.model.version, "--wait", 60)
        *_, refitted, forced, _ = facts("review", "log")
        assert refitted["version"] == fleet.model.version + 1
        assert "load_factor > 99" in forced["summary"]
        succeed("review", "name", 0, "usual", "--wait", 60)

    succeed("model", "pull", "--out", pulled)
    assert load_model(pulled).layout.limits == load_model(lax).layout.limits
    succeed("model", "pull", "--out", pulled, "--version", fleet.model.version)
    succeed("review", "flag", pulled, "--pattern", 0)
    assert "--force" in run("model", "pull", "--out", pulled).err
    assert load_model(pulled).log[-1].action == "flag"
    succeed("model", "pull", "--out", pulled, "--force")
    assert load_model(pulled).log[-1].action == "name"


def test_the_log_outlives_old_snapshots_and_the_room_in_a_snapshot(live, deploy):
    deployment = deploy()
    old = Decision(
        time=0.0,
        by="ben",
        action="name",
        patterns=(0,),
        summary="",
        reason="",
        version=1,
        lineage="",
    )
    log = tuple(replace(old, time=float(n)) for n in range(DECISIONS_IN_SNAPSHOT))
    deployment.install(replace(model_of("b777"), log=log))
    signed = ("--by", "ana", "--reason", "a test", "--wait", 120)
    with running(live, keep_snapshots=2):
        succeed("review", "name", 0, "standard", *signed)
        succeed("model", "freeze", *signed)
        succeed("model", "rollback", 2, *signed)
        assert run("review", "flag", "--pattern", 0, "--lineage", "another").code == 1

    entries = facts("review", "log")
    assert len(entries) == DECISIONS_IN_SNAPSHOT + 4
    assert [(e["action"], e["by"], e["reason"]) for e in entries[-3:]] == [
        (action, "ana", "a test") for action in ("name", "freeze", "rollback")
    ]
    assert [(row["version"], row["by"]) for row in facts("model", "history")] == [
        (3, "ana"),
        (4, "ana"),
    ]


def test_a_files_review_command_is_refused_by_the_fleet_that_it_was_installed_in(live, tmp_path):
    file = tmp_path / "b777.igmm"
    save_model(replace(pattern_model()[0], fleet="b777"), file)
    with running(live):
        succeed("install", file, "--wait", 120)
        of_file = succeed("review", "list", file).splitlines()[-1].split()
        refused = run("review", "flag", *of_file[-4:], "--wait", 120)
        assert refused.code == 1
        assert "may mean other flying in fleet b777" in refused.err

        of_fleet = succeed("review", "list").splitlines()[-1].split()
        assert run("review", "flag", file, *of_fleet[-4:]).code == 1
        assert "flagged" in succeed(*of_fleet[1:], "--wait", 120)
    assert [entry["action"] for entry in facts("review", "log")].count("flag") == 1
