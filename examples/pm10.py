"""Daily PM10 in space and time, across a day on which no station reported.

Usage: pm10.py [FILE]. The file holds pm10(time, station) with lon and lat, such as DE_RB_2005 of
the R package gstat (EEA AirBase, B. Gräler). Without one, a network like it is simulated.
"""

import sys

import numpy as np
import xarray as xr

import xmgk

if sys.argv[1:]:
    data, origin = xr.load_dataset(sys.argv[1]).isel(time=slice(60)), "observed"
else:
    rng, days = np.random.default_rng(0), xr.date_range("2005-01-01", periods=60)
    places = {
        "lon": ("station", rng.uniform(6, 15, 60)),
        "lat": ("station", rng.uniform(47.5, 55, 60)),
    }
    in_time = xmgk.Exponential(np.timedelta64(3, "D"), 1, along="time")
    true = (xmgk.Exponential(500, 0.8) + xmgk.Nugget(0.2)) * in_time
    field = xmgk.random_field(xr.Dataset(coords={"time": days, **places}), true, seed=0)
    data = (15 * np.exp(0.6 * field.isel(realization=0, drop=True))).to_dataset(name="pm10")
    data.pm10.attrs = {"units": "µg m-3"}
    data, origin = data.compute(), "simulated"

silent = data.time[37]
gappy = data.assign(pm10=data.pm10.where(data.time != silent))
grid = {"time": data.time[36:39], "lat": np.arange(47.5, 55, 0.15), "lon": np.arange(6, 15, 0.2)}
model = (xmgk.Exponential() + xmgk.Nugget()) * xmgk.Exponential(along="time")
post = gappy.mgk.krige("pm10", grid, covariance=model).compute()
print(post.mgk.covariance())

figure = post.mgk.plot(col="time", panels=["mean", "probability"], above=25, stations=gappy)
figure.suptitle(f"PM10 ({origin}); no station reported on {silent.dt.date.item()}")
figure.savefig("pm10.png", dpi=100)
