"""Holds a given model against the data, in the tasks, so that lazy data are checked too."""

import functools

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazySource, SourceChunk, error_variance_in
from xmgk.models import checks
from xmgk.solver.fitting import vecchia
from xmgk.solver.kriging.gaussian_data import GaussianData, merged
from xmgk.solver.kriging.plan import Plan

_FEWEST, _CHECKED = 30, 64  # neighboring observations of a chunk's first step
_MOST_SURPRISE = 300.0  # RMS, in the standard deviations that the model predicts


def checked(plan: Plan, source: LazySource) -> LazySource:
    """The source, once a warning has told of a model under which its values are impossible."""
    data = source.only("error_variance")
    return source.with_fields(
        values=graph.map_blocks("check", functools.partial(_check, plan), 1, data)[0]
    )


def _check(plan: Plan, chunk: SourceChunk) -> Floats:
    values = chunk.fields.values
    is_present = ~np.isnan(values)
    step = chunk.at_steps(np.array([is_present.any(axis=1).argmax()]))
    rows = np.flatnonzero(~np.isnan(step.fields.values[0]))
    if len(rows) >= _FEWEST and _surprise(plan, step, rows[: 256 * _CHECKED]) > _MOST_SURPRISE:
        checks.warn(
            "The covariance is far too smooth, or its variance far too small, for these data: "
            f"neighbors differ over {_MOST_SURPRISE:.0f} times as much as it allows. The map may "
            "overshoot, and will be too sure of itself. Add a Nugget or an error_variance, check "
            "the units of the scale and the variance, or leave the covariance out to fit one."
        )
    return values[None]


def _surprise(plan: Plan, step: SourceChunk, rows: Ints) -> float:
    shape = np.broadcast_shapes(*(column.shape for column in step.columns))
    points = plan.in_cube([np.broadcast_to(column, shape).flat[rows] for column in step.columns])
    nearest = np.argsort(((points - points[0]) ** 2).sum(axis=1))[:_CHECKED]
    noise = error_variance_in(step)[:, rows]
    constant = np.ones((1, len(rows), 1))
    sample = GaussianData(points, step.fields.values[:, rows], noise, constant).take(nearest)
    return vecchia.surprise(plan.kernel, merged(sample, plan.geometry.dims))
