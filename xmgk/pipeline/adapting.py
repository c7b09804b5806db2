"""Gives a source the amplitudes of an `Adaptive` model, and takes them to the targets."""

import dataclasses

import dask.array as da
import numpy as np
from dask.array.core import Array

from xmgk.chunks.lazy_points import LazySource
from xmgk.chunks.tasks import amplitude
from xmgk.chunks.tasks.job import Job
from xmgk.models.components import Component
from xmgk.models.neighborhoods import Patches
from xmgk.pipeline.blending import job_for, with_drift
from xmgk.pipeline.stage1_problem import Problem
from xmgk.solver.kriging.amplitude import NEAR
from xmgk.solver.kriging.plan import NETWORK

_NEIGHBORS = 32  # that each residual is predicted from
_STEP_SAMPLE = 4096  # observations of a step of a large source
_RADIUS = 32  # in a large source, in spacings; it keeps halos thin


def residual_job(problem: Problem, component: Component, is_sample: bool = False) -> Job:
    """For leave-one-out residuals: of the source, or of a sample that is spread over it."""
    radius = getattr(problem.options.neighborhood, "radius", None)
    is_large = problem.source.locations.count > NETWORK and not is_sample
    if is_sample:
        radius = radius or 1e6 * float(np.linalg.norm(problem.box[1] - problem.box[0]))
    elif is_large:
        radius = min(radius or np.inf, _RADIUS * problem.sampler(0).spacings[0])
    job = job_for(problem.with_options(neighborhood=Patches(_NEIGHBORS, radius or None)), component)
    if not is_large:
        return job
    # Patches as full as can be: twice the residuals share a factor, if less centrally.
    plan = dataclasses.replace(job.plan, most_locations=_NEIGHBORS)
    return dataclasses.replace(job, plan=plan, grid=job_for(problem, component).grid)


def with_amplitudes(
    problem: Problem, component: Component, source: LazySource, hidden: Array | None = None
) -> LazySource:
    """From the Gaussian values that are not `hidden`, but at all locations."""
    job, seen = residual_job(problem, component), source
    if hidden is not None:
        seen = source.with_fields(values=np.where(hidden, np.nan, source.fields.values))
    seen = with_drift(problem, job, seen)
    if problem.source.locations.count <= NETWORK:
        seen = amplitude.from_whole_steps(job, seen)
    else:
        of_sample = residual_job(problem, component, is_sample=True)
        seen = amplitude.from_samples(job, of_sample, problem.sampler(_STEP_SAMPLE), seen)
    source = source.with_fields(log_amplitude=seen.fields.log_amplitude)
    return source.with_per_step(amplitude=seen.per_step.amplitude)


def with_relative_errors(source: LazySource) -> LazySource:
    """s times the model, with errors e, has the weights of the model with errors e / s."""
    errors, of_place = source.fields.error_variance, source.fields.log_amplitude
    of_step = source.per_step.amplitude
    if errors is None or of_place is None or of_step is None:
        return source
    logs = of_place + of_step[(..., NEAR, *[None] * len(source.locations))]
    return source.with_fields(error_variance=errors * np.exp(-logs))


def with_amplitude_as_step(source: LazySource) -> LazySource:
    """With a new first step dim: the values, then the logarithm of their place's amplitude.

    Both have the same gaps and errors, so one system kriges both. Far from the data, the logarithm
    falls to 0, and only the step's amplitude is left.
    """
    values, center = source.fields.values, source.per_step.center
    logs = da.where(da.isnan(values), np.nan, source.fields.log_amplitude)
    both = source.with_first_step((2,)).with_fields(
        values=_stacked(values, logs), log_amplitude=None
    )
    if (others := source.fields.secondaries) is not None:
        both = both.with_fields(secondaries=_stacked(others, 0 * others))
    if center is not None:
        both = both.with_per_step(center=_stacked(center, 0 * center))
    if (information := source.per_step.drift_information) is not None:
        is_of_values = np.arange(information.shape[-1]) == information.shape[-1] - 1
        both = both.with_per_step(
            drift_information=_stacked(information, information * ~is_of_values)
        )
    return both


def _stacked(first: Array, second: Array) -> Array:
    return da.stack([first, second]).rechunk({0: -1}, method="tasks")
