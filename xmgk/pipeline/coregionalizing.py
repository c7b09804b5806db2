"""Stage 3 for cokriging: the primary is fitted alone first, and then with its secondaries."""

import dataclasses

from xmgk.models import coregion
from xmgk.models.adaptive import Adaptive
from xmgk.models.covariance import Covariance
from xmgk.models.local import Model
from xmgk.pipeline.cokriging import secondaries_of
from xmgk.pipeline.sample import screening, together
from xmgk.pipeline.stage1_problem import Problem
from xmgk.runtime.progress import progress
from xmgk.runtime.threads import threads
from xmgk.solver.fitting.coregionalization import JointFitter
from xmgk.solver.fitting.joint_sampling import JointSampler
from xmgk.solver.kriging.cokriging import numbered
from xmgk.solver.kriging.gaussian_data import GaussianData

_SAMPLE = 9000  # observations, before those of other variables at the same places


def primary_alone(problem: Problem) -> Problem:
    """With the form that any given model has for the primary, and its variances open."""
    form = given = problem.options.covariance
    if isinstance(given, Covariance) and (template := _template(problem)):
        opened = coregion.without_matrices(template).map_structures(
            lambda part: dataclasses.replace(part, variance=None)  # type: ignore[type-var]
        )
        form = given.around(opened)
    return problem.primary(form)


def fitted(problem: Problem, alone: Model) -> Model:
    """The `problem` has the trend and terrain of `alone`, whose marks and wrapper carry over."""
    assert isinstance(alone, Covariance)
    options, template = problem.options, _template(problem)
    unit_sill = (
        options.transform is not None and problem.observations.is_exact and not options.drift
    )
    sampler = JointSampler.of(problem.sampler(0), 1 + len(problem.secondaries))
    with progress(f"fitting {problem.template.name} jointly") as report, threads() as workers:
        steps = _sample(problem, sampler)
        fitter = JointFitter(steps, sampler, problem.geometry, unit_sill, workers)
        report("the covariances between the variables")
        model = fitter.completed(template, alone.plain) if template else fitter.chosen(alone.plain)
    marked = next(alone.structures())
    return alone.around(model).fitted_to(bool(marked.of_scores), marked.trend, marked.distance_unit)


def _template(problem: Problem) -> Covariance | None:
    given = problem.options.covariance
    template = given.covariance if isinstance(given, Adaptive) else given
    return coregion.with_matrices(template) if isinstance(template, Covariance) else None


def _sample(problem: Problem, sampler: JointSampler) -> list[GaussianData]:
    """Without wild values. Those of the primary were named when it was fitted alone."""
    steps = together.sample_of(problem, _SAMPLE)
    problems = problem.with_options(outliers="drop"), *secondaries_of(problem)
    parts: list[list[GaussianData]] = [[] for _ in steps]
    for number, own in enumerate(problems):
        present = [i for i, step in enumerate(steps) if len(step[number].observed.points)]
        kept = screening.screened(own, [steps[i][number] for i in present])[0]
        for i, step in zip(present, kept, strict=True):
            parts[i].append(numbered(step.for_fitting(False), number, len(problems)))
    return [sampler.ordered(GaussianData.joined(own)) for own in parts]
