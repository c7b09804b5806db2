"""Cross-validation against solving again without the data, and scores against closed forms."""

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

import dense
import xmgk
from dense import moments, sites

MODEL = xmgk.Exponential(0.1, 0.9) + xmgk.Nugget(0.1)


def simulated(count, steps=2, missing=0.15):
    rng = np.random.default_rng(0)
    points = rng.random((count, 2))
    values = dense.draw(MODEL, points, rng, (steps,))
    values[1:][rng.random((steps - 1, count)) < missing] = np.nan
    return sites(points, values)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"error_variance": 0.3},
        {"drift": "linear"},
        {"neighborhood": xmgk.Nearest(6)},
        {"neighborhood": xmgk.Nearest(6), "drift": "constant"},
        {"neighborhood": xmgk.Nearest(6, per_sector=1)},
        {"covariance": MODEL * xmgk.Exponential(2, 1, along="day")},
    ],
)
def test_leaving_one_out_is_kriging_without_it(options):
    source, options = (
        simulated(40).assign_coords(day=[0, 1]),
        {"covariance": MODEL, "mean": 0} | options,
    )
    actual = moments(source.mgk.cross_validate("v", transform=None, **options))
    for site in range(0, 40, 4):
        expected = source.drop_isel(site=site).mgk.gp("v", source.isel(site=[site]), **options)
        assert_allclose(actual[:, site], moments(expected), atol=1e-9)


def test_leaving_one_out_in_patches():
    source = simulated(1200)
    actual = moments(
        source.mgk.cross_validate("v", covariance=MODEL, transform=None, mean=0, chunks=500)
    )
    for values, own in zip(source.v.values, actual, strict=True):
        known = ~np.isnan(values)
        points = np.column_stack([source.x, source.y])[known]
        inverse = np.linalg.inv(MODEL(dense.cdist(points, points)))
        reference = values[known] - inverse @ values[known] / np.diag(inverse), 1 / np.diag(inverse)
        assert dense.departure(own[known, 0], reference) < 0.03
        assert_allclose(own[known, 1], reference[1], rtol=0.02)


@pytest.mark.parametrize("transform", [None, xmgk.NormalScore()])
def test_each_fold_has_a_table_of_the_others(transform, tmp_path):
    source = np.exp(simulated(60)).assign(basin=("site", np.array(list("abc") * 20)))
    options = {"covariance": MODEL, "transform": transform}
    source.mgk.cross_validate("v", folds="basin", **options).to_netcdf(tmp_path / "folds.nc")
    post = xr.load_dataset(tmp_path / "folds.nc")
    for basin in "abc":
        held = (source.basin == basin).values
        expected = source.isel(site=~held).mgk.krige("v", source.isel(site=held), **options)
        assert_allclose(moments(post.isel(site=held)), moments(expected), atol=1e-9)
        assert_allclose(
            post.isel(site=held).mgk.quantile(0.9), expected.mgk.quantile(0.9), atol=1e-9
        )


def test_folds_are_even_and_ignore_the_order_of_rows():
    source = simulated(60)
    post, reverse = (
        s.mgk.cross_validate("v", folds=4, covariance=MODEL)
        for s in (source, source.isel(site=np.s_[::-1]))
    )
    assert list(np.bincount(post.v_fold)) == [15] * 4
    assert_allclose(reverse.v_mean[:, ::-1], post.v_mean, atol=1e-9)
    with pytest.raises(ValueError, match="folds=1"):
        source.mgk.cross_validate("v", folds=1)


def prior(source, count, **options):
    return source.mgk.krige(
        "v", {"x": np.linspace(0.1, 0.9, count)}, covariance=xmgk.Nugget(1), **options
    )


@pytest.mark.parametrize("transform", [None, scipy.stats.norm()])
def test_scores_of_a_standard_normal(transform):
    post = prior(sites([0, 1], [0, 0]), 3, transform=transform)
    scores = post.mgk.score(xr.DataArray([0, 3, np.nan], post.v_mean.coords))
    expected = {
        "bias": -1.5,
        "mae": 1.5,
        "rmse": 4.5**0.5,
        "crps": (0.233695 + 2.436575) / 2,
        "interval_score": 3.919928 + 20 * 1.040036,
        "coverage": 0.5,
    }
    assert_allclose([scores[name] for name in expected], list(expected.values()), rtol=3e-4)


def test_a_point_mass_is_scored_and_calibrated():
    """A coin with 0 at 70%: its CRPS is 0.21, and its own draws are calibrated."""
    coin = (np.arange(10) >= 7) * 1.0
    post = prior(sites(np.arange(10), coin), 10, transform=xmgk.NormalScore(bounds=(0, 1)))
    truth = xr.DataArray(coin, post.v_mean.coords)
    assert_allclose(post.mgk.score(truth)[["crps", "coverage"]].to_array(), [0.21, 1], atol=2e-3)
    check = post.mgk.calibration(truth, bins=10)
    assert_allclose(check.density, 1, atol=1e-6)
    assert_allclose(check.coverage, check.level, atol=1e-6)


def test_a_model_that_is_too_sure_shows_it():
    source = simulated(400, steps=10, missing=0)
    right, sure = (
        source.mgk.cross_validate("v", covariance=m, transform=None)
        for m in (MODEL, MODEL * xmgk.Exponential(1e9, 0.25))
    )
    assert_allclose(right.mgk.calibration(source, bins=5).density, 1, atol=0.1)
    assert sure.mgk.calibration(source.v, bins=5).density[0] > 1.5
    assert right.mgk.score(source.v, dim="site").coverage.dims == ("day",)
