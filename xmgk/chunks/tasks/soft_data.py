"""Tasks that refine the pseudo-observations of soft data by expectation propagation."""

import functools

import numpy as np
from dask.array.core import Array

from xmgk.arrays import Floats
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazySource, SourceChunk, error_variance_in
from xmgk.chunks.tasks.gaussian_data import GAUSSIAN_DATA, prior_means_in
from xmgk.chunks.tasks.job import Job
from xmgk.chunks.tasks.transform import marginal_at, soft_data_in
from xmgk.solver.kriging.expectation_propagation import propagate
from xmgk.solver.transform import pseudo_observations
from xmgk.solver.transform.marginal import DistributionName


def natural_parameters(
    job: Job, distribution: DistributionName | None, source: LazySource
) -> Array:
    """value / variance and 1 / variance of each soft datum, stacked; 0 for other data.

    In that form, a datum that says next to nothing has next to no say in a blend.
    """
    source = source.with_fields(number=source.numbers())
    soft = "soft_nodes", "soft_density", "table"
    return graph.map_blocks(
        "propagate",
        functools.partial(_natural_parameters, job, distribution),
        2,
        source.only("number"),
        source=source.only(*GAUSSIAN_DATA, *soft, "number", "drift_information"),
        halo=job.plan.halo,
    )


def with_natural_parameters(source: LazySource, parameters: Array) -> LazySource:
    assert source.fields.error_variance is not None
    is_soft = parameters[1] > 0
    variance = 1 / np.where(is_soft, parameters[1], 1.0)
    return source.with_fields(
        values=np.where(is_soft, parameters[0] * variance, source.fields.values),
        error_variance=np.where(is_soft, variance, source.fields.error_variance),
    )


def _natural_parameters(
    job: Job, distribution: DistributionName | None, chunk: SourceChunk, halo: SourceChunk
) -> Floats:
    assert chunk.fields.number is not None
    assert halo.fields.number is not None
    numbers, in_halo = chunk.fields.number[0], halo.fields.number[0]
    row_in_chunk = np.minimum(np.searchsorted(numbers, in_halo), len(numbers) - 1)
    is_wanted = (numbers[row_in_chunk] == in_halo) & job.covers(chunk)[row_in_chunk]
    out, points = np.zeros((2, chunk.steps, chunk.size)), job.plan.in_cube(halo.columns)
    for number in range(chunk.steps):
        step = halo.at(number)
        soft, nodes, density = soft_data_in(step)
        if len(wanted := soft[is_wanted[soft]]) == 0:
            continue
        mean = prior_means_in(step, job.drift)[0]
        marginal = marginal_at(step, distribution)
        edges, heights = pseudo_observations.likelihoods(marginal, nodes, density)
        first = np.stack([step.fields.values[0] - mean, error_variance_in(step)[0]])
        value, variance = propagate(
            job.plan, points, first, soft, edges - mean[soft, None], heights, wanted
        )
        out[:, number, row_in_chunk[wanted]] = (value + mean[wanted]) / variance, 1 / variance
    return out
