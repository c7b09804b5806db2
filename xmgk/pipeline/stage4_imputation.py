"""Stage 4: what needs a model. Amplitudes, censored and soft data, and secondaries at its sill."""

import dataclasses

from dask.array.core import Array

from xmgk.chunks.lazy_points import LazySource
from xmgk.chunks.tasks import censoring, plausibility, soft_data
from xmgk.chunks.tasks.job import Job
from xmgk.models import coregion
from xmgk.models.adaptive import Adaptive
from xmgk.models.covariance import Covariance
from xmgk.models.local import Model
from xmgk.models.neighborhoods import Nearest, Patches
from xmgk.pipeline import adapting, cokriging
from xmgk.pipeline.blending import blend, job_for, with_mean_of
from xmgk.pipeline.stage1_problem import Problem
from xmgk.pipeline.stage2_transform import Transformed, transform_source
from xmgk.solver.kriging.censoring import NEIGHBORS
from xmgk.solver.kriging.cokriging import scales_of


def gaussian_values(
    problem: Problem, model: Model, leave_out: bool = False, hidden: Array | None = None
) -> Transformed:
    """The transformed source, ready to krige under the `model`.

    To `leave_out` observations, censored ones stay noisy: an imputed one would give its neighbors
    away. Those that are `hidden` have no say in any amplitude. Each variable of cokriging is
    imputed from its own neighbors, but amplitudes come from the errors of cokriging.
    """
    transformed, soft = transform_source(problem, model.total_variance), problem.options.soft
    source, whole, secondaries = transformed.source, model, None
    if problem.secondaries:
        assert isinstance(model, Covariance)
        secondaries = _secondaries(problem, model, source)
        is_given, model = model is problem.options.covariance, coregion.of_primary(model)
        problem = problem.primary(model if is_given else None)
    source = _held_against(problem, model, source)
    if isinstance(whole, Adaptive):
        seen = source.with_fields(secondaries=secondaries)
        source = adapting.with_amplitudes(problem, whole.components()[0], seen, hidden)
        source = source.with_fields(secondaries=None)
    if transformed.tables and leave_out:
        source = censoring.with_pseudo_observations(source)
    elif transformed.tables:
        source = _with_ties_imputed(problem, model, source)
    transformed = dataclasses.replace(transformed, source=source)
    if soft and soft.method == "ep":
        transformed = _propagated(problem, model, transformed)
    source = adapting.with_relative_errors(transformed.source)
    return dataclasses.replace(transformed, source=source.with_fields(secondaries=secondaries))


def _secondaries(problem: Problem, model: Covariance, source: LazySource) -> Array | None:
    """Their field in the `source`; None if the model gives them no say."""
    if not coregion.is_joint(model):
        return None
    others = [
        gaussian_values(own, coregion.of_variable(model, number)).source
        for number, own in enumerate(cokriging.secondaries_of(problem), start=1)
    ]
    return cokriging.with_secondaries(source, others, scales_of(model)[1:]).fields.secondaries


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
