"""Sums of covariances, g(t) = Σⱼ αⱼ C(t, xⱼ), for a covariance that ends at a finite range."""

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import ZERO, entry, inner
from xmgk.engine.kriging.kernel import Kernel, covary, set_lane
from xmgk.engine.kriging.right_hand_sides import weighted_sum
from xmgk.engine.lanes import LANES, load, store

_GROUP = 8 * LANES  # targets that share a list of the points in reach
_REGION = 16 * _GROUP  # targets that share a pass over all points, which those lists are taken from
_BLOCK = 128  # points whose covariances stay in the fastest cache


@entry
def sum_covariances(
    kernel: Kernel, points: Floats, weights: Floats, targets: Floats, reach: float, out: Floats
) -> None:
    """Fill `out` (step, target) with g, for `weights` (step, point). Targets are in Z-order."""
    count, width, steps = len(points), len(kernel.maps), len(weights)
    lane_features, features = np.zeros((width, LANES)), np.zeros((count, width))
    for j in range(count):
        set_lane(kernel, points, j, lane_features, 0)
        for feature in range(width):
            features[j, feature] = lane_features[feature, 0]
    near_features, near_weights = np.zeros((count, width)), np.zeros((steps, count))
    tile, scratch = np.zeros((_BLOCK, LANES)), np.zeros((_BLOCK, LANES))
    sums, box = np.zeros((steps, LANES)), np.zeros((2, points.shape[1]))
    every, in_region, near = np.arange(count), np.zeros(count, np.int64), np.zeros(count, np.int64)

    regional = ZERO
    for start in range(0, len(targets), _GROUP):
        if start % _REGION == 0:
            region = targets[start : start + _REGION]
            regional = _in_reach(points, every, region, reach, box, in_region)
        stop = min(start + _GROUP, len(targets))
        size = _in_reach(points, in_region[:regional], targets[start:stop], reach, box, near)
        for j in range(size):
            for feature in range(width):
                near_features[j, feature] = features[near[j], feature]
            for step in range(steps):
                near_weights[step, j] = weights[step, near[j]]
        for first in range(start, stop, LANES):
            for lane in range(LANES):
                set_lane(kernel, targets, min(first + lane, stop - 1), lane_features, lane)
            for step in range(steps):
                store(sums, step, 0.0)
            for row in range(0, size, _BLOCK):
                rows = min(_BLOCK, size - row)
                covary(kernel, near_features[row:], rows, lane_features, tile, scratch)
                for step in range(steps):
                    total = weighted_sum(tile, near_weights[step, row:], rows)
                    store(sums, step, load(sums, step) + total)
            for step in range(steps):
                for lane in range(min(LANES, stop - first)):
                    out[step, first + lane] = sums[step, lane]


@inner
def _in_reach(
    points: Floats, among: Ints, targets: Floats, reach: float, box: Floats, out: Ints
) -> int:
    """List those `among` the points that are in reach of the targets' box; return how many."""
    for axis in range(targets.shape[1]):
        box[0, axis] = box[1, axis] = targets[0, axis]
        for i in range(len(targets)):
            box[0, axis] = min(box[0, axis], targets[i, axis])
            box[1, axis] = max(box[1, axis], targets[i, axis])
    size = ZERO
    for point in among:
        squared = 0.0
        for axis in range(targets.shape[1]):
            gap = max(points[point, axis] - box[1, axis], box[0, axis] - points[point, axis], 0.0)
            squared += gap * gap
        out[size] = point
        size += squared <= reach * reach
    return size
