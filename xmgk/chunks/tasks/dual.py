"""Tasks that take a kinked covariance's long reach apart; `solver.kriging.dual` has the method."""

import dataclasses
import functools

import numpy as np
from dask.array.core import Array

from xmgk.arrays import Floats
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazySource, LazyTarget, SourceChunk, TargetChunk, from_halo
from xmgk.chunks.tasks import kriging
from xmgk.chunks.tasks.gaussian_data import GAUSSIAN_DATA, gaussian_data_in, prior_means_in
from xmgk.chunks.tasks.job import Job
from xmgk.solver.kriging import dual
from xmgk.solver.kriging.plan import Plan


def krige(job: Job, for_the_rest: Plan, source: LazySource, target: LazyTarget) -> Array:
    """The mean and the variance, stacked. Each task of the first layer reads whole steps."""
    numbered = source.with_fields(number=source.numbers())
    weights, left = graph.map_blocks(
        "dual",
        functools.partial(_split, job),
        2,
        numbered.only("number", columns=False),
        source=numbered.only(*GAUSSIAN_DATA, "number", "drift_information"),
        halo=np.full(source.geometry.dims, np.inf),
    )
    rest = dataclasses.replace(job, plan=for_the_rest)
    near = kriging.krige(rest, "plain", source.with_fields(values=left), target)
    far = graph.map_blocks(
        "expand",
        functools.partial(_expand, job),
        2,
        target.only("mask"),
        source=source.with_fields(values=weights).only(),
        halo=job.plan.halo,
    )
    return near + far


def _split(job: Job, chunk: SourceChunk, whole: SourceChunk) -> Floats:
    means = prior_means_in(whole, job.drift)
    data = gaussian_data_in(whole, job.plan.in_cube(whole.columns), None)
    anomalies = data.values + whole.centers[:, None] - means
    found = dual.split(job.plan, dataclasses.replace(data, values=anomalies))
    found[1] += means
    return from_halo(chunk, whole, found)


def _expand(job: Job, target: TargetChunk, halo: SourceChunk) -> Floats:
    """g, and 0 for the variance."""
    out, points = np.zeros((2, target.steps, target.size)), job.plan.in_cube(target.columns)
    wanted = job.wanted(target)
    weights = np.broadcast_to(halo.fields.values, (halo.steps, halo.size))
    sources = job.plan.in_cube(halo.columns)
    out[0][:, wanted] = dual.expand(job.plan, sources, weights, points[wanted])
    return out
