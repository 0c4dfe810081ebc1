import json
import re

import pandas as pd
import pytest

from stream_igmm.flights.details.anonymity import pseudonym
from tests.cli.running import run, succeed


def backtest(files, model_file, *options):
    """The alerts, and what was printed."""
    info, out = ("--info", files / "info.csv"), ("--alerts", files / "alerts.jsonl")
    ran = run("backtest", model_file, files / "later.csv", *info, *out, *options)
    assert ran.code == 0, ran.err
    return list(map(json.loads, (files / "alerts.jsonl").read_text().splitlines())), ran


def alert_of(alerts, flight_id):
    return next(a for a in alerts if (a["flight_id"], a["kind"]) == (flight_id, "outlier"))


def test_fit_says_what_each_condition_explains(fit):
    said = fit("said.igmm")
    assert re.search(r"temperature +number +-\d+\.?\d* to \d+\.?\d* C +excess [89]\d%\n", said)
    assert re.search(r"runway +category +26L, 8 +pitch [78]\d%\n", said)
    assert "look like conditions" not in said


def test_model_show_names_the_conditions_that_producers_must_send(model_file):
    shown = json.loads(succeed("model", "show", model_file, "--json"))
    assert shown["context"] == {"temperature": "number", "runway": "category"}


def test_fit_points_out_columns_that_look_like_context(files):
    said = succeed(
        "fit", files / "past.csv", "--info", files / "info.csv", "--out", files / "plain"
    )
    [listed] = re.findall(
        r"look like conditions, and not like flying: (.*?)\.", " ".join(said.split())
    )
    assert {"OAT", "VAPP", "runway"} <= set(listed.split(", ")) <= {"OAT", "VAPP", "IAS", "runway"}


def test_alerts_say_who_where_when_and_in_what_conditions(files, model_file):
    scores = files / "scores.csv"
    options = ("--meta", "tail,runway", "--timestamp", "landed", "--scores", scores)
    alert = alert_of(backtest(files, model_file, *options)[0], "later7")
    flown = pd.read_csv(files / "later.csv").query("flight_id == 'later7'")
    runway = pd.read_csv(files / "info.csv", index_col=0).runway["later7"]
    assert alert["meta"] == {"tail": "N007", "runway": runway}
    assert alert["timestamp"] == "2025-03-01T07:00:00+00:00"
    assert alert["context"] == {"temperature": flown.OAT.iloc[0], "runway": runway.lstrip("0")}
    first = alert["explanation"][0]
    assert first["expected"] == pytest.approx(0.5 * flown.OAT.iloc[0], abs=0.5)
    assert first["observed"] == pytest.approx((flown.IAS - flown.VAPP).mean(), abs=0.3)
    assert set(pd.read_csv(scores).uncertain_context[::40]) == {"temperature"}


def test_alerts_can_be_chosen_by_flight_and_by_date(files, model_file):
    alerts, _ = backtest(files, model_file, "--timestamp", "landed")

    def chosen(*options):
        ran = run("alerts", files / "alerts.jsonl", "--json", *options)
        return list(map(json.loads, ran.out.splitlines())), ran.err

    digest = next(alert for alert in alerts if alert["kind"] == "new_pattern")
    assert digest in chosen("--flight", digest["flights"][-1])[0]
    assert {alert["flight_id"] for alert in chosen("--flight", "later7")[0]} == {"later7"}
    found, _ = chosen("--since", "2025-03-02", "--until", "2025-03-03")
    assert found == [
        a for a in alerts if a.get("timestamp", "")[:10] in ("2025-03-02", "2025-03-03")
    ]
    assert alert_of(found, "later57")
    assert digest in chosen("--since", digest["timestamp"])[0]
    assert "is not a date" in chosen("--since", "yesterday")[1]


def test_a_timestamp_that_is_no_date_is_carried_with_a_warning(files, model_file):
    alerts, ran = backtest(files, model_file, "--timestamp", "tail")
    assert alert_of(alerts, "later7")["timestamp"] == "N007"
    assert "'N007' in tail is not a date and time" in ran.err


def test_a_key_hides_everything_but_the_verdicts(files, fit, model_file):
    key = ("--id-key-file", files / "key")
    fit("keyed.igmm", *key)
    plain, _ = backtest(files, model_file)
    hidden, ran = backtest(files, files / "keyed.igmm", "--meta", "tail,runway", *key)
    assert "Warning" not in ran.err
    secret = (files / "key").read_bytes().strip()
    alert = alert_of(hidden, pseudonym("later7", secret))
    assert alert["meta"]["tail"] == pseudonym("N007", secret)
    assert alert["log_likelihood"] == pytest.approx(alert_of(plain, "later7")["log_likelihood"])
    assert not re.search('later|N007|26L|"context"|"timestamp"', json.dumps(hidden))
    assert b"26L" not in (files / "keyed.igmm").read_bytes()

    unkeyed = run(
        "backtest", files / "keyed.igmm", files / "later.csv", "--info", files / "info.csv"
    )
    assert "knows runway only by hashes" in unkeyed.err
    assert "Fit the model with the same --id-key-file" in backtest(files, model_file, *key)[1].err


def test_a_column_that_no_file_has_is_an_error_unless_it_is_context(files, model_file):
    ran = run("backtest", model_file, files / "later.csv")
    assert ran.code == 0
    assert "context includes runway, but no file has such a column" in ran.err
    assert "not learned from" in ran.err
    ran = run("backtest", model_file, files / "later.csv", "--meta", "captain")
    assert ran.code == 1
    assert "--meta names captain, but no file has such a column. Choose from flight_id" in ran.err


def test_the_report_judges_flights_in_their_conditions(files, model_file):
    flights = ("--flights", files / "later.csv", "--info", files / "info.csv")
    succeed("report", model_file, *flights, "--out", files / "report.html")
    page = (files / "report.html").read_text()
    assert "average conditions (temperature, runway)" in page
    assert "later57" in page, "it is 12 kt slow for its temperature, which only the context shows"
