"""Ties at a bound, such as dry gauges: their Gaussian value is censored, not known.

A dry gauge says only that Y < t, where t is the score at which rain begins. Kriging its mid-rank as
if that were exact makes the dry area far too sure, and scattered rain vanishes. So each censored
value is imputed from its neighbors, and then kriged as exact. That keeps every gauge's own place
as it was observed, and lets all steps share their factors.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy

from xmgk.arrays import Flags, Floats
from xmgk.engine.loops.tilted_moments import tilted_moments
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.kriging.plan import Plan
from xmgk.solver.kriging.solve import solve_each_left_out
from xmgk.solver.transform import pseudo_observations

#: How many observations a censored value is imputed from.
NEIGHBORS = 32

# A tie with no declared bound, such as a detection limit, is censored if it holds this share of
# the distribution, and at most the second share of that lies beyond it.
_LEAST_MASS, _MOST_BEYOND = 0.1, 0.125
_MOST_SHIFT = 0.9  # of the way to the edge, so that the imputed value stays clear of it


class Censoring(NamedTuple):
    """The range of scores that one tied value stands for."""

    outer: float  #: towards the end of the distribution
    inner: float  #: t, where the other values begin

    def holds(self, scores: Floats, noise: Floats) -> Flags:
        """Which observations are this tie. An error variance already allows for its range."""
        return (min(self) < scores) & (scores < max(self)) & (noise == 0)


def censorings(table: Floats) -> list[Censoring]:
    """The flat pieces at the ends of a normal-score table."""
    values, scores, ranks = table
    first = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    low, high = scores[first], scores[np.append(first[1:], len(values)) - 1]
    is_tie = (low < ranks[first]) & (ranks[first] < high)
    low, high = low[is_tie], high[is_tie]
    below, above = scipy.special.ndtr(low), scipy.special.ndtr(-high)
    mass = 1 - below - above
    allowed = np.where(mass < _LEAST_MASS, 1e-9, _MOST_BEYOND) * mass
    is_censored = (np.minimum(below, above) < allowed) & (mass < 1 - 1e-9)
    return [
        Censoring(low[i], high[i]) if below[i] < above[i] else Censoring(high[i], low[i])
        for i in np.flatnonzero(is_censored)
    ]


def as_noisy(ties: list[Censoring], scores: Floats, noise: Floats) -> Floats:
    """One step's values and error variances, stacked, with a noisy value for each censored one.

    That value moves the standard normal to the mean and variance that it has within the tie's
    range: the first sweep of expectation propagation (Minka 2001).
    """
    out = np.stack([scores, noise])
    for tie in ties:
        edges, ones = np.array([sorted(tie)]), np.ones((1, 1))
        out[:, tie.holds(scores, noise)] = pseudo_observations.of_likelihood(
            edges, ones, np.zeros(1), np.ones(1)
        )
    if ties:  # such a step shares no factor, so a gap may as well be no location
        out[1, np.isnan(scores)] = np.nan
    return out


def impute(
    plan: Plan,
    ties: list[list[Censoring]],
    observed: GaussianData,
    wanted: GaussianData,
    centers: Floats,
    information: Floats,
) -> Floats:
    """The scores of the `wanted` among the `observed`, with the censored ones imputed.

    `ties`, `centers` and `information` have an entry for each step.
    """

    def left_out(values: Floats, noise: Floats) -> Floats:
        data = dataclasses.replace(observed, values=values - centers[:, None], noise=noise)
        return solve_each_left_out(plan, data, wanted.points[None], wanted.drift[None], information)

    steps = zip(ties, *np.broadcast_arrays(observed.values, observed.noise), strict=True)
    mean, variance = left_out(*np.stack([as_noisy(*step) for step in steps], axis=1))
    exact_variance = left_out(observed.values, observed.noise)[1]
    predictions = np.stack([mean + centers[:, None], variance, exact_variance], axis=1)

    out, noise = np.broadcast_arrays(wanted.values, wanted.noise)
    out = out.copy()
    for step, predicted in enumerate(predictions):
        is_predicted = np.isfinite(predicted).all(axis=0) & (predicted[1] > 0)
        for tie in ties[step]:
            at = tie.holds(wanted.values[step], noise[step]) & is_predicted
            out[step, at] = _imputed(tie, plan.kernel.sill, *predicted[:, at])
    return out


def _imputed(
    tie: Censoring, sill: float, mean: Floats, variance: Floats, exact_variance: Floats
) -> Floats:
    """The score that stands for a censored value, from what its neighbors predict of it.

    From pseudo-observations they predict N(m, v), with m the `mean` and v the `variance`. Kriging
    them as exact will claim only u, the `exact_variance`. The chance of passing the edge t stays
    as it is if the kriged mean rises by (t - m)(1 - √(u/v)). Kriging passes on about ρ = √(1 - u /
    sill) of a rise in the data, so the score is

        E[Y | Y in the tie's range] + (t - m)(1 - √(u/v)) / ρ.
    """
    edges = np.tile(sorted(tie), (len(mean), 1))
    expected = tilted_moments(edges, np.ones((len(mean), 1)), mean.copy(), variance.copy())[0]
    exact_variance = np.minimum(exact_variance, variance)
    passed_on = np.sqrt(1 - exact_variance / np.maximum(variance, sill))
    share = (1 - np.sqrt(exact_variance / variance)) / np.maximum(passed_on, 1e-6)
    depth = np.clip(tie.inner - mean, *np.sort([0 * expected, tie.inner - expected], axis=0))
    return expected + np.minimum(share, _MOST_SHIFT) * depth
