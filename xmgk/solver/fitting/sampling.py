"""A bounded sample of one step, which is the same however the step was split or ordered.

It joins points scattered over the whole source, which show the long range, and compact clusters,
which show the short range. Both are those of least hash, so samples of parts merge.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.solver import hashing
from xmgk.solver.kriging.gaussian_data import GaussianData, merged

_CLUSTER = 48  # locations to a cluster, on average


@dataclass(frozen=True)
class Sampler:
    size: int
    scattered: int  #: how many of them are not in clusters
    origin: Floats
    spacings: Floats  #: (axis,) the usual distance between locations
    filled: int  #: how many dimensions the locations fill

    def lattice(self, points: Floats) -> Floats:
        """Positions in thousandths of a spacing, as whole numbers, free of units and rounding."""
        axes = zip(points.T, self.origin, self.spacings / 1024, strict=False)
        return np.stack([hashing.cells(x - start, edge) for x, start, edge in axes], axis=1)

    def part(self, observed: GaussianData) -> GaussianData:
        observed = observed.take(~np.isnan(observed.values[0]))
        if len(observed.points) <= self.size:
            return observed
        lattice = self.lattice(observed.points)
        own = hashing.uniform(hashing.hash_rows(lattice))
        clusters = hashing.cells(lattice, 1024 * _CLUSTER ** (1 / self.filled))
        turn = hashing.uniform(hashing.hash_rows(clusters, 1)) + 1e-9 * own
        turn[_least(own, self.scattered)] = -1
        return observed.take(_least(turn, self.size))

    def merge(self, parts: Sequence[GaussianData]) -> GaussianData:
        return self.part(GaussianData.joined(parts))

    def finish(self, observed: GaussianData) -> GaussianData:
        """One observation to a location, in an order that is random but repeatable."""
        observed = merged(observed, len(self.origin))
        return observed.take(
            np.argsort(hashing.hash_rows(self.lattice(observed.points), 2), kind="stable")
        )


def evenly_scattered(count: int) -> Floats:
    """Multiples of the golden ratio, modulo 1. Those below any limit are spread with no period."""
    return np.modf(np.arange(count) * 0.6180339887)[0]


def _least(keys: Floats, count: int) -> Ints:
    """The `count` least, and any that tie with them, since coincident points go together."""
    likely = keys[keys < 2 * count / len(keys)]  # as keys are uniform, these nearly always do
    enough = likely if len(likely) >= count else keys
    return np.flatnonzero(keys <= np.partition(enough, count - 1)[count - 1])
