"""Every page in Chromium. `tab` fails a test on a script's error or a request to another host."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from getpass import getuser
from html import unescape

import pytest
from playwright.sync_api import expect

from harness.console import serving
from stream_igmm.app.store import Recorder
from stream_igmm.console.backend import Backend
from stream_igmm.demo.airline import FREIGHTER, PASSENGER, WATCH
from stream_igmm.follower import FeedStatus
from stream_igmm.store.database import open_store
from tests.console.browsing import accessibility_faults, overflows, tab
from tests.store.history import FLEET, fitted, raise_alerts

TABLET, PHONE = {"width": 768, "height": 1024}, {"width": 360, "height": 640}


@pytest.fixture
def page(console, browser):
    with tab(browser, console.address) as opened:
        yield opened


def flight_with_alert(console):
    [alert] = console.read("alerts", kind="outlier", verdict="open", limit=1)["items"]
    return f"/alerts/{alert['alert_id']}", alert


@pytest.mark.parametrize(
    "options", [{"color_scheme": "light"}, {"color_scheme": "dark", "viewport": TABLET}], ids=str
)
def test_every_page_has_its_content_fits_and_is_accessible(console, browser, options):
    [digest] = console.read("alerts", kind="new_pattern", fleet=FREIGHTER.name, limit=1)["items"]
    passenger, freighter = f"fleet={PASSENGER.name}", f"fleet={FREIGHTER.name}"
    pages = {
        "/": "1 pattern to review",
        "/alerts?verdict=open": "Export CSV",
        "/alerts?q=nothing+like+it": "No alert matches",
        flight_with_alert(console)[0]: "Two ordinary flights lie about 1 apart",
        f"/alerts/{digest['alert_id']}": digest["flights"][0],
        f"/flights?{freighter}": "No alert",
        f"/patterns?{freighter}": "the nearest accepted one",
        f"/pattern?{freighter}&pattern={digest['pattern']}": "Latest flights",
        f"/trends?{passenger}&by=meta.airport": "Alerts that were confirmed",
        f"/compare?{passenger}&a_meta=airport%3DHKG&b_meta=airport%3DDXB": "Higher in B",
        f"/model?{passenger}": "late rotation",
        f"/watches?{passenger}": "Alerts as low",
        f"/watches?{freighter}": "no watch yet",
        f"/watch?{passenger}&watch={WATCH}": "What it has understood",
        "/docs": "POST /api/v1/alerts/{alert_id}/verdicts",
    }
    with tab(browser, console.address, **options) as page:
        for address, words in pages.items():
            page.goto(address)
            expect(page.locator("main")).to_contain_text(words)
            assert accessibility_faults(page) == [], address
            assert not overflows(page), address


def test_on_a_phone_the_bars_are_small_and_what_needs_attention_is_in_view(console, browser):
    cut_off = """() => [...document.querySelectorAll(
            ".badge, .top a, .verdict button, td.time, .decision td")]
        .filter((each) => each.getBoundingClientRect().right > innerWidth)
        .map((each) => each.innerText)"""
    with tab(browser, console.address, viewport=PHONE, has_touch=True) as page:
        for address in ("/", f"/model?fleet={PASSENGER.name}", "/alerts?view=list", "/alerts"):
            page.goto(address)
            assert (page.evaluate(cut_off), overflows(page)) == ([], False), address
        expect(page.locator(".bar")).to_be_hidden()
        page.get_by_role("checkbox").last.tap()
        expect(page.locator(".top")).not_to_be_in_viewport()
        assert page.locator(".bar").bounding_box()["height"] < PHONE["height"] / 7
        assert page.evaluate(cut_off) == []


def test_the_search_finds_each_row_by_every_word_that_it_shows(console, page):
    """A group's count, the words around its worst alert, and a row's place describe no alert."""
    shown = """(row) => [...row.querySelectorAll(".severity, [data-open], .fleet")]
        .concat(row.dataset.alert
            ? [...row.querySelectorAll(".main small:not(.why), .time, .state")] : [])
        .map((each) => each.innerText).join(" ").replace(/^(\\w+) [\\d,]+ /, "$1 ")"""
    for address in ("/alerts", "/alerts?view=list", "/alerts?view=list&order=newest"):
        page.goto(address)
        rows = page.locator("[data-row]").evaluate_all(
            f"(rows) => rows.map((row) => [row.id, ({shown})(row)])"
        )
        assert len(rows) > 5
        for row_id, words in rows[:15]:
            kind, _, key = row_id.partition("-")
            found = console.read("alerts", q=words, limit=1000)["items"]
            assert key in [each["group" if kind == "group" else "alert_id"] for each in found], (
                words
            )


def test_groups_of_different_kinds_have_different_titles(console, backend):
    finding = {"parameter": "pitch", "unit": "deg", "start": 1, "end": 2, "sigma": 6, "share": 1}
    finding |= {"observed": 9, "expected": 3}
    for number in range(4):
        kind = ("outlier", "exceedance")[number % 2]
        raise_alerts(backend.store, number, kind=kind, explanation=[finding])
    names = re.findall(r'data-name="([^"]*)"', console.get("/alerts?fleet=b777").text)
    assert sorted(names) == ["Exceedance: pitch above normal", "Outlier: pitch above normal"]


def test_mistaken_dates_keep_the_form_on_every_page_that_has_dates(console):
    for path, prefix in (("/alerts", ""), ("/flights", ""), ("/trends", ""), ("/compare", "b_")):
        for since, remedy in (("2025-03-09", "the earlier one first"), ("soon", "is not a date")):
            query = {
                "fleet": PASSENGER.name,
                f"{prefix}since": since,
                f"{prefix}until": "2025-03-01",
            }
            page = console.get(path, params=query).text
            assert remedy in page, path
            assert f'name="{prefix}since" value="{since}"' in page
            assert "data-row" not in page
            assert console.get(f"/api/v1{path}", params=query).status_code == 400


def test_a_fleet_with_no_flights_does_not_blame_the_dates(console, backend):
    Recorder(backend.store).record_model(fitted())
    dates = dict.fromkeys(["since", "a_since"], "2025-03-01")
    for path in ("/trends", "/compare"):
        page = console.get(path, params={"fleet": FLEET} | dates).text
        assert re.search("No flights yet|has been scored yet", page), path


def test_an_error_page_says_that_kafka_is_away(backend):
    away = FeedStatus(False, "no broker answers", datetime.now(UTC), None, False, {}, {}, 0)
    with serving(replace(backend, feed=lambda: away)) as console:
        for address in ("/nowhere", "/alerts/none", "/alerts?verdict=maybe"):
            answer = console.get(address)
            assert (answer.is_client_error, "No broker answers" in answer.text) == (True, True)


def test_a_page_that_stays_as_it_was_loaded_says_what_a_colleague_changed(console, page):
    lineage = console.read("model", fleet=PASSENGER.name)["lineage"]
    ours, others = (
        console.read("alert-ids", fleet=fleet.name, verdict="open")[0]
        for fleet in (PASSENGER, FREIGHTER)
    )
    page.goto(f"/trends?fleet={PASSENGER.name}")
    for alert_id, comment in ((ours, "this fleet"), (others, "another fleet")):
        console.write(f"alerts/{alert_id}/verdicts", verdict="confirmed", comment=comment)
    news = page.locator("#news")
    expect(news).to_contain_text(f"confirmed by {getuser()}. “this fleet”")
    console.write("model/freeze", fleet=PASSENGER.name, lineage=lineage, reason="a bad recorder")
    expect(news).to_contain_text("“a bad recorder” And 1 earlier change.")
    with page.expect_navigation():
        news.get_by_role("button").click()
    expect(news).to_be_hidden()


def test_the_accessibility_check_can_fail(page):
    page.goto("/compare")
    page.evaluate("document.querySelector('.brand img').removeAttribute('alt')")
    assert [rule for rule, *_ in accessibility_faults(page)] == ["image-alt"]


def test_every_page_of_an_empty_store_says_what_to_do(browser, tmp_path):
    with (
        open_store(tmp_path / "empty.db") as store,
        serving(Backend(store, {}.__getitem__)) as console,
        tab(browser, console.address) as page,
    ):
        page.goto("/")
        for name in ("Flights", "Patterns", "Trends", "Compare", "Model", "Fleets"):
            page.get_by_role("link", name=name, exact=True).click()
            expect(page.locator("[aria-current=page]")).to_have_text(name)
            expect(page.locator("main")).to_contain_text("stream-igmm backtest MODEL FLIGHTS")
        assert accessibility_faults(page) == []
        page.get_by_role("link", name="Alerts", exact=True).click()
        expect(page.locator("main")).to_contain_text("No alert is open")


def test_filters_go_into_the_address(console, page):
    page.goto("/alerts?view=list")
    page.get_by_label("Kind").select_option("outlier")
    page.wait_for_url("**/alerts?kind=outlier&view=list")
    page.keyboard.press("/")
    page.keyboard.type("pax-07\n")
    page.wait_for_url("**/alerts?q=pax-07&kind=outlier&view=list")
    page.get_by_role("link", name="Confirmed", exact=True).click()
    page.wait_for_url("**verdict=confirmed")

    wanted = console.read("alerts", q="pax-07", kind="outlier", verdict="confirmed")
    assert 0 < wanted["total"] < 50
    expect(page.locator("[data-row]", has_text="PAX-07")).to_have_count(wanted["total"])
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 1 + wanted["total"]


def test_a_chart_can_be_read_and_zoomed(console, page):
    address, alert = flight_with_alert(console)
    drawn = console.read("flight", fleet=alert["fleet"], flight_id=alert["flight_id"])["chart"]
    page.goto(address)
    expect(page.locator("#charts figcaption").first).to_contain_text(
        alert["explanation"][0]["parameter"]
    )
    chart = page.locator("#charts [data-readings]").first
    chart.scroll_into_view_if_needed()
    box = chart.bounding_box()

    def point_at(second):
        page.mouse.move(box["x"] + box["width"] * second / 89, box["y"] + 20)

    point_at(40)
    time, value, _ = page.locator(".reading").inner_text().splitlines()
    assert time == "40 s"
    shown = float(value.split()[0].replace(",", "").replace("−", "-"))
    assert shown == pytest.approx(drawn["panels"][0]["values"][40], abs=5, rel=0.01)

    page.mouse.down()
    point_at(60.5)
    page.mouse.up()
    expect(page.locator("#zoom-out")).to_be_visible()
    assert re.search(r"&start=(39|40)[\d.]*&end=60", page.url)
    expect(page.locator("#charts text.x").last).to_have_text("60 s")

    chart.focus()
    for _ in range(25):
        page.keyboard.press("ArrowRight")
    expect(page.locator(".reading")).to_contain_text("60 s")
    page.locator("#zoom-out").click()
    expect(page.locator("#charts text.x").last).to_have_text("80 s")


def test_a_tap_on_a_phone_reads_a_chart(console, browser):
    phone = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
    with tab(browser, console.address, **phone) as page:
        page.goto(flight_with_alert(console)[0])
        for index, second in ((0, 40), (1, 70)):
            chart = page.locator("#charts [data-readings]").nth(index)
            chart.tap(position={"x": chart.bounding_box()["width"] * second / 89, "y": 20})
            expect(page.locator(".reading")).to_contain_text(f"{second} s")


def test_each_row_of_trends_leads_to_the_flights_that_it_counts(console):
    for measure in ("", "&measure=new_pattern", "&measure=pattern.2"):
        html = console.get(f"/trends?fleet={FREIGHTER.name}&by=meta.airport{measure}").text
        rows = re.findall(r'href="(/flights\?[^"]+meta=.*?)".*?"number">([\d,]+) ', html, re.DOTALL)
        assert rows
        for address, count in rows:
            found = console.get(f"/api/v1{unescape(address)}").json()
            assert found["total"] == int(count.replace(",", ""))


def test_no_alert_of_the_demo_calls_a_reading_a_peak_unless_it_is_one(console):
    alerts = console.read("alerts", kind=["outlier", "exceedance"], limit=10_000)["items"]
    brief = [a for a in alerts if a["explanation"][0]["shape"] != "offset" and not a.get("limit")]
    called = 0
    for alert in brief:
        first = alert["explanation"][0]
        chart = console.read("flight", fleet=alert["fleet"], flight_id=alert["flight_id"])["chart"]
        [values] = (p["values"] for p in chart["panels"] if p["parameter"] == first["parameter"])
        for words, extreme in (("peaks at", max), ("dips to", min)):
            if words in alert["summary"] and not alert.get("filled"):
                assert first["observed"] == pytest.approx(extreme(set(values) - {None}))
                called += 1
    assert 0 < called < len(brief)


def test_trends_and_compare_are_driven_by_their_forms(page):
    page.goto("/trends")
    page.get_by_role("combobox", name="Fleet").select_option(PASSENGER.name)
    page.wait_for_url(f"**{PASSENGER.name}")
    page.get_by_label("Split by").select_option("meta.tail")
    expect(page.locator("figure")).to_have_count(len(PASSENGER.tails))

    page.get_by_role("link", name="Compare").click()
    page.get_by_role("button", name="Compare").click()
    expect(page.locator(".conclusion")).to_be_visible()
    page.locator("[name=b_since]").fill("2999-01-01")
    page.locator("[name=b_until]").fill("")
    page.get_by_role("button", name="Compare").click()
    expect(page.locator("main")).to_contain_text("These can't be compared")


def test_the_chosen_theme_lasts(console, browser):
    with tab(browser, console.address, color_scheme="light") as page:
        page.goto("/")
        page.get_by_role("button", name="Light or dark").click()
        page.goto("/alerts")
        expect(page.locator("html")).to_have_css("color-scheme", "dark")
        page.keyboard.press("?")
        expect(page.get_by_role("dialog")).to_contain_text("False alarm")
        assert accessibility_faults(page) == []
