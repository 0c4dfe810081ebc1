"""The service's ordinary life: warm-up, commands, timeouts, snapshots and backlogs."""

import csv
import gzip
import json
import subprocess
import threading
from collections import Counter
from concurrent.futures import Future
from dataclasses import replace
from itertools import takewhile

import pytest
from confluent_kafka import KafkaException, TopicPartition

from harness.broker.deployment import Verdicts, backtest, flights_of, model_of, running
from harness.broker.kafka import wait_until
from harness.broker.service import STREAM_IGMM
from stream_igmm.background import in_background
from stream_igmm.engine import Install, Policy, learning
from stream_igmm.kafka.chunks import name_of, split
from stream_igmm.kafka.records import produce
from stream_igmm.service.runtime import transaction, worker
from stream_igmm.wire.commands import encode_command
from stream_igmm.wire.models import decode_model, load_model

FLIGHTS = flights_of("b777", 530)
TEXT = ("flight_id", "cluster_status", "pattern_name")


def run(*arguments):
    done = subprocess.run([STREAM_IGMM, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_atlanta_through_the_commands_with_a_restart_equals_the_backtest(
    data, tmp_path, connection, serve, deploy
):
    history, stream = (data / "atlanta" / f"{name}.csv.gz" for name in ("history", "stream"))
    model, scores, alerts, final = (tmp_path / n for n in ("atl", "s.csv", "a.jsonl", "final"))
    kafka = ("--bootstrap-servers", connection.bootstrap_servers, "--prefix", connection.prefix)
    run("fit", history, "--fleet", "atl", "--alpha", 0.01, "--out", model)
    run("backtest", model, stream, "--scores", scores, "--alerts", alerts, "--out", final)
    assert "queued" in run("install", model, "--wait", 0, *kafka)

    with gzip.open(stream, "rt") as file:
        header, *rows = file
    cut = list(dict.fromkeys(row.partition(",")[0] for row in rows))[1250]
    first_part = tmp_path / "first.csv"
    first_part.write_text(
        "".join([header, *takewhile(lambda r: not r.startswith(f"{cut},"), rows)])
    )
    deployment, service = deploy(), serve()
    run("publish", first_part, "--model", model, *kafka)
    deployment.wait_scored(1250)
    service.kill()
    serve()
    run("publish", stream, "--model", model, *kafka)

    with scores.open() as file:
        rows = list(csv.DictReader(file))
    for name in ("uncertain_context", "log_id", "measurements"):
        assert {row.pop(name) for row in rows} == {""}
    expected = [
        {key: (text or None) if key in TEXT else json.loads(text) for key, text in row.items()}
        | {"fleet": "atl", "lineage": load_model(model).lineage}
        for row in rows
    ]
    assert len(expected) == 3676
    expected_alerts = [json.loads(line) for line in alerts.read_text().splitlines()]
    deployment.assert_equals(Verdicts(expected, expected_alerts, load_model(final)))

    with (data / "atlanta" / "labels.csv").open() as file:
        day_of = {row["flight_id"]: row["date"] for row in csv.DictReader(file)}
    flown = Counter(day_of[score["flight_id"]] for score in deployment.scores())
    alerted = Counter(
        day_of[i] for i in {alert.get("flight_id") for alert in expected_alerts} - {None}
    )
    rates = {day: alerted[day] / flown[day] for day in flown if day >= "2019-08-04"}
    assert len(rates) == 4
    assert max(rates.values()) < 0.03, rates


def test_a_fleet_with_no_model_warms_up_across_a_restart(deploy, connection):
    deployment = deploy()
    deployment.send(FLIGHTS[:60])
    with running(connection) as service:
        wait_until(lambda: service.count("warm_up_flights", fleet="b777") == 60, "kept flights")
    assert deployment.read(connection.topics.scores) == []

    deployment.send(FLIGHTS[60:])
    with running(connection) as service:
        deployment.assert_equals(backtest(FLIGHTS, None))
        assert service.count("model_reviewed", fleet="b777") == 0


def test_kept_flights_are_scored_when_a_model_is_installed(deploy, connection):
    deployment = deploy()
    deployment.send(FLIGHTS)
    with running(connection, policy=Policy(warm_up=0)) as service:
        wait_until(lambda: service.count("warm_up_flights", fleet="b777") == 530, "kept flights")
        outcome = deployment.command(Install("b777", model_of("b777")))
        assert (outcome.ok, outcome.version) == (True, 1)
        deployment.assert_equals(backtest(FLIGHTS, model_of("b777")))


def test_a_command_whose_chunks_straddle_a_restart_is_carried_out_once(deploy, connection):
    deployment = deploy()
    command = encode_command(Install("b777", model_of("b777")))
    *leading, last = split(connection.topics.inbox, 0, ("command", "slow"), command, 5000)
    assert leading
    produce(deployment.producer, leading)
    deployment.producer.flush()
    with running(connection):
        assert deployment.command(Install("a320", model_of("a320"))).ok

    produce(deployment.producer, [last])
    deployment.send(FLIGHTS[:130])
    with running(connection):
        deployment.wait_scored(130)
    deployment.send(FLIGHTS[130:])
    with running(connection):
        deployment.assert_equals(backtest(FLIGHTS, model_of("b777")))
    assert list(deployment.snapshots()["a320"]) == [1]


def test_an_unfinished_batch_is_learned_when_it_times_out(deploy, serve):
    deployment = deploy()
    deployment.install(model_of("b777"))
    deployment.send(FLIGHTS[:30])
    serve("--batch-timeout", "0.02m", "--warm-up", 50).wait_for("short warm-up")

    deployment.wait_scored(30)
    deployment.assert_equals(backtest(FLIGHTS[:30], model_of("b777"), Policy(batch_size=30)))


def test_old_snapshots_and_learned_batches_are_deleted(deploy, connection):
    deployment = deploy()
    deployment.install(model_of("b777"))
    for end in (230, 530):
        deployment.send(FLIGHTS[:end])
        with running(connection, keep_snapshots=3):
            deployment.wait_scored(end)

    snapshots = deployment.snapshots()["b777"]
    assert [decode_model(value).version for value in snapshots.values()] == [4, 5, 6]
    live = {name_of(m.key()): m.value() for m in deployment.read(connection.topics.state)}
    batch = [value for name, value in live.items() if value and "batch/" in name[-1]]
    assert 0 < sum(map(len, batch)) < 30 * 200


def test_a_backlog_behind_a_long_update_is_bounded_and_none_of_it_lost(
    deploy, connection, monkeypatch
):
    finish = threading.Event()
    flights = flights_of("b777", 5000)
    policy = Policy(batch_size=1000)
    expected = backtest(flights, model_of("b777"), policy)
    before_update = sum(score["model_version"] == 1 for score in expected.scores)
    lag = len(flights) - before_update + 1
    real_update = learning.update
    monkeypatch.setattr(learning, "update", lambda *given: finish.wait() and real_update(*given))
    monkeypatch.setattr(worker, "MOST_WAITING_BYTES", 10_000)
    deployment = deploy()
    deployment.install(model_of("b777"))
    deployment.send(flights)
    deployment.send_raw([(None, b"junk")])

    with running(connection, policy=policy) as service:
        try:
            wait_until(lambda: service.count("consumer_lag_messages", partition="0") == lag, "lag")
            deployment.wait_scored(before_update)
            assert deployment.read(connection.topics.dead_letters) == []
        finally:
            finish.set()
        deployment.assert_equals(expected)
        wait_until(lambda: deployment.read(connection.topics.dead_letters), "the last message")


def test_the_position_steps_over_a_producers_transaction_marker(deploy, connection):
    flights = connection.topics.flights
    deploy()
    producer = connection.producer({"transactional.id": f"{connection.prefix}.sender"})
    producer.init_transactions()
    producer.begin_transaction()
    producer.produce(flights, b"never committed")
    producer.flush()
    producer.abort_transaction()

    group = connection.member()
    with running(connection):
        wait_until(lambda: group.committed([TopicPartition(flights, 0)])[0].offset == 2, "offset 2")
    group.close()


def test_a_commit_that_never_returns_is_given_up_and_cannot_commit_later(
    deploy, connection, monkeypatch
):
    wake, late = threading.Event(), Future()

    def hang(send):
        monkeypatch.undo()
        return in_background(lambda: send_late(send))

    def send_late(send):
        wake.wait()
        try:
            send()
        except KafkaException as refusal:
            late.set_result(refusal)

    deployment = deploy()
    deployment.install(model_of("b777"))
    with running(replace(connection, properties={"transaction.timeout.ms": "3000"})) as service:
        wait_until(lambda: service.count("model_version", fleet="b777"), "the install")
        monkeypatch.setattr(transaction, "in_background", hang)
        deployment.send(FLIGHTS[:130])
        try:
            wait_until(lambda: not service.health.ready, "the session to end")
            deployment.wait_scored(130)
        finally:
            wake.set()
        assert late.result(120).args[0].fatal()
        deployment.send(FLIGHTS[130:])
        deployment.assert_equals(backtest(FLIGHTS, model_of("b777")))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [(("--batch-timeout", "soon"), "is not a time"), (("--no-create-topics",), "has no topic")],
)
def test_a_mistake_gets_one_message(serve, arguments, complaint):
    service = serve(*arguments)
    assert service.process.wait(120) == 1
    assert complaint in service.log.splitlines()[-1]
    assert "Traceback" not in service.log
