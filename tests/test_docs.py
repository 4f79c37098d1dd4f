"""Runs every Python example of the README and the manual, a page at a time."""

import re
import shutil
from pathlib import Path

import pytest

from pyomo_scm.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "instances", tmp_path / "instances")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, example in enumerate(examples(page), 1):
        exec(compile(example, f"{page.name}, example {number}", "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_planners_guide_runs_as_written(tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "instances", tmp_path / "instances")
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "planning.md").read_text(encoding="utf-8")
    (tmp_path / "actual.csv").write_text(re.search(r"```csv\n(.*?)```", text, re.DOTALL)[1])
    for line in re.findall(r"^pyomo-scm (.*)", text, re.MULTILINE):
        assert main(line.split()) == 0
    assert "warning" not in capsys.readouterr().err
    assert "To start in period 2027-01-11" in (tmp_path / "week2.html").read_text(encoding="utf-8")
