"""The manual's Python and the tutorial's commands run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"\d+(?:\.\d+)?"


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*filter(python_blocks, PAGES)], ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, pytester):
    blocks = "\n".join(python_blocks(page))
    if "\ndef test_" in f"\n{blocks}":
        pytester.makepyfile(test_page=blocks)
        shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("*.py"))
        outcomes = pytester.runpytest_subprocess("-p", "no:pytest-qt").parseoutcomes()
        assert set(outcomes) == {"passed"}
    else:
        exec(compile(blocks, page.name, "exec"), {"__name__": "__main__"})


def test_the_tutorial_prints_what_it_shows(cli, tmp_path, monkeypatch):
    """Numbers are held only roughly, as a seed's shots change between releases."""
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "tutorial.md").read_text("utf-8").replace("\\\n", "")
    steps = re.findall(r"^\$ apdbench (.*)\n((?:[^$`].*\n)*)", page, re.MULTILINE)
    assert len(steps) == page.count("$ apdbench")
    for command, shown in steps[1:]:  # The demo is slow, and has a test of its own.
        done = cli(*shlex.split(command))
        assert done.status == 0, done.err
        printed = " ".join((done.out + done.err).split())
        for passage in re.split(r"^\.\.\.$", shown, flags=re.MULTILINE):
            words = re.split(NUMBER, " ".join(passage.split()))
            found = re.search(f"({NUMBER})".join(map(re.escape, words)), printed)
            assert found, f"{command} printed\n{done.out}{done.err}and not{passage}"
            numbers = [float(number) for number in re.findall(NUMBER, passage)]
            assert [*map(float, found.groups())] == pytest.approx(numbers, rel=0.3), passage


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []
