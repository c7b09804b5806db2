"""Fills the gaps of some steps from each other, by probabilistic principal components.

Step j at location s is x_js = a_j + c_jᵀp_s + ε_js, with scores p_s ~ N(0, I) and ε_js ~ N(0, σ²)
(Tipping and Bishop 1999). Each score is a map: the lasting offsets, then the leading EOFs. Records
have gaps, so the fit alternates between least squares for the scores and for (a, c), which is the
EM algorithm. A value counts by a weight u_js, which is 1 if it is exact and 0 in a gap.
"""

from dataclasses import dataclass

import numpy as np

from xmgk.arrays import Floats
from xmgk.solver.borrowing.products import product

_MOST_PATTERNS = 4
_STEPS_PER_PATTERN = 4
_ROUNDS = 8  # always as many, so that rounding cannot decide when to stop
_LEAST_NOISE = 1e-6  # σ², as a share of the variance


@dataclass(frozen=True)
class EofModel:
    levels: Floats  #: (step,) a
    loadings: Floats  #: (step, pattern) c
    noise: float  #: σ²

    def scores(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """At each location their mean V Σ u c (x - a) / σ², and V = (I + Σ u c cᵀ / σ²)⁻¹.

        `values` and `weights` are (step, location), and hold no NaN.
        """
        loadings, count = self.loadings, self.loadings.shape[1]
        precision = product(weights.T, _squares(loadings)).reshape(-1, count, count) / self.noise
        covariance = np.asarray(np.linalg.inv(precision + np.eye(count)), float)
        evidence = product((weights * (values - self.levels[:, None])).T, loadings) / self.noise
        return np.einsum("skl,sl->sk", covariance, evidence), covariance

    def anomalies(self, values: Floats, weights: Floats, scores: Floats) -> Floats:
        """x - a, and cᵀp in the gaps."""
        fitted = product(self.loadings, scores.T)
        return weights * (values - self.levels[:, None]) + (1 - weights) * fitted


def fit(values: Floats, weights: Floats) -> EofModel:
    """To steps and locations that each have some weight."""
    model = _first_guess(values, weights)
    least = _LEAST_NOISE * (model.noise + float(np.mean(model.loadings**2)))
    for _ in range(_ROUNDS):
        model = _improved(model, values, weights, least)
    return model


def _first_guess(values: Floats, weights: Floats) -> EofModel:
    """Levels and lasting offsets by alternating means; then the EOFs of the records so filled."""
    offsets = np.zeros(values.shape[1])
    for _ in range(_ROUNDS):
        levels = np.average(values - offsets, 1, weights)
        offsets = np.average(values - levels[:, None], 0, weights)
    filled = weights * (values - levels[:, None]) + (1 - weights) * offsets
    vectors, variances, _ = np.linalg.svd(product(filled, filled.T) / filled.shape[1])
    variances = np.maximum(variances, _LEAST_NOISE * variances[0] or 1.0)
    count = int(np.clip(len(values) // _STEPS_PER_PATTERN, 1, _MOST_PATTERNS))
    noise = variances[count:].mean() if len(values) > count else _LEAST_NOISE * variances[0]
    return EofModel(levels, vectors[:, :count] * np.sqrt(variances[:count]), float(noise))


def _improved(model: EofModel, values: Floats, weights: Floats, least_noise: float) -> EofModel:
    """With z = (1, p): (a, c)_j = (Σ u E[z zᵀ])⁻¹ Σ u x E[z], and σ² the mean squared misfit."""
    scores, covariance = model.scores(values, weights)
    terms = np.column_stack([np.ones(len(scores)), scores])
    count = terms.shape[1]
    moments = _squares(terms).reshape(-1, count, count)
    moments[:, 1:, 1:] += covariance
    gram = product(weights, moments.reshape(len(terms), -1)).reshape(-1, count, count)
    anomalies = values - model.levels[:, None]  # which keep the digits that σ² needs
    products = product(weights * anomalies, terms)
    solution = np.asarray(np.linalg.solve(gram, products[..., None])[..., 0], float)
    noise = ((weights * anomalies**2).sum() - (solution * products).sum()) / weights.sum()
    return EofModel(model.levels + solution[:, 0], solution[:, 1:], max(noise, least_noise))


def _squares(rows: Floats) -> Floats:
    """The outer product of each row with itself, flattened."""
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)
