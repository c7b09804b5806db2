"""What many realizations at a few points cost, and what a lasting offset of each station does.

Usage: ensembles.py DATA_FOLDER [case ...]

The folder holds the sets that accuracy.py names. Times are on two threads, warm.
"""

import functools
import sys

import dask
import numpy as np
import peers
import scipy.linalg
from accuracy import load
from harness import in_turns, table
from scipy.spatial.distance import cdist

import xmgk

DAY = np.timedelta64(1, "D")
FIELDS = 20


def realizations():
    """100 realizations of 92 steps, at five stations that are held out."""
    row = table("Data", "Model", "Default", '`method="lu"`', "Ratio")
    given = xmgk.Exponential(30, 0.8) + xmgk.Nugget(0.2)
    for name, var, first in (
        ("boulder_daily_precip", "precip", 400),
        ("colorado_monthly", "ppt", 1000),
    ):
        data = load(name).isel(time=slice(first, first + 92))
        source, target = data.isel(station=slice(5, None)), data.isel(station=slice(5))
        for label, model in ("left open", None), ("given", given):
            options = {"realizations": 100, "seed": 0, "covariance": model}
            call = functools.partial(computed, source.mgk.simulate, var, target, **options)
            waves, lu = in_turns(call(), call(method="lu"), rounds=3)
            row(name, label, f"{waves:.2f} s", f"{lu:.2f} s", f"{waves / lu:.1f}")


def computed(function, var, target, **options):
    return lambda: function(var, target, **options).compute()


def models(days):
    """Without an offset, and with one."""
    in_time, new = xmgk.Exponential(days * DAY, 1, along="time"), xmgk.Nugget(1, along="time")
    model = xmgk.Exponential(300, 0.8) * in_time + xmgk.Nugget(0.1) * new
    return model, model + xmgk.Nugget(0.1)


def offsets():
    data, plain = (
        load("de_rb_2005"),
        {"lon": np.linspace(6, 15, 30), "lat": np.linspace(48, 55, 30)},
    )
    three_days = plain | {"time": data.time[100:103]}
    row = table("PM10 at 69 stations", "Without an offset", "With one", "Ratio")
    for label, call, target in (
        ("A year to 30 × 30", data.mgk.krige, plain),
        ("Three days of that, from the whole year", data.mgk.krige, three_days),
        ("Each station left out, 30 days", data.isel(time=slice(30)).mgk.cross_validate, None),
    ):
        without, with_one = in_turns(
            *(computed(call, "pm10", target, covariance=m) for m in models(2))
        )
        row(label, f"{without:.2f} s", f"{with_one:.2f} s", f"{with_one / without:.1f}")


def closeness():
    """Fields of the model, with the places and the gaps of 45 days of PM10."""
    data = load("de_rb_2005").isel(time=slice(100, 145)).drop_vars(["lon", "lat"])
    data = data.assign_coords(x=data.x.variable / 1000, y=data.y.variable / 1000)
    data.x.attrs, data.y.attrs = {}, {}
    target = data.isel(station=slice(40), time=slice(10, 34))
    shifts = np.random.default_rng(0).normal(0, 40, (2, 40))
    target = target.assign_coords(x=target.x + shifts[0], y=target.y + shifts[1])
    is_known = data.pm10.notnull().values.ravel()
    points, targets = rows(data)[is_known], rows(target)
    row = table("Time scale", "Departure without an offset", "With one")
    for days in 2, 15:
        departures = []
        for model in models(days):
            lower = np.linalg.cholesky(between(model, points, points))
            cross = scipy.linalg.solve_triangular(
                lower, between(model, points, targets), lower=True
            )
            normals = np.random.default_rng(0).normal(size=(FIELDS, len(points)))
            values = np.full((FIELDS, len(is_known)), np.nan)
            values[:, is_known] = normals @ lower.T
            source = data.assign(v=(("field", *data.pm10.dims), values.reshape(FIELDS, 45, -1)))
            mean = source.mgk.gp("v", target, covariance=model, mean=0).v_mean.values
            reference = normals @ cross, model.total_variance - (cross**2).sum(axis=0)
            departures.append(f"{peers.departure(mean.reshape(FIELDS, -1), reference):.3f}")
        row(f"{days} days", *departures)


def rows(data):
    """Seconds, x and y of each station on each day."""
    elapsed = (data.time - np.datetime64("2005")).values / np.timedelta64(1, "s")
    columns = np.broadcast_arrays(elapsed[:, None], data.x.values, data.y.values)
    return np.stack(columns, axis=-1).reshape(-1, 3)


def between(model, a, b):
    return model(cdist(a[:, 1:], b[:, 1:]), time=cdist(a[:, :1], b[:, :1]))


if __name__ == "__main__":
    dask.config.set(num_workers=peers.THREADS)
    for case in realizations, offsets, closeness:
        if case.__name__ in sys.argv[2:] or not sys.argv[2:]:
            case()
