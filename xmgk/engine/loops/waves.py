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
def sum_waves(amplitudes: Floats, frequencies: Floats, phases: Floats, points: Floats) -> Floats:
    """The field as (time, point). `frequencies` is (axis, wave), and `phases` is (time, wave)."""
    count, dims = points.shape
    out, tile = np.zeros((len(phases), count)), np.zeros((dims + 3, LANES))
    # Three axes stay in registers. One that the points lack is 0, so any frequencies serve for it.
    along_x, along_y, along_z = frequencies[0], frequencies[1 % dims], frequencies[2 % dims]
    for first in range(0, count, LANES):
        for lane in range(LANES):
            for axis in range(dims):
                tile[axis, lane] = points[min(first + lane, count - 1), axis]
        x, y, z = load(tile, 0), load(tile, 1), load(tile, 2)
        for time in range(len(phases)):
            total = splat(0.0)
            for i in range(len(amplitudes)):
                turns = x * along_x[i] + phases[time, i] + y * along_y[i] + z * along_z[i]
                for axis in range(3, dims):
                    turns = turns + load(tile, axis) * frequencies[axis, i]
                total = total + _cosine(turns) * amplitudes[i]
            store(tile, dims + 2, total)
            for lane in range(min(LANES, count - first)):
                out[time, first + lane] = tile[dims + 2, lane]
    return out


@inlined
def _cosine(turns: Lanes) -> Lanes:
    """cos(2π turns)."""
    r = turns - rint(turns)  # exact, and at most a half, however large `turns` is
    u = r * r
    u2 = u * u
    return (_C0 + u * _C1) + u2 * ((_C2 + u * _C3) + u2 * ((_C4 + u * _C5) + u2 * _C6))
