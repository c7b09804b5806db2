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
from xmgk.engine.kriging.cholesky import Factor, factorize
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.kriging.substitution import BACK, FORWARD, inverse_diagonal, solve_rows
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
