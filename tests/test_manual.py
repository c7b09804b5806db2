"""The manual's code and the examples run. "py" blocks are sketches."""

import re
import runpy
import sys
from pathlib import Path

import pytest

import running

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for block in BLOCK.findall(page.read_text(encoding="utf-8")):
        running.run(block, scope, page.name)


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("docs/drawings/*.py")), ids=lambda script: script.name
)
def test_a_drawing(script):
    assert len(running.run(script.read_text(encoding="utf-8"), {}, script.name).pictures) == 1


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name
)
def test_an_example_draws_its_picture(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 10_000
    assert (ROOT / "examples" / "pictures" / f"{script.stem}.png").exists()
