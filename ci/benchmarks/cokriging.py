"""Cokriging: its skill and time on held-out data, its closeness to all data, and gstat's numbers.

Takes a folder that holds:

- argo2016.nc: Argo programme, prepared by M. Kuusela, from the R package GpGp
- colorado_monthly.nc: D. Nychka, NCAR, from the R package fields
- meuse.nc: Rikken and van Rijn, from E. Pebesma's R package sp

Names after the folder choose among the tables. The last needs Rscript, with the package gstat.
"""

import io
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from harness import field_at, sites, table

import xmgk

METALS = ["copper", "zinc", "lead", "cadmium"]
SILLS = [
    [0.25, 0.36, 0.31, 0.52],
    [0.36, 0.60, 0.53, 0.82],
    [0.31, 0.53, 0.50, 0.70],
    [0.52, 0.82, 0.70, 1.30],
]
NUGGETS = [
    [0.05, 0.045, 0.04, 0.08],
    [0.045, 0.06, 0.05, 0.10],
    [0.04, 0.05, 0.055, 0.09],
    [0.08, 0.10, 0.09, 0.50],
]
IN_R = """
suppressMessages({{library(sp); library(gstat)}})
data(meuse); data(meuse.grid); coordinates(meuse) = ~x + y; coordinates(meuse.grid) = ~x + y
names = c({names}); sills = matrix(c({sills}), 4); nuggets = matrix(c({nuggets}), 4); g = NULL
for (name in names) {{
  own = meuse; own$z = log(own[[name]])
  g = if ({simple}) gstat(g, name, z ~ 1, own, beta = mean(own$z)) else gstat(g, name, z ~ 1, own)
}}
for (i in 1:4) for (j in i:4)
  g = gstat(g, unique(names[c(i, j)]), model = vgm(sills[i, j], "Sph", 900, nuggets[i, j]))
found = predict(g, meuse.grid, debug.level = 0)
write.table(cbind(coordinates(found), found$copper.pred, found$copper.var), col.names = FALSE)
"""


def argo(folder):
    data = xr.load_dataset(folder / "argo2016.nc").drop_vars("time")
    yield (
        "Argo, 200 m",
        data,
        "temp200",
        ["temp100", "temp150"],
        [np.arange(len(data.obs)) % 5 == 0],
    )


def meuse(folder):
    data = xr.load_dataset(folder / "meuse.nc")
    thirds = [np.arange(len(data.station)) % 3 == first for first in range(3)]
    yield "Meuse, copper", data, "copper", ["zinc", "lead"], thirds


def colorado(folder):
    data = xr.load_dataset(folder / "colorado_monthly.nc").sel(time=slice("1990", "1991"))
    yield "Colorado, minima", data, "tmin", ["tmax"], [np.arange(len(data.station)) % 3 == 0]


def held_out(method, data, var, secondary, is_kept):
    """RMSE², CRPS, coverage, seconds and CPU seconds. Alone, the source is only what is kept."""
    (dim,) = next(data[name].dims for name in ("x", "lon") if name in data.coords)
    is_kept, held = xr.DataArray(is_kept, dims=dim), data.isel({dim: ~is_kept})
    source = (
        data.assign({var: data[var].where(is_kept)}) if secondary else data.isel({dim: is_kept})
    )
    start = np.array([time.perf_counter(), time.process_time()])
    post = method(source, var, held.drop_vars(held.data_vars), secondary=secondary).compute()
    seconds = np.array([time.perf_counter(), time.process_time()]) - start
    scores = xmgk.score(post, held[var])
    return [float(scores.rmse) ** 2, float(scores.crps), float(scores.coverage), *seconds]


def skill(folder, cases=(meuse, colorado, argo)):
    row = table("Data", "Call", "Secondaries", "RMSE", "CRPS", "Coverage", "Seconds", "CPU seconds")
    for name, data, var, others, splits in (found for case in cases for found in case(folder)):
        noise = np.random.default_rng(0).normal(size=data[var].shape)
        data = data.assign(noise=(data[var].dims, noise))
        for method in xmgk.gp, xmgk.krige:
            for secondary in [], others, ["noise"]:
                scores = [held_out(method, data, var, secondary, kept) for kept in splits]
                square, *rest = np.mean(scores, axis=0)
                cells = (f"{number:.4g}" for number in (square**0.5, *rest))
                row(name, f"`{method.__name__}`", ", ".join(secondary) or "none", *cells)


def closeness(_):
    """The RMS departure from cokriging with all data, in posterior sd, with a hole in the data.

    It is over 20 fields, as that of a single one varies much.
    """
    shares = (1, 1, 1), (0.2, 1, 1), (0.03, 1, 1), (0.5, 0.5, 0.05)
    row = table("Model", *(f"Shares observed: {own}" for own in shares))
    rng = np.random.default_rng(0)
    places = rng.random((1100, 2))
    places = places[np.linalg.norm(places - 0.6, axis=1) > 0.15]
    alike = np.array([[1, 0.95, 0.8], [0.95, 1, 0.9], [0.8, 0.9, 1]])
    root = np.linalg.cholesky(alike)
    for family in xmgk.Exponential(0.2, 1), xmgk.Matern(0.1, 1), xmgk.Spherical(0.3, 1):
        nuggets = 0.02 * (alike + np.eye(3))
        model = family * xmgk.Coregion(alike) + xmgk.Nugget(1) * xmgk.Coregion(nuggets)
        values = root @ field_at(places, family, 3 * 20).reshape(20, 3, -1)
        values += np.linalg.cholesky(nuggets) @ rng.normal(size=values.shape)
        cells = []
        for own in shares:
            is_kept = rng.random(values.shape[1:]) < np.array(own)[:, None]
            v, a, b = np.where(is_kept, values, np.nan).swapaxes(0, 1)
            source = sites(places, v).assign(a=sites(places, a).v, b=sites(places, b).v)
            target = sites(np.vstack([places[~is_kept[0]], rng.random((400, 2))]))
            found, exact = (
                source.mgk.gp(
                    "v", target, covariance=model, secondary=["a", "b"], neighborhood=n, chunks=-1
                ).compute()
                for n in (xmgk.Patches(), xmgk.Global())
            )
            squares = (found.v_mean - exact.v_mean) ** 2 / exact.v_variance
            cells.append(f"{float(squares.mean()) ** 0.5:.3f}")
        row(type(family).__name__, *cells)


def against_gstat(folder):
    """The logarithm of copper on the whole grid, from those of four metals."""
    if not shutil.which("Rscript"):
        return print("\nRscript is not installed, so gstat was not run.")
    row = table("Cokriging", "Cells", "Largest difference from gstat: mean", "Variance")
    logs = np.log(xr.load_dataset(folder / "meuse.nc")[METALS])
    model = xmgk.Spherical(900, 1) * xmgk.Coregion(SILLS) + xmgk.Nugget(1) * xmgk.Coregion(NUGGETS)
    lists = {"names": METALS, "sills": sum(SILLS, []), "nuggets": sum(NUGGETS, [])}  # noqa: RUF017
    for kind, drift in ("simple", None), ("ordinary", "constant"):
        script = IN_R.format(
            simple="FALSE" if drift else "TRUE", **{k: repr(v)[1:-1] for k, v in lists.items()}
        )
        done = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True)
        done.check_returncode()
        theirs = np.loadtxt(io.StringIO(done.stdout), usecols=(1, 2, 3, 4))
        post = logs.mgk.gp(
            "copper", sites(theirs[:, :2]), covariance=model, secondary=METALS[1:], drift=drift
        ).compute()
        differences = abs(np.column_stack([post.copper_mean, post.copper_variance]) - theirs[:, 2:])
        row(kind, len(theirs), *(f"{largest:.0e}" for largest in differences.max(axis=0)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", xmgk.XmgkWarning)  # of repeated positions and wild values
    for part in skill, closeness, against_gstat:
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(Path(sys.argv[1]))
