"""Stage 5: the mean and the variance of the Gaussian value at each target."""

import functools

from dask.array.core import Array

from xmgk.chunks.lazy_points import LazySource, LazyTarget
from xmgk.chunks.tasks import kriging, samples
from xmgk.chunks.tasks.job import Job
from xmgk.chunks.tasks.kriging import Kind
from xmgk.models.local import Model
from xmgk.pipeline import borrowing, mixups
from xmgk.pipeline.blending import blend, with_mean_of
from xmgk.pipeline.stage1_problem import Problem


def krige_targets(
    problem: Problem, model: Model, source: LazySource, *targets: LazyTarget, kind: Kind = "plain"
) -> Array:
    """The mean and variance at the first target, and its covariance with each other, stacked.

    By default there is one target, the problem's.
    """
    targets = targets or (problem.lazy_target(),)
    if problem.options.borrow is not None:
        alone = functools.partial(krige_targets, problem.with_options(borrow=None), model)
        parts = borrowing.split(problem, model, source, krige_targets)
        return parts.moments(lambda part: alone(part, *targets, kind=kind))

    def kriged(job: Job) -> Array:
        mixups.warn_of_the_target(problem, job.plan, targets[0])
        return krige_component(job, with_mean_of(problem, job, source), *targets, kind=kind)

    return blend(problem, model, targets[0], kriged)


def krige_component(
    job: Job, source: LazySource, *targets: LazyTarget, kind: Kind = "plain"
) -> Array:
    if job.plan.as_network:
        source = source.with_per_step(network=samples.networks(source, job.drift))
    return kriging.krige(job, kind, source, *targets)
