"""Under NUMBA_DISABLE_JIT=1 the engine is plain Python, and gives the compiled numbers."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

import xmgk

MODEL = xmgk.Exponential(0.2, 0.9) + xmgk.Nugget(0.1)


def results():
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 90))
    values = np.maximum(np.sin(5 * x) + y + rng.normal(0, 0.3, (3, 90)), 0)
    values[1, ::15] = values[2, ::2] = np.nan  # downdated, and with neighbors of its own
    source = xr.Dataset({"v": (("day", "site"), values)}, {"x": ("site", x), "y": ("site", y)})
    few, grid = source.isel(site=slice(20)), {"x": [0.4, 0.45], "y": [0.5]}
    smooth = xmgk.Matern(0.2, 0.5, 0.8) + xmgk.Spherical(0.5, 0.4) + xmgk.Nugget(0.1)
    patches, sectors = xmgk.Patches(radius=5), xmgk.Nearest(6, per_sector=2)
    posteriors = {
        "patches": (source + 0.01 * x).mgk.krige(
            "v", grid, covariance=MODEL, drift="linear", neighborhood=patches
        ),
        "censored": few.mgk.krige("v", grid, covariance=smooth, neighborhood=sectors),
        "left out": few.mgk.cross_validate("v", covariance=MODEL, drift="constant", transform=None),
    }
    out = {
        f"{name} {moment}": computed[f"v_{moment}"].values
        for name, posterior in posteriors.items()
        for computed in [posterior.compute(scheduler="sync")]
        for moment in ("mean", "variance")
    }
    out["simulated"] = few.isel(day=0).mgk.simulate("v", grid, covariance=MODEL, seed=0).values
    fitted = few.isel(day=0).mgk.fit("v", covariance=xmgk.Exponential(0.2), transform=None)
    out["fitted"] = fitted.total_variance
    return out


def test_plain_python_gives_the_compiled_numbers(tmp_path):
    root = str(Path(xmgk.__file__).parents[1])
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": root}
    command = [sys.executable, "-W", "error::RuntimeWarning", __file__, tmp_path / "plain.npz"]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    with np.load(tmp_path / "plain.npz") as plain:
        for name, compiled in results().items():
            assert np.isfinite(compiled).any()
            assert_allclose(plain[name], compiled, atol=1e-9, err_msg=name)


if __name__ == "__main__":
    assert numba.config.DISABLE_JIT
    np.savez(sys.argv[1], **results())
