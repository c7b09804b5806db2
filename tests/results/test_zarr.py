"""The default chunks suit Zarr. It checks them before any value is computed."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmgk

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

MODEL = xmgk.Exponential(0.3, 1)


def series(freq, **more):
    times = xr.date_range("2015", "2017", freq=freq, inclusive="left")
    values = np.random.default_rng(0).gamma(2, size=(*more.values(), len(times), 3))
    return xr.Dataset({"v": ((*more, "time", "x"), values)}, {"time": times, "x": [0, 0.4, 1]})


@pytest.mark.parametrize(
    ("source", "cells"),
    [
        (series("D"), 57_400),  # where a 366th step would tip the count of tiles
        (series("D").chunk(time=100), 57_400),
        (series("MS", member=20), 100),
        (series("6h"), 5_000),
        (series("h"), 3),
    ],
)
def test_a_leap_year_follows_another(source, cells, tmp_path):
    for year, part in source.groupby("time.year"):
        post = part.mgk.gp("v", {"x": np.linspace(0, 1, cells)}, covariance=MODEL)
        post.to_zarr(tmp_path / "s", append_dim="time" if year > 2015 else None, compute=False)
    assert xr.open_zarr(tmp_path / "s").sizes["time"] == source.sizes["time"]


def test_appended_months_hold_their_own_answers(tmp_path):
    source, grid = series("D").isel(time=slice(90)), {"x": np.linspace(0, 1, 700)}
    for month, part in source.groupby("time.month"):
        post = part.mgk.krige("v", grid, covariance=MODEL)
        post.to_zarr(tmp_path / "s", append_dim="time" if month > 1 else None)
    whole = source.mgk.krige("v", grid, covariance=MODEL)
    assert_allclose(xr.open_zarr(tmp_path / "s").mgk.quantile(0.9), whole.mgk.quantile(0.9))


@pytest.mark.parametrize("chunks", [1009, 2000, (2920, 2928), (100, 3000, 2748)])
def test_any_chunks_of_the_source_give_even_ones(chunks, tmp_path):
    post = series("3h").chunk(time=chunks).mgk.krige("v", covariance=MODEL)
    post.to_zarr(tmp_path / "s", compute=False)
    assert 200 < post.chunks["time"][0] <= 512
