"""Gaps filled with and without borrow="time". Usage: borrowing.py DATA_FOLDER [case ...]

The folder holds these sets as NetCDF files, with their published values:

- lst_madrid.nc (lst, hidden, test_day): NASA MODIS and Sarafanov et al. 2020, from the GitHub
  repository Dreamlone/SSGP-toolbox.
- alboran_sst.nc (sst, sea): Copernicus Marine and GHER Liège, from the GitHub repository
  aida-alvera/DINEOF.
- colorado_monthly.nc (tmin, ppt, elevation): D. Nychka and NCAR, from the R package fields.

Each case yields its splits: the data, the variable, the values to hide, and options. A case's model
is fitted to its first split, and its scores are the means over its splits.
"""

import functools
import sys

import numpy as np
import xarray as xr
from accuracy import load
from harness import table, timed

import xmgk

SEEDS = range(5)
SCORES = "rmse", "mae", "crps", "coverage"


def madrid():
    """Each of the eight published masks, on the test day."""
    data = load("lst_madrid")
    for gap in data.gap:
        is_day = data.time == np.datetime64(data.test_day)
        yield data, "lst", is_day & (data.hidden.sel(gap=gap, drop=True) == 1), {}


def madrid_whole_days():
    """Every fourth day is hidden whole."""
    data = load("lst_madrid")
    yield data, "lst", xr.DataArray(np.arange(data.sizes["time"]) % 4 == 1, dims="time"), {}


def alboran():
    """On the first three days, the clouds of five days later."""
    data = load("alboran_sst")
    is_early = data.time <= data.time[2]
    yield data, "sst", is_early & data.sst.shift(time=-5).isnull(), {}


def colorado(var="tmin"):
    """A tenth of the values of 1975 to 1994, at random."""
    data = load("colorado_monthly").sel(time=slice("1975", "1994"))
    for seed in SEEDS:
        hidden = np.random.default_rng(seed).random(data[var].shape) < 0.1
        yield data, var, data[var].copy(data=hidden), {"drift": ["elevation"]}


def colorado_rain():
    """Little lasts here."""
    return colorado("ppt")


def colorado_new_sites():
    """Every fifth station, in all months of 1990 to 1994."""
    data = load("colorado_monthly").sel(time=slice("1990", "1994"))
    hidden = xr.DataArray(np.arange(data.sizes["station"]) % 5 == 0, dims="station")
    yield data, "tmin", hidden, {"drift": ["elevation"]}


def scores_of(case, transform, borrow):
    model, found = None, []
    for data, var, hidden, options in case():
        train, truth = data.assign({var: data[var].where(~hidden)}), data[var].where(hidden)
        options = options | {"transform": transform, "borrow": borrow}
        model = model or xmgk.fit(train, var, **options)
        post = xmgk.krige(train, var, covariance=model, mask=truth.notnull(), **options)
        scores = post.compute().mgk.score(truth)
        found.append([float(scores[name]) for name in SCORES])
    return np.mean(found, axis=0)


if __name__ == "__main__":
    row = table("Data", "Method", "borrow", "RMSE", "MAE", "CRPS", "Coverage", "Seconds")
    for case in madrid, madrid_whole_days, alboran, colorado, colorado_rain, colorado_new_sites:
        if case.__name__ not in (sys.argv[2:] or [case.__name__]):
            continue
        for method, transform in ("gp", None), ("krige", xmgk.NormalScore()):
            for borrow in ("time",) if case is madrid_whole_days else (None, "time"):
                scores, seconds = timed(functools.partial(scores_of, case, transform, borrow), 1)
                row(case.__name__, method, borrow, *(f"{x:.3f}" for x in scores), f"{seconds:.0f}")
