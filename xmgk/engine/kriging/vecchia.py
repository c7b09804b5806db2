"""Block Vecchia residuals, from which likelihoods and generalized least squares are summed.

The joint density is taken as a product over groups, each given a few earlier points (Vecchia 1988;
in blocks, Stein, Chi and Welty 2004). Factorize K = LLᵀ of a group's neighbors followed by its own
points, the responses. For the response in row j,

    variance vⱼ = Lⱼⱼ²,    residual eⱼ = (L⁻¹y)ⱼ = (yⱼ − E[yⱼ | rows before j]) / √vⱼ

Summed over all responses, yᵀK⁻¹y ≈ Σ e² and log det K ≈ Σ log v.
"""

import math

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import ZERO, entry, inlined
from xmgk.engine.kriging.cholesky import Factor, factorize
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.kriging.substitution import BACK, FORWARD, inverse_diagonal, solve_rows
from xmgk.engine.lanes import LANES, lesser, load, splat, store
from xmgk.engine.neighbors.search import insert


@entry
def conditional_residuals(
    kernel: Kernel,
    factor: Factor,
    points: Floats,
    noise: Floats,
    columns: Floats,
    members: Ints,
    groups: Ints,
    residuals: Floats,
    variances: Floats,
) -> None:
    """Fill in, group after group, e of each of the `columns`, as (response, column), and v.

    A row of `groups` indexes `members`: where the neighbors start, where the responses start, and
    where they stop.
    """
    rows, done = np.zeros((columns.shape[1], len(factor.tile))), 0
    for group in range(len(groups)):
        start, first_response, stop = groups[group, 0], groups[group, 1], groups[group, 2]
        own, neighbors = members[start:stop], first_response - start
        factorize(kernel, factor, points, noise, own, len(own))
        for column in range(len(rows)):
            for j in range(len(own)):
                rows[column, j] = columns[own[j], column]
        solve_rows(factor.lower, len(own), rows, factor.tile, FORWARD)
        for j in range(neighbors, len(own)):
            variances[done] = 1 / inverse_diagonal(factor.lower, j) ** 2
            for column in range(len(rows)):
                residuals[done, column] = rows[column, j]
            done += 1


@entry
def apply_precision(
    kernel: Kernel,
    factor: Factor,
    points: Floats,
    noise: Floats,
    rows: Floats,
    members: Ints,
    groups: Ints,
    out: Floats,
) -> None:
    """Add to `out` about K⁻¹y, for each of the `rows` y: the sum over groups of L⁻ᵀe."""
    solved = np.zeros((len(rows), len(factor.tile)))
    for group in range(len(groups)):
        start, first_response, stop = groups[group, 0], groups[group, 1], groups[group, 2]
        own, neighbors = members[start:stop], first_response - start
        factorize(kernel, factor, points, noise, own, len(own))
        for row in range(len(rows)):
            for j in range(len(own)):
                solved[row, j] = rows[row, own[j]]
        solve_rows(factor.lower, len(own), solved, factor.tile, FORWARD)
        for row in range(len(rows)):
            for j in range(neighbors):
                solved[row, j] = 0.0
        solve_rows(factor.lower, len(own), solved, factor.tile, BACK)
        for row in range(len(rows)):
            for j in range(len(own)):
                out[row, own[j]] += solved[row, j]


@entry
def nearest_earlier(
    points: Floats, starts: Ints, boxes: Floats, neighbors: Ints, distances: Floats, tile: Floats
) -> None:
    """For each group but the first, list the earlier points nearest to any of its own.

    Groups are the runs of `points` between `starts`, and lie in `boxes`, as (group, 2, axis). A row
    of `neighbors` has one column to spare, and `distances` is room for one row. The `tile` has
    room for a group's coordinates, and a row more.
    """
    count = neighbors.shape[1] - 1
    for group in range(1, len(boxes)):
        size, limit, low, high = ZERO, math.inf, boxes[group, 0], boxes[group, 1]
        own = points[starts[group] : starts[group + 1]]
        _put_in_lanes(own, tile)
        # The latest points are of adjacent groups, so the limit falls soonest from that end.
        for earlier in range(group - 1, -1, -1):
            if _between_boxes(low, high, boxes[earlier, 0], boxes[earlier, 1]) > limit:
                continue
            for other in range(starts[earlier + 1] - 1, starts[earlier] - 1, -1):
                if _between_boxes(low, high, points[other], points[other]) > limit:
                    continue
                least = _to_nearest(tile, len(own), points[other])
                insert(neighbors[group - 1], distances, size, other, least)
                size = min(size + 1, count)
                if size == count:
                    limit = distances[count - 1]


@inlined
def _between_boxes(low: Floats, high: Floats, other_low: Floats, other_high: Floats) -> float:
    """The squared distance."""
    squared = 0.0
    for axis in range(len(low)):
        gap = max(other_low[axis] - high[axis], low[axis] - other_high[axis], 0.0)
        squared += gap * gap
    return squared


@inlined
def _put_in_lanes(points: Floats, tile: Floats) -> None:
    """A row for each axis of each eight points. The last point fills up the lanes."""
    dims = points.shape[1]
    for i in range((len(points) + LANES - 1) // LANES * LANES):
        for axis in range(dims):
            tile[i // LANES * dims + axis, i % LANES] = points[min(i, len(points) - 1), axis]


@inlined
def _to_nearest(tile: Floats, count: int, point: Floats) -> float:
    """The squared distance from `point` to the nearest of `count` that are in lanes."""
    least, last = splat(math.inf), len(tile) - 1
    for first in range((count + LANES - 1) // LANES):
        squared = splat(0.0)
        for axis in range(len(point)):
            lag = load(tile, first * len(point) + axis) - point[axis]
            squared = squared + lag * lag
        least = lesser(least, squared)
    store(tile, last, least)
    nearest = math.inf
    for lane in range(LANES):
        nearest = min(nearest, tile[last, lane])
    return nearest
