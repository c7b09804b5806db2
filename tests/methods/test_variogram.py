"""Variograms against a loop over all pairs."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import dense
import xmgk
from dense import sites

EDGES = np.array([0, 0.1, 0.25, 0.5])


def by_hand(points, tails, heads, same, direction=None, edges=EDGES):
    """Rows of count, distance, gamma and covariance."""
    lags = points[None] - points[:, None]
    distance, rows = np.linalg.norm(lags, axis=-1), []
    chosen = ~np.eye(len(points), dtype=bool) if same else np.ones(distance.shape, bool)
    if direction is not None:
        chosen &= lags @ direction >= np.cos(np.radians(22.5)) * distance
    for number in range(len(edges) - 1):
        i, j = np.nonzero(
            chosen & (np.maximum(np.digitize(distance, edges, True), 1) == number + 1)
        )
        known = ~np.isnan(tails[:, i] + heads[:, j])
        a, b = tails[:, i][known], heads[:, j][known]
        count = len(a) / (2 if same and direction is None else 1)
        h = np.broadcast_to(distance[i, j], known.shape)[known].mean()
        rows.append((count, h, np.mean((a - b) ** 2) / 2, np.mean(a * b) - a.mean() * b.mean()))
    return np.transpose(rows)


def rows_of(result):
    return [result["count"], result.get("distance", result.lag), result.gamma, result.covariance]


def gappy(dims, steps=3):
    rng = np.random.default_rng(0)
    points, values = rng.random((150, dims)), rng.normal(size=(steps, 150))
    values[rng.random(values.shape) < 0.2] = np.nan
    return points, values


@pytest.mark.parametrize(
    ("dims", "angles", "direction"),
    [
        (1, {}, None),
        (2, {}, None),
        (2, {"azimuth": 30}, [0.5, 0.75**0.5]),
        (3, {"azimuth": 90, "dip": 30}, [0.75**0.5, 0, 0.5]),
    ],
)
def test_pooled_over_steps_and_by_direction(dims, angles, direction):
    points, values = gappy(dims)
    result = (
        sites(points, values)
        .chunk(40)
        .mgk.variogram("v", bins=EDGES, transform=None, mean=0, **angles)
    )
    assert_allclose(rows_of(result), by_hand(points, values, values, True, direction))


@pytest.mark.parametrize("lags", [[0, 2], np.array([0, 48], "m8[h]")])
def test_time_lags(lags):
    points, values = gappy(2, steps=6)
    source = sites(points, values).assign_coords(
        day=xr.date_range("2000", periods=6, calendar="noleap")
    )
    result = source.mgk.variogram("v", bins=EDGES, time_lags=lags, transform=None)
    assert_allclose(rows_of(result.isel(time_lag=0)), by_hand(points, values, values, True))
    assert_allclose(
        rows_of(result.isel(time_lag=1)), by_hand(points, values[:-2], values[2:], False)
    )


def test_on_the_sphere():
    points, values = gappy(2)
    points = points * [20, 10] + [170, 50]
    source = sites(points, values, ("lon", "lat"))
    result = source.mgk.variogram("v", bins=1e3 * EDGES, transform=None, mean=0)
    assert_allclose(
        rows_of(result),
        by_hand(dense.on_sphere(*points.T), values, values, True, edges=1e3 * EDGES),
    )
    north, east = (
        source.assign(v=source.lat)
        .mgk.variogram("v", azimuth=[0, 90], tolerance=5, bins=[0, 500], transform=None)
        .gamma
    )
    assert east < 0.02 * north


def test_a_large_grid_is_sampled():
    model, axis = xmgk.Exponential(4, 1), np.arange(400.0)
    field = xmgk.random_field({"y": axis, "x": axis}, model, seed=0)[0].compute()
    result = field.chunk(150).mgk.variogram(bins=[0, 1, 3, 5, 7, 9], transform=None)
    assert_allclose(result.gamma, 1 - model(result.lag), rtol=0.1)
    assert_array_equal(result["count"] > 1000, True)


def test_a_field_that_is_rough_only_in_places_is_not_bigaussian():
    rng, x = np.random.default_rng(0), np.arange(3000.0)
    gaussian = xmgk.random_field({"x": x}, xmgk.Exponential(10, 1), seed=0)[0].compute()
    patchy = gaussian.copy(data=np.repeat(rng.normal(size=300), 10))
    assert_allclose(gaussian.mgk.bigaussianity(bins=[0, 1, 3]).ratio, 1, atol=0.04)
    assert (patchy.mgk.bigaussianity(bins=[0, 1, 3]).ratio < 0.7).all()
