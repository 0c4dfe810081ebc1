"""`install`, `publish` and `alerts`, with and without a service."""

import json
import signal
import subprocess

import numpy as np
import pandas as pd
import pytest
from confluent_kafka.admin import NewTopic

from harness.broker.deployment import VALUES, backtest, flights_of, model_of, running
from harness.broker.service import STREAM_IGMM
from stream_igmm.app.alerts import follow_alerts
from stream_igmm.demo.script import embedded_broker
from stream_igmm.errors import InputError
from stream_igmm.wire.flights import decode_flight
from tests.cli.running import run, succeed
from tests.flights.logs import SPEC, moments, takeoff

FLIGHTS = flights_of("b777", 250)
STRAY = {"flight_id": "\x1b[2J\nstray", "fleet": "b777", "vector": [60] * VALUES}


@pytest.fixture
def table(tmp_path):
    rows = [["flight_id", "timestamp", *model_of("b777").layout.names]]
    rows += [[f.flight_id, "2025-03-01T09:30:00Z", *map(repr, f.vector.tolist())] for f in FLIGHTS]
    (tmp_path / "flights.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    return tmp_path / "flights.csv"


def published(deployment):
    return [decode_flight(each.value()) for each in deployment.read(deployment.topics.flights)]


def test_everything_can_be_queued_before_the_service_first_runs(live, deploy, model_file, table):
    assert "queued for fleet b777" in succeed("install", model_file)
    shown = run("model", "show", "--fleet", "b777", "--json")
    assert json.loads(shown.out)["version"] == 1
    assert "Queued for fleet b777" in shown.err
    assert "no model in effect yet" in shown.err
    sent = run("publish", table, "--fleet", "b777")
    assert sent.out == "Sent 250 flights to fleet b777.\n"
    assert "install queued" in sent.err

    deployment = deploy()
    assert all(flight.timestamp for flight in published(deployment))
    expected = backtest(published(deployment), model_of("b777"))
    with running(live):
        deployment.assert_equals(expected)
    assert run("model", "show", "--fleet", "b777").err == ""
    printed = [json.loads(line) for line in succeed("alerts", "--json").splitlines()]
    assert [a["alert_id"] for a in printed] == [a["alert_id"] for a in expected.alerts] != []


def test_published_values_are_the_files_own(live, deploy, model_file, table):
    deployment = deploy()
    succeed("publish", table, "--model", model_file, "--fleet", "other")
    flights = published(deployment)
    assert [f.vector.tolist() for f in flights] == [f.vector.tolist() for f in FLIGHTS]
    assert {(f.fleet, f.layout) for f in flights} == {("other", model_of("b777").layout_hash)}


def test_a_flight_from_a_log_is_published_with_the_time_of_its_anchor(live, deploy, tmp_path):
    deployment, random = deploy(), np.random.default_rng(0)
    log = pd.concat([takeoff(random.normal(8)) for _ in range(12)], ignore_index=True)
    log.t += 86_400 * (log.index // 70)
    log.assign(t=moments(log, "%FT%X-05:00")).to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "spec.toml").write_text(SPEC)
    succeed("fit", tmp_path / "log.csv", "--spec", tmp_path / "spec.toml", "--out", tmp_path / "m")
    succeed("publish", tmp_path / "log.csv", "--model", tmp_path / "m")
    times = [flight.timestamp for flight in published(deployment)]
    assert times == [f"2024-03-{day}T14:00:29+00:00" for day in range(14, 26)]


def test_a_key_hides_ids_and_times_and_its_holder_can_find_a_flight(
    live, deploy, model_file, table, tmp_path
):
    deployment, key = deploy(), "0123456789abcdef0123456789abcdef"
    (tmp_path / "key").write_text(f"\ufeff{key}\r\n")
    ran = run("publish", table, "--model", model_file, "--id-key-file", tmp_path / "key")
    assert (ran.code, key in ran.out + ran.err) == (0, False)

    flights = published(deployment)
    assert len({f.flight_id for f in flights} - {f.flight_id for f in FLIGHTS}) == len(FLIGHTS)
    assert {f.timestamp for f in flights} == {None}
    digest = subprocess.check_output(
        ["openssl", "dgst", "-r", "-sha256", "-hmac", key], input=b"F7"
    )
    assert flights[7].flight_id == digest[:24].decode()


@pytest.mark.parametrize("key", ["short", ""])
def test_a_weak_key_sends_nothing(live, deploy, model_file, table, tmp_path, key):
    deployment = deploy()
    (tmp_path / "key").write_text(key)
    ran = run("publish", table, "--model", model_file, "--id-key-file", tmp_path / "key")
    assert (ran.code, "at least 16" in ran.err, published(deployment)) == (1, True, [])


def test_mistakes_name_their_remedy(live, deploy, model_file, table):
    assert "`install` and `ingest` create" in run("publish", table, "--model", model_file).err
    assert "no topic" in run("install", model_file, "--no-create-topics").err
    deploy()
    assert "give --model FILE, or a live --fleet" in run("publish", table).err
    assert "fleet b77 has no model" in run("publish", table, "--fleet", "b77").err
    assert (
        "openssl rand"
        in run("publish", table, "--model", model_file, "--id-key-file", "absent").err
    )
    assert "new_pattern" in run("alerts", "--kind", "outliers").err


def test_a_flight_that_the_broker_refuses_fails_the_command(live, deploy, model_file, table):
    small = NewTopic(live.topics.flights, 1, config={"max.message.bytes": "100"})
    admin = live.admin()
    admin.create_topics([small])[live.topics.flights].result()
    with pytest.raises(ValueError, match="takes only 100 bytes"):
        deploy()
    ran = run("publish", table, "--model", model_file)
    assert (ran.code, ran.out) == (1, "")
    assert "not every flight reached" in ran.err


def test_alerts_are_followed_filtered_and_safe_to_print(live, deploy):
    command = [STREAM_IGMM, "alerts", "--follow", "--kind", "outlier"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as follower:
        try:
            assert "Waiting for the topic" in follower.stderr.readline()
            deployment = deploy()
            deployment.install(model_of("b777"))
            deployment.producer.produce(live.topics.alerts, b"not an alert")
            deployment.producer.flush()
            assert "not an alert" in follower.stderr.readline()
            deployment.send_raw([(b"b777", json.dumps(STRAY).encode())])
            with running(live):
                line = follower.stdout.readline()
        finally:
            follower.send_signal(signal.SIGINT)
        assert "Traceback" not in follower.stderr.read()
    assert line.split()[1:4] == ["outlier", "b777", r"\x1b[2J\nstray"]
    assert "above normal" in line
    assert succeed("alerts", "--kind", "outlier", "--fleet", "b777") == line
    assert "no fleet a320" in run("alerts", "--fleet", "a320").err


def test_a_follower_says_when_its_silence_is_an_outage():
    def stop_at(warning):
        raise InputError(warning)

    with embedded_broker("igmm") as connection:
        producer = connection.producer()
        producer.produce("igmm.alerts", b"the last", partition=0)
        producer.flush()
        following = follow_alerts(connection, stop_at, longest_silence=0.1)
        assert next(following).value() == b"the last"
    with pytest.raises(InputError, match=r"alerts can't arrive.*cannot reach Kafka"):
        next(following)


def test_a_fleet_that_warms_up_from_published_flights_has_their_names(
    live, deploy, model_file, table
):
    deployment = deploy()
    succeed("publish", table, "--model", model_file, "--fleet", "other")
    with running(live):
        deployment.wait_scored(len(FLIGHTS))
    shown = json.loads(succeed("model", "show", "--fleet", "other", "--json"))
    assert (shown["reviewed"], shown["parameters"]) == (False, [*model_of("b777").layout.names])
