"""Realizations: of the prior, and of the posterior."""

import collections
import dataclasses
import functools
import hashlib
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from dask.array.core import Array

from xmgk.chunks.fields import PerStep, TargetFields
from xmgk.chunks.halos import even_chunks
from xmgk.chunks.lazy_points import F, LazyPoints, LazySource, LazyTarget
from xmgk.chunks.tasks import simulation
from xmgk.chunks.tasks.job import Job
from xmgk.inputs import chunk_sizes, to_dask
from xmgk.inputs.options import (
    Borrow,
    BoundsPair,
    ChunkSizes,
    Coords,
    DriftTerms,
    ErrorVariance,
    GeometryName,
    Mask,
    Mean,
    Options,
    Outliers,
    Soft,
    Transform,
    suggesting_options,
)
from xmgk.inputs.positions import locating, locations, overlooked
from xmgk.inputs.positions.locating import Target
from xmgk.inputs.positions.locations import Locations
from xmgk.inputs.to_dask import Tiling
from xmgk.models import checks
from xmgk.models.adaptive import Adaptive
from xmgk.models.covariance import Covariance, Stationary
from xmgk.models.local import Model
from xmgk.models.neighborhoods import Global, Neighborhood, Patches
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.blending import blend, with_drift
from xmgk.pipeline.stage1_problem import Problem, pose
from xmgk.pipeline.stage3_fit import model_of
from xmgk.pipeline.stage4_imputation import gaussian_values
from xmgk.pipeline.stage5_kriging import krige_component, krige_targets, split
from xmgk.pipeline.stage6_posterior import back_transform_of
from xmgk.results.names import making_room
from xmgk.results.template import ResultTemplate, template_of
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import filtering, packing
from xmgk.solver.simulation.spectral import Field

Method = Literal["spectral", "lu"]

_DIM = "realization"
_TOGETHER = 32  # realizations that share their kriging weights
_NUGGET_SEED = 2**31  # sets a nugget's own draw apart from those of the components
_MOST_CELLS = 2**23  # of a chunk


@suggesting_options
def simulate(
    source: xr.Dataset,
    var: Hashable,
    target: Target = None,
    *,
    realizations: int = 1,
    seed: int | None = None,
    method: Method = "spectral",
    covariance: Model | None = None,
    transform: Transform = NormalScore(),
    error_variance: ErrorVariance = None,
    soft: Soft = None,
    mean: Mean = None,
    drift: DriftTerms = None,
    outliers: Outliers = None,
    bounds: BoundsPair = (None, None),
    filter_nugget: bool = False,
    borrow: Borrow = None,
    neighborhood: Neighborhood | None = None,
    coords: Coords = None,
    geometry: GeometryName = None,
    mask: Mask = None,
    chunks: ChunkSizes = None,
) -> xr.DataArray:
    """Draw whole maps from the posterior, for questions that span many cells.

    Parameters
    ----------
    source, var, target
        As in `krige`.
    realizations : int, default 1
    seed : int, optional
        With the same seed, a realization is the same in any chunks and on any target. By default
        a fresh one, which the result keeps in its attribute ``seed``.
    method : {"spectral", "lu"}
        A sum of random waves, which scales; or a Cholesky factor of all locations, which is exact,
        takes `Gibbs`, suits some thousands of locations, and depends on the set of targets.
    covariance, transform, error_variance, soft, mean, drift, outliers, borrow, neighborhood, \
coords, geometry, mask, chunks
        As in `krige`. The default `neighborhood` is ``Patches()``, but ``Global()`` for "lu".
    bounds, filter_nugget
        As in `krige`.

    Returns
    -------
    DataArray
        Lazy, in the data's units, with the leading dim ``realization``. Exact data are honored,
        unless the nugget is filtered out.

    Examples
    --------
    >>> ds = xr.Dataset({"t": ("x", [1.0, 3.0])}, {"x": [0.0, 2.0]})
    >>> model = xmgk.Exponential(1, 1)
    >>> maps = ds.mgk.simulate("t", {"x": [0, 1, 2]}, realizations=2, seed=1, covariance=model)
    >>> maps.sel(x=[0, 2]).values.round(6)
    array([[1., 3.],
           [1., 3.]])
    """
    seed, chunks, together = _checked(realizations, seed, method, chunks)
    if neighborhood is None:
        neighborhood = Global() if method == "lu" else Patches()
    problem = pose(source, var, target, Options.among(locals()))
    problem = dataclasses.replace(problem, depth=min(realizations, _TOGETHER))
    problem = dataclasses.replace(problem, template=making_room(problem.template, _DIM))
    _check_size(method, [problem.source.locations, problem.target.locations])
    model = model_of(problem)
    transformed = gaussian_values(problem, model)
    time, tiles = _time_of_persistence(problem, model), problem.tiles
    seeds = functools.partial(_seeds, realizations, together, tiles.steps, tiles.target, source)
    if time is None:
        draws = PerStep(seeds=seeds())
    else:
        draws = PerStep(seeds=seeds(time.dims), time=to_dask.to_array(time, tiles.steps)[None])
    if borrow is None:
        scores, factors = _realize(problem, model, transformed.source, seed, draws, method)
    else:
        parts, alone = split(problem, model, transformed.source), problem.with_options(borrow=None)
        pattern, residual = (
            _realize(alone, model, part.source, seed, _apart(draws, number), method)
            for number, part in enumerate(parts.parts)
        )
        scores = parts.realizations([pattern[0], residual[0]], seed, seeds())
        factors = parts.factors([pattern[1], residual[1]], like=scores[0])
    back = back_transform_of(problem, model, transformed.tables, factors)
    values = back.values(problem.labelled(scores, _DIM))
    return _labelled(problem.template, values, seed, "realization of")


def _apart(draws: PerStep[Array], number: int) -> PerStep[Array]:
    """With seeds that give another field for each `number`."""
    assert draws.seeds is not None
    return dataclasses.replace(draws, seeds=draws.seeds + np.array([0, number]))


def _realize(
    problem: Problem, model: Model, data: LazySource, seed: int, draws: PerStep[Array], method: str
) -> tuple[Array, Array | None]:
    """Conditioning by kriging (Journel and Huijbregts 1978), as (realization, *steps, *locations).

    A realization is the kriging mean plus a draw of the kriging error. That draw is F - F*, where F
    is an unconditional field and F* is kriged from F at the data, with their errors added. The
    `Kriged` factors come second.
    """
    target = problem.lazy_target()
    seeded, seeded_target = _seeded(data, draws), _seeded(target, draws)
    at_points = [seeded.as_target(~np.isnan(seeded.fields.values)), seeded_target]

    def kriging_error(job: Job) -> Array:
        field = _field(
            job.component.covariance, problem.geometry, method, problem.sampler(0).spacings
        )
        if draws.time is not None and isinstance(model, Adaptive):
            field = dataclasses.replace(field, persistence=model.persistence)
        region = job.component.region
        own_seed = (seed, region.number) if region and region.number else (seed,)
        draw = _draw_filtered if job.filter_nugget else _draw
        at_data, at_target = draw(field, own_seed, method, at_points)
        if not data.fields.is_exact:
            at_data += simulation.errors(field, own_seed, seeded)
        drawn = seeded.with_fields(values=np.where(np.isnan(seeded.fields.values), np.nan, at_data))
        drawn = with_drift(problem, job, drawn.with_per_step(center=None))
        return at_target - krige_component(job, drawn, seeded_target)[0]

    moments, factors = krige_targets(problem, model, data, target)
    errors = blend(problem, model, target, kriging_error, power=0.5)
    return moments[0] + (errors if factors is None else np.sqrt(factors) * errors), factors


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


def random_field(
    target: Target,
    covariance: Covariance,
    *,
    realizations: int = 1,
    seed: int | None = None,
    method: Method = "spectral",
    coords: Coords = None,
    geometry: GeometryName = None,
    chunks: ChunkSizes = None,
) -> xr.DataArray:
    """Draw Gaussian fields with a mean of 0 and a given covariance.

    Parameters
    ----------
    target : Dataset, DataArray, Coordinates or dict
        A dict gives the 1-D axes of a grid.
    covariance : Covariance
        With no open parameter.
    realizations, seed, method
        As in `simulate`.
    coords, geometry, chunks
        As in `krige`.

    Returns
    -------
    DataArray
        Lazy, with the leading dim ``realization``.

    Examples
    --------
    >>> grid = {"y": np.arange(50.0), "x": np.arange(80.0)}
    >>> xmgk.random_field(grid, xmgk.Matern(10, 1), realizations=3, seed=0).shape
    (3, 50, 80)
    """
    seed, chunks, together = _checked(realizations, seed, method, chunks)
    options, holder = (
        Options(covariance, coords=coords, geometry=geometry),
        locating.as_dataset(target),
    )
    if holder is None or covariance is None or not covariance.is_complete:
        raise ValueError(
            f"random_field needs a target and a complete covariance, not {covariance}. Give every "
            "parameter a value."
        )
    if not isinstance(covariance, Covariance):
        raise ValueError(
            "A Local model takes its means from data. Call simulate, or pass one covariance."
        )
    space, place, _ = locating.locate(holder, None, None, options)
    overlooked.warn_of_mixed_units(place, space, options)
    overlooked.warn_of_unused_axes(target, place)
    located, field = place.locations, _field(covariance.plain, space, method, np.ones(space.dims))
    _check_size(method, [located])
    own = chunk_sizes.of_target(
        located.sizes, place.example, chunks, {}, min(realizations, _TOGETHER)
    )
    points = _seeded(
        to_dask.lazy_points(space, located, TargetFields(), {}, own),
        PerStep(seeds=_seeds(realizations, together, {}, own, holder)),
    )
    template = template_of("field", {"units": "1"}, {}, place, place)
    values = xr.Variable((_DIM, *template.dims), _draw(field, (seed,), method, [points])[0])
    return _labelled(template, values, seed, "Gaussian random")


def _checked(realizations: int, seed: int | None, method: str, chunks: Any) -> tuple[int, Any, Any]:
    """The seed; and the chunks, split into those of the other dims and those of realizations."""
    checks.whole("realizations", realizations)
    checks.one_of("method", method, ("spectral", "lu"))
    seed = (
        int(np.random.default_rng().integers(2**31))
        if seed is None
        else checks.whole("seed", seed, 0)
    )
    if not isinstance(chunks, Mapping):
        return seed, chunks, None
    return seed, {dim: length for dim, length in chunks.items() if dim != _DIM}, chunks.get(_DIM)


def _check_size(method: str, point_sets: Sequence[Locations]) -> None:
    if method == "lu":
        count = sum(points.count for points in point_sets)
        checks.fits_in_memory(
            f"method='lu' on {count:,} locations", 24 * count**2, "Use method='spectral'."
        )


def _field(model: Covariance, geometry: Geometry, method: str, spacings: Any) -> Field:
    if geometry.scales and method != "lu":
        raise ValueError(f"{model} is not stationary, so it has no spectrum. Pass method='lu'.")
    lengths = np.array(spacings, float)
    for part in model.structures():
        if isinstance(part, Stationary):
            lengths[packing.axes_of(part, geometry)] = part.axis_scales.min()
    return Field(model, geometry, 1e-8 * lengths)


def _seeds(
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
    numbers = xr.Variable(_DIM, np.arange(realizations))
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
    together = together or even_chunks([realizations], min(room, _TOGETHER))[0]
    tiling = {**to_dask.tiling(numbers.sizes, {_DIM: together}), **steps}
    return to_dask.to_array(to_dask.stacked([numbers, hashes]), tiling)


def _seeded(points: LazyPoints[F], draws: PerStep[Array]) -> LazyPoints[F]:
    assert draws.seeds is not None
    seeded = points.with_first_step(draws.seeds.chunks[0])
    return seeded.with_per_step(seeds=draws.seeds, time=draws.time)


def _draw(
    field: Field, seed: simulation.Seed, method: str, point_sets: list[LazyTarget]
) -> list[Array]:
    if method == "lu":
        return simulation.by_lu(field, seed, point_sets)
    return [simulation.by_waves(field, seed, points) for points in point_sets]


def _draw_filtered(
    field: Field, seed: simulation.Seed, method: str, point_sets: list[LazyTarget]
) -> list[Array]:
    """The whole field S + N at the data, and its continuous part S at the targets."""
    data, target = point_sets
    continuous = dataclasses.replace(field, model=filtering.continuous_part(field.model))
    if method != "lu" or continuous.model.total_variance == 0:
        return [*_draw(field, seed, method, [data]), simulation.by_waves(continuous, seed, target)]
    at_data, at_target = _draw(continuous, seed, method, point_sets)
    nugget = dataclasses.replace(field, model=filtering.nugget_part(field.model))
    return [at_data + _draw(nugget, (*seed, _NUGGET_SEED), method, [data])[0], at_target]


def _labelled(template: ResultTemplate, values: xr.Variable, seed: int, kind: str) -> xr.DataArray:
    attrs = template.describe(kind, 1) | {"seed": np.int32(seed) if seed < 2**31 else str(seed)}
    numbers = np.arange(values.sizes[_DIM], dtype=np.int32)
    coords = {_DIM: (_DIM, numbers, {"standard_name": _DIM, "units": "1"})}
    return template.array(template.name, xr.Variable(values.dims, values.data, attrs), coords)
