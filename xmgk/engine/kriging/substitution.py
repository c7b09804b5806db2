"""Solves with a Cholesky factor L, for the eight lanes of a tile or for one vector.

L is stored as *panels* of eight rows, each a tile whose lanes are those rows. So eight new members
are solved where they are to stay. Lᵢⱼ is ``lower[panel_start(i) + j, i % LANES]``.
"""

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.compiling import ZERO, inlined, inner
from xmgk.engine.lanes import LANES, Lanes, element, lane_sum, load, splat, store

#: For `solve_rows`. As a literal, each would compile it once more.
FORWARD, BACK = np.bool_(False), np.bool_(True)

_FEW_ROWS = 3  # which are solved sooner one by one than in a tile
_SHORT_ROWS = 112  # in which the wait for a panel's last rows costs more than sharing saves


@inlined
def panel_start(row: int) -> int:
    """Where the panel that holds a row of L starts. Each is eight longer than the one before."""
    panel = row >> 3
    return 4 * panel * (panel + 1)


@inlined
def inverse_diagonal(lower: Floats, row: int) -> float:
    """1 / Lᵢᵢ."""
    return element(lower, panel_start(row) + row, row & 7)


@inlined
def forward_solve(lower: Floats, first: int, size: int, tile: Floats) -> None:
    """Replace `tile` by L⁻¹ tile, by forward substitution: xᵢ = (bᵢ − Σⱼ Lᵢⱼ xⱼ) / Lᵢᵢ, for j < i.

    Rows before `first`, a multiple of four, are taken to be 0. Rows share each load of xⱼ, so those
    past `size` may be overwritten, to the end of their panel.
    """
    short = min((first & ~7) + _SHORT_ROWS, size)
    _substitute(lower, first, short, tile)
    if short < size:
        _substitute_panels(lower, first, short, size, tile)


@inner
def _substitute_panels(lower: Floats, first: int, start: int, size: int, tile: Floats) -> None:
    """Eight rows at a time, which reads L from the cache only once."""
    for i in range(start, size, LANES):
        subtract_products(lower[panel_start(i) + first :], tile[first:], i - first, tile[i:])
        _substitute(lower, i, min(i + LANES, size), tile)


@inner
def _substitute(lower: Floats, first: int, size: int, tile: Floats) -> None:
    """Four rows at a time."""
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
def solve_units(lower: Floats, first: int, size: int, tile: Floats) -> None:
    """Columns `first` to `first` + 7 of L⁻¹. Above row `first` they are 0, and are not written."""
    for j in range(first & ~3, size + 3):
        store(tile, j, 0.0)
    for lane in range(min(LANES, size - first)):
        tile[first + lane, lane] = 1.0
    forward_solve(lower, first & ~3, size, tile)


@inner
def _forward_solve_vector(lower: Floats, size: int, x: Floats) -> None:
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
def _back_solve_vector(lower: Floats, size: int, x: Floats) -> None:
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


@inner
def solve_rows(lower: Floats, size: int, rows: Floats, tile: Floats, transposed: np.bool_) -> None:
    """Replace each of the `rows` x by L⁻¹x, or by L⁻ᵀx. Each has room for whole panels."""
    if len(rows) <= _FEW_ROWS:
        for row in range(len(rows)):
            if transposed:
                _back_solve_vector(lower, size, rows[row])
            else:
                _forward_solve_vector(lower, size, rows[row])
        return
    for first in range(0, len(rows), LANES):
        for lane in range(LANES):
            for j in range(size):
                tile[j, lane] = rows[min(first + lane, len(rows) - 1), j]
        if transposed:
            back_solve(lower, ZERO, size, tile)
        else:
            forward_solve(lower, ZERO, size, tile)
        for lane in range(min(LANES, len(rows) - first)):
            for j in range(size):
                rows[first + lane, j] = tile[j, lane]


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
    a, b, c, d = load(block, 0), load(block, 1), load(block, 2), load(block, 3)
    e, f, g, h = load(block, 4), load(block, 5), load(block, 6), load(block, 7)
    for j in range(size):
        row = load(right, j)
        a, b = a - row * element(left, j, 0), b - row * element(left, j, 1)
        c, d = c - row * element(left, j, 2), d - row * element(left, j, 3)
        e, f = e - row * element(left, j, 4), f - row * element(left, j, 5)
        g, h = g - row * element(left, j, 6), h - row * element(left, j, 7)
    for i, row in enumerate((a, b, c, d, e, f, g, h)):
        store(block, i, row)
