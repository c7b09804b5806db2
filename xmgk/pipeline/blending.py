"""The one loop over the components of a model."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from dask.array.core import Array

from xmgk.chunks.lazy_points import LazyPoints, LazySource
from xmgk.chunks.tasks import samples, transform
from xmgk.chunks.tasks.job import Job, weights_of
from xmgk.models import coregion
from xmgk.models.components import Component
from xmgk.models.local import Model
from xmgk.pipeline.stage1_problem import Problem
from xmgk.solver.kriging.cokriging import plan_for
from xmgk.solver.kriging.plan import NETWORK


def blend(
    problem: Problem,
    model: Model,
    points: LazyPoints[Any],
    result_of: Callable[[Job], Any],
    power: float = 1.0,
) -> Array:
    """Σ wᵖ × result, over the components with their weights w at the `points`, and p the `power`.

    Means and variances blend with p = 1. Independent errors blend with p = ½, which gives them the
    blended variance.
    """

    def weighted(component: Component) -> Array:
        result = result_of(job_for(problem, component))
        if component.region is None:
            return result
        weights = weights_of(component.region, points)
        return np.where(weights == 0, 0, weights**power * result)  # no result is there

    return functools.reduce(operator.add, map(weighted, model.components()))


def job_for(problem: Problem, component: Component) -> Job:
    geometry, region = problem.geometry, component.region
    if region and len(region.centers[0]) != geometry.spatial:
        raise ValueError("The Local model was fitted in another geometry. Fit it to these data.")
    if not coregion.is_joint(component.covariance):  # no secondary takes part
        component = Component(coregion.of_primary(component.covariance), region)
    neighborhood, count = problem.options.neighborhood, problem.source.locations.count
    plan = plan_for(component.covariance, neighborhood, geometry, problem.box, count)
    filter_nugget = problem.options.filter_nugget and component.covariance.spatial_nugget > 0
    has_windows = plan.window_departure and count > NETWORK  # a network's steps share more
    grid = problem.source.locations.regular_grid(geometry.space) if has_windows else None
    drift = problem.drift and dataclasses.replace(problem.drift, variables=plan.geometry.variables)
    return Job(component, plan, drift, filter_nugget, grid)


def with_mean_of(
    problem: Problem, job: Job, source: LazySource, drift_from: LazySource | None = None
) -> LazySource:
    """With what each step says of the component's mean: its region's center, and its drift.

    The drift may be estimated `drift_from` other values at the same locations.
    """
    if region := job.component.region:
        center = transform.step_moments(source.only(), region)[..., 0]
        source = source.with_per_step(center=np.nan_to_num(center))  # an empty step may borrow
    return with_drift(problem, job, source, drift_from)


def with_drift(
    problem: Problem, job: Job, source: LazySource, drift_from: LazySource | None = None
) -> LazySource:
    if job.drift is None:
        return source
    data = (drift_from or source).with_per_step(center=source.per_step.center)
    information = samples.drift_information(data, problem.sampler(0), job.drift, job.plan)
    return source.with_per_step(drift_information=information)
