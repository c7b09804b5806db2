"""Fits the correlation in time of a location's kriging errors, from its leave-one-out residuals.

A place that is warmer than its neighbors say tends to stay so. The model is

    ρ(τ) = a exp(-τ / long) + b exp(-τ / short) + (1 - a - b) [τ = 0],

fitted to the residuals' correlations in bins of lag, by least squares with a, b ≥ 0.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

from xmgk.arrays import Floats

_LONG = 0.5, 2.0, 100.0  # the scales to try, in longest lags; the last one lasts for good
_SHORT_COUNT = 12
_LEAST_CORRELATION, _LEAST_EVIDENCE = 0.05, 4.0  # the second in standard errors


class Decay(NamedTuple):
    scale: float
    share: float


def fit_persistence(residuals: Floats, is_known: Floats, times: Floats) -> list[Decay]:
    """The decays that the residuals, as (time, location), show; none if they show nothing."""
    first, second = np.triu_indices(len(times), 1)
    lags = abs(times[second] - times[first])
    if not (lags > 0).any():
        return []
    first, second, lags = first[lags > 0], second[lags > 0], lags[lags > 0]
    bins = np.unique(np.rint(np.log2(lags / lags.min())), return_inverse=True)[1]

    def binned(left: Floats, right: Floats) -> Floats:
        products = np.einsum("al,bl->ab", left, right)  # quicker than waking BLAS's threads
        return np.bincount(bins, products[first, second]).astype(float)

    counts, squares = binned(is_known, is_known), residuals**2
    norms = np.sqrt(binned(squares, is_known) * binned(is_known, squares))
    correlations = binned(residuals, residuals) / np.where(norms > 0, norms, np.inf)
    if not (
        correlations > np.maximum(_LEAST_CORRELATION, _LEAST_EVIDENCE / np.sqrt(counts + 1))
    ).any():
        return []

    # Pairs share their steps and their locations, so a large bin is no surer than one of 1,000.
    weights = np.sqrt(counts / (counts + 1000))
    mean_lags = np.bincount(bins, lags) / np.bincount(bins)

    def fitted(scales: tuple[float, float]) -> tuple[float, list[Decay]]:
        basis = np.exp(-mean_lags[:, None] / scales) * weights[:, None]
        shares = scipy.optimize.nnls(basis, correlations * weights)[0]
        shares /= max(shares.sum() / 0.999, 1)
        misfit = float(((basis @ shares - correlations * weights) ** 2).sum())
        return misfit, [
            Decay(*pair) for pair in zip(scales, shares, strict=True) if pair[1] > 0.005
        ]

    shorts = np.geomspace(lags.min(), max(lags.max() / 4, lags.min()), _SHORT_COUNT)
    return min(map(fitted, itertools.product(np.multiply(_LONG, lags.max()), shorts)))[1]
