"""The moments of a normal distribution that is multiplied by a step function.

Expectation propagation calls that product the tilted distribution. It is a mixture of truncated
normals, one for each piece. In standard units, with n the normal density and Φ its integral, the
piece from a to b has

    mass = Φ(b) − Φ(a),    weight = mass × height
    mean = (n(a) − n(b)) / mass
    variance = 1 + (a n(a) − b n(b)) / mass − mean²

The tail 1 − Φ(x) is n(x) times Mills' ratio, for which a polynomial is good to 1e-14.

The pieces are pooled by the weighted form of Welford's update, which does not cancel. Far in a tail
n and the masses would underflow, so all are multiplied by exp(nearest² / 2), where `nearest` is the
distance from 0 to the nearest piece of any height. That factor drops out of every ratio.
"""

import functools
import math

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.engine.compiling import entry, inlined
from xmgk.engine.kriging.kernel import exp_minus
from xmgk.engine.lanes import (
    LANES,
    Lanes,
    absolute,
    choose_below,
    greater,
    lesser,
    load,
    splat,
    store,
)

_FARTHEST = 1e6  # in sd: stands for an infinite edge
_THINNEST = 1e-12  # in sd: a piece of no width still marks a place
_THIN = 1e-3  # of a piece's width times 1 + |a|; below it the general form would cancel
_MIDDLE = 4.0  # the x at which t = 0


@functools.cache
def _mills_coefficients() -> Floats:
    """(4 + x) (1 − Φ(x)) / n(x) as a polynomial in t = (x − 4) / (x + 4), highest power first."""
    chebyshev = np.polynomial.chebyshev
    t = chebyshev.chebpts1(22)
    x = _MIDDLE * (1 + t) / (1 - t)
    scaled = (_MIDDLE + x) * math.sqrt(math.pi / 2) * scipy.special.erfcx(x / math.sqrt(2))
    return np.array(chebyshev.cheb2poly(chebyshev.chebfit(t, scaled, len(t) - 1))[::-1], float)


def tilted_moments(edges: Floats, heights: Floats, mean: Floats, variance: Floats) -> Floats:
    """The mean and variance, as (2, row), for pieces of `heights` between rising `edges`.

    One row of `heights` may serve for all.
    """
    out, count = np.empty((2, len(mean))), edges.shape[1]
    tiles = np.zeros((count, LANES)), np.zeros((count, LANES))
    _in_standard_units(edges, heights, mean, np.sqrt(variance), _mills_coefficients(), *tiles, out)
    return np.stack([mean + np.sqrt(variance) * out[0], variance * out[1]])


@entry
def _in_standard_units(
    edges: Floats,
    heights: Floats,
    mean: Floats,
    sd: Floats,
    mills: Floats,
    x: Floats,
    tile_heights: Floats,
    out: Floats,
) -> None:
    """Eight rows at a time, whose edges and heights go to the two tiles."""
    for first in range(0, len(mean), LANES):
        for lane in range(LANES):
            row = min(first + lane, len(mean) - 1)
            own_mean, per_sd = mean[row], 1 / sd[row]
            for j in range(len(x)):
                x[j, lane] = min(max((edges[row, j] - own_mean) * per_sd, -_FARTHEST), _FARTHEST)
            if first == 0 or len(heights) > 1:
                for j in range(len(x) - 1):
                    tile_heights[j, lane] = heights[min(row, len(heights) - 1), j]
        center, variance = _pooled(x, tile_heights, mills)
        store(x, 0, center)
        store(x, 1, variance)
        for lane in range(min(LANES, len(mean) - first)):
            out[0, first + lane], out[1, first + lane] = x[0, lane], x[1, lane]


@inlined
def _pooled(x: Floats, heights: Floats, mills: Floats) -> tuple[Lanes, Lanes]:
    nearest = splat(np.inf)
    for j in range(len(x) - 1):
        distance = greater(greater(load(x, j), 0.0 - load(x, j + 1)), 0.0)
        nearest = choose_below(0.0, load(heights, j), lesser(distance, nearest), nearest)
    total = center = squares = splat(0.0)
    density_b, tail_b = _density_and_tail(load(x, 0), nearest, mills)
    for j in range(len(x) - 1):
        a, b, density_a, tail_a = load(x, j), load(x, j + 1), density_b, tail_b
        density_b, tail_b = _density_and_tail(b, nearest, mills)
        mass = choose_below(a * b, 0.0, 1.0 - tail_a - tail_b, absolute(tail_a - tail_b))
        per_mass = 1.0 / mass
        mean = (density_a - density_b) * per_mass
        variance = 1.0 + (a * density_a - b * density_b) * per_mass - mean * mean

        width = b - a
        size, if_thin = width * (1.0 + absolute(a)), greater(width, _THINNEST)
        mass = choose_below(size, _THIN, if_thin * (density_a + density_b) * 0.5, mass)
        mean = choose_below(size, _THIN, (a + b) * 0.5, mean)
        variance = choose_below(size, _THIN, width * width * (1 / 12), variance)

        weight = mass * load(heights, j)
        total, shift = total + weight, choose_below(0.0, weight, mean - center, 0.0)
        center = choose_below(0.0, weight, center + shift * weight / total, center)
        spread = greater(variance, 0.0) + shift * (mean - center)
        squares = choose_below(0.0, weight, squares + weight * spread, squares)
    return center, squares / total


@inlined
def _density_and_tail(x: Lanes, nearest: Lanes, mills: Floats) -> tuple[Lanes, Lanes]:
    """The normal density, and the mass beyond ±x, both scaled up so as not to underflow."""
    x = absolute(x)
    exponent = greater((x - nearest) * (x + nearest) * 0.5, 0.0)
    density = choose_below(exponent, 100.0, exp_minus(exponent) * (2 * math.pi) ** -0.5, 0.0)
    inverse = 1.0 / (x + _MIDDLE)
    t, even, odd = (x - _MIDDLE) * inverse, splat(0.0), splat(0.0)
    for power in range(0, len(mills), 2):
        odd, even = odd * (t * t) + mills[power], even * (t * t) + mills[power + 1]
    return density, density * inverse * (even + t * odd)
