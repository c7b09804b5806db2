"""The Cholesky factor of the observations' covariance, grown a row at a time.

K = C + diag(noise + jitter) = LLᵀ, among the observations in the factor, which are its members.
For a new point x, whose covariances with the members are k, the factor grows by one row:

    w = L⁻¹k,    pivot = C(0) − wᵀw + noise + jitter,    new row = [wᵀ, √pivot]

The pivot is the kriging variance at x with its error. Eight points are handled at once, one in each
lane: `tile` holds their w, and `block` their covariance given the members, C(x, x') − wᵀw'.
"""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import ZERO, inlined, inner
from xmgk.engine.kriging.kernel import Kernel, covary
from xmgk.engine.lanes import LANES, empty_tile, load, splat, store
from xmgk.engine.records import record

# As shares of the sill: the least pivot that is safe without jitter, and the first jitter tried.
_LEAST_PIVOT, _FIRST_JITTER = 1e-11, 1e-10


@record
class Factor(NamedTuple):
    """Room for one system. How many of its rows are in use is passed beside it, as `size`."""

    lower: Floats  #: L, with the reciprocal on its diagonal
    members: Ints  #: the observation in each row
    features: Floats  #: (row, feature)
    lane_columns: Floats  #: (column, lane) the eight points in hand
    lane_features: Floats  #: (feature, lane) their features
    tile: Floats  #: (row, lane) their w
    scratch: Floats
    block: Floats  #: (lane, lane) their covariance, given the members
    block_features: Floats


def allocate_factor(kernel: Kernel, capacity: int) -> Factor:
    rows, features = capacity + LANES, len(kernel.maps)
    return Factor(
        lower=np.zeros((rows, rows | 8)),  # a stride that is no power of two spares the cache
        members=np.zeros(rows, np.int64),
        features=np.zeros((rows, features)),
        lane_columns=empty_tile(kernel.maps.shape[1]),
        lane_features=empty_tile(features),
        tile=empty_tile(rows),
        scratch=empty_tile(2 * rows),
        block=empty_tile(LANES),
        block_features=np.zeros((LANES, features)),
    )


@inner
def forward_solve(lower: Floats, size: int, tile: Floats) -> None:
    """Replace `tile` by L⁻¹ tile, by forward substitution: xᵢ = (bᵢ − Σⱼ Lᵢⱼ xⱼ) / Lᵢᵢ, for j < i.

    Four rows share each load of xⱼ, so up to three rows past `size` are overwritten.
    """
    for i in range(0, size, 4):
        a, b, c, d = load(tile, i), load(tile, i + 1), load(tile, i + 2), load(tile, i + 3)
        for j in range(i):
            known = load(tile, j)
            a = a - known * lower[i, j]
            b = b - known * lower[i + 1, j]
            c = c - known * lower[i + 2, j]
            d = d - known * lower[i + 3, j]
        a = a * lower[i, i]
        b = (b - a * lower[i + 1, i]) * lower[i + 1, i + 1]
        c = (c - a * lower[i + 2, i] - b * lower[i + 2, i + 1]) * lower[i + 2, i + 2]
        d = d - a * lower[i + 3, i] - b * lower[i + 3, i + 1] - c * lower[i + 3, i + 2]
        store(tile, i, a)
        store(tile, i + 1, b)
        store(tile, i + 2, c)
        store(tile, i + 3, d * lower[i + 3, i + 3])


@inner
def back_solve(lower: Floats, first: int, size: int, tile: Floats) -> None:
    """Replace `tile` by L⁻ᵀ tile, by back substitution from the last row up to row `first`."""
    for i in range(size - 1, first - 1, -1):
        known = load(tile, i) * lower[i, i]
        store(tile, i, known)
        for j in range(first, i):
            store(tile, j, load(tile, j) - known * lower[i, np.uint64(j)])


@inner
def subtract_products(left: Floats, right: Floats, size: int, block: Floats) -> None:
    """Take leftᵀ right off `block`."""
    for i in range(0, LANES, 4):
        a, b, c, d = load(block, i), load(block, i + 1), load(block, i + 2), load(block, i + 3)
        for j in range(size):
            row = load(right, j)
            a = a - row * left[j, i]
            b = b - row * left[j, i + 1]
            c = c - row * left[j, i + 2]
            d = d - row * left[j, i + 3]
        store(block, i, a)
        store(block, i + 1, b)
        store(block, i + 2, c)
        store(block, i + 3, d)


@inner
def covary_with_members(
    kernel: Kernel, factor: Factor, size: int, points: Floats, chosen: Ints, start: int, stop: int
) -> None:
    """Put ``points[chosen[start:stop]]`` in the lanes, and their k in the tile."""
    columns = factor.lane_columns
    for lane in range(LANES):
        point = np.uint64(chosen[min(start + lane, stop - 1)])
        for column in range(len(columns)):
            columns[column, lane] = points[point, column]
    for feature in range(len(kernel.maps)):
        total = splat(0.0)
        for column in range(len(columns)):
            total = total + load(columns, column) * kernel.maps[feature, column]
        store(factor.lane_features, feature, total)
    covary(kernel, factor.features, size, factor.lane_features, factor.tile, factor.scratch)


@inner
def solve_covariances(
    kernel: Kernel, factor: Factor, size: int, points: Floats, chosen: Ints, start: int, stop: int
) -> None:
    """As `covary_with_members`, but with w = L⁻¹k in the tile."""
    covary_with_members(kernel, factor, size, points, chosen, start, stop)
    forward_solve(factor.lower, size, factor.tile)


@inner
def conditional_covariance(kernel: Kernel, factor: Factor, size: int) -> None:
    """After `solve_covariances`, fill the block with C(x, x') − wᵀw'."""
    features = factor.block_features
    for lane in range(LANES):
        for feature in range(features.shape[1]):
            features[lane, feature] = factor.lane_features[feature, lane]
    covary(kernel, features, len(features), factor.lane_features, factor.block, factor.scratch)
    subtract_products(factor.tile, factor.tile, size, factor.block)


@inner
def append_member(factor: Factor, size: int, lane: int, member: int, pivot: float) -> None:
    """Make the point in `lane` row `size` of the factor, and condition the later lanes on it.

    Each lane's w gets the element a = block[lane] / √pivot, and aaᵀ is taken off the block.
    """
    for j in range(size):
        factor.lower[size, j] = factor.tile[j, lane]
    for feature in range(factor.features.shape[1]):
        factor.features[size, feature] = factor.lane_features[feature, lane]
    factor.members[size] = member
    factor.lower[size, size] = 1 / np.sqrt(pivot)
    row = load(factor.block, lane) * factor.lower[size, size]
    store(factor.tile, size, row)
    for later in range(lane + 1, LANES):
        store(factor.block, later, load(factor.block, later) - row * factor.tile[size, later])


@inlined
def is_safe(kernel: Kernel, pivot: float, jitter: float) -> bool:
    return pivot > max(_LEAST_PIVOT * kernel.sill, jitter / 2)


@inner
def factorize(
    kernel: Kernel, factor: Factor, points: Floats, noise: Floats, chosen: Ints, count: int
) -> float:
    """Factorize the system of the first `count` `chosen` points; return the jitter it took.

    At a pivot that rounding could have spoiled, it starts again with ten times the jitter.
    """
    jitter, size = 0.0, ZERO
    while size < count:
        start = size
        solve_covariances(kernel, factor, size, points, chosen, start, count)
        conditional_covariance(kernel, factor, size)
        for lane in range(min(LANES, count - start)):
            pivot = factor.block[lane, lane] + noise[chosen[size]] + jitter
            # The bound on the jitter ends the loop even if the system holds a NaN.
            if not is_safe(kernel, pivot, jitter) and jitter < kernel.sill:
                jitter, size = max(10 * jitter, _FIRST_JITTER * kernel.sill), ZERO
                break
            append_member(factor, size, lane, chosen[size], pivot)
            size += 1
    return jitter
