"""The Cholesky factor of the observations' covariance, grown eight rows or one row at a time.

K = C + diag(noise + jitter) = LLᵀ, among the observations in the factor, which are its members.
For a new point x, whose covariances with the members are k, the factor grows by one row:

    w = L⁻¹k,    pivot = C(0) − wᵀw + noise + jitter,    new row = [wᵀ, √pivot]

The pivot is the kriging variance at x with its error. Eight points are handled at once, one in each
lane: `tile` holds their w, and `block` their covariance given the members, C(x, x') − wᵀw'.

L is stored as *panels* of eight rows, each a tile whose lanes are those rows. So eight new members
are solved where they are to stay. Lᵢⱼ is ``lower[panel_start(i) + j, i % LANES]``.
"""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import ZERO, inlined, inner
from xmgk.engine.kriging.kernel import Kernel, covary
from xmgk.engine.lanes import LANES, Lanes, element, empty_tile, lane_sum, load, splat, store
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


@inlined
def panel_start(row: int) -> int:
    """Where the panel that holds a row of L starts. Each is eight longer than the one before."""
    panel = row >> 3
    return 4 * panel * (panel + 1)


@inlined
def inverse_diagonal(lower: Floats, row: int) -> float:
    """1 / Lᵢᵢ."""
    return element(lower, panel_start(row) + row, row & 7)


@inner
def forward_solve(lower: Floats, first: int, size: int, tile: Floats) -> None:
    """Replace `tile` by L⁻¹ tile, by forward substitution: xᵢ = (bᵢ − Σⱼ Lᵢⱼ xⱼ) / Lᵢᵢ, for j < i.

    Rows before `first`, a multiple of four, are taken to be 0. Four rows share each load of xⱼ, so
    up to three rows past `size` are overwritten.
    """
    for i in range(first, size, 4):
        a, b, c, d = load(tile, i), load(tile, i + 1), load(tile, i + 2), load(tile, i + 3)
        start, lane = panel_start(i), i & 7
        for j in range(first, i):
            known = load(tile, j)
            a = a - known * element(lower, start + j, lane)
            b = b - known * element(lower, start + j, lane + 1)
            c = c - known * element(lower, start + j, lane + 2)
            d = d - known * element(lower, start + j, lane + 3)
        j = start + i
        a = a * element(lower, j, lane)
        b = (b - a * element(lower, j, lane + 1)) * element(lower, j + 1, lane + 1)
        c = c - a * element(lower, j, lane + 2) - b * element(lower, j + 1, lane + 2)
        c = c * element(lower, j + 2, lane + 2)
        d = d - a * element(lower, j, lane + 3) - b * element(lower, j + 1, lane + 3)
        d = (d - c * element(lower, j + 2, lane + 3)) * element(lower, j + 3, lane + 3)
        store(tile, i, a)
        store(tile, i + 1, b)
        store(tile, i + 2, c)
        store(tile, i + 3, d)


@inner
def forward_solve_vector(lower: Floats, size: int, x: Floats) -> None:
    """As `forward_solve` for one vector, whose lanes are the rows of a panel."""
    for first in range(0, size, LANES):
        start, even, odd = panel_start(first), load(x, first // LANES), splat(0.0)
        for j in range(0, first, 2):
            even = even - load(lower, start + j) * x[j]
            odd = odd - load(lower, start + j + 1) * x[j + 1]
        store(x, first // LANES, even + odd)
        for i in range(first, min(first + LANES, size)):
            rest = x[i]
            for j in range(first, i):
                rest -= element(lower, start + j, i - first) * x[j]
            x[i] = rest * inverse_diagonal(lower, i)


@inner
def back_solve(lower: Floats, first: int, size: int, tile: Floats) -> None:
    """Replace `tile` by L⁻ᵀ tile, by back substitution from the last row up to row `first`."""
    i = size - 1
    while i >= first:
        start, lane, a = panel_start(i), i & 7, load(tile, i) * inverse_diagonal(lower, i)
        store(tile, i, a)
        if lane == 0 or i == first:
            for j in range(first, i):
                store(tile, j, load(tile, j) - a * element(lower, start + j, lane))
            i -= 1
            continue
        # Two rows of a panel share each load and store.
        b = load(tile, i - 1) - a * element(lower, start + i - 1, lane)
        b = b * inverse_diagonal(lower, i - 1)
        store(tile, i - 1, b)
        for j in range(first, i - 1):
            rest = load(tile, j) - a * element(lower, start + j, lane)
            store(tile, j, rest - b * element(lower, start + j, lane - 1))
        i -= 2


@inner
def back_solve_vector(lower: Floats, size: int, x: Floats) -> None:
    """As `back_solve` for one vector."""
    whole = size & ~7
    for first in range(whole, -1, -LANES):
        start, rest = panel_start(first), 0 if first == whole else first
        for i in range(min(first + LANES, size) - 1, first - 1, -1):
            x[i] = value = x[i] * inverse_diagonal(lower, i)
            for j in range(rest, i):
                x[j] -= element(lower, start + j, i - first) * value
        known = load(x, first // LANES)
        for j in range(rest):
            x[j] -= lane_sum(load(lower, start + j) * known)


@inlined
def inner_products(a: Floats, b: Floats, start: int, stop: int) -> Lanes:
    """Σⱼ a[j] b[j] over the rows from `start` to `stop`, lane by lane."""
    even = odd = splat(0.0)  # two sums, since each addition waits for the one before
    for j in range(start, stop - 1, 2):
        even, odd = even + load(a, j) * load(b, j), odd + load(a, j + 1) * load(b, j + 1)
    if (stop - start) & 1:
        even = even + load(a, stop - 1) * load(b, stop - 1)
    return even + odd


@inner
def subtract_products(left: Floats, right: Floats, size: int, block: Floats) -> None:
    """Take leftᵀ right off `block`."""
    for i in range(0, LANES, 4):
        a, b, c, d = load(block, i), load(block, i + 1), load(block, i + 2), load(block, i + 3)
        for j in range(size):
            row = load(right, j)
            a = a - row * element(left, j, i)
            b = b - row * element(left, j, i + 1)
            c = c - row * element(left, j, i + 2)
            d = d - row * element(left, j, i + 3)
        store(block, i, a)
        store(block, i + 1, b)
        store(block, i + 2, c)
        store(block, i + 3, d)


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
        take_in_hand(kernel, factor, points, chosen, size, count)
        for lane in range(LANES):
            for feature in range(factor.features.shape[1]):
                factor.features[size + lane, feature] = factor.lane_features[feature, lane]
        covary(kernel, factor.features, size + lanes, factor.lane_features, panel, factor.scratch)
        for lane in range(lanes):
            factor.members[size + lane] = chosen[size + lane]
            panel[size + lane, lane] += noise[chosen[size + lane]] + jitter
        is_safe = finish_panel(factor.lower, size, lanes, least_pivot(kernel, jitter))
        size += LANES
        # The bound on the jitter ends the loop even if the system holds a NaN.
        if not is_safe and jitter < kernel.sill:
            jitter, size = max(10 * jitter, _FIRST_JITTER * kernel.sill), ZERO
    return jitter
