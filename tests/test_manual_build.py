"""The manual builds with no network, shows its outputs, and lists what the package has."""

import ast
import dataclasses
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import running
import xmgk
from xmgk.inputs.options import Options

ROOT = Path(__file__).parents[1]
SAMPLE = """---
orphan: true
---
# Sample

$x^2$, and {class}`xarray.Dataset`

```python
import matplotlib.pyplot as plt
answer = 6 * 7
```

```py
answer = "a sketch"
```

```python
print("It is", answer)
plt.plot([0, answer])
```
"""
SPHINX_WITH_NO_NETWORK = """
import os, sys
from sphinx.cmd.build import main

def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        print(event, arguments, file=sys.stderr, flush=True)
        os._exit(1)  # Sphinx could catch an exception

sys.addaudithook(refuse)
sys.exit(main(sys.argv[1:]))
"""


def test_the_manual_builds_with_no_warning_and_no_network(tmp_path):
    """Only the sample's code runs here, since test_manual.py runs that of the pages."""
    for folder in "docs", "examples":
        shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("_build", "generated")
        )
    (tmp_path / "docs" / "sample.md").write_text(SAMPLE)
    arguments = ["--quiet", "--fail-on-warning", "-D", "pages_to_run=sample", "docs", "html"]
    command = [sys.executable, "-c", SPHINX_WITH_NO_NETWORK, *arguments]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr

    html = tmp_path / "html"
    assert {page.name.split(".")[1] for page in html.glob("generated/*.html")} == set(xmgk.__all__)
    sample = (html / "sample.html").read_text(encoding="utf-8")
    assert "It is 42" in sample
    assert (html / re.search(r'<img [^>]*src="(.*?)"', sample)[1]).exists()
    assert "<msup>" in sample
    assert "docs.xarray.dev/en/stable/generated/xarray.Dataset.html" in sample
    assert not re.search(r'<(script|link) [^>]*="https?:', sample)


@pytest.mark.parametrize(
    ("code", "error"),
    [
        ("a = xr.DataArray([1]).chunk().map_blocks(lambda a: 1 / 0, template=like)", "division"),
        ("a = like.where(False); a = 1", "no values"),
        ("warnings.warn('Look', xmgk.XmgkWarning)", "Look"),
        ("a = 1  # warns", "does not"),
    ],
)
def test_a_block_fails_on_a_lazy_fault_or_an_unforeseen_warning(code, error):
    scope = {}
    running.run("import warnings, xarray as xr, xmgk; like = xr.DataArray([1]).chunk()", scope, "")
    with pytest.raises((ZeroDivisionError, AssertionError, xmgk.XmgkWarning), match=error):
        running.run(code, scope, "page")


def text_of(node):
    """A string's own words, with a gap for each value that is put into it."""
    if isinstance(node, ast.JoinedStr):
        return "".join(
            part.value if isinstance(part, ast.Constant) else "…" for part in node.values
        )
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


def strings(node):
    """Those below `node`, but for docstrings, errors, and errors' templates, which hold "<0>"."""
    is_docstring = isinstance(node, ast.Expr) and text_of(node.value)
    if isinstance(node, ast.Raise) or is_docstring or "<0>" in text_of(node):
        return []
    if text := text_of(node):
        return [text]
    return [text for child in ast.iter_child_nodes(node) for text in strings(child)]


def test_the_page_of_warnings_has_each_one_and_no_other():
    page = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
    cells = re.findall(r'^\| (".*?") \|', page, re.MULTILINE)
    quoted = re.findall(r'"(.*?)"', " ".join(cells))
    everything, messages = [], []
    for path in (ROOT / "xmgk").rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        everything += strings(tree)
        for call in ast.walk(tree):
            if isinstance(call, ast.Call) and ast.unparse(call.func) == "checks.warn":
                # A message that is built elsewhere may be any long string of its module.
                built = [text for text in strings(tree) if len(text) > 120]
                messages += strings(call.args[0]) or built
    assert len(messages) > 30
    assert {text for text in messages if not any(words in text for words in quoted)} == set()
    assert [words for words in quoted if not any(words in text for text in everything)] == []


def test_the_page_of_options_says_what_each_is_for():
    page = (ROOT / "docs" / "options.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\|.*?\| (`.*`) \|", page, re.MULTILINE)
    listed = re.findall(r"`(\w+)`", " ".join(cells))
    assert set(listed) == {field.name for field in dataclasses.fields(Options)}
