"""A posterior says which version and which options made it."""

import dataclasses
import json

import dask.array as da
import numpy as np
import pytest
import scipy.stats
import xarray as xr

import xmgk
from xmgk.inputs.options import Options
from xmgk.results import provenance

MODEL = xmgk.Exponential(2, 1)


def year(start, days=2):
    values = np.random.default_rng(start).gamma(2, size=(days, 6)).cumsum(1)
    time = xr.date_range(f"{start}-01-01", periods=days)
    return xr.Dataset({"v": (("time", "x"), values)}, {"time": time, "x": np.arange(6.0)})


def options_of(holder):
    assert holder.attrs["xmgk_version"] == xmgk.__version__
    return json.loads(holder.attrs["xmgk_options"], parse_constant=pytest.fail)


def test_options_are_described_and_arrays_are_left_alone():
    def unreadable(block):
        raise AssertionError("computed")

    data = year(2000)
    errors = da.ones(6).map_blocks(unreadable, meta=np.empty(0))
    post = data.mgk.krige(
        "v",
        covariance=MODEL,
        transform=scipy.stats.gamma(2, scale=1.5),
        error_variance=xr.DataArray(errors, dims="x", name="error"),
        neighborhood=xmgk.Nearest(4),
        mask=np.ones(6, bool),
        thresholds=[np.float32(1), np.inf],
    )
    assert options_of(post) == {
        "method": "krige",
        "transform": {"type": "scipy.stats.gamma", "arguments": [2], "scale": 1.5},
        "error_variance": {"type": "DataArray", "name": "error", "dims": ["x"]},
        "neighborhood": {"type": "Nearest", "count": 4},
        "mask": {"type": "ndarray"},
        "thresholds": [1, "inf"],
    }


def test_each_method_records_its_own():
    data = year(2000).assign(w=year(2001).v.variable)
    assert options_of(data.mgk.gp("v", covariance=MODEL)) == {"method": "gp", "transform": None}
    check = data.mgk.cross_validate("v", covariance=MODEL, folds=2)
    assert options_of(check) == {"method": "cross_validate", "folds": 2}
    assert options_of(data.mgk.interp_linear("v", {"x": [0.5]}))["method"] == "interp_linear"
    assert options_of(data.mgk.predict("v", data[["w"]]))["given"] == ["w"]


def test_a_new_option_is_recorded_by_itself():
    @dataclasses.dataclass(frozen=True)
    class More(Options):
        novelty: tuple = ()

    text = provenance.attributes("krige", More(novelty=("a", list(range(99)))), {})["xmgk_options"]
    assert json.loads(text) == {"method": "krige", "novelty": ["a", {"type": "list"}]}


def test_they_survive_files_selection_and_merging(tmp_path):
    post = year(2000).mgk.krige("v", covariance=MODEL, bounds=(0, None))
    other = year(2000).rename(v="w").mgk.gp("w", covariance=MODEL)
    post.to_netcdf(tmp_path / "post.nc")
    stored = xr.load_dataset(tmp_path / "post.nc").isel(time=0, x=[1, 2])
    merged = xr.merge([other, post], compat="no_conflicts")
    for holder in stored, stored.v_mean, merged.v_mean:
        assert options_of(holder) == {"method": "krige", "bounds": [0, None]}


def test_years_that_were_made_alike_join_strictly():
    first, second = year(2000), year(2001, days=3)
    fitted = first.mgk.gp("v", covariance=xmgk.Exponential(2), error_variance=0.1 * first.v)
    model = fitted.mgk.covariance()
    given = second.mgk.gp("v", covariance=model, error_variance=0.1 * second.v, chunks=3)
    joined = xr.concat([fitted, given], "time", combine_attrs="identical")
    assert options_of(joined) == options_of(given)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_store_takes_a_year_with_other_options(tmp_path):
    first = year(2000).mgk.krige("v", covariance=MODEL)
    second = year(2001).mgk.krige("v", covariance=MODEL, error_variance=0.1)
    first.to_zarr(tmp_path / "all.zarr")
    second.to_zarr(tmp_path / "all.zarr", append_dim="time")
    stored, joined = xr.open_zarr(tmp_path / "all.zarr"), xr.concat([first, second], "time")
    xr.testing.assert_allclose(stored.mgk.quantile(0.3), joined.mgk.quantile(0.3))
    assert options_of(stored) == options_of(second)
    assert options_of(stored.v_mean) == options_of(joined) == options_of(first)
