"""`screen` finds blunders and nothing else, and ``outliers="drop"`` is as if they were missing."""

import dask
import numpy as np
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmgk
from xmgk.solver import outliers

MODEL = xmgk.Exponential(0.3, 0.95) + xmgk.Nugget(0.05)
GRID = {"x": np.linspace(0, 1, 4), "y": np.linspace(0, 1, 3)}


def stations(count=150, days=3, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2))
    covariance = MODEL(scipy.spatial.distance.cdist(points, points))
    values = rng.normal(size=(days, count)) @ np.linalg.cholesky(covariance).T
    coords = {"x": ("site", points[:, 0]), "y": ("site", points[:, 1])}
    return xr.Dataset({"v": (("day", "site"), values)}, coords)


def spoiled():
    source = stations()
    source.v[0, 5] += 12
    source.v[2, [9, 70]] -= 15
    return source


def flagged(source, **options):
    return np.argwhere(source.mgk.screen("v", **options).v_outlier.values).tolist()


@pytest.mark.parametrize("transform", [None, xmgk.NormalScore()])
def test_blunders_are_flagged_and_gaps_are_not(transform):
    source = spoiled()
    source.v[1, :20] = np.nan
    assert flagged(source, transform=transform) == [[0, 5], [2, 9], [2, 70]]
    residuals = source.v.T.mgk.screen(transform=transform).v_residual
    assert_array_equal(residuals.isnull(), source.v.T.isnull())
    assert residuals[5, 0] > 5 > -5 > residuals[9, 2]


def test_residuals_of_clean_data_are_near_those_of_the_true_model():
    source = stations(days=10)
    points = np.column_stack([source.x, source.y])
    precision = np.linalg.inv(MODEL(scipy.spatial.distance.cdist(points, points)))
    exact = source.v.values @ precision / np.sqrt(np.diag(precision))
    residuals = source.mgk.screen("v").v_residual.values
    assert np.corrcoef(exact.ravel(), residuals.ravel())[0, 1] > 0.95
    assert 0.85 < residuals.std() < 1.1


@pytest.mark.parametrize("repeated", [False, True])
def test_bad_neighbors_do_not_hide_each_other_or_condemn_good_ones(repeated):
    source = stations(days=1)
    bad = np.sort(np.hypot(source.x - 0.5, source.y - 0.5).values.argsort()[:5])
    source.v[0, bad] = 12
    if repeated:
        source.x.values[bad], source.y.values[bad] = 0.5, 0.5
    assert flagged(source) == [[0, site] for site in bad]


def test_the_scale_is_that_of_the_step_and_of_the_place():
    source = stations(600, 2)
    source["v"] = source.v * np.exp(4 * source.x) * xr.DataArray([1, 100], dims="day")
    calm = int(np.hypot(source.x - 0.1, source.y - 0.5).values.argmin())
    source.v[0, calm] += 15
    assert flagged(source) == [[0, calm]]


@pytest.mark.parametrize("options", [{}, {"transform": None, "mean": 20}])
def test_downpours_stay_but_an_absurd_amount_goes(options):
    source = stations(days=20)
    source["v"] = np.maximum(np.exp(1.5 * source.v) - np.geomspace(0.1, 30, 20)[:, None], 0)
    source.v[0, 3] = 5000
    found = flagged(source, **options)
    assert [0, 3] in found
    assert len(found) <= 3


def test_smooth_constant_and_tiny_data_have_no_outliers():
    x, y = xr.DataArray(np.arange(25.0), dims="x"), xr.DataArray(np.arange(20.0), dims="y")
    fields = [np.sin(x / 5) * np.cos(y / 7), x + y, 0 * x * y, np.nan * x * y]
    source = xr.Dataset({"v": xr.concat(fields, "day")}, {"x": x, "y": y})
    assert flagged(source) == []
    assert flagged(spoiled().isel(site=slice(8))) == []


def test_a_covariate_a_background_or_a_stated_error_explains_a_departure():
    source = stations(days=1)
    source["height"] = "site", np.random.default_rng(1).random(150)
    source.height[7] = 20
    source["v"], source["usual"] = source.v - source.height, -source.height
    assert flagged(source) == [[0, 7]]
    for options in ({"drift": ["height"]}, {"mean": "usual"}, {"error_variance": source.height**2}):
        assert flagged(source, **options) == []


def test_residuals_do_not_depend_on_chunks_order_or_other_steps(monkeypatch):
    monkeypatch.setattr(outliers, "NETWORK", 0)  # as in a large source, whose halos are cropped
    rng = np.random.default_rng(0)
    values = np.where(rng.random((2, 400, 6)) < 0.1, np.nan, rng.lognormal(size=(2, 400, 6)))
    source = xr.Dataset({"v": (("day", "x", "y"), values)}, {"x": range(400), "y": range(6)})
    whole = source.mgk.screen("v").v_residual.compute()
    assert_allclose(source.chunk(x=130, day=1).mgk.screen("v").v_residual, whole, atol=1e-9)
    backwards = {"day": 1, "x": slice(None, None, -1)}
    assert_allclose(source.isel(backwards).mgk.screen("v").v_residual, whole[backwards], atol=1e-9)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("krige", {"drift": "linear"}),
        ("krige", {"soft": xmgk.Interval("low", "high"), "error_variance": 0.01}),
        ("gp", {}),
        ("simulate", {"realizations": 2, "seed": 0}),
        ("block_average", {}),
        ("weights", {}),
        ("indicator_krige", {"thresholds": [0, 1]}),
    ],
)
def test_dropping_is_lazy_and_the_same_as_masking(method, options):
    source = spoiled()
    source.v[:, 0] = np.nan
    source["low"] = xr.where(source.v.isnull(), 0.0, np.nan)
    source["high"] = source.low + 1
    masked = source.assign(v=source.v.where(abs(source.v) < 7))
    expected = getattr(masked.mgk, method)("v", GRID, covariance=MODEL, **options)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed at the call")):
        call = getattr(source.assign(v=source.v.variable.chunk({"day": 2, "site": 80})).mgk, method)
        result = call("v", GRID, covariance=MODEL, outliers="drop", **options)
    if isinstance(result, xr.Dataset):
        names = [name for name in result.data_vars if "checksum" not in name]
        result, expected = (x[names].reset_coords(drop=True) for x in (result, expected))
    xr.testing.assert_allclose(result, expected, atol=1e-6)


@pytest.mark.parametrize("transform", [None, xmgk.NormalScore()])
def test_dropped_values_enter_no_fit_and_the_model_can_be_passed_back(transform):
    source, options = spoiled(), {"transform": transform, "outliers": "drop"}
    masked, template = source.where(abs(source.v) < 7), xmgk.Exponential() + xmgk.Nugget()
    post = source.mgk.krige("v", GRID, covariance=template, **options)
    model = post.mgk.covariance()
    assert model == masked.mgk.fit("v", template, transform=transform)
    assert model == source.mgk.fit("v", template, **options)
    again = source.mgk.krige("v", GRID, covariance=model, **options)
    assert_array_equal(again.v_mean, post.v_mean)
    assert_allclose(
        source.mgk.variogram("v", **options).gamma,
        masked.mgk.variogram("v", transform=transform).gamma,
    )


def test_a_held_out_value_does_not_inform_its_own_prediction():
    source = stations(60, 1)
    options = {"covariance": MODEL, "transform": None, "outliers": "drop"}
    before = source.mgk.cross_validate("v", **options).v_mean.values
    source.v[0, 5] += 20
    after = source.mgk.cross_validate("v", **options).v_mean.values
    assert after[0, 5] == before[0, 5]
    assert abs(after - before).max() < 1


def test_the_warning_of_wild_values_names_the_remedy():
    source = stations(days=1)
    source.v[0, 5] += 100
    with pytest.warns(xmgk.XmgkWarning, match='outliers="drop"; screen'):
        source.mgk.fit("v", xmgk.Exponential(), transform=None)
    with pytest.raises(ValueError, match="outliers=True.*drop"):
        source.mgk.krige("v", outliers=True)
