"""Standardized leave-one-out residuals of one step, which outliers themselves cannot hide.

This is a spatial consistency test (Lussana, Uboldi and Salvati 2010) that needs no fitted model,
so a fit can leave out exactly the values that a map leaves out:

1. Values far from the median of their neighbors are suspects.
2. Every value, suspect or not, is kriged from its nearest neighbors that are not suspects.
3. Its residual is divided by a robust scale of the residuals around it. Large ones are the new
   suspects, and steps 2 and 3 are repeated once.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from xmgk.arrays import Flags, Floats, Ints
from xmgk.solver import hashing
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.kriging.plan import NETWORK

# ci/benchmarks/outliers.py checks these constants.
#: Standard deviations beyond which a value is an outlier. Real errors have heavy tails.
THRESHOLD = 5.0
_SUSPECT = 3.5  # standard deviations beyond which a value predicts no other
_ROUNDS = 2
_PREDICTORS = 16  # neighbors that a value is predicted from; their median survives 7 bad ones
_AROUND = 48  # neighbors whose residuals give the scale
_FEWEST = 10  # residuals, below which there is no scale and nothing is an outlier
_LEVEL = 0.75  # the quantile of the residuals that gives the scale; a quarter may be bad
_NUGGET = 0.25  # as a share of the variogram at the mean distance of the predictors
_SLOPE_VARIANCE = 100.0  # in the same unit: a vague prior, so constant covariates do no harm
_LEAST_SD = 0.25  # of the predictors' spread; smooth fields have tiny residuals except at edges
_BLOCK = 2048  # values that are worked on at once, to bound memory

#: A residual depends on data up to this many search radii away: two for each pass.
DEPTH = 2 * (1 + _ROUNDS)


def is_outlier(residuals: Any) -> Any:
    return abs(residuals) > THRESHOLD


def search_radius(count: int, dimensions: int) -> float:
    """In usual spacings, for `count` locations. Only a large source needs its halos bounded."""
    return np.inf if count <= NETWORK else 256 ** (1 / dimensions)


def standardized_residuals(step: GaussianData, radius: float) -> Floats:
    """For one step without gaps, whose points are in units of the usual spacing."""
    if len(step.points) <= _FEWEST:
        return np.zeros(len(step.points))
    test = _ConsistencyTest(step, _nearest_others(step, radius))
    residuals = _in_blocks(test.from_median, len(step.points))
    scores, amplitude = test.standardized(residuals)
    for _ in range(_ROUNDS):
        is_trusted = abs(scores) <= _SUSPECT
        residuals = _in_blocks(test.from_kriging, len(scores), is_trusted, amplitude)
        scores, amplitude = test.standardized(residuals)
    return scores


def _in_blocks(function: Callable[..., Any], count: int, *arguments: Any) -> Any:
    blocks = (slice(start, start + _BLOCK) for start in range(0, count, _BLOCK))
    return np.concatenate([function(rows, *arguments) for rows in blocks], axis=-1)


def _nearest_others(step: GaussianData, radius: float) -> Ints:
    """As (point, neighbor), nearest first, and -1 where there are no more within the `radius`."""
    count = len(step.points)
    points = _jittered(step)
    tree = scipy.spatial.KDTree(points)

    def query(rows: slice) -> Any:
        index = tree.query(points[rows], _AROUND + 1, distance_upper_bound=radius)[1][:, 1:]
        return np.where(index < count, index, -1).astype(np.int32).T

    return _in_blocks(query, count).T


def _jittered(step: GaussianData) -> Floats:
    """The points, moved a little so that equally far neighbors rank alike in any chunk or order.

    The shift is a hash of the position, and of the value's rank among those at that position.
    """
    cells = hashing.cells(step.points, 1 / 1024)
    positions = hashing.hash_rows(cells)
    order, ranks = np.lexsort((step.values[0], positions)), np.empty(len(cells))
    ranks[order] = np.arange(len(cells)) - np.searchsorted(positions[order], positions[order])
    keys = np.column_stack([cells, ranks])
    shifts = [hashing.uniform(hashing.hash_rows(keys, axis)) for axis in range(cells.shape[1])]
    return step.points + 1e-6 * np.transpose(shifts)


def _quantile(values: Floats, is_used: Flags, level: float) -> Floats:
    """Of the used values in each row; infinite if there are none."""
    ordered = np.sort(np.where(is_used, values, np.inf), axis=1)
    ranks = np.ceil(level * (is_used.sum(axis=1) - 1)).astype(int)
    return ordered[np.arange(len(ordered)), ranks]


class _ConsistencyTest:
    """Residuals come stacked as r, v, e and s, where r has the variance max(a v + e, s²).

    Here v is the kriging variance at unit amplitude, a is the unknown local amplitude, e is due to
    the stated error variances, and s is a floor.
    """

    def __init__(self, step: GaussianData, neighbors: Ints) -> None:
        self.points, self.neighbors = step.points, neighbors
        self.values, self.noise, self.drift = step.values[0], step.noise[0], step.drift[0]
        self.is_tied = _in_blocks(self._is_tied, len(self.points))

    def _is_tied(self, rows: slice) -> Flags:
        """A value that equals half its neighbors, as a dry gauge does, says nothing of scale."""
        near = self.neighbors[rows, :_PREDICTORS]
        is_equal = (self.values[near] == self.values[rows, None]) & (near >= 0)
        return 2 * is_equal.sum(axis=1) >= (near >= 0).sum(axis=1)

    def from_median(self, rows: slice) -> Floats:
        near = self.neighbors[rows, :_PREDICTORS]
        departures = np.where(near >= 0, self.values[rows, None] - self.values[near], 0)
        is_used = (near >= 0) | (near[:, :1] < 0)  # a value with no neighbors gets 0
        residuals = (_quantile(departures, is_used, 0.5) - _quantile(-departures, is_used, 0.5)) / 2
        ones = np.ones(len(near))
        return np.stack([residuals, ones, self.noise[rows], 0 * ones])

    def from_kriging(self, rows: slice, is_trusted: Flags, amplitude: Floats) -> Floats:
        """Ordinary kriging with a linear variogram, which has no range to fit.

        With G the covariances of the increments Zᵢ - Z₀ from the value to its predictors, and E
        their error variances over the amplitude, the weights are w ∝ (G + E)⁻¹ 1, and v = wᵀGw.
        """
        around = self.neighbors[rows]
        is_usable = (around >= 0) & is_trusted[around]
        first = np.argsort(~is_usable, axis=1, kind="stable")[:, :_PREDICTORS]
        is_used = np.take_along_axis(is_usable, first, axis=1)
        itself = np.arange(rows.start, rows.start + len(around))[:, None]
        near = np.where(is_used, np.take_along_axis(around, first, axis=1), itself)

        covariances = self._increment_covariances(rows, near, is_used)
        errors = self.noise[near]
        errors = errors / np.maximum(amplitude[rows, None], 1e-6 * errors + 1e-300)
        # An unused place holds the value itself, with an error so large that its weight is 0.
        system = covariances + np.where(is_used, errors, 1e30)[..., None] * np.eye(_PREDICTORS)
        weights = np.linalg.solve(system, np.ones((*near.shape, 1)))[..., 0]
        weights /= weights.sum(axis=1, keepdims=True)

        increments = self.values[near] - self.values[rows, None]
        variance = np.einsum("pi,pi->p", weights, (covariances @ weights[..., None])[..., 0])
        noise = self.noise[rows] + (weights**2 * self.noise[near]).sum(axis=1)
        spread = increments.std(axis=1, where=is_used | ~is_used[:, :1])
        return np.stack([-(weights * increments).sum(axis=1), variance, noise, _LEAST_SD * spread])

    def _increment_covariances(self, rows: slice, near: Ints, is_used: Flags) -> Floats:
        """Gᵢⱼ = hᵢ₀ + hⱼ₀ - hᵢⱼ + c (1 + δᵢⱼ) + b fᵢ·fⱼ.

        Here h is distance, c the nugget, f the increments of the drift functions, each scaled to a
        mean square of 1, and b the prior variance of their slopes.
        """
        offsets = self.points[near] - self.points[rows, None]
        squares = (offsets**2).sum(axis=2)
        products = offsets @ offsets.transpose(0, 2, 1)
        between = np.sqrt(np.maximum(squares[:, None] + squares[..., None] - 2 * products, 0))
        distances = np.sqrt(squares)
        usual = distances.sum(axis=1) / np.maximum(is_used.sum(axis=1), 1) + 1e-3
        relative = _NUGGET * (1 + np.eye(_PREDICTORS))
        if self.drift.shape[1]:
            drift = self.drift[near] - self.drift[rows, None]
            drift /= np.sqrt((drift**2).mean(axis=1, keepdims=True)) + 1e-300
            relative = relative + _SLOPE_VARIANCE * drift @ drift.transpose(0, 2, 1)
        return distances[:, None] + distances[..., None] - between + usual[:, None, None] * relative

    def standardized(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Each residual over its standard deviation, and the amplitude a around it."""
        r, v, e, floor = residuals
        amplitude, usual = _in_blocks(self._amplitude, len(r), residuals)
        # Close pairs differ by more than the variogram says if the true nugget is larger.
        sd = np.maximum(np.sqrt(amplitude * np.maximum(v, usual) + e), floor)
        return r / np.where(sd > 0, sd, np.inf), amplitude

    def _amplitude(self, rows: slice, residuals: Floats) -> Floats:
        """The amplitude a around each value, stacked with the median of v there.

        A share `_LEVEL` of normal residuals have r² < z² (a v + e), with z the normal quantile for
        that share. So a is the `_LEVEL` quantile of (r² / z² - e) / v.
        """
        around = self.neighbors[rows]
        is_used = (around >= 0) & ~self.is_tied[around]
        r, v, e = residuals[:3, around]
        z = scipy.special.ndtri((1 + _LEVEL) / 2)
        amplitude = np.maximum(_quantile(((r / z) ** 2 - e) / v, is_used, _LEVEL), 0)
        is_known = is_used.sum(axis=1) >= _FEWEST
        return np.stack([np.where(is_known, amplitude, np.inf), _quantile(v, is_used, 0.5)])


def log_shift(values: Floats) -> float:
    """The c that makes log(value + c) symmetric; NaN unless `values` are right-skewed amounts.

    With l, m and h the 10%, 50% and 90% quantiles of positive values, (m + c)² = (l + c)(h + c).
    It is at least l, so that zeros stay near the smallest amounts.
    """
    positive = values[values > 0]
    if len(positive) < _FEWEST or np.mean(values < 0) > 0.05:
        return np.nan
    low, middle, high = np.quantile(positive, [0.1, 0.5, 0.9])
    if low + high - 2 * middle <= 1e-3 * (high - low):
        return np.nan
    return max((middle**2 - low * high) / (low + high - 2 * middle), low)


def in_logarithms(step: GaussianData, shift: float) -> GaussianData:
    """log(1 + value / shift), continued linearly below 0. A NaN `shift` changes nothing.

    Large amounts vary more than small ones, so a downpour must be judged by ratios. Unlike normal
    scores, the logarithm still shows how far out the largest value lies.
    """
    if np.isnan(shift):
        return step
    amounts = np.maximum(step.values, 0) + shift
    values = np.log(amounts / shift) + np.minimum(step.values, 0) / shift
    return dataclasses.replace(step, values=values, noise=step.noise / amounts**2)
