"""Conditions targets on the Gaussian values, and labels the result as a posterior."""

import functools
import operator

import numpy as np
import xarray as xr
from dask.array.core import Array

from xmgk.chunks import conditioning, gaussian, samples
from xmgk.chunks.conditioning import Job
from xmgk.chunks.sides import Side
from xmgk.labels.posterior import Posterior
from xmgk.labels.record import Record
from xmgk.labels.stepwise import Tables
from xmgk.methods.pipeline.latent import Latent, latent_of
from xmgk.methods.pipeline.problem import Problem
from xmgk.models import checks
from xmgk.models.covariance import Covariance
from xmgk.models.local import Local, Model
from xmgk.models.neighborhoods import Nearest, Patches
from xmgk.solver.geometry import union
from xmgk.solver.plan import Plan, make_plan


def plan_for(problem: Problem, model: Covariance) -> Plan:
    count = problem.source.locations.count
    return make_plan(model, problem.options.neighborhood, problem.geometry, problem.box, count)


def prepared(problem: Problem, model: Model) -> Latent:
    """The Gaussian values, with soft data at their best stand-ins under the `model`."""
    options, latent = problem.options, latent_of(problem, model._sill())
    if options.soft is None or options.soft.method != "ep":
        return latent
    if isinstance(model, Local):
        raise ValueError(
            "A Local model has no one prior to propagate soft data in. Pass method='moments'."
        )
    if isinstance(options.neighborhood, Nearest):
        problem = problem.with_options(neighborhood=Patches())
    plan, named = plan_for(problem, model), latent.tables.named if latent.tables else None
    return latent.having(
        conditioning.refine_soft(plan, problem.drift, named, _informed(problem, plan, latent.side))
    )


def condition(
    problem: Problem, model: Model, latent: Latent, *targets: Side, leave_out: bool = False
) -> Array:
    """The Gaussian mean, variance and covariance with each further target, stacked."""
    targets = targets or (problem.target_side(),)
    if not isinstance(model, Local):
        job = Job(plan_for(problem, model), problem.drift, leave_out)
        return run(problem, job, latent.side, *targets)

    assert isinstance(model.regions, tuple)
    centers, parts = np.array([center for center, _ in model.regions]), []
    if centers.shape[1] != problem.geometry.spatial:
        raise ValueError("The Local model was fitted in another geometry. Fit it to these data.")
    for number, (_, own) in enumerate(model.regions):
        job = Job(plan_for(problem, own), problem.drift, leave_out, (number, centers))
        side = latent.side.with_per_step(
            center=gaussian.step_moments(latent.side.only("values"), job.region)[..., 0]
        )
        parts.append(run(problem, job, side, *targets))
    return functools.reduce(operator.add, parts)


def run(problem: Problem, job: Job, source: Side, *targets: Side) -> Array:
    _warn_if_far(problem, job.plan, targets[0])
    return conditioning.condition(job, _informed(problem, job.plan, source), *targets)


def posterior_of(
    problem: Problem,
    model: Model | None,
    tables: Tables | None,
    mean: xr.Variable,
    variance: xr.Variable,
) -> Posterior:
    background = problem.background
    if background is None:
        return Posterior(mean, variance, Record(model), tables)
    if background.ndim:
        mean, variance = mean.where(background.notnull()), variance.where(background.notnull())
    if tables is None:
        return Posterior(mean + background, variance, Record(model))
    return Posterior(mean, variance, Record(model, has_background=True), tables, background)


def _warn_if_far(problem: Problem, plan: Plan, target: Side) -> None:
    """A target that is wholly out of reach is most often in the wrong units or order."""
    space, box = slice(problem.geometry.spatial), problem.box
    theirs = union(target.boxes)
    gaps = np.maximum(np.maximum(theirs[0] - box[1], box[0] - theirs[1]), 0)[space]
    distance, extent = np.linalg.norm(gaps), np.linalg.norm((box[1] - box[0])[space])
    if distance > max(extent, min(plan.reach, 10 * extent or np.inf)):
        sphere = problem.geometry.sphere
        checks.warn(
            f"The target is far from all data: at least {distance:.4g}{' km' * sphere} away, so "
            f"the map will be little but the prior. Check that {problem.target.names} are not "
            "swapped on one side, and are in the same units on both."
        )


def _informed(problem: Problem, plan: Plan, side: Side) -> Side:
    if problem.drift is None:
        return side
    return side.with_per_step(
        information=samples.drift_information(side, problem.sampler(0), problem.drift, plan)
    )
