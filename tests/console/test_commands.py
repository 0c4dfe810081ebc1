"""`console` and `demo --console` as an operator runs them, with Kafka and without."""

import json
import re
import signal
from getpass import getuser

import pandas as pd
import pytest
from playwright.sync_api import expect

from harness.broker.deployment import VALUES, backtest, flights_of, model_of, running, vectors
from harness.broker.kafka import Broker, wait_until
from harness.console import command
from stream_igmm.kafka.connection import Connection
from stream_igmm.wire.models import load_model, save_model
from tests.cli.running import run, succeed
from tests.console.browsing import accessibility_faults, tab
from tests.deploy.stack import ROOT


def test_it_follows_kafka_decides_through_the_service_and_says_when_kafka_is_away(
    kafka_jars, deploy, browser, tmp_path
):
    flights, model = flights_of("b777", 300), model_of("b777")
    expected = backtest(flights, model)
    with Broker(tmp_path / "kafka") as broker:
        deployment = deploy(connection=Connection(broker.address))
        where = ["--store", tmp_path / "store.db", "--bootstrap-servers", broker.address]
        with command("console", *where) as console, tab(browser, console.address) as page:
            page.goto("/alerts")
            deployment.install(model)
            with running(deployment.connection):
                deployment.send(flights)
                expect(page.locator("#inbox h2")).to_contain_text(f"{len(expected.alerts)} alerts")
                expect(page.locator("#feed")).to_have_text("Live")

                def version():
                    return console.read("model", fleet="b777")["version"]

                wait_until(lambda: version() == expected.model.version, "the last update")
                decision = {"fleet": "b777", "lineage": model.lineage, "reason": "a bad batch"}
                versions = console.read("model/versions", fleet="b777")["items"]
                only_in_kafka = next(each["version"] for each in versions if not each["kept"])
                done = console.write("model/rollback", version=only_in_kafka, **decision)
                wait_until(lambda: version() == done["version"], "the rollback")
                latest = console.read("model/decisions", fleet="b777")[0]
                assert (latest["by"], latest["reason"]) == (getuser(), "a bad batch")
            metrics = console.get("/metrics").text
            assert "stream_igmm_console_feed_up 1.0" in metrics
            manual = (ROOT / "docs/reference/metrics.md").read_text()
            names = re.findall(r"# TYPE (stream_igmm_console_\w+)", metrics)
            assert [n for n in names if f"`{n}`" not in manual and not n.endswith("_created")] == []

            broker.kill()
            expect(page.locator("#warning")).to_contain_text("The feed is lost")
            assert accessibility_faults(page) == []
            assert console.is_ready()
            assert "stream_igmm_console_feed_up 0.0" in console.get("/metrics").text
            assert console.post("/api/v1/model/freeze", json=decision).status_code == 503
            console.write(f"alerts/{expected.alerts[0]['alert_id']}/verdicts", verdict="confirmed")


@pytest.fixture(autouse=True)
def _own_signal_handlers():
    """A `console` that is refused in this process has by then taken over Ctrl-C and SIGTERM."""
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.fixture
def backtested(tmp_path):
    """A model file from before a backtest, the backtest's store, and its summary."""
    model, flights, store = (tmp_path / name for name in ("m.igmm", "flights.csv", "store.db"))
    save_model(model_of("b777"), model)
    names = [f"p{n}" for n in range(VALUES)]
    pd.DataFrame(vectors(400, 1, novel=True), columns=names).to_csv(flights, index=False)
    return model, store, json.loads(succeed("backtest", model, flights, "--store", store, "--json"))


def test_with_a_model_file_it_needs_no_kafka_and_decisions_go_into_the_file(backtested):
    model, store, summary = backtested
    before = model.read_bytes()
    with command("console", model, "--store", store) as console:
        assert console.read("alert-counts")["kinds"] == summary["alerts"]
        assert console.read("status")["feed"]["state"] == "none"
        new, *_ = console.read("patterns", fleet="b777")
        decision = {"fleet": "b777", "lineage": new["lineage"], "reason": "a new route"}
        assert console.post("/api/v1/patterns/accept", json=decision | {"pattern": 99}).is_error
        assert model.read_bytes() == before

        console.write("patterns/accept", pattern=new["pattern"], **decision)
        assert {p["status"] for p in console.read("patterns", fleet="b777")} == {"accepted"}
    decided = load_model(model)
    assert decided.version == summary["model_version"] + 1
    assert (decided.log[-1].action, decided.log[-1].patterns) == ("accept", (new["pattern"],))
    assert model.with_name("m.v1.igmm").read_bytes() == before


def test_a_model_that_did_not_fill_the_store_is_refused(backtested):
    model, store, _ = backtested
    succeed("review", "flag", model, "--pattern", 0)
    assert "or it was changed since" in run("console", model, "--store", store, "--port", 0).err
    save_model(model_of("a320"), model)
    assert "but the store has b777" in run("console", model, "--store", store, "--port", 0).err
    missing = store.with_name("missing.db")
    assert "missing.db" in run("console", model, "--store", missing, "--port", 0).err
    assert not missing.exists()


def test_the_demo_opens_on_logs_a_watch_and_a_renewal_while_new_flights_land(backtested):
    with command("demo", "--console") as console:

        def flights():
            return sum(fleet["flights"] for fleet in console.read("fleets"))

        at_first = flights()
        assert (
            len(
                console.read("trends", fleet="passenger-takeoff", step="month")["series"][0][
                    "buckets"
                ]
            )
            >= 6
        )
        wait_until(lambda: flights() > at_first, "a new flight")
        new, *_ = console.read("patterns", fleet="freighter-takeoff")
        assert new["status"] == "provisional"
        decision = {key: new[key] for key in ("pattern", "lineage")}
        decision |= {"fleet": "freighter-takeoff", "reason": "seen", "if_status": "provisional"}
        console.write("patterns/accept", **decision)
        assert console.post("/api/v1/patterns/flag", json=decision).status_code == 409
        assert {fleet["awaiting_review"] for fleet in console.read("fleets")} == {0}

        logs = console.read("logs")["items"]
        assert {log["status"] for log in logs} == {"read"}
        assert console.read("alerts", fleet="single-flight", verdict="open")["total"] > 0
        assert console.read("alerts", kind="watch", verdict="open")["total"] > 0
        decisions = console.read("model/decisions", fleet="passenger-takeoff")
        assert "renew" in {decision["action"] for decision in decisions}

        taken = run("console", "--store", backtested[1], "--port", console.base_url.port)
        assert "Choose another --port" in taken.err
