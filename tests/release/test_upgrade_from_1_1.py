"""Release 1.1.0's service and console stop in the middle of a batch, and today's carry on."""

import json

import pytest

from harness.broker.deployment import flights_of, vectors
from harness.broker.kafka import wait_until
from harness.console import command
from tests.release.released import NotInHistory, Release
from tests.release.wide_fleet import FLEET, HISTORY, write_table

FLIGHTS = flights_of(FLEET, 500)
STOPPED_AT = 340


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    try:
        return Release(tmp_path_factory.mktemp("release"), "1.1.0")
    except NotInHistory as reason:
        pytest.skip(str(reason))


@pytest.fixture(scope="module")
def model(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    history = write_table(folder / "history.csv", range(HISTORY), vectors(HISTORY, seed=0))
    release.command("fit", history, "--fleet", FLEET, "--out", folder / "model.igmm")
    return folder / "model.igmm"


def wait_stored(console, count):
    def stored():
        answer = console.get("/api/v1/flights", params={"fleet": FLEET})
        return answer.is_success and answer.json()["total"] >= count

    wait_until(stored, f"{count} stored flights")


def test_no_flight_alert_verdict_or_decision_is_lost_or_doubled(
    release, model, new_location, connection, serve, deploy
):
    deployment, before = deploy(), serve(launcher=release.launcher)
    kafka = "--bootstrap-servers", connection.bootstrap_servers, "--prefix", connection.prefix
    console_command = "console", "--store", new_location(), *kafka
    release.command("install", model, connection=connection)
    deployment.send(FLIGHTS[:STOPPED_AT])
    with command(*console_command, launcher=release.launcher) as console:
        wait_stored(console, STOPPED_AT)
        judged = console.read("alerts", kind="outlier")["items"][0]["alert_id"]
        console.write(f"alerts/{judged}/verdicts", verdict="confirmed", comment="seen")
        [new] = (p for p in console.read("patterns", fleet=FLEET) if p["status"] == "provisional")
        target = {key: new[key] for key in ("pattern", "lineage")}
        console.write("patterns/flag", fleet=FLEET, **target, reason="not a procedure")
    assert before.stop() == 0

    # Producers repeat some flights that the old service has already taken.
    deployment.send(FLIGHTS[STOPPED_AT - 60 :])
    after = serve("--no-create-topics")
    with command(*console_command) as console:
        wait_stored(console, len(FLIGHTS))
        assert after.stop() == 0
        raised = [json.loads(m.value()) for m in deployment.read(connection.topics.alerts)]
        wait_until(lambda: console.read("alerts")["total"] >= len(raised), "the alerts")
        assert console.read("alerts")["total"] == len(raised)
        assert console.read("flights", fleet=FLEET)["total"] == len(FLIGHTS)
        [confirmed] = console.read("alerts", verdict="confirmed", kind="outlier")["items"]
        assert confirmed["alert_id"] == judged
        decisions = json.dumps(console.read("model/decisions", fleet=FLEET))
        assert decisions.count("not a procedure") == 1

    scores = [json.loads(m.value()) for m in deployment.read(connection.topics.scores)]
    assert [score["flight_id"] for score in scores] == [flight.flight_id for flight in FLIGHTS]
    assert {score["cluster_status"] for score in scores[STOPPED_AT:]} == {"accepted", "flagged"}
    assert len({alert["alert_id"] for alert in raised}) == len(raised)
