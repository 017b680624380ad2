"""The manual's links, its index and the paths that it names."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
INDEX = ROOT / "docs" / "README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))

every_page = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *MANUAL], ids=lambda page: page.relative_to(ROOT).as_posix()
)


def prose(page):
    """Without code blocks, in which a comment looks like a heading."""
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def links(page):
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


@every_page
def test_every_link_leads_to_a_file_and_to_one_heading(page):
    broken = [
        f"{target}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchors(target).count(anchor) != 1)
    ]
    assert not broken


@pytest.mark.parametrize("page", [ROOT / "README.md", INDEX], ids=["readme", "index"])
def test_every_page_is_listed(page):
    assert not set(MANUAL) - {page} - {target for target, _ in links(page)}


@every_page
def test_the_source_paths_that_a_page_names_exist(page):
    paths = re.findall(r"`(\w+/[\w/]*(?:/|\.\w+))`", prose(page))
    assert not [path for path in paths if (ROOT / path.split("/")[0]).is_dir() and not (ROOT / path).exists()]
