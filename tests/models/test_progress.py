"""Long work shows that it is alive, and quick work prints nothing."""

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
    monkeypatch.setattr(progress, "_PATIENCE", 3600)  # quick on any machine, even if it compiles
    fit()
    assert capsys.readouterr() == ("", "")


def test_long_work_shows_progress_on_stderr(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    fit()
    printed = capsys.readouterr()
    assert "xmgk: fitting v" in printed.err
    assert printed.out == ""
