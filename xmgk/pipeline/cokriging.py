"""The secondaries on their way through the stages: each is a problem of its own until stage 4.

They then join the primary's source as one more field, and the tasks hand them to the solver as
further observations; see `xmgk.solver.kriging.cokriging`.
"""

from collections.abc import Iterable, Sequence

import dask.array as da
import numpy as np

from xmgk.chunks.lazy_points import LazySource
from xmgk.models.trend import Trend
from xmgk.pipeline import covariates
from xmgk.pipeline.stage1_problem import Problem


def secondaries_of(problem: Problem) -> list[Problem]:
    """A trend that came off the primary comes off each of them, to set like against like."""
    trend: Trend | None = "removed" if problem.is_detrended else None
    return [covariates.with_trend(problem.of_secondary(n), trend) for n in problem.secondaries]


def with_secondaries(
    source: LazySource, others: Sequence[LazySource], scales: Iterable[float]
) -> LazySource:
    """With the Gaussian values of the `others`, about their centers and times their `scales`."""

    def scaled(other: LazySource, scale: float) -> da.Array:
        values, center = other.fields.values, other.per_step.center
        if center is not None:
            values = values - center[(..., *[np.newaxis] * len(other.locations))]
        return (scale * values).rechunk(source.steps + source.locations, method="tasks")

    stacked = da.stack(list(map(scaled, others, scales)), axis=-1)
    return source.with_fields(secondaries=stacked.rechunk({-1: -1}, method="tasks"))
