"""Summer rainfall at 1,720 stations, with their errors, onto a quarter-degree grid."""

import numpy as np
import xarray as xr
from dask.diagnostics import ProgressBar

import xmgk

rain = xmgk.tutorial.open_dataset("north_american_rainfall")
rain["precip"] = (rain.precip / 10).assign_attrs(long_name="summer rainfall", units="mm")
grid = {"lat": np.arange(23, 57.01, 0.25), "lon": np.arange(-133, -52.99, 0.25)}

print("Fitting a covariance. The very first run also compiles the engine, for about half a minute.")
post = rain.mgk.krige(
    "precip",
    grid,
    error_variance=(rain.precip_se / 10) ** 2,
    quantiles=[0.05, 0.5, 0.95],
    thresholds=[200],
)
print(post.mgk.covariance())
with ProgressBar():
    post.to_netcdf("rainfall.nc")

with xr.open_dataset("rainfall.nc") as stored:
    figure = stored.mgk.plot(stations=rain, max_distance=200)  # km; farther out are guesses
figure.savefig("rainfall.png", dpi=110)
print("Wrote rainfall.nc and rainfall.png.")
