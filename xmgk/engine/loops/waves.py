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
    """Fields as (field, time, point).

    `amplitudes` is (field, wave), `frequencies` is (field, axis, wave), and `phases` is
    (field, time, wave).
    """
    fields, times, _ = phases.shape
    count, dims = points.shape
    out, sums = np.zeros((fields, times, count)), np.zeros((2, LANES))
    tiles = np.zeros((2, max(dims, 3), LANES))
    for field in range(fields):
        for first in range(0, count, 2 * LANES):
            for i in range(2 * LANES):
                for axis in range(dims):
                    tiles[i // LANES, axis, i % LANES] = points[min(first + i, count - 1), axis]
            for time in range(times):
                _sum(amplitudes[field], frequencies[field], phases[field, time], tiles, sums)
                for i in range(min(2 * LANES, count - first)):
                    out[field, time, first + i] = sums[i // LANES, i % LANES]
    return out


@entry
def add_frequencies(
    normals: Floats, positions: Floats, wavenumbers: Floats, to_turns: Floats, out: Floats
) -> None:
    """Add to `out`, (field, axis, wave), vectors in the directions of `normals`, times `to_turns`.

    `normals` is (field, wave, dim), and dims past those of `to_turns` are dropped. A vector's
    length is interpolated in the table of `wavenumbers`, at its position.
    """
    for field in range(len(normals)):
        for wave in range(normals.shape[1]):
            vector, squared = normals[field, wave], 0.0
            for dim in range(len(vector)):
                squared += vector[dim] * vector[dim]
            position = max(positions[field, wave], 0.0)
            below = min(int(position), len(wavenumbers) - 2)
            rise = wavenumbers[below + 1] - wavenumbers[below]
            factor = (wavenumbers[below] + (position - below) * rise) / np.sqrt(squared)
            for axis in range(len(to_turns)):
                total = 0.0
                for dim in range(len(to_turns)):
                    total += to_turns[dim, axis] * vector[dim]
                out[field, axis, wave] += factor * total


@inlined
def _sum(
    amplitudes: Floats, frequencies: Floats, phases: Floats, tiles: Floats, out: Floats
) -> None:
    """At two tiles of points, whose sums do not wait for each other."""
    # Three axes stay in registers. One that the points lack is 0, so any frequencies serve for it.
    dims, one, other = len(frequencies), tiles[0], tiles[1]
    along_x, along_y, along_z = frequencies[0], frequencies[1 % dims], frequencies[2 % dims]
    x, y, z = load(one, 0), load(one, 1), load(one, 2)
    other_x, other_y, other_z = load(other, 0), load(other, 1), load(other, 2)
    total = other_total = splat(0.0)
    for i in range(len(amplitudes)):
        turns = x * along_x[i] + phases[i] + y * along_y[i] + z * along_z[i]
        other_turns = other_x * along_x[i] + phases[i] + other_y * along_y[i] + other_z * along_z[i]
        for axis in range(3, dims):
            turns = turns + load(one, axis) * frequencies[axis, i]
            other_turns = other_turns + load(other, axis) * frequencies[axis, i]
        total = total + _cosine(turns) * amplitudes[i]
        other_total = other_total + _cosine(other_turns) * amplitudes[i]
    store(out, 0, total)
    store(out, 1, other_total)


@inlined
def _cosine(turns: Lanes) -> Lanes:
    """cos(2π turns)."""
    r = turns - rint(turns)  # exact, and at most a half, however large `turns` is
    u = r * r
    return _C0 + u * (_C1 + u * (_C2 + u * (_C3 + u * (_C4 + u * (_C5 + u * _C6)))))
