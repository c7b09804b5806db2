"""The manual's code and the examples run; the manual builds. "py" blocks are sketches."""

import ast
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import xmgk

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text())
]


def has_values(result):
    arrays = result.data_vars.values() if isinstance(result, xr.Dataset) else [result]
    return all(array.notnull().any() for array in arrays)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for block in BLOCK.findall(page.read_text()):
        # One statement at a time, since the next may give a lazy result's name to another.
        for statement in ast.parse(block).body:
            before = dict(scope)
            exec(compile(ast.Module([statement], []), page.name, "exec"), scope)
            for name, value in scope.items():
                if value is not before.get(name) and isinstance(value, xr.Dataset | xr.DataArray):
                    assert has_values(value.compute()), name


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name
)
def test_an_example_draws_its_picture(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 10_000
    assert (ROOT / "examples" / "pictures" / f"{script.stem}.png").exists()


def test_the_manual_builds_with_no_warning_and_lists_every_name(tmp_path):
    for folder in "docs", "examples":
        shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("_build", "generated")
        )
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "docs", "html"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert {page.name.split(".")[1] for page in tmp_path.glob("html/generated/*.html")} == set(
        xmgk.__all__
    )
