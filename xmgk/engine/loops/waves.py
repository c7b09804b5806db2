"""Sums of plane waves, of which simulated fields are made (the spectral method).

    field(x) = Σ amplitude × cos(2π (phase + frequency · x))

Angles are in turns, so that reducing one to a single period is an exact subtraction.
"""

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
    """The field at each point. A row of `waves` is amplitude, phase, and frequency by axis."""
    count, dims = points.shape
    out, coordinates = np.zeros(count), np.zeros((dims, LANES))
    turns = np.zeros((len(waves), LANES))
    for first in range(0, count, LANES):
        for lane in range(LANES):
            for axis in range(dims):
                coordinates[axis, lane] = points[min(first + lane, count - 1), axis]
        x = load(coordinates, 0)
        for i in range(len(waves)):
            store(turns, i, x * waves[i, 2] + waves[i, 1])
        for axis in range(1, dims):
            x = load(coordinates, axis)
            for i in range(len(waves)):
                store(turns, i, x * waves[i, 2 + axis] + load(turns, i))
        total = splat(0.0)
        for i in range(len(waves)):
            total = total + _cosine(load(turns, i)) * waves[i, 0]
        store(coordinates, 0, total)
        for lane in range(min(LANES, count - first)):
            out[first + lane] = coordinates[0, lane]
    return out


@inlined
def _cosine(turns: Lanes) -> Lanes:
    """cos(2π turns)."""
    r = turns - rint(turns)  # exact, and at most a half, however large `turns` is
    u = r * r
    u2 = u * u
    return (_C0 + u * _C1) + u2 * ((_C2 + u * _C3) + u2 * ((_C4 + u * _C5) + u2 * _C6))
