"""Block Vecchia: an approximate inverse of the covariance of a sample, in linear time.

    p(y) ≈ Π over groups of p(the group's y | y at its nearest earlier points)

This module forms the groups; `xmgk.engine.kriging.vecchia` has the residuals and the sources. The
sample comes in random order, so its first points are spread thinly and later ones fill in. Each
round takes three times as many points as all before it, and cuts them into compact groups.
"""

import functools
from collections.abc import Sequence

import numpy as np
import scipy

from xmgk.arrays import Floats, Ints
from xmgk.engine.kriging.cholesky import allocate_factor
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.kriging.vecchia import conditional_residuals
from xmgk.engine.tuning import VECCHIA_FIRST, VECCHIA_GROUP, VECCHIA_NEIGHBORS
from xmgk.solver.kriging.gaussian_data import GaussianData


class Vecchia:
    """Independent samples, each of one step, in groups that serve any kernel."""

    def __init__(self, samples: Sequence[GaussianData], lattices: Sequence[Floats]) -> None:
        """`lattices` holds the positions that decide which points are near each other."""
        self.observed = GaussianData.joined(samples)
        self.starts = np.cumsum([0] + [len(lattice) for lattice in lattices])
        members, groups, used = [], [], 0
        for start, lattice in zip(self.starts, lattices, strict=False):
            sample_members, sample_groups = _groups(lattice.tobytes(), lattice.shape[1])
            members.append(sample_members + start)
            groups.append(sample_groups + used)
            used += len(sample_members)
        self.members, self.groups = np.concatenate(members), np.concatenate(groups)
        self.columns = np.column_stack([self.observed.drift[0], self.observed.values[0]])

    def residuals(self, kernel: Kernel) -> tuple[Floats, Floats]:
        """Independent residuals of the drift functions and the values, and their variances."""
        data = self.observed.points, self.observed.noise[0], self.columns
        return conditional_residuals(
            kernel, allocate_factor(kernel, VECCHIA_FIRST), *data, self.members, self.groups
        )


def information(kernel: Kernel, sample: GaussianData, lattice: Floats) -> Floats:
    """FᵀK⁻¹[F, y], for drift functions F: all that generalized least squares needs of a step."""
    functions = sample.drift.shape[2]
    if len(lattice) == 0:
        return np.zeros((functions, functions + 1))
    residuals = Vecchia([sample], [lattice]).residuals(kernel)[0]
    return np.einsum("nf,ng->fg", residuals[:, :functions], residuals)


def surprise(kernel: Kernel, sample: GaussianData) -> float:
    """The RMS of the standardized residuals about one drift function: near 1 for a true model."""
    function, values = Vecchia([sample], [sample.points]).residuals(kernel)[0].T
    return float(
        np.sqrt(np.mean((values - function * (function @ values) / (function @ function)) ** 2))
    )


@functools.lru_cache(maxsize=8)  # steps often have the same locations
def _groups(positions: bytes, dims: int) -> tuple[Ints, Ints]:
    """The `members` and the `groups` that `conditional_residuals` takes."""
    points = np.frombuffer(positions).reshape(-1, dims)
    order = np.arange(len(points))
    done = min(VECCHIA_FIRST, len(points))
    members, groups = [order[:done].copy()], [(0, 0, done)]
    while done < len(points):
        for responses in _compact(points, np.arange(done, min(4 * done, len(points)))):
            distances = scipy.spatial.distance.cdist(
                points[responses], points[order[:done]], "sqeuclidean"
            )
            neighbors = order[
                np.argpartition(distances.min(axis=0), VECCHIA_NEIGHBORS)[:VECCHIA_NEIGHBORS]
            ]
            start = groups[-1][2]
            members += [neighbors, responses]
            groups.append(
                (start, start + VECCHIA_NEIGHBORS, start + VECCHIA_NEIGHBORS + len(responses))
            )
            order[done : done + len(responses)] = responses
            done += len(responses)
    return np.concatenate(members), np.array(groups)


def _compact(points: Floats, chosen: Ints) -> list[Ints]:
    """Split across the longest side until groups are small."""
    if len(chosen) <= VECCHIA_GROUP:
        return [chosen]
    axis = np.ptp(points[chosen], axis=0).argmax()
    chosen = chosen[np.argsort(points[chosen, axis], kind="stable")]
    middle = VECCHIA_GROUP * ((len(chosen) + VECCHIA_GROUP - 1) // VECCHIA_GROUP // 2)
    return _compact(points, chosen[:middle]) + _compact(points, chosen[middle:])
