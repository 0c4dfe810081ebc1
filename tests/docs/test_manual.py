"""The README and the estimator's page do what they say, and no link leads nowhere."""

import json
import re

import pytest

from tests.docs.pages import ROOT, follow, output_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_readme_leads_from_a_csv_to_the_backtests_alerts_live(
    connection, deploy, serve, tmp_path
):
    deployment, service = deploy(), serve()
    steps = follow(
        "README.md",
        tmp_path,
        STREAM_IGMM_BOOTSTRAP_SERVERS=connection.bootstrap_servers,
        STREAM_IGMM_PREFIX=connection.prefix,
    )

    assert "below normal from" in output_of(steps, "backtest")
    expected = list(map(json.loads, (tmp_path / "alerts.jsonl").read_text().splitlines()))
    deployment.wait_scored(300)

    def live():
        return [json.loads(alert.value()) for alert in deployment.read(deployment.topics.alerts)]

    service.wait_until(lambda: len(live()) >= len(expected), "the alerts")
    assert [alert["summary"] for alert in live()] == [alert["summary"] for alert in expected]


def test_the_estimators_example_prints_what_its_page_shows(tmp_path):
    (step,) = follow("docs/python.md", tmp_path)
    assert f"```text\n{step.out}```" in (ROOT / "docs" / "python.md").read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readmes_table_leads_to_every_page():
    table = (ROOT / "README.md").read_text(encoding="utf-8").partition("## Manual")[2]
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in table] == []


def test_every_path_in_the_architecture_exists():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`(\w+/[\w./]*)`", page)
    assert len(paths) > 50
    folders = ROOT, ROOT / "stream_igmm"
    assert [path for path in paths if not any((top / path).exists() for top in folders)] == []
