"""Block averages, level crossing, weights and linear interpolation."""

import numpy as np
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose

import dense
import xmgk
from dense import moments, sites

MODEL = xmgk.Exponential(0.2, 1)
pytestmark = pytest.mark.filterwarnings("ignore:The target is far")


@pytest.mark.parametrize(
    ("transform", "nugget", "expected"),
    [
        (None, 0, (0, 0.752729)),
        (None, 0.5, (0, 0.752729)),
        (scipy.stats.lognorm(1), 0, (1.648721, 3.141327)),
    ],
)
def test_a_unit_cell_far_from_data(transform, nugget, expected):
    target = xr.Dataset(
        {"edges": (("x", "side"), [[500, 501]])}, {"x": ("x", [500.2], {"bounds": "edges"})}
    )
    model = xmgk.Exponential(1, 1) + xmgk.Nugget(nugget)
    cells = sites([0], [1]).mgk.block_average(
        "v", target, covariance=model, transform=transform, mean=0
    )
    assert_allclose(moments(cells), expected, rtol=2e-4, atol=1e-6)


@pytest.mark.parametrize(("count", "limit"), [(60, 1e-8), (1200, 0.03)])
@pytest.mark.parametrize("drift", [None, "constant"])
def test_block_kriging(count, limit, drift):
    rng, axis = np.random.default_rng(0), np.array([0.3, 0.4, 0.5])
    points = rng.random((count, 2))
    values = dense.draw(MODEL, points, rng, (2,))
    values[1, ::12] = np.nan
    cells = sites(points, values).mgk.block_average(
        "v", {"x": axis, "y": axis}, points=3, covariance=MODEL, transform=None, mean=0, drift=drift
    )
    inside = dense.mesh(*[np.array([-1, 0, 1]) / 30] * 2) + [0.3, 0.5]
    for step, actual in zip(values, moments(cells)[:, 0, 2], strict=True):
        mean, covariance = dense.krige(
            MODEL,
            points,
            step,
            inside,
            drift=drift and (np.ones((count, 1)), np.ones((9, 1))),
            joint=True,
        )
        assert abs(actual[0] - mean.mean()) < 2 * limit * covariance.mean() ** 0.5
        assert_allclose(actual[1], covariance.mean(), rtol=limit)


def test_the_average_of_rain_is_that_of_its_realizations():
    rng = np.random.default_rng(0)
    source = sites(rng.random(30), np.maximum(rng.normal(size=30), 0) ** 2)
    cells = source.mgk.block_average("v", {"x": [1.1, 1.3]}, covariance=MODEL)
    inside = {"x": 1.025 + 0.05 * np.arange(4)}
    averages = (
        source.mgk.simulate(
            "v",
            inside,
            realizations=20_000,
            seed=0,
            method="lu",
            covariance=MODEL,
            chunks={"realization": -1},
        )
        .mean("x")
        .values
    )
    assert_allclose(moments(cells)[0], [averages.mean(), averages.var()], rtol=0.08)


def test_cells_on_the_sphere_are_weighted_by_area():
    lat = np.arange(0.5, 90)
    source = xr.Dataset(
        {"v": (("lat", "lon"), np.tile(np.sin(np.radians(lat))[:, None], 18))},
        {"lat": lat, "lon": np.arange(-85, 90, 10)},
    )
    options = {"covariance": xmgk.Matern(5000, 1), "transform": None, "points": 8}
    cells = source.mgk.block_average("v", {"lat": [22.5, 67.5], "lon": [350, 10]}, **options)
    assert_allclose(cells.v_mean[:, 0], [0.5**0.5 / 2, (1 + 0.5**0.5) / 2], atol=2e-3)


def test_curvilinear_cells_are_those_of_the_same_plain_grid():
    rng = np.random.default_rng(0)
    source, grid = (
        sites(rng.random((30, 2)), rng.normal(size=30)),
        xr.Dataset(coords={"y": [0.2, 0.4], "x": [0.1, 0.4, 0.7]}),
    )
    meshed = xr.Dataset(
        coords={c.name: (("j", "i"), c.values) for c in xr.broadcast(grid.y, grid.x)}
    )
    assert_allclose(
        *(
            moments(source.mgk.block_average("v", target, covariance=MODEL))
            for target in (meshed, grid)
        ),
        atol=1e-9,
    )
    with pytest.raises(ValueError, match="scattered points"):
        source.mgk.block_average("v", covariance=MODEL)


def test_two_normals_with_a_correlation_of_a_half_cross_their_median_a_third_of_the_time():
    options = {"covariance": xmgk.Exponential(1 / np.log(2), 1), "transform": None, "mean": 0}
    edges = sites([0], [1]).mgk.level_crossing("v", {"x": [500, 501]}, level=0, **options)
    assert_allclose(edges.v_crossing_x, [1 / 3, np.nan])


def test_crossing_in_three_dimensions_is_the_bivariate_normal():
    rng, axis = np.random.default_rng(0), np.array([0.2, 0.3, 0.45])
    points = rng.random((50, 3))
    values = dense.draw(MODEL, points, rng)
    options = {"covariance": MODEL, "transform": scipy.stats.lognorm(1), "chunks": 2}
    edges = sites(points, np.exp(values)).mgk.level_crossing(
        "v", dict.fromkeys("xyz", axis), level=np.exp(0.3), **options
    )
    for dim, step in zip("xyz", np.eye(3), strict=True):
        mean, covariance = dense.krige(
            MODEL, points, values, 0.3 + np.outer([0, 0.15], step), joint=True
        )
        both = scipy.stats.multivariate_normal(mean, covariance).cdf([0.3, 0.3])
        each = scipy.stats.norm.cdf(0.3, mean, np.diag(covariance) ** 0.5)
        crossing = edges[f"v_crossing_{dim}"].compute()
        assert_allclose(crossing[1, 1, 1], each.sum() - 2 * both, atol=1e-4)
        assert (crossing.isnull() == (crossing[dim] == 0.45)).all()


@pytest.mark.parametrize("options", [{}, {"error_variance": 0.2}, {"drift": "linear"}])
def test_weights_times_data_are_the_mean(options):
    rng, axes = np.random.default_rng(0), {"y": np.linspace(0, 1, 21), "x": np.linspace(0, 1, 25)}
    values = np.where(rng.random((2, 21, 25)) < 0.1, np.nan, rng.normal(size=(2, 21, 25)))
    source, target = (
        xr.Dataset({"v": (("day", "y", "x"), values)}, axes),
        {"y": [0.31], "x": [0.1, 0.52]},
    )
    weights = source.mgk.weights("v", target, covariance=MODEL, **options)
    assert weights.dims == ("day", "y", "x", "source_y", "source_x")
    total = (weights * source.v.rename(y="source_y", x="source_x")).sum(["source_y", "source_x"])
    assert_allclose(
        total, source.mgk.gp("v", target, covariance=MODEL, mean=0, **options).v_mean, atol=1e-9
    )


def test_linear_interpolation_is_that_of_scipy():
    rng = np.random.default_rng(0)
    axes = {"z": np.array([3.0, 1, 0]), "y": np.sort(rng.random(9)), "x": np.arange(7.0)}
    source = xr.Dataset({"v": (tuple(axes), rng.normal(size=(3, 9, 7)))}, axes)
    targets = rng.uniform(-0.1, 1.1, (200, 3)) * [6, 1, 3]
    expected = scipy.interpolate.interpn(
        tuple(axes.values()), source.v.values, targets[:, ::-1], bounds_error=False
    )
    assert_allclose(
        source.chunk(3).mgk.interp_linear("v", sites(targets), chunks=9).v_mean, expected
    )


def test_linear_interpolation_wraps_and_its_variance_dips():
    source = xr.Dataset(
        {"v": (("lat", "lon"), [[0.0, 1, 2, 3]] * 2)}, {"lat": [0, 10], "lon": [0, 90, 180, 270]}
    )
    post = source.mgk.interp_linear("v", {"lat": [0, 5], "lon": [-45, 90]}, error_variance=1)
    assert_allclose(post.v_mean, [[1.5, 1]] * 2)
    assert_allclose(post.v_variance, [[0.5, 1], [0.25, 0.5]])


def test_the_prior_of_schlegel():
    rng, points = np.random.default_rng(0), dense.mesh(np.arange(20.0), np.arange(20.0))
    errors = rng.uniform(0.1, 1, 400)
    values = (
        280
        + dense.draw(xmgk.SquaredExponential(2, 1), points, rng)
        + errors**0.5 * rng.normal(size=400)
    )
    source = sites(points, values, error=errors)
    model = source.mgk.gp(
        "v", covariance=xmgk.error_prior(source.error), error_variance="error"
    ).mgk.covariance()
    assert model.variance == errors.max()
    assert_allclose(model.scale, 2, rtol=0.2)
