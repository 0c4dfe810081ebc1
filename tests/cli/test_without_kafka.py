"""What an analyst with no Kafka relies on: sample flights, a backtest's advice, readable alerts."""

import json

import numpy as np
import pytest

from stream_igmm.flights.reading import read_flights
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.wire.models import save_model
from tests.cli.running import run, succeed
from tests.engine.fleets import AWAY, FAR, HOME, pattern_model
from tests.engine.landings import HARD_LANDING, LOAD_FACTOR, TIMES, landing_model, landing_with


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_model(pattern_model()[0], "b777.igmm")
    flown = {"usual": HOME, "habit": AWAY, "odd": (100, 28, 5), "wild": FAR}
    rows = [",".join(map(str, (id_, *values))) for id_, values in flown.items()]
    (tmp_path / "flights.csv").write_text("\n".join(["flight_id,speed,pitch,flap", *rows]))


def test_simulated_flights_read_back_as_they_were_flown(tmp_path):
    succeed("simulate", "--out", "s.csv", "--count", 5, "--first", 70, "--faults", 1)
    read, flown = read_flights([tmp_path / "s.csv"], LAYOUT), simulate(5, first=70, fault_rate=1)
    assert tuple(read.ids) == flown.ids
    np.testing.assert_array_equal(read.vectors, flown.vectors)


def test_a_backtest_shows_its_most_unusual_flights_first():
    lines = succeed("backtest", "b777.igmm", "flights.csv").partition("most unusual")[2].split("\n")
    assert [line.split()[:2] for line in lines[1:3]] == [["wild", "pitch"], ["odd", "pitch"]]


def test_an_exceedance_is_among_the_most_unusual_flights_and_each_flight_is_there_once(tmp_path):
    model = landing_model(HARD_LANDING + '[[limits]]\nname = "firm"\nwhen = "load_factor > 1.7"')
    save_model(model, "landing.igmm")
    rows = ["flight_id,t," + ",".join(model.layout.names)]
    for name, peak in (("peak", 1.45), ("hard", 1.9)):
        samples = landing_with(LOAD_FACTOR, 0.5, 0.5, peak).vector.reshape(4, -1).T
        rows += [",".join(map(str, [name, t, *row])) for t, row in zip(TIMES, samples, strict=True)]
    (tmp_path / "landings.csv").write_text("\n".join(rows))

    out = succeed("backtest", "landing.igmm", "landings.csv")
    hard, peak = out.partition("most unusual")[2].split("\n\n")[0].splitlines()[1:]
    assert hard.startswith("hard ")
    assert "hard landing" in hard
    assert peak.split()[:3] == ["peak", "load_factor", "peaks"]


def test_a_files_review_command_is_refused_by_a_copy_that_may_have_learned_apart():
    save_model(pattern_model()[0], "copy.igmm")
    command = succeed("review", "list", "b777.igmm").splitlines()[-1]
    refused = run(*command.replace("b777.igmm", "copy.igmm", 1).split()[1:])
    assert refused.code == 1
    assert "of file b777.igmm, and may mean other flying in file copy.igmm" in refused.err
    assert "flagged" in succeed(*command.split()[1:])


def test_a_habit_in_the_last_unfinished_batch_is_named_one_way_or_the_other(tmp_path):
    assert "1 flight in patterns that await review: habit." in succeed(
        "backtest", "b777.igmm", "flights.csv"
    )
    out = succeed("backtest", "b777.igmm", "flights.csv", "--learn-last-batch", "--alerts", "a")
    alerts = map(json.loads, (tmp_path / "a").read_text().splitlines())
    assert [alert["flights"] for alert in alerts if alert["kind"] == "new_pattern"] == [["habit"]]
    assert "no digest" not in out


def test_a_backtest_says_how_to_get_at_its_patterns():
    assert "run again with --out" in succeed("backtest", "b777.igmm", "flights.csv")
    out = succeed("backtest", "b777.igmm", "flights.csv", "--out", "my model.igmm")
    assert "stream-igmm review list 'my model.igmm'" in out


def test_alerts_are_read_from_a_backtests_file_and_a_damaged_line_is_named(tmp_path):
    succeed("backtest", "b777.igmm", "flights.csv", "--alerts", "a.jsonl")
    with (tmp_path / "a.jsonl").open("a") as file:
        file.write('{"schema": 1, "alert')
    ran = run("alerts", "a.jsonl", "--kind", "outlier")
    assert [line.split()[2] for line in ran.out.splitlines()] == ["odd", "wild"]
    assert "Skipped line" in ran.err


@pytest.mark.parametrize("name", ["b777.igmm", "flights.csv", "absent.jsonl", "."])
def test_another_file_is_not_taken_for_alerts(name):
    ran = run("alerts", name)
    assert (ran.code, ran.out) == (1, "")
    assert "`stream-igmm backtest --alerts` wrote" in ran.err
