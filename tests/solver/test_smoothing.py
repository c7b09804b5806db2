"""Local sums against their definition, and in parts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from xmgk.engine.neighbors.local_sums import cell_starts
from xmgk.solver.kriging.smoothing import NEIGHBORS, WIDEST_CELL, local_sums


def clustered(count, dims):
    rng = np.random.default_rng(0)
    points = rng.random((count, dims))
    points[::2] = 0.3 + 0.1 * points[::2]
    return points, np.column_stack([np.ones(count), points[:, 0], rng.random(count)])


def by_definition(points, columns, at, radius):
    distances = cdist(at, points)
    reach = np.minimum(np.sort(distances)[:, [NEIGHBORS - 1]], radius)
    return np.maximum(1 - (distances / reach) ** 2, 0) ** 2 @ columns


@pytest.mark.parametrize("radius", [0.05, np.inf])
def test_few_locations_get_the_exact_sums(radius):
    points, columns = clustered(500, 2)
    points[:20] = points[20:40]
    expected = by_definition(points, columns, points, radius)
    assert_allclose(local_sums(points, columns, points, radius, len(points)), expected)


@pytest.mark.parametrize("dims", [1, 2, 3])
def test_cells_keep_the_weight_and_the_place(dims):
    points, columns = clustered(5000, dims)
    found = local_sums(points, columns, points[:501], np.inf, len(points))
    expected = by_definition(points, columns, points[:501], np.inf)
    assert_allclose(np.median(found[:, 0] / expected[:, 0]), 1, atol=0.15)
    reach = np.sort(cdist(points[:501], points))[:, NEIGHBORS - 1]
    shifts = found[:, 1] / found[:, 0] - expected[:, 1] / expected[:, 0]
    assert np.mean(abs(shifts) / reach) < 0.2


@pytest.mark.parametrize("radius", [0.02, 0.1])
def test_only_the_halo_matters_in_any_order(radius):
    points, columns = clustered(5000, 2)
    at = points[points[:, 0] < 0.33]
    halo = np.flatnonzero(points[:, 0] < 0.33 + (1 + 2 * WIDEST_CELL) * radius)[::-1]
    whole = local_sums(points, columns, at, radius, len(points))
    assert_allclose(local_sums(points[halo], columns[halo], at, radius, len(points)), whole)


def halved(keys, capacity, widest, width=2**20):
    """The size of each cell, by the definition."""
    if len(set(keys)) < 2 or (len(keys) <= capacity and width <= widest):
        return [len(keys)] * bool(keys)
    halves = ([key for key in keys if key & width // 2 == bit] for bit in (0, width // 2))
    return [size for half in halves for size in halved(half, capacity, widest, width // 2)]


@pytest.mark.parametrize(("capacity", "widest"), [(1, 2**20), (8, 2**20), (8, 2**9), (8, 1)])
def test_cells_are_halved_while_too_full_or_too_wide(capacity, widest):
    keys = np.sort((np.random.default_rng(0).random(600) ** 6 * 2**20).astype(np.int64))
    sizes = np.diff(cell_starts(keys, capacity, widest), append=len(keys))
    assert sizes.tolist() == halved(keys.tolist(), capacity, widest)
