"""Tasks for ties at a bound; `xmgk.solver.kriging.censoring` has the method."""

import functools
from dataclasses import replace

import numpy as np
from dask.array.core import Array, normalize_chunks

from xmgk.arrays import Floats
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazyPoints, PointsChunk
from xmgk.chunks.tasks.kriging import Job, information_in
from xmgk.chunks.tasks.samples import OBSERVED, gaussian_data_in
from xmgk.solver.kriging import censoring

_STEPS = 64  # of a task


def with_pseudo_observations(source: LazyPoints) -> LazyPoints:
    """With a noisy value in place of each censored one."""
    data = source.only("values", "noise", "table", columns=False)
    out = graph.map_blocks("pseudo", _pseudo_observations, 2, data)
    return source.having(values=out[0], noise=out[1])


def imputed(job: Job, source: LazyPoints) -> Array:
    """The Gaussian values with the censored ones imputed, times the share of the job's region."""
    here = source.only("values", "noise", "covariates", "table")
    near = source.only(*OBSERVED, "information")
    if source.steps:  # each is solved alone, so long chunks would only leave cores idle
        (first, *others) = source.steps
        steps = (sum((normalize_chunks(_STEPS, (n,))[0] for n in first), ()), *others)
        here, near = here.in_step_chunks(steps), near.in_step_chunks(steps)
    function = functools.partial(_imputed, job)
    out = graph.map_blocks("impute", function, 1, here, source=near, halo=job.plan.halo)[0]
    return out.rechunk(source.steps + source.locations, method="tasks")


def _pseudo_observations(block: PointsChunk) -> Floats:
    data = np.broadcast_arrays(block.fields["values"], block.fields.get("noise", 0.0))
    steps = zip(map(censoring.censorings, block.per_step["table"]), *data, strict=True)
    return np.stack([censoring.as_noisy(*step) for step in steps], axis=1)


def _imputed(job: Job, here: PointsChunk, near: PointsChunk) -> Floats:
    out, share = here.fields["values"], job.share_of(here)
    ties = [censoring.censorings(table) for table in here.per_step["table"]]
    is_censored = np.zeros(out.shape, bool)
    noise = np.broadcast_to(here.fields.get("noise", 0.0), out.shape)
    for step, own in enumerate(ties):
        for tie in own:
            is_censored[step] |= tie.holds(out[step], noise[step]) & (share > 0)
    steps, places = (np.flatnonzero(is_censored.any(axis=axis)) for axis in (1, 0))
    if len(steps):
        wanted, observed = (  # not centered, since ties are told by their scores
            gaussian_data_in(
                replace(block, per_step={}), job.plan.in_cube(block.columns), job.drift
            )
            for block in (here, near)
        )
        out = out.copy()
        out[np.ix_(steps, places)] = censoring.impute(
            job.plan,
            [ties[step] for step in steps],
            observed.at_steps(steps),
            wanted.at_steps(steps).take(places),
            near.per_step["center"][steps],
            information_in(near)[steps],
        )
    return share * out
