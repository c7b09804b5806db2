"""With filter_nugget, the result is E[φ(S + N) | S], where N is the spatial nugget."""

import dask
import numpy as np
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import xmgk
from dense import krige, sites

SMOOTH, NUGGET = xmgk.Exponential(4, 0.7), 0.3
MODEL = SMOOTH + xmgk.Nugget(NUGGET)
RNG = np.random.default_rng(0)
X, SCORES = np.arange(0.0, 40, 2), RNG.normal(size=20)
AT = np.array([0, 0.001, 3, 10, 11.5, 45, 200])  # some are on the data
GRID = {"x": AT}
FILTERED = {"covariance": MODEL, "filter_nugget": True}
RAIN = sites(X, np.maximum(SCORES, 0) ** 2, b=np.cos(X))


def continuous_part(values, noise=0.0, **options):
    """For S the nugget is an error of measurement."""
    return krige(SMOOTH, X[:, None], values, AT[:, None], noise=NUGGET + noise, **options)


@pytest.mark.parametrize("neighborhood", [xmgk.Patches(), xmgk.Nearest(20), xmgk.Global()])
def test_gp_gives_the_continuous_part(neighborhood):
    noise, ones = np.arange(20) % 2 / 4, (np.ones((20, 1)), np.ones((len(AT), 1)))
    options = {"error_variance": "e", "drift": "constant", "neighborhood": neighborhood}
    post = sites(X, SCORES, e=noise).mgk.gp("v", GRID, **options, **FILTERED)
    expected = continuous_part(SCORES, noise, drift=ones)
    assert_allclose([post.v_mean, post.v_variance], expected, atol=1e-6)


def test_a_lognormal_has_the_closed_form():
    """exp(S + N) averages to exp(S + Var N / 2), which is lognormal again."""
    source = sites(X, np.exp(SCORES))
    post = source.mgk.krige("v", GRID, transform=scipy.stats.lognorm(1), **FILTERED).compute()
    mean, variance = continuous_part(SCORES)
    exact = scipy.stats.lognorm(np.sqrt(variance), scale=np.exp(mean + NUGGET / 2))
    assert_allclose([post.v_mean, post.v_variance], exact.stats(), rtol=3e-4)
    assert_allclose(post.mgk.quantile(0.9), exact.ppf(0.9), rtol=3e-4)
    assert_allclose(post.mgk.prob_below(1.5), exact.cdf(1.5), atol=1e-4)


@pytest.mark.parametrize("nugget", [0.002, 0.3])
@pytest.mark.parametrize(
    "options", [{}, {"transform": None, "bounds": (0, None)}, {"mean": "b", "bounds": (0, 2.5)}]
)
def test_rain_matches_quadrature(options, nugget):
    target = xr.Dataset({"b": ("x", np.cos(AT))}, GRID)
    options = {"covariance": SMOOTH + xmgk.Nugget(nugget)} | options
    source = RAIN.assign(v=RAIN.v.clip(max=2.5))
    post = source.mgk.krige("v", target, filter_nugget=True, **options).compute()
    levels = (np.arange(1000) + 0.5) / 1000
    normal = xr.DataArray(scipy.special.ndtri(levels), dims="quantile")
    y = post.v_latent_mean + post.v_latent_variance**0.5 * normal
    y = y + nugget**0.5 * normal.rename(quantile="nugget")
    if "knot" in post.dims:
        y = y.copy(data=np.interp(y, post.v_table_score, post.v_table_value))
    draws = (y + post.get("v_background", 0)).clip(*options.get("bounds", (0, None))).mean("nugget")

    assert_allclose(post.v_mean, draws.mean("quantile"), atol=1e-3)
    assert_allclose(post.v_variance, draws.var("quantile"), rtol=0.02, atol=1e-4)
    assert_allclose(post.mgk.quantile(levels[::111]).T, draws[:, ::111], atol=2e-3)
    assert_allclose(post.mgk.prob_above(0.3), (draws > 0.3).mean("quantile"), atol=3e-3)
    assert_array_equal(post.mgk.prob_above([-1, 0]), 1)
    assert_array_equal(post.mgk.prob_below(0), 0)
    pinball = ((draws > 0.4) - xr.DataArray(levels, dims="quantile")) * (draws - 0.4)
    assert_allclose(post.mgk.score(0 * post.v_mean + 0.4).crps, 2 * pinball.mean(), rtol=3e-3)

    plain, is_datum = source.mgk.krige("v", target, **options).v_mean, np.isin(AT, X)
    assert_allclose(post.v_mean[~is_datum], plain[~is_datum], atol=1e-9)
    assert abs(post.v_mean[0] - post.v_mean[1]) < 0.01


def test_means_between_gridded_data_keep_their_neighbors():
    axis = np.arange(12.0)
    grid = xr.Dataset({"v": (("y", "x"), RNG.normal(size=(12, 12)))}, {"y": axis, "x": axis})
    between, options = {"y": axis + 0.5, "x": axis}, {"neighborhood": xmgk.Nearest(3)}
    filtered = grid.mgk.gp("v", between, **options, **FILTERED)
    assert_array_equal(
        filtered.v_mean, grid.mgk.gp("v", between, covariance=MODEL, **options).v_mean
    )


def test_it_changes_nothing_without_a_nugget_or_on_a_dry_day():
    plain = RAIN.mgk.krige("v", GRID, covariance=SMOOTH)
    xr.testing.assert_equal(plain, RAIN.mgk.krige("v", GRID, covariance=SMOOTH, filter_nugget=True))
    dry = (0 * RAIN).mgk.krige("v", GRID, **FILTERED).compute()
    for zero in dry.v_mean, dry.v_variance, dry.mgk.prob_above(0), dry.mgk.prob_below(0):
        assert_array_equal(zero, 0)


@pytest.mark.parametrize("method", ["spectral", "lu"])
def test_realizations_are_continuous_and_have_the_posterior(method):
    draw = {"realizations": 1000, "seed": 0, "method": method, "chunks": {"realization": -1}}
    maps = RAIN.mgk.simulate("v", GRID, **draw, **FILTERED).compute()
    post = RAIN.mgk.krige("v", GRID, **FILTERED).compute()
    assert_allclose(
        (maps < post.mgk.quantile([0.2, 0.8])).mean("realization").T,
        [[0.2] * 7, [0.8] * 7],
        atol=0.05,
    )
    assert (maps[:, 0] - maps[:, 1]).std() < 0.05 * maps[:, 0].std()
    edges = RAIN.mgk.level_crossing("v", GRID, level=0.3, **FILTERED).v_crossing_x
    assert_allclose(edges[:-1], np.diff(maps.values > 0.3, axis=1).mean(axis=0), atol=0.05)


@pytest.mark.parametrize("method", ["spectral", "lu"])
def test_a_pure_nugget_leaves_the_mean(method):
    options = {"covariance": xmgk.Nugget(1), "filter_nugget": True, "transform": None, "mean": 3}
    assert_allclose(sites(X, SCORES).mgk.simulate("v", GRID, method=method, **options), 3)


def test_a_nugget_that_lasts_in_time_is_filtered_too():
    lasting = xmgk.Exponential(2, 1, along="t")
    source = xr.Dataset({"v": (("t", "x"), [[1.0, -1], [2, 0]])}, {"t": [0.0, 1], "x": [0.0, 3]})
    options = {"covariance": MODEL * lasting, "filter_nugget": True, "transform": None, "mean": 0}
    points = np.array([[0, 0], [0, 3], [1, 0], [1, 3.0]])
    in_time, apart = (cdist(points[:, [i]], points[:, [i]]) for i in (0, 1))
    of_s, of_y = (model(apart) * np.exp(-in_time / 2) for model in (SMOOTH, MODEL))
    weights = np.linalg.solve(of_y, of_s)
    mean, covariance = source.v.values.ravel() @ weights, of_s - of_s @ weights
    assert_allclose(source.mgk.krige("v", **options).v_mean.values.ravel(), mean, atol=1e-6)
    draws = np.random.default_rng(1).multivariate_normal(mean, covariance, 100_000) > 1
    crossing = source.mgk.level_crossing("v", level=1, **options).v_crossing_t[0, 0]
    assert_allclose(crossing, (draws[:, 0] != draws[:, 2]).mean(), atol=0.005)


@pytest.mark.parametrize("folds", [None, 3])
def test_cross_validation_loses_the_nugget_and_keeps_the_mean(folds):
    plain = RAIN.mgk.cross_validate("v", folds, covariance=MODEL).compute()
    filtered = RAIN.mgk.cross_validate("v", folds, **FILTERED).compute()
    assert_allclose(filtered.v_mean, plain.v_mean, atol=1e-9)
    assert_allclose(filtered.v_latent_variance, plain.v_latent_variance - NUGGET)


def test_weights_give_the_filtered_mean():
    weights = sites(X, SCORES).mgk.weights("v", GRID, mean=0, **FILTERED)
    assert_allclose(weights.values @ SCORES, continuous_part(SCORES)[0], atol=1e-6)


def test_each_region_loses_its_own_nugget_lazily_and_in_any_chunks():
    regions = ((0.0,), MODEL), ((40.0,), SMOOTH)
    options = {"covariance": xmgk.Local(None, regions), "bounds": (0, None)}

    def refuse(*_, **__):
        raise AssertionError("computed at the call")

    with dask.config.set(scheduler=refuse):
        post = RAIN.assign(v=RAIN.v.variable.chunk(7)).mgk.krige(
            "v", GRID, filter_nugget=True, chunks=2, **options
        )
    whole = RAIN.mgk.krige("v", GRID, filter_nugget=True, **options).compute()
    xr.testing.assert_allclose(post, whole, atol=1e-9)
    assert_allclose(whole.v_latent_nugget[[0, -1]], [NUGGET, 0])
    assert whole.mgk.prob_above(0)[0] == 1
    assert whole.mgk.prob_above(0)[-1] < 0.9


def test_it_must_be_a_flag():
    with pytest.raises(TypeError, match="True or False"):
        RAIN.mgk.krige("v", filter_nugget=0.3)
