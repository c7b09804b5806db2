"""Chooses how covariates enter under an open fit, from a sample in the data's units."""

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.inputs.to_dask import EXTRA
from xmgk.models.transforms import NormalScore
from xmgk.models.trend import Trend
from xmgk.pipeline.covariates import has_own_bounds
from xmgk.pipeline.sample.drawing import SampledStep, sample_of
from xmgk.pipeline.stage1_problem import Problem
from xmgk.solver.transform.trend import regress

_CLEARANCE = 3.0  # between amounts and 0, in residual sd, that leaves room for a linear trend
_FAR_FROM_ZERO = 3.0  # in ranges of the data, as in kelvins: no trend will reach 0
_MOST_TIED = 0.05  # the share of values that may repeat their step's least or greatest
_GAIN_OF_SCORES = 0.85  # the most that they may leave unexplained, of what a linear trend leaves


def choose_trend(problem: Problem) -> Trend | None:
    """A linear trend comes off first, unless the data are near a bound or it fits them worse."""
    transform = problem.options.transform
    if problem.observations.covariates is None or problem.options.borrow is not None:
        return None
    if transform is None:
        return "linear"
    if not isinstance(transform, NormalScore):  # a given distribution is that of the data
        return None
    if has_own_bounds(transform):
        return "scores"
    steps = sample_of(problem.with_options(transform=None))
    values = [step.in_units() for step in steps]
    linear, in_scores, sds = np.transpose([_misfits(problem, step) for step in steps])
    if _is_censored(values) or np.mean(in_scores) < _GAIN_OF_SCORES * np.mean(linear):
        return "scores"
    least = np.array([own.min() for own in values])
    if not problem.is_amount or transform.bounds[0] is not None or least.min() < 0:
        return "removed"
    if np.median(least - _CLEARANCE * sds) < 0 or least.min() == 0:
        return "scores"
    is_far = least.min() > _FAR_FROM_ZERO * max(map(np.ptp, values))
    # With no units, positive values may as well be temperatures in °C.
    return "removed" if is_far or not problem.template.attrs.get("units") else "removed above zero"


def _misfits(problem: Problem, step: SampledStep) -> tuple[float, float, float]:
    """The share left by a linear trend, and by one among normal scores; the first's residual sd."""
    data = step.observed
    assert problem.observations.covariates is not None
    covariates = data.drift[0, :, -problem.observations.covariates.sizes[EXTRA] :]
    values, lattice = data.values[0], problem.sampler(0).lattice(data.points)
    linear = regress(lattice, covariates, values, data.noise[0])
    in_scores = regress(lattice, _scores(covariates), _scores(values), data.noise[0] / values.var())
    sd = float(np.std(values - covariates @ linear.slopes))
    return linear.unexplained, in_scores.unexplained, sd


def _scores(columns: Floats) -> Floats:
    return scipy.special.ndtri((scipy.stats.rankdata(columns, axis=0) - 0.5) / len(columns))


def _is_censored(steps: list[Floats]) -> bool:
    """Whether values pile up at an end. A trend would smear that point mass."""
    repeats = sum(max((own == own.min()).sum(), (own == own.max()).sum()) - 1 for own in steps)
    return bool(repeats > max(_MOST_TIED * sum(map(len, steps)), 2 * len(steps)))
