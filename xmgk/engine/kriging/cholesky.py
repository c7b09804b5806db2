"""The Cholesky factor of the observations' covariance, grown eight rows or one row at a time.

K = C + diag(noise + jitter) = LLᵀ, among the observations in the factor, which are its members.
For a new point x, whose covariances with the members are k, the factor grows by one row:

    w = L⁻¹k,    pivot = C(0) − wᵀw + noise + jitter,    new row = [wᵀ, √pivot]

The pivot is the kriging variance at x with its error. Eight points are handled at once, one in each
lane: `tile` holds their w, and `block` their covariance given the members, C(x, x') − wᵀw'.

`substitution` says how L is stored, and has the solves.
"""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import ZERO, inlined, inner
from xmgk.engine.kriging.kernel import Kernel, covary
from xmgk.engine.kriging.substitution import forward_solve, panel_start, subtract_products
from xmgk.engine.lanes import LANES, element, empty_tile, load, splat, store
from xmgk.engine.records import record

# As shares of the sill: the least pivot that is safe without jitter, and the first jitter tried.
_LEAST_PIVOT, _FIRST_JITTER = 1e-11, 1e-10


@record
class Factor(NamedTuple):
    """Room for one system. How many of its rows are in use is passed beside it, as `size`."""

    lower: Floats  #: the panels of L, with the reciprocal on its diagonal
    members: Ints  #: the observation in each row
    features: Floats  #: (row, feature)
    lane_columns: Floats  #: (column, lane) the eight points in hand
    lane_features: Floats  #: (feature, lane) their features
    tile: Floats  #: (row, lane) their w
    scratch: Floats
    block: Floats  #: (lane, lane) their covariance, given the members
    block_features: Floats


def allocate_factor(kernel: Kernel, capacity: int) -> Factor:
    panels, features = capacity // LANES + 1, len(kernel.maps)
    rows = (panels + 1) * LANES
    return Factor(
        lower=empty_tile(LANES * panels * (panels + 1) // 2),
        members=np.zeros(rows, np.int64),
        features=np.zeros((rows, features)),
        lane_columns=empty_tile(kernel.maps.shape[1]),
        lane_features=empty_tile(features),
        tile=empty_tile(rows),
        scratch=empty_tile(rows),
        block=empty_tile(LANES),
        block_features=np.zeros((LANES, features)),
    )


@inner
def take_in_hand(
    kernel: Kernel, factor: Factor, points: Floats, chosen: Ints, start: int, stop: int
) -> None:
    """Put the features of ``points[chosen[start:stop]]`` in the lanes."""
    columns = factor.lane_columns
    for lane in range(LANES):
        point = chosen[min(start + lane, stop - 1)]
        for column in range(len(columns)):
            columns[column, lane] = points[point, column]
    for feature in range(len(kernel.maps)):
        total = splat(0.0)
        for column in range(len(columns)):
            total = total + load(columns, column) * kernel.maps[feature, column]
        store(factor.lane_features, feature, total)


@inlined
def covary_with_members(
    kernel: Kernel, factor: Factor, size: int, points: Floats, chosen: Ints, start: int, stop: int
) -> None:
    """Put ``points[chosen[start:stop]]`` in the lanes, and their k in the tile."""
    take_in_hand(kernel, factor, points, chosen, start, stop)
    covary(kernel, factor.features, size, factor.lane_features, factor.tile, factor.scratch)


@inner
def solve_covariances(
    kernel: Kernel, factor: Factor, size: int, points: Floats, chosen: Ints, start: int, stop: int
) -> None:
    """As `covary_with_members`, but with w = L⁻¹k in the tile."""
    covary_with_members(kernel, factor, size, points, chosen, start, stop)
    forward_solve(factor.lower, ZERO, size, factor.tile)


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
    panel, inverse = factor.lower[panel_start(size) :], 1 / np.sqrt(pivot)
    for j in range(size):
        panel[j, size & 7] = element(factor.tile, j, lane)
    for feature in range(factor.features.shape[1]):
        factor.features[size, feature] = factor.lane_features[feature, lane]
    factor.members[size], panel[size, size & 7] = member, inverse
    row = load(factor.block, lane) * inverse
    store(factor.tile, size, row)
    for later in range(lane + 1, LANES):
        store(factor.block, later, load(factor.block, later) - row * factor.tile[size, later])


@inlined
def start_panel(
    kernel: Kernel, factor: Factor, points: Floats, chosen: Ints, size: int, count: int
) -> None:
    """Put in the panel after `size` rows the next rows of C, of `count` `chosen` points."""
    take_in_hand(kernel, factor, points, chosen, size, count)
    for lane in range(LANES):
        for feature in range(factor.features.shape[1]):
            factor.features[size + lane, feature] = factor.lane_features[feature, lane]
    panel, rows = factor.lower[panel_start(size) :], min(size + LANES, count)
    covary(kernel, factor.features, rows, factor.lane_features, panel, factor.scratch)


@inner
def finish_panel(lower: Floats, size: int, lanes: int, least: float) -> bool:
    """Turn the next `lanes` rows of K, which are in their panel, into rows of L.

    Returns whether all pivots exceed the `least`.
    """
    panel, are_safe = lower[panel_start(size) :], True
    block = panel[size:]
    forward_solve(lower, ZERO, size, panel)
    subtract_products(panel, panel, size, block)
    for lane in range(lanes):
        row, pivot = load(block, lane), element(block, lane, lane)
        are_safe &= pivot > least
        share = row * (1 / pivot)  # so that the next pivot does not wait for a root
        for later in range(lane + 1, lanes):
            store(block, later, load(block, later) - share * element(block, lane, later))
        inverse = np.sqrt(1 / pivot)
        store(block, lane, row * inverse)
        block[lane, lane] = inverse
    return are_safe


@inlined
def least_pivot(kernel: Kernel, jitter: float) -> float:
    """Rounding could have spoiled one that is no larger."""
    return max(_LEAST_PIVOT * kernel.sill, jitter / 2)


@inner
def factorize(
    kernel: Kernel, factor: Factor, points: Floats, noise: Floats, chosen: Ints, count: int
) -> float:
    """Factorize the system of the first `count` `chosen` points; return the jitter it took.

    At a pivot that rounding could have spoiled, it starts again with ten times the jitter.
    """
    jitter, size = 0.0, ZERO
    while size < count:
        panel, lanes = factor.lower[panel_start(size) :], min(LANES, count - size)
        start_panel(kernel, factor, points, chosen, size, count)
        for lane in range(lanes):
            factor.members[size + lane] = chosen[size + lane]
            panel[size + lane, lane] += noise[chosen[size + lane]] + jitter
        is_safe = finish_panel(factor.lower, size, lanes, least_pivot(kernel, jitter))
        size += LANES
        # The bound on the jitter ends the loop even if the system holds a NaN.
        if not is_safe and jitter < kernel.sill:
            jitter, size = max(10 * jitter, _FIRST_JITTER * kernel.sill), ZERO
    return jitter
