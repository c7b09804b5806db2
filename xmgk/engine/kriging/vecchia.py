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
from xmgk.engine.compiling import ZERO, entry
from xmgk.engine.kriging.cholesky import (
    Factor,
    back_solve,
    factorize,
    forward_solve,
    forward_solve_vector,
    inverse_diagonal,
)
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.lanes import LANES, store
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
    """Fill in, for the responses, e of each of the `columns`, as (point, column), and v.

    A row of `groups` indexes `members`: where the neighbors start, where the responses start, and
    where they stop.
    """
    vector = np.zeros(len(factor.tile))
    for group in range(len(groups)):
        own = members[groups[group, 0] : groups[group, 2]]
        neighbors = groups[group, 1] - groups[group, 0]
        factorize(kernel, factor, points, noise, own, len(own))
        for j in range(neighbors, len(own)):
            variances[own[j]] = 1 / inverse_diagonal(factor.lower, j) ** 2
        for column in range(columns.shape[1]):
            for j in range(len(own)):
                vector[j] = columns[own[j], column]
            forward_solve_vector(factor.lower, len(own), vector)
            for j in range(neighbors, len(own)):
                residuals[own[j], column] = vector[j]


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
    for group in range(len(groups)):
        start, first_response, stop = groups[group, 0], groups[group, 1], groups[group, 2]
        size = stop - start
        factorize(kernel, factor, points, noise, members[start:stop], size)
        for first in range(0, len(rows), LANES):
            lanes = min(LANES, len(rows) - first)
            for j in range(size):
                for lane in range(LANES):
                    factor.tile[j, lane] = rows[first + min(lane, lanes - 1), members[start + j]]
            forward_solve(factor.lower, ZERO, size, factor.tile)
            for j in range(first_response - start):
                store(factor.tile, j, 0.0)
            back_solve(factor.lower, ZERO, size, factor.tile)
            for j in range(size):
                for lane in range(lanes):
                    out[first + lane, members[start + j]] += factor.tile[j, lane]


@entry
def nearest_earlier(
    points: Floats, starts: Ints, boxes: Floats, neighbors: Ints, distances: Floats
) -> None:
    """Fill each group's row of `neighbors` with the earlier points nearest to any of its own.

    Groups are the runs of `points` between `starts`, and lie in `boxes`, as (group, 2, axis). A row
    has one column to spare, and `distances` is room for one row.
    """
    count = neighbors.shape[1] - 1
    for group in range(len(neighbors)):
        size, limit = ZERO, math.inf
        # The latest points are of adjacent groups, so the limit falls soonest from that end.
        for other in range(starts[group] - 1, -1, -1):
            to_box = 0.0
            for axis in range(points.shape[1]):
                x = points[other, axis]
                gap = max(x - boxes[group, 1, axis], boxes[group, 0, axis] - x, 0.0)
                to_box += gap * gap
            if to_box > limit:
                continue
            least = math.inf
            for own in range(starts[group], starts[group + 1]):
                squared = 0.0
                for axis in range(points.shape[1]):
                    lag = points[own, axis] - points[other, axis]
                    squared += lag * lag
                least = min(least, squared)
            insert(neighbors[group], distances, size, other, least)
            size = min(size + 1, count)
            if size == count:
                limit = distances[count - 1]
