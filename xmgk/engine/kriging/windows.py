"""Fills the gaps of a regular grid from a window around them, by the window's precision matrix.

Windows of one shape have the same covariance K among their nodes, and so the same P = K⁻¹. With y
the values, set to 0 at the gaps m, only the gaps form a system. By the inverse of a partitioned
matrix,

    mean = −Pₘₘ⁻¹ (P y)ₘ,    covariance = Pₘₘ⁻¹

The targets t are the gaps in the window's core. They go last, so that with Pₘₘ = LLᵀ

    mean = −Lₜₜ⁻ᵀ [L⁻¹ (P y)ₘ]ₜ,    variance of target i = |Lₜₜ⁻¹ eᵢ|²

The mean square difference from kriging with all data is the variance that the data outside the
window would still take away. They take the most if none are missing. That case is the same system
with Q for P, where Q is the window's block of the precision of the window and its surroundings. So

    departure² ≤ mean over targets of (variance under P / variance under Q − 1)

Where that is too large, as beside a wide gap, a target must meet it alone or go to patches.
"""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import ZERO, entry, inlined, inner
from xmgk.engine.kriging.cholesky import Factor, finish_panel
from xmgk.engine.kriging.substitution import (
    back_solve,
    forward_solve,
    inner_products,
    panel_start,
    solve_units,
)
from xmgk.engine.kriging.system import MEAN, VARIANCE
from xmgk.engine.lanes import LANES, lane_sum, load, splat, store
from xmgk.engine.records import record

# The columns of a window's place: its first node in the block, and its core within itself.
ROW, COLUMN, CORE_ROW, CORE_ROW_END, CORE_COLUMN, CORE_COLUMN_END = range(6)


@record
class Window(NamedTuple):
    """Nodes are numbered row by row. The matrices have zeros up to a whole tile of columns."""

    height: int
    width: int
    precision: Floats  #: P
    enclosed: Floats  #: Q
    most_gaps: int  #: with more, it is not worth a try
    most_departure: float


@entry
def fill_windows(
    window: Window, places: Ints, values: Floats, steps: Ints, factor: Factor, out: Floats
) -> Floats:
    """Krige the cores of `values` (step, row, column) at `steps` that have the same gaps.

    Results go to `out`, as (mean or variance, step, row, column), where a core passes its bound.
    Returns the bound on the departure of each core.
    """
    departures = np.zeros(len(places))
    padded = window.precision.shape[1]
    gaps, known = np.zeros(padded + 1, np.int64), np.zeros(padded)
    variances, squares = np.zeros(padded), np.zeros(padded)
    for number in range(len(places)):
        place = places[number]
        count, targets = _find_gaps(window, place, values[steps[0]], gaps)
        if targets == 0 or count > window.most_gaps:
            departures[number] = np.inf if targets else 0.0
            continue
        _factorize_block(window.enclosed, gaps, count, factor)
        _trailing_variances(factor, count, targets, squares)
        _factorize_block(window.precision, gaps, count, factor)
        _trailing_variances(factor, count, targets, variances)
        excess, closest = 0.0, np.inf
        for i in range(targets):
            squares[i] = variances[i] / squares[i] - 1
            excess, closest = excess + squares[i], min(closest, squares[i])
        departures[number] = np.sqrt(abs(excess) / targets)
        most = np.inf if departures[number] <= window.most_departure else window.most_departure**2
        if not closest <= most:
            continue
        for first in range(0, len(steps), LANES):
            lanes = min(LANES, len(steps) - first)
            for lane in range(lanes):
                _gather(window, place, values[steps[first + lane]], known)
                _multiply_rows(window.precision, gaps, count, known, factor.tile, lane)
            forward_solve(factor.lower, ZERO, count, factor.tile)
            back_solve(factor.lower, count - targets, count, factor.tile)
            for i in range(targets):
                j = count - targets + i
                if not squares[i] <= most:
                    continue
                row = place[ROW] + gaps[j] // window.width
                column = place[COLUMN] + gaps[j] % window.width
                for lane in range(lanes):
                    out[MEAN, steps[first + lane], row, column] = -factor.tile[j, lane]
                    out[VARIANCE, steps[first + lane], row, column] = variances[i]
    return departures


@entry
def leave_out_windows(
    window: Window, places: Ints, values: Floats, steps: Ints, factor: Factor, out: Floats
) -> None:
    """As `fill_windows`, but predict each observation of a core from the others in its window.

    With ŷ the values and the means of the gaps, observation i has (Dubrule 1983)

        precision p = Pᵢᵢ − |L⁻¹Pₘᵢ|²,    mean = yᵢ − (P ŷ)ᵢ / p,    variance = 1 / p
    """
    matrix, tile = window.precision, factor.tile
    padded = matrix.shape[1]
    gaps, nodes = np.zeros(padded + 1, np.int64), np.zeros(padded + 1, np.int64)
    known, explained = np.zeros(padded), np.zeros(padded)
    for number in range(len(places)):
        place = places[number]
        size = _find_observed(window, place, values[steps[0]], nodes)
        if size == 0:
            continue
        count = _find_gaps(window, place, values[steps[0]], gaps)[0]
        _factorize_block(matrix, gaps, count, factor)
        for first in range(0, size, LANES):
            _take_rows(matrix, nodes[first:size], gaps, count, tile)
            forward_solve(factor.lower, ZERO, count, tile)
            store(explained, first // LANES, inner_products(tile, tile, ZERO, count))
        for step in steps:
            _gather(window, place, values[step], known)
            _multiply_rows(matrix, gaps, count, known, tile, ZERO)
            forward_solve(factor.lower, ZERO, count, tile)
            back_solve(factor.lower, ZERO, count, tile)
            for j in range(count):
                known[gaps[j]] = -tile[j, 0]
            _multiply_rows(matrix, nodes, size, known, tile, ZERO)
            for i in range(size):
                node = nodes[i]
                row, column = place[ROW] + node // window.width, place[COLUMN] + node % window.width
                variance = out[VARIANCE, step, row, column] = 1 / (
                    matrix[node, node] - explained[i]
                )
                out[MEAN, step, row, column] = known[node] - tile[i, 0] * variance


@inner
def _find_observed(window: Window, place: Ints, values: Floats, nodes: Ints) -> int:
    """List the nodes of the core that have a value; return how many."""
    count = ZERO
    for row in range(place[CORE_ROW], place[CORE_ROW_END]):
        for column in range(place[CORE_COLUMN], place[CORE_COLUMN_END]):
            nodes[count] = row * window.width + column
            count += not np.isnan(values[place[ROW] + row, place[COLUMN] + column])
    return count


@inner
def _find_gaps(window: Window, place: Ints, values: Floats, gaps: Ints) -> tuple[int, int]:
    """List the nodes that are missing, those of the core last; return both counts."""
    count = ZERO
    for row in range(window.height):
        line, first = values[place[ROW] + row, place[COLUMN] :], row * window.width
        if place[CORE_ROW] <= row < place[CORE_ROW_END]:
            count = _add_gaps(line, first, ZERO, place[CORE_COLUMN], gaps, count)
            count = _add_gaps(line, first, place[CORE_COLUMN_END], window.width, gaps, count)
        else:
            count = _add_gaps(line, first, ZERO, window.width, gaps, count)
    in_margin = count
    for row in range(place[CORE_ROW], place[CORE_ROW_END]):
        line, first = values[place[ROW] + row, place[COLUMN] :], row * window.width
        count = _add_gaps(line, first, place[CORE_COLUMN], place[CORE_COLUMN_END], gaps, count)
    return count, count - in_margin


@inlined
def _add_gaps(line: Floats, first: int, start: int, stop: int, gaps: Ints, count: int) -> int:
    for column in range(start, stop):
        gaps[count] = first + column  # with no branch: it stays if the count moves on
        count += np.isnan(line[column])
    return count


@inlined
def _gather(window: Window, place: Ints, values: Floats, known: Floats) -> None:
    for row in range(window.height):
        line, to = values[place[ROW] + row, place[COLUMN] :], known[row * window.width :]
        for column in range(window.width):
            to[column] = 0.0 if np.isnan(line[column]) else line[column]


@inlined
def _multiply_rows(
    matrix: Floats, rows: Ints, count: int, vector: Floats, tile: Floats, lane: int
) -> None:
    """Put ``matrix[rows] @ vector`` in a lane of the tile."""
    for j in range(0, count, 4):  # four sums at once hide the latency of each
        last = count - 1
        rows_at_hand = (
            rows[j],
            rows[min(j + 1, last)],
            rows[min(j + 2, last)],
            rows[min(j + 3, last)],
        )
        first, second, third, fourth = rows_at_hand
        a = b = c = d = splat(0.0)
        for k in range(len(vector) // LANES):
            part = load(vector, k)
            a, b = a + part * load(matrix[first], k), b + part * load(matrix[second], k)
            c, d = c + part * load(matrix[third], k), d + part * load(matrix[fourth], k)
        tile[j, lane], tile[j + 1, lane] = lane_sum(a), lane_sum(b)
        tile[j + 2, lane], tile[j + 3, lane] = lane_sum(c), lane_sum(d)


@inner
def _factorize_block(matrix: Floats, chosen: Ints, count: int, factor: Factor) -> None:
    """As `factorize`, for the `chosen` rows and columns of a matrix that is at hand."""
    for size in range(0, count, LANES):
        panel, lanes = factor.lower[panel_start(size) :], min(LANES, count - size)
        _take_rows(matrix, chosen[size:count], chosen, size + lanes, panel)
        finish_panel(factor.lower, size, lanes, 0.0)


@inlined
def _take_rows(matrix: Floats, rows: Ints, columns: Ints, count: int, tile: Floats) -> None:
    """Put the first eight of the `rows` in the lanes of a tile, at `count` of the `columns`."""
    last = len(rows) - 1
    for lane in range(0, LANES, 4):  # four rows share each load of a column's number
        a, b = matrix[rows[min(lane, last)]], matrix[rows[min(lane + 1, last)]]
        c, d = matrix[rows[min(lane + 2, last)]], matrix[rows[min(lane + 3, last)]]
        for j in range(count):
            column, to = columns[j], tile[j, lane:]
            to[0], to[1], to[2], to[3] = a[column], b[column], c[column], d[column]


@inner
def _trailing_variances(factor: Factor, count: int, targets: int, out: Floats) -> None:
    for first in range(0, targets, LANES):
        row = count - targets + first
        solve_units(factor.lower, row, count, factor.tile)
        store(out, first // LANES, inner_products(factor.tile, factor.tile, row, count))
