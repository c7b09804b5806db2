"""What `screen` flags, and what ``outliers="drop"`` saves. Usage: outliers.py DATA_FOLDER

The folder holds these sets, with their published values:

- 95031818_sao.cdf (T): UCAR, from Debian's libncarg-data. Its report from MLC is 30 K too cold.
- croatia_stations.nc (tmean, dem, fold, modis_lst): Croatian Meteorological and Hydrological
  Service and Hengl et al. 2012, from the GitHub repository AleksandarSekulic/RFSI.
- catalonia_gauges.nc (precip): NOAA NCEI and Sekulić et al. 2020, from the same repository.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from harness import table

import xmgk

SEEDS = range(5)


def load(name, **options):
    return xr.load_dataset(Path(sys.argv[1]) / name, **options)


def with_blunders(data, seed):
    """2% of the temperatures are off by 8 to 30 K, either way."""
    rng, shape = np.random.default_rng(seed), data.tmean.shape
    errors = (rng.random(shape) < 0.02) * rng.uniform(8, 30, shape) * rng.choice([-1, 1], shape)
    return data.assign(tmean=data.tmean.copy(data=data.tmean.values + errors))


def flagged(croatia):
    row = table("Data", "Flagged", "Also")
    reports = load("95031818_sao.cdf", decode_times=False)
    flags = reports.mgk.screen("T").T_outlier.values
    row("Reports", f"{flags.sum() / int(reports['T'].count()):.2%}", reports.id.values[flags])
    rain = load("catalonia_gauges.nc")
    flags = rain.mgk.screen("precip").precip_outlier
    row("Catalonia", f"{int(flags.sum()) / int(rain.precip.count()):.2%}", "")
    for drift in None, ["dem"]:
        flags = croatia.mgk.screen("tmean", drift=drift).tmean_outlier
        caught = []
        for spoiled in (with_blunders(croatia, seed) for seed in SEEDS):
            is_blunder = (abs(spoiled.tmean - croatia.tmean) > 1).values
            screened = spoiled.mgk.screen("tmean", drift=drift)
            caught.append(screened.tmean_outlier.values[is_blunder].mean())
        share = int(flags.sum()) / int(croatia.tmean.count())
        row(f"Croatia, drift={drift}", f"{share:.2%}", f"{np.mean(caught):.1%} of blunders caught")


def saved(croatia):
    truth = croatia.tmean.where(croatia.modis_lst.notnull())

    def crps(data, **options):
        post = data.mgk.cross_validate("tmean", "fold", drift=["dem"], **options)
        return float(post.compute().mgk.score(truth).crps)

    row = table("Transform", "CRPS, clean", "With blunders dropped", "Ratio")
    for transform in None, xmgk.NormalScore():
        clean = crps(croatia, transform=transform)
        dropped = np.mean(
            [crps(with_blunders(croatia, s), transform=transform, outliers="drop") for s in SEEDS]
        )
        row(transform, f"{clean:.4f}", f"{dropped:.4f}", f"{dropped / clean:.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xmgk.XmgkWarning)
    stations = load("croatia_stations.nc")
    flagged(stations)
    saved(stations)
