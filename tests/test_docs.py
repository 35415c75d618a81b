"""The manual's links and paths lead somewhere, and it knows every code that a result can carry."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def links(page):
    return [link.partition("#")[::2] for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8"))]


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in links(page):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_paths_that_a_page_names_exist(page):
    named = re.findall(
        r"\b(?<![/.])(?:gnmc|tests|studies|benchmarks|configs|slurm)/[\w/.-]*[\w/]", page.read_text("utf-8")
    )
    written_by_the_reader = {"gnmc/physics/dipolar.py"}
    assert [path for path in set(named) - written_by_the_reader if not (ROOT / path).exists()] == []


def test_the_classes_that_the_developers_pages_name_exist():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("gnmc/**/*.py"))
    text = "".join((ROOT / "docs" / name).read_text("utf-8") for name in ("development.md", "format.md"))
    named = set(re.findall(r"`([A-Z][a-z]\w+)[`.]", text))
    assert len(named) > 10
    assert named <= set(re.findall(r"(?m)^class (\w+)", source))


def test_the_readme_lists_every_page_and_every_image_is_shown():
    assert {ROOT / name for name, _ in links(PAGES[0])} >= set(PAGES[1:])
    assert {(page.parent / name).resolve() for page in PAGES for name, _ in links(page)} >= set(
        ROOT.resolve().glob("docs/images/*")
    )


def test_every_code_is_in_the_tables_of_warnings_and_notes():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("gnmc/**/*.py"))
    codes = set(re.findall(r'Diagnostic\(\s*"(\w+)"', source))
    assert len(codes) > 25
    assert codes <= set(re.findall(r"`(\w+)`", (ROOT / "docs/warnings.md").read_text("utf-8")))
