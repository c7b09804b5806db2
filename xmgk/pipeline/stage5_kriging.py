"""Stage 5: the mean and the variance of the Gaussian value at each target."""

from typing import NamedTuple

import dask.array as da
import numpy as np
import scipy
import xarray as xr
from dask.array.core import Array

from xmgk.chunks.lazy_points import LazySource, LazyTarget
from xmgk.chunks.tasks import amplitude, dual, gap_filling, kriging, samples
from xmgk.chunks.tasks.job import Job
from xmgk.chunks.tasks.kriging import Kind
from xmgk.models.local import Model
from xmgk.pipeline import adapting, borrowing, mixups
from xmgk.pipeline.blending import blend, with_mean_of
from xmgk.pipeline.stage1_problem import Problem

_MOST_SORTED = 2**17  # targets, which one task puts back in their order


class Kriged(NamedTuple):
    #: The mean and variance at the first target, then its covariance with each other target.
    moments: Array
    #: By which the model's covariance was multiplied at each target; None for 1.
    multipliers: Array | None


def krige_targets(
    problem: Problem, model: Model, source: LazySource, *targets: LazyTarget, kind: Kind = "plain"
) -> Kriged:
    """By default there is one target, the problem's."""
    if not targets and source.fields.secondaries is not None and _is_unordered(problem):
        return _in_compact_chunks(problem, model, source, kind)
    targets, of_step = targets or (problem.lazy_target(),), source.per_step.amplitude
    if problem.options.borrow is not None:
        alone, parts = problem.with_options(borrow=None), split(problem, model, source)
        of_parts = [krige_targets(alone, model, p.source, *targets, kind=kind) for p in parts.parts]
        moments, multipliers = zip(*of_parts, strict=True)
        return Kriged(parts.moments(moments), parts.multipliers(multipliers, like=moments[0][0]))

    def kriged(job: Job) -> Array:
        mixups.warn_of_the_target(problem, job.plan, targets[0])
        data = with_mean_of(problem, job, source)
        if of_step is None:
            return krige_component(job, data, *targets, kind=kind)
        twice = (target.with_first_step((2,)) for target in targets)
        return krige_component(job, adapting.with_amplitude_as_step(data), *twice, kind=kind)

    moments = blend(problem, model, targets[0], kriged)
    if of_step is None:
        return Kriged(moments, None)
    sill = None if problem.options.transform is None else model.total_variance
    moments, of_place = moments[:, 0], moments[0, 1]
    multipliers = amplitude.multipliers(moments[1], of_place, of_step, sill)
    return Kriged(da.concatenate([moments[:1], multipliers * moments[1:]]), multipliers)


def _is_unordered(problem: Problem) -> bool:
    """Whether the target is a list of places in several chunks, which may then overlap."""
    locations, tiles = problem.target.locations, list(problem.tiles.target.values())
    is_cut = len(tiles) == 1 and len(tiles[0]) > 1
    return is_cut and locations.is_scattered and locations.count <= _MOST_SORTED


def _in_compact_chunks(problem: Problem, model: Model, source: LazySource, kind: Kind) -> Kriged:
    """Chunks that overlap each solve the same patches, which in cokriging are most of the work."""
    locations, geometry = problem.target.locations, problem.geometry
    columns = [column.values for column in locations.columns[: geometry.space.axes]]
    places = np.nan_to_num(geometry.points(columns))
    order, (dim,) = scipy.spatial.KDTree(places).indices, locations.sizes

    def ordered(variable: xr.Variable) -> xr.Variable:
        return variable.isel({dim: order}, missing_dims="ignore")

    def restored(array: Array) -> Array:
        whole = array.rechunk({-1: -1}, method="tasks")
        moved = whole.map_blocks(np.take, np.argsort(order), axis=-1, meta=array._meta)
        return moved.rechunk(array.chunks, method="tasks")

    target = problem.lazy_target(locations.moved(ordered), problem.target_fields.map(ordered))
    moments, multipliers = krige_targets(problem, model, source, target, kind=kind)
    return Kriged(restored(moments), None if multipliers is None else restored(multipliers))


def split(problem: Problem, model: Model, source: LazySource) -> borrowing.Split:
    """For ``borrow=``: the pattern that other steps give, and the residual."""
    return borrowing.split(problem, model, source, lambda *call: krige_targets(*call).moments)


def krige_component(
    job: Job, source: LazySource, *targets: LazyTarget, kind: Kind = "plain"
) -> Array:
    """The moments under one component: by dual weights, by windows, or by patches alone.

    The first two give only the mean and the variance of the values themselves. Windows also need
    the same covariances all over the grid, so no errors of measurement, and no drift.
    """
    if job.plan.as_network:
        source = source.with_per_step(network=samples.networks(source, job.drift))
    if kind == "plain" and len(targets) == 1 and not job.filter_nugget:
        if job.plan.after_dual:
            return dual.krige(job, job.plan.after_dual, source, targets[0])
        if job.grid and not job.drift and source.fields.error_variance is None:
            return gap_filling.krige(job, job.grid, source, targets[0])
    return kriging.krige(job, kind, source, *targets)
