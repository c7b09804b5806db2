"""Held-out skill with covariates: terrain, extrapolation in height, and radar.

Takes a folder that holds:

- croatia_stations.nc: Croatian Meteorological and Hydrological Service, Hengl et al. (2012), from
  github.com/AleksandarSekulic/RFSI
- colorado_monthly.nc: D. Nychka, NCAR, from the R package fields
- radolan_gauges.nc: Deutscher Wetterdienst, from github.com/OpenSenseAction/mergeplg
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from harness import table

import xmgk


def croatia(folder):
    data = xr.load_dataset(folder / "croatia_stations.nc")
    post = xmgk.cross_validate(data, "tmean", "fold", drift=["elevation"], transform=None)
    yield "Croatia, its folds, `gp`", post, data.tmean.where(data.modis_lst.notnull())


def colorado(folder):
    data = xr.load_dataset(folder / "colorado_monthly.nc").sel(time=slice("1990", "1994"))
    high = (data.elevation > 3100).values
    source, held = data.isel(station=~high), data.isel(station=high)
    for method in xmgk.gp, xmgk.krige:
        post = method(source, "tmax", held.drop_vars(held.data_vars), drift=["elevation"])
        yield f"Colorado above 3,100 m, `{method.__name__}`", post, held.tmax


def radolan(folder):
    data = xr.load_dataset(folder / "radolan_gauges.nc")
    folds = xr.DataArray(np.arange(data.sizes["station"]) % 5, dims="station")
    post = xmgk.cross_validate(data, "precip", folds, drift=["radar"])
    yield "RADOLAN, five folds, `krige`", post, data.precip


if __name__ == "__main__":
    row = table("Data and call", "RMSE", "CRPS", "Coverage")
    for case in croatia, colorado, radolan:
        for name, post, truth in case(Path(sys.argv[1])):
            scores = xmgk.score(post.compute(), truth)
            row(name, *(f"{float(scores[key]):.4f}" for key in ("rmse", "crps", "coverage")))
