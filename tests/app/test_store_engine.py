"""The engine on a store, against the same engine in memory."""

import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import httpx2
import pytest
from sqlalchemy import event

from harness.broker.kafka import free_port, wait_until
from harness.console import command
from stream_igmm.app.models.sources import change
from stream_igmm.app.store import Recorder
from stream_igmm.app.store_engine import StoreEngine
from stream_igmm.engine import Alert, AlertKind, Freeze, Install, Policy, Rollback
from stream_igmm.engine.review.commands import Delete, Rename
from stream_igmm.errors import InputError
from stream_igmm.store import tables
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.alerts import all_alerts
from stream_igmm.store.queries.logs import stored_logs
from stream_igmm.store.queries.versions import list_decisions
from stream_igmm.store.writing import states
from stream_igmm.store.writing.transaction import write
from stream_igmm.wire.logs import Cut, LogRecord, LogStatus
from tests.cli.running import run
from tests.store.history import FLEET, NOW, fitted, rows_of, two_months


def installed(store, clock=lambda: NOW, **policy):
    engine = StoreEngine(store, Policy(**policy), clock)
    assert engine.obey(Install(FLEET, fitted())).ok
    return engine


def record_of(name, flights):
    cuts = tuple(Cut("takeoff", FLEET, flight.flight_id, 0.0, 90.0) for flight in flights)
    return LogRecord(name, 0, LogStatus.READ, NOW, log_id=name, flights=cuts)


def test_runs_that_are_cut_short_at_any_statement_lose_and_double_nothing(store):
    history, engine = two_months(), installed(store)
    statements_left = [0]

    def fail(*_):
        statements_left[0] -= 1
        if statements_left[0] == 0:
            raise KeyboardInterrupt

    event.listen(store.engine, "before_cursor_execute", fail)
    for number, start in enumerate(range(0, 600, 40)):
        flights = history.flights[start : start + 40]
        logs = [record_of(f"log{number}", flights)]
        statements_left[0] = 3 + 2 * number
        with pytest.raises(KeyboardInterrupt):
            engine.take(flights, logs)
        assert len(list(stored_logs(store))) == number
        if number % 2:
            engine = StoreEngine(store, clock=lambda: NOW)
        engine.take(flights, logs)

    def told(alerts):
        return sorted((alert.kind, alert.summary) for alert in alerts)

    model, expected = engine.fleet(FLEET).load(), history.models[-1]
    assert told(all_alerts(store)) == told(history.alerts)
    assert len(rows_of(store, tables.scores)) == len(history.scores)
    assert (model.version, model.state.threshold.r) == (
        expected.version,
        expected.state.threshold.r,
    )


def test_a_batch_times_out_in_a_process_that_was_not_told_the_policy(store):
    flights = two_months().flights
    installed(store, batch_size=1000, batch_timeout=60).take(flights[:5] + flights[6:20])
    assert StoreEngine(store, clock=lambda: NOW + 59).tick() == []
    later = StoreEngine(store, clock=lambda: NOW + 61)
    later.tick()
    assert later.fleet(FLEET).load().state.seen > fitted().state.seen
    assert later.states.due(NOW + 1e6) == []


def test_a_digest_comes_when_its_batch_times_out(store):
    flights = two_months().flights
    installed(store, batch_timeout=60).take(flights[:550])
    events = StoreEngine(store, clock=lambda: NOW + 61).tick()
    [digest] = [e for e in events if isinstance(e, Alert) and e.kind is AlertKind.NEW_PATTERN]
    assert digest.alert_id in {alert.alert_id for alert in all_alerts(store)}


def test_no_decision_or_flight_is_lost_between_two_writers(new_location):
    location, flights, begun = new_location(), two_months().flights[:300], threading.Event()

    def ingest():
        with open_store(location) as store:
            engine = installed(store)
            begun.set()
            for start in range(0, len(flights), 20):
                engine.take(flights[start : start + 20])

    with ThreadPoolExecutor() as threads, open_store(location) as store:
        ingesting, fleet = threads.submit(ingest), StoreEngine(store).fleet(FLEET)
        assert begun.wait(60)
        for number in range(10):
            change(fleet, Rename, 0, f"name {number}")
        ingesting.result()
        assert [each.action for each in list_decisions(store, FLEET)].count("name") == 10
        assert fleet.load().state.mixture.patterns[0].name == "name 9"
        assert len(rows_of(store, tables.scores)) == len(flights)


def test_the_latest_versions_can_be_brought_back(store, monkeypatch):
    monkeypatch.setattr(states, "_RECENT_VERSIONS", 3)
    engine = installed(store)
    engine.take(two_months().flights)
    fleet = engine.fleet(FLEET)
    last = fleet.load().version
    assert [model.version for model in fleet.history()] == [1, last - 2, last - 1, last]
    earlier = fleet.snapshot(last - 1)
    assert change(fleet, Rollback, earlier).version == last + 1
    assert fleet.load().state.seen == earlier.state.seen


def test_a_deleted_fleet_leaves_no_state_and_its_versions_go_on_rising(store):
    engine = installed(store)
    assert engine.obey(Delete(FLEET)).ok
    assert not engine.obey(Freeze("misspelt", True)).ok
    assert rows_of(store, tables.state_records) == []
    assert StoreEngine(store).obey(Install(FLEET, fitted())).version == 2


def test_a_log_whose_flights_are_refused_says_why(store):
    good, *bad = (
        f if n == 0 else replace(f, vector=f.vector[:7])
        for n, f in enumerate(two_months().flights[:3])
    )
    logs = [record_of("partly", [good, bad[0]]), record_of("wholly", bad[1:])]
    installed(store).take([good, *bad], logs)
    found = {r.file: (r.status, len(r.flights), bool(r.reason)) for r in stored_logs(store)}
    assert found == {"partly": ("read", 1, True), "wholly": ("refused", 0, True)}


def test_a_store_has_one_source_of_flights(new_location):
    offsets = [{"topic": "igmm.flights", "partition": 0, "topic_id": "x", "next": 0}]
    others = [lambda store: write(store, [], offsets), lambda s: Recorder(s).record_model(fitted())]
    for fill in others:
        with open_store(new_location()) as store:
            fill(store)
            with pytest.raises(InputError, match="new store"):
                StoreEngine(store, Policy())
        with open_store(new_location()) as store:
            StoreEngine(store, Policy())
            with pytest.raises(InputError, match="ingest --store"):
                fill(store)


def test_the_commands_look_after_a_fleet_in_a_store(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAM_IGMM_STORE", str(tmp_path / "store.db"))
    with open_store(tmp_path / "store.db") as store:
        installed(store).take([replace(two_months().flights[0], fleet="waiting")])
    assert run("review", "name", "0", "light", "--fleet", FLEET).code == 0
    assert run("model", "freeze", "--fleet", FLEET).code == 0
    assert run("model", "rollback", "1", "--fleet", FLEET).code == 0
    assert run("model", "freeze", "--fleet", FLEET, "--bootstrap-servers", "127.0.0.1:1").code == 1
    log = json.loads(run("review", "log", "--fleet", FLEET, "--json").out)
    assert [entry["action"] for entry in log][-3:] == ["name", "freeze", "rollback"]
    listed = json.loads(run("model", "list", "--json").out)
    assert [(each["version"], each["kept_flights"]) for each in listed] == [(4, 0), (0, 1)]
    assert run("model", "delete", "--all-without-model", "--force").code == 0
    assert len(json.loads(run("model", "list", "--json").out)) == 1


@pytest.mark.parametrize("first", ["ingest", "console"])
def test_the_console_decides_with_no_broker_whichever_starts_first(tmp_path, first):
    def has_engine():
        with suppress(httpx2.TransportError):
            return console.read("status")["feed"]["state"] == "logs"

    # Until the store has an engine the console looks for Kafka, at a port that nothing has.
    nowhere = f"127.0.0.1:{free_port()}"
    default = f"from stream_igmm.app import deployment; deployment.DEFAULT_SERVERS = {nowhere!r}"
    launcher = sys.executable, "-c", f"{default}; from stream_igmm.cli.main import main; main()"
    with open_store(tmp_path / "store.db") as store:
        engine = installed(store) if first == "ingest" else None
        with command("console", "--store", tmp_path / "store.db", launcher=launcher) as console:
            engine = engine or installed(store)
            wait_until(has_engine, "the engine")
            lineage = fitted().lineage
            console.write("model/freeze", fleet=FLEET, lineage=lineage, reason="new sensors")
        engine.take(two_months().flights[:200])
        assert engine.fleet(FLEET).load().state.seen == fitted().state.seen
