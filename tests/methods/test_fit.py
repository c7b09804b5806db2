"""Fits against known parameters and against the exact likelihood."""

import dask
import numpy as np
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import dense
import xmgk
from dense import sites

TRUE = xmgk.Exponential(0.1, 2) + xmgk.Nugget(0.5)
OPEN = xmgk.Exponential() + xmgk.Nugget()
RAW = {"transform": None, "mean": 0}


def simulated(model=TRUE, count=400, steps=(12,), stretch=None, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2 if stretch is None else len(stretch)))
    return sites(
        points, dense.draw(model, points if stretch is None else points @ stretch, rng, steps)
    )


def numbers(model):
    parts = getattr(model, "parts", [model])
    return [
        getattr(part, name)
        for part in parts
        for name in ("scale", "variance")
        if hasattr(part, name)
    ]


@pytest.mark.parametrize(("method", "tolerance"), [("likelihood", 0.12), ("variogram", 0.25)])
def test_known_parameters_are_recovered(method, tolerance):
    assert_allclose(
        numbers(simulated().mgk.fit("v", OPEN, method=method, **RAW)), [0.1, 2, 0.5], rtol=tolerance
    )


def test_the_fit_is_the_maximum_of_the_exact_likelihood():
    source = simulated(count=100, steps=())
    distances = cdist(*[np.column_stack([source.x, source.y])] * 2)

    def cost(logs):
        scale, variance, nugget = np.exp(logs)
        covariance = variance * np.exp(-distances / scale) + nugget * np.eye(100)
        return -scipy.stats.multivariate_normal(cov=covariance).logpdf(source.v)

    best = scipy.optimize.minimize(cost, np.log([0.1, 2, 0.5]))
    assert cost(np.log(numbers(source.mgk.fit("v", OPEN, **RAW)))) < best.fun + 0.02


def test_given_parameters_stay():
    model = simulated().mgk.fit("v", xmgk.Exponential(None, 2) + xmgk.Nugget(0.5), **RAW)
    assert numbers(model)[1:] == [2, 0.5]
    assert_allclose(numbers(model)[0], 0.1, rtol=0.1)


def test_smoothness_is_recovered():
    model = simulated(xmgk.Matern(0.1, 1, 1.2), steps=(6,)).mgk.fit(
        "v", xmgk.Matern(nu=None), **RAW
    )
    assert_allclose([model.scale, model.nu], [0.1, 1.2], rtol=0.12)


def turned(degrees, *scales):
    sin, cos = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    return (
        scipy.linalg.block_diag([[sin, cos], [cos, -sin]], 1)[: len(scales), : len(scales)] / scales
    )


@pytest.mark.parametrize(
    ("template", "method"),
    [
        (None, "likelihood"),
        *((xmgk.Exponential((None, None), azimuth=None), m) for m in ("likelihood", "variogram")),
    ],
)
def test_anisotropy_is_found(template, method):
    source = simulated(xmgk.Exponential(1, 1), steps=(8,), stretch=turned(120, 0.25, 0.06))
    model = source.mgk.fit("v", template, method=method, **RAW)
    main = getattr(model, "parts", [model])[0]
    assert_allclose(main.scale, (0.25, 0.06), rtol=0.25)
    assert abs(main.azimuth - 120) < 5


def test_layers_are_found_in_three_dimensions():
    source = simulated(xmgk.Exponential(1, 1), steps=(5,), stretch=turned(0, 0.5, 0.5, 0.05))
    model = source.mgk.fit("v", **RAW)
    assert_allclose(sorted(getattr(model, "parts", [model])[0].scale), (0.05, 0.5, 0.5), rtol=0.35)


def test_a_smooth_family_and_a_second_structure_earn_their_place():
    smooth = simulated(xmgk.Matern(0.15, 1, 2.5) + xmgk.Nugget(0.01), steps=(4,)).mgk.fit(
        "v", **RAW
    )
    assert [type(part) for part in smooth.parts] == [xmgk.Matern, xmgk.Nugget]
    assert smooth.parts[0].nu == 2.5
    nested = simulated(xmgk.Matern(0.03, 1, 2.5) + xmgk.Exponential(0.8, 2), steps=(20,)).mgk.fit(
        "v", **RAW
    )
    short, long = sorted(np.max(part.scale) for part in nested.parts[:2])
    assert short < 0.1 < 0.3 < long


def test_a_hundred_points_are_not_overfitted():
    models = [
        simulated(xmgk.Exponential(0.3, 1), 100, (), seed=seed).mgk.fit("v", **RAW)
        for seed in range(8)
    ]
    assert sum(len(numbers(model)) <= 3 and "azimuth" not in repr(model) for model in models) >= 7


@pytest.mark.parametrize("method", ["likelihood", "variogram"])
def test_errors_and_a_drift_are_respected(method):
    source, rng = simulated(xmgk.Exponential(0.05, 2)), np.random.default_rng(1)
    source["error"], source["height"] = (("site", rng.uniform(0, 2, 400)) for _ in range(2))
    source["v"] += (
        source.error**0.5 * xr.DataArray(rng.normal(size=(12, 400)), dims=("day", "site"))
        + 30 * source.height
    )
    model = source.mgk.fit(
        "v",
        xmgk.Exponential(),
        method=method,
        transform=None,
        error_variance="error",
        drift=["height"],
    )
    assert_allclose(numbers(model), [0.05, 2], rtol=0.2)


def test_scores_have_a_total_variance_of_one():
    assert_allclose(np.exp(simulated(steps=(2,))).mgk.fit("v")(0), 1)


def test_units_chunks_and_order_do_not_matter():
    rng = np.random.default_rng(0)
    grid = xmgk.random_field(
        {"y": np.arange(130.0), "x": np.arange(140.0)}, xmgk.Exponential(5, 1), seed=0
    )
    grid = (grid[0].compute() + rng.normal(0, 0.5, (130, 140))).rename("v")
    model = grid.mgk.fit(OPEN, transform=None)
    assert grid.T[::-1].chunk(37).mgk.fit(OPEN, transform=None) == model
    other = (1e-4 * grid + 7).assign_coords(x=1e3 * grid.x + 5e5, y=1e3 * grid.y)
    assert_allclose(
        np.divide(numbers(other.mgk.fit(OPEN, transform=None)), [1e3, 1e-8, 1e-8]),
        numbers(model),
        rtol=1e-3,
    )


def test_constant_and_tied_steps_do_not_spoil_it():
    good = simulated(steps=(5,))
    tied = simulated(seed=0, steps=(40,))
    tied["v"] = tied.v.where(np.random.default_rng(0).random(tied.v.shape) < 0.05, 0)
    spoiled = xr.concat(
        [0 * tied, tied, good, np.nan * good],
        "day",
        data_vars="all",
        coords="minimal",
        compat="equals",
    )
    assert_allclose(
        numbers(spoiled.mgk.fit("v", OPEN)), numbers(good.mgk.fit("v", OPEN)), rtol=1e-3
    )


def test_a_fit_that_says_little_warns():
    rng = np.random.default_rng(0)
    points = rng.random((200, 2))
    with pytest.warns(xmgk.XmgkWarning, match="pure nugget.*Check"):
        sites(points, rng.normal(size=200)).mgk.fit("v")
    with pytest.warns(xmgk.XmgkWarning, match="upper bound.*drift"):
        sites(points, points[:, 0]).mgk.fit("v", xmgk.Exponential(None, 1), transform=None)


@pytest.mark.parametrize("method", ["likelihood", "variogram"])
def test_space_and_time_are_fitted_together(method):
    rng = np.random.default_rng(0)
    points, days = rng.random((40, 2)), np.arange(150.0)[:, None]
    across, along = (
        np.linalg.cholesky(np.exp(-cdist(x, x) / s)) for x, s in ((points, 0.3), (days, 3))
    )
    source = sites(points, 2 * along @ rng.normal(size=(150, 40)) @ across.T)
    source = source.assign_coords(day=xr.date_range("2000", periods=150))
    space, time = source.mgk.fit(
        "v", xmgk.Exponential() * xmgk.Exponential(along="day"), method=method, **RAW
    ).parts
    assert_allclose(
        [space.scale, space.variance, time.scale / np.timedelta64(1, "D"), time.variance],
        [0.3, 4, 3, 1],
        rtol=0.25,
    )


def test_a_local_model_follows_the_regions():
    rng, grid = np.random.default_rng(0), {"y": np.arange(30.0), "x": np.arange(80.0)}
    calm, wild = (
        xmgk.random_field(grid, xmgk.Exponential(3, v), seed=0)[0].compute() for v in (1, 25)
    )
    source = (
        xr.where(calm.x < 40, calm, 50 + wild)
        .T.where(rng.random((30, 80)) < 0.5)
        .to_dataset(name="v")
    )
    post = source.mgk.gp("v", covariance=xmgk.Local(xmgk.Exponential(), 4)).compute()
    left, right = (post.v_variance.sel(x=part).mean() for part in (slice(0, 10), slice(70, 80)))
    assert 15 < right / left < 40
    assert_allclose(post.v_mean.where(source.v.notnull()), source.v, atol=1e-9)

    model, line = post.mgk.covariance(), {"y": 10.5, "x": np.linspace(0, 79, 8000)}
    mean = source.chunk(25).mgk.gp("v", line, covariance=model, chunks=900).v_mean.values
    assert abs(np.diff(mean)).max() < 0.6
    assert_allclose(mean, source.mgk.gp("v", line, covariance=model).v_mean, atol=1e-9)
    far = source.mgk.gp("v", {"y": 80, "x": [0, 79]}, covariance=model).v_mean
    assert_allclose(far, [0, 50], atol=4)


def test_the_number_of_threads_does_not_matter():
    source = simulated(steps=(9,))
    with dask.config.set(num_workers=1):
        alone = source.mgk.fit("v", **RAW)
    with dask.config.set(num_workers=3):
        assert source.mgk.fit("v", **RAW) == alone


@pytest.mark.parametrize("errors", [None, 0.1])
def test_a_draft_is_refined_to_the_maximum_of_the_whole_likelihood(errors):
    """Steps of 100 points are exact systems, and 40 of them are enough for a pilot."""
    source = simulated(count=100, steps=(40,))
    distances = cdist(*[np.column_stack([source.x, source.y])] * 2)
    contrasts = scipy.linalg.null_space(np.ones((1, 100)))

    def cost(logs):
        scale, variance, nugget = np.exp(logs)
        covariance = variance * np.exp(-distances / scale) + (nugget + (errors or 0)) * np.eye(100)
        normal = scipy.stats.multivariate_normal(cov=contrasts.T @ covariance @ contrasts)
        return -normal.logpdf(source.v.values @ contrasts).sum()

    model = source.mgk.fit("v", OPEN, transform=None, drift="constant", error_variance=errors)
    found = np.log(numbers(model))
    assert cost(found) < scipy.optimize.minimize(cost, found, tol=0.01).fun + 0.05
