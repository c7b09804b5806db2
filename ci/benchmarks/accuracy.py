"""Scores of default calls on public data. Usage: accuracy.py DATA_FOLDER [case ...]

The folder holds these sets as NetCDF files, with their published values:

- heaton_satellite.nc, heaton_simulated.nc (train, truth, test_mask on y, x in km): Heaton et al.
  2019 and NASA MODIS, from the GitHub repository finnlindgren/heatoncomparison.
- sic97.nc (rainfall, is_train): G. Dubois, from the R package gstat.
- boulder_daily_precip.nc (precip): NOAA NCEI and T. Hengl et al., from the GitHub repository
  thengl/GeoMLA.
- catalonia_gauges.nc (precip, fold): NOAA NCEI and Sekulić et al. 2020, from the GitHub repository
  AleksandarSekulic/RFSI.
- walker_sample.nc, walker_exhaustive.nc (V): Isaaks and Srivastava, from gstat.
- colorado_monthly.nc (tmax, elevation): D. Nychka and NCAR, from the R package fields.
- de_rb_2005.nc (pm10): EEA AirBase and B. Gräler, from gstat.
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


def by_class_of_day(post, truth):
    """Mapped over observed, on days with under 5%, 5 to 15%, 15 to 35% and more gauges wet."""
    is_wet = (truth > 0).where(truth.notnull())
    share = is_wet.mean("station")
    kind = share.copy(data=np.digitize(share, [0.05, 0.15, 0.35])).where(share > 0).rename("kind")

    def ratios(mapped, observed):
        sums = [
            x.where(truth.notnull()).sum("station").groupby(kind).sum() for x in (mapped, observed)
        ]
        return " ".join(f"{ratio:.2f}" for ratio in (sums[0] / sums[1]).values)

    wet = ratios(post.mgk.prob_above(0), is_wet)
    return f"totals {ratios(post.precip_mean, truth)}; wet gauges {wet}"


def rain_by_folds(data, folds):
    post = data.mgk.cross_validate("precip", folds=folds).compute()
    return post, data.precip, by_class_of_day(post, data.precip)


def boulder_by_folds():
    data = load("boulder_daily_precip")
    return rain_by_folds(data, xr.DataArray(np.arange(data.sizes["station"]) % 5, dims="station"))


def catalonia():
    return rain_by_folds(load("catalonia_gauges"), "fold")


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


if __name__ == "__main__":
    names = "rmse", "mae", "crps", "interval_score", "coverage"
    row = table(
        "Data", "RMSE", "MAE", "CRPS", "Interval score", "Coverage", "Seconds", "Also", "Model"
    )
    rain = sic97, boulder, boulder_by_folds, catalonia
    for case in heaton_satellite, heaton_simulated, *rain, walker, colorado, pm10:
        if case.__name__ in sys.argv[2:] or not sys.argv[2:]:
            (post, truth, also), seconds = timed(case, 1)
            scores = post.mgk.score(truth)
            figures = (f"{float(scores[name]):.4g}" for name in names)
            row(case.__name__, *figures, f"{seconds:.1f}", also, post.mgk.covariance())
