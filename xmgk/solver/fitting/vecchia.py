"""Block Vecchia: an approximate inverse of the covariance of a sample, in linear time.

    p(y) ≈ Π over groups of p(the group's y | y at its nearest earlier points)

This module orders the points; `xmgk.engine.kriging.vecchia` has the residuals and the sources. The
sample comes in random order, so its first points are spread thinly and later ones fill in. Each
round takes three times as many points as all before it, and cuts them into compact groups.
"""

import copy
import functools
import itertools
import threading
from collections.abc import Sequence

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.kriging.cholesky import Factor, allocate_factor
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.kriging.vecchia import apply_precision, conditional_residuals
from xmgk.engine.tuning import VECCHIA_FIRST, VECCHIA_GROUP, VECCHIA_NEIGHBORS
from xmgk.runtime.threads import SERIAL, Threads
from xmgk.solver.fitting.sampling import evenly_scattered
from xmgk.solver.fitting.vecchia_groups import compact, with_neighbors
from xmgk.solver.kriging.gaussian_data import GaussianData

_THINNED_SAMPLE = 2 * VECCHIA_FIRST  # responses, below which samples are dropped instead
_LEAST_FOR_A_THREAD = 750  # responses; fewer are done before another thread has the GIL

_of_thread = threading.local()


class Vecchia:
    """Independent samples, each of one step, in groups that serve any kernel."""

    def __init__(self, samples: Sequence[GaussianData], lattices: Sequence[Floats]) -> None:
        """`lattices` holds the positions that decide which points are near each other."""
        self.observed = GaussianData.joined(samples)
        #: Where each sample begins among the residuals, and where the last ends.
        self.starts = np.cumsum([0] + [len(lattice) for lattice in lattices])
        members, groups, used = [], [], 0
        for start, lattice in zip(self.starts, lattices, strict=False):
            sample_members, sample_groups = _groups(lattice.tobytes(), lattice.shape[1])
            members.append(sample_members + start)
            groups.append(sample_groups + used)
            used += len(sample_members)
        self.members, self.groups = np.concatenate(members), np.concatenate(groups)
        columns = np.column_stack([self.observed.drift[0], self.observed.values[0]])
        self.columns = np.ascontiguousarray(columns)  # another layout would be compiled anew

    def thinned(self, size: int) -> "Vecchia":
        """About `size` responses: of some samples, the first group and some of the others.

        Each group keeps its neighbors, so short lags show as they do in the whole. The first is
        needed by any drift.
        """
        thin, count = copy.copy(self), self.starts[-1]
        is_first = self.groups[:, 0] == self.groups[:, 1]
        of_samples = size / min(count, _THINNED_SAMPLE * is_first.sum())
        is_kept = (evenly_scattered(is_first.sum()) < of_samples)[np.cumsum(is_first) - 1]
        sizes = self.groups[:, 2] - self.groups[:, 1]
        later = is_kept & ~is_first
        of_later = (size - sizes[is_kept & is_first].sum()) / max(sizes[later].sum(), 1)
        is_kept[later] = evenly_scattered(later.sum()) < of_later
        thin.groups = self.groups[is_kept]
        ends = np.cumsum(sizes * is_kept)
        thin.starts = np.append((ends - sizes)[is_kept & is_first], ends[-1])
        return thin

    def residuals(self, kernel: Kernel) -> tuple[Floats, Floats]:
        """Independent residuals of the drift functions and the values, and their variances.

        They are in the order of the groups.
        """
        return self.residuals_under([kernel])[0]

    def residuals_under(
        self, kernels: Sequence[Kernel], threads: Threads = SERIAL
    ) -> list[tuple[Floats, Floats]]:
        """Each thread takes a run of groups through all kernels, and seldom needs the GIL."""
        data = self.observed.points, self.observed.noise[0], self.columns, self.members
        count, width = self.starts[-1], self.columns.shape[1]
        out = [(np.empty((count, width)), np.empty(count)) for _ in kernels]

        def fill(run: tuple[Ints, int]) -> None:
            groups, first = run
            for kernel, (residuals, variances) in zip(kernels, out, strict=True):
                own = groups, residuals[first:], variances[first:]
                conditional_residuals(kernel, _factor_for(kernel), *data, *own)

        threads.map(fill, self._runs(min(threads.size, count * len(out) // _LEAST_FOR_A_THREAD)))
        return out

    def _runs(self, count: int) -> list[tuple[Ints, int]]:
        """Of groups, about equal in work, each with the number of its first residual."""
        if count < 2:
            return [(self.groups, 0)]
        start, first_response, stop = self.groups.T
        work = np.cumsum((stop - start) ** 2)
        before = np.append(0, np.cumsum(stop - first_response))
        cuts = np.searchsorted(work, work[-1] / count * np.arange(count + 1) + 0.5).tolist()
        return [(self.groups[a:b], before[a]) for a, b in itertools.pairwise(cuts)]

    def solve(self, kernel: Kernel, rows: Floats) -> Floats:
        """About K⁻¹y, for each of the `rows` y."""
        factor, out = _factor_for(kernel), np.zeros(rows.shape)
        data = self.observed.points, self.observed.noise[0], np.ascontiguousarray(rows)
        apply_precision(kernel, factor, *data, self.members, self.groups, out)
        return out


def _factor_for(kernel: Kernel) -> Factor:
    """Each thread keeps its own, since a fit tries hundreds of kernels."""
    factors = vars(_of_thread)
    if (key := str(kernel.maps.shape)) not in factors:
        factors[key] = allocate_factor(kernel, VECCHIA_FIRST)
    return factors[key]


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
    done = min(VECCHIA_FIRST, len(points))
    runs = [np.arange(done)]
    while done < len(points):
        later = np.arange(done, done := min(4 * done, len(points)))
        runs += compact(points, later, VECCHIA_GROUP)
    return with_neighbors(points, runs, VECCHIA_NEIGHBORS)
