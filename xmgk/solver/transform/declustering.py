"""Cell declustering (Journel 1983): observations in one cell share that cell's weight."""

import numpy as np
import scipy

from xmgk.arrays import Flags, Floats
from xmgk.solver import hashing
from xmgk.solver.kriging.gaussian_data import distinct_rows

_ORIGINS = 16  # of the lattice, averaged over so that no cell border shows
_STRIDES = np.array([1, 7, 11])  # coprime to `_ORIGINS`, so each axis takes each offset once


def sparse_spacing(points: Floats, filled: int) -> float:
    """The default cell size: the spacing of the data at a typical place, not at a typical datum.

    It is the median of sᵢ under the weights sᵢᵈ, the area that point i represents. Here d is
    `filled`, the number of axes that the points span, and sᵢ is the distance to the 2d-th neighbor.
    Unlike a search for the extreme declustered mean, it does not depend on the values.
    """
    distinct = distinct_rows(points)
    if len(distinct) < 2:
        return 1.0
    neighbor = min(2 * filled, len(distinct) - 1)  # on a regular grid, the last at one spacing
    spacings = np.sort(
        scipy.spatial.KDTree(distinct, balanced_tree=False).query(distinct, [neighbor + 1])[0][:, 0]
    )
    # Areas are capped, so that a few remote points do not decide the median.
    areas = np.cumsum(np.minimum(spacings, np.quantile(spacings, 0.95)) ** filled)
    return float(spacings[np.searchsorted(areas, areas[-1] * 0.5001)])


def cell_weights(points: Floats, present: Flags, size: Floats) -> Floats:
    """Weights as (step, point), not normalized; NaN where not `present`.

    On one lattice wᵢ = 1 / (nᵢ L), with nᵢ data in the cell of point i and L occupied cells. This
    sums that over the origins. Steps with the same pattern of missing values share the work.
    """
    rows = np.array([row.tobytes() for row in present], object)  # long rows are slow to compare
    _, firsts, index = np.unique(rows, return_index=True, return_inverse=True)
    patterns = present[firsts]
    weights = np.zeros(patterns.shape)
    offsets = (points - points.min(axis=0)) / size
    for origin in range(_ORIGINS):
        shift = (origin * _STRIDES[: points.shape[1]] + 0.5**0.5) / _ORIGINS
        cell = np.unique(hashing.hash_rows(np.floor(offsets + shift)), return_inverse=True)[1]
        for row, pattern in zip(weights, patterns, strict=True):
            counts = np.bincount(cell, pattern)
            row[pattern] += 1 / (counts[cell[pattern]] * np.count_nonzero(counts))
    return np.where(patterns, weights, np.nan)[index.ravel()]


def distortion(points: Floats, values: Floats, filled: int) -> float:
    """The Kolmogorov distance between the plain distribution of `values` and the declustered."""
    size = np.array([sparse_spacing(points, filled)])
    weights = cell_weights(points, np.ones((1, len(points)), bool), size)[0]
    ranks = np.unique(values, return_inverse=True)[1]
    return float(abs(np.bincount(ranks, weights / weights.sum() - 1 / len(values)).cumsum()).max())
