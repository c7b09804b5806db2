"""Restates a problem so that its covariates enter as the model's `Trend` says.

A drift in normal scores cannot carry a map far beyond the data, since the table ends. So a linear
trend m(x) in the covariates x comes off first, and becomes the posterior's background:

    z = m(x) + φ(Y),    Y = drift in x + field

The drift of Y holds the error of m, so the variance grows with the distance from the observed x.
Near a bound, as with rain, that sum would cross it. There z = φ(Y), with a drift in the normal
scores of x, which are on the same footing as Y however skewed x is.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import xarray as xr
from dask.array.core import Array

from xmgk.arrays import Flags, Floats
from xmgk.chunks.tasks import trend as tasks
from xmgk.inputs import to_dask
from xmgk.inputs.to_dask import EXTRA, Tiling
from xmgk.inputs.values import numbers
from xmgk.models import checks
from xmgk.models.local import Model
from xmgk.models.transforms import NormalScore
from xmgk.models.trend import Trend
from xmgk.pipeline.stage1_problem import Problem
from xmgk.pipeline.stage2_transform import transform_source
from xmgk.solver.transform.trend import MOST_REACH

# How far a target's covariate may lie beyond the observed range with no warning, in such ranges:
_PLAIN_REACH = 0.15  # under a plain model. Nearly any grid goes a little beyond its stations
_SCORES_REACH = 1.0  # in normal scores, where the covariate's own table ends about there

_LEVELS_OFF = (
    "Some targets lie well beyond the observed range of a covariate in drift=. The drift is in "
    "normal scores, so the map will level off there, and be too sure of itself. "
)
_UNDER_PLAIN = _LEVELS_OFF + (
    "Leave covariance= and transform= out, call gp, or mask those targets."
)
_UNDER_SCORES = _LEVELS_OFF + "Call gp, with bounds= if need be, or mask those targets."
_BEYOND_REACH = (
    f"Some targets lie beyond the observed range of a covariate in drift= by over {MOST_REACH:g} "
    "times that range, and it is followed no further. Check that it has the same units on both "
    "sides, and leave it out if it hardly varies among the observations."
)


def trend_of(problem: Problem, model: Model) -> Trend | None:
    """What the model records, as far as it applies to this call."""
    options = problem.options
    trend = next((part.trend for part in model.structures() if part.trend), None)
    if trend is None or problem.observations.covariates is None:
        return None
    if options.transform is None:
        return "linear" if options.borrow is None else None
    if trend == "linear" or not isinstance(options.transform, NormalScore):
        return None
    if options.borrow is not None:
        raise ValueError(
            "The covariance was fitted about each step's own trend in the covariates, which steps "
            f"cannot borrow. Fit it with borrow={options.borrow!r}, or leave covariance= out."
        )
    if trend != "scores" and has_own_bounds(options.transform):
        raise ValueError(
            "The covariance was fitted with a trend taken off before the transform, so "
            f"{options.transform} would bound the residuals. Fit it with that transform, or pass "
            "the limits as bounds=."
        )
    return trend


def has_own_bounds(transform: NormalScore) -> bool:
    return any(bound is not None and np.isfinite(bound) for bound in transform.bounds)


def with_targets_checked(problem: Problem, trend: Trend | None) -> Problem:
    """Warns of targets at which the map will not follow a covariate."""
    if problem.observations.covariates is None:
        return problem
    if trend is None:
        is_linear = problem.options.transform is None
        return problem if is_linear else _warning_beyond(problem, _PLAIN_REACH, _UNDER_PLAIN)
    if _varies_by_step(problem):  # then some steps barely sample it, and that is no mistake
        return problem
    if trend == "scores":
        return _warning_beyond(problem, _SCORES_REACH, _UNDER_SCORES)
    return _warning_beyond(problem, MOST_REACH, _BEYOND_REACH)


def with_trend(problem: Problem, trend: Trend | None) -> Problem:
    """Lazily, and from the problem's own observations: a fold's trend is without the fold."""
    if trend is None:
        return problem
    varies = _varies_by_step(problem)
    if not varies:
        problem = _within_reach(problem)
        if trend == "linear":
            return problem
    problem = problem.without_outliers()
    data, fields, tiles = problem.observations, problem.target_fields, problem.tiles
    source = transform_source(problem.with_options(transform=None)).source
    trends = tasks.of_steps(source, problem.sampler(tasks.SAMPLE), varies, trend == "scores")

    def on_both(function: Callable[[Array, Array], Array]) -> list[xr.Variable]:
        sides = (data.covariates, tiles.source), (fields.covariates, tiles.target)
        return [_applied(function, trends, own, {**tiles.steps, **at}) for own, at in sides]

    restated = problem
    if varies or trend == "scores":
        restated = _with_covariates(problem, *on_both(tasks.functions))
    if trend == "removed above zero":
        restated = _above_zero(restated)
    if trend in ("removed", "removed above zero"):
        restated = _less(restated, *on_both(tasks.values))
    return restated


def _applied(
    function: Callable[[Array, Array], Array],
    trends: Array,
    covariates: xr.Variable | None,
    tiles: Tiling,
) -> xr.Variable:
    assert covariates is not None
    found = function(trends, to_dask.to_array(covariates, tiles))
    dims = (*tiles, EXTRA)[: found.ndim]
    variable = xr.Variable(dims, found)
    return variable.squeeze([d for d in tiles if variable.sizes[d] < sum(tiles[d])])


def _varies_by_step(problem: Problem) -> bool:
    covariates = problem.observations.covariates
    return covariates is not None and bool(set(covariates.dims) & set(problem.steps))


def _with_covariates(problem: Problem, source: xr.Variable, target: xr.Variable) -> Problem:
    return dataclasses.replace(
        problem,
        observations=dataclasses.replace(problem.observations, covariates=source),
        target_fields=dataclasses.replace(problem.target_fields, covariates=target),
    )


def _less(problem: Problem, at_source: xr.Variable, at_target: xr.Variable) -> Problem:
    data = problem.observations
    nodes = None if data.soft_nodes is None else data.soft_nodes - at_source
    data = dataclasses.replace(data, values=data.values - at_source, soft_nodes=nodes)
    background = at_target if problem.background is None else at_target + problem.background
    return dataclasses.replace(problem, observations=data, background=background, is_detrended=True)


def _above_zero(problem: Problem) -> Problem:
    """Amounts stay bounded by 0, as their own table would have kept them."""
    lower, upper = problem.options.bounds
    if lower is not None or not problem.is_amount:
        return problem
    data = problem.observations
    if data.error_variance is None:
        message = (
            "The data hold <0>, but the covariance was fitted to amounts that were never negative. "
            "Fit it to these data, or pass a lower limit in bounds=."
        )
        values = numbers.require(numbers.is_not_negative, message, data.values)
        problem = dataclasses.replace(
            problem, observations=dataclasses.replace(data, values=values)
        )
    return problem.with_options(bounds=(0.0, upper))


def _limits(problem: Problem, reach: float) -> tuple[xr.Variable, xr.Variable]:
    """Each covariate's range at the source, widened by `reach` times itself on both sides."""
    data = problem.observations
    covariates, dims = data.covariates, set(problem.source.locations.sizes)
    assert covariates is not None
    if data.values.chunks is None and data.soft_density is None:  # lazy values are not read for it
        others = [dim for dim in problem.steps if dim not in covariates.dims]
        covariates = covariates.where(data.values.notnull().any(others))
    over = [dim for dim in covariates.dims if dim in dims]
    least, greatest = covariates.fillna(np.inf).min(over), covariates.fillna(-np.inf).max(over)
    margin = reach * (greatest - least).where(greatest >= least)
    return least - margin, greatest + margin


def _within_reach(problem: Problem) -> Problem:
    source, target = problem.observations.covariates, problem.target_fields.covariates
    assert source is not None
    assert target is not None
    lower, upper = _limits(problem, MOST_REACH)
    return _with_covariates(problem, source, target.clip(lower, upper))


def _warning_beyond(problem: Problem, reach: float, message: str) -> Problem:
    source, fields = problem.observations.covariates, problem.target_fields
    assert source is not None
    assert fields.covariates is not None
    lower, upper = _limits(problem, reach)
    is_beyond = (fields.covariates < lower) | (fields.covariates > upper)
    if fields.mask is not None:
        is_beyond = is_beyond & fields.mask
    is_beyond = is_beyond.any([d for d in is_beyond.dims if d not in fields.covariates.dims])
    warn = functools.partial(_warn_if_any, message)
    return _with_covariates(problem, source, numbers.checked(warn, fields.covariates, is_beyond))


def _warn_if_any(message: str, _: Floats, is_beyond: Flags) -> None:
    if is_beyond.any():
        checks.warn(message)
