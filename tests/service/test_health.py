import threading
import time
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest
from prometheus_client import CollectorRegistry

from stream_igmm.engine import work
from stream_igmm.errors import InputError
from stream_igmm.service.observe.health import PATIENCE, Health, endpoints
from stream_igmm.service.storage.state_log import StateLog
from tests.broker.deployment import flights_of, model_of, running
from tests.broker.kafka import wait_until


@pytest.fixture
def site():
    site = SimpleNamespace(now=0.0)
    site.health = Health(clock=lambda: site.now)
    with endpoints("127.0.0.1", 0, CollectorRegistry(), site.health) as site.port:
        yield site


def get(site, path):
    try:
        with urlopen(f"http://127.0.0.1:{site.port}{path}") as response:
            return response.status, response.read().decode()
    except HTTPError as error:
        with error:
            return error.code, error.read().decode()


def test_a_restoring_process_is_healthy_but_not_ready(site):
    assert get(site, "/healthz")[0] == 200
    assert get(site, "/readyz")[0] == 503
    assert "stream_igmm_ready 0.0" in get(site, "/metrics")[1]
    site.health.ready = True
    assert get(site, "/readyz?verbose")[0] == 200
    assert "stream_igmm_ready 1.0" in get(site, "/metrics")[1]


def test_a_silent_loop_fails_both_probes_until_it_comes_round(site):
    site.health.ready = True
    site.now = PATIENCE + 1
    assert get(site, "/healthz") == get(site, "/readyz") == (503, "no progress for 121 s\n")
    assert "stream_igmm_loop_silence_seconds 121.0" in get(site, "/metrics")[1]
    site.health.beat()
    assert get(site, "/healthz") == get(site, "/readyz") == (200, "ok\n")


def test_another_path_names_the_right_ones(site):
    assert get(site, "/") == (404, "try /metrics, /healthz, /readyz\n")


def test_a_port_in_use_names_the_option(site):
    second = endpoints("127.0.0.1", site.port, CollectorRegistry(), Health())
    with pytest.raises(InputError, match="--metrics-port"), second:
        pass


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


def test_a_stuck_restore_fails_the_probes_and_a_long_update_does_not(deploy, monkeypatch):
    monkeypatch.setattr("stream_igmm.service.observe.health.PATIENCE", 0.5)
    restore, update = Gate(monkeypatch, StateLog, "restore"), Gate(monkeypatch, work, "update")
    deployment = deploy()
    deployment.install(model_of("b777"))
    deployment.send(flights_of("b777", 101))
    with running(deployment.connection) as service:
        restore.hold_for(0.6)
        assert (service.health.ready, service.health.liveness()[0]) == (False, False)
        restore.opened.set()

        update.hold_for(0.6)
        wait_until(lambda: service.health.readiness()[0], "a sign of life", timeout=30)
        assert service.count("model_version", fleet="b777") in (None, 1)
        update.opened.set()
        deployment.wait_scored(101)
