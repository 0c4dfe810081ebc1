"""Prometheus hears of every stall. The probe fails unless a restart couldn't help."""

import threading
import time

import pytest
from confluent_kafka import KafkaError, KafkaException

from harness.broker.deployment import flights_of, model_of, running
from harness.broker.kafka import wait_until
from stream_igmm.engine import learning
from stream_igmm.kafka.connection import Connection
from stream_igmm.service.observe import health
from stream_igmm.service.runtime import inputs, transaction, worker
from stream_igmm.service.runtime.inputs import Inputs
from stream_igmm.service.runtime.state_log import StateLog

FLIGHTS = flights_of("b777", 101)
TIMEOUT = 2.0


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(health, "STALL_TIMEOUT", TIMEOUT)
    monkeypatch.setattr(inputs, "LOG_END_INTERVAL", 0.1)
    monkeypatch.setattr(inputs, "PATIENCE", 1.0)


@pytest.fixture
def deployment(deploy):
    deployment = deploy()
    deployment.install(model_of("b777"))
    return deployment


def installed(service):
    wait_until(lambda: service.count("model_version", fleet="b777"), "the install")


def wait_stalled(service, *, passes, waiting_for):
    def stalled():
        stall = service.health.stalls().get(0)
        as_expected = stall and stall.seconds > TIMEOUT and stall.waiting_for == waiting_for
        return as_expected and service.health.liveness()[0] == passes

    wait_until(stalled, "the stall")


def wait_recovered(service):
    wait_until(lambda: service.health.stalls() == {0: (0, None)}, "the recovery")
    wait_until(lambda: service.health.liveness() == (True, b"ok\n"), "the probe")


class Gate:
    """Holds up a function until it is opened."""

    def __init__(self, monkeypatch, owner, name):
        self.reached_at, self.opened = None, threading.Event()
        function = getattr(owner, name)

        def held(*arguments):
            self.reached_at = time.monotonic()
            self.opened.wait(120)
            return function(*arguments)

        monkeypatch.setattr(owner, name, held)

    def hold_for(self, seconds):
        wait_until(lambda: self.reached_at and time.monotonic() > self.reached_at + seconds, "it")


def test_a_reader_that_is_stuck_fails_the_probe_once_there_is_lag(deployment, monkeypatch):
    with running(deployment.connection) as service:
        installed(service)
        with monkeypatch.context() as patch:
            read = Inputs.read
            patch.setattr(Inputs, "read", lambda self, _: read(self, {}))
            idle_until = time.monotonic() + TIMEOUT + 1
            wait_until(lambda: time.monotonic() > idle_until, "a quiet spell")
            wait_recovered(service)

            deployment.send(FLIGHTS[:30])
            wait_stalled(service, passes=False, waiting_for=None)
            assert service.count("consumer_lag_messages", partition="0") == 30
        deployment.wait_scored(30)
        wait_recovered(service)


def test_sessions_that_keep_failing_are_one_stall(deployment, monkeypatch):
    def refuse(*_):
        raise KafkaException(KafkaError(KafkaError._FENCED, "fenced", fatal=True))

    with running(deployment.connection) as service:
        installed(service)
        with monkeypatch.context() as patch:
            patch.setattr(transaction, "produce", refuse)
            deployment.send(FLIGHTS[:30])
            wait_until(lambda: service.count("restores_total") > 1, "a second session")
            wait_stalled(service, passes=False, waiting_for=None)
        deployment.wait_scored(30)
        wait_recovered(service)


def test_a_senders_open_transaction_is_a_stall_that_passes_the_probe(deployment):
    connection = deployment.connection
    sender = connection.producer({"transactional.id": f"{connection.prefix}.sender"})
    sender.init_transactions()
    sender.begin_transaction()
    sender.produce(connection.topics.flights, b"never committed")
    sender.flush()
    deployment.send(FLIGHTS[:30])
    with running(connection) as service:
        wait_stalled(service, passes=True, waiting_for="a sender's open transaction")
        sender.abort_transaction()
        deployment.wait_scored(30)
        wait_recovered(service)


def test_a_broker_that_is_away_is_a_stall_that_passes_the_probe(mortal_broker, deploy, monkeypatch):
    deployment = deploy(connection=Connection(mortal_broker.address, "away"))
    deployment.install(model_of("b777"))
    with running(deployment.connection) as service:
        installed(service)
        sending = Gate(monkeypatch, transaction, "produce")
        deployment.send(FLIGHTS[:30])
        sending.hold_for(0)
        mortal_broker.kill()
        sending.opened.set()
        wait_stalled(service, passes=True, waiting_for="Kafka")


def test_a_stuck_loop_fails_the_probe_and_an_update_only_if_it_never_ends(deployment, monkeypatch):
    restore, update = Gate(monkeypatch, StateLog, "restore"), Gate(monkeypatch, learning, "update")
    deployment.send(FLIGHTS)
    with running(deployment.connection) as service:
        restore.hold_for(TIMEOUT + 0.1)
        assert (service.health.ready, service.health.liveness()[0]) == (False, False)
        restore.opened.set()

        wait_stalled(service, passes=True, waiting_for="an update")
        monkeypatch.setattr(worker, "LONGEST_UPDATE", 0)
        wait_stalled(service, passes=False, waiting_for=None)
        update.opened.set()
        deployment.wait_scored(101)
        wait_recovered(service)
