"""Sums over the locations around each place, with weights that fall smoothly with distance.

A location at distance d has the weight (1 - d²/R²)², where R is the distance within which
`NEIGHBORS` locations lie. The search for them is the cost. So a large source is first gathered
into cells of a few, whose locations are taken to lie at their centroid.

Cells are those of the tree in `xmgk.engine.neighbors.search`, and so the same in every chunk.
"""

import math

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.engine.neighbors.local_sums import cell_starts, sum_around
from xmgk.engine.neighbors.search import allocate_search, curve_keys

NEIGHBORS = 64
#: The longest diagonal of a cell, in radii. So a sum depends on locations within 1 + twice that.
WIDEST_CELL = 0.25

_MOST_IN_CELL = 8
_FEW = 2_000  # locations, which are quick to search without cells


def local_sums(points: Floats, columns: Floats, at: Floats, radius: float, count: int) -> Floats:
    """The sums of `columns`, as (point, column), `at` some of the `points`, which are in the cube.

    R is at most the `radius`. The points may be a part of a source of `count` locations.
    """
    dims, radius = points.shape[1], float(min(radius, 4))  # that spans the cube
    keys, capacity = curve_keys(points, dims), 1 if count <= _FEW else _MOST_IN_CELL
    order = np.argsort(keys, kind="stable")
    keys, widest = keys[order], _keys_in_a_cell(dims, WIDEST_CELL * radius)
    starts = cell_starts(keys, capacity, widest)
    counts = np.diff(starts, append=len(points))
    gather = scipy.sparse.csr_array((np.ones(len(points)), order, np.append(starts, len(points))))
    centroids, totals = gather @ points / counts[:, None], gather @ columns

    cell_of = np.searchsorted(keys[starts], curve_keys(at, dims), "right") - 1
    wanted = np.flatnonzero(np.bincount(cell_of))
    search, sums = allocate_search(dims, len(starts), NEIGHBORS, 0, 0), np.zeros(totals.shape)
    sum_around(search, centroids, counts, totals, wanted, NEIGHBORS, radius, sums)
    return sums.take(cell_of, axis=0)


def _keys_in_a_cell(dims: int, diagonal: float) -> int:
    """In the largest cube of the tree whose diagonal is no longer."""
    halvings = dims * max(math.ceil(math.log2(math.sqrt(dims) / diagonal)), 0)
    return max(1 << int(curve_keys(np.full((1, dims), 0.5), dims)[0]).bit_length() >> halvings, 1)
