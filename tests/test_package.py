"""The package as a whole: its layers, its public names, and where it can run."""

import ast
import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xmgk

ROOT = Path(xmgk.__file__).parent
LAYERS = [
    "runtime",
    "models",
    "engine",
    "solver",
    "chunks",
    "inputs",
    "results",
    "pipeline",
    "methods",
]
FORBIDDEN = {
    "runtime": {"xarray", "numba"},
    "models": {"xarray", "dask", "numba"},
    "engine": {"xarray", "dask"},
    "solver": {"xarray", "dask"},
    "chunks": {"xarray"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_down_the_layers(layer):
    modules = [module for path in (ROOT / layer).rglob("*.py") for module in imports(path)]
    assert {m[1] for m in modules if m[0] == "xmgk"} <= {
        "arrays",
        *LAYERS[: LAYERS.index(layer) + 1],
    }
    assert not {m[0] for m in modules} & FORBIDDEN.get(layer, set())


def test_every_public_name_has_an_example():
    names = [getattr(xmgk, name) for name in xmgk.__all__ if name != "tutorial"]
    assert [name for name in names if ">>>" not in inspect.getdoc(name)] == []


def printed(script, folder, environment):
    command = [sys.executable, "-c", script]
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache folders would go, which stops even root."""
    shutil.copytree(ROOT, tmp_path / "xmgk", ignore=shutil.ignore_patterns("__pycache__"))
    for package in tmp_path.glob("xmgk/engine/**/__init__.py"):
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    environment = os.environ | {
        name: str(tmp_path / "home") for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    }
    script = (
        "import os, xmgk; assert xmgk.__file__.startswith(os.getcwd());"
        "print(xmgk.random_field({'x': [0, 1]}, xmgk.Exponential(1, 1)).values.shape)"
    )
    assert printed(script, tmp_path, environment) == "(1, 2)\n"


def test_importing_and_calling_leave_the_environment_alone():
    """This process has imported xmgk, so the child starts from next to none of its variables."""
    bare = {name: os.environ[name] for name in ("PATH", "HOME", "SYSTEMROOT") if name in os.environ}
    script = (
        "import os, sys; before = set(os.environ.items()); import xmgk;"
        "assert not {'matplotlib', 'cartopy'} & set(sys.modules), 'they are optional';"
        "xmgk.random_field({'x': [0, 1]}, xmgk.Exponential(1, 1)).compute();"
        "print(sorted(before ^ set(os.environ.items())))"
    )
    assert printed(script, ROOT.parent, bare) == "[]\n"
