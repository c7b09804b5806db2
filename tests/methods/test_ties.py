"""Ties at a bound are censored: scattered rain survives, and dry gauges stay dry."""

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import dense
import xmgk
from dense import sites

MODEL = xmgk.Exponential(0.15, 0.9) + xmgk.Nugget(0.1)
GRID = dict.fromkeys("xy", np.linspace(0, 1, 25))


def rain(wet, count=300, days=40, model=MODEL, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2))
    field = dense.draw(model, points, rng, (days,))
    return sites(points, np.maximum(field - np.quantile(field, 1 - wet, axis=1)[:, None], 0))


@pytest.mark.parametrize("folds", [None, 4])
@pytest.mark.parametrize("wet", [0.03, 0.1, 0.3])
def test_held_out_gauges_get_their_total_and_their_wet_share(wet, folds):
    source = rain(wet)
    post = source.mgk.cross_validate("v", folds, covariance=MODEL).compute()
    assert_allclose(post.v_mean.sum(), source.v.sum(), rtol=0.2 if folds else 0.25)
    assert_allclose(post.mgk.prob_above(0).mean(), wet, rtol=0.2)


@pytest.mark.filterwarnings("ignore:.*pure nugget")
@pytest.mark.parametrize("method", ["likelihood", "variogram"])
@pytest.mark.parametrize("wet", [0.02, 0.15])
def test_unrelated_showers_survive_the_fit_of_a_lone_day(wet, method):
    source = rain(wet, 200, 1, xmgk.Nugget(1))
    post = source.mgk.krige("v", GRID, covariance=source.mgk.fit("v", method=method)).compute()
    assert_allclose(post.v_mean.mean(), source.v.mean(), rtol=0.3)
    assert_allclose(post.mgk.prob_above(0).mean(), wet, rtol=0.3)


def test_the_fit_sees_through_the_zeros():
    whole, censored = (
        rain(wet, days=8).mgk.fit("v", xmgk.Exponential() + xmgk.Nugget()) for wet in (1, 0.3)
    )
    assert_allclose(censored([0.03, 0.15]), whole([0.03, 0.15]), atol=0.06)


def test_the_chance_of_rain_is_near_that_of_rejection_sampling():
    x, targets = np.arange(10.0), np.arange(9) + 0.5
    values, model = np.array([0, 0, 0, 0, 0, 0, 0, 0, 1, 2.0]), xmgk.Exponential(2, 1)
    post = sites(x, values).mgk.krige("v", {"x": targets}, covariance=model)
    rng, edge, wet = np.random.default_rng(0), scipy.stats.norm.ppf(0.8), [8, 9]
    others = np.append(x[:8], targets)[:, None]
    scores = scipy.stats.norm.ppf([0.85, 0.95])
    mean, covariance = dense.krige(model, x[wet, None], scores, others, joint=True)
    draws = rng.multivariate_normal(mean, covariance, 100_000)
    expected = (draws[(draws[:, :8] < edge).all(axis=1), 8:] > edge).mean(axis=0)
    assert_allclose(post.mgk.prob_above(0), expected, atol=0.035)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"drift": "linear"},
        {"neighborhood": xmgk.Nearest(12)},
        {"covariance": xmgk.Matern(0.1, 1)},
        {"covariance": MODEL * xmgk.Exponential(2, 1, along="day")},
        {"covariance": xmgk.Local(regions=(((0, 0), MODEL), ((1, 1), xmgk.Matern(0.1, 1))))},
    ],
)
def test_every_gauge_keeps_its_own_value(options):
    source, options = rain(0.1, 120, 3).assign_coords(day=range(3)), {"covariance": MODEL} | options
    post = source.mgk.krige("v", **options).compute()
    assert_allclose(post.v_mean, source.v, atol=1e-9)
    assert_array_equal(post.mgk.prob_above(0), source.v > 0)


def test_realizations_honor_dry_gauges_and_have_the_wet_share_of_the_map():
    source, options = rain(0.1, 100, 1), {"covariance": MODEL, "seed": 0}
    assert_allclose(source.mgk.simulate("v", **options)[0], source.v, atol=1e-9)
    maps = source.mgk.simulate("v", GRID, realizations=60, **options)
    chance = source.mgk.krige("v", GRID, covariance=MODEL).mgk.prob_above(0)
    assert_allclose((maps > 0).mean(), chance.mean(), rtol=0.1)


def test_with_no_nugget_the_chance_falls_to_zero_without_a_jump():
    source = sites(np.arange(8.0), [0, 0, 0, 0, 0, 3, 0, 1])
    line = {"x": 4 + np.append(0, np.geomspace(1e-8, 0.5, 1000))}
    chance = source.mgk.krige("v", line, covariance=xmgk.Exponential(2, 1)).mgk.prob_above(0).values
    assert chance[0] == 0
    assert chance[-1] > 0.3
    assert abs(np.diff(chance)).max() < 0.03


@pytest.mark.parametrize(("bounds", "tolerance"), [((None, 100), 1e-6), ((None, None), 0.02)])
def test_an_upper_bound_mirrors_a_lower_one_even_if_undeclared(bounds, tolerance):
    source = rain(0.1, 150, 1)
    wet = source.mgk.krige("v", GRID, covariance=MODEL).mgk.prob_above(0)
    post = (100 - source).mgk.krige(
        "v", GRID, covariance=MODEL, transform=xmgk.NormalScore(bounds=bounds)
    )
    assert_allclose(post.mgk.prob_below(100), wet, atol=tolerance)


def test_a_gauge_that_is_left_out_does_not_show_through_its_neighbors():
    source, transform = rain(0.3, 60, 1), scipy.stats.poisson(0.4)
    source["v"] = np.ceil(source.v)
    wettest = int(source.v.argmax("site")[0])
    changed = source.assign(
        v=source.v.where(xr.DataArray(np.arange(60), dims="site") != wettest, 0)
    )
    first, second = (
        s.mgk.cross_validate("v", covariance=MODEL, transform=transform).v_mean.values[0]
        for s in (source, changed)
    )
    assert_allclose(first[wettest], second[wettest], atol=1e-9)
    points = np.column_stack([source.x, source.y])
    nearest = cdist(points[[wettest]], points)[0].argsort()[1]
    assert first[nearest] > second[nearest]
