"""Sums of plane waves, of which simulated fields are made."""

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.compiling import entry, inlined
from xmgk.engine.lanes import LANES, Lanes, load, rint, splat, store

# cos(2πr) as a polynomial in r², to 1e-8 for |r| up to a half.
_C0, _C1, _C2, _C3, _C4, _C5, _C6 = (
    np.polynomial.Chebyshev.interpolate(lambda u: np.cos(2 * np.pi * np.sqrt(u)), 6, (0, 0.25))
    .convert(kind=np.polynomial.Polynomial)
    .coef
)


@entry
def sum_waves(waves: Floats, points: Floats) -> Floats:
    """A wave is its amplitude, its phase in turns, and its turns per unit along each axis."""
    count, dims = points.shape
    out, lane_features = np.zeros(count), np.zeros((dims, LANES))
    turns = np.zeros((len(waves), LANES))
    for first in range(0, count, LANES):
        for lane in range(LANES):
            for axis in range(dims):
                lane_features[axis, lane] = points[min(first + lane, count - 1), axis]
        x = load(lane_features, 0)
        for i in range(len(waves)):
            store(turns, i, x * waves[i, 2] + waves[i, 1])
        for axis in range(1, dims):
            x = load(lane_features, axis)
            for i in range(len(waves)):
                store(turns, i, x * waves[i, 2 + axis] + load(turns, i))
        total = splat(0.0)
        for i in range(len(waves)):
            total = total + _cosine(load(turns, i)) * waves[i, 0]
        store(lane_features, 0, total)
        for lane in range(min(LANES, count - first)):
            out[first + lane] = lane_features[0, lane]
    return out


@inlined
def _cosine(turns: Lanes) -> Lanes:
    """cos(2π turns)."""
    r = turns - rint(turns)  # exact, and at most a half, however large `turns` is
    u = r * r
    u2 = u * u
    return (_C0 + u * _C1) + u2 * ((_C2 + u * _C3) + u2 * ((_C4 + u * _C5) + u2 * _C6))
