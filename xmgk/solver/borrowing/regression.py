"""Regresses a step on its donors: the other steps that it borrows from.

With the donors' gaps filled (see `eofs`), m their mean map and d_j their departures from it,

    y = F α + b + r,    b = β m + Σ w_j d_j,    β ~ N(β₀, ¼),    w_j ~ N(0, τ²).

F is the drift, or a constant, and r has the model's correlation. The one τ gives each EOF of the
donors a prior variance in proportion to its own, so none need be cut off. The step has no part in
m or d, so its residuals r are no smaller at its data than in its gaps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xmgk.arrays import Flags, Floats
from xmgk.solver.borrowing import eofs
from xmgk.solver.borrowing.eofs import EofModel
from xmgk.solver.borrowing.products import product

#: Takes the locations that count, and columns of values at them. Gives the columns, decorrelated
#: under the model and with the drift projected out, and how many degrees of freedom are left.
Whiten = Callable[[Flags, Floats], tuple[Floats, int]]

_MOST_LOCATIONS = 2048  # of either fit
_PRIOR_DATA = 4  # how many of the step's data the donors' own shares count as
_LEAST_SHARE = 1e-6
_SLOPE_VARIANCE = 0.25
_SPREAD = 0.01  # a weak prior of Σ w², which keeps τ above 0
_ROUNDS = 12


@dataclass(frozen=True)
class Regression:
    is_used: Flags  #: (donor,) whether it has data
    eof_model: EofModel  #: of those that do
    coefficients: Floats  #: (used donor,) γ in b = Σ γ_j (x_j - a_j)
    share: float  #: ρ, the share of the step's variance that r has
    variance: float  #: of what the donors leave unexplained in each other

    def pattern(self, values: Floats, errors: Floats, sill: float) -> Floats:
        """b and its error variance, from donors as (donor, location); NaN where none has a value.

        The error is γᵀ(ε + c (p - E[p])) over the donors that are missing, and γᵀe over the
        errors e of the others.
        """
        values, errors = values[self.is_used], errors[self.is_used]
        out = np.full((2, values.shape[1]), np.nan)
        is_seen = ~np.isnan(values).all(axis=0)
        values, weights = weighted(values[:, is_seen], errors[:, is_seen], sill)
        eof_model, own = self.eof_model, self.coefficients
        scores, covariance = eof_model.scores(values, weights)
        unseen = product(1 - weights.T, own[:, None] * eof_model.loadings)
        variances = (1 - weights) ** 2 * eof_model.noise + weights * (1 - weights) * sill
        out[0, is_seen] = product(eof_model.anomalies(values, weights, scores).T, own)
        of_scores = np.einsum("sk,skl,sl->s", unseen, covariance, unseen)
        out[1, is_seen] = of_scores + product(variances.T, own**2)
        return out


def weighted(values: Floats, errors: Floats, sill: float) -> tuple[Floats, Floats]:
    """The values, and weights sill / (sill + error variance); both 0 in gaps."""
    is_gap = np.isnan(values)
    return np.where(is_gap, 0, values), np.where(is_gap, 0, sill / (sill + errors))


def regress(values: Floats, errors: Floats, sill: float, whiten: Whiten) -> Regression | None:
    """The first row of `values` on the others, if any has data. Locations are in random order."""
    step, (donors, weights) = values[0], weighted(values[1:], errors[1:], sill)
    is_seen = weights.sum(axis=0) > 0
    chosen = _first(is_seen)
    is_used = weights[:, chosen].sum(axis=1) > 0
    if not is_used.any():
        return None
    donors, weights = donors[is_used], weights[is_used]
    eof_model = eofs.fit(donors[:, chosen], weights[:, chosen])
    anomalies = donors[:, chosen] - eof_model.levels[:, None]
    slope, share = _prior(anomalies, weights[:, chosen])
    variance = float(share * np.average(anomalies**2, weights=weights[:, chosen]))

    coefficients = np.full(len(donors), slope / len(donors))
    if (chosen := _first(is_seen & ~np.isnan(step))).any():
        known = donors[:, chosen], weights[:, chosen]
        anomalies = eof_model.anomalies(*known, eof_model.scores(*known)[0])
        signs = np.where(np.random.default_rng(0).random(chosen.sum()) < 0.5, -1, 1)
        noise = signs * np.sqrt(errors[0, chosen])  # a draw, to see what whitening does to errors
        columns, freedom = whiten(chosen, np.column_stack([step[chosen], noise, anomalies.T]))
        if freedom > 0:
            coefficients, share = _updated(columns, freedom, slope, share)
    share = float(np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE))
    return Regression(is_used, eof_model, coefficients, share, variance)


def _first(flags: Flags) -> Flags:
    return flags & (np.cumsum(flags) <= _MOST_LOCATIONS)


def _prior(anomalies: Floats, weights: Floats) -> tuple[float, float]:
    """β₀, and the share left unexplained, when each donor is regressed on the others' mean."""
    rest = weights.sum(axis=0) - weights
    counted = weights * (rest > 1e-9)
    others = ((weights * anomalies).sum(axis=0) - weights * anomalies) / np.maximum(rest, 1e-9)
    xx, xy, yy = ((counted * p).sum() for p in (others**2, others * anomalies, anomalies**2))
    if min(xx, xy) <= 0:
        return 0.0, 1.0
    return xy / xx, 1 - xy**2 / (xx * yy)


def _updated(columns: Floats, freedom: int, slope: float, share: float) -> tuple[Floats, float]:
    """γ and ρ from their priors, and whitened `columns`: the step, its errors, then the donors."""
    total, of_errors = (columns[:, :2] ** 2).sum(axis=0)
    if total <= 1e-12 * freedom:  # a constant step, such as a dry day, shows no pattern
        return np.zeros(columns.shape[1] - 2), 1.0
    coefficients, unexplained = _ridge(columns[:, 0], columns[:, 2:], slope, share, freedom)
    own = _share(unexplained, total, of_errors, freedom)
    return coefficients, (freedom * own + _PRIOR_DATA * share) / (freedom + _PRIOR_DATA)


def _ridge(
    step: Floats, donors: Floats, slope: float, share: float, freedom: int
) -> tuple[Floats, float]:
    """The posterior mean of γ, and the sum of squares of the residuals, each left out of the fit.

    τ² and the variance σ² of r maximize the evidence, by MacKay's (1992) updates τ² = |w|² / g_w
    and σ² = |r|² / (n - g), where g counts the coefficients that the data determine.
    """
    count = donors.shape[1]
    to_donors = np.column_stack([np.full(count, 1 / count), np.eye(count) - 1 / count])
    terms = product(donors, to_donors)  # m, then the d_j
    rest, gram = step - slope * terms[:, 0], product(terms.T, terms)
    expected = max(share, _LEAST_SHARE) * (step @ step) / freedom
    variance, spread = expected, 10 * _SPREAD / count
    for _ in range(_ROUNDS):
        prior = np.sqrt(np.append(_SLOPE_VARIANCE, np.full(count, spread)) / variance)
        inverse = np.linalg.inv(prior[:, None] * gram * prior + np.eye(count + 1))
        determined, covariance = 1 - np.diag(inverse), prior[:, None] * inverse * prior
        solution = covariance @ product(terms.T, rest)
        residuals = rest - product(terms, solution)
        spread = (solution[1:] @ solution[1:] + _SPREAD / count) / (determined[1:].sum() + 1)
        variance = (residuals @ residuals + _PRIOR_DATA * expected) / (
            freedom - determined.sum() + _PRIOR_DATA
        )
    leverage = (product(terms, covariance) * terms).sum(axis=1)
    return slope / count + to_donors @ solution, float(((residuals / (1 - leverage)) ** 2).sum())


def _share(unexplained: float, total: float, noise: float, freedom: int) -> float:
    """ρ from sums of squares. The errors' part comes off both, as far as it can be told."""
    least = 2 * noise * np.sqrt(2 / freedom)  # two standard errors of it
    return min(max(unexplained - noise, least) / max(total - noise, least), 1.0)
