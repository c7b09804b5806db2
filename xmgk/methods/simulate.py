"""Realizations: of the prior, and of the posterior."""

import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xmgk.chunks.fields import PerStep, TargetFields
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
    Secondary,
    Soft,
    Transform,
    suggesting_options,
)
from xmgk.inputs.positions import locating, overlooked
from xmgk.inputs.positions.locating import Target
from xmgk.inputs.positions.locations import Locations
from xmgk.models import checks
from xmgk.models.covariance import Covariance
from xmgk.models.local import Model
from xmgk.models.neighborhoods import Global, Neighborhood, Patches
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.realizing import DIM, TOGETHER, draw, field_of, realize, seeds_of, with_draws
from xmgk.pipeline.stage1_problem import pose
from xmgk.pipeline.stage3_fit import modeled
from xmgk.pipeline.stage4_imputation import gaussian_values
from xmgk.pipeline.stage6_posterior import back_transform_of
from xmgk.results.names import making_room
from xmgk.results.template import ResultTemplate, template_of

Method = Literal["spectral", "lu"]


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
    secondary: Secondary = (),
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
    secondary, bounds, filter_nugget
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
    problem = dataclasses.replace(problem, depth=min(realizations, TOGETHER))
    problem = dataclasses.replace(problem, template=making_room(problem.template, DIM))
    _check_size(method, [problem.source.locations, problem.target.locations])
    problem, model = modeled(problem)
    transformed = gaussian_values(problem, model)
    tiles = problem.tiles
    seeds = functools.partial(seeds_of, realizations, together, tiles.steps, tiles.target, source)
    scores, multipliers = realize(problem, model, transformed.source, seed, seeds, method)
    back = back_transform_of(problem, model, transformed.tables, multipliers)
    values = back.values(problem.labelled(scores, DIM))
    return _labelled(problem.template, values, seed, "realization of")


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
    located, field = place.locations, field_of(covariance.plain, space, method, np.ones(space.dims))
    _check_size(method, [located])
    own = chunk_sizes.of_target(
        located.sizes, place.example, chunks, {}, min(realizations, TOGETHER)
    )
    points = with_draws(
        to_dask.lazy_points(space, located, TargetFields(), {}, own),
        PerStep(seeds=seeds_of(realizations, together, {}, own, holder)),
    )
    template = template_of("field", {"units": "1"}, {}, place, place)
    values = xr.Variable((DIM, *template.dims), draw(field, (seed,), method, [points])[0])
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
    return seed, {dim: length for dim, length in chunks.items() if dim != DIM}, chunks.get(DIM)


def _check_size(method: str, point_sets: Sequence[Locations]) -> None:
    if method == "lu":
        count = sum(points.count for points in point_sets)
        checks.fits_in_memory(
            f"method='lu' on {count:,} locations", 24 * count**2, "Use method='spectral'."
        )


def _labelled(template: ResultTemplate, values: xr.Variable, seed: int, kind: str) -> xr.DataArray:
    attrs = template.describe(kind, 1) | {"seed": np.int32(seed) if seed < 2**31 else str(seed)}
    numbers = np.arange(values.sizes[DIM], dtype=np.int32)
    coords = {DIM: (DIM, numbers, {"standard_name": DIM, "units": "1"})}
    return template.array(template.name, xr.Variable(values.dims, values.data, attrs), coords)
