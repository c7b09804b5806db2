"""Finds the observations of a sample that would steer a fit: copies, and wild values.

A likelihood trusts every value. One slipped decimal outweighs a hundred good stations, and a
station that is listed twice seems to prove that there is no nugget.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy

from xmgk.arrays import Flags, Floats, Ints
from xmgk.solver.fitting.objectives import detrended
from xmgk.solver.kriging.gaussian_data import GaussianData

_NEIGHBORS = 8
_FEWEST = 20  # observations, below which nothing can be called unusual
_FOR_A_THREAD = 2000  # observations, which are worth starting one

# A copy is this near to another observation, as a share of the usual distance to the eighth
# neighbor, and agrees with it to this share of the step's standard deviation.
_COPY_DISTANCE, _COPY_DIFFERENCE = 0.03, 0.02

_MOST_WILD = 0.04  # of a step; more than that are a feature of the field
_LEAST_GAP = 3.0  # the factor by which wild values depart further than all the others
_LEAST_SWAY = 0.1  # a squared departure, as a share of the sum of all the others in the sample


class Neighbors:
    """Each observation of one step with its nearest others."""

    def __init__(self, step: GaussianData, lattice: Floats, threads: int = 1) -> None:
        self.step, self.is_enough = step, len(lattice) >= _FEWEST
        self.distances: Floats
        self.index: Ints
        tree, workers = (
            scipy.spatial.KDTree(lattice),
            min(threads, len(lattice) // _FOR_A_THREAD + 1),
        )
        self.distances, self.index = tree.query(lattice, _NEIGHBORS + 1, workers=workers)

    def copies(self) -> Flags:
        """Those that repeat an earlier observation, at almost its position."""
        values = self.step.values[0]
        if not self.is_enough:
            return np.zeros(len(values), bool)
        is_near = self.distances < _COPY_DISTANCE * np.median(self.distances[:, -1])
        agrees = abs(values[self.index] - values[:, None]) <= _COPY_DIFFERENCE * values.std()
        return (is_near & agrees & (self.index < np.arange(len(values))[:, None])).any(axis=1)

    def departures(self, values: Floats) -> Floats:
        """How far `values`, less any drift, are from the median of their neighbors'."""
        if not self.is_enough:
            return np.zeros(len(values))
        residuals = detrended([dataclasses.replace(self.step, values=values[None])])
        return abs(residuals - np.median(residuals[self.index[:, 1:]], axis=1))


def wild(steps: Sequence[Neighbors], values: Sequence[Floats]) -> list[Flags]:
    """The few `values` of each step, in the data's units, that stand apart and sway the fit."""
    departures = [step.departures(own) for step, own in zip(steps, values, strict=True)]
    apart = [_stand_apart(own) for own in departures]
    total = sum((own[~flags] ** 2).sum() for own, flags in zip(departures, apart, strict=True))
    for step, own, flags in zip(steps, departures, apart, strict=True):
        flags &= own**2 > _LEAST_SWAY * total
        if flags.any():  # a stated error may account for it
            flags &= step.departures(step.step.values[0]) ** 2 > 16 * step.step.noise[0]
    return apart


def _stand_apart(departures: Floats) -> Flags:
    """Beyond a gap, which is wider where the tail is heavy, since a downpour is no blunder."""
    falling = np.sort(departures)[::-1]
    rest = falling[1 : 2 + int(_MOST_WILD * len(departures))]  # the largest of all the others
    usual = np.median(departures)
    # Normal departures reach about 6 times their median.
    gaps = falling[: len(rest)] * usual > _LEAST_GAP * rest * np.maximum(usual, rest / 6)
    return departures > rest[gaps].min(initial=np.inf)
