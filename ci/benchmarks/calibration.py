"""Whether default intervals are true on each step, in each region, and over time.

Usage: calibration.py DATA_FOLDER [case ...]

The folder holds the sets that accuracy.py names, and levitus_climatology.cdf (TEMP): S. Levitus and
NOAA, from the Debian package ferret-datasets. Intervals are of 90%.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from accuracy import every_fifth_held_out, load
from harness import table

import xmgk

SEEDS, FOLDS = range(5), 5


def span(values):
    return f"{float(values.min()):.3f} to {float(values.max()):.3f}"


def covered(post, truth):
    low, high = post.mgk.quantile([0.05, 0.95]).drop_vars("quantile")
    return ((low <= truth) & (truth <= high)).where(truth.notnull() & low.notnull())


def by_region(hits):
    """The coverage in each quarter of the map."""
    east, north = (axis > axis.median() for axis in (hits.lon, hits.lat))
    return xr.DataArray(
        [hits.where((east == e) & (north == n)).mean() for e in (0, 1) for n in (0, 1)]
    )


def figures(post, truth):
    hits = covered(post, truth)
    by_step = span(hits.groupby("time.month").mean(...)) if "time" in hits.dims else ""
    return float(post.mgk.score(truth).crps), float(hits.mean()), by_step, span(by_region(hits))


def held_out(data, var, method, **options):
    train, test = every_fifth_held_out(data)
    return figures(getattr(train.mgk, method)(var, test, **options).compute(), test[var])


def colorado_years():
    return load("colorado_monthly").sel(time=slice("1990", "1994"))


def rainfall():
    return held_out(xmgk.tutorial.open_dataset("north_american_rainfall"), "precip", "krige")


def colorado_ppt():
    return held_out(colorado_years(), "ppt", "gp")


def colorado_tmin():
    return held_out(colorado_years(), "tmin", "gp", drift=["elevation"])


def colorado_tmax():
    return held_out(colorado_years(), "tmax", "gp", drift=["elevation"])


def colorado_by_folds(var):
    """As above, but each fifth is held out in turn, so that months have five times the data."""
    data = colorado_years()
    folds = xr.DataArray(np.arange(data.sizes["station"]) % FOLDS, dims="station")
    drift = None if var == "ppt" else ["elevation"]
    post = data.mgk.cross_validate(var, folds, transform=None, drift=drift).compute()
    return figures(post, data[var])


def colorado_ppt_by_folds():
    return colorado_by_folds("ppt")


def colorado_tmin_by_folds():
    return colorado_by_folds("tmin")


def colorado_tmax_by_folds():
    return colorado_by_folds("tmax")


def boulder():
    return held_out(load("boulder_daily_precip").isel(time=slice(None, None, 4)), "precip", "gp")


def levitus():
    """8% of the North Atlantic's columns are kept. The steps are depths."""
    ocean = xr.load_dataset(Path(sys.argv[1]) / "levitus_climatology.cdf", decode_times=False).TEMP
    ocean = ocean.rename(XAXLEVITR="lon", YAXLEVITR="lat", ZAXLEVITR="depth")
    ocean, hits, scores = ocean.sel(lon=slice(280, 360), lat=slice(0, 65)), [], []
    for seed in SEEDS:
        draws = np.random.default_rng(seed).random(ocean.shape[1:])
        is_kept = xr.DataArray(draws < 0.08, dims=("lat", "lon"))
        truth = ocean.where(~is_kept)
        post = ocean.where(is_kept).mgk.gp(mask=truth.notnull()).compute()
        hits.append(covered(post, truth))
        scores.append(float(post.mgk.score(truth).crps))
    hits = xr.concat(hits, "seed")
    by_depth = span(hits.mean(["seed", "lat", "lon"]))
    return np.mean(scores), float(hits.mean()), by_depth, span(by_region(hits))


def sums_covered(data, var, periods, realizations=60, **options):
    """At held-out stations with whole records of a period, pooled over the folds."""
    fold, hits = np.arange(data.sizes["station"]) % FOLDS, {name: [] for name in periods}
    for number in range(FOLDS):
        train, test = data.isel(station=fold != number), data.isel(station=fold == number)
        maps = train.mgk.simulate(var, test, realizations=realizations, seed=number, **options)
        maps = maps.compute()
        for name, (period, least) in periods.items():
            truth, is_known = test[var], test[var].notnull()
            sums, observed, counts = (
                x.where(is_known).resample(time=period).sum() for x in (maps, truth, is_known)
            )
            low, high = sums.quantile([0.05, 0.95], "realization", method="weibull").values
            inside = (low <= observed.values) & (observed.values <= high)
            hits[name].extend(inside[counts.values >= least])
    return {name: np.mean(inside) for name, inside in hits.items()}


def colorado_means():
    data = load("colorado_monthly").sel(time=slice("1975", "1994"))
    periods = {"years": ("YS", 12), "decades": ("10YS", 110)}
    return {
        f"Colorado {var}, {name}": share
        for var, options in (("tmin", {"drift": ["elevation"]}), ("ppt", {}))
        for name, share in sums_covered(data, var, periods, **options).items()
    }


def boulder_totals():
    """The range of 19 realizations is a 90% interval."""
    shares = sums_covered(load("boulder_daily_precip"), "precip", {"seasons": ("QS-DEC", 80)}, 19)
    return {"Boulder, seasons": shares["seasons"]}


def chosen(*cases):
    return [case for case in cases if case.__name__ in sys.argv[2:] or not sys.argv[2:]]


if __name__ == "__main__":
    row = table("Data", "CRPS", "Coverage", "By month or depth", "By quarter of the map")
    by_folds = colorado_ppt_by_folds, colorado_tmin_by_folds, colorado_tmax_by_folds
    colorado = colorado_ppt, colorado_tmin, colorado_tmax, *by_folds
    for case in chosen(rainfall, *colorado, boulder, levitus):
        crps, coverage, *spans = case()
        row(case.__name__, f"{crps:.4g}", f"{coverage:.3f}", *spans)
    row = table("Sums of `simulate` over time", "Coverage")
    for case in chosen(colorado_means, boulder_totals):
        for name, share in case().items():
            row(name, f"{share:.3f}")
