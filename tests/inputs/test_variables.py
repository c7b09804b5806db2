"""Arguments that do not belong with the data are named, and never matched by chance."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmgk
from dense import moments, sites

MODEL = xmgk.Exponential(0.3, 1)
AT = {"x": [0.5], "y": [0.5]}


@pytest.fixture
def source():
    rng = np.random.default_rng(0)
    data = sites(rng.random((20, 2)), rng.gamma(2, size=(3, 20)), other=rng.random(20))
    data.v.attrs["units"] = data.other.attrs["units"] = "degC"
    return data.rename(day="time").assign_coords(time=xr.date_range("2000", periods=3))


def test_another_order_is_aligned_by_an_index_and_refused_without_one(source):
    with pytest.raises(ValueError, match="error_variance has other values of the coordinate"):
        source.mgk.gp("v", AT, covariance=MODEL, error_variance=source.other.sortby("x"))
    source = source.assign_coords(site=range(20))
    plain, ordered = (
        source.mgk.gp("v", AT, covariance=MODEL, error_variance=error)
        for error in ("other", source.other.sortby("x"))
    )
    assert_allclose(moments(ordered), moments(plain))


def test_a_truth_from_elsewhere(source):
    post = source.mgk.cross_validate("v", covariance=MODEL)
    with pytest.raises(ValueError, match="truth has other values"):
        post.mgk.score(source.v.sortby("x"))
    with pytest.raises(ValueError, match="truth is at time=2000-01-03"):
        post.isel(time=0).mgk.score(source.v.isel(time=2))
    with pytest.warns(xmgk.XmgkWarning, match="different units, 'degC' and 'K'"):
        post.mgk.score(source.v.assign_attrs(units="K"))
    assert post.mgk.score(source.v.assign_attrs(units="degrees_Celsius")).rmse > 0


@pytest.mark.parametrize("options", [{"mean": "other"}, {"drift": ["other"]}])
def test_fields_in_other_units(source, options):
    target = source.assign(other=source.other.assign_attrs(units="K"))
    with pytest.warns(xmgk.XmgkWarning, match="'other' have different units"):
        source.mgk.gp("v", target, covariance=MODEL, **options)


def test_levels_in_other_units_and_times_as_text(source):
    model = MODEL * xmgk.Exponential(300, 1, along="time")
    levels = source.assign_coords(time=("time", [1e5, 9e4, 8e4], {"units": "Pa"}))
    with pytest.raises(ValueError, match="in 'Pa' in the source, but in 'hPa'"):
        levels.mgk.gp("v", AT | {"time": ("time", [950], {"units": "hPa"})}, covariance=model)
    with pytest.raises(TypeError, match="holds text.*to_datetime"):
        source.assign_coords(time=["a", "b", "c"]).mgk.gp("v", covariance=model)


def test_time_zones(source):
    zoned = source.assign_coords(time=source.indexes["time"].tz_localize("Asia/Tokyo"))
    in_time = {"covariance": MODEL * xmgk.Exponential(np.timedelta64(2, "D"), 1, along="time")}
    for options in in_time, {"covariance": MODEL, "transform": xmgk.NormalScore(pool="time.month")}:
        assert_allclose(*(moments(data.mgk.krige("v", AT, **options)) for data in (zoned, source)))


def test_the_model_of_the_other_method(source):
    with pytest.warns(xmgk.XmgkWarning, match="normal scores, whose variance is 1"):
        source.mgk.krige("v", covariance=xmgk.Exponential(0.3, 900))
    with pytest.warns(xmgk.XmgkWarning, match="Fit with transform=None"):
        (1000 * source).mgk.gp("v", covariance=MODEL)


def test_a_far_target_is_named_by_indicators_and_local_models(source):
    far = {"x": [500.0], "y": [500.0]}
    with pytest.warns(xmgk.XmgkWarning, match="far from all data"):
        source.mgk.indicator_krige("v", far, thresholds=[1], covariance=MODEL)
    with pytest.warns(xmgk.XmgkWarning, match="far from all data"):
        source.mgk.gp("v", far, covariance=xmgk.Local(regions=(((0.5, 0.5), MODEL),)))


def test_requests_that_cannot_be_met(source):
    with pytest.warns(xmgk.XmgkWarning, match="axis 'time' is ignored"):
        source.mgk.gp("v", AT | {"time": source.time[:1]}, covariance=MODEL)
    with pytest.raises(ValueError, match="hold out whole steps"):
        source.mgk.cross_validate("v", source.time.dt.day, covariance=MODEL)
    with pytest.raises(ValueError, match="needs the name 'realization'"):
        source.expand_dims(realization=2).mgk.simulate("v", covariance=MODEL)
    with pytest.raises(TypeError, match="Leave out 'v'"):
        source.v.mgk.cross_validate("v")


@pytest.mark.parametrize("single", ["mask", "target"])
def test_labels_in_single_precision_are_matched(source, single):
    axes = {"y": np.linspace(0.1, 0.9, 7), "x": np.linspace(-0.3, 0.9, 13)}
    rounded = {name: axis.astype("f4") for name, axis in axes.items()}
    own, target = (rounded, axes) if single == "mask" else (axes, rounded)
    mask = xr.DataArray(np.random.default_rng(1).random((7, 13)) < 0.5, own)
    post = source.mgk.gp("v", target, covariance=MODEL, mask=mask[::-1])
    assert (post.v_mean.notnull().values == mask.values).all()


@pytest.mark.parametrize("lazy", [False, True])
def test_a_mask_of_zeros_and_gaps_is_named(source, lazy):
    def mapped(flags):
        mask = xr.DataArray(flags, {"x": [0.1, 0.2, 0.3]})
        mask = mask.chunk(2) if lazy else mask
        post = source.mgk.gp("v", {"x": mask.x, "y": [0.5]}, covariance=MODEL, mask=mask)
        return int(post.v_mean[0].count())

    with pytest.warns(xmgk.XmgkWarning, match="only 0 and NaN.*notnull"):
        mapped([0, np.nan, 0])
    assert mapped([0, np.nan, 1]) == 1
