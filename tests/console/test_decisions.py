"""A decision does what its page showed, also when two people decide at once."""

from dataclasses import replace
from itertools import count

import pytest
from playwright.sync_api import expect

from harness.broker.deployment import running
from harness.broker.kafka import wait_until
from harness.console import serving
from stream_igmm.app.deployment import Deployment
from stream_igmm.app.models.sources import LiveFleet
from stream_igmm.app.store import RecordedModel, Recorder, following
from stream_igmm.console.backend import Backend
from stream_igmm.engine import Checkpoint, Fleet, Freeze, Policy
from stream_igmm.engine.review.decision_log import Signature
from stream_igmm.model import Status
from stream_igmm.store.database import open_store
from stream_igmm.wire.models import load_model, save_model
from tests.console.browsing import accessibility_faults, signed_in
from tests.engine.fleets import (
    AWAY,
    FAR,
    FLEET,
    accept,
    feed,
    flights,
    point_model,
    two_patterns_model,
)

_names = count()


class Office:
    """Two colleagues' tabs on one console with no Kafka. Each test has a fleet of its own."""

    def __init__(self, store, folder, tabs):
        self.store, self.folder, self.tabs = store, folder, tabs

    def new_fleet(self):
        """As a backtest leaves it: pattern 0 is accepted, and 1 and 2 await review."""
        self.fleet = name = f"fleet{next(_names)}"
        fleet = Fleet(Checkpoint(name, replace(point_model(), fleet=name)), Policy(batch_size=100))
        recorder = Recorder(self.store)
        recorder.record_model(fleet.model)
        for centre in (AWAY, FAR):
            flown = flights(f"usual{centre}", 60) + flights(f"habit{centre}", 40, centre)
            flown = [replace(flight, fleet=name) for flight in flown]
            recorder.record(flown, feed(fleet, flown))
        save_model(fleet.model, self.folder / name)

    def open(self, page, query=""):
        for tab in self.tabs:
            tab.goto(f"/{page}?fleet={self.fleet}{query}")
        return self.tabs

    @property
    def model(self):
        return load_model(self.folder / self.fleet)

    @property
    def patterns(self):
        return {p.id: (p.status, p.name) for p in self.model.state.mixture.patterns.values()}


@pytest.fixture(scope="module")
def shared_office(browser, provider, tmp_path_factory):
    folder = tmp_path_factory.mktemp("office")
    with open_store(folder / "store.db") as store:
        backend = Backend(store, lambda fleet: RecordedModel(store, folder / fleet))
        with signed_in(browser, backend, provider, "first", "second") as tabs:
            yield Office(store, folder, tabs)


@pytest.fixture
def office(shared_office):
    shared_office.new_fleet()
    return shared_office


def begin(page, where, action, name=None, into=None):
    """Fill in the dialog, and leave it open."""
    button = page.locator(where).get_by_role("button", name=action, exact=True)
    button.wait_for()
    page.wait_for_load_state()  # A new page's buttons work only once its scripts have run.
    button.click()
    dialog = page.get_by_role("dialog")
    if name is not None:
        dialog.locator("[name=name]").fill(name)
    if into is not None:
        dialog.locator("[name=into]").select_option(str(into))
    dialog.locator("[name=reason]").fill(f"why to {action}")
    return dialog


def confirm(dialog):
    dialog.locator(".primary").click()
    expect(dialog).to_be_hidden()


def decide(page, where, action, **fields):
    confirm(begin(page, where, action, **fields))


def assert_stopped(office, dialog, action):
    """Nothing is written, and the dialog says who took that action and why."""
    version = office.model.version
    dialog.locator(".primary").click()
    expect(dialog.get_by_role("alert")).to_contain_text(f"why to {action}")
    expect(dialog.get_by_role("alert")).to_contain_text("first")
    assert office.model.version == version


def test_an_acceptance_does_not_clear_a_flag_unseen_but_can_overrule_it(office):
    first, second = office.open("pattern", "&pattern=1")
    dialog = begin(second, "#heading", "Accept")
    decide(first, "#heading", "Flag")
    expect(second.locator("#news")).to_contain_text("why to Flag")
    assert_stopped(office, dialog, "Flag")
    expect(second.locator("#heading")).to_contain_text("Flagged")
    assert accessibility_faults(second) == []

    confirm(dialog)
    assert office.patterns[1] == ("accepted", "")
    rows = first.get_by_role("group", name="Decisions").locator("tbody tr")
    expect(rows).to_contain_text(["why to Accept", "why to Flag"])
    expect(rows).to_contain_text(["second", "first"])


def test_decisions_go_into_the_log_with_their_author_and_reason(office):
    page, _ = office.open("patterns")
    dialog = begin(page, "#pattern-2", "Join")
    assert accessibility_faults(page) == []
    dialog.get_by_role("button", name="Cancel").click()
    decide(page, "article >> nth=0", "Name", name="quiet")
    page.locator("[data-row]").get_by_role("link", name="quiet").click()
    decide(page, "#heading", "Join", into=0)
    expect(page.locator("#heading")).to_contain_text("Pattern 0")
    log = [(each.action, each.by, each.reason) for each in office.model.log]
    assert log == [("name", "first", "why to Name"), ("join", "first", "why to Join")]


def test_a_name_does_not_replace_a_colleagues_unseen(office):
    first, second = office.open("patterns")
    dialog = begin(second, "#pattern-1", "Name", name="late")
    decide(first, "#pattern-1", "Name", name="fast")
    assert_stopped(office, dialog, "Name")
    dialog.get_by_role("button", name="Cancel").click()
    expect(second.locator("#pattern-1")).to_contain_text("fast")


@pytest.mark.parametrize(("pattern", "into"), [(1, 2), (2, 1)])
def test_a_join_with_a_pattern_that_was_accepted_meanwhile_accepts_nothing(office, pattern, into):
    first, second = office.open("patterns")
    dialog = begin(second, f"#pattern-{pattern}", "Join", into=into)
    decide(first, "#pattern-2", "Accept")
    assert_stopped(office, dialog, "Accept")
    assert office.patterns[1] == ("provisional", "")
    expect(dialog.locator("[name=into]")).to_have_value(str(into))


def test_a_rollback_does_not_undo_a_decision_unseen(office):
    first, second = office.open("model")
    dialog = begin(second, "#version-1", "Roll back")
    first.goto(f"/patterns?fleet={office.fleet}")
    decide(first, "#pattern-1", "Accept")
    assert_stopped(office, dialog, "Accept")


def test_a_freeze_does_not_overrule_an_unfreeze_unseen(office):
    first, second = office.open("model")
    dialog = begin(second, "#model", "Freeze")
    decide(first, "#model", "Freeze")
    decide(first, "#model", "Unfreeze")
    expect(second.locator("#news")).to_contain_text("why to Unfreeze")
    assert_stopped(office, dialog, "Unfreeze")
    confirm(dialog)
    assert office.model.frozen


def test_a_rollback_parts_two_flagged_patterns_that_were_joined(office):
    page, _ = office.open("patterns")
    for pattern, name in ((1, "fast"), (2, "steep")):
        decide(page, f"#pattern-{pattern}", "Name", name=name)
        decide(page, f"#pattern-{pattern}", "Flag")
    apart, version = office.patterns, office.model.version
    refused = begin(page, "#pattern-2", "Join", into=0)
    refused.locator(".primary").click()
    expect(refused.get_by_role("alert")).to_contain_text("flagged")
    refused.locator("[name=into]").select_option("1")
    confirm(refused)
    assert list(office.patterns) == [0, 1]

    page.goto(f"/model?fleet={office.fleet}")
    decide(page, f"#version-{version}", "Roll back")
    assert office.patterns == apart


def test_with_no_kafka_the_version_before_a_mistaken_acceptance_is_restored(office):
    page, _ = office.open("patterns")
    before, version = office.patterns, office.model.version
    decide(page, "#pattern-1", "Accept")
    page.goto(f"/model?fleet={office.fleet}")
    decide(page, f"#version-{version}", "Roll back")
    assert (office.patterns, office.model.version) == (before, version + 2)


def test_the_service_refuses_a_stale_decision_also_one_that_was_queued(deploy, tmp_path):
    deployment, model = deploy(), two_patterns_model()
    connection = deployment.connection
    kafka = Deployment(connection.bootstrap_servers, connection.prefix)
    deployment.install(model)

    def post(action, pattern):
        body = {"fleet": FLEET, "lineage": model.lineage, "reason": f"why to {action}"}
        seen = {"pattern": pattern, "if_status": "provisional"}
        return console.post(f"/api/v1/patterns/{action}", json=body | seen)

    def late_acceptance(pattern, wait):
        """As if it had passed the console's own check just before the flag."""
        seen = Signature("second", statuses=((pattern, Status.PROVISIONAL),))
        return deployment.command(replace(accept(pattern), signature=seen), wait)

    with (
        open_store(tmp_path / "store.db") as store,
        following(store, kafka),
        serving(Backend(store, lambda fleet: LiveFleet(kafka, fleet, wait))) as console,
    ):
        wait = 60
        with running(connection):
            wait_until(lambda: console.get(f"/api/v1/model?fleet={FLEET}").is_success, "the model")
            assert post("flag", 1).status_code == 200
            refused = post("accept", 1)
            assert (refused.status_code, refused.json()["version"]) == (409, model.version + 1)
            assert "why to flag" in refused.json()["detail"]
            assert late_acceptance(1, wait).stale

        wait = 0
        assert post("flag", 2).status_code == 202
        assert post("accept", 2).status_code == 409
        assert late_acceptance(2, wait) is None
        with running(connection):
            assert deployment.command(Freeze(FLEET, True)).version == model.version + 3
        statuses = [
            p.status for p in LiveFleet(kafka, FLEET).load().state.mixture.patterns.values()
        ]
        assert statuses == ["accepted", "flagged", "flagged"]
