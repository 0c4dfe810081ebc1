"""`review` and `model diff` on model files."""

import json
import shlex
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from stream_igmm.app.models.sources import ModelFile, change
from stream_igmm.engine import fit_model
from stream_igmm.engine.review.commands import Rename
from stream_igmm.model import Settings
from stream_igmm.wire.models import load_model, save_model
from tests.cli.running import run, succeed
from tests.engine.fleets import (
    AWAY,
    FAR,
    FLEET,
    POINTS,
    feed,
    fleet_with,
    flights,
    pattern_model,
    point_model,
    points,
    two_patterns_model,
)
from tests.engine.watches import fast, start


@pytest.fixture(autouse=True)
def _model_file(tmp_path, monkeypatch):
    """Pattern 0 is accepted. Patterns 1 and 2, at AWAY and FAR, await review."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOGNAME", "ana")
    save_model(two_patterns_model(), "m.igmm")


def facts(*arguments):
    return json.loads(succeed(*arguments, "--json"))


def listed():
    clusters = facts("review", "list", "m.igmm")
    return [(each["pattern"], each["pattern_name"], each["status"]) for each in clusters]


def refit():
    history = np.vstack([points(400, AWAY), points(300)])
    return fit_model(FLEET, POINTS, history, Settings(), 0.0)


def test_patterns_are_named_joined_and_flagged_and_the_log_tells_of_it():
    succeed("review", "name", "m.igmm", 1, "too fast")
    succeed("review", "join", "m.igmm", 1, 2, "--by", "ben")
    succeed("review", "flag", "m.igmm", "--pattern", 1, "--reason", "line\nbreak \x1b[2J")
    assert listed() == [(0, None, "accepted"), *2 * [(1, "too fast", "flagged")]]

    log = facts("review", "log", "m.igmm")[-3:]
    assert [(each["by"], each["action"], each["patterns"], each["reason"]) for each in log] == [
        ("ana", "name", [1], None),
        ("ben", "join", [1, 2], None),
        ("ana", "flag", [1], "line\nbreak \x1b[2J"),
    ]
    assert succeed("review", "log", "m.igmm").splitlines()[-1].endswith(r"line\nbreak \x1b[2J")


def test_name_and_join_take_the_pattern_option_too():
    succeed("review", "name", "m.igmm", "--pattern", 2, "737")
    succeed("review", "join", "m.igmm", "--pattern", 2, "--pattern", 1)
    assert listed()[1:] == 2 * [(2, "737", "provisional")]


def test_accepted_patterns_are_described_too():
    assert "the only accepted pattern" in succeed("review", "list", "m.igmm")
    succeed("review", "accept", "m.igmm", "--pattern", "1,2")
    _, _, fast, *_ = succeed("review", "list", "m.igmm").splitlines()
    assert "accepted" in fast
    assert "speed above pattern 0 by 30" in fast


def test_a_printed_command_works_on_its_fit_and_is_refused_after_a_refit():
    command = shlex.split(succeed("review", "list", "m.igmm").splitlines()[-1])[1:]
    assert "pattern 1 flagged" in succeed(*command)
    save_model(refit(), "m.igmm")
    refused = run(*command)
    assert (refused.code, "is meant for the fit" in refused.err) == (1, True)
    assert [status for *_, status in listed()] == ["accepted", "accepted"]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("flag m.igmm", "at least one pattern"),
        ("flag m.igmm --pattern 9", "The patterns are 0, 1, 2"),
        ("flag m.igmm --pattern one", "numbers that `review list` shows"),
        ("flag absent.igmm --pattern 1", "absent.igmm"),
        ("name m.igmm 1", "one pattern and then its name"),
        ("name m.igmm 1 too fast", "one pattern and then its name"),
        ("join m.igmm 1", "two different patterns"),
        ("accept m.igmm 1 --by \udcff", "not UTF-8"),
    ],
)
def test_a_mistake_gets_its_remedy_and_leaves_the_file_alone(tmp_path, arguments, complaint):
    before = (tmp_path / "m.igmm").read_bytes()
    ran = run("review", *arguments.split())
    assert (ran.code, complaint in ran.err) == (1, True), ran.err
    assert (tmp_path / "m.igmm").read_bytes() == before


def test_writers_of_one_file_lose_none_of_each_others_decisions():
    before = load_model("m.igmm")
    with ThreadPoolExecutor(4) as threads:
        results = list(
            threads.map(lambda n: change(ModelFile("m.igmm"), Rename, 1, n), "abcdefghijkl")
        )
    assert sorted(result.version - before.version for result in results) == [*range(1, 13)]
    assert len(load_model("m.igmm").log) == len(before.log) + 12


def test_a_diff_of_two_fits_pairs_patterns_by_their_flights_and_not_by_id():
    succeed("review", "flag", "m.igmm", "--pattern", 1)
    save_model(refit(), "refit.igmm")
    diff = facts("model", "diff", "m.igmm", "refit.igmm")
    pairs = [[side and side["pattern"] for side in (p["old"], p["new"])] for p in diff["patterns"]]
    assert (pairs, diff["dropped_patterns"]) == ([[0, 1], [1, 0], [2, None]], [1])
    assert "1 -> 0   changed  flagged -> accepted" in succeed(
        "model", "diff", "m.igmm", "refit.igmm"
    )


def test_a_diff_of_copies_that_learned_apart_keeps_their_clusters_apart():
    copy = fleet_with(point_model())
    feed(copy, flights("usual", 60) + flights("far", 40, FAR))
    save_model(pattern_model()[0], "one.igmm")
    save_model(copy.model, "other.igmm")
    diff = facts("model", "diff", "one.igmm", "other.igmm")
    assert [[each["cluster"] for each in diff[key]] for key in ("removed", "added")] == [[1], [1]]


def test_a_watch_is_listed_shown_compared_and_stopped():
    save_model(two_patterns_model(), "before.igmm")
    ModelFile("m.igmm").apply(lambda _: start(fast("[red]brisk")))
    [watch] = facts("review", "watches", "m.igmm")
    assert (watch["name"], watch["severity"], watch["learned"]) == ("[red]brisk", "medium", True)
    assert watch["summary"].startswith("speed")
    assert "[red]brisk" in succeed("model", "show", "m.igmm")
    assert "[red]brisk" in succeed("model", "diff", "before.igmm", "m.igmm")

    succeed("review", "unwatch", "m.igmm", "[red]brisk", "--reason", "done")
    assert facts("review", "watches", "m.igmm") == []
    last = facts("review", "log", "m.igmm")[-1]
    assert (last["action"], last["by"], last["reason"]) == ("unwatch", "ana", "done")
