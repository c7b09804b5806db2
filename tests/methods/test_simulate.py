"""Realizations against the model and the dense posterior. Limits are about four standard errors."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dense
import xmgk
from dense import sites

MODEL = xmgk.Exponential(0.3, 0.8) + xmgk.Nugget(0.2)


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        xmgk.Spherical(0.7, 1),
        xmgk.Gaussian(0.4, 1),
        xmgk.SquaredExponential(0.3, 1),
        xmgk.Matern(0.3, 1, 0.8),
        xmgk.Exponential(0.6, 1) * xmgk.Spherical(1, 1),
    ],
)
def test_the_variogram_of_each_family(model):
    """Many far-apart pairs to a realization, down to a lag that only short waves reach."""
    lags, starts = (
        np.array([0, 0.003, 0.03, 0.15, 0.4]),
        50 * np.random.default_rng(0).random((300, 1, 2)),
    )
    target = sites((starts + lags[:, None] * [0.6, 0.8]).reshape(-1, 2))
    fields = xmgk.random_field(target, model, realizations=40, seed=0).values.reshape(-1, 5)
    assert_allclose(np.mean(fields**2), 1, rtol=0.06)
    assert_allclose(
        np.mean((fields[:, 1:] - fields[:, :1]) ** 2, axis=0) / 2, 1 - model(lags[1:]), rtol=0.07
    )


def test_anisotropy_the_sphere_and_time():
    model = xmgk.Exponential((3, 1), 1, azimuth=90)
    field = xmgk.random_field(
        {"x": np.arange(60.0), "y": np.arange(60.0)}, model, realizations=8, seed=0
    ).compute()
    assert_allclose(
        [(field.diff(dim) ** 2).mean() / 2 for dim in "xy"], 1 - np.exp([-1 / 3, -1]), rtol=0.05
    )

    time = xmgk.Exponential(np.timedelta64(2, "D"), 1, along="time")
    model = (xmgk.Exponential(500, 0.7) + xmgk.Nugget(0.3)) * time
    grid = {
        "time": xr.date_range("2000", periods=20),
        "lat": [0.0, 90],
        "lon": np.arange(-180, 181, 3.0),
    }
    field = xmgk.random_field(grid, model, realizations=20, seed=0).compute()
    assert np.ptp(field.sel(lat=90).values, axis=-1).max() == 0
    assert_allclose(field.isel(lon=0), field.isel(lon=-1))
    actual = [(field.sel(lat=0).diff(dim) ** 2).mean() / 2 for dim in ("lon", "time")]
    assert_allclose(actual, [1 - model(333.5), 1 - np.exp(-0.5)], rtol=0.06)


@pytest.mark.parametrize("method", ["spectral", "lu"])
@pytest.mark.parametrize("options", [{}, {"error_variance": 0.5}, {"drift": "constant"}])
def test_the_joint_posterior(method, options):
    rng = np.random.default_rng(0)
    points, targets = rng.random((12, 2)), rng.uniform(0.7, 1.2, (6, 2))
    values = dense.draw(MODEL, points, rng)
    shared = {"realizations": 1200, "seed": 0, "covariance": MODEL, "transform": None, "mean": 0}
    maps = (
        sites(points, values)
        .mgk.simulate("v", sites(targets), method=method, **shared, **options)
        .values
    )
    drift = (np.ones((12, 1)), np.ones((6, 1))) if "drift" in options else None
    mean, covariance = dense.krige(
        MODEL, points, values, targets, options.get("error_variance", 0), drift, joint=True
    )
    assert_allclose(maps.mean(axis=0), mean, atol=0.11)
    assert_allclose(np.cov(maps.T), covariance, atol=0.15)


def test_quantiles_agree_with_kriging_in_the_units_of_the_data():
    rng = np.random.default_rng(0)
    source, target = (
        sites(rng.random((40, 2)), np.maximum(rng.normal(size=40), 0) ** 2),
        sites(rng.random((20, 2))),
    )
    maps = source.mgk.simulate("v", target, realizations=1000, seed=0, covariance=MODEL).compute()
    post = source.mgk.krige("v", target, covariance=MODEL)
    for threshold in 0, 0.5:
        assert_allclose(
            (maps > threshold).mean("realization"), post.mgk.prob_above(threshold), atol=0.06
        )
    assert maps.min() == 0


def test_a_realization_is_a_function_of_seed_step_and_position():
    rng, axis = np.random.default_rng(0), np.linspace(0, 1, 40)
    values = np.where(rng.random((40, 40)) < 0.5, rng.gamma(2, size=(40, 40)), np.nan)
    source = xr.Dataset(
        {"v": (("day", "y", "x"), [values] * 2)}, {"day": [5, 6], "y": axis, "x": axis}
    )
    whole = source.mgk.simulate("v", realizations=3, seed=7, covariance=MODEL).compute()
    assert whole.dims == ("realization", "day", "y", "x")
    assert_allclose(whole.where(source.v.notnull()), source.v.broadcast_like(whole), atol=1e-9)
    assert abs(whole.diff("day")).mean() > 0.1

    window, chunks = source.isel(x=slice(9, 30)), {"realization": 1, "x": 8}
    part = (
        source.sel(day=[6])
        .chunk(13)
        .mgk.simulate("v", window, realizations=2, seed=7, covariance=MODEL, chunks=chunks)
    )
    assert_allclose(part, whole.reindex_like(part), atol=1e-9)
    fresh = source.mgk.simulate("v", covariance=MODEL)
    assert_allclose(source.mgk.simulate("v", covariance=MODEL, seed=fresh.seed), fresh)
    assert abs(fresh[0] - whole[0]).mean() > 0.1


def test_a_few_targets_get_what_they_get_among_many():
    """A few are drawn in one task with the data, and many apart from them."""
    rng, axis = np.random.default_rng(0), np.linspace(0, 1, 50)
    values = np.where(rng.random((3, 20)) < 0.3, np.nan, rng.normal(size=(3, 20)))
    source, grid = sites(rng.random((20, 2)), values), {"x": axis, "y": axis}
    mask = xr.DataArray(rng.random((50, 50)) < 0.7, grid)
    options = {"seed": 0, "covariance": MODEL, "error_variance": 0.1}
    many = source.mgk.simulate("v", grid, realizations=40, mask=mask, **options).compute()
    corner = mask[:4, :3]
    few = source.mgk.simulate("v", corner.coords, realizations=3, mask=corner, **options)
    assert (few.notnull() == corner).all()
    assert_allclose(few, many.reindex_like(few), atol=1e-9)


def test_a_seed_gives_what_release_0_1_gave():
    source = sites([(0, 0), (0.5, 1), (1, 0.2)], [[1, 2, np.nan], [0, 1, 3]])
    options = {"covariance": MODEL, "transform": None, "error_variance": 0.1}
    maps = source.assign_coords(day=[5, 6]).mgk.simulate(
        "v", sites([(0.4, 0.3)]), realizations=2, seed=7, **options
    )
    assert_allclose(maps.values.ravel(), [1.6074866, 1.1839753, 2.2416782, 4.4999817], atol=1e-6)


def test_lu_on_the_sphere_honors_the_data():
    source = sites([(179, 60), (-179, 61)], [1, 2], ("lon", "lat"))
    grid, model = {"lon": [179, 181], "lat": [60, 61]}, xmgk.Exponential(300, 1)
    field = source.mgk.simulate("v", grid, covariance=model, method="lu", seed=0, chunks=1)
    assert_allclose(np.diag(field[0]), [1, 2])


def test_what_waves_cannot_do_is_refused():
    source, model = sites([0, 1], [1, 2], length=[1, 2]), xmgk.Gibbs("length", 1)
    with pytest.raises(ValueError, match="method='lu'"):
        source.mgk.simulate("v", covariance=model)
    assert_allclose(source.mgk.simulate("v", covariance=model, method="lu"), [[1, 2]])
    with pytest.raises(ValueError, match="method='lu' on 1,000,000 locations"):
        xmgk.random_field({"x": np.arange(1000), "y": np.arange(1000)}, MODEL, method="lu")
