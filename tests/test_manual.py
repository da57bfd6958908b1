"""The README and the pages that belong to no one service."""

import re

import pytest

import gridseam
from tests.support.docs import ROOT, run_page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN = (
    "architecture",
    "python-api",
    "days",
    "devices",
    "reserves",
    "commitment",
    "real-days",
    "studies",
    "ac-feeders",
    "opendss",
    "outages",
    "console",
)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in RUN)])
def test_a_page_runs(tmp_path, page):
    run_page(page, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in prose(PAGES[0])] == []


def test_the_public_names_load_and_are_those_of_the_manual():
    page = (ROOT / "docs/python-api.md").read_text(encoding="utf-8")
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", page, flags=re.M))
    assert sorted(re.findall(r"`(\w+)[^`]*`", first_cells)) == sorted(gridseam.__all__)
    assert [getattr(gridseam, name).__name__ for name in gridseam.__all__] == gridseam.__all__
