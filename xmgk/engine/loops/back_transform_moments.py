"""The mean and variance of φ(Y), for normal Y and a piecewise linear φ.

φ runs through the knots (`scores`, `values`). With n the standard normal density,

    E[φ(Y)ᵏ] = ∫ φ(mean + sd x)ᵏ n(x) dx,    variance = E[φ²] − E[φ]²

A constant `center` is first taken off φ, so that the difference does not cancel.

The closed form visits every knot within reach, which suits only a narrow Y. For wider ones the
moments are tabulated on a fixed lattice of (mean, log sd) and interpolated, so that a cell's
answer does not depend on which other cells were asked for. A level of the lattice is one sd, and
its nodes are means, a quarter of that sd apart. Only the nodes that some cell needs are computed.
"""

import math

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.compiling import ZERO, entry, inlined, inner, integer
from xmgk.engine.lanes import (
    LANES,
    Lanes,
    element,
    floor,
    greater,
    lane_sum,
    lesser,
    load,
    load_transposed,
    splat,
    store,
)

_NARROW_OCTAVE = -6
_NARROW = 2.0**_NARROW_OCTAVE  # below this sd, the closed form is the quicker
_LEVELS_PER_OCTAVE, _LEVELS = 8, 160
_NODES_PER_SD = 4
_REACH = 8  # in sd
_MARGIN = float(_REACH * _NODES_PER_SD)  # in nodes; farther out, φ is flat as far as Y reaches
_TAPS = 2 * _NODES_PER_SD * _REACH  # to each side, on a grid twice as fine as the nodes
# Gauss-Legendre points and weights on [0, 1].
_GAUSS = np.array([(0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18)])
_NORMAL_WEIGHTS = np.exp(-((np.arange(-_TAPS, _TAPS) / (2 * _NODES_PER_SD)) ** 2) / 2)
_NORMAL_WEIGHTS = (_NORMAL_WEIGHTS / _NORMAL_WEIGHTS.sum()).repeat(2)  # for both moments
_LANE_NUMBERS = np.arange(float(LANES))
_LEVEL_SD = _NARROW * 2 ** ((np.arange(_LEVELS) - 1) / _LEVELS_PER_OCTAVE)
_NODES_PER_UNIT = _NODES_PER_SD / _LEVEL_SD
# The lanes hold two moments at each of four adjacent nodes. `_CUBIC` has the coefficients of 1, t,
# t² and t³ in the nodes' weights, and `_MOMENT` marks the lanes of each moment.
_CUBIC = np.linalg.inv(np.vander([-1, 0, 1, 2], increasing=True)).repeat(2, axis=1)
_MOMENT = np.tile(np.eye(2), 4)


def moments(scores: Floats, values: Floats, mean: Floats, variance: Floats) -> Floats:
    """The mean and the variance, as (2, cell), for φ through (scores, values) and flat beyond.

    A cell with no variance gets zeros, since `interpolate` finds its value far sooner.
    """
    with np.errstate(divide="ignore", invalid="ignore"):  # NumPy's logarithm is the quicker
        return _moments(scores, values, mean, variance, np.log2(variance))


@entry
def _moments(
    scores: Floats, values: Floats, mean: Floats, variance: Floats, log2_variance: Floats
) -> Floats:
    out, wide = np.zeros((2, len(mean))), ZERO
    # The `wide` cells, which are looked up, with room to fill their last tile.
    cells, level_of = np.zeros(len(mean) + LANES, np.int64), np.zeros(len(mean) + LANES)
    first, last = np.zeros(_LEVELS, np.int64), np.zeros(_LEVELS, np.int64)
    least, most = np.zeros(_LEVELS), np.zeros(_LEVELS)
    for level in range(_LEVELS):
        least[level], most[level] = np.inf, -np.inf
    for i in range(len(mean)):
        if np.isnan(mean[i] + variance[i]):
            out[0, i] = out[1, i] = np.nan
        elif variance[i] == 0:
            continue
        elif variance[i] <= _NARROW * _NARROW:
            out[0, i], out[1, i] = _closed_form(scores, values, mean[i], math.sqrt(variance[i]))
        else:
            octaves = log2_variance[i] / 2 - _NARROW_OCTAVE
            cells[wide], level_of[wide] = i, min(1 + _LEVELS_PER_OCTAVE * octaves, _LEVELS - 3.0)
            level, wide = int(level_of[wide]), wide + 1
            if not least[level] <= mean[i] <= most[level]:
                least[level], most[level] = min(least[level], mean[i]), max(most[level], mean[i])

    # Each level's range of nodes, for the cells that lie within two levels of it.
    starts = np.zeros(_LEVELS + 1, np.int64)
    for level in range(_LEVELS):
        low, high = np.inf, -np.inf
        for other in range(max(level - 2, 0), min(level + 2, _LEVELS)):
            low, high = min(low, least[other]), max(high, most[other])
        starts[level + 1] = starts[level]
        if low <= high:
            first[level] = math.floor(_position(scores, level, low)) - 1
            last[level] = math.floor(_position(scores, level, high)) + 2
            starts[level + 1] += last[level] - first[level] + 1
    nodes = np.zeros((starts[-1] + 3, LANES))
    levels = np.zeros((_LEVELS, LANES))
    for level in range(_LEVELS):
        count = starts[level + 1] - starts[level]
        if count:
            projected = np.zeros((2 * count + 2 * _TAPS + 6, 2))
            _tabulate(scores, values, level, first[level], projected, nodes, starts[level], count)
        for k in range(max(level - _LEVELS + 2, 0), min(level + 2, 4)):
            levels[level + 1 - k, k] = _NODES_PER_UNIT[level]
            levels[level + 1 - k, 4 + k] = starts[level] + 2 - first[level]

    means, room = np.zeros(LANES), np.zeros((3 * LANES, LANES))
    for start in range(0, wide, LANES):
        for lane in range(LANES):
            own = min(start + lane, wide - 1)
            means[lane], level_of[start + lane] = mean[cells[own]], level_of[own]
        between = load(level_of, start // LANES)
        center, sd = _look_up(scores, levels, nodes, between, load(means, 0), room)
        store(room, 0, center + values[len(values) // 2])
        store(room, 1, sd * sd)
        for lane in range(min(LANES, wide - start)):
            cell = cells[start + lane]
            out[0, cell], out[1, cell] = room[0, lane], room[1, lane]
    return out


@inlined
def _look_up(
    scores: Floats, levels: Floats, nodes: Floats, between: Lanes, mean: Lanes, room: Floats
) -> tuple[Lanes, Lanes]:
    """The mean and the sd: cubic across four levels, and along each.

    A row of `levels` is of the four around it: their nodes per unit, and then for each the row of
    `nodes` that holds the four nodes around position 0.
    """
    below, rows, weights, sums = floor(between), room, room[LANES:], room[2 * LANES :]
    across, around = _cubic(between - below), load_transposed(levels, below)
    for k in range(4):
        per_unit = around[k]
        least, most = per_unit * scores[0] - _MARGIN, per_unit * scores[-1] + _MARGIN
        position = lesser(greater(mean * per_unit, least), most)
        store(rows, k, around[4 + k] + floor(position))
        store(weights, k, position - floor(position))
        store(weights, 4 + k, across[k])
    for lane in range(LANES):
        total = splat(0.0)
        for k in range(4):
            along = _cubic_twice(element(weights, k, lane)) * element(weights, 4 + k, lane)
            total = total + along * load(nodes, integer(element(rows, k, lane)))
        store(sums, lane, total)
    a, sd_a, b, sd_b, c, sd_c, d, sd_d = load_transposed(sums, load(_LANE_NUMBERS, 0))
    return (a + b) + (c + d), (sd_a + sd_b) + (sd_c + sd_d)


@inlined
def _position(scores: Floats, level: int, mean: float) -> float:
    per_unit = _NODES_PER_UNIT[level]
    return min(
        max(mean * per_unit, scores[0] * per_unit - _MARGIN), scores[-1] * per_unit + _MARGIN
    )


@inlined
def _cubic(t: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Lagrange weights of nodes -1, 0, 1 and 2, at t."""
    outer, middle = t * (t - 1.0) * (1 / 6), (t + 1.0) * (t - 2.0) * 0.5
    return outer * (2.0 - t), middle * (t - 1.0), middle * (0.0 - t), outer * (t + 1.0)


@inlined
def _cubic_twice(t: float) -> Lanes:
    """Each weight of `_cubic` in two lanes."""
    return load(_CUBIC, 0) + t * (load(_CUBIC, 1) + t * (load(_CUBIC, 2) + t * load(_CUBIC, 3)))


@inlined
def _knots_up_to(scores: Floats, y: float) -> int:
    low, high = 0, len(scores)
    while low < high:
        middle = (low + high) >> 1
        if scores[middle] <= y:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _line(scores: Floats, values: Floats, knot: int, y: float) -> tuple[float, float, float]:
    """On the piece that ends at `knot`: φ(y), the slope, and where the piece ends."""
    if knot == len(scores):
        return values[-1], 0.0, np.inf
    if knot == 0 or scores[knot] == scores[knot - 1]:
        return values[knot], 0.0, scores[knot]
    slope = (values[knot] - values[knot - 1]) / (scores[knot] - scores[knot - 1])
    return values[knot - 1] + slope * (y - scores[knot - 1]), slope, scores[knot]


@inner
def _closed_form(scores: Floats, values: Floats, mean: float, sd: float) -> tuple[float, float]:
    """The mean and the variance, summed over the linear pieces of φ.

    On a piece from x = a to b, φ − center = offset + slope x. With Φ the integral of n,

        mass   = ∫ n dx    = Φ(b) − Φ(a)
        linear = ∫ x n dx  = n(a) − n(b)
        square = ∫ x² n dx = mass + a n(a) − b n(b)

    `first` sums the integrals of φ − center, and `second` those of its square.
    """
    center = _line(scores, values, _knots_up_to(scores, mean), mean)[0]
    if sd < 1e-12:
        return center, 0.0
    knot, first, second = _knots_up_to(scores, mean - _REACH * sd), 0.0, 0.0
    a, below_a, density_a = -float(_REACH), 0.0, 0.0
    while a < _REACH:
        at_mean, slope, end = _line(scores, values, knot, mean)
        b = min((end - mean) / sd, float(_REACH))
        below_b = math.erfc(-b / math.sqrt(2)) / 2
        density_b = math.exp(-b * b / 2) / math.sqrt(2 * math.pi)
        mass, offset, slope = below_b - below_a, at_mean - center, slope * sd
        if b - a < 1e-4:  # nearly a jump, where the terms of the slope would cancel
            offset, slope = offset + slope * (a + b) / 2, 0.0
        linear, square = density_a - density_b, mass + a * density_a - b * density_b
        first += offset * mass + slope * linear
        second += offset * offset * mass + slope * (2 * offset * linear + slope * square)
        a, below_a, density_a, knot = b, below_b, density_b, knot + 1
    return center + first, max(second - first * first, 0.0)


@inner
def _tabulate(
    scores: Floats,
    values: Floats,
    level: int,
    first: int,
    projected: Floats,
    nodes: Floats,
    row: int,
    count: int,
) -> None:
    """Fill `count` nodes of a level, from number `first`, with the mean and the sd.

    The normal density is replaced by its cubic interpolant Σⱼ n(yⱼ) ℓⱼ(y) on a grid yⱼ, so that

        E[φᵏ] = Σⱼ n(yⱼ) ∫ φ(y)ᵏ ℓⱼ(y) dy

    The integrals, `projected`, serve all nodes. Three Gauss-Legendre points on each linear piece
    make them exact, so the kinks of φ cost no accuracy. The n(yⱼ) are `_NORMAL_WEIGHTS`.
    """
    spacing, origin = 0.5 / _NODES_PER_UNIT[level], 2 * first - _TAPS - 3
    knot, center = _knots_up_to(scores, (origin + 1) * spacing), values[len(values) // 2]
    per_spacing = 1 / spacing
    for cell in range(1, len(projected) - 2):
        left, start, total = (origin + cell) * spacing, 0.0, splat(0.0)
        while start < 1:
            at_left, slope, end = _line(scores, values, knot, left)
            stop = min(max((end - left) * per_spacing, start), 1.0)
            for point in range(3):
                t = start + (stop - start) * _GAUSS[point, 0]
                value = at_left - center + slope * spacing * t
                powers = value * (load(_MOMENT, 0) + value * load(_MOMENT, 1))
                total = total + (stop - start) * _GAUSS[point, 1] * _cubic_twice(t) * powers
            knot += stop < 1
            start = stop
        store(projected[cell - 1 :], 0, load(projected[cell - 1 :], 0) + total)
    for node in range(count):
        around, even, odd = projected[2 * node + 3 :], splat(0.0), splat(0.0)
        for tap in range(0, len(_NORMAL_WEIGHTS) // LANES, 2):
            even = even + load(_NORMAL_WEIGHTS, tap) * load(around, tap)
            odd = odd + load(_NORMAL_WEIGHTS, tap + 1) * load(around, tap + 1)
        mean = lane_sum((even + odd) * load(_MOMENT, 0))
        square = lane_sum((even + odd) * load(_MOMENT, 1))
        sd = math.sqrt(max(square - mean * mean, 0.0))
        for place in range(4):  # a row's number is that of the last node in it
            own = row + node + 3 - place
            nodes[own, 2 * place], nodes[own, 2 * place + 1] = mean, sd
