"""What is learned from the store reaches a live fleet: real Kafka, PostgreSQL and commands."""

import json

import numpy as np

from harness.broker.kafka import wait_until
from harness.console import command
from stream_igmm.engine import Install
from stream_igmm.flights.simulator import LAYOUT
from tests.cli.running import succeed
from tests.engine.fleets import FLEET, takeoff_model, takeoffs

SPEC = """
[parameters]
airspeed = { unit = "kt" }

[[limits]]
name = "fast"
when = "airspeed > 212"
"""


def series(flight, name):
    return flight.vector.reshape(-1, LAYOUT.samples)[LAYOUT.names.index(name)]


def test_a_watch_and_a_limit_alert_live_through_a_renewal_and_its_rollback(
    deploy, serve, connection, postgres, tmp_path
):
    deployment, store = deploy(), postgres.new_database()
    kafka = "--bootstrap-servers", connection.bootstrap_servers, "--prefix", connection.prefix
    stored, later = takeoffs(500, first=1000), takeoffs(300, first=2000)
    pitches = {each.flight_id: series(each, "pitch")[60:].mean() for each in stored + later}
    steep = {id_ for id_, pitch in pitches.items() if pitch > np.quantile([*pitches.values()], 0.9)}
    fast = {each.flight_id for each in stored + later if series(each, "airspeed").max() > 212}
    earlier = {each.flight_id for each in stored}
    (spec := tmp_path / "limits.toml").write_text(SPEC)

    def model(*arguments):
        return succeed("model", *arguments, "--fleet", FLEET, *kafka)

    def has_all(console):
        flight = console.get("/api/v1/flight", params={"fleet": FLEET, "flight_id": max(earlier)})
        return flight.is_success and flight.json()["score"] and flight.json()["chart"]

    serve()
    with command("console", "--store", store, *kafka) as console:
        assert deployment.command(Install(FLEET, takeoff_model())).ok
        deployment.send(stored)
        deployment.wait_scored(len(stored))
        wait_until(lambda: has_all(console), "the store to have the flights")

        watch, asked = {"fleet": FLEET, "watch": "steep"}, sorted(steep & earlier)[:2]
        for _ in range(15):
            for id_ in asked:
                console.write("watches/answers", **watch, flight_id=id_, answer=id_ in steep)
            questions = console.read("watches/questions", **watch, limit=2)["items"]
            asked = [each["flight_id"] for each in questions]
        console.write("watches/start", **watch, lineage=takeoff_model().lineage, reason="Steep.")

        tried = json.loads(model("limits", "--spec", spec, "--store", store, "--apply", "--json"))
        assert set(tried["limits"][0]["flights"]) == fast & earlier != set()
        before = json.loads(model("show", "--json"))
        assert json.loads(model("renew", "--store", store, "--apply", "--json"))["applied"]
        assert json.loads(model("show", "--json"))["lineage"] != before["lineage"]

        deployment.send(later[:150])
        deployment.wait_scored(len(stored) + 150)
        model("rollback", before["version"])
        deployment.send(later[150:])
        deployment.wait_scored(len(stored) + len(later))

    alerts = [json.loads(each.value()) for each in deployment.read(deployment.topics.alerts)]
    assert {each["flight_id"] for each in alerts if each.get("limit")} == fast - earlier
    for part in (later[:150], later[150:]):
        ids = {each.flight_id for each in part}
        watched = {each["flight_id"] for each in alerts if each.get("watch") == "steep"} & ids
        assert len(watched & steep) > 0.5 * max(len(watched), len(steep & ids))
