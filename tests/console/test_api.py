"""The JSON API, and what the demo's history lets one find through it."""

from datetime import UTC, datetime, timedelta
from getpass import getuser

import pytest
from jsonschema import Draft202012Validator

from stream_igmm.app.store import Recorder
from stream_igmm.demo import airline
from stream_igmm.store.arrivals import LogArrival
from stream_igmm.store.database import StoreUnavailable
from stream_igmm.store.writing.transaction import write
from stream_igmm.wire.logs import Cut, LogRecord, LogStatus, Trace
from tests.notify.alerts import alert
from tests.wire.decoding import decode_alert

FLEET = airline.PASSENGER.name


def test_alerts_are_their_messages_with_a_state_and_come_in_pages(console, backend):
    Recorder(backend.store).record([], [decode_alert(alert(n)) for n in range(5)])
    first = console.read("alerts", fleet="b777", kind="outlier", limit=3)
    assert list(first) == ["items", "total", "next"]
    closed = first["items"][0]["alert_id"]
    console.write(f"alerts/{closed}/verdicts", verdict="false_alarm", comment="gusts")
    second = console.read("alerts", fleet="b777", limit=3, cursor=first["next"])

    assert (first["total"], second["total"], second["next"]) == (5, 5, None)
    items = first["items"] + second["items"]
    assert sorted(each["flight_id"] for each in items) == [f"F{n}" for n in range(5)]
    assert console.read("alerts", fleet="b777", verdict="open")["total"] == 4
    [item] = console.read("alerts", fleet="b777", verdict="false_alarm")["items"]
    assert item == console.read(f"alerts/{closed}")
    assert (item["log_likelihood"], item["verdict"], item["comments"]) == (-612.4, "false_alarm", 1)
    assert item["severity"] in ("low", "medium", "high")
    page = console.get(f"/alerts/{closed}", follow_redirects=True)
    assert "values have not arrived" in page.text


def test_every_answer_matches_the_openapi_description(console, backend):
    description = console.get("/openapi.json").json()
    [item] = console.read("alerts", fleet=FLEET, kind="outlier", limit=1)["items"]
    cut, trace = (
        Cut("takeoff", FLEET, item["flight_id"], 5, 95),
        Trace("height", "ft", (0, None, 9)),
    )
    record = LogRecord("a.csv", 0, LogStatus.READ, 0, "pax", "a", None, 0, 100, (cut,), (trace,))
    write(backend.store, [LogArrival(record)])
    needed = item | {"log_id": "a", "watch": airline.WATCH}
    needed |= {"field": "tail", "marker": console.read("status")["marker"]}
    readable = {path: each["get"] for path, each in description["paths"].items() if "get" in each}
    readable = {path: each for path, each in readable.items() if not path.endswith(".csv")}
    del readable["/api/v1/trends/measurement"]  # This fleet has none.
    assert len(readable) >= 20
    for path, operation in readable.items():
        names = [p["name"] for p in operation.get("parameters", ()) if p["required"]]
        query = {name: needed[name] for name in names} | {
            "a_meta": "tail=PAX-01",
            "b_meta": "tail=PAX-02",
        }
        answer = console.get(path.format_map(item), params=query)
        assert answer.status_code == 200, (path, answer.text)
        schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
        Draft202012Validator(schema | {"components": description["components"]}).validate(
            answer.json()
        )


def test_a_mistake_gets_a_reason_and_changes_nothing(console):
    [item] = console.read("alerts", verdict="open", limit=1)["items"]
    verdicts, marker = f"alerts/{item['alert_id']}/verdicts", console.read("status")["marker"]
    decision = {
        "fleet": FLEET,
        "lineage": console.read("model", fleet=FLEET)["lineage"],
        "reason": "r",
    }
    for path, body, status, words in [
        (verdicts, {"verdict": "fine"}, 422, "'false_alarm'"),
        (verdicts, {"verdict": "confirmed", "by": "someone else"}, 422, "body.by"),
        (verdicts, {}, 400, "Give a verdict or a comment"),
        (verdicts, {"comment": "x" * 10_001}, 400, "Shorten it"),
        ("alerts/none/verdicts", {"verdict": "confirmed"}, 404, "no alert none"),
        (
            "verdicts",
            {"alert_ids": [item["alert_id"], "none"], "comment": "c"},
            404,
            "no alert none",
        ),
        ("model/freeze", decision | {"lineage": "an earlier fit"}, 400, "fit"),
        ("model/freeze", decision | {"reason": " "}, 422, "body.reason"),
        ("model/freeze", decision | {"fleet": "none"}, 404, "none"),
        ("model/rollback", decision | {"version": 10**30}, 404, "version"),
        ("patterns/flag", decision | {"pattern": 999}, 400, "999"),
    ]:
        answer = console.post(f"/api/v1/{path}", json=body)
        assert (answer.status_code, words in answer.json()["detail"]) == (status, True), answer.text
    for content in (b"{", b'{"comment": "\\ud800"}', b"\xff", b"[" * 100_000, b" " * (9 << 20)):
        headers = {"Content-Type": "application/json"}
        assert console.post(f"/api/v1/{verdicts}", content=content, headers=headers).is_client_error
    assert console.read("status")["marker"] == marker


def test_a_verdict_on_an_alert_that_has_another_is_refused_with_who_gave_it(console):
    closed, other = console.read("alert-ids", verdict="open")[:2]
    console.write(
        f"alerts/{closed}/verdicts", verdict="confirmed", comment="seen", if_verdict="open"
    )
    marker = console.read("status")["marker"]
    for path, body in [
        (f"alerts/{closed}/verdicts", {}),
        ("verdicts", {"alert_ids": [other, closed]}),
    ]:
        answer = console.post(
            f"/api/v1/{path}", json=body | {"verdict": "false_alarm", "if_verdict": "open"}
        )
        assert (answer.status_code, getuser() in answer.json()["detail"]) == (409, True)
        assert answer.json()["standing"] == console.read(f"alerts/{closed}/verdicts")
    assert console.read("status")["marker"] == marker


def test_a_request_with_very_many_values_is_refused_at_its_first_mistake(console):
    many = range(100_000)
    for body, status, mistakes in [
        ({"alert_ids": [1] * 300_000}, 413, 0),
        ({"alert_ids": ["a"] * 100_001}, 422, 1),
        ({"alert_ids": list(many)}, 422, 1),
        ({"alert_ids": ["a"]} | dict.fromkeys(map(str, many)), 422, 1),
        # One mistake for each form that it may have.
        ({"alert_ids": ["a"], "if_verdict": list(many)}, 422, 2),
    ]:
        answer = console.post("/api/v1/verdicts", json=body)
        assert (answer.status_code, answer.text.count("body.")) == (status, mistakes), answer.text
    assert console.get("/api/v1/alerts", params={"severity": ["x"] * 201}).status_code == 400


@pytest.mark.parametrize("value", ["-1", "9" * 30, "nan", "\x00", "9999-12-31", "=", "a" * 3000])
def test_no_odd_value_in_an_address_makes_a_page_fail(console, value):
    [item] = console.read("alerts", fleet=FLEET, kind="outlier", limit=1)["items"]
    usual = {"fleet": FLEET, "flight_id": item["flight_id"], "pattern": item["pattern"]}
    for path, names in {
        "/alerts": "fleet kind verdict pattern flight_id group meta q since until cursor",
        "/flights": "fleet pattern meta q until cursor limit",
        "/flight": "flight_id start end",
        "/pattern": "pattern",
        "/trends": "fleet measure by step since until",
        "/compare": "fleet a_since b_meta",
        "/model": "fleet cursor",
    }.items():
        for name in names.split():
            answer = console.get(path, params=usual | {name: value})
            assert answer.status_code in (200, 400, 404, 422), (path, name)
            assert "<h1" in answer.text


def test_a_database_that_is_away_fails_readiness_and_is_named(console, backend, monkeypatch):
    def away():
        raise StoreUnavailable("the database does not answer.")

    monkeypatch.setattr(type(backend.store), "reading", lambda _: away())
    assert console.get("/healthz").status_code == 200
    assert console.get("/readyz").status_code == 503
    for path in ("/", "/api/v1/status"):
        answer = console.get(path)
        assert (answer.status_code, "database does not answer" in answer.text) == (503, True)


def test_the_demo_has_a_habit_that_a_campaign_ended_and_an_aircraft_that_stands_out(console):
    [habit] = [p for p in console.read("patterns", fleet=FLEET) if p["status"] == "flagged"]
    assert habit["name"] == "late rotation"
    measure = f"pattern.{habit['pattern']}"

    campaign = datetime.now(UTC).date() + timedelta(airline.CAMPAIGN)
    sides = {"a_until": campaign - timedelta(1), "b_since": campaign}
    shares = console.read("compare", fleet=FLEET, **sides)["patterns"]
    [change] = [each for each in shares if each["key"] == measure]
    assert change["changed"]
    assert change["b"]["rate"] < change["a"]["rate"] / 3

    for field, counted, culprit in (("airport", measure, "DXB"), ("tail", "outlier", "PAX-07")):
        groups = console.read("trends/standouts", fleet=FLEET, field=field, measure=counted)[
            "groups"
        ]
        assert [group["value"] for group in groups if group["stands_out"]] == [culprit]


def test_no_review_is_asked_for_after_a_renewal_while_the_flying_stays_the_same(console):
    patterns = console.read("patterns", fleet="passenger-takeoff")
    assert {each["status"] for each in patterns} == {"accepted", "flagged"}
