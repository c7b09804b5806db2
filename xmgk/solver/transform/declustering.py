"""Cell declustering: observations that share a cell share its weight."""

import numpy as np
import scipy

from xmgk.arrays import Flags, Floats
from xmgk.solver import hashing

_ORIGINS = 16  # lattices to average over, so that none of their borders shows
_STRIDES = np.array([1, 7, 11])


def sparse_spacing(points: Floats, filled: int) -> float:
    """The spacing of the data around a place that is picked at random, clusters apart.

    It looks at positions alone, so it cannot talk a mean up or down.
    """
    distinct = np.unique(points, axis=0)
    if len(distinct) < 2:
        return 1.0
    neighbor = min(2 * filled, len(distinct) - 1)  # on a regular grid, the last at one spacing
    spacings = np.sort(scipy.spatial.KDTree(distinct).query(distinct, [neighbor + 1])[0][:, 0])
    # Each point stands for its surroundings; remote ones for no more than is usual.
    surroundings = np.cumsum(np.minimum(spacings, np.quantile(spacings, 0.95)) ** filled)
    return float(spacings[np.searchsorted(surroundings, surroundings[-1] * 0.5001)])


def cell_weights(points: Floats, present: Flags, size: Floats) -> Floats:
    """In proportion to the weights, as (step, point); NaN where not `present`."""
    patterns, index = np.unique(present, axis=0, return_inverse=True)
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
