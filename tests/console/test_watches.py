"""Teaching a watch for take-offs that climb fast, through the API and in Chromium."""

from dataclasses import replace
from functools import cache
from getpass import getuser

import numpy as np
import pytest
from playwright.sync_api import expect
from sqlalchemy import delete

from harness.console import serving
from stream_igmm.app.queries.watches import watch_matches
from stream_igmm.app.store import RecordedModel, Recorder, expire_vectors
from stream_igmm.console.backend import Backend
from stream_igmm.console.pages import link
from stream_igmm.engine import fit_model
from stream_igmm.flights.simulator import LAYOUT, simulate
from stream_igmm.model import Settings
from stream_igmm.store import tables
from stream_igmm.store.database import StoreUnavailable, open_store
from stream_igmm.store.queries.population import population_of
from stream_igmm.store.queries.versions import stored_model
from stream_igmm.wire.models import save_model
from tests.console.browsing import accessibility_faults, overflows, settle, tab
from tests.store.history import FLEET, flown, judged, with_stuck_sensor

NAME = "fast <q id=injected> \"'&?/%20 クライム"
WATCH = {"fleet": FLEET, "watch": NAME}
FLIGHTS = flown(simulate(900, seed=4))
STORED, LATER = FLIGHTS[:500], FLIGHTS[500:]
_SPEEDS = [f.vector.reshape(-1, 90)[LAYOUT.names.index("airspeed"), 60:].mean() for f in FLIGHTS]
FAST = {FLIGHTS[n].flight_id for n in np.argsort(_SPEEDS)[-60:]}
EXAMPLES = [flight.flight_id for flight in STORED if flight.flight_id in FAST][:2]


@cache
def history():
    return judged([*STORED[:-1], with_stuck_sensor(STORED[-1])])


class Desk:
    """A console on a backtest's store and model file."""

    def __init__(self, store, client):
        self.store, self.client = store, client

    def answer(self, flight_id, answer):
        self.client.write("watches/answers", **WATCH, flight_id=flight_id, answer=answer)

    def questions(self, limit):
        asked = self.client.read("watches/questions", **WATCH, limit=limit)["items"]
        return [each["flight_id"] for each in asked]

    def teach(self, truth=FAST.__contains__, rounds=7):
        for flight_id in EXAMPLES:
            self.answer(flight_id, True)
        asked = []
        for _ in range(rounds):
            for flight_id in self.questions(4):
                self.answer(flight_id, truth(flight_id))
                asked.append(flight_id)
        return asked

    def decide(self, action, **more):
        lineage = stored_model(self.store, FLEET).lineage
        body = WATCH | {"lineage": lineage, "reason": "a test"} | more
        return self.client.post(f"/api/v1/watches/{action}", json=body)

    def state(self):
        [state] = self.client.read("watches", fleet=FLEET)
        return state

    def understanding(self):
        return self.client.read("watch/understanding", **WATCH)

    def fly(self, flights):
        """Gives the watch's alerts."""
        judged(flights, stored_model(self.store, FLEET)).record(self.store)
        return self.client.read("alerts", kind="watch", limit=1000)["items"]


def serve_desk(store, folder):
    save_model(history().record(store).models[-1], folder / "model.igmm")
    with serving(Backend(store, RecordedModel(store, folder / "model.igmm").of_fleet)) as client:
        yield Desk(store, client)


@pytest.fixture
def desk(tmp_path):
    with open_store(tmp_path / "store.db") as store:
        yield from serve_desk(store, tmp_path)


@pytest.fixture
def desk_on_each_database(store, tmp_path):
    yield from serve_desk(store, tmp_path)


def test_a_watch_is_taught_started_brought_up_to_date_and_stopped(desk_on_each_database):
    desk = desk_on_each_database
    asked = desk.teach()
    assert len({*asked, *EXAMPLES}) == 30
    detail = desk.understanding()
    assert detail["reliability"]["learned"]
    assert detail["matching"]["of"] == len(STORED)
    assert desk.client.read("watch", **WATCH)["answers"][0]["by"] == getuser()

    assert desk.decide("start", severity="high").status_code == 200
    alerts = desk.fly(LATER[:300])
    alerted = {alert["flight_id"] for alert in alerts}
    fast = FAST & {flight.flight_id for flight in LATER[:300]}
    assert 2 * len(alerted & fast) / (len(alerted) + len(fast)) > 0.6
    assert {(alert["watch"], alert["severity"]) for alert in alerts} == {(NAME, "high")}

    before = desk.state()
    assert (before["started"], before["behind"]) == (True, False)
    for verdict, more in (("false_alarm", 1), ("open", 0), ("false_alarm", 1)):
        desk.client.write("verdicts", alert_ids=[alerts[0]["alert_id"]], verdict=verdict)
        assert (desk.state()["no"], desk.state()["behind"]) == (before["no"] + more, bool(more))
    assert alerts[0]["flight_id"] not in desk.questions(10_000)
    assert desk.decide("start", if_taught=before["taught"]).status_code == 409
    assert desk.decide("start").status_code == 200
    assert (desk.state()["severity"], desk.state()["behind"]) == ("high", False)
    assert stored_model(desk.store, FLEET).watches[0].answers == 31

    assert desk.decide("stop").status_code == 200
    assert len(desk.fly(LATER[300:])) == len(alerts)
    assert (desk.state()["started"], desk.state()["yes"]) == (False, before["yes"])
    with pytest.raises(StoreUnavailable, match="only ever added"), desk.store.writing() as writer:
        writer.execute(delete(tables.answers))


def test_the_stored_flights_that_match_are_those_on_which_it_would_alert(desk):
    desk.teach(rounds=3)
    desk.decide("start")
    with population_of(desk.store, FLEET) as population:
        hits, known = watch_matches(population, NAME)
    again = [replace(each, flight_id=f"again {n}") for n, each in enumerate(history().flights)]
    alerted = sorted(int(alert["flight_id"].split()[1]) for alert in desk.fly(again))
    assert known.all()
    assert np.flatnonzero(hits).tolist() == alerted != []


def test_the_latest_answer_counts_and_a_skip_takes_one_back(desk):
    first, second = EXAMPLES
    for flight_id, answer in ((first, False), (second, True), (first, True)):
        desk.answer(flight_id, answer)
    desk.client.write("watches/skips", **WATCH, flight_id=second)
    assert [desk.state()[count] for count in ("yes", "no", "skipped")] == [1, 0, 1]
    assert sorted([*desk.questions(10_000), *EXAMPLES]) == sorted(f.flight_id for f in STORED)


def test_with_random_answers_it_says_that_it_has_learned_nothing(desk):
    random = np.random.default_rng(0)
    desk.teach(lambda _: bool(random.random() < 0.5))
    assert not desk.understanding()["reliability"]["learned"]
    assert "It has learned nothing" in desk.client.get(link("/watch/understanding", **WATCH)).text


def test_answers_outlive_their_vectors_but_not_their_layout(desk):
    desk.teach(rounds=3)
    expire_vectors(desk.store, 0)
    desk.answer(STORED[0].flight_id, False)
    assert desk.questions(5) == []
    assert desk.understanding()["unusable"] == 1
    desk.fly(LATER[:100])
    assert set(desk.questions(1000)) == {flight.flight_id for flight in LATER[:100]}

    later = replace(LAYOUT, times=tuple(time + 5 for time in LAYOUT.times))
    other = fit_model(FLEET, later, simulate(200, seed=5).vectors, Settings(n_components=1), 0.0)
    Recorder(desk.store).record_model(replace(other, version=100))
    assert desk.questions(5) == []
    assert desk.understanding()["unusable"] == 15
    assert desk.decide("start").status_code == 400


def test_a_mistake_gets_a_reason_and_makes_no_watch(desk):
    Recorder(desk.store).record([replace(STORED[0], fleet="no model")], [])
    good = WATCH | {"flight_id": STORED[0].flight_id, "answer": True}
    mistakes = {
        400: [{"watch": " "}, {"watch": "a\nb"}, {"watch": "x" * 101}, {"fleet": "no model"}],
        404: [{"fleet": "none"}, {"flight_id": "none\x00"}],
        422: [{"answer": None}, {"answer": "yes"}, {"answer": 1}],
    }
    for status, changes in mistakes.items():
        for change in changes:
            refused = desk.client.post("/api/v1/watches/answers", json=good | change)
            assert refused.status_code == status, change
    assert desk.client.get("/api/v1/watches/questions", params=WATCH).status_code == 404
    assert [desk.decide(action).is_client_error for action in ("start", "stop")] == [True, True]
    assert [desk.client.read("watches", fleet=name) for name in (FLEET, "no model")] == [[], []]

    desk.answer(STORED[0].flight_id, False)
    assert len(desk.questions(3)) == 3
    assert desk.decide("start").status_code == 400
    desk.teach(rounds=1)
    assert desk.decide("start", lineage="another").is_client_error
    assert not desk.state()["started"]


def test_a_watch_is_taught_by_keyboard_from_a_flight_to_its_first_alert(desk, browser):
    with tab(browser, desk.client.address) as page:
        keys, question = page.keyboard, page.locator("#question a")

        def press(key):
            """Gives the flight that it was pressed on, once the next is shown."""
            asked = question.inner_text()
            keys.press(key)
            expect(question).not_to_have_text(asked)
            settle(page)
            return asked

        for flight_id in EXAMPLES:
            page.goto(link("/flight", fleet=FLEET, flight_id=flight_id))
            settle(page)
            keys.press("w")
            keys.type(NAME)
            keys.press("Enter")
            page.wait_for_url("**/watch?*")
            settle(page)
        expect(page.locator("h1")).to_contain_text(NAME)
        expect(page.locator("figure")).to_have_count(len(LAYOUT.names))

        slip = press("n" if question.inner_text() in FAST else "y")
        press("u")
        expect(question).to_have_text(slip)
        for _ in range(16):
            press("y" if question.inner_text() in FAST else "n")
        skipped = press("s")
        answers = {
            a["flight_id"]: a["answer"] for a in desk.client.read("watch", **WATCH)["answers"]
        }
        assert answers.pop(skipped) is None
        assert len(answers) == 18
        assert answers == {flight_id: flight_id in FAST for flight_id in answers}
        expect(page.locator(".traits li").first).to_be_visible()
        assert accessibility_faults(page) == []

        page.get_by_role("button", name="Start").press("Enter")
        keys.type("h")
        keys.press("Tab")
        keys.type("too fast for the flaps")
        keys.press("Enter")
        expect(page.locator("#watch")).to_contain_text("Alerts as high")
        page.set_viewport_size({"width": 360, "height": 640})
        expect(page.get_by_role("button", name="Yes")).to_be_in_viewport()
        assert not overflows(page)

        page.goto(link("/alerts", kind="watch"))
        desk.fly(LATER)
        expect(page.locator("[data-row]").first).to_contain_text(NAME)
        page.get_by_role("link", name="Watches").press("Enter")
        expect(page.locator("#watches")).to_contain_text(NAME)
        assert accessibility_faults(page) == []
