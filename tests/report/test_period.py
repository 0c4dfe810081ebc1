"""`backtest --store`, and `report --store` on what it wrote."""

import json
import re
from dataclasses import replace

import pandas as pd
import pytest

from stream_igmm.app.queries.fleets import get_fleet
from stream_igmm.app.store import Recorder
from stream_igmm.flights.simulator import simulate
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.alerts import AlertFilter, all_alerts, count_alerts
from stream_igmm.store.queries.verdicts import Verdict, add_verdict
from stream_igmm.timestamps import parse_period
from stream_igmm.wire.models import save_model
from tests.cli.running import run, succeed
from tests.engine.fleets import point_model
from tests.report.fleets import images, section, text
from tests.store.history import (
    FLEET,
    fitted,
    flown,
    judged,
    raise_alerts,
    two_months,
    with_stuck_sensor,
)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_model(point_model(), "m.igmm")
    rows = [(f"F{n}", 100 + 40 * (n % 3 == 0), 20, 5 + n / 1e3) for n in range(9)]
    pd.DataFrame(rows, columns=["flight_id", "speed", "pitch", "flap"]).to_csv("f.csv", index=False)


def report(tmp_path, *arguments):
    succeed("report", "--out", "r.html", *arguments)
    return (tmp_path / "r.html").read_text()


def test_a_backtest_stores_its_alerts_once_however_often_it_runs(tmp_path, new_location):
    location = new_location()
    for _ in range(2):
        ran = run("backtest", "m.igmm", "f.csv", "--store", location, "--alerts", "a.jsonl")
        assert (ran.code, "Warning" in ran.err, "igmm:" in ran.out) == (0, False, False)
    raised = [json.loads(line) for line in (tmp_path / "a.jsonl").read_text().splitlines()]
    with open_store(location) as store:
        stored = [alert.message for alert in all_alerts(store)]
        assert get_fleet(store, point_model().fleet).flights == 9
    assert len(stored) == len(raised) >= 3
    assert all(alert in stored for alert in raised)


def test_a_backtest_says_when_the_store_has_judged_its_flights_otherwise():
    save_model(replace(point_model(), version=7), "other.igmm")
    succeed("backtest", "m.igmm", "f.csv", "--store", "s.db")
    assert (
        "another score of 9 flights"
        in run("backtest", "other.igmm", "f.csv", "--store", "s.db").err
    )


def test_a_limit_has_one_row_however_many_incidents_it_had(tmp_path):
    with open_store("s.db") as store:
        two_months().record(store)
        for number in range(3):
            raise_alerts(store, number, kind="exceedance", limit="go-around", incident=str(number))
    listed = text(section(report(tmp_path, "--store", "s.db"), "groups"))
    assert re.findall(r"Limit go-around\D+(\d+)", listed) == ["3"]


def test_a_periods_counts_equal_the_inboxes(tmp_path):
    since, until = "2025-03-10", "2025-04-05"
    where = AlertFilter(fleet=FLEET, period=parse_period(since, until))
    with open_store("s.db") as store:
        history = two_months().record(store)
        first, second, *_ = (alert.alert_id for alert in all_alerts(store, where))
        add_verdict(store, [first], Verdict.CONFIRMED, "", "analyst")
        add_verdict(store, [second], Verdict.FALSE_ALARM, "", "analyst")
        counts = count_alerts(store, where)
    page = report(tmp_path, "--store", "s.db", "--since", since, "--until", until)
    assert 2 < counts.total < len(history.alerts)
    assert f"10 March 2025 to 5 April 2025 (UTC) · 270 flights · {counts.total} alerts" in page
    table = text(section(page, "counts"))
    assert f"all {counts.total} {counts.total - 2} 1 1 0" in table
    assert all(
        f"{kind.replace('_', ' ')} {count} " in table for kind, count in counts.kinds.items()
    )
    dates = re.findall(r"<tr><td>(2025-\d\d-\d\d)", section(page, "alerts"))
    assert (len(dates), min(dates) >= since, max(dates) <= until) == (counts.total, True, True)
    assert images(section(page, "alerts"))


def test_without_dates_the_report_spans_the_flights_and_an_empty_period_says_so(tmp_path):
    with open_store("s.db") as store:
        two_months().record(store)
    assert "1 March 2025 to 29 April 2025 (UTC) · 600 flights" in report(
        tmp_path, "--store", "s.db"
    )
    assert "no scored flight" in report(tmp_path, "--store", "s.db", "--since", "2031-01-01")


def test_markup_in_ids_and_names_stays_text(tmp_path):
    markup = "<script>alert(1)</script>"
    [flight] = flown(simulate(1))
    flight = with_stuck_sensor(replace(flight, fleet=markup, flight_id=markup))
    with open_store("s.db") as store:
        judged([flight], replace(fitted(), fleet=markup)).record(store)
    page = report(tmp_path, "--store", "s.db")
    assert "<script" not in page
    assert markup in text(section(page, "alerts"))


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("report --out r.html --store typo.db", "there is no store"),
        ("report --out r.html --store s.db", "It has: a, b"),
        ("report --out r.html --store s.db --fleet c", "It has: a, b"),
        ("report --out s.db --store s.db --fleet a", "would be overwritten"),
        ("report --out r.html --store s.db --since 1/3/2025", "Write it as 2025-03-01"),
        ("report --out r.html --store s.db --since 2025-03-02 --until 2025-03-01", "earlier one"),
        ("report --out r.html --store s.db --flights f.csv", "its own flights"),
        ("report --out r.html --store s.db --id-key-file key", "as they were stored"),
        ("report m.igmm --out r.html --since 2025-03-01", "need --store"),
        ("backtest m.igmm f.csv --store m.igmm", "would be overwritten"),
        ("backtest m.igmm f.csv --store s.db --out s.db", "would be overwritten"),
        ("backtest m.igmm f.csv --store missing/s.db", "Check --store"),
    ],
)
def test_a_mistake_gets_its_remedy_and_touches_no_file(tmp_path, arguments, remedy):
    with open_store("s.db") as store:
        for name in "ab":
            Recorder(store).record_model(replace(point_model(), fleet=name))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    ran = run(*arguments.split())
    assert ran.code == 1
    assert remedy in ran.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
