"""Each step's trend in its covariates, and its value at the source and the target."""

import functools
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
from dask.array.core import Array

from xmgk.arrays import Floats
from xmgk.chunks.lazy_points import LazySource
from xmgk.chunks.tasks import samples
from xmgk.solver.fitting.sampling import Sampler
from xmgk.solver.kriging.drift import Drift
from xmgk.solver.transform import trend
from xmgk.solver.transform.trend import StepTrend

SAMPLE = 4096  #: observations of a step


def of_steps(source: LazySource, sampler: Sampler, varies: bool, as_scores: bool) -> Array:
    """A `StepTrend` for each step."""
    drawn = samples.sample(source.with_per_step(center=None), sampler, Drift.constant())
    function = functools.partial(_of_steps, sampler, varies, as_scores)
    return drawn.map_blocks(function, meta=np.empty((0,) * drawn.ndim, object))


def functions(trends: Array, covariates: Array) -> Array:
    """The drift functions, as (*steps, *locations, covariate) like the `covariates`."""
    return _by_step(StepTrend.functions, trends, covariates, covariates.ndim)


def values(trends: Array, covariates: Array) -> Array:
    """The trend, as (*steps, *locations)."""
    return _by_step(StepTrend.at, trends, covariates, covariates.ndim - 1)


def _of_steps(sampler: Sampler, varies: bool, as_scores: bool, drawn: Any) -> Any:
    drawn = np.asarray(drawn, object)
    out = np.empty(drawn.shape, object)
    for at, sample in np.ndenumerate(drawn):
        out[at] = trend.of_step(sample, sampler.lattice(sample.points), varies, as_scores)
    return out


def _by_step(method: Callable[..., Floats], trends: Array, covariates: Array, ndim: int) -> Array:
    axes = tuple(range(covariates.ndim))
    return da.blockwise(
        functools.partial(_in_block, method),
        axes[:ndim],
        *(trends, axes[: trends.ndim], covariates, axes),
        concatenate=True,
        meta=np.empty((0,) * ndim),
    )


def _in_block(method: Callable[..., Floats], trends: Any, covariates: Floats) -> Floats:
    trends = np.asarray(trends, object)
    covariates = np.broadcast_to(covariates, trends.shape + covariates.shape[trends.ndim :])
    found = np.stack([method(own, covariates[at]) for at, own in np.ndenumerate(trends)])
    return found.reshape(trends.shape + found.shape[1:])
