"""Refining an uncertain temperature field: figure 8 of Schlegel, Korn and Scheuermann (2012).

The data are the Met Office's yearly means under scenario A1B, from the package iris-sample-data
(Open Government Licence).
"""

import iris_sample_data
import numpy as np
import scipy.stats
import xarray as xr

import xmgk

series = xr.load_dataset(f"{iris_sample_data.path}/A1B_north_america.nc").air_temperature.astype(
    float
)
series = series.reset_coords(drop=True)
anomalies = series.assign_coords(time=np.arange(series.sizes["time"]))
anomalies = anomalies - xr.polyval(
    anomalies.time, anomalies.polyfit("time", 3).polyfit_coefficients
)
# The annual cycle: yearly means have one month, so for them this takes off nothing.
anomalies = anomalies.assign_coords(month=("time", series.time.dt.month.values))
anomalies = anomalies.groupby("month") - anomalies.groupby("month").mean()
normal = scipy.stats.normaltest(anomalies.values).pvalue > 0.05
print(f"Normality is not rejected, at 5%, in {normal.mean():.0%} of the cells.")

# Cell numbers as coordinates, so that scales are in cells.
data = xr.Dataset({"t": series.mean("time"), "error": anomalies.var("time")})
data = data.sel(latitude=slice(35, 55), longitude=slice(240, 275)).rename(
    latitude="y", longitude="x"
)
data = data.assign_coords({dim: np.arange(size) for dim, size in data.sizes.items()})
trend = data.t.mean("x")  # with latitude, which the prior's small variance cannot hold
data["t"] = data.t - trend
fine = {dim: np.linspace(0, data.sizes[dim] - 1, 8 * data.sizes[dim] - 7) for dim in "yx"}
posteriors = {"linear": data.mgk.interp_linear("t", fine, error_variance="error")}
for scale in 0.7, 1.5:
    prior = xmgk.error_prior(data.error, scale)
    posteriors[f"Gaussian process, {scale} cells"] = data.mgk.gp(
        "t", fine, covariance=prior, error_variance="error"
    )

summary = xr.concat([post[["t_mean", "t_variance"]] for post in posteriors.values()], "method")
summary["t_mean"] = summary.t_mean + trend.interp(y=summary.y)
summary.t_mean.attrs = {"long_name": "air temperature", "units": "K"}
figure = summary.assign_coords(method=list(posteriors)).mgk.plot(
    col="method", panels=["mean", "sd"]
)
figure.savefig("climate.png", dpi=100)
