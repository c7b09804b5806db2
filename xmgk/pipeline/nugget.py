"""The spatial nugget at the targets, which a block average and ``filter_nugget`` leave out."""

import dask.array as da
from dask.array.core import Array

from xmgk.chunks.lazy_points import LazyTarget
from xmgk.models.local import Model
from xmgk.pipeline.blending import blend
from xmgk.pipeline.stage1_problem import Problem


def nugget_variance(
    problem: Problem, model: Model, target: LazyTarget, multipliers: Array | None
) -> Array:
    """The part of the kriging variance that no two places share, as (*steps, *locations)."""
    chunks = target.steps + target.locations
    scale = da.ones(tuple(map(sum, chunks)), chunks=chunks) if multipliers is None else multipliers
    return blend(
        problem, model, target, lambda job: job.component.covariance.spatial_nugget * scale
    )


def is_filtered(problem: Problem, model: Model) -> bool:
    """Whether the call filters the nugget, and the model has one."""
    nuggets = (component.covariance.spatial_nugget for component in model.components())
    return problem.options.filter_nugget and any(nuggets)
