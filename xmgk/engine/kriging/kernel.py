"""Evaluates a covariance, packed into arrays, between a list of points and a tile of points.

    C(x, x') = Σ over terms of: weight × Π over the term's factors of shape(r)

A point's features are `Kernel.maps` times its columns, and r is the distance between a factor's
features of x and of x'. The maps hold the scales, the anisotropy, and constants such as Matérn's
√3, which leaves these shapes:

    EXPONENTIAL   exp(−r)
    SPHERICAL     1 − 1.5 r + 0.5 r³ for r < 1, else 0
    MATERN_32     (1 + r) exp(−r)
    MATERN_52     (1 + r + r²/3) exp(−r)
    NUGGET        1 for r < 1, else 0; the unit of r is the distance at which points coincide
    GAUSSIAN      exp(−r²)
    TABULATED     a piecewise polynomial in r², from `Kernel.tables`
    GIBBS         (2ab / (a² + b²))^(d/2) exp(−r² / (a² + b²)), in d dimensions, where a and b are
                  the length scales at the two points (Gibbs 1997)
    COREGION      B[v, v'], from `Kernel.matrices`, where the one feature v numbers the variable
"""

import math
from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import entry, inlined, inner
from xmgk.engine.lanes import (
    LANES,
    Lanes,
    absolute,
    choose_below,
    lane_sum,
    lesser,
    load,
    load_transposed,
    power_of_two,
    splat,
    split_bits,
    sqrt,
    store,
)
from xmgk.engine.records import record

# The first four shapes are functions of r, and the next four of r².
EXPONENTIAL, SPHERICAL, MATERN_32, MATERN_52 = range(4)
NUGGET, GAUSSIAN, TABULATED, GIBBS, COREGION = range(4, 9)

# The columns of `Kernel.factors`.
SHAPE, FIRST_FEATURE, END_FEATURE, ENDS_TERM, TABLE = range(5)

# A tabulated shape is a polynomial on each of these pieces of r², cut at powers of two.
TABLE_OCTAVES = (-90, 22)
PIECES_PER_OCTAVE = 8

_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a biased exponent in the lowest bits

# exp(r) = 1 + C₁r + ... + C₉r⁹, to 5e-14 for |r| up to ln 2 / 2.
_C1, _C2, _C3, _C4, _C5, _C6, _C7, _C8, _C9 = np.polynomial.polynomial.polyfit(
    _nodes := np.polynomial.chebyshev.chebpts1(64) * math.log(2) / 2, np.expm1(_nodes) / _nodes, 8
)


@record
class Kernel(NamedTuple):
    """A sum of products of factors. Each factor sees distances between its own features."""

    factors: Ints
    weights: Floats  #: (factor,) the variance of the term that the factor ends
    maps: Floats  #: (feature, column) features are linear in a point's columns
    tables: Floats  #: (table, piece, coefficient) with 8 or 16 coefficients
    sill: float
    nugget: float  #: the part of the sill that no other location shares
    warp: Floats  #: the coefficients for `_warp`, if the sum is to be warped
    matrices: Floats  #: (table, variable, variable) the loops take all variables to have one sill


@inlined
def exp_minus(x: Lanes) -> Lanes:
    """exp(−x) for x ≥ 0, as 2⁻ⁿ exp(r), where n = round(x / ln 2) and r = n ln 2 − x.

    The even and the odd terms of exp(r) are summed apart, so that fewer wait for each other.
    """
    x = lesser(x, 100.0)  # keeps products clear of slow subnormal numbers
    biased = _ROUNDER - x * (1 / math.log(2))
    r = (_ROUNDER - biased) * math.log(2) - x
    r2 = r * r
    even = 1.0 + r2 * (_C2 + r2 * (_C4 + r2 * (_C6 + r2 * _C8)))
    odd = _C1 + r2 * (_C3 + r2 * (_C5 + r2 * (_C7 + r2 * _C9)))
    return (even + r * odd) * power_of_two(biased)


@inlined
def set_lane(kernel: Kernel, points: Floats, index: int, lane_features: Floats, lane: int) -> None:
    """Put the features of one point into a lane of `lane_features`."""
    for feature in range(kernel.maps.shape[0]):
        total = 0.0
        for column in range(kernel.maps.shape[1]):
            total += kernel.maps[feature, column] * points[index, column]
        lane_features[feature, lane] = total


@inner
def covary(
    kernel: Kernel,
    features: Floats,
    count: int,
    lane_features: Floats,
    out: Floats,
    product: Floats,
) -> None:
    """Fill `out` with the covariances between `count` rows of `features` and the lanes' points.

    `product` is room for that of the factors of one term.
    """
    in_product, has_sum = False, False
    for factor in range(len(kernel.factors)):
        shape, weight = kernel.factors[factor, SHAPE], kernel.weights[factor]
        first, end = kernel.factors[factor, FIRST_FEATURE], kernel.factors[factor, END_FEATURE]
        ends_term = kernel.factors[factor, ENDS_TERM] == 1
        into = (out, product, weight, in_product, ends_term, has_sum)
        lags = _lags(features, lane_features, first, end)
        may_skip = shape == NUGGET and ends_term and has_sum
        in_product, has_sum = not ends_term, has_sum or ends_term

        if may_skip and _are_apart(features, count, lane_features, first):
            continue
        if shape == EXPONENTIAL:
            for i in range(count):
                _accumulate(into, i, exp_minus(sqrt(_squared(lags, i))))
        elif shape == GAUSSIAN:
            for i in range(count):
                _accumulate(into, i, exp_minus(_squared(lags, i)))
        elif shape == NUGGET:
            for i in range(count):
                _accumulate(into, i, choose_below(_squared(lags, i), 1.0, 1.0, 0.0))
        elif shape == SPHERICAL:
            for i in range(count):
                squared = _squared(lags, i)
                inside = 1.0 - sqrt(squared) * (1.5 - 0.5 * squared)
                _accumulate(into, i, choose_below(squared, 1.0, inside, 0.0))
        elif shape in (MATERN_32, MATERN_52):
            curvature = 1 / 3 if shape == MATERN_52 else 0.0
            for i in range(count):
                r = sqrt(_squared(lags, i))
                _accumulate(into, i, (1.0 + r * (1.0 + r * curvature)) * exp_minus(r))
        elif shape == TABULATED:
            table = kernel.tables[kernel.factors[factor, TABLE]]
            for i in range(count):
                _accumulate(into, i, _look_up(table, _squared(lags, i)))
        elif shape == COREGION:
            matrix, variables = kernel.factors[factor, TABLE], load(lane_features, first)
            for i in range(count):
                own = int(features[i, first])
                value = splat(kernel.matrices[matrix, own, 0])
                for other in range(1, kernel.matrices.shape[2]):
                    entry = kernel.matrices[matrix, own, other]
                    value = choose_below(variables, other - 0.5, value, entry)
                _accumulate(into, i, value)
        else:  # Gibbs, whose length scale is the feature after its coordinates
            for i in range(count):
                a, b = load(lane_features, end), features[i, end]
                squares = a * a + b * b
                value, overlap = exp_minus(_squared(lags, i) / squares), sqrt(a * (2 * b) / squares)
                for _ in range(first, end):
                    value = value * overlap
                _accumulate(into, i, value)
    if len(kernel.warp):
        _warp(kernel, out, count)


@inner
def _warp(kernel: Kernel, out: Floats, count: int) -> None:
    """Replace each covariance c by a polynomial in s = √(sill − c), by Horner's rule.

    This turns the correlation ρ of a Gaussian field into that of its indicator at a level t:

        I(ρ) / I(1),    I(ρ) = ∫ exp(−t² / (1 + sin θ)) dθ from 0 to asin ρ

    That is infinitely steep in ρ at 1, but smooth in s. `Kernel.warp` has the coefficients of its
    interpolant in s, highest power first.
    A difference from the sill that is mere rounding counts as 0, since the root would magnify it.
    """
    for i in range(count):
        gap = kernel.sill - load(out, i)
        root, value = sqrt(choose_below(gap, 1e-15 * kernel.sill, 0.0, gap)), splat(0.0)
        for power in range(len(kernel.warp)):
            value = value * root + kernel.warp[power]
        store(out, i, value)


#: The rows' features, the first and the count of a factor's, and the lanes' values of those.
_Lags = tuple[Floats, int, int, Lanes, Lanes, Lanes]


@inlined
def _lags(features: Floats, lane_features: Floats, first: int, end: int) -> _Lags:
    x, y = load(lane_features, first), load(lane_features, min(first + 1, end - 1))
    return features, first, end - first, x, y, load(lane_features, end - 1)


@inlined
def _squared(lags: _Lags, row: int) -> Lanes:
    """r² between a row and the lanes, in up to three features."""
    features, first, count, x, y, z = lags
    lag = x - features[row, first]
    squared = lag * lag
    if count > 1:
        lag = y - features[row, first + 1]
        squared = squared + lag * lag
    if count > 2:
        lag = z - features[row, first + 2]
        squared = squared + lag * lag
    return squared


@inlined
def _accumulate(
    into: tuple[Floats, Floats, float, bool, bool, bool], row: int, value: Lanes
) -> None:
    """Multiply a factor into its term's product; at the term's end, add that to the sum."""
    out, product, weight, in_product, ends_term, has_sum = into
    if in_product:
        value = value * load(product, row)
    if not ends_term:
        store(product, row, value)
    elif has_sum:
        store(out, row, load(out, row) + value * weight)
    else:
        store(out, row, value * weight)


@inlined
def _are_apart(features: Floats, count: int, lane_features: Floats, feature: int) -> bool:
    """Whether one feature already shows that no row coincides with a lane, as is usual."""
    x, least = load(lane_features, feature), splat(1.0)
    for i in range(count):
        least = lesser(absolute(x - features[i, feature]), least)
    return lane_sum(choose_below(least, 1.0, 1.0, 0.0)) == 0


@inlined
def _look_up(table: Floats, squared: Lanes) -> Lanes:
    """The table's polynomial for r² = `squared`, at its position in the piece, from -1 to 1."""
    # The exponent and the three leading bits of the mantissa number the piece.
    leading_bits, fraction = split_bits(squared)
    piece = leading_bits - (1023.0 + TABLE_OCTAVES[0]) * PIECES_PER_OCTAVE
    pieces, blocks = float(len(table)), table.shape[1] // LANES
    row = choose_below(piece, 0.0, 0.0, choose_below(piece, pieces, piece, 0.0)) * float(blocks)
    position, value = 2.0 * fraction - 1.0, splat(0.0)
    for block in range(blocks):
        a, b, c, d, e, f, g, h = load_transposed(table, row + float(block))
        value = (((value * position + a) * position + b) * position + c) * position + d
        value = (((value * position + e) * position + f) * position + g) * position + h
    return choose_below(piece, 0.0, 1.0, choose_below(piece, pieces, value, 0.0))


@entry
def covary_pairs(kernel: Kernel, a: Floats, b: Floats) -> Floats:
    """The covariance between each point of `a` and the point of `b` in the same row."""
    features = kernel.maps.shape[0]
    row_features, lane_features = np.zeros((1, features)), np.zeros((features, LANES))
    tile, scratch, out = np.zeros((1, LANES)), np.zeros((1, LANES)), np.zeros(a.shape[0])
    for i in range(a.shape[0]):
        set_lane(kernel, a, i, lane_features, 0)
        for feature in range(features):
            row_features[0, feature] = lane_features[feature, 0]
        set_lane(kernel, b, i, lane_features, 0)
        covary(kernel, row_features, len(row_features), lane_features, tile, scratch)
        out[i] = tile[0, 0]
    return out


@entry
def covary_all(kernel: Kernel, points: Floats) -> Floats:
    """The covariances among `points`, with columns to spare up to a whole tile."""
    count, width = points.shape[0], kernel.maps.shape[0]
    features, lane_features = np.zeros((count, width)), np.zeros((width, LANES))
    tile, scratch = np.zeros((count, LANES)), np.zeros((count, LANES))
    out = np.zeros((count, count + LANES))
    for i in range(count):
        set_lane(kernel, points, i, lane_features, 0)
        for feature in range(width):
            features[i, feature] = lane_features[feature, 0]
    for first in range(0, count, LANES):
        for lane in range(LANES):
            set_lane(kernel, points, min(first + lane, count - 1), lane_features, lane)
        covary(kernel, features, count, lane_features, tile, scratch)
        for i in range(count):
            for lane in range(LANES):
                out[i, first + lane] = tile[i, lane]
    return out
