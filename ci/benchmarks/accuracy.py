"""Scores of default calls on public data. Usage: accuracy.py DATA_FOLDER [case ...]

The folder holds these sets as NetCDF files, with their published values:

- heaton_satellite.nc, heaton_simulated.nc (train, truth, test_mask on y, x in km): Heaton et al.
  2019 and NASA MODIS, from the GitHub repository finnlindgren/heatoncomparison.
- sic97.nc (rainfall, is_train): G. Dubois, from the R package gstat.
- boulder_daily_precip.nc (precip): NOAA NCEI and T. Hengl et al., from the GitHub repository
  thengl/GeoMLA.
- walker_sample.nc, walker_exhaustive.nc (V): Isaaks and Srivastava, from gstat.
- colorado_monthly.nc (tmax, elevation): D. Nychka and NCAR, from the R package fields.
- de_rb_2005.nc (pm10): EEA AirBase and B. Gräler, from gstat.
- meuse.nc (zinc, dist): Rikken and van Rijn, and E. Pebesma, from the R package sp.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from harness import table, timed

import xmgk


def load(name):
    return xr.load_dataset(Path(sys.argv[1]) / f"{name}.nc")


def every_fifth_held_out(data):
    held = np.arange(data.sizes["station"]) % 5 == 0
    return data.isel(station=~held), data.isel(station=held)


def heaton(name):
    data = load(name)
    return data.mgk.gp("train", mask="test_mask").compute(), data.truth, ""


def heaton_satellite():
    return heaton("heaton_satellite")


def heaton_simulated():
    return heaton("heaton_simulated")


def sic97():
    data = load("sic97")
    train, test = (data.isel(station=data.is_train == flag) for flag in (1, 0))
    return train.mgk.krige("rainfall", test).compute(), test.rainfall, ""


def boulder():
    train, test = every_fifth_held_out(load("boulder_daily_precip").isel(time=slice(None, None, 2)))
    post = train.mgk.krige("precip", test).compute()
    brier = ((post.mgk.prob_above(0) - (test.precip > 0)) ** 2).where(test.precip.notnull()).mean()
    return post, test.precip, f"wet/dry Brier score {float(brier):.4f}"


def walker():
    sample, truth = load("walker_sample"), load("walker_exhaustive").V[2::5, 2::5]
    weights = sample.mgk.decluster("V")
    post = sample.mgk.krige("V", truth, transform=xmgk.NormalScore(weights)).compute()
    return post, truth, f"declustered mean {float((weights * sample.V).mean()):.1f}"


def colorado():
    train, test = every_fifth_held_out(load("colorado_monthly").sel(time=slice("1990", "1994")))
    return train.mgk.gp("tmax", test, drift=["elevation"]).compute(), test.tmax, ""


def pm10():
    data, time, day = load("de_rb_2005"), xmgk.Exponential(along="time"), xmgk.Nugget(along="time")
    model = (xmgk.Exponential() + xmgk.Nugget()) * time + xmgk.Exponential() * day
    return data.mgk.cross_validate("pm10", covariance=model).compute(), data.pm10, ""


def gstat():
    """The largest difference from what gstat 2.1 gives for log(zinc)."""
    data = load("meuse").assign(v=lambda d: np.log(d.zinc), root=lambda d: d.dist**0.5)
    at = xr.Dataset(
        {"root": ("n", [0.3, 0.1])}, {"x": ("n", [179500, 180500]), "y": ("n", [331000, 332500])}
    )
    model, turned = xmgk.Spherical(900, 0.59), xmgk.Spherical((1200, 600), 0.59, azimuth=30)
    cases = [
        (model, {"mean": 5.9}, [5.845223, 6.703916, 0.204977, 0.128893]),
        (
            model,
            {"mean": 5.9, "neighborhood": xmgk.Nearest(16)},
            [5.883141, 6.713470, 0.209178, 0.129276],
        ),
        (turned, {"mean": 5.9}, [5.835755, 6.666453, 0.205524, 0.124975]),
        (model, {"drift": "constant"}, [5.847686, 6.703612, 0.204987, 0.128893]),
        (model, {"drift": ["root"]}, [6.426239, 6.892145, 0.215933, 0.130056]),
    ]
    found = data.mgk.variogram("v", bins=[0, 100.5, 200.5, 300.5], transform=None)
    differences = [
        *(found.gamma.values - [0.129304, 0.208824, 0.295317]),
        *(found["count"].values - [53, 263, 381]),
    ]
    for own, options, expected in cases:
        post = data.mgk.gp("v", at, covariance=own + xmgk.Nugget(0.05), **options)
        differences.extend(post.to_array().values.ravel() - expected)
    return max(map(abs, differences))


if __name__ == "__main__":
    print(f"Largest difference from gstat on the Meuse data: {gstat():.0e}")
    names = "rmse", "mae", "crps", "interval_score", "coverage"
    row = table(
        "Data", "RMSE", "MAE", "CRPS", "Interval score", "Coverage", "Seconds", "Also", "Model"
    )
    for case in heaton_satellite, heaton_simulated, sic97, boulder, walker, colorado, pm10:
        if case.__name__ in sys.argv[2:] or not sys.argv[2:]:
            (post, truth, also), seconds = timed(case, 1)
            scores = post.mgk.score(truth)
            figures = (f"{float(scores[name]):.4g}" for name in names)
            row(case.__name__, *figures, f"{seconds:.1f}", also, post.mgk.covariance())
