import re
from collections import Counter

import pytest
from playwright.sync_api import expect

from harness.console import serving
from stream_igmm.console.backend import Backend
from stream_igmm.demo.airline import PASSENGER, WATCH
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.store.database import open_store
from tests.console.browsing import tab
from tests.store.history import FLEET, flown, judged


def test_the_page_lists_every_value_of_a_field_and_finds_one_behind_many_fields(tmp_path):
    flights = flown(simulate(260, seed=7), per_day=20)
    for n, flight in enumerate(flights):
        flight.meta.update(a=n % 2, b=n % 5, crew=n, tail="odd" if n % 21 == 0 else "usual")
        if n % 21 == 0:
            flight.vector.reshape(-1, LAYOUT.samples)[LAYOUT.names.index("roll"), n // 3] += 30
    with open_store(tmp_path / "store.db") as store, serving(Backend(store, None)) as console:
        judged(flights).record(store)
        overview = console.get(f"/trends?fleet={FLEET}").text
        split = console.get(f"/trends?fleet={FLEET}&by=meta.crew").text
    assert re.findall(r">(\w+)</a>\s*<span[^>]*>Stands out", overview) == ["odd"]
    assert "All 260" in overview
    assert len(set(re.findall(r"meta=crew%3D(\d+)", split))) == 260


def test_a_group_has_the_same_interval_over_its_chart_as_in_its_row(console):
    split = console.read("trends", fleet=PASSENGER.name, by="meta.airport")["series"]
    rows = console.read("trends/standouts", fleet=PASSENGER.name, field="airport")["groups"]
    assert len(split) > 1
    for series in split:
        [row] = (each for each in rows if each["value"] == series["key"])
        assert series["overall"] == pytest.approx(row["rate"])


def test_trends_and_compare_follow_a_watch_over_the_stored_past(console, browser):
    fleet, key = PASSENGER.name, f"watch.{WATCH}"
    matches = console.read("flights", fleet=fleet, alert=key, limit=10_000)["items"]
    understood = console.read("watch/understanding", fleet=fleet, watch=WATCH)
    assert len(matches) == understood["matching"]["flights"]
    assert len(matches) > console.read("flights", fleet=fleet, alert="watch")["total"]
    months = Counter(flight["time"][:7] for flight in matches)
    [series] = console.read("trends", fleet=fleet, measure=key, step="month")["series"]
    assert Counter({b["start"][:7]: b["rate"]["count"] for b in series["buckets"]}) == months

    middle = series["buckets"][len(series["buckets"]) // 2]["start"]
    found = console.read("compare", fleet=fleet, watch=WATCH, a_until=middle, b_since=middle)
    [change] = (each for each in found["rates"] if each["key"] == key)
    later = sum(count for month, count in months.items() if month >= middle[:7])
    assert (change["a"]["count"], change["b"]["count"]) == (len(matches) - later, later)

    with tab(browser, console.address) as page:
        page.goto(f"/trends?fleet={fleet}")
        page.get_by_role("combobox", name="Flights").select_option(key)
        expect(page.locator("figcaption")).to_contain_text(f"{len(matches):,} of")
        page.get_by_role("link", name="Compare").click()
        page.get_by_role("combobox", name="Watch").select_option(WATCH)
        page.get_by_role("button", name="Compare").press("Enter")
        expect(page.get_by_role("group", name="Rates")).to_contain_text(WATCH)
