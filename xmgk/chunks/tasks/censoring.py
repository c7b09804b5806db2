"""Tasks for ties at a bound; `xmgk.solver.kriging.censoring` has the method."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
from dask.array.core import Array

from xmgk.arrays import Floats
from xmgk.chunks import graph
from xmgk.chunks.fields import PerStep
from xmgk.chunks.lazy_points import LazySource, SourceChunk, error_variance_in
from xmgk.chunks.pieces import Pieces
from xmgk.chunks.tasks.gaussian_data import GAUSSIAN_DATA, drift_information_in, gaussian_data_in
from xmgk.chunks.tasks.job import Job
from xmgk.solver.kriging import censoring
from xmgk.solver.kriging.gaussian_data import GaussianData

_STEPS = 64  # of a task


def with_pseudo_observations(source: LazySource) -> LazySource:
    """With a noisy value in place of each censored one."""
    data = source.only("error_variance", "table", columns=False)
    out = graph.map_blocks("pseudo", _pseudo_observations, 2, data)
    return source.with_fields(values=out[0], error_variance=out[1])


def imputed(job: Job, source: LazySource) -> Array:
    """The Gaussian values with the censored ones imputed."""
    wanted = source.only("error_variance", "covariates", "table")
    halo = source.only(*GAUSSIAN_DATA, "drift_information")
    # Each step is solved alone, so long chunks would only leave cores idle.
    wanted, halo = wanted.in_runs_of(_STEPS), halo.in_runs_of(_STEPS)
    function = functools.partial(_imputed, job)
    out = graph.map_pieces("impute", function, 1, wanted, source=halo, halo=job.plan.halo)[0]
    return out.rechunk(source.steps + source.locations, method="tasks")


def _pseudo_observations(chunk: SourceChunk) -> Floats:
    data = np.broadcast_arrays(chunk.fields.values, error_variance_in(chunk))
    steps = zip(_ties_in(chunk), *data, strict=True)
    return np.stack([censoring.as_noisy(*step) for step in steps], axis=1)


def _ties_in(chunk: SourceChunk) -> list[list[censoring.Censoring]]:
    assert chunk.per_step.table is not None
    return [censoring.censorings(table) for table in chunk.per_step.table]


def _imputed(job: Job, own: Pieces[Any], around: Pieces[Any]) -> Floats:
    chunk = own.joined()
    out, errors = np.broadcast_arrays(chunk.fields.values, error_variance_in(chunk))
    ties, is_censored = _ties_in(chunk), np.zeros(out.shape, bool)
    for step, of_step in enumerate(ties):
        for tie in of_step:
            is_censored[step] |= tie.holds(out[step], errors[step])
    is_censored &= job.covers(chunk)
    steps, places = (np.flatnonzero(is_censored.any(axis=axis)) for axis in (1, 0))
    if len(steps) == 0:
        return out

    def scores_in(part: SourceChunk) -> GaussianData:
        """Not centered, since ties are told by their scores."""
        points = job.plan.in_cube(part.columns)
        return gaussian_data_in(replace(part, per_step=PerStep()), points, job.drift).at_steps(
            steps
        )

    out, halo = out.copy(), around.joined()
    out[np.ix_(steps, places)] = censoring.impute(
        job.plan,
        [ties[step] for step in steps],
        scores_in(halo),
        scores_in(chunk).take(places),
        halo.centers[steps],
        drift_information_in(halo)[steps],
    )
    return out
