"""Whatever happens to the process, what is committed equals the backtest."""

import signal
import time
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from harness.broker.deployment import backtest, flights_of, model_of
from harness.broker.faults import COMMIT_STEPS, Traps
from harness.broker.kafka import wait_until
from tests.engine.watches import taught

FLIGHTS = [
    replace(flight, timestamp=1_740_830_400 + n, meta={"base": "ATL", "tail": f"N{n % 5}"})
    for n, flight in enumerate(flights_of("b777", 530))
]


@cache
def watching():
    model, vectors = model_of("b777"), np.array([flight.vector for flight in FLIGHTS])
    wanted = vectors[:, 0] > np.quantile(vectors[:200, 0], 0.9)
    return replace(model, watches=(taught(model.layout, vectors, wanted, "high p0"),))


@pytest.fixture(scope="module")
def expected():
    verdicts = backtest(FLIGHTS, watching())
    assert {"watch", "outlier", "new_pattern"} <= {alert["kind"] for alert in verdicts.alerts}
    return verdicts


@pytest.fixture
def traps(tmp_path):
    return Traps(tmp_path / "traps")


@pytest.fixture
def deployment(deploy):
    deployment = deploy()
    deployment.install(watching())
    deployment.send(FLIGHTS[:130])
    return deployment


@pytest.fixture
def service(deployment, serve, traps):
    """A service with traps, idle in the middle of its second batch."""
    service = serve(launcher=traps.launcher)
    counted = 'stream_igmm_flights_total{fleet="b777"} 130'
    service.wait_until(lambda: counted in (service.get("/metrics") or ""), "the first flights")
    return service


def spring(deployment, service, traps, step, action):
    traps.arm(step, action)
    deployment.send(FLIGHTS[130:350])
    service.wait_until(lambda: traps.sprung(step), step)


@pytest.mark.parametrize("step", [*COMMIT_STEPS, "updating"])
def test_kill_at_any_step_loses_and_doubles_nothing(
    deployment, service, serve, traps, expected, step
):
    spring(deployment, service, traps, step, "kill")
    assert service.process.wait() == -signal.SIGKILL

    serve()
    deployment.send(FLIGHTS[350:])
    deployment.assert_equals(expected)


@pytest.mark.parametrize("step", ["before-begin", "offsets-sent"])
def test_a_frozen_process_that_wakes_after_being_replaced_commits_nothing(
    deployment, service, serve, traps, expected, step
):
    spring(deployment, service, traps, step, "freeze")
    replacement = serve()
    deployment.wait_scored(350)

    service.process.send_signal(signal.SIGCONT)
    deployment.send(FLIGHTS[350:450])
    service.wait_for("assigned", 2)
    assert replacement.stop() == 0
    deployment.send(FLIGHTS[450:])
    deployment.assert_equals(expected)


def test_a_zombie_that_fences_the_rightful_owner_does_no_harm(deployment, serve, traps, expected):
    traps.arm("fencing", "freeze")
    zombie = serve(launcher=traps.launcher)
    zombie.wait_until(lambda: traps.sprung("fencing"), "the first assignment")
    serve()
    deployment.wait_scored(130)

    zombie.process.send_signal(signal.SIGCONT)
    zombie.wait_for("lost")
    deployment.send(FLIGHTS[130:])
    deployment.assert_equals(expected)


def test_a_send_that_fails_is_aborted_done_again_and_counted_once(
    deployment, service, traps, expected
):
    spring(deployment, service, traps, "outputs-sent", "fail")
    deployment.send(FLIGHTS[350:])
    deployment.assert_equals(expected)

    assert len(service.events("transaction aborted")) == 1
    counted = 'stream_igmm_flights_total{fleet="b777"} 530'
    service.wait_until(lambda: counted in service.get("/metrics"), "the count")


def test_an_aborted_transaction_at_the_end_of_every_log_is_passed(
    deployment, service, serve, connection, expected
):
    assert service.stop() == 0
    producer = connection.producer({"transactional.id": connection.transactional_id(0)})
    producer.init_transactions()
    producer.begin_transaction()
    for topic in connection.topics:
        producer.produce(topic, b"never committed", b'["position"]')
    producer.flush()
    producer.abort_transaction()

    serve().wait_ready()
    deployment.send(FLIGHTS[130:])
    deployment.assert_equals(expected)
    assert deployment.read(connection.topics.dead_letters) == []


def test_a_failed_update_keeps_the_model_and_scoring_goes_on(deployment, service, traps, expected):
    spring(deployment, service, traps, "updating", "fail")
    deployment.wait_scored(350)

    due = [score["model_version"] for score in expected.scores].index(3)
    versions = [score["model_version"] for score in deployment.scores()]
    assert versions[due - 1] == versions[due] == 2 < versions[-1]
    [failure] = service.wait_for("update failed")
    assert "a fault was injected" in failure["detail"]
    assert 'stream_igmm_update_failures_total{fleet="b777"} 1' in service.get("/metrics")


@pytest.mark.parametrize("step", ["updating", "offsets-sent"])
def test_sigterm_ends_it_in_time_whatever_it_waits_for(
    deployment, service, serve, traps, expected, step
):
    spring(deployment, service, traps, step, "hold")
    asked = time.monotonic()
    assert service.stop() == 0
    assert time.monotonic() - asked < 10
    assert "Traceback" not in service.log

    serve()
    deployment.send(FLIGHTS[350:])
    deployment.assert_equals(expected)


def test_one_fleets_long_update_holds_up_no_other(deploy, serve, traps):
    deployment = deploy(partitions=2)
    slow, other = deployment.fleet_on(0), deployment.fleet_on(1)
    neighbour = next(f"n{n}" for n in range(99) if deployment.shape.home(f"n{n}") == 0)
    flights = {fleet: flights_of(fleet, 230) for fleet in (slow, other, neighbour)}
    for fleet in flights:
        deployment.install(model_of(fleet))
    traps.arm("updating", "hold")
    service = serve(launcher=traps.launcher)
    deployment.send(flights[slow])
    wait_until(lambda: traps.sprung("updating"), "the update")

    deployment.send(flights[other] + flights[neighbour])
    deployment.send_raw([(None, b"junk")], partition=0)
    deployment.wait_scored(100 + 2 * 230)
    service.wait_for("dead letters")
    assert service.get("/healthz")

    # The partition's log has now been committed past flights that the slow fleet still owes.
    service.kill()
    serve()
    deployment.assert_equals(*(backtest(flights[fleet], model_of(fleet)) for fleet in flights))
    assert len(deployment.read(deployment.topics.dead_letters)) == 1
