"""Daily PM10 in space and time, across a day on which no station reported.

Usage: pm10.py [FILE]. The file holds pm10(time, station) with lon and lat, such as DE_RB_2005 of
the R package gstat (EEA AirBase, B. Gräler). Without one, a network like it is simulated.
"""

import sys

import matplotlib.pyplot as plt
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
    data, origin = data.compute(), "simulated"

silent = data.time[37]
gappy = data.assign(pm10=data.pm10.where(data.time != silent))
grid = {"time": data.time[36:39], "lat": np.arange(47.5, 55, 0.15), "lon": np.arange(6, 15, 0.2)}
model = (xmgk.Exponential() + xmgk.Nugget()) * xmgk.Exponential(along="time")
post = gappy.mgk.krige("pm10", grid, covariance=model).compute()
print(post.mgk.covariance())

figure, axes = plt.subplots(2, 3, figsize=(11, 7), sharex=True, sharey=True, layout="constrained")
limits = {"vmin": 0, "vmax": float(post.pm10_mean.max())}
for column, day in enumerate(post.time):
    top, bottom = axes[:, column]
    mean = top.pcolormesh(post.lon, post.lat, post.pm10_mean.sel(time=day), **limits)
    top.scatter(data.lon, data.lat, 25, gappy.pm10.sel(time=day), edgecolors="white", **limits)
    top.set_title(f"{day.dt.date.item()}{': no data' if day == silent else ''}")
    above = post.sel(time=day).mgk.prob_above(25)
    chance = bottom.pcolormesh(post.lon, post.lat, above, cmap="Reds", vmin=0, vmax=1)
figure.colorbar(mean, ax=axes[0], label=f"mean of {origin} PM10 [µg/m³]")
figure.colorbar(chance, ax=axes[1], label="probability above 25 µg/m³")
figure.supxlabel("longitude [°E]")
figure.supylabel("latitude [°N]")
figure.savefig("pm10.png", dpi=90)
