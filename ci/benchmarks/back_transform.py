"""What bounds and filter_nugget do to real maps. Usage: back_transform.py DATA_FOLDER

- levitus_climatology.cdf (TEMP): NOAA, from the Debian package ferret-datasets.
- catalonia_gauges.nc (precip): NOAA NCEI and Sekulić et al. 2020, from the GitHub repository
  AleksandarSekulic/RFSI.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from harness import table, timed

import xmgk

FREEZING = -1.8


def sea_surface():
    """South of 50°S, from a twentieth of the cells, with colder values set to freezing."""
    data = xr.load_dataset(Path(sys.argv[1]) / "levitus_climatology.cdf")
    surface = data.TEMP[0].rename(XAXLEVITR="lon", YAXLEVITR="lat")
    truth = surface.sel(lat=slice(-80, -50)).clip(min=FREEZING)
    results = {"none": [], "bounds": [], "bounds, ice as soft data": []}
    for seed in range(5):
        kept = truth.where(np.random.default_rng(seed).random(truth.shape) < 0.05)
        is_ice, held = kept <= FREEZING, truth.where(kept.isnull())
        source = xr.Dataset({"t": kept, "open": kept.where(~is_ice)})
        source["low"], source["high"] = (xr.where(is_ice, x, np.nan) for x in (-np.inf, FREEZING))
        options = {"covariance": source.mgk.fit("t", transform=None), "mask": held.notnull()}
        bounded = {"bounds": (FREEZING, None), **options}
        posts = (
            source.mgk.gp("t", **options),
            source.mgk.gp("t", **bounded),
            source.mgk.gp("open", soft=xmgk.Interval("low", "high"), **bounded),
        )
        for rows, post, name in zip(results.values(), posts, ("t", "t", "open"), strict=True):
            post = post.compute()
            scores, ice = post.mgk.score(held), 1 - post.mgk.prob_above(FREEZING)
            brier = ((ice - (held <= FREEZING)) ** 2).mean()
            rows.append([post[f"{name}_mean"].min(), scores.rmse, scores.crps, brier])
    row = table("gp of sea temperature", "Least mean", "RMSE", "CRPS", "Brier score of ice")
    for name, rows in results.items():
        row(name, *(f"{x:.4f}" for x in np.mean(rows, axis=0)))


def rain():
    """Every tenth day of the first year, on a grid of about 1 km."""
    days = xr.load_dataset(Path(sys.argv[1]) / "catalonia_gauges.nc").isel(time=slice(0, 365, 10))
    grid = {"lat": np.arange(41.2, 42.4, 0.01), "lon": np.arange(0.8, 2.8, 0.01)}
    gauges = xr.Dataset(coords={"lon": days.lon, "lat": days.lat})
    model = days.mgk.fit("precip")
    row = table("filter_nugget", "Mean", "Jump at gauges", "Step between cells", "Seconds")
    for is_filtered in False, True:
        options = {"covariance": model, "filter_nugget": is_filtered}
        post, seconds = timed(lambda o=options: days.mgk.krige("precip", grid, **o).compute(), 2)
        on, beside = (
            days.mgk.krige("precip", gauges.assign_coords(lat=days.lat + shift), **options)
            for shift in (0, 1e-5)
        )
        jump = np.nanmean(abs(on.precip_mean.values - beside.precip_mean.values))
        step = abs(days.mgk.simulate("precip", grid, seed=0, **options).diff("lon")).mean()
        figures = post.precip_mean.mean(), jump, step, seconds
        row(is_filtered, *(f"{float(x):.4f}" for x in figures))


if __name__ == "__main__":
    sea_surface()
    rain()
