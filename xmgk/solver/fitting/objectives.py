"""The two measures of how badly a covariance fits a sample."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from xmgk.arrays import Floats, Ints
from xmgk.engine.kriging.kernel import Kernel, covary_pairs
from xmgk.runtime.threads import Threads
from xmgk.solver.fitting import orientation, tuning
from xmgk.solver.fitting.vecchia import Vecchia
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging.gaussian_data import GaussianData


class Misfit(NamedTuple):
    """An objective in the parts that Fisher scoring needs: ½ (Σ e² + Σ log v + rest)."""

    residuals: Floats  #: e, independent and standard normal if the model is right
    log_variances: Floats  #: log v, of the variances by which they were standardized
    rest: float  #: the drift's log-determinant, for the restricted likelihood
    freedom: Floats  #: of each residual: 1, less its leverage on the drift
    factor: float = 1.0  #: on the covariance, by `times`

    @property
    def amplitude(self) -> float:
        """The factor on the whole covariance at which the likelihood is greatest."""
        return float((self.residuals**2).sum() / max(self.freedom.sum(), 1))

    def times(self, factor: float) -> "Misfit":
        """The likelihood's misfit if the whole covariance is multiplied by the `factor`."""
        log, coefficients = math.log(factor), len(self.freedom) - self.freedom.sum()
        residuals, rest = self.residuals / math.sqrt(factor), self.rest - coefficients * log
        return Misfit(residuals, self.log_variances + log, rest, self.freedom, self.factor * factor)

    @property
    def total(self) -> float:
        return float((self.residuals**2).sum() + self.log_variances.sum() + self.rest) / 2


#: Takes several kernels at once, since threads then wait for each other only once.
Objective = Callable[[Sequence[Kernel]], list[Misfit]]

_MOST_KERNELS = 8  # whose whitened columns are held together


def likelihood(vecchia: Vecchia, threads: Threads) -> Objective:
    """The negative log-likelihood, less a constant, summed over independent steps.

    For values y with covariance K and drift functions X, the restricted likelihood (REML;
    Patterson and Thompson, 1971) allows for each step's unknown coefficients β:

        -2 log L = (y - Xβ)ᵀ K⁻¹ (y - Xβ) + log |K| + log |Xᵀ K⁻¹ X|

    at the generalized least-squares β. Without a drift, X has no columns. Vecchia's (1988)
    approximation conditions each value on a few earlier ones. That gives conditional variances v,
    with log |K| = Σ log v, and L⁻¹ [X y] for K = L Lᵀ, in which β is by ordinary least squares.
    """

    def misfits(kernels: Sequence[Kernel]) -> list[Misfit]:
        found = []
        for first in range(0, len(kernels), _MOST_KERNELS):
            some = kernels[first : first + _MOST_KERNELS]
            for whitened, variances in vecchia.residuals_under(some, threads):
                residuals, rest, freedom = _without_drift(whitened, vecchia.starts)
                found.append(Misfit(residuals, np.log(variances), rest, freedom))
        return found

    return misfits


def _without_drift(columns: Floats, starts: Ints) -> tuple[Floats, float, Floats]:
    """For `columns` [X y]: y's least-squares residuals by step, Σ log |XᵀX|, and 1 - leverages.

    By modified Gram-Schmidt: |XᵀX| is the product of the orthogonalized columns' squared norms.
    A column that depends on earlier ones is skipped. Steps begin at the rows `starts`.
    """
    freedom = np.ones(len(columns))
    if columns.shape[1] == 1:
        return columns[:, 0], 0.0, freedom
    columns, sizes, rest = columns.T.copy(), np.diff(starts), 0.0
    whole = np.add.reduceat(columns**2, starts[:-1], axis=1)
    for function in range(len(columns) - 1):
        products = np.add.reduceat(columns[function:] * columns[function], starts[:-1], axis=1)
        independent = products[0] > 1e-11 * whole[function]
        norms = np.where(independent, products[0], np.inf)
        freedom -= columns[function] ** 2 / np.repeat(norms, sizes)
        shares = products[1:] / norms
        columns[function + 1 :] -= np.repeat(shares, sizes, axis=1) * columns[function]
        rest += np.log(products[0, independent]).sum()
    return columns[-1].copy(), rest, freedom  # a view would keep all the columns


def detrended(steps: Sequence[GaussianData]) -> Floats:
    """All values, less each step's least-squares drift."""
    whole = GaussianData.joined(steps)
    starts = np.cumsum([0] + [len(step.points) for step in steps])
    return _without_drift(np.column_stack([whole.drift[0], whole.values[0]]), starts)[0]


def least_squares(
    steps: Sequence[GaussianData],
    lattices: Sequence[Floats],
    geometry: Geometry,
    origin: Floats | None = None,
) -> Objective:
    """Weighted least squares on the binned variogram, after Cressie (1985).

    In each bin, q is the empirical semivariance (`gamma`) over the model's, noise included
    (`expected`). Cressie minimizes Σ N (q - 1)², for N pairs, which favors too high a sill. Here
    (q - 1)² is replaced by the deviance of a scaled χ², which equals it near q = 1 and has no
    such bias:

        Σ w² · 2 (q - 1 - log q),  with 1 / w² = 2 (1 / N + 1 / n) for n observations

    On the sphere, bins tell directions apart only if given the `origin` of the steps' points.
    """
    whole, values = GaussianData.joined(steps), detrended(steps)
    tails, heads = _pairs(lattices)
    bins, distances = _bins(whole.points[heads] - whole.points[tails], geometry, whole.points)
    if origin is not None:
        on_sphere = whole.points[:, :3] + origin[:3]
        bins = bins * 4 + orientation.sectors(on_sphere[tails], on_sphere[heads])
    order = np.lexsort((distances, bins))
    order = order[bins[order] >= 0]
    tails, heads = tails[order], heads[order]
    starts, counts = np.unique(bins[order], return_index=True, return_counts=True)[1:]
    gamma = np.add.reduceat((values[heads] - values[tails]) ** 2, starts) / (2 * counts)
    noise = np.add.reduceat(whole.noise[0, heads] + whole.noise[0, tails], starts) / (2 * counts)
    quantiles = (np.arange(tuning.PAIRS_PER_BIN) + 0.5) / tuning.PAIRS_PER_BIN
    typical = (starts[:, None] + (counts[:, None] * quantiles).astype(int)).ravel()
    ends = whole.points[tails[typical]], whole.points[heads[typical]]
    # Pairs share points, so a bin never holds more information than there are points.
    weights = np.sqrt(1 / (1 / counts + 1 / len(values)) / 2)

    def misfit(kernel: Kernel) -> Misfit:
        covariance = covary_pairs(kernel, *ends).reshape(-1, tuning.PAIRS_PER_BIN).mean(axis=1)
        expected = np.maximum(kernel.sill - covariance + noise, 1e-14 * kernel.sill)
        ratio = np.maximum(gamma / expected, 1e-12)
        deviance = np.maximum(2 * (ratio - 1 - np.log(ratio)), 0)
        residuals = weights * np.sign(ratio - 1) * np.sqrt(deviance)
        return Misfit(residuals, np.zeros(len(gamma)), 0.0, np.ones(len(gamma)))

    return lambda kernels: list(map(misfit, kernels))


def _pairs(lattices: Sequence[Floats]) -> Ints:
    """All pairs among each step's first points, and each later point with its nearest."""
    first = min(tuning.ALL_PAIRS_OF, int((2 * tuning.MOST_PAIRS / len(lattices)) ** 0.5))
    pairs, start = [], 0
    for lattice in lattices:
        pairs.append(start + np.stack(np.triu_indices(min(len(lattice), first), 1)))
        if len(lattice) > first:
            near = scipy.spatial.KDTree(lattice).query(
                lattice[first:], tuning.PAIRED_NEIGHBORS + 1
            )[1][:, 1:]
            later = np.repeat(np.arange(first, len(lattice)), tuning.PAIRED_NEIGHBORS)
            pairs.append(start + np.stack([later, near.ravel()]))
        start += len(lattice)
    return np.hstack(pairs)


def _bins(lags: Floats, geometry: Geometry, points: Floats) -> tuple[Ints, Floats]:
    """A bin for each lag, by direction and by each length; -1 beyond half the extent."""
    extents, space = np.ptp(points, axis=0), slice(geometry.spatial)
    distances = np.linalg.norm(lags[:, space], axis=1)
    lengths = [(distances, np.linalg.norm(extents[space]))]
    lengths += [(abs(lags[:, a]), extents[a]) for a in range(geometry.spatial, geometry.dims)]
    bins, near = np.zeros(len(lags), int), np.ones(len(lags), bool)
    for length, extent in lengths:
        near &= length <= 0.501 * extent
        bins = bins * 64 + np.digitize(length, 0.501 * extent * 1.5 ** np.arange(-30.0, 0))
    if geometry.spatial > 1 and not geometry.space.is_angular:
        lags = lags[:, space] * np.where(lags[:, [1]] < 0, -1, 1)
        bins = bins * 4 + np.rint(np.arctan2(lags[:, 0], lags[:, 1]) * 4 / np.pi).astype(int) % 4
        if geometry.spatial == 3:
            dip = np.arctan2(lags[:, 2], np.hypot(lags[:, 0], lags[:, 1]))
            bins = bins * 4 + np.rint(dip * 4 / np.pi).astype(int) % 4
    return np.where(near | ~near.any(), bins, -1), distances
