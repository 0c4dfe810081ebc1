"""The reference says what the code says, and the links that the product prints lead into it."""

import re

import pytest

from tests.docs.pages import ROOT
from tests.docs.test_manual import anchors
from tests.release.reference import PAGES, up_to_date

_FOLDERS = "stream_igmm", "deploy", "examples", "benchmarks", "harness"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_generated_parts_are_up_to_date(page):
    text = page.read_text(encoding="utf-8")
    assert text == up_to_date(text), "run `make reference`"


def test_the_index_leads_to_every_page():
    index = (ROOT / "docs/reference/README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES if f"({page.name})" not in index] == ["README.md"]


def test_every_page_and_heading_that_the_source_names_exists():
    files = [file for folder in _FOLDERS for file in (ROOT / folder).rglob("*") if file.is_file()]
    links = {
        link
        for file in files
        if file.suffix != ".pyc"
        for link in re.findall(r"(docs/[\w/-]+\.md)#?([\w-]*)", file.read_text("latin-1"))
    }
    assert ("docs/reference/runbook.md", "streamigmmdown") in links
    assert [page for page, _ in links if not (ROOT / page).is_file()] == []
    assert [link for link in links if link[1] not in {"", *anchors(ROOT / link[0])}] == []
