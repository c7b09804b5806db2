"""Long work shows that it is alive, and quick work prints nothing."""

import os
import subprocess
import sys

import dask
import numpy as np

import dense
import xmgk
from xmgk.runtime import progress


def fit():
    rng = np.random.default_rng(0)
    points = rng.random((50, 2))
    source = dense.sites(points, dense.draw(xmgk.Exponential(0.2, 1), points, rng, (12,)))
    source.mgk.fit("v", xmgk.Exponential())


def test_quick_work_prints_nothing(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 3600)  # quick on any machine
    with dask.config.set({"xmgk.progress": False}):
        fit()  # which may compile
    fit()
    assert capsys.readouterr() == ("", "")


def test_long_work_shows_progress_on_stderr(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    fit()
    printed = capsys.readouterr()
    assert "xmgk: fitting v" in printed.err
    assert printed.err.endswith(": ended\n")
    assert "\r" not in printed.err
    assert printed.out == ""


def test_a_terminal_gets_one_line_that_is_rewritten(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    fit()
    last_line = capsys.readouterr().err.split("\n")[-2]
    assert last_line.startswith("\rxmgk: fitting v")
    assert last_line.rstrip().endswith(": ended")


def test_progress_can_be_turned_off(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    with dask.config.set({"xmgk.progress": False}):
        fit()
    assert capsys.readouterr() == ("", "")


def test_only_a_call_that_compiles_says_so_and_only_once(tmp_path):
    script = """
import numba, xmgk
numba.njit(lambda: 0)()  # the user's own
xmgk.random_field({"x": range(9)}, xmgk.Exponential(1, 1), chunks=3).compute()
"""
    command = [sys.executable, "-c", script]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, check=True) for _ in range(2)
    )
    assert first.stderr.count(b"xmgk: compiling") == 1
    assert second.stderr == b""
