"""Amplitudes: the multipliers of the model's variance that the data ask for, by step and by place.

Each observation is predicted from the others. Under a true model the residuals z, in predicted
standard deviations, are standard normal, so t = |z| √(π/2) has a mean of 1. A mean t̄ over some
observations estimates their amplitude as t̄². Unlike the mean of z², it is not ruled by one blunder.

The estimate is shrunk towards that of the wider level: a step's towards 1, and a place's towards
its step's. That is done in the logarithm, since amplitudes span decades: with n observations,

    log s = n / (n + k) · log t̄²,   with k = `_PRIOR_WEIGHT`.

Residuals speak only for the scale at which they were measured. The error in a wide gap is a sum
over many rough and calm places, so there the amplitude fades to the step's mean of z². If that
is close to 1, it more likely shows a misfit at short lags, and is shrunk further.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy

from xmgk.arrays import Flags, Floats, Ints
from xmgk.solver.kriging import censoring, grid_residuals
from xmgk.solver.kriging.censoring import Censoring
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.kriging.plan import Plan
from xmgk.solver.kriging.smoothing import local_sums
from xmgk.solver.kriging.solve import solve_each_left_out
from xmgk.solver.kriging.windowing import GridPlan

# ci/benchmarks/calibration.py checks these.
_PRIOR_WEIGHT = 5.0  # in observations
_WORTH = 5 / 3  # Σw / Σw² on a plane, by which a place's 64 weights count as 36 equal ones
_LEAST_OF_STEP, _LEAST_OF_PLACE = 1e-6, 1e-2  # of the wider level, so that nothing is certain
_ROUNDS = 3  # in which errors of measurement and the step's amplitude are set against each other

_MISFIT = 0.4  # by which a model may miss the logarithm at short lags, and be right at long ones
_MOST_LOG = 5.0  # of a place's amplitude, which kriging may overshoot where it extrapolates

# What is known of a step: the logarithms of its amplitude among the data and in wide gaps, and the
# mean kriging variance of its residuals.
NEAR, IN_GAPS, USUAL_VARIANCE = range(3)

_MEAN_ABSOLUTE = np.sqrt(2 / np.pi)  # of a standard normal


class Residuals(NamedTuple):
    """As (step, point). Where there is none, all are 0."""

    signed: Floats  #: z; for a censored value, its expectation
    size: Floats  #: t; for a censored value, its expectation
    square: Floats  #: z²; for a censored value, its expectation
    variance: Floats  #: of the prediction, at an amplitude of 1
    share: Floats  #: a, the field's part of the residual's variance; the rest is measurement error


class Sample(NamedTuple):
    """Steps whose amplitudes are wanted."""

    data: GaussianData  #: Gaussian values, in the plan's cube, with no drift functions
    means: Floats  #: (step, point) the center and the drift
    ties: list[list[Censoring]]  #: for each step
    counts: Flags  #: (step or 1, point) False for what informs its neighbors, but has no residual
    secondaries: GaussianData | None = None  #: about their means; they have no residuals either


class OnGrid(NamedTuple):
    """For a sample with no errors of measurement, whose points are nodes of a regular grid."""

    grid_plan: GridPlan
    nodes: Ints  #: numbered row by row


def of_steps(
    plan: Plan, sample: Sample, plain: Residuals | None = None
) -> tuple[Floats, Residuals]:
    """What is known of each step, as (step, 3), and the residuals at its `NEAR` amplitude.

    `plain` are the residuals at an amplitude of 1, if the caller has them.
    """
    near = np.zeros(len(sample.means))
    has_errors = (np.nan_to_num(sample.data.noise) * sample.counts > 0).any()
    for _ in range(_ROUNDS if has_errors else 1):
        found, before, plain = plain or residuals(plan, sample, near), near, None
        sizes, shares, count = (part.sum(axis=1) for part in _weighted(found))
        shares = np.maximum(shares, 1e-300)
        near = before + _shrunk((sizes / shares) ** 2, shares, count, _LEAST_OF_STEP, -before)
    squared, usual = (
        (found.share * x).sum(axis=1) / shares for x in (found.square, found.variance)
    )
    in_gaps = before + _shrunk(squared, shares, count, _LEAST_OF_STEP, -before)
    in_gaps *= in_gaps**2 / (in_gaps**2 + _MISFIT**2)
    scale = np.exp((before - near) / 2)[:, None]
    found = found._replace(signed=found.signed * scale, size=found.size * scale)
    return np.stack([near, in_gaps, usual], axis=1), found


def of_places(
    plan: Plan, sources: Floats, found: Residuals, targets: Floats, locations: int
) -> Floats:
    """The logarithm of the amplitude at each target, relative to its step's, as (step, target).

    The targets are among the `sources`, which are some or all of so many `locations`. The weights
    are the same on every step.
    """
    if len(targets) == 0:
        return np.zeros((len(found.size), 0))
    space, columns = slice(plan.geometry.dims), np.concatenate(_weighted(found)).T
    sums = local_sums(sources[:, space], columns, targets[:, space], plan.rule.radius, locations)
    sizes, shares, count = np.split(sums.T, 3)
    shares = np.maximum(shares, 1e-300)
    return _shrunk((sizes / shares) ** 2, _WORTH * shares, _WORTH * count, _LEAST_OF_PLACE, 0.0)


def multiplier(
    variance: Floats, of_place: Floats, of_step: Floats, sill_of_scores: float | None
) -> Floats:
    """From the kriged logarithm `of_place`, and what is known `of_step` along its last axis.

    Of the kriging `variance` v, as much as the usual residual's is at the scale that was measured.
    The place's logarithm has that share of the weight, and that of wide gaps has the rest.

    Normal scores have a true sill on every step, so for them an amplitude s becomes
    s / (1 + (s - 1) v / sill): s among the data, and 1 far from them.
    """
    near, in_gaps, usual = np.moveaxis(of_step, -1, 0)
    kept = usual / np.maximum(variance, usual + 1e-300)
    s = np.exp(in_gaps + kept * (near + np.clip(of_place, -_MOST_LOG, _MOST_LOG) - in_gaps))
    if sill_of_scores is None:
        return s
    return s / (1 + (s - 1) * np.minimum(variance / sill_of_scores, 1))


def residuals(plan: Plan, sample: Sample, logs: Floats, on_grid: OnGrid | None = None) -> Residuals:
    """Leave-one-out, when the steps have amplitudes with the logarithms `logs`."""
    data, amplitudes = sample.data, np.exp(logs)[:, None]
    scores, errors = np.broadcast_arrays(data.values, data.noise)
    values, noise = scores, data.noise
    if any(sample.ties):
        steps = zip(sample.ties, scores, errors, strict=True)
        values, noise = np.stack([censoring.as_noisy(*step) for step in steps], axis=1)
    if logs.any() and (noise > 0).any():
        noise = noise / amplitudes
    with np.errstate(invalid="ignore"):  # files written by R hold signaling NaNs
        centered = dataclasses.replace(data, values=values - sample.means, noise=noise)
    if sample.secondaries is not None:
        centered = GaussianData.joined([centered, sample.secondaries])
    mean, variance = _left_out(plan, sample, centered, on_grid)
    mean, of_field = mean + sample.means, amplitudes * variance
    with np.errstate(divide="ignore", invalid="ignore"):
        sd = np.sqrt(of_field + errors)
        signed, share = (scores - mean) / sd, of_field / sd**2
        size, square = abs(signed), signed**2
        for step, ties in enumerate(sample.ties):
            for tie in ties:
                at = tie.holds(scores[step], errors[step])
                expected = _censored(tie, mean[step, at], sd[step, at])
                signed[step, at], size[step, at], square[step, at] = expected
    is_known = np.isfinite(signed) & sample.counts
    parts = signed, size / _MEAN_ABSOLUTE, square, variance, share
    return Residuals(*(np.where(is_known, x, 0) for x in parts))


def _left_out(plan: Plan, sample: Sample, centered: GaussianData, on_grid: OnGrid | None) -> Floats:
    """The mean and the variance of each observation that counts: by windows, or else by patches."""
    is_wanted = sample.counts & ~np.isnan(sample.data.values)
    out, is_exact = np.full((2, *is_wanted.shape), np.nan), np.array([not t for t in sample.ties])
    if on_grid and len(wanted := np.flatnonzero(is_wanted[is_exact].any(axis=0))):
        found = grid_residuals.left_out(*on_grid, centered.values[is_exact], wanted)
        out[:, np.flatnonzero(is_exact)[:, None], wanted] = found
        is_wanted &= np.isnan(out[0])
    if len(wanted := np.flatnonzero(is_wanted.any(axis=0))):
        points, no_drift = sample.data.points.take(wanted, axis=0), np.zeros((1, 1, len(wanted), 0))
        nothing = np.zeros((len(is_wanted), 0, 1))
        found = solve_each_left_out(plan, centered, points[None], no_drift, nothing)
        out[..., wanted] = np.where(is_wanted[:, wanted], found, out[..., wanted])
    return out


def _censored(tie: Censoring, mean: Floats, sd: Floats) -> tuple[Floats, Floats, Floats]:
    """E z, E|z| and E z², given that the value is beyond the tie's inner edge.

    For z < c, and with h = φ(c) / Φ(c): E z = -h, and E z² = 1 - c h. E|z| is h if c < 0, and
    otherwise 2φ(0) / Φ(c) - h.
    """
    side = np.sign(tie.inner - tie.outer)
    c = side * (tie.inner - mean) / sd
    hazard = np.exp(-(c**2) / 2 - scipy.special.log_ndtr(c)) / np.sqrt(2 * np.pi)
    absolute = np.where(c < 0, hazard, _MEAN_ABSOLUTE / scipy.special.ndtr(c) - hazard)
    return -side * hazard, absolute, 1 - c * hazard


def _weighted(found: Residuals) -> tuple[Floats, Floats, Floats]:
    """a t, a and a². A residual that is mostly measurement error says little of the field."""
    return found.share * found.size, found.share, found.share**2


def _shrunk(
    squared: Floats, shares: Floats, count: Floats, least: float, prior: Floats | float
) -> Floats:
    """The change in log s that t̄² (`squared`) asks for, shrunk towards a change of `prior`.

    `shares` is Σ a, and `count` is Σ a². With errors of measurement, only the mean share ā of
    t̄² - 1 is the field's, so s = 1 + (t̄² - 1) / ā.
    """
    mean_share = np.maximum(count / shares, 1e-3)
    estimate = np.maximum(1 + (squared - 1) / mean_share, np.maximum(squared / 4, least))
    return (count * np.log(estimate) + _PRIOR_WEIGHT * prior) / (count + _PRIOR_WEIGHT)
