"""`inspect`, and logs as devices write them, from `fit` through to alerts."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.running import run, succeed
from tests.flights.logs import SPEC, garmin, moments, takeoff

LEVER = 'flaps = { column = "Flaps", kind = "discrete" }'


def log(day, random, rotation=8.0, flaps="CLEAN"):
    """A take-off at 09:00 local time, five hours behind UTC, on this day of the year."""
    rows = takeoff(rotation)
    start = pd.Timestamp("2024-01-01 09:00") + pd.Timedelta(days=day)
    return pd.DataFrame(
        {
            "Lcl Date": moments(rows, "%F", start),
            "Lcl Time": moments(rows, "%X", start),
            "UTCOfst": "-05:00",
            "IAS (kt)": rows.IAS + random.normal(0, 0.1, len(rows)),
            "Pitch (deg)": rows.Pitch + random.normal(0, 0.3, len(rows)),
            "Flaps": np.where(rows.t < 40, "TAKEOFF", flaps),
            "Gear": np.where(rows.t < 35, "DOWN", "UP"),
        }
    )


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    Path("spec.toml").write_text(SPEC + LEVER)
    pd.concat(log(day, random) for day in range(80)).to_csv("history.csv", index=False)
    days = [log(100, random), log(101, random).iloc[:25], log(102, random, flaps="TAKEOFF")]
    pd.concat(days).to_csv("log.csv", index=False)


def test_inspect_says_how_a_file_is_read():
    lines = [" ".join(line.split()) for line in succeed("inspect", "log.csv").splitlines()]
    assert "Header: names in row 1, data from row 2" in lines
    assert "Clock: Lcl Time on Lcl Date, with the offset in UTCOfst" in lines
    assert "3 recordings:" in lines
    assert "Gear 1 Hz discrete 165 DOWN = 1, UP = 0" in lines
    assert any(line.startswith("IAS kt 1 Hz continuous 165") for line in lines)


def test_inspect_lists_the_flights_of_a_spec_and_why_others_are_not_cut():
    report = json.loads(succeed("inspect", "log.csv", "--spec", "spec.toml", "--json"))
    flights = [(f["id"], f["anchor_row"], f["timestamp"]) for f in report["tables"][0]["flights"]]
    assert flights == [
        ("log", 31, "2024-04-10T14:00:29+00:00"),
        ("log#2", 126, "2024-04-12T14:00:29+00:00"),
    ]
    [skipped] = report["skipped"]
    assert skipped["what"] == "log, from row 72"
    assert "'speed > 55' never holds" in skipped["reason"]


def test_inspect_names_the_shipped_specs_that_fit_a_file():
    columns = ["AltMSL", "IAS", "GndSpd", "VSpd", "Pitch", "Roll", "NormAc", "E1_RPM"]
    Path("g1000.csv").write_text(garmin(pd.DataFrame(1.5, range(40), columns)))
    fitting = "garmin-approach, garmin-flight, garmin-landing, garmin-takeoff"
    assert f"columns for {fitting}\n" in succeed("inspect", "g1000.csv")
    assert "Specs:" not in succeed("inspect", "log.csv")


def test_a_drafted_spec_cuts_the_logs_take_offs_and_replaces_no_file():
    succeed("inspect", "log.csv", "--draft-spec", "draft.toml")
    assert succeed("inspect", "log.csv", "--draft-spec") == Path("draft.toml").read_text()
    assert "The spec cuts 2 flights" in succeed("inspect", "log.csv", "--spec", "draft.toml")
    assert "exists already" in run("inspect", "log.csv", "--draft-spec", "spec.toml").err


def test_an_alert_names_a_wrong_state_and_carries_the_time_from_the_log():
    succeed("fit", "history.csv", "--spec", "spec.toml", "--out", "m.igmm")
    succeed("backtest", "m.igmm", "log.csv", "--alerts", "alerts.jsonl")
    alerts = map(json.loads, Path("alerts.jsonl").read_text().splitlines())
    [alert] = [alert for alert in alerts if alert["flight_id"] == "log#2"]
    assert (alert["kind"], alert["explanation"][0]["parameter"]) == ("outlier", "flaps")
    assert alert["timestamp"] == "2024-04-12T14:00:29+00:00"


def test_values_too_vast_to_be_measurements_are_refused():
    values = np.random.default_rng(0).normal(size=(50, 2)) * [1, 1e200]
    pd.DataFrame(values, columns=["speed", "thrust"]).to_csv("vast.csv", index=False)
    ran = run("fit", "vast.csv", "--out", "m.igmm")
    assert ran.code == 1
    assert "thrust varies by more than 1e+150" in ran.err


def test_a_stray_file_among_the_logs_is_named_once(data):
    ran = run("fit", data / "ngafid/raw", "--spec", "ngafid-takeoff", "--out", "m.igmm")
    assert ran.code == 0
    assert "takeoff_rows.csv: it has no column AltAGL" in ran.err
