"""Trends, Compare and Fleets on a flight school's logs: measurements, limits, and no model."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.console.browsing import accessibility_faults, overflows, tab
from tests.console.test_logs import console_of, ingested

SPEC = """
[parameters]
airspeed = { column = "IAS", unit = "kt" }
roll = { column = "Roll", unit = "deg" }
[[limits]]
name = "steep bank"
when = "abs(roll) > 45"
[[limits]]
name = "too fast"
when = "airspeed > 300"
[measurements]
top_speed = { of = "airspeed", take = "max" }
bank = { of = "roll", when = "roll > 45", take = "max" }
"""
WINDOW = """
anchor = { before = "airspeed < 40", after = "airspeed > 55" }
window = { start = -5, end = 10 }
"""
PROGRAMME = "history = 100\n" + "".join(
    f'[[aircraft]]\nname = "{name}"\nfiles = "{name}_*"\n'
    'phases = { take-off = "takeoff.toml", flight = "whole.toml" }\n'
    for name in ("pa-28", "pa")
)
WHOLE, WAITING = "pa-28-flight", "pa-28-take-off"
FORMULA = '=HYPERLINK("x","<b>N3</b>")'
SIDES = {"a_until": "2025-03-31", "b_since": "2025-04-01"}


def flown():
    """From April on they fly 10 kt faster, and no one banks steeply any more."""
    random, count = np.random.default_rng(0), 60
    start = pd.date_range("2025-02-01 10:00", periods=count, freq="2D", tz="UTC")
    truth = pd.DataFrame({"start": start, "month": start.strftime("%Y-%m")})
    truth["aircraft"] = np.resize(["N1", "N2", FORMULA], count)
    truth["top_speed"] = (random.normal(100, 2, count) + 10 * (start.month > 3)).round(1)
    truth["bank"] = np.where((start.month <= 3) & (truth.index % 3 > 0), 50.0, np.nan)
    return truth.set_axis([f"pa-28_{n}" for n in range(count)])


TRUTH = flown()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, t = tmp_path_factory.mktemp("school"), np.arange(120)
    for name, text in {"whole": SPEC, "takeoff": WINDOW + SPEC, "programme": PROGRAMME}.items():
        (folder / f"{name}.toml").write_text(text)
    (folder / "cards").mkdir()
    other = TRUTH.iloc[0].copy()
    other["top_speed"] = 80
    for seed, (name, log) in enumerate([*TRUTH.iterrows(), ("pa_0", other)]):
        roll = np.random.default_rng(seed).normal(0, 3, len(t)).round(1)
        roll[80:85] = np.fmax(roll[80:85], log.bank)
        rows = {"time": log.start + pd.to_timedelta(t, "s"), "aircraft": log.aircraft, "Roll": roll}
        rows["IAS"] = np.clip(3.0 * (t - 10), 0, log.top_speed)
        pd.DataFrame(rows).to_csv(folder / "cards" / f"{name}.csv", index=False)
    (folder / "cards" / "pa_refused.csv").write_text("not,a\nlog,\n")
    return folder


@pytest.fixture(scope="module")
def school(folder, new_location):
    with ingested(folder, new_location()) as store, console_of(store) as console:
        yield console


@pytest.fixture(scope="module")
def site(folder):
    with ingested(folder, folder / "site.db") as store, console_of(store) as console:
        yield console


def table_of(text):
    assert text.startswith("\ufeff")
    return list(csv.DictReader(io.StringIO(text[1:])))


@pytest.mark.parametrize("name", ["top_speed", "bank"])
@pytest.mark.parametrize(("by", "column"), [("month", "month"), ("meta.aircraft", "aircraft")])
def test_a_distribution_is_that_of_the_logs_themselves(school, name, by, column):
    found = school.read("trends/measurement", fleet=WHOLE, name=name, by=by)
    groups = dict(list(TRUTH.groupby(column)[name]))
    assert [group["label"] for group in found["groups"]] == list(groups)
    for group in found["groups"]:
        own = groups[group["label"]]
        figures = [own.count(), own.isna().sum(), own.mean()]
        figures += list(own.quantile([0, 0.05, 0.25, 0.5, 0.75, 0.95, 1]))
        expected = [None if np.isnan(figure) else figure for figure in figures]
        assert list(group["distribution"].values()) == pytest.approx(expected)


def test_the_exports_hold_what_was_chosen_and_keep_text_as_text(school):
    chosen = {"fleet": WHOLE, "meta": f"aircraft={FORMULA}", "since": "2025-03-01"}
    rows = table_of(school.get("/api/v1/measurements.csv", params=chosen).text)
    own = TRUTH[(TRUTH.aircraft == FORMULA) & (TRUTH.month >= "2025-03")]
    assert [row["flight_id"] for row in rows] == list(own.index)
    assert [float(row["top_speed (kt)"]) for row in rows] == list(own.top_speed)
    assert [float(row["bank (deg)"] or "nan") for row in rows] == pytest.approx(
        list(own.bank), nan_ok=True
    )
    assert {row["meta.aircraft"] for row in rows} == {f"'{FORMULA}"}

    chosen |= {"name": "top_speed", "by": "meta.aircraft"}
    [row] = table_of(school.get("/api/v1/trends/measurement.csv", params=chosen).text)
    assert row["meta.aircraft"] == f"'{FORMULA}"
    assert float(row["median"]) == pytest.approx(own.top_speed.median())


def test_a_trend_splits_by_limit_and_leads_to_the_flights_that_it_counts(school):
    found = school.read("trends", fleet=WHOLE, by="limit", step="month")
    banked, fast = found["series"]
    months = TRUTH.groupby("month").bank
    counts = [(each["rate"]["count"], each["rate"]["of"]) for each in banked["buckets"]]
    assert (banked["key"], counts) == (
        "steep bank",
        list(zip(months.count(), months.size(), strict=True)),
    )
    assert (fast["key"], fast["overall"]["count"], fast["overall"]["of"]) == ("too fast", 0, 60)
    listed = school.read("flights", fleet=WHOLE, alert="limit.steep bank")["items"]
    assert {each["flight_id"] for each in listed} == set(TRUTH.bank.dropna().index)


@pytest.mark.parametrize("fleet", [WHOLE, WAITING])
def test_flights_that_no_model_has_judged_are_not_counted_as_ordinary(site, fleet):
    def flights_of(**query):
        return site.read("trends", fleet=fleet, **query)["series"][0]["overall"]["of"]

    assert (flights_of(), flights_of(measure="exceedance"), flights_of(measure="outlier")) == (
        60,
        60,
        0,
    )
    overview = {each["fleet"]: each for each in site.read("fleets")}[fleet]
    assert (overview["flights"], overview["outlier_rate"]["rate"]) == (60, None)
    assert (overview["whole_logs"], overview["history"]) == (
        (True, None) if fleet == WHOLE else (False, 100)
    )


def test_compare_finds_a_change_in_limits_and_measurements_with_no_model(school):
    found = school.read("compare", fleet=WHOLE, **SIDES)
    before, after = TRUTH[TRUTH.month <= "2025-03"], TRUTH[TRUTH.month > "2025-03"]
    speed, bank = found["measurements"]
    assert speed["difference"] == pytest.approx(after.top_speed.mean() - before.top_speed.mean())
    assert speed["low"] < 10 < speed["high"]
    assert (speed["changed"], speed["b"]["median"]) == (
        True,
        pytest.approx(after.top_speed.median()),
    )
    assert (bank["difference"], bank["changed"], bank["b"]["missing"]) == (None, False, len(after))
    rates = {r["key"]: (r["a"]["count"], r["b"]["count"], r["changed"]) for r in found["rates"]}
    assert rates == {"limit.steep bank": (20, 0, True), "limit.too fast": (0, 0, False)}
    assert (found["model_version"], found["flying"], found["changed"]) == (None, [], True)

    alike = school.read("compare", fleet=WHOLE, a_meta="aircraft=N2", b_meta=f"aircraft={FORMULA}")
    assert not alike["changed"]


@pytest.mark.parametrize(
    ("path", "query", "status"),
    [
        ("trends/measurement", {"name": "top speed"}, 404),
        ("trends/measurement", {"name": "top_speed", "by": "year"}, 400),
        ("trends/measurement", {"name": "top_speed", "by": "meta.nothing"}, 200),
        ("trends/measurement", {"name": "top_speed", "since": "2031-01-01"}, 200),
        ("measurements.csv", {"since": "yesterday?"}, 400),
        ("trends", {"measure": "limit.nothing"}, 404),
        ("trends", {"measure": "pattern.x"}, 400),
        ("compare", {"version": 1, **SIDES}, 404),
        ("compare", {"b_since": "2031-01-01"}, 400),
    ],
)
def test_a_mistake_is_refused_and_an_empty_choice_is_empty(site, path, query, status):
    assert site.get(f"/api/v1/{path}", params={"fleet": WHOLE, **query}).status_code == status


def test_an_analyst_goes_from_a_type_to_a_measurement_by_aircraft_and_exports_it(site, browser):
    with tab(browser, site.address) as page:
        page.goto("/")
        rows = page.locator("#fleets tbody tr > :first-child").all_inner_texts()
        types = ["pa-28", WHOLE, WAITING, "pa", "pa-flight", "pa-take-off"]
        assert [row.split()[0] for row in rows] == types
        whole, waiting = (page.locator(f"#fleet-{fleet}") for fleet in (WHOLE, WAITING))
        expect(waiting).to_contain_text("No model yet")
        expect(whole).not_to_contain_text("No model yet")

        whole.get_by_role("link", name="20 of 60 logs").click()
        expect(page.locator("figcaption")).to_contain_text(["steep bank", "too fast"])
        page.get_by_role("link", name="top_speed").press("Enter")
        expect(page.locator("tbody tr > :first-child")).to_have_text([*TRUTH.month.unique(), "All"])
        page.get_by_role("combobox", name="By").select_option("meta.aircraft")
        expect(page.locator("tbody tr > :first-child")).to_have_text([FORMULA, "N1", "N2", "All"])
        with page.expect_download() as download:
            page.get_by_role("link", name="Export every flight").click()
        assert len(table_of(download.value.path().read_text())) == len(TRUTH)


def test_the_pages_fit_a_phone_and_are_accessible(site, browser):
    measured = f"/trends/measurement?fleet={WHOLE}&name"
    pages = {
        "/": "Limits only",
        f"/trends?fleet={WHOLE}&by=limit": "whole logs",
        f"/trends?fleet={WAITING}&measure=outlier": "100 flights",
        f"{measured}=top_speed&by=day": "2025-02-03",
        f"{measured}=bank&since=2025-04-01": "could not be taken",
        f"/compare?fleet={WHOLE}&a_until=2025-03-31&b_since=2025-04-01": "Higher in B",
    }
    with tab(browser, site.address, viewport={"width": 360, "height": 640}) as page:
        for address, words in pages.items():
            page.goto(address)
            expect(page.locator("main")).to_contain_text(words)
            assert (accessibility_faults(page), overflows(page)) == ([], False), address
