"""Conditions targets on the Gaussian values, and labels the result as a posterior."""

import dataclasses
import functools
import operator
from collections.abc import Iterator

import numpy as np
import xarray as xr
from dask.array.core import Array

from xmgk.chunks.lazy_points import LazyPoints
from xmgk.chunks.tasks import censoring, kriging, plausibility, samples, transform
from xmgk.chunks.tasks.kriging import Job
from xmgk.models.covariance import Covariance
from xmgk.models.local import Local, Model
from xmgk.models.neighborhoods import Nearest, Patches
from xmgk.pipeline import mixups
from xmgk.pipeline.stage1_problem import Problem
from xmgk.pipeline.stage2_transform import Transformed, transform_source
from xmgk.results.posterior import Posterior
from xmgk.results.stepwise import Tables
from xmgk.results.stored_format import PosteriorModel
from xmgk.solver.kriging.censoring import NEIGHBORS
from xmgk.solver.kriging.plan import Plan, make_plan


def plan_for(problem: Problem, model: Covariance) -> Plan:
    count = problem.source.locations.count
    return make_plan(model, problem.options.neighborhood, problem.geometry, problem.box, count)


def prepared(problem: Problem, model: Model, leave_out: bool = False) -> Transformed:
    """The Gaussian values, with censored and soft data at their best under the `model`.

    To `leave_out` observations, censored ones stay noisy: an imputed one would give its neighbors
    away.
    """
    options, latent = problem.options, transform_source(problem, model.total_variance)
    if model is options.covariance and isinstance(model, Covariance) and not options.covariates:
        latent = latent.having(plausibility.checked(plan_for(problem, model), latent.side))
    if latent.tables and leave_out:
        latent = latent.having(censoring.with_pseudo_observations(latent.side))
    elif latent.tables:
        latent = latent.having(_with_ties_imputed(problem, model, latent.side))
    if options.soft is None or options.soft.method != "ep":
        return latent
    if isinstance(model, Local):
        raise ValueError(
            "A Local model has no one prior to propagate soft data in. Pass method='moments'."
        )
    if isinstance(options.neighborhood, Nearest):
        problem = problem.with_options(neighborhood=Patches())
    plan, distribution_name = (
        plan_for(problem, model),
        latent.tables.distribution_name if latent.tables else None,
    )
    return latent.having(
        kriging.refine_soft(
            plan, problem.drift, distribution_name, _informed(problem, plan, latent.side)
        )
    )


def _with_ties_imputed(problem: Problem, model: Model, side: LazyPoints) -> LazyPoints:
    radius = getattr(problem.options.neighborhood, "radius", None)
    problem = problem.with_options(neighborhood=Patches(NEIGHBORS, radius))
    pseudo, parts = censoring.with_pseudo_observations(side), []
    for job, own in _jobs(problem, model, side):
        per_step = _informed(problem, job.plan, pseudo.with_per_step(**own.per_step)).per_step
        parts.append(censoring.imputed(job, own.with_per_step(**per_step)))
    return side.having(values=functools.reduce(operator.add, parts))


def condition(
    problem: Problem,
    model: Model,
    latent: Transformed,
    *targets: LazyPoints,
    leave_out: bool = False,
) -> Array:
    """The Gaussian mean, variance and covariance with each further target, stacked."""
    targets = targets or (problem.target_side(),)
    parts = (
        run(problem, dataclasses.replace(job, leave_out=leave_out), side, *targets)
        for job, side in _jobs(problem, model, latent.side)
    )
    return functools.reduce(operator.add, parts)


def _jobs(problem: Problem, model: Model, side: LazyPoints) -> Iterator[tuple[Job, LazyPoints]]:
    """A job for each region of the model, and the source with that region's mean."""
    if not isinstance(model, Local):
        yield Job(plan_for(problem, model), problem.drift), side
        return
    assert isinstance(model.regions, tuple)
    centers = np.array([center for center, _ in model.regions])
    if centers.shape[1] != problem.geometry.spatial:
        raise ValueError("The Local model was fitted in another geometry. Fit it to these data.")
    for number, (_, own) in enumerate(model.regions):
        job = Job(plan_for(problem, own), problem.drift, region=(number, centers))
        moments = transform.step_moments(side.only("values"), job.region)
        yield job, side.with_per_step(center=moments[..., 0])


def run(problem: Problem, job: Job, source: LazyPoints, *targets: LazyPoints) -> Array:
    mixups.warn_of_the_target(problem, job.plan, targets[0])
    if job.plan.as_network:
        source = source.with_per_step(network=samples.networks(source, problem.drift))
    return kriging.condition(job, _informed(problem, job.plan, source), *targets)


def nugget_at(model: Model, target: LazyPoints) -> Array:
    """The variance that a location shares with no other, as (*locations)."""
    regions = model.regions if isinstance(model, Local) else (((), model),)
    assert isinstance(regions, tuple)
    centers, nuggets = zip(*((at, own.spatial_nugget) for at, own in regions), strict=True)
    return kriging.blended(np.array(centers), nuggets, target)


def posterior_of(
    problem: Problem,
    model: Model | None,
    tables: Tables | None,
    mean: xr.Variable,
    variance: xr.Variable,
) -> Posterior:
    background = problem.background
    if background is None:
        return Posterior(mean, variance, PosteriorModel(model), tables)
    if background.ndim:
        mean, variance = mean.where(background.notnull()), variance.where(background.notnull())
    if tables is None:
        return Posterior(mean + background, variance, PosteriorModel(model))
    return Posterior(mean, variance, PosteriorModel(model, has_background=True), tables, background)


def _informed(problem: Problem, plan: Plan, side: LazyPoints) -> LazyPoints:
    if problem.drift is None:
        return side
    return side.with_per_step(
        information=samples.drift_information(side, problem.sampler(0), problem.drift, plan)
    )
