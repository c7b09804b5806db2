"""The moments of a normal distribution that is multiplied by a step function.

Expectation propagation calls that product the tilted distribution. It is a mixture of truncated
normals, one for each piece. In standard units, with n the normal density and Φ its integral, the
piece from a to b has

    mass = Φ(b) − Φ(a),    weight = mass × height
    mean = (n(a) − n(b)) / mass
    variance = 1 + (a n(a) − b n(b)) / mass − mean²

The pieces are pooled by the weighted form of Welford's update, which does not cancel. Far in a tail
n and the masses would underflow, so all are multiplied by exp(nearest² / 2), where `nearest` is the
distance from 0 to the nearest piece of any height. That factor drops out of every ratio.
"""

import math

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.compiling import entry, inlined

_FARTHEST = 1e6  # in sd: stands for an infinite edge
_THINNEST = 1e-12  # in sd: a piece of no width still marks a place


@entry
def tilted_moments(edges: Floats, heights: Floats, mean: Floats, variance: Floats) -> Floats:
    """The mean and variance, as (2, row), for pieces of `heights` between rising `edges`."""
    out, x = np.zeros((2, len(mean))), np.zeros(edges.shape[1])
    for row in range(len(mean)):
        sd, nearest = np.sqrt(variance[row]), np.inf
        for j in range(len(x)):
            x[j] = min(max((edges[row, j] - mean[row]) / sd, -_FARTHEST), _FARTHEST)
            if j and heights[row, j - 1] > 0:
                nearest = min(nearest, max(x[j - 1], -x[j], 0.0))
        total = center = squares = 0.0
        density_b, tail_b = _density_and_tail(x[0], nearest)
        for j in range(1, len(x)):
            a, b, density_a, tail_a = x[j - 1], x[j], density_b, tail_b
            density_b, tail_b = _density_and_tail(b, nearest)
            if (b - a) * (1 + abs(a)) < 1e-3:  # thin: the general form would cancel
                mass = max(b - a, _THINNEST) * (density_a + density_b) / 2
                piece_mean, piece_variance = (a + b) / 2, (b - a) * (b - a) / 12
            else:
                mass = 1 - tail_a - tail_b if a < 0 < b else abs(tail_a - tail_b)
                if mass == 0:
                    continue
                piece_mean = (density_a - density_b) / mass
                piece_variance = (
                    1 + (a * density_a - b * density_b) / mass - piece_mean * piece_mean
                )
            weight = mass * heights[row, j - 1]
            if weight > 0:
                total += weight
                shift = piece_mean - center
                center += shift * weight / total
                squares += weight * (max(piece_variance, 0.0) + shift * (piece_mean - center))
        out[0, row], out[1, row] = mean[row] + sd * center, variance[row] * squares / total
    return out


@inlined
def _density_and_tail(x: float, nearest: float) -> tuple[float, float]:
    """The normal density, and the mass beyond ±x, both scaled up so as not to underflow."""
    x = abs(x)
    density = math.exp(min((nearest - x) * (nearest + x) / 2, 0.0)) / math.sqrt(2 * math.pi)
    if x > 25:  # the asymptotic series of Mills' ratio
        u = 1 / (x * x)
        return density, density / x * (1 - u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u))))
    scale = math.exp(min(nearest, x) ** 2 / 2) if nearest else 1.0
    return density, math.erfc(x / math.sqrt(2)) / 2 * scale
