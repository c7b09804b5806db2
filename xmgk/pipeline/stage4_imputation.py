"""Stage 4: with a model in hand, censored and soft data learn from their neighbors."""

import dataclasses

from dask.array.core import Array

from xmgk.chunks.lazy_points import LazySource
from xmgk.chunks.tasks import censoring, plausibility, soft_data
from xmgk.chunks.tasks.job import Job
from xmgk.models.adaptive import Adaptive
from xmgk.models.local import Model
from xmgk.models.neighborhoods import Nearest, Patches
from xmgk.pipeline import adapting
from xmgk.pipeline.blending import blend, job_for, with_mean_of
from xmgk.pipeline.stage1_problem import Problem
from xmgk.pipeline.stage2_transform import Transformed, transform_source
from xmgk.solver.kriging.censoring import NEIGHBORS


def gaussian_values(
    problem: Problem, model: Model, leave_out: bool = False, hidden: Array | None = None
) -> Transformed:
    """The transformed source, ready to krige under the `model`.

    To `leave_out` observations, censored ones stay noisy: an imputed one would give its neighbors
    away. Those that are `hidden` have no say in any amplitude.
    """
    transformed, soft = transform_source(problem, model.total_variance), problem.options.soft
    source = _held_against(problem, model, transformed.source)
    if isinstance(model, Adaptive):
        source = adapting.with_amplitudes(problem, model.components()[0], source, hidden)
    if transformed.tables and leave_out:
        source = censoring.with_pseudo_observations(source)
    elif transformed.tables:
        source = _with_ties_imputed(problem, model, source)
    transformed = dataclasses.replace(transformed, source=source)
    if soft and soft.method == "ep":
        transformed = _propagated(problem, model, transformed)
    return dataclasses.replace(
        transformed, source=adapting.with_relative_errors(transformed.source)
    )


def _held_against(problem: Problem, model: Model, source: LazySource) -> LazySource:
    """With a check of a model that the user gave. Covariates or regions could excuse any values."""
    first = model.components()[0]
    if model is not problem.options.covariance or problem.options.covariates or first.region:
        return source
    return plausibility.checked(job_for(problem, first).plan, source)


def _with_ties_imputed(problem: Problem, model: Model, source: LazySource) -> LazySource:
    radius = getattr(problem.options.neighborhood, "radius", None)
    problem = problem.with_options(neighborhood=Patches(NEIGHBORS, radius))
    noisy = censoring.with_pseudo_observations(source)

    def imputed(job: Job) -> Array:
        return censoring.imputed(job, with_mean_of(problem, job, source, drift_from=noisy))

    return source.with_fields(values=blend(problem, model, source, imputed))


def _propagated(problem: Problem, model: Model, transformed: Transformed) -> Transformed:
    source, tables = transformed.source, transformed.tables
    if isinstance(problem.options.neighborhood, Nearest):  # EP works on whole patches
        problem = problem.with_options(neighborhood=Patches())

    def parameters(job: Job) -> Array:
        distribution = tables.distribution_name if tables else None
        return soft_data.natural_parameters(job, distribution, with_mean_of(problem, job, source))

    refined = soft_data.with_natural_parameters(source, blend(problem, model, source, parameters))
    return dataclasses.replace(transformed, source=refined)
