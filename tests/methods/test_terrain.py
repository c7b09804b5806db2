"""The factor along a covariate that an open fit may keep."""

import dask
import numpy as np
import pytest
import xarray as xr

import xmgk

COUNT, OPTIONS = 80, {"drift": ["height"], "transform": None}


def kernel(first, second, scale, along):
    distances = np.linalg.norm(first[:, None, :2] - second[:, :2], axis=-1)
    return np.exp(-distances / scale - abs(first[:, None, 2] - second[:, 2]) / along)


def network(along):
    rng = np.random.default_rng(1)
    points = rng.uniform(0, [100, 100, 1500], (COUNT, 3))
    root = np.linalg.cholesky(kernel(points, points, 150, along) + 0.02 * np.eye(COUNT))
    t = rng.normal(size=(6, COUNT)) @ root.T - 0.006 * points[:, 2]
    fields = {"t": (("day", "s"), t), "height": ("s", points[:, 2])}
    return xr.Dataset(fields, {"x": ("s", points[:, 0]), "y": ("s", points[:, 1])})


def hills():
    x, y = np.linspace(0, 100, 6), np.linspace(0, 100, 5)
    height = 700 + 600 * np.sin(y[:, None] / 20 + x / 15)
    height[0, 0] = np.nan
    return xr.Dataset({"height": (("y", "x"), height)}, {"x": x, "y": y})


@pytest.fixture(scope="module")
def model():
    return xmgk.fit(network(600), "t", **OPTIONS)


def test_the_factor_is_kept_only_where_there_is_one(model):
    (factor,) = (part for part in model.structures() if part.along == "height")
    assert 300 < factor.scale < 1200
    assert xmgk.fit(network(np.inf), "t", **OPTIONS).along_dims == ()


def test_the_map_is_that_of_a_dense_solve_and_reads_no_terrain_at_the_call(model):
    data, target = network(600), hills()
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        post = xmgk.gp(data, "t", target.chunk(x=2), covariance=model, **OPTIONS)

    def rows(own):
        return np.column_stack([c.values.ravel() for c in xr.broadcast(own.height, own.x, own.y)])

    def covariances(first, second):
        distances = np.linalg.norm(first[:, None, 1:] - second[:, 1:], axis=-1)
        return model(distances, height=first[:, None, 0] - second[:, 0])

    at, to = rows(data), rows(target)[1:]
    f, g = (np.column_stack([np.ones(len(own)), own[:, 0]]) for own in (at, to))
    system = np.block([[covariances(at, at), f], [f.T, np.zeros((2, 2))]])
    weights = np.linalg.solve(system, np.vstack([covariances(at, to), g.T]))[:COUNT]
    found = post.t_mean.values.reshape(6, -1)
    np.testing.assert_allclose(found[:, 1:], data.t.values @ weights, atol=1e-5)
    assert np.isnan(found[:, 0]).all()


def test_a_left_out_place_says_nothing_even_with_two_stations_at_different_heights(model):
    data = network(600)
    data = data.assign_coords({n: data[n].where(data.s != 1, data[n][0]) for n in "xy"})
    changed = data.assign(t=data.t + 50 * (data.s < 2))
    options = OPTIONS | {"covariance": model, "error_variance": 0.01}
    means = [xmgk.cross_validate(own, "t", **options).t_mean[:, :2] for own in (data, changed)]
    np.testing.assert_allclose(*means, atol=1e-6)


def test_other_methods_take_the_model(model):
    data, target, options = network(600), hills(), OPTIONS | {"covariance": model}
    point = xmgk.gp(data, "t", target, **options).t_mean
    cell = xmgk.block_average(data, "t", target, points=1, **options).t_mean
    np.testing.assert_allclose(cell, point, atol=1e-4)
    lapse = xmgk.coefficients(data, "t", **options).sel(term="height")
    assert (abs(lapse.t_coefficient + 0.006) < 3.5 * lapse.t_standard_error).all()


def test_a_larger_network_is_still_solved_exactly(model):
    x, y, height, t = np.random.default_rng(0).uniform(0, [[100], [100], [1500], [1]], (4, 700))
    data = xr.Dataset({"t": ("s", t), "height": ("s", height)}, {"x": ("s", x), "y": ("s", y)})
    default, exact = (
        xmgk.gp(data, "t", hills(), covariance=model, neighborhood=own, **OPTIONS).t_mean
        for own in (xmgk.Patches(), xmgk.Global())
    )
    np.testing.assert_allclose(default, exact, atol=1e-9)


def test_a_covariate_that_changes_by_step_is_refused(model):
    data = network(600)
    data["height"] = data.height + 0 * data.t
    with pytest.raises(ValueError, match="factor along 'height'"):
        xmgk.gp(data, "t", covariance=model, **OPTIONS)
