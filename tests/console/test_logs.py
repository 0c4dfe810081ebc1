"""A flight school's logs in the console: whole logs, and fleets before and after their fit."""

import shutil
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from harness.console import serving
from stream_igmm.app.queries.flights import get_flight
from stream_igmm.app.queries.logs import get_log
from stream_igmm.app.store import expire_vectors
from stream_igmm.app.store_engine import StoreEngine
from stream_igmm.charts.flying import Zoom
from stream_igmm.console.backend import Backend
from stream_igmm.store.arrivals import (
    AlertArrival,
    FlightArrival,
    LogArrival,
    ModelArrival,
    ScoreArrival,
)
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.population import population_of
from stream_igmm.store.writing import states
from stream_igmm.store.writing.transaction import write, write_arrivals
from tests.cli.running import run, succeed
from tests.console.browsing import accessibility_faults, overflows, tab

PARAMETERS = """
[log]
rate = 1
[parameters]
height = { column = "AGL", unit = "ft" }
airspeed = { column = "IAS", unit = "kt" }
roll = { column = "Roll", unit = "deg" }
[[limits]]
name = "steep bank"
when = ["abs(roll) > 45", "height < 5000"]
[measurements]
top_speed = { of = "airspeed", take = "max" }
in_orbit = { of = "airspeed", when = "height > 90000", take = "first" }
"""
WINDOW = """
anchor = { before = "airspeed < 40", after = "airspeed > 55" }
window = { start = -10, end = 20 }
"""
PROGRAMME = "history = 30\n" + "".join(
    f'[[aircraft]]\nname = "{name}"\nfiles = "{name}_*"\n'
    'phases = { takeoff = "takeoff.toml", flight = "whole.toml" }\n'
    for name in ("young", "old")
)
BANKS = [(40, 44), (1500, 1507)]
"""Of young_0. The first lies in its take-off."""


def log(seed, banks=()):
    t, noise = np.arange(2000 if banks else 200), np.random.default_rng(seed).normal
    frame = pd.DataFrame(
        {
            "AGL": np.clip(12.0 * np.minimum(t - 30, t[-1] - t), 0, 3000) + noise(0, 2, len(t)),
            "IAS": np.clip(3.0 * (t - 10), 0, 90 + seed) + noise(0, 0.3, len(t)),
            "Roll": noise(0, 3, len(t)),
        }
    )
    for start, end in banks:
        frame.loc[start:end, "Roll"] = 50 + noise(0, 1, end - start + 1)
    return frame.round(2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("school")
    specs = {"whole": PARAMETERS, "takeoff": WINDOW + PARAMETERS, "programme": PROGRAMME}
    for name, text in specs.items():
        (folder / f"{name}.toml").write_text(text)
    (cards := folder / "cards").mkdir()
    files = {"young_0": log(0, BANKS), "young_1": log(1), "young_2": log(2).drop(columns="IAS")}
    files |= {"glider": log(3)} | {f"old_{n}": log(n + 4) for n in range(32)}
    for name, frame in files.items():
        frame.to_csv(cards / f"{name}.csv", index=False)
    shutil.copy(cards / "young_1.csv", cards / "young_copy.csv")
    return folder


def ingested(folder, location):
    given = "--programme", folder / "programme.toml", "--store", location, "--settle", 0
    assert run("ingest", folder / "cards", *given).code
    return open_store(location)


def console_of(store):
    return serving(Backend(store, StoreEngine(store).fleet, own_engine=True))


@pytest.fixture(scope="module")
def school(folder, new_location):
    with ingested(folder, new_location()) as store, console_of(store) as console:
        console.store = store
        yield console


@pytest.fixture(scope="module")
def site(folder):
    with ingested(folder, folder / "site.db") as store, console_of(store) as console:
        yield console


def takeoff_of(console, log_id):
    [window] = [w for w in console.read("log", log_id=log_id)["windows"] if not w["whole"]]
    return {"fleet": window["fleet"], "flight_id": window["flight_id"]}


def test_every_file_is_listed_with_what_became_of_it(school):
    items, cursor = [], None
    for _ in range(4):
        page = school.read("logs", limit=10, **({"cursor": cursor} if cursor else {}))
        items, cursor = items + page["items"], page["next"]
    assert (len({each["file"] for each in items}), page["total"], cursor) == (37, 37, None)
    found = {
        e["file"]: (e["status"], e["aircraft"], e["flights"], bool(e["reason"])) for e in items
    }
    assert found["young_0.csv"] == ("read", "young", 2, False)
    assert found["young_2.csv"] == ("refused", "young", 0, True)
    assert found["glider.csv"] == ("unmatched", None, 0, True)
    assert {e["file"]: e["alerts"] for e in items if "young" in e["file"] and e["alerts"]} == {
        "young_0.csv": 3
    }
    [copy] = school.read("logs", status="duplicate")["items"]
    assert copy["log_id"] in ("young_1", "young_copy")
    assert school.read("logs", aircraft="old", q="D_3")["total"] == 3


@pytest.mark.parametrize(("log_id", "frame"), [("young_0", log(0, BANKS)), ("old_5", log(9))])
def test_measurements_are_there_with_or_without_a_model(school, log_id, frame):
    whole = school.read("flight", fleet=f"{log_id[:-2]}-flight", flight_id=log_id)
    assert whole["measurements"] == {"top_speed": frame.IAS.max(), "in_orbit": None}
    assert (whole["score"], whole["model_version"], whole["flight"]["pattern"]) == (None,) * 3
    takeoff = school.read("flight", **takeoff_of(school, log_id))
    [speed] = [p["values"] for p in takeoff["chart"]["panels"] if p["parameter"] == "airspeed"]
    assert takeoff["measurements"] == {"top_speed": max(speed), "in_orbit": None}
    assert (takeoff["units"]["top_speed"], takeoff["flight"]["log_id"]) == ("kt", log_id)
    assert (takeoff["score"] is None) == (log_id == "young_0")


def test_a_measurement_is_a_column_and_only_scores_count_as_scored(school):
    with population_of(school.store, "old-flight") as whole:
        assert sorted(whole.measured("top_speed")) == [log(n + 4).IAS.max() for n in range(32)]
        assert np.isnan(whole.measured("in_orbit")).all()
    counts = {}
    for fleet in ("old-flight", "old-takeoff", "young-takeoff"):
        with population_of(school.store, fleet) as each:
            counts[fleet] = each.checked.sum(), each.scored.sum(), each.fleet.aircraft
    assert list(counts.values()) == [(32, 0, "old"), (32, 32, "old"), (2, 0, "young")]


def test_an_event_is_drawn_by_its_limits_parameters_around_its_spell(school):
    events = school.read("log", log_id="young_0")["events"]
    assert [(each["start"], each["end"]) for each in events] == BANKS
    detail = school.read("flight", fleet="young-flight", flight_id="young_0")
    chart, frame = detail["events"][events[1]["alert"]["alert_id"]], log(0, BANKS)
    roll, height = chart["panels"]
    assert (roll["parameter"], roll["bounds"], height["parameter"]) == ("roll", [45], "height")
    assert chart["times"][0] < 1500 < 1507 < chart["times"][-1] < 1700
    assert roll["values"] == frame.Roll[np.array(chart["times"], int)].tolist()
    zoomed = school.read("log", log_id="young_0", start=10, end=50)["chart"]["panels"]
    assert [each["values"] for each in zoomed] == [[*frame.AGL[10:51]], [*frame.IAS[10:51]]]
    thinned = detail["chart"]["panels"][0]["values"]
    assert (len(thinned) <= 600, max(thinned)) == (True, frame.Roll.max())


def test_a_flight_that_awaits_a_fit_shows_its_exceedance(school):
    detail = school.read("flight", **takeoff_of(school, "young_0"))
    roll = detail["chart"]["panels"][0]
    assert (roll["parameter"], roll["bands"], roll["bounds"]) == ("roll", None, [45])
    assert (len(roll["marked"]), detail["model_version"]) == (1, None)


def test_the_search_finds_an_id_in_any_fleet_and_case(school):
    found = school.read("search", q=" OLD_1 ")
    first = found["flights"][0]
    assert (first["flight_id"], len(found["flights"]), found["logs"]["total"]) == ("old_1", 22, 11)
    assert {each["fleet"] for each in found["flights"]} == {"old-flight", "old-takeoff"}
    assert school.read("search", q="old")["more_flights"]
    for nothing in ("%", "old_1\0", "young_9"):
        found = school.read("search", q=nothing)
        assert (found["flights"], found["logs"]["total"]) == ([], 0)


@pytest.mark.parametrize("fleet", ["young-flight", "young-takeoff"])
def test_every_page_and_the_report_work_for_a_fleet_with_no_mixture(site, folder, fleet):
    for path in ("", "alerts", "flights", "patterns", "watches", "trends", "compare", "model"):
        assert site.get(f"/{path}", params={"fleet": fleet}).status_code == 200, path
    rows = site.get("/api/v1/alerts.csv", params={"fleet": fleet}).text.lstrip("\ufeff")
    table = pd.read_csv(StringIO(rows))
    assert len(table)
    assert table[["log_likelihood", "threshold", "model_version"]].isna().all(axis=None)
    assert site.read("flights", fleet=fleet, alert="exceedance")["total"] == 1
    out = folder / f"{fleet}.html"
    succeed("report", "--store", folder / "site.db", "--fleet", fleet, "--out", out)
    assert "2 flights" in out.read_text()
    assert "Chart of roll" in out.read_text()
    assert "outlier" not in out.read_text().split("<body>")[1].replace('class="outlier"', "")


def test_the_topics_may_come_in_any_order_and_twice(folder, tmp_path, monkeypatch):
    def seen(store):
        flights = [
            get_flight(store, window.fleet, window.flight_id)
            for log_id in ("young_0", "old_5")
            for window in get_log(store, log_id, Zoom()).windows
        ]
        with population_of(store, "young-takeoff") as waiting:
            return flights, waiting.checked.sum(), sorted(waiting.measured("top_speed"))

    topics = {
        kind: [] for kind in (ScoreArrival, AlertArrival, LogArrival, FlightArrival, ModelArrival)
    }

    def noting(connection, arrivals, recent):
        for arrival in arrivals:
            topics[type(arrival)].append(arrival)
        return write_arrivals(connection, arrivals, recent)

    monkeypatch.setattr(states, "write_arrivals", noting)
    with ingested(folder, tmp_path / "own.db") as own, open_store(tmp_path / "fed.db") as fed:
        for arrivals in [*topics.values()] * 2:
            write(fed, arrivals)
        assert seen(fed) == seen(own)


def test_a_log_keeps_its_page_and_measurements_when_its_rows_expire(folder, tmp_path):
    with ingested(folder, tmp_path / "store.db") as store, console_of(store) as console:
        expire_vectors(store, 0)
        whole = {"fleet": "young-flight", "flight_id": "young_0"}
        detail = console.read("flight", **whole)
        assert (detail["chart"], bool(detail["measurements"]["top_speed"])) == (None, True)
        assert console.get("/flight", params=whole).is_success
        outline = console.read("log", log_id="young_0")
        assert (len(outline["events"]), outline["chart"]["times"][-1]) == (2, 1999)


def test_an_analyst_goes_from_the_files_to_a_log_and_to_each_of_its_charts(site, browser):
    with tab(browser, site.address) as page:
        page.goto("/")
        page.get_by_role("link", name="Logs", exact=True).click()
        page.get_by_role("link", name="Refused 1").click()
        expect(page.locator("#logs tbody tr")).to_contain_text(["IAS"])
        page.get_by_placeholder("Find an id").fill("young_0")
        page.keyboard.press("Enter")
        page.get_by_role("link", name="young_0.csv").click()
        expect(page.locator("figure figcaption")).to_contain_text(["height", "airspeed"])

        marks = page.get_by_role("group", name="Events of steep bank").get_by_role("link")
        shaded = page.locator("figure path.marked").last.bounding_box()
        assert marks.last.bounding_box()["x"] == pytest.approx(shaded["x"], abs=4)
        marks.last.click()
        card = page.locator("article[data-current]")
        expect(card).to_contain_text("1500 s")
        expect(card.locator("figcaption")).to_contain_text(["roll", "height"])
        expect(page.locator("#measurements")).to_contain_text("top_speed")

        page.get_by_role("link", name="young_0", exact=True).click()
        page.get_by_role("group", name="Windows of takeoff").get_by_role("link").press("Enter")
        expect(page.locator("#charts .found")).to_contain_text(["roll", "height"])


@pytest.mark.parametrize("width", [1400, 360])
def test_the_pages_of_logs_fit_and_are_accessible(site, browser, width):
    whole = "/flight?fleet=young-flight&flight_id=young_0"
    with tab(browser, site.address, viewport={"width": width, "height": 800}) as page:
        for address in ("/logs", "/log?log_id=young_0", whole, "/search?q=young"):
            page.goto(address)
            assert (accessibility_faults(page), overflows(page)) == ([], False), address
