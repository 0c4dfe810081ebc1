"""The analyst's three pages run one after another, and tell the story that they say they do."""

import json

import pytest

from stream_igmm.flights.simulator import USUAL, simulate
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.logs import stored_logs
from stream_igmm.wire.models import load_model
from tests.docs.pages import ROOT, copy_cards, follow, output_of


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("analyst")


@pytest.fixture(scope="module")
def steps(folder):
    copy_cards(folder)
    pages = "getting-started", "alerts", "teaching"
    return [step for page in pages for step in follow(f"docs/{page}.md", folder)]


def test_logs_give_the_flights_shown_and_then_the_fleets_of_ones_own_programme(steps, folder):
    page = (ROOT / "docs/getting-started.md").read_text(encoding="utf-8")
    assert f"```text\n{output_of(steps, '--programme garmin')}```" in page
    with open_store(folder / "c172.db") as store:
        fleets = {flight.fleet for log in stored_logs(store) for flight in log.flights}
    assert fleets == {"c172-takeoff", "c172-approach", "c172-flight"}


def test_the_example_ends_with_a_procedure_accepted_and_a_habit_flagged(steps, folder):
    assert "Awaiting `review accept` or `review flag`: 2." in output_of(steps, "review list")
    model = load_model(folder / "b777.igmm")
    [before_renewal] = map(load_model, folder.glob("b777.v*.igmm"))
    lineage = f"file:b777.igmm:{before_renewal.lineage}"
    command = f"stream-igmm review flag b777.igmm --lineage {lineage} --pattern 3"
    assert command in (folder / "april.html").read_text()
    assert [pattern.status for pattern in model.state.mixture.patterns.values()] == [
        *3 * ["accepted"],
        "flagged",
    ]

    mix = {name: 0.8 * share for name, share in USUAL.items()}
    may = simulate(200, first=3000, mix=mix | {"noise_abatement": 0.1, "late_rotation": 0.1})
    late = [id_ for id_, how in zip(may.ids, may.procedures, strict=True) if how == "late_rotation"]
    alerts = map(json.loads, (folder / "may.jsonl").read_text().splitlines())
    assert [a["flight_id"] for a in alerts if a["kind"] == "flagged_pattern"] == late
    assert output_of(steps, "--kind flagged").count("pattern 3 (late rotation): airspeed") >= len(
        late
    )


def test_the_new_limit_finds_a_stored_flight(steps):
    assert "F-01232" in output_of(steps, "model limits")


def test_a_command_that_fails_fails_its_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "<!-- not run: a reason -->\n```sh\nexit 3\n```\n\n```sh\ncat absent | cat\n```\n"
    )
    with pytest.raises(AssertionError, match="cat absent"):
        follow(page, tmp_path)
