"""The user's labels may have names that a result has too."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmgk
from dense import sites

OPTIONS = {"covariance": xmgk.Exponential(0.3, 1), "quantiles": [0.2, 0.7], "thresholds": [1, 2]}


def source(label="group"):
    rng = np.random.default_rng(0)
    data = sites(rng.random((12, 2)), rng.gamma(2, size=(2, 12)))
    return data.assign_coords({label: ("site", np.arange(12) % 3 + 1)})


@pytest.fixture(scope="module")
def expected():
    return source().mgk.cross_validate("v", folds="group", **OPTIONS).compute()


@pytest.mark.parametrize(
    ("name", "kept"),
    [("fold", "fold"), ("knot", "knot"), ("threshold", "threshold_"), ("v_mean", "v_mean_")],
)
def test_a_coordinate(name, kept, expected, tmp_path):
    source(name).mgk.cross_validate("v", folds=name, **OPTIONS).to_netcdf(tmp_path / "post.nc")
    post = xr.load_dataset(tmp_path / "post.nc")
    assert_array_equal(post[kept], source().group)
    assert_allclose(post.mgk.quantile([0.2, 0.7]), expected.v_quantile)
    assert_allclose(post.v_prob_below.sel(threshold=2), expected.v_prob_below[1])


@pytest.mark.parametrize("names", [{"day": "fold"}, {"day": "level"}, {"group": "bias"}])
def test_a_dim_or_the_name_of_a_score(names, expected):
    data = source().rename(names)
    post = data.mgk.cross_validate("v", folds=names.get("group", "group"), **OPTIONS).compute()
    for check in xmgk.score, xmgk.calibration:
        xr.testing.assert_allclose(check(post, data), check(expected, source()))


def test_new_quantiles_are_never_paired_with_steps_of_that_name():
    post = source().rename(day="quantile").mgk.gp("v", covariance=OPTIONS["covariance"])
    assert_allclose(post.mgk.quantile(0.5), post.v_mean)
    with pytest.raises(ValueError, match="needs the name 'quantile'"):
        post.mgk.quantile([0.1, 0.9])
