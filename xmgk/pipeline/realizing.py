"""Draws fields: with no data, and conditioned on them by kriging."""

import collections
import dataclasses
import hashlib
from collections.abc import Callable, Collection, Hashable
from typing import Any

import numpy as np
import xarray as xr
from dask.array.core import Array

from xmgk.chunks.fields import PerStep
from xmgk.chunks.halos import even_chunks
from xmgk.chunks.lazy_points import F, LazyPoints, LazySource, LazyTarget
from xmgk.chunks.tasks import simulation
from xmgk.chunks.tasks.job import Job
from xmgk.inputs import to_dask
from xmgk.inputs.positions import locations
from xmgk.inputs.to_dask import Tiling
from xmgk.models import coregion
from xmgk.models.adaptive import Adaptive
from xmgk.models.covariance import Covariance, Stationary
from xmgk.models.local import Model
from xmgk.pipeline.blending import blend, with_drift
from xmgk.pipeline.stage1_problem import Problem
from xmgk.pipeline.stage5_kriging import krige_component, krige_targets, split
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import filtering, packing
from xmgk.solver.kriging.cokriging import scales_of
from xmgk.solver.simulation.spectral import Field

DIM = "realization"
TOGETHER = 32  # realizations that share their kriging weights
_NUGGET_SEED = 2**31  # sets a nugget's own draw apart from those of the components
_JOINT_SEED = 2**31 + 1  # and the fields of a coregionalization
_MOST_CELLS = 2**23  # of a chunk


def realize(
    problem: Problem,
    model: Model,
    data: LazySource,
    seed: int,
    seeds: Callable[..., Array],
    method: str,
) -> tuple[Array, Array | None]:
    """Gaussian values as (realization, *steps, *locations), and the `Kriged` multipliers.

    `seeds` is `seeds_of`, lacking only the dims along which errors persist.
    """
    if (time := _time_of_persistence(problem, model)) is None:
        draws = PerStep(seeds=seeds())
    else:
        times = to_dask.to_array(time, problem.tiles.steps)[None]
        draws = PerStep(seeds=seeds(time.dims), time=times)
    if problem.options.borrow is None:
        return _conditioned(problem, model, data, seed, draws, method)
    parts, alone = split(problem, model, data), problem.with_options(borrow=None)
    of_parts = (
        _conditioned(alone, model, part.source, seed, _apart(draws, number), method)
        for number, part in enumerate(parts.parts)
    )
    fields, multipliers = zip(*of_parts, strict=True)
    joined = parts.realizations(fields, seed, seeds())
    return joined, parts.multipliers(multipliers, like=fields[0][0])


def _conditioned(
    problem: Problem, model: Model, data: LazySource, seed: int, draws: PerStep[Array], method: str
) -> tuple[Array, Array | None]:
    """Conditioning by kriging (Journel and Huijbregts 1978).

    A realization is the kriging mean plus a draw of the kriging error. That draw is F - F*, where F
    is an unconditional field and F* is kriged from F at the data, with their errors added.
    """
    target = problem.lazy_target()
    seeded, seeded_target = with_draws(data, draws), with_draws(target, draws)
    is_observed, others = ~np.isnan(seeded.fields.values), seeded.fields.secondaries
    if others is not None:
        is_observed = is_observed | ~np.isnan(others).all(axis=-1)
    at_points = [seeded.as_target(is_observed), seeded_target]

    def field_for(covariance: Covariance) -> Field:
        field = field_of(covariance, problem.geometry, method, problem.sampler(0).spacings)
        if draws.time is not None and isinstance(model, Adaptive):
            return dataclasses.replace(field, persistence=model.persistence)
        return field

    def kriging_error(job: Job) -> Array:
        covariance, region, drawn = job.component.covariance, job.component.region, seeded
        field = field_for(coregion.of_primary(covariance))
        own_seed = (seed, region.number) if region and region.number else (seed,)
        if others is None:
            drawing = _draw_filtered if job.filter_nugget else draw
            at_data, at_target = drawing(field, own_seed, method, at_points)
        else:
            of_all, at_target = _draw_jointly(job, field_for, own_seed, method, at_points)
            at_data = of_all[..., 0]
            drawn = drawn.with_fields(secondaries=of_all[..., 1:] + 0 * others)  # with their gaps
        if not data.fields.is_exact:
            at_data += simulation.errors(field, own_seed, seeded)
        drawn = drawn.with_fields(values=np.where(np.isnan(seeded.fields.values), np.nan, at_data))
        drawn = with_drift(problem, job, drawn.with_per_step(center=None))
        return at_target - krige_component(job, drawn, seeded_target)[0]

    moments, multipliers = krige_targets(problem, model, data, target)
    errors = blend(problem, model, target, kriging_error, power=0.5)
    if multipliers is not None:
        errors = np.sqrt(multipliers) * errors
    return moments[0] + errors, multipliers


def _time_of_persistence(problem: Problem, model: Model) -> xr.Variable | None:
    """The time of each step; None if nothing persists, or the steps have no such coordinate."""
    if not isinstance(model, Adaptive) or model.persistence is None:
        return None
    (name,) = model.persistence.along_dims
    time = problem.source.holder.variables.get(name)
    if time is None and name in problem.steps:
        time = xr.Variable(name, np.arange(problem.steps[name]))
    if time is None or not set(time.dims) <= set(problem.steps):
        return None
    is_dated = locations.calendar_of(time) is not None
    for part in model.persistence.structures():
        if isinstance(part, Stationary) and isinstance(part.scale, np.timedelta64) != is_dated:
            fix = "dates. Pass a timedelta" if is_dated else "numbers. Pass a number"
            raise ValueError(
                f"The persistence {part} does not fit {name!r}, which holds {fix} as its scale."
            )
    return locations.read_along(name, time)


def _apart(draws: PerStep[Array], number: int) -> PerStep[Array]:
    """With seeds that give another field for each `number`."""
    assert draws.seeds is not None
    return dataclasses.replace(draws, seeds=draws.seeds + np.array([0, number]))


def field_of(model: Covariance, geometry: Geometry, method: str, spacings: Any) -> Field:
    if geometry.scales and method != "lu":
        raise ValueError(f"{model} is not stationary, so it has no spectrum. Pass method='lu'.")
    lengths = np.array(spacings, float)
    for part in model.structures():
        if isinstance(part, Stationary):
            lengths[packing.axes_of(part, geometry)] = part.axis_scales.min()
    return Field(model, geometry, 1e-8 * lengths)


def seeds_of(
    realizations: int,
    together: Any,
    steps: Tiling,
    own: Tiling,
    labels: xr.Dataset,
    in_time: Collection[Hashable] = (),
) -> Array:
    """The number of the realization, and a hash of the step's labels, which selecting keeps.

    Steps that differ only `in_time` share their seeds, and so their waves.
    """
    numbers = xr.Variable(DIM, np.arange(realizations))
    hashes = xr.Variable((), 0)
    for dim in steps.keys() - in_time:
        seen, keys = collections.Counter[str](), []
        for label in map(str, labels.get_index(dim)):
            seen[label] += 1
            keys.append(
                int(hashlib.sha256(f"{dim} {label} {seen[label]}".encode()).hexdigest()[:12], 16)
            )
        hashes = hashes + xr.Variable((dim,), keys)
    room = _MOST_CELLS / np.prod([max(lengths) for lengths in (*steps.values(), *own.values())])
    together = together or even_chunks([realizations], min(room, TOGETHER))[0]
    tiling = {**to_dask.tiling(numbers.sizes, {DIM: together}), **steps}
    return to_dask.to_array(to_dask.stacked([numbers, hashes]), tiling)


def with_draws(points: LazyPoints[F], draws: PerStep[Array]) -> LazyPoints[F]:
    assert draws.seeds is not None
    seeded = points.with_first_step(draws.seeds.chunks[0])
    return seeded.with_per_step(seeds=draws.seeds, time=draws.time)


def draw(
    field: Field, seed: simulation.Seed, method: str, point_sets: list[LazyTarget]
) -> list[Array]:
    return (simulation.by_lu if method == "lu" else simulation.by_waves)(field, seed, point_sets)


def _draw_jointly(
    job: Job,
    field_for: Callable[[Covariance], Field],
    seed: simulation.Seed,
    method: str,
    point_sets: list[LazyTarget],
) -> tuple[Array, Array]:
    """All variables at the data, along a last axis and at one sill, and the primary at the targets.

    Each term adds A F, where A holds its loadings and F are independent fields of its correlation.
    """
    model = job.component.covariance
    at_data: Any = 0
    at_target: Any = 0
    for number, term in enumerate(coregion.terms_of(coregion.rescaled(model, scales_of(model)))):
        field, is_filtered = field_for(term.correlation), term.correlation.spatial_nugget > 0
        for column, loadings in enumerate(term.loadings.T):
            has_target = column == 0 and not (job.filter_nugget and is_filtered)
            own_seed = *seed, _JOINT_SEED, number, column
            of_data, *of_target = draw(field, own_seed, method, point_sets[: 1 + has_target])
            at_data += of_data[..., None] * loadings
            at_target += sum(of_target) * loadings[0]
    return at_data, at_target


def _draw_filtered(
    field: Field, seed: simulation.Seed, method: str, point_sets: list[LazyTarget]
) -> list[Array]:
    """The whole field S + N at the data, and its continuous part S at the targets."""
    data, target = point_sets
    continuous = dataclasses.replace(field, model=filtering.continuous_part(field.model))
    if method != "lu" or continuous.model.total_variance == 0:
        return [
            *draw(field, seed, method, [data]),
            *simulation.by_waves(continuous, seed, [target]),
        ]
    at_data, at_target = draw(continuous, seed, method, point_sets)
    nugget = dataclasses.replace(field, model=filtering.nugget_part(field.model))
    return [at_data + draw(nugget, (*seed, _NUGGET_SEED), method, [data])[0], at_target]
