"""The manual's pages do what they say, and no link leads nowhere."""

import json
import re
import textwrap

import pytest

from stream_igmm.flights.read import files
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.alerts import all_alerts
from tests.cli.running import succeed
from tests.docs.pages import ROOT, copy_cards, follow
from tests.flights.logs import cut, takeoff, window_of

MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture
def follow_live(connection, deploy, serve, tmp_path):
    """Follows a page beside a running service, and gives a way to wait for its alerts."""
    deployment, service = deploy(), serve()

    def published():
        return [json.loads(alert.value()) for alert in deployment.read(deployment.topics.alerts)]

    def alerts(count):
        service.wait_until(lambda: len(published()) >= count, "the alerts")
        return published()

    def follow_page(page):
        follow(
            page,
            tmp_path,
            STREAM_IGMM_BOOTSTRAP_SERVERS=connection.bootstrap_servers,
            STREAM_IGMM_PREFIX=connection.prefix,
        )
        return alerts

    return follow_page


def test_the_readme_leads_from_logs_to_the_same_alerts_in_a_store_and_on_kafka(
    follow_live, tmp_path
):
    copy_cards(tmp_path)
    alerts = follow_live("README.md")

    with open_store(tmp_path / "school.db") as store:
        [stored] = [alert.message for alert in all_alerts(store)]
    assert stored["limit"] == "example: go-around"
    assert [alert["alert_id"] for alert in alerts(1)] == [stored["alert_id"]]


def test_the_trial_of_a_new_service_gives_a_backtests_alerts(follow_live, tmp_path):
    alerts = follow_live("docs/running.md")

    file = tmp_path / "alerts.jsonl"
    succeed("backtest", tmp_path / "trial.igmm", tmp_path / "today.csv", "--alerts", file)
    expected = [json.loads(line)["summary"] for line in file.read_text().splitlines()]
    assert any("below normal from" in summary for summary in expected)
    assert [alert["summary"] for alert in alerts(len(expected))] == expected


def test_the_example_of_a_new_file_format_gives_the_recorded_flight(monkeypatch, tmp_path):
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    example = re.search(r"^ +import io.*?def read_json_lines.*?(?=```)", page, re.M | re.S)[0]
    exec(textwrap.dedent(example), names := {})
    entry = eval(re.search(r"`(Format\(.*?)`", page)[1], vars(files) | names)
    monkeypatch.setattr(files, "FORMATS", [*files.FORMATS, entry])
    takeoff().to_json(tmp_path / "log.jsonl", orient="records", lines=True)
    (tmp_path / "torn.jsonl").write_text('{"t": 1, "IAS"')

    flights, _ = cut([tmp_path])
    assert [what for what, _ in flights.refused] == [str(tmp_path / "torn.jsonl")]
    assert flights.vectors[0] == pytest.approx(window_of(takeoff()))


def test_the_estimators_example_prints_what_its_page_shows(tmp_path):
    (step,) = follow("docs/reference/python.md", tmp_path)
    page = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    assert f"```text\n{step.out}```" in page


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readmes_table_leads_to_every_page():
    table = (ROOT / "README.md").read_text(encoding="utf-8").partition("## Manual")[2]
    assert [page.name for page in MANUAL if f"(docs/{page.name})" not in table] == []


def test_every_path_in_the_architecture_exists():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`(\w+/[\w./]*)`", page)
    assert len(paths) > 50
    folders = ROOT, ROOT / "stream_igmm"
    assert [path for path in paths if not any((top / path).exists() for top in folders)] == []
