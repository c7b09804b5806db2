"""What one step's sample says of its covariates: their slopes, normal scores and range.

The slopes are needed before any covariance is known. So they are by least squares on contrasts,

    dᵢ = zᵢ - (mean of z at the nearest neighbors of i),

which, like generalized least squares, do not take a smooth field for an effect of a covariate.
Departures from the step's mean count a little too, since a smooth covariate has no contrasts.
The slopes need not be the best: the kriging estimates what is left of them, with its variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.transform import tables

#: How far a covariate is followed beyond its observed range, in multiples of that range.
LEAST_REACH, MOST_REACH = 0.5, 20.0

_REACH_PER_EVIDENCE = 0.05  # times the slope's t²: chance earns the least, and t = 20 the most
_NEIGHBORS = 4
_WEIGHT_OF_DEPARTURES = 0.2  # from the mean, where a contrast has 1
_ROUNDING = 1e-6  # a covariate that varies by less than this share of its size is constant


class Regression(NamedTuple):
    slopes: Floats
    evidence: Floats  #: t², each slope's square over its variance
    unexplained: float  #: the share of the sum of squares that is left


@dataclass(frozen=True)
class StepTrend:
    """Arrays are (covariate,). The trend is `level` + `slopes` · (x - `centers`)."""

    level: float
    centers: Floats
    slopes: Floats
    lower: Floats  #: the least value that is followed
    upper: Floats
    score_tables: Sequence[Floats] = ()  #: of the covariates, if the drift is in their scores

    def functions(self, covariates: Floats) -> Floats:
        """The drift functions, from (..., covariate)."""
        followed = np.clip(covariates, self.lower, self.upper)
        for column, (values, _, ranks) in enumerate(self.score_tables):
            followed[..., column] = np.interp(followed[..., column], values, ranks)
        return followed

    def at(self, covariates: Floats) -> Floats:
        return self.level + ((self.functions(covariates) - self.centers) * self.slopes).sum(axis=-1)


def of_step(sample: GaussianData, lattice: Floats, varies: bool, as_scores: bool) -> StepTrend:
    """From a `sample` whose drift functions are a constant and the covariates.

    If a covariate `varies` by step, as radar does, a step may barely sample its range. It is then
    followed only as far as that step's evidence for a slope warrants.
    """
    values, covariates = sample.values[0], sample.drift[0, :, 1:]
    if len(values) == 0:
        zeros = np.zeros(covariates.shape[1])
        return StepTrend(0.0, zeros, zeros, zeros, zeros)
    found = regress(lattice, covariates, values, sample.noise[0])
    reach = np.full(len(found.slopes), np.inf)
    if varies:
        ranges = np.clip(_REACH_PER_EVIDENCE * found.evidence, LEAST_REACH, MOST_REACH)
        reach = ranges * np.ptp(covariates, axis=0)
    return StepTrend(
        level=float(np.median(values)),
        centers=np.median(covariates, axis=0),
        slopes=found.slopes,
        lower=covariates.min(axis=0) - reach,
        upper=covariates.max(axis=0) + reach,
        score_tables=[_score_table(column) for column in covariates.T] if as_scores else (),
    )


def regress(lattice: Floats, covariates: Floats, values: Floats, noise: Floats) -> Regression:
    """With too few data to leave residuals that show their spread, the slopes are 0."""
    count, functions = covariates.shape
    if count <= max(2 * (functions + 1), _NEIGHBORS) or np.ptp(values) == 0:
        return Regression(np.zeros(functions), np.zeros(functions), 1.0)
    spreads = np.ptp(covariates, axis=0)
    spreads[spreads <= _ROUNDING * abs(covariates).max(axis=0)] = np.inf
    weights = 1 / ((scipy.stats.iqr(values) or values.std()) ** 2 + noise)
    rows = _contrasts(lattice, np.column_stack([covariates / spreads, values]), weights)
    design, response = rows[:, :-1], rows[:, -1]
    inverse = np.linalg.pinv(design.T @ design, 1e-10, hermitian=True)
    slopes = inverse @ design.T @ response
    left = ((response - design @ slopes) ** 2).sum()
    variances = np.diag(inverse) * left / (count - functions - 1)
    evidence = slopes**2 / np.maximum(variances, 1e-12 * slopes**2 + 1e-300)
    return Regression(slopes / spreads, evidence, float(left / (response**2).sum()))


def _contrasts(lattice: Floats, columns: Floats, weights: Floats) -> Floats:
    """The weighted rows of the least-squares problem: contrasts, then departures from the mean."""
    near = scipy.spatial.KDTree(lattice).query(lattice, range(2, _NEIGHBORS + 2))[1]
    shares = weights[near] / weights[near].sum(axis=1, keepdims=True)
    contrasts = columns - np.einsum("pn,pnc->pc", shares, columns[near])
    departures = _WEIGHT_OF_DEPARTURES * (columns - np.average(columns, axis=0, weights=weights))
    return np.concatenate([contrasts, departures]) * np.sqrt(np.tile(weights, 2))[:, None]


def _score_table(values: Floats) -> Floats:
    return tables.from_values(tables.Limits(None, None, False), values)
