"""Random numbers that are functions of position, so that order and chunks cannot matter."""

import numpy as np
from numpy.typing import NDArray

from xmgk.arrays import Floats

Hashes = NDArray[np.uint64]


def cells(points: Floats, edge: float | Floats) -> Floats:
    """The cell of a lattice that holds each point."""
    # Irrational, so that a regular grid is never on a border, where rounding would decide.
    return np.floor(points / (edge * 1.01**0.5) + 0.1**0.5)


def hash_rows(rows: Floats, seed: int | Hashes = 0) -> Hashes:
    """As (row,); or as (seed, row), for several seeds."""
    state = np.asarray(seed, np.uint64)[..., None].repeat(len(rows), axis=-1)
    for column in rows.T:
        state = mix(state ^ (column + 0.0).view(np.uint64))
    return state


def mix(state: Hashes) -> Hashes:
    """Vigna's SplitMix64 step."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state ^ state >> np.uint64(31)


def uniform(hashes: Hashes) -> Floats:
    """Strictly between 0 and 1."""
    return ((hashes >> np.uint64(12)).astype(float) + 0.5) * 2.0**-52
