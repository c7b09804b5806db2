"""Drift coefficients, held to dense generalized least squares and to known slopes."""

import dask
import numpy as np
import pytest
import scipy.spatial
import xarray as xr

import xmgk

MODEL = xmgk.Exponential(30, 2)


def network(steps, count=40, amplitudes=1.0):
    rng = np.random.default_rng(0)
    points, height = rng.uniform(0, 100, (count, 2)), rng.uniform(0, 2000, count)
    matrix = 2 * np.exp(-scipy.spatial.distance.cdist(points, points) / 30)
    noise = amplitudes * (np.linalg.cholesky(matrix) @ rng.normal(size=(count, steps)))
    values = 280 - 0.006 * height + 0.05 * points[:, 0] + noise.T
    variables = {
        "t": (("time", "station"), values, {"units": "K"}),
        "height": ("station", height, {"units": "m"}),
    }
    coords = {"x": ("station", points[:, 0]), "y": ("station", points[:, 1])}
    return xr.Dataset(variables, coords | {"time": np.arange(steps)}), matrix


def never(*_, **__):
    raise AssertionError("computed at the call")


def test_they_are_those_of_a_dense_solve():
    data, matrix = network(3)
    data["t"][1, :9] = np.nan
    with dask.config.set(scheduler=never):
        found = (
            data.chunk(time=2, station=15)
            .assign_coords(data.coords)
            .mgk.coefficients("t", drift=["height", "linear"], covariance=MODEL, error_variance=0.1)
        )
    found = found.compute()
    assert list(found.term.values) == ["constant", "x", "y", "height"]
    assert found.term_units.sel(term="height") == "(K)/(m)"
    centered = (axis - (axis.min() + axis.max()) / 2 for axis in (data.x, data.y))
    functions = np.column_stack([np.ones(40), *centered, data.height])
    for step, values in enumerate(data.t.values):
        seen = ~np.isnan(values)
        weighted = np.linalg.solve((matrix + 0.1 * np.eye(40))[seen][:, seen], functions[seen])
        covariance = np.linalg.inv(functions[seen].T @ weighted)
        expected = covariance @ weighted.T @ values[seen]
        np.testing.assert_allclose(found.t_coefficient[step], expected, rtol=1e-5)
        np.testing.assert_allclose(found.t_standard_error[step], np.diag(covariance) ** 0.5, 1e-5)


def test_slopes_on_the_sphere_are_per_km_east_and_north():
    data = network(1)[0].isel(time=0)
    east, north = data.x - 50, data.y - 50
    lon, lat = 179.9 + east / (111.195 * np.cos(np.radians(50))), 50 + north / 111.195
    source = (
        (0.02 * east - 0.01 * north)
        .drop_vars(["x", "y"])
        .assign_coords(lon=lon.variable, lat=lat.variable)
    )
    found = source.rename("t").mgk.coefficients(drift="linear", covariance=MODEL).t_coefficient
    np.testing.assert_allclose(found.sel(term=["east", "north"]), [0.02, -0.01], rtol=0.02)


def test_what_a_step_does_not_determine_is_missing():
    data = network(4)[0]
    data["radar"] = data.t * 0 + np.random.default_rng(1).random((4, 40))
    data["radar"][1], data["radar"][2], data["t"][3] = 0, 5, np.nan
    found = data.mgk.coefficients("t", drift=["height", "radar"], covariance=MODEL).compute()
    for variable in found.data_vars.values():
        assert variable.notnull().values.tolist() == [[1, 1, 1], [1, 1, 0], [0, 1, 0], [0, 0, 0]]


def test_adaptive_standard_errors_follow_each_steps_scatter():
    data = network(200, amplitudes=np.tile([0.6, 2.0], 100))[0]
    found = data.mgk.coefficients("t", drift=["linear", "height"], covariance=xmgk.Adaptive(MODEL))
    found = found.sel(term="height").compute()
    scores = (found.t_coefficient + 0.006) / found.t_standard_error
    assert 0.75 < scores[::2].std() < 1.25
    assert 0.75 < scores[1::2].std() < 1.25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a drift"),
        ({"drift": "linear", "transform": xmgk.NormalScore()}, "data's units"),
        ({"drift": "linear", "covariance": xmgk.Local()}, "each region"),
    ],
)
def test_what_has_no_coefficients_is_refused(options, message):
    with pytest.raises(TypeError, match=message):
        network(1)[0].mgk.coefficients("t", **options)
