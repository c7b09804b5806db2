"""The manual builds with no network, shows its outputs, and lists what the package has."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import running
import xmgk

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
