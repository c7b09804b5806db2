"""The note of Deutsch and Cullick, and regression by hand."""

import numpy as np
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose

import xmgk

NAMES = ["v1", "v2", "v3", "v4"]
MATRIX = xr.DataArray(
    [[1, 0.8, 0.7, -0.5], [0.8, 1, 0.6, -0.6], [0.7, 0.6, 1, -0.3], [-0.5, -0.6, -0.3, 1]],
    [("a", NAMES), ("b", NAMES)],
)
CONTRADICTORY = np.array([[1, 0.85, 0.9], [0.85, 1, -0.5], [0.9, -0.5, 1]])


def cells(names, rows):
    return xr.Dataset(
        {name: ("cell", column) for name, column in zip(names, np.transpose(rows), strict=True)}
    )


def by_an_expert(var, given, matrix=MATRIX):
    return xr.Dataset().mgk.predict(var, given, matrix, transform=scipy.stats.norm())


@pytest.mark.parametrize(
    ("var", "weights"),
    [
        ("v1", (0.552, 0.350, -0.064)),
        ("v2", (0.590, 0.105, -0.274)),
        ("v3", (0.617, 0.173, 0.113)),
        ("v4", (-0.143, -0.572, 0.143)),
    ],
)
def test_the_table_of_weights(var, weights):
    post = by_an_expert(var, cells([name for name in NAMES if name != var], np.eye(3)))
    assert_allclose(post[f"{var}_mean"], weights, atol=1e-3)


def test_the_worked_example_and_missing_predictors():
    rows = [(1.745, 0.648, -2.108), (1, np.nan, np.nan), (np.nan,) * 3]
    post = by_an_expert("v1", cells(NAMES[1:], rows).chunk(2))
    assert post.v1_mean.chunks == ((2, 1),)
    assert_allclose(post.v1_mean, [1.3244, 0.8, 0], atol=1e-4)
    assert_allclose(post.v1_variance, [0.2818, 0.36, 1], atol=1e-4)
    assert_allclose(
        by_an_expert("v1", cells(NAMES[1:], rows), MATRIX.to_pandas()).v1_mean, post.v1_mean
    )


def test_from_a_skewed_sample_with_gaps():
    rng = np.random.default_rng(0)
    values = np.exp(rng.multivariate_normal(np.zeros(4), MATRIX, 20_000))
    sample = cells(NAMES, np.where(rng.random(values.shape) < 0.3, np.nan, values))
    assert_allclose(sample.chunk(7000).mgk.correlation(), MATRIX, atol=0.02)
    given = xr.Dataset({"v2": ("y", [np.e, 1]), "v4": ("x", [np.nan])})
    post = sample.mgk.predict("v1", given, quantiles=[0.5])
    assert post.v1_quantile.dims == ("quantile", "y", "x")
    assert_allclose(post.v1_mean[:, 0], np.exp([0.8 + 0.18, 0.18]), rtol=0.04)
    assert_allclose(post.mgk.prob_above(1)[:, 0], scipy.stats.norm.cdf([0.8 / 0.6, 0]), atol=0.02)


def test_without_a_transform_it_is_linear_regression():
    x = np.random.default_rng(0).normal(5, 2, 50)
    y = 3 * x + np.sin(x)
    post = cells("xy", np.column_stack([x, y])).mgk.predict(
        "y", cells("x", [[4.0]]), transform=None
    )
    assert_allclose(post.y_mean, np.polyval(np.polyfit(x, y, 1), 4))


def test_the_repair_is_the_nearest_valid_matrix():
    def matrix(angles):
        vectors = np.column_stack([np.cos([0, *angles]), np.sin([0, *angles])])
        return vectors @ vectors.T

    best = scipy.optimize.minimize(
        lambda angles: ((matrix(angles) - CONTRADICTORY) ** 2).sum(), [1, -1]
    )
    assert_allclose(xmgk.repair_correlation(CONTRADICTORY), matrix(best.x), atol=1e-5)
    xr.testing.assert_identical(xmgk.repair_correlation(MATRIX), MATRIX)
    with pytest.warns(xmgk.XmgkWarning, match="-0.513"):
        post = by_an_expert("a", cells("bc", [[1, np.nan]]), CONTRADICTORY)
    assert_allclose(post.a_mean, matrix(best.x)[0, 1], atol=1e-4)


@pytest.mark.parametrize(
    "matrix", [[[1, 2], [2, 1]], [[1, 0.5], [0.4, 1]], [[1, np.nan], [np.nan, 1]], [[1]]]
)
def test_what_is_no_correlation_is_refused(matrix):
    with pytest.raises(ValueError, match="The correlation"):
        by_an_expert("a", cells("b", [[1]]), matrix)
