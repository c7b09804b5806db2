"""A call, resolved: what is observed where, and where answers are wanted."""

import dataclasses
import functools
import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmgk.arrays import Floats
from xmgk.chunks.lazy_points import LazyPoints
from xmgk.inputs import chunk_sizes, observations, to_dask
from xmgk.inputs.observations import Fields
from xmgk.inputs.options import Options
from xmgk.inputs.positions import locating, repeats
from xmgk.inputs.positions.locating import LocatedDataset, Target
from xmgk.inputs.positions.locations import Locations
from xmgk.inputs.to_dask import Tiling
from xmgk.inputs.variables import AllowedDims, resolve
from xmgk.results.template import GridMapping, ResultTemplate, inherit
from xmgk.solver.fitting.sampling import Sampler
from xmgk.solver.geometry import Geometry, union
from xmgk.solver.kriging.drift import Drift
from xmgk.solver.spaces import Plane


@dataclass(frozen=True)
class Problem:
    options: Options
    geometry: Geometry
    template: ResultTemplate
    steps: Mapping[Hashable, int]
    source: LocatedDataset
    observed: Fields
    target: LocatedDataset
    wanted: Fields
    background: xr.Variable | None  #: on the target
    depth: int = 1  #: how many numbers a task holds for each cell of the result

    @functools.cached_property
    def tiles(self) -> tuple[Tiling, Tiling, Tiling]:
        """Of the steps, the source's locations and the target's."""
        chunks, values, target = self.options.chunks, self.observed["values"], self.target
        steps, own = chunk_sizes.of_source(self.steps, self.source.locations.sizes, values, chunks)
        theirs = chunk_sizes.of_target(
            target.locations.sizes, target.example, chunks, steps, self.depth
        )
        return steps, own, theirs

    @functools.cached_property
    def source_side(self) -> LazyPoints:
        steps, own, _ = self.tiles
        rereads = self.observed["values"].chunks is not None
        return to_dask.to_side(
            self.geometry, self.source.locations, self.observed, steps, own, rereads
        )

    def target_side(
        self, moved: Locations | None = None, wanted: Fields | None = None
    ) -> LazyPoints:
        """The target; or locations `moved` from it, with their fields, in the same chunks."""
        steps, _, own = self.tiles
        moved = moved or self.target.locations
        own = {dim: own.get(dim, (size,)) for dim, size in moved.sizes.items()}
        return to_dask.to_side(
            self.geometry, moved, self.wanted if wanted is None else wanted, steps, own
        )

    @functools.cached_property
    def box(self) -> Floats:
        """Around the source's locations."""
        return union(self.source_side.boxes)

    @functools.cached_property
    def drift(self) -> Drift | None:
        if self.options.drift is None:
            return None
        is_linear = self.options.drift == "linear"
        return Drift.linear(self.geometry, self.box) if is_linear else Drift.constant()

    def sampler(self, size: int) -> Sampler:
        own, spatial = self.source.locations, self.geometry.spatial
        extents = self.box[1] - self.box[0]
        places = own.count
        along = [len(np.unique(column.values)) for column in own.along]
        if len(own.sizes) > 1:
            places = max(places // math.prod(along), 1)
        spacing, filled = self.geometry.spacing(extents[:spatial], places)
        spacings = [spacing] * spatial
        spacings += [
            extent / (n - 1) if n > 1 else 1.0
            for extent, n in zip(extents[spatial:], along, strict=True)
        ]
        return Sampler(size, size // 3, self.box[0], np.array(spacings), filled + len(along))

    def at_steps(self, indexers: Mapping[Hashable, Any]) -> "Problem":
        """The source at some steps, for eager work."""
        observed = {
            name: field.isel(indexers, missing_dims="ignore")
            for name, field in self.observed.items()
        }
        return dataclasses.replace(
            self,
            options=dataclasses.replace(self.options, chunks=None),
            steps={dim: observed["values"].sizes[dim] for dim in self.steps},
            source=dataclasses.replace(self.source, holder=self.source.holder.isel(indexers)),
            observed=observed,
        )

    def with_options(self, **changes: Any) -> "Problem":
        """For options that only later stages read."""
        return dataclasses.replace(self, options=dataclasses.replace(self.options, **changes))

    def labelled(self, data: Any, *leading: Hashable) -> xr.Variable:
        return xr.Variable((*leading, *self.template.dims), data)


def pose(source: xr.Dataset, var: Hashable, target: Target, options: Options) -> Problem:
    """For kriging, which takes the average of exact values at one position as exact."""
    problem = pose_located(source, var, target, options)
    if "noise" in problem.observed:
        return problem
    values = repeats.warn_of_replicates(
        str(var), problem.observed["values"], problem.source.locations
    )
    return dataclasses.replace(problem, observed=problem.observed | {"values": values})


def pose_located(source: xr.Dataset, var: Hashable, target: Target, options: Options) -> Problem:
    found = _variable(source, var)
    wanted = locating.as_dataset(target, source, found)
    geometry, own, theirs = locating.locate(source, found, wanted, options)
    locating.warn_of_pooled_times(own, found)
    locating.warn_of_unused_axes(target, theirs)
    own = dataclasses.replace(own, locations=repeats.snapped(own.locations, geometry.space))
    return _posed(str(var), found, geometry, own, own if wanted is None else theirs, options)


def pose_unlocated(
    source: xr.Dataset, var: Hashable, steps: Collection[Hashable], options: Options
) -> Problem:
    """For work that needs no positions: all dims but the `steps` count as locations."""
    found = _variable(source, var)
    variable = source.variables[found]
    sizes = {dim: size for dim, size in variable.sizes.items() if dim not in steps}
    place = LocatedDataset(
        source, (), (), Locations(sizes, (xr.Variable((), 0.0),)), None, variable
    )
    return _posed(str(var), found, Geometry(Plane(1)), place, place, options)


def _variable(source: xr.Dataset, var: Hashable) -> Hashable:
    if not isinstance(source, xr.Dataset):
        raise TypeError(
            f"source is a {type(source).__name__}. Pass a Dataset, or use its own .mgk."
        )
    found = resolve(source, var, "var")
    if source.variables[found].size == 0:
        raise ValueError(
            f"{var!r} is empty: its sizes are {dict(source[found].sizes)}. Check the selection."
        )
    return found


def _posed(
    name: str,
    var: Hashable,
    geometry: Geometry,
    own: LocatedDataset,
    theirs: LocatedDataset,
    options: Options,
) -> Problem:
    source, variable = own.holder, own.holder.variables[var]
    if stray := set(own.locations.sizes) - set(variable.dims):
        raise ValueError(
            f"{name!r} has the dims {variable.dims}, but its coordinates also span "
            f"{sorted(map(str, stray))}. Name coordinates that it lies on."
        )
    if own.locations.count == 0:
        raise ValueError(
            f"No observation of {name!r} has a position in {own.names}. Fill those in."
        )
    steps = {dim: size for dim, size in variable.sizes.items() if dim not in own.locations.sizes}
    if clash := set(steps) & set(theirs.locations.sizes):
        raise ValueError(
            f"{clash.pop()!r} is a step of the source, but the target's locations lie along it. "
            "Rename it in the target, or give the covariance a factor with along= to predict "
            "along it."
        )

    on_source = AllowedDims(variable.sizes, source)
    step_labels = source.drop_dims(set(source.dims) - set(steps))
    on_target = AllowedDims({**steps, **theirs.locations.sizes}, step_labels, theirs.holder)
    observations.compare_units(variable, source, theirs.holder, options)
    problem = Problem(
        options=options,
        geometry=geometry,
        template=template_of(name, variable.attrs, steps, own, theirs),
        steps=steps,
        source=own,
        observed=observations.of_source(own, var, on_source, geometry.space, options),
        target=theirs,
        wanted=observations.of_target(theirs, on_target, options),
        background=observations.background(theirs.holder, on_target, options, "target"),
    )
    if problem.background is None or problem.background.chunks is None:
        return problem
    of_steps, _, of_target = problem.tiles
    background = to_dask.in_tiles(problem.background, {**of_steps, **of_target})
    return dataclasses.replace(problem, background=background)


def template_of(
    name: str,
    attrs: Any,
    steps: Mapping[Hashable, int],
    source: LocatedDataset,
    target: LocatedDataset,
) -> ResultTemplate:
    """Steps are labelled as in the source, and locations as in the target."""
    dims = tuple(target.locations.sizes)
    mapping = [] if target.mapping is None else [target.mapping]
    where = inherit(target.holder, dims, [*target.names, *target.along, *mapping], scalars=False)
    when = inherit(source.holder, steps, (), scalars=True)
    spatial = {*source.names, *source.along, source.mapping, *where.variables, *dims}
    coords = when.drop_vars(spatial & set(when.variables)).assign_coords(where.coords)
    along = tuple(dim for dim in dims if dim in target.along)
    history = str(source.holder.attrs.get("history", ""))
    held = GridMapping.of(target.holder, target.mapping)
    return ResultTemplate(name, dict(attrs), (*steps, *dims), dims, coords, held, history, along)
