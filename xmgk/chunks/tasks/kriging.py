"""Each chunk of targets is kriged from the Gaussian values in its halo."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
import scipy
from dask.array.core import Array

from xmgk.arrays import Flags, Floats, Ints
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazySource, LazyTarget, SourceChunk, TargetChunk
from xmgk.chunks.tasks.gaussian_data import (
    GAUSSIAN_DATA,
    drift_functions_in,
    drift_information_in,
    gaussian_data_in,
)
from xmgk.chunks.tasks.job import Job
from xmgk.solver.kriging import filtering, packing
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.kriging.plan import Plan
from xmgk.solver.kriging.solve import solve, solve_left_out

#: Of the values; of each target without the observations at its own place; or of values that are
#: indicators of the Gaussian field that the plan describes.
Kind = Literal["plain", "leave out", "indicators"]

#: Takes what `solve` does.
Solver = Callable[[Plan, GaussianData, Floats, Floats, Floats], Floats]

#: The optional fields of the source that `krige_chunk` reads.
KRIGED_FROM = *GAUSSIAN_DATA, "is_empty", "drift_information", "network"

_LEVELS_PER_SD = 20  # indicators whose thresholds round to one level share their weights


def krige(job: Job, kind: Kind, source: LazySource, *targets: LazyTarget) -> Array:
    """The mean and variance at the first target, and its covariance with each other, stacked."""
    return graph.map_blocks(
        "krige",
        functools.partial(krige_chunk, job, kind),
        1 + len(targets),
        *(target.only("mask", "covariates") for target in targets),
        source=source.only(*KRIGED_FROM),
        halo=job.plan.halo,
    )


def krige_chunk(job: Job, kind: Kind, *chunks: Any, solver: Solver | None = None) -> Floats:
    """The `chunks` are those of the targets, and then their halo. A `solver` replaces `solve`."""
    targets: Sequence[TargetChunk] = chunks[:-1]
    halo: SourceChunk = chunks[-1]
    target, mask = targets[0], targets[0].fields.mask
    wanted = job.wanted(target)

    groups = list(_data_by_steps(job, halo, solver or solve))
    if wanted.all() and len(groups) == 1:
        out = _solve(job, kind, groups[0], targets, halo, wanted)
    else:
        out = np.full((1 + len(targets), target.steps, target.size), np.nan)
        for group in groups if wanted.any() else ():
            cells = np.ix_(np.arange(len(out)), group.steps, np.flatnonzero(wanted))
            out[cells] = _solve(job, kind, group, targets, halo, wanted)

    if halo.per_step.center is not None:
        out[0] += halo.per_step.center[:, None]
    if halo.per_step.is_empty is not None:
        out[0, halo.per_step.is_empty] = np.nan
    if mask is not None:
        np.copyto(out[0], np.nan, where=~mask)
    np.copyto(out[1:], np.nan, where=np.isnan(out[0]))
    return out


@dataclasses.dataclass(frozen=True)
class _Group:
    """Steps that are solved together."""

    steps: Ints
    plan: Plan
    data: GaussianData
    solver: Solver


def _data_by_steps(job: Job, halo: SourceChunk, solver: Solver) -> Iterator[_Group]:
    """The data in the halo; but all of a step's, if they are few and the halo is cut short."""
    plan, sparse, uses_halo = job.plan, job.plan.as_network, np.ones(halo.steps, bool)
    for step, data in enumerate(() if halo.per_step.network is None else halo.per_step.network):
        if sparse and data is not None and len(data.points):
            uses_halo[step], points = False, sparse.in_cube(list(data.points.T))
            yield _Group(np.array([step]), sparse, dataclasses.replace(data, points=points), solve)
    if len(steps := np.flatnonzero(uses_halo)):
        data = gaussian_data_in(halo, plan.in_cube(halo.columns), job.drift)
        yield _Group(steps, plan, data.at_steps(steps), solver)


def _solve(
    job: Job,
    kind: Kind,
    group: _Group,
    targets: Sequence[TargetChunk],
    halo: SourceChunk,
    wanted: Flags,
) -> Floats:
    points = np.stack([group.plan.in_cube(target.columns) for target in targets])
    functions = np.stack([drift_functions_in(target, job.drift) for target in targets])
    if functions.shape[1] > len(group.steps):
        functions = functions.take(group.steps, axis=1)
    if not wanted.all():
        points, functions = points.compress(wanted, axis=1), functions.compress(wanted, axis=2)
    filters = job.filter_nugget and kind == "plain"  # left out, a datum is not at the target
    if filters:
        points = filtering.beside_the_data(group.plan, group.data.points, points)
    arguments = group.plan, group.data, points, functions, drift_information_in(halo)[group.steps]
    if kind == "indicators":
        return _solve_indicators(halo.centers[group.steps], *arguments)
    out = solve_left_out(*arguments) if kind == "leave out" else group.solver(*arguments)
    if filters:  # the variance keeps its nugget until the back-transform
        out[2:] -= filtering.nugget_covariances(group.plan, job.component.covariance, points)
    return out


def _solve_indicators(
    shares: Floats,
    plan: Plan,
    data: GaussianData,
    points: Floats,
    drift: Floats,
    information: Floats,
) -> Floats:
    """An indicator's covariance depends on the share of the step that is below its threshold."""
    out = np.full((2, len(shares), points.shape[1]), np.nan)
    levels = abs(scipy.special.ndtri(np.clip(shares, 1e-3, 1 - 1e-3)))
    levels = np.round(levels * _LEVELS_PER_SD) / _LEVELS_PER_SD
    for level in np.unique(levels[~np.isnan(levels)]):
        steps = np.flatnonzero(levels == level)
        warped = dataclasses.replace(plan, kernel=packing.of_indicator(plan.kernel, level))
        functions = drift.take(steps, axis=1) if drift.shape[1] > 1 else drift
        out[:, steps] = solve(warped, data.at_steps(steps), points, functions, information[steps])
    return out
