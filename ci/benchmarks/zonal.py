"""Anisotropy on the sphere, against an isotropic fit. Usage: zonal.py DATA_FOLDER

The folder holds ostia_monthly.nc (surface_temperature): the Met Office's OSTIA analysis along the
equator, from the PyPI package iris-sample-data. Of its monthly anomalies, a random 5% of cells are
kept, the same in every month, and the others are scored. Scores are means over five seeds.
"""

import numpy as np
import xarray as xr
from accuracy import load
from harness import table

import xmgk

SEEDS, KEPT = range(5), 0.05


def anomalies():
    by_month = load("ostia_monthly").surface_temperature.groupby("time.month")
    return (by_month - by_month.mean()).reset_coords(drop=True)


def scores(field, seed, covariance):
    draws = np.random.default_rng(seed).random(field.shape[1:])
    is_kept = xr.DataArray(draws < KEPT, dims=field.dims[1:])
    post = field.where(is_kept).mgk.gp(covariance=covariance).compute()
    found = post.mgk.score(field.where(~is_kept))
    return [float(found[name]) for name in ("rmse", "crps", "coverage")], post.mgk.covariance()


if __name__ == "__main__":
    row, field = table("Covariance", "RMSE", "CRPS", "Coverage", "Last model"), anomalies()
    isotropic = xmgk.Adaptive(xmgk.Exponential() + xmgk.Exponential() + xmgk.Nugget())
    for name, covariance in ("isotropic", isotropic), ("default", None):
        figures, models = zip(*(scores(field, seed, covariance) for seed in SEEDS), strict=True)
        row(name, *(f"{mean:.4f}" for mean in np.mean(figures, axis=0)), models[-1])
