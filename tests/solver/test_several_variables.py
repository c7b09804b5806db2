"""The solver on several variables, against a dense solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import dense
import xmgk
from xmgk.models.coregion import Coregion
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging.cokriging import plan_for
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.kriging.solve import solve, solve_left_out
from xmgk.solver.spaces import Plane

SMOOTH = np.array([[0.9, 0.8, -0.5], [0.8, 0.9, -0.4], [-0.5, -0.4, 0.8]])
ROUGH = np.array([[0.1, 0.06, 0], [0.06, 0.1, 0], [0, 0, 0.2]])
MODEL = xmgk.Exponential(0.2, 1) * Coregion(SMOOTH) + xmgk.Nugget(1) * Coregion(ROUGH)


def between(a, b):
    h, pairs = cdist(a[:, :2], b[:, :2]), np.ix_(a[:, 2].astype(int), b[:, 2].astype(int))
    return np.exp(-h / 0.2) * SMOOTH[pairs] + (h == 0) * ROUGH[pairs]


def observed(count, shares):
    rng = np.random.default_rng(0)
    places = rng.random((count, 2))
    points = np.column_stack([np.tile(places, (3, 1)), np.repeat([0, 1, 2], count)])
    values = dense.draw(between, points, rng)
    values[rng.random(3 * count) > np.repeat(shares, count)] = np.nan
    return points, values


def solved(solver, neighborhood, points, values, targets):
    box = np.array([[0.0, 0], [1, 1]])
    plan = plan_for(MODEL, neighborhood, Geometry(Plane(2)), box, len(points) // 3)
    none = np.zeros((1, len(points), 0))
    data = GaussianData(plan.in_cube(list(points.T)), values[None], np.zeros(none.shape[:2]), none)
    at, drift = plan.in_cube(list(targets.T))[None], np.zeros((1, 1, len(targets), 0))
    return solver(plan, data, at, drift, np.zeros((1, 0, 1)))[:, 0]


@pytest.mark.parametrize("shares", [(1, 1, 1), (0.1, 1, 1), (0.5, 0.5, 0.05)])
@pytest.mark.parametrize(("count", "limit"), [(60, 1e-9), (400, 0.02)])
def test_near_the_dense_solution(shares, count, limit):
    points, values = observed(count, shares)
    at_gaps = points[:count][np.isnan(values[:count]), :2]
    targets = np.vstack([at_gaps, np.random.default_rng(1).random((200, 2))])
    mean, variance = solved(solve, xmgk.Patches(), points, values, targets)
    expected = dense.krige(between, points, values, np.pad(targets, [(0, 0), (0, 1)]))
    assert dense.departure(mean, expected) < limit
    assert_allclose(variance, expected[1], rtol=limit)


def test_nearest_takes_so_many_of_each_variable_and_leaves_out_only_the_primary():
    points, values = observed(80, (0.5, 1, 0.7))
    rows = np.flatnonzero(~np.isnan(values[:80]))[:6]
    found = solved(solve_left_out, xmgk.Nearest(5), points, values, points[rows, :2])
    for row, moments in zip(rows, found.T, strict=True):
        distances = np.where(
            np.isnan(values), np.inf, cdist(points[:, :2], points[[row], :2])[:, 0]
        )
        distances[row] = np.inf
        near = (distances.reshape(3, -1).argsort()[:, :5] + [[0], [80], [160]]).ravel()
        expected = dense.krige(between, points[near], values[near], points[[row]])
        assert_allclose(moments, np.ravel(expected), atol=1e-9)
