"""Each release's store still opens in the console, gives its answers, and takes more."""

import gzip
import json
import sqlite3
from contextlib import closing

import pytest

from harness.console import serving
from stream_igmm.app.queries.trends import trend
from stream_igmm.console.backend import Backend
from stream_igmm.store.database import open_store
from tests.cli.running import succeed
from tests.release.golden_store import assert_holds, restored
from tests.release.make_golden import FLEET, GOLDEN, POSTGRES_STORES, STORED


@pytest.fixture(
    params=[
        pytest.param(path, id=str(path.parent.relative_to(GOLDEN.parent)), marks=marks)
        for folder, marks in ((GOLDEN, ()), (POSTGRES_STORES, pytest.mark.postgres))
        for path in sorted(folder.rglob("store.*.gz"))
    ]
)
def golden(request):
    return request.param


@pytest.fixture
def location(golden, request, tmp_path):
    return restored(golden, request, tmp_path)


@pytest.fixture
def console(location):
    with open_store(location, create=False) as store, serving(Backend(store, None)) as client:
        yield client


def test_the_console_gives_the_answers_that_it_gave(golden, console):
    answers = json.loads(golden.with_name("answers.json").read_text())
    assert answers
    for path, query, stored in answers:
        if path == "flight" and "1.1.0" in golden.parts:
            # Release 1.1.0 gave the flap a band, though its pattern's flights all hold one state.
            [flap] = (each for each in stored["chart"]["panels"] if each["parameter"] == "flap")
            flap["bands"] = [[float(round(value)) for value in flap["bands"][2]]] * 5
        assert_holds(console.read(path, **query), stored, path)


def test_stored_alerts_are_found_by_their_groups_label(console):
    groups = console.read("alert-groups")["groups"]
    assert groups
    for group in groups:
        words = f"{group['label']} {group['worst']['kind'].replace('_', ' ')} {FLEET}"
        # An incident may hold alerts of several kinds.
        alike = console.read("alerts", group=group["group"], kind=group["worst"]["kind"])["total"]
        assert console.read("alerts", q=words, group=group["group"])["total"] == alike > 0


def test_a_stored_alert_is_counted_under_its_limit(tmp_path):
    """No golden store has such an alert, so one is given a limit in the form that 1.1.0 stored."""
    path = tmp_path / "store.db"
    path.write_bytes(gzip.decompress((GOLDEN / "1.1.0/console/store.db.gz").read_bytes()))
    with closing(sqlite3.connect(path)) as old, old:
        old.execute(
            "UPDATE alerts SET message = json_set(message, '$.limit', 'steep bank') "
            "WHERE key = (SELECT min(key) FROM alerts WHERE flight IS NOT NULL)"
        )
    with open_store(path, create=False) as store:
        series = trend(store, FLEET, by="limit").series
    assert (series[0].key, series[0].overall.count) == ("steep bank", 1)


def test_a_verdict_is_added_to_the_stored_ones(console):
    [alert] = console.read("alerts", verdict="confirmed")["items"]
    verdicts = f"alerts/{alert['alert_id']}/verdicts"
    console.write(verdicts, verdict="data_problem")
    history = [note["verdict"] for note in console.read(verdicts)]
    assert history == ["false_alarm", "confirmed", "data_problem"]


def test_more_flights_are_added_to_the_stored_ones(golden, location, console, tmp_path):
    release = GOLDEN / golden.relative_to(GOLDEN.parent).parts[1]
    later = gzip.decompress((release / "context/flights.csv.gz").read_bytes())
    (flights := tmp_path / "later.csv").write_bytes(later.replace(b"F-02", b"F-03"))
    succeed("backtest", release / "context/model.igmm", flights, "--store", location)
    assert console.read("flights", fleet=FLEET)["total"] == 2 * STORED


def test_a_watch_asks_about_every_stored_flight(console):
    first, *others = (
        f["flight_id"] for f in console.read("flights", fleet=FLEET, limit=999)["items"]
    )
    watch = {"fleet": FLEET, "watch": "like this"}
    console.write("watches/answers", **watch, flight_id=first, answer=True)
    asked = console.read("watches/questions", **watch, limit=999)["items"]
    assert sorted(each["flight_id"] for each in asked) == sorted(others)
