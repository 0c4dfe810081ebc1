"""Fleets that are told their spec, on real Kafka."""

import json
import signal

import numpy as np

from harness.broker.faults import Traps
from stream_igmm.engine import Checkpoint, Fleet, Policy
from tests.cli.on_kafka import check, run_on
from tests.engine.fleets import FLEET, alerts, feed, ids
from tests.engine.landings import landings
from tests.engine.test_descriptions import hard, told
from tests.flights.events import WHOLE, bank, described, level, whole


def log(name, rows=200):
    frame = level(rows) + np.random.default_rng(list(name.encode())).normal(size=(rows, 3))
    frame.loc[[20, 150], "Roll"] = 45
    return whole(frame, described(bank() + '[measurements]\nlong = { take = "duration" }'), name)


def test_kills_and_repeats_before_during_and_after_the_fit_lose_and_double_nothing(
    deploy, serve, tmp_path
):
    deployment, traps = deploy(), Traps(tmp_path / "traps")
    windows = told([hard("H"), *landings("a", 20), hard("I"), *landings("b", 20), hard("J")])
    logs = [log("short"), log("long", 200_000), log("last")]
    for count, step in ((1, "committed"), (2, "offsets-sent"), (3, "committing")):
        deployment.send(logs[:count] + windows[: 11 * count + 1])
        traps.arm(step, "kill")
        assert serve(launcher=traps.launcher).process.wait(120) == -signal.SIGKILL
    serve()
    deployment.send(logs + windows)
    deployment.wait_scored(len(logs + windows))

    scores = deployment.scores()
    assert sorted(score["flight_id"] for score in scores) == sorted(ids(logs + windows))
    assert all(score["measurements"] and score["log_id"] for score in scores)
    raised = [json.loads(each.value()) for each in deployment.read(deployment.topics.alerts)]
    for name, flights, exceedances in ((WHOLE, logs, 6), (FLEET, windows, 3)):
        expected = alerts(feed(Fleet(Checkpoint(name), Policy()), flights))
        found = [(each["alert_id"], each["summary"]) for each in raised if each["fleet"] == name]
        assert found == [(each.alert_id, each.summary) for each in expected]
        assert sum(each.limit is not None for each in expected) == exceedances

    listed = json.loads(run_on(deployment.connection, "model", "list", "--json").out)
    assert {each["fleet"]: each["whole_logs"] for each in listed} == {FLEET: False, WHOLE: True}
    assert WHOLE in check(deployment.connection)[1]["ok"]
