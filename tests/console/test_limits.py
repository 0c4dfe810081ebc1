"""Writing limits and measurements in the console, and renewing a model there."""

import threading
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from stream_igmm.app.models import trials
from stream_igmm.app.models.sources import change
from stream_igmm.app.store_engine import StoreEngine
from stream_igmm.engine import Install, Policy
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.alerts import all_alerts
from stream_igmm.store.queries.verdicts import Verdict, add_verdict
from tests.console.browsing import accessibility_faults, overflows, tab
from tests.console.test_logs import console_of
from tests.engine.fleets import FLEET
from tests.engine.landings import AIRSPEED, landing_model, landing_with, landings

PHONE = {"width": 360, "height": 640}


@pytest.fixture
def site(tmp_path):
    with open_store(tmp_path / "store.db") as store:
        engine = StoreEngine(store, Policy())
        change(engine.fleet(FLEET), Install, landing_model())
        engine.take([*landings("L", 300), landing_with(AIRSPEED, -9, -5, 160, "<b>fast")])
        with console_of(store) as console:
            console.store, console.fleet = store, engine.fleet(FLEET)
            yield console


def decide(page, words, tick=None):
    page.get_by_role("button", name=words, exact=True).first.click()
    page.get_by_label("Reason").fill("SOP 12")
    if tick:
        page.get_by_label(tick).check()
    page.locator("#decision .primary").click()
    expect(page.locator("#decision")).to_be_hidden(timeout=30_000)


def test_an_analyst_writes_tries_applies_and_removes_a_limit_and_a_measurement(site, browser):
    with tab(browser, site.address, viewport=PHONE) as page:
        page.goto("/model")
        page.get_by_role("link", name="Limits and measurements").click()
        form = page.get_by_role("form", name="Write a limit")
        form.get_by_label("Name").fill("too fast")
        form.get_by_label("When").fill("speed > 155")
        form.get_by_role("button").click()
        expect(form.locator("label:has([name=when])")).to_contain_text("tests speed")
        form.get_by_label("When").fill("airspeed > 155")
        form.get_by_role("button").click()
        expect(page.locator("#tried a")).to_have_text(["<b>fast0"])
        assert (accessibility_faults(page), overflows(page)) == ([], False)
        assert not site.fleet.load().limits.in_force

        decide(page, "Apply", tick="Also raise")
        expect(page.locator("#limits")).to_contain_text("airspeed > 155")
        assert [a.flight_id for a in all_alerts(site.store) if a.message.get("limit")] == [
            "<b>fast0"
        ]
        form = page.get_by_role("form", name="Write a measurement")
        form.get_by_label("Name").fill("top")
        form.get_by_label("Of", exact=True).fill("airspeed")
        form.get_by_role("button").click()
        expect(page.locator("#tried")).to_contain_text("to 160")
        decide(page, "Apply")
        decide(page, "Remove")
        page.locator("#measurements").get_by_role("link", name="top").click()
        expect(page.locator("tbody tr").last).to_contain_text("301")
    model = site.fleet.load()
    assert (model.limits.in_force, len(model.measurements.stated)) == ((), 1)
    assert [(d.action, d.reason) for d in model.log[1:]] == [("limits", "SOP 12")] * 3


def test_a_limit_is_applied_only_on_what_was_seen_and_shows_on_past_flights(site):
    found = site.read("limits", fleet=FLEET)
    seen = {"fleet": FLEET, "lineage": found["lineage"], "if_version": found["version"]}
    body = seen | {"reason": "SOP", "limit": {"name": "fast", "when": "airspeed > 155"}}
    site.write("limits/apply", **body)
    body["limit"]["when"] = "airspeed > 100"
    assert site.post("/api/v1/limits/apply", json=body).status_code == 409
    assert site.read("flight", fleet=FLEET, flight_id="<b>fast0")["limits_passed"] == ["fast"]
    assert not any(each.message.get("limit") for each in all_alerts(site.store))
    for draft, field in [
        ({"sort": "limit", "when": "airspeed > 1", "unless": "height <"}, "unless"),
        ({"sort": "limit", "when": "airspeed > 1", "start": 50}, "start"),
        ({"sort": "limit", "when": "airspeed > 1", "hold": -1}, "hold"),
        ({"sort": "measurement", "of": "airspeed +"}, "of"),
    ]:
        assert list(site.read("limits/trial", fleet=FLEET, name="x", **draft)["errors"]) == [field]


def test_the_page_follows_a_trial_and_a_loss_must_be_confirmed(site, browser, monkeypatch):
    started, go_on, real = [], threading.Event(), trials.try_renewal

    def held_and_losing(store, model):
        started.append(model.version)
        go_on.wait()
        renewal = real(store, model)
        return replace(renewal, trial=replace(renewal.trial, confirmed_lost=["L7"]))

    monkeypatch.setattr(trials, "try_renewal", held_and_losing)
    before = site.fleet.load()
    with tab(browser, site.address, viewport=PHONE) as page:
        page.goto("/model")
        page.get_by_role("button", name="Run a trial").click()
        expect(page.locator("#renewal")).to_contain_text("running")
        trial = site.write("model/trial", fleet=FLEET)["id"]
        go_on.set()
        expect(page.locator("#lost a")).to_have_text("L7", timeout=60_000)
        assert len(started) == 1
        assert (accessibility_faults(page), overflows(page)) == ([], False)
        body = {"fleet": FLEET, "lineage": before.lineage, "reason": "stale", "trial": trial}
        assert site.post("/api/v1/model/renew", json=body).status_code == 400

        decide(page, "Renew", tick="I accept")
        expect(page.locator("#lost")).to_have_count(0)
        assert site.fleet.load().lineage != before.lineage
        assert [each.action for each in site.fleet.load().log[len(before.log) :]] == ["renew"]
        decide(page, "Roll back")
    assert site.fleet.load().lineage == before.lineage


def test_a_trial_does_not_vouch_for_an_alert_that_was_confirmed_after_it(site):
    model, running = site.fleet.load(), trials.Trials()
    running.start(site.store, model)
    started = running.of(model)
    assert started.result.result() is running.ready(site.store, model, started.id)
    alerts = [each.alert_id for each in all_alerts(site.store)]
    add_verdict(site.store, alerts, Verdict.CONFIRMED, "", "ann")
    with pytest.raises(trials.InputError, match="confirmed"):
        running.ready(site.store, model, started.id)
