"""The shipped programmes on real logs, against events that naive code finds by the same rules."""

import csv
import gzip
import json
import random
import subprocess
import time

import pytest

from harness.broker.kafka import wait_until
from harness.broker.service import STREAM_IGMM
from stream_igmm.app.deployment import Deployment
from stream_igmm.app.store import following
from stream_igmm.flights.toml_files import SPECS
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.logs import stored_logs
from stream_igmm.wire.flights import decode_flight
from tests.app.ingest.school import FAST, School, events_in, lesson
from tests.cli.on_kafka import run_on


def naive_events(path):
    with gzip.open(path, "rt") as file:
        rows = [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(file)]
    slow, landed = (65, 70) if "E2_RPM" in rows[0] else (48, 60)
    rules = {
        "go-around": (3, lambda r, h: h < 200),
        "high sink rate": (2, lambda r, h: r["VSpd"] < -1200 and h < 500),
        "steep bank": (2, lambda r, h: abs(r["Roll"]) > (40 if h < 500 else 60)),
        "steep pitch": (2, lambda r, h: not -15 <= r["Pitch"] <= 20 and h < 1000),
        "low speed": (3, lambda r, h: r["IAS"] < slow and 100 < h < 1000),
        "engine stopped": (3, lambda r, h: min(r["E1_RPM"], r.get("E2_RPM", 999)) < 500 and h > 50),
    }
    for name, (hold, holds) in rules.items():
        spells, length = [], 0
        for second, row in enumerate(rows):
            length = length + 1 if holds(row, row["AltAGL"]) else 0
            if length >= hold and spells and second - length + 1 - spells[-1][1] < 10:
                spells[-1][1] = second
            elif length >= hold:
                spells.append([second - length + 1, second])
        for start, end in spells:
            on_runway = any(r["AltAGL"] <= 20 and r["IAS"] < landed for r in rows[start : end + 1])
            if not (name == "go-around" and on_runway):
                yield path.name.removesuffix(".csv.gz"), name, start, end


@pytest.fixture(scope="module")
def twelve(data, tmp_path_factory):
    school = School(tmp_path_factory.mktemp("twelve"))
    school.folder, school.programme = data / "ngafid" / "logs", "ngafid"
    assert school.ingest().code == 0
    return school


def test_twelve_logs_give_every_event_that_naive_code_finds_and_no_other(twelve):
    expected = sorted(event for path in twelve.folder.iterdir() for event in naive_events(path))
    assert {event[1] for event in expected} >= {"go-around", "high sink rate", "engine stopped"}
    assert twelve.events() == expected
    assert [fate[1] for fate in twelve.fates()] == ["read"] * 12


def test_an_ordinary_airline_flight_gives_its_phases_and_no_event(data, school):
    school.folder, school.programme = data / "dashlink" / "raw", "dashlink"
    assert school.ingest().code == 0
    phases = [[cut.phase for cut in record.flights] for record in school.records()]
    assert phases == [["takeoff", "approach"], ["takeoff", "approach", "flight"]]
    assert school.alerts() == []


def test_kafka_gives_the_same_alerts_once_each_though_both_ends_are_killed(
    twelve, connection, deploy, serve, tmp_path
):
    deployment, seed = deploy(), random.randrange(10**9)
    print("seed", seed)
    chance = random.Random(seed)
    ingest = "ingest", twelve.folder, "--programme", "ngafid", "--settle", 0
    kafka = "--bootstrap-servers", connection.bootstrap_servers, "--prefix", connection.prefix
    with (
        open_store(tmp_path / "console.db") as store,
        following(store, Deployment(connection.bootstrap_servers, connection.prefix)) as follower,
    ):
        wait_until(lambda: follower.status().caught_up, "the console, with no topic of logs yet")
        service = serve().wait_ready()
        for _ in range(3):
            command = map(str, [STREAM_IGMM, *ingest, *kafka])
            with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
                process.stderr.readline()  # It has begun to read.
                time.sleep(chance.uniform(0, 0.8))
                process.kill()
            service.kill()
            service = serve()
        assert run_on(connection, *ingest).code == 0

        def alerts():
            return [json.loads(each.value()) for each in deployment.read(connection.topics.alerts)]

        expected = sorted(alert["alert_id"] for alert in twelve.alerts())
        service.wait_until(lambda: len(alerts()) >= len(expected), "the alerts")
        wait_until(lambda: len(list(stored_logs(store))) == 12, "the console to list the logs")
        listed = {record.file: record.flights for record in stored_logs(store)}
    assert sorted(alert["alert_id"] for alert in alerts()) == expected
    assert events_in(alerts()) == twelve.events()
    assert listed == {record.file: record.flights for record in twelve.records()}
    assert run_on(connection, *ingest).code == 0
    sent = [decode_flight(each.value()) for each in deployment.read(connection.topics.flights)]
    cuts = [(cut.fleet, cut.flight_id) for flights in listed.values() for cut in flights]
    assert sorted((flight.fleet, flight.flight_id) for flight in sent) == sorted(cuts)


def test_limits_applied_to_whole_logs_reach_an_ingest_to_kafka(connection, deploy, school):
    deployment, spec = deploy(), school.programme.with_name("wanted.toml")
    spec.write_text(SPECS.find("ngafid-flight").read_text() + FAST)
    ingest = "ingest", school.folder, "--programme", school.programme, "--settle", 0
    limits = "model", "limits", "--fleet", "trainer-flight", "--store", school.store, "--spec", spec
    with (
        open_store(school.store) as store,
        following(store, Deployment(connection.bootstrap_servers, connection.prefix)),
    ):
        school.save("t_1.csv", lesson(1))
        assert run_on(connection, *ingest).code == 0
        wait_until(lambda: run_on(connection, *limits, "--apply").code == 0, "the fleet")
        school.save("t_2.csv", lesson(2))
        assert run_on(connection, *ingest).code == 0
        wait_until(lambda: len(list(stored_logs(store))) == 2, "the console to list both")
    sent = [decode_flight(each.value()) for each in deployment.read(connection.topics.flights)]
    passed = [
        (flight.log_id, flight.description.limits.in_force[spell.limit].name)
        for flight in sent
        for spell in flight.spells()
    ]
    assert {log_id for log_id, limit in passed if limit == "fast"} == {"t_2"}
