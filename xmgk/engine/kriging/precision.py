"""The precision matrices P = K⁻¹ = L⁻ᵀL⁻¹ that `windows` work with.

Each function fills `out`, and returns whether the result is accurate.
"""

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import entry, inner
from xmgk.engine.kriging.cholesky import (
    Factor,
    covary_with_members,
    factorize,
    finish_panel,
    start_panel,
)
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.kriging.substitution import (
    inverse_diagonal,
    panel_start,
    solve_units,
    subtract_products,
)
from xmgk.engine.lanes import LANES, load, store

_LEAST_PIVOT = 1e-7  # of the sill; below it an inverse loses too many digits


@entry
def trailing_precision(
    kernel: Kernel, factor: Factor, points: Floats, noise: Floats, order: Ints, out: Floats
) -> bool:
    """The block of P of as many of the last points as `out` has rows."""
    count = len(points)
    if factorize(kernel, factor, points, noise, order, count):
        return False
    for j in range(count):
        if inverse_diagonal(factor.lower, j) ** 2 * _LEAST_PIVOT * kernel.sill > 1:
            return False
    _invert(factor, count, np.zeros((len(out) // LANES + 1, count + LANES, LANES)), out)
    return True


@entry
def mirrored_precision(
    kernel: Kernel, factor: Factor, points: Floats, left: Ints, right: Ints, out: Floats
) -> bool:
    """P of points whose `right` half mirrors their `left`, for a quarter of the work.

    With A the covariance within a half and B that between the two, both are symmetric, and

        P = [S + D, S − D; S − D, S + D] / 2,    S = (A + B)⁻¹,    D = (A − B)⁻¹
    """
    half, least = len(left), _LEAST_PIVOT * kernel.sill
    tiles, inverses = np.zeros((half // LANES + 1, half + LANES, LANES)), np.zeros((2, half, half))
    for odd in range(2):
        for size in range(0, half, LANES):
            panel, rows = factor.lower[panel_start(size) :], min(size + LANES, half)
            start_panel(kernel, factor, points, left, size, half)
            covary_with_members(kernel, factor, rows, points, right, size, half)
            for j in range(rows):
                store(panel, j, load(panel, j) + load(factor.tile, j) * (1.0 - 2 * odd))
            if not finish_panel(factor.lower, size, rows - size, least):
                return False
        _invert(factor, half, tiles, inverses[odd])
    for i in range(half):
        own, mirrored = out[left[i]], out[right[i]]
        for j in range(half):
            s, d = inverses[0, i, j] / 2, inverses[1, i, j] / 2
            own[left[j]] = mirrored[right[j]] = s + d
            own[right[j]] = mirrored[left[j]] = s - d
    return True


@inner
def _invert(factor: Factor, count: int, tiles: Floats, out: Floats) -> None:
    """Only the trailing block of L takes part. The `tiles` are room for the columns of L⁻¹."""
    size = len(out)
    for first in range(0, size, LANES):
        tile, row = tiles[first // LANES], count - size + first
        solve_units(factor.lower, row, count, tile)
        for other in range(0, first + 1, LANES):
            for lane in range(LANES):
                store(factor.block, lane, 0.0)
            subtract_products(tile[row:], tiles[other // LANES, row:], count - row, factor.block)
            for lane in range(min(LANES, size - first)):
                for other_lane in range(min(LANES, size - other)):
                    i, j = first + lane, other + other_lane
                    out[i, j] = out[j, i] = -factor.block[lane, other_lane]
