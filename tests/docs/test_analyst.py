"""The analyst's walk-through runs, and tells the story that it says it does."""

import json

import pytest

from stream_igmm.flights.simulator import USUAL, simulate
from stream_igmm.wire.models import load_model
from tests.docs.pages import follow, output_of


def test_the_walk_through_ends_with_a_procedure_accepted_and_a_habit_flagged(tmp_path):
    steps = follow("docs/analyst.md", tmp_path)

    assert "Awaiting `review accept` or `review flag`: 2." in output_of(steps, "review list")
    model = load_model(tmp_path / "b777.igmm")
    lineage = f"file:b777.igmm:{model.lineage}"
    command = f"stream-igmm review flag b777.igmm --lineage {lineage} --pattern 3"
    assert command in (tmp_path / "april.html").read_text()
    assert [pattern.status for pattern in model.state.mixture.patterns.values()] == [
        *3 * ["accepted"],
        "flagged",
    ]

    mix = {name: 0.8 * share for name, share in USUAL.items()}
    may = simulate(200, first=3000, mix=mix | {"noise_abatement": 0.1, "late_rotation": 0.1})
    late = [id_ for id_, how in zip(may.ids, may.procedures, strict=True) if how == "late_rotation"]
    alerts = map(json.loads, (tmp_path / "may.jsonl").read_text().splitlines())
    assert [a["flight_id"] for a in alerts if a["kind"] == "flagged_pattern"] == late
    assert output_of(steps, "--kind flagged").count("pattern 3 (late rotation): airspeed") >= len(
        late
    )


def test_a_command_that_fails_fails_its_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "<!-- not run: a reason -->\n```sh\nexit 3\n```\n\n```sh\ncat absent | cat\n```\n"
    )
    with pytest.raises(AssertionError, match="cat absent"):
        follow(page, tmp_path)
