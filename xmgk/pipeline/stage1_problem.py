"""Stage 1: a call, resolved. What is observed where, and where answers are wanted."""

import dataclasses
import functools
import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from dask.array.core import Array

from xmgk.arrays import Floats
from xmgk.chunks.donors import Donors
from xmgk.chunks.fields import Observations, TargetFields
from xmgk.chunks.lazy_points import LazySource, LazyTarget
from xmgk.chunks.tasks import outliers
from xmgk.inputs import chunk_sizes, donors, observations, secondaries, to_dask
from xmgk.inputs.fields import finding
from xmgk.inputs.options import Options
from xmgk.inputs.positions import cells, locating, overlooked, repeats
from xmgk.inputs.positions.locating import LocatedDataset, Target
from xmgk.inputs.positions.locations import Locations
from xmgk.inputs.to_dask import Tiling
from xmgk.inputs.values import numbers
from xmgk.inputs.variables import AllowedDims, resolve
from xmgk.models.local import Model
from xmgk.models.transforms import NormalScore
from xmgk.results.template import ResultTemplate, template_of
from xmgk.solver.fitting.sampling import Sampler
from xmgk.solver.fitting.tuning import TERRAIN_SPACINGS
from xmgk.solver.geometry import Geometry, union
from xmgk.solver.kriging.drift import Drift
from xmgk.solver.outliers import search_radius
from xmgk.solver.spaces import Plane


class Tiles(NamedTuple):
    """The chunks of a job."""

    steps: Tiling
    source: Tiling  #: of its locations
    target: Tiling


@dataclass(frozen=True)
class Problem:
    options: Options
    geometry: Geometry
    template: ResultTemplate
    steps: Mapping[Hashable, int]
    source: LocatedDataset
    observations: Observations[xr.Variable]
    target: LocatedDataset
    target_fields: TargetFields[xr.Variable]
    background: xr.Variable | None  #: on the target
    depth: int = 1  #: how many numbers a task holds for each cell of the result
    is_screened: bool = False  #: whether outliers are already missing from the `observations`
    is_detrended: bool = False  #: whether a trend in the covariates is in the `background`
    #: As observed, on the dims of the `observations`. A fold that is held out leaves them whole.
    secondaries: Mapping[Hashable, xr.Variable] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def tiles(self) -> Tiles:
        chunks, values, target = self.options.chunks, self.observations.values, self.target
        steps, source = chunk_sizes.of_source(
            self.steps, self.source.locations.sizes, values, chunks
        )
        sizes = target.locations.sizes
        return Tiles(
            steps, source, chunk_sizes.of_target(sizes, target.example, chunks, steps, self.depth)
        )

    @property
    def result_tiles(self) -> Tiling:
        return {**self.tiles.steps, **self.tiles.target}

    @functools.cached_property
    def lazy_source(self) -> LazySource:
        """Less any outliers to drop. So a fold is screened without its held-out values."""
        if self.options.outliers is None or self.is_screened:
            return self._unscreened
        return self._screen().without_outliers(self._unscreened)

    def residuals(self) -> Array:
        """The standardized residuals by which outliers are found, as (*steps, *locations)."""
        return self._screen().residuals(self._unscreened)

    def without_outliers(self) -> "Problem":
        """With outliers dropped from `observations` too, for a method that recodes those."""
        if self.options.outliers is None:
            return self
        values = xr.Variable((*self.steps, *self.tiles.source), self.lazy_source.fields.values)
        data = dataclasses.replace(self.observations, values=values)
        others = {
            name: self.of_secondary(name).without_outliers().observations.values
            for name in self.secondaries
        }
        return dataclasses.replace(self, observations=data, secondaries=others, is_screened=True)

    def primary(self, covariance: Model | None) -> "Problem":
        """Without the secondaries, and with a `covariance` of the primary alone."""
        options = dataclasses.replace(self.options, covariance=covariance, secondary=())
        return dataclasses.replace(self, options=options, secondaries={})

    def of_secondary(self, name: Hashable) -> "Problem":
        """As exact values with a table of their own, and the primary's drift and declustering."""
        transform, weights = self.options.transform, self.observations.weights
        if isinstance(transform, NormalScore):
            transform = dataclasses.replace(transform, bounds=NormalScore().bounds)
            weights = None if weights is None else weights.fillna(weights.mean())
        elif transform is not None:  # a given distribution is that of the primary
            transform, is_angular = NormalScore(), self.geometry.space.is_angular
            weights = cells.areas(self.source.locations) if is_angular else None
        alone = self.primary(None).with_options(
            transform=transform, error_variance=None, soft=None, mean=None, bounds=(None, None)
        )
        attrs = self.source.holder.variables[name].attrs
        return dataclasses.replace(
            alone,
            template=dataclasses.replace(self.template, name=str(name), attrs=attrs),
            observations=Observations(
                self.secondaries[name], covariates=self.observations.covariates, weights=weights
            ),
            background=None,
            is_detrended=False,
        )

    def _screen(self) -> outliers.Screen:
        sampler, zero = self.sampler(outliers.SAMPLE), None
        if self.is_amount:  # a `mean` that is a number may have been taken off
            zero = 0.0 if self.background is None else -float(self.background)
        radius = search_radius(self.source.locations.count, sampler.filled)
        return outliers.Screen(sampler, self.drift, radius, zero)

    @property
    def is_amount(self) -> bool:
        """Whether 0 may be the least possible value. It is not in °C, or for anomalies."""
        if self.is_detrended:
            return False
        return numbers.is_amount(self.template.attrs) and not isinstance(self.options.mean, str)

    @functools.cached_property
    def _unscreened(self) -> LazySource:
        data, tiles = self.observations, self.tiles
        rereads = data.values.chunks is not None
        return to_dask.lazy_points(
            self.geometry, self.source.locations, data, tiles.steps, tiles.source, rereads
        )

    def lazy_target(
        self, moved: Locations | None = None, fields: TargetFields[xr.Variable] | None = None
    ) -> LazyTarget:
        """The target; or locations `moved` from it, with their `fields`, in the same chunks."""
        moved, fields = moved or self.target.locations, fields or self.target_fields
        tiles = {dim: self.tiles.target.get(dim, (size,)) for dim, size in moved.sizes.items()}
        terrain = self.box[:, self.geometry.first_terrain :] if self.geometry.terrain else None
        return to_dask.lazy_points(
            self.geometry, moved, fields, self.tiles.steps, tiles, terrain=terrain
        )

    @functools.cached_property
    def box(self) -> Floats:
        """Around the source's locations."""
        return union(self._unscreened.boxes)

    @functools.cached_property
    def drift(self) -> Drift | None:
        if self.options.drift is None:
            return None
        is_linear = self.options.has_linear_drift
        return Drift.linear(self.geometry, self.box) if is_linear else Drift.constant()

    @functools.cached_property
    def donors(self) -> Donors | None:
        """The steps that each step borrows from."""
        dim = self.options.borrow
        return None if dim is None else donors.along(dim, self.steps, self.source.holder)

    def sampler(self, size: int) -> Sampler:
        source, spatial = self.source.locations, self.geometry.spatial
        extents = self.box[1] - self.box[0]
        places, others = source.count, source.along[: self.geometry.first_terrain - spatial]
        along = [len(np.unique(column.values)) for column in others]
        if len(source.sizes) > 1:
            places = max(places // math.prod(along), 1)
        spacing, filled = self.geometry.spacing(extents[:spatial], places)
        spacings = [spacing] * spatial
        spacings += [
            extent / (n - 1) if n > 1 else 1.0
            for extent, n in zip(extents[spatial:], along, strict=False)
        ]
        spacings += [extent / TERRAIN_SPACINGS or 1.0 for extent in extents[len(spacings) :]]
        return Sampler(size, size // 3, self.box[0], np.array(spacings), filled + len(along))

    def at_steps(self, indexers: Mapping[Hashable, Any]) -> "Problem":
        """The source at some steps, for eager work."""
        data = self.observations.map(lambda field: field.isel(indexers, missing_dims="ignore"))
        return dataclasses.replace(
            self,
            options=dataclasses.replace(self.options, chunks=None),
            steps={dim: data.values.sizes[dim] for dim in self.steps},
            source=dataclasses.replace(self.source, holder=self.source.holder.isel(indexers)),
            observations=data,
            secondaries={name: own.isel(indexers) for name, own in self.secondaries.items()},
        )

    def with_options(self, **changes: Any) -> "Problem":
        """For options that only later stages read, so the source need not be chunked again."""
        if all(getattr(self.options, name) is value for name, value in changes.items()):
            return self
        changed = dataclasses.replace(self, options=dataclasses.replace(self.options, **changes))
        vars(changed).update({n: v for n, v in vars(self).items() if n in ("tiles", "_unscreened")})
        return changed

    def labelled(self, data: Any, *leading: Hashable) -> xr.Variable:
        return xr.Variable((*leading, *self.template.dims), data)


def pose(source: xr.Dataset, var: Hashable, target: Target, options: Options) -> Problem:
    """For kriging, which takes the average of exact values at one position as exact."""
    problem = pose_located(source, var, target, options)
    if problem.observations.error_variance is not None:
        return problem
    values = repeats.warn_of_replicates(
        str(var), problem.observations.values, problem.source.locations
    )
    return dataclasses.replace(
        problem, observations=dataclasses.replace(problem.observations, values=values)
    )


def pose_located(source: xr.Dataset, var: Hashable, target: Target, options: Options) -> Problem:
    """For work that needs positions. The target is by default the source itself."""
    name = _variable(source, var)
    target_data = locating.as_dataset(target, source, name)
    geometry, at_source, at_target = locating.locate(source, name, target_data, options)
    overlooked.warn_of_source(at_source, name, geometry, options)
    overlooked.warn_of_unused_axes(target, at_target)
    snapped = repeats.snapped(at_source.locations, geometry.space)
    at_source = dataclasses.replace(at_source, locations=snapped)
    at_target = at_source if target_data is None else at_target
    return _posed(str(var), name, geometry, at_source, at_target, options)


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
            f"source is a {type(source).__name__}. Pass a Dataset, or use its source .mgk."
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
    source: LocatedDataset,
    target: LocatedDataset,
    options: Options,
) -> Problem:
    holder, variable = source.holder, source.holder.variables[var]
    if stray := set(source.locations.sizes) - set(variable.dims):
        raise ValueError(
            f"{name!r} has the dims {variable.dims}, but its coordinates also span "
            f"{sorted(map(str, stray))}. Name coordinates that it lies on."
        )
    if source.locations.count == 0:
        raise ValueError(
            f"No observation of {name!r} has a position in {source.names}. Fill those in."
        )
    steps = {dim: size for dim, size in variable.sizes.items() if dim not in source.locations.sizes}
    if clash := set(steps) & set(target.locations.sizes):
        raise ValueError(
            f"{clash.pop()!r} is a step of the source, but the target's locations lie along it. "
            "Rename it in the target, or give the covariance a factor with along= to predict "
            "along it."
        )

    if options.borrow is not None:
        donors.check(options.borrow, steps, holder)

    on_source = AllowedDims(variable.sizes, holder)
    step_labels = holder.drop_dims(set(holder.dims) - set(steps))
    on_target = AllowedDims({**steps, **target.locations.sizes}, step_labels, target.holder)
    at_source, at_target = (finding.Side.of(each, source, steps) for each in (source, target))
    fields = finding.find(options, at_source, at_target)
    options, tiles = fields.options, observations.leading_chunks(variable, source)
    sampled = finding.at(at_source, fields.for_source, tiles)
    observations.compare_units(variable, holder, target.holder, options, sampled)
    data = observations.of_source(source, var, on_source, geometry.space, options, sampled)
    template = template_of(name, variable.attrs, steps, source, target)
    problem = Problem(
        options, geometry, template, steps, source, data, target, TargetFields(), None
    )
    problem = dataclasses.replace(problem, secondaries=secondaries.read(source, var, data, options))
    return _with_target_fields(problem, on_target, at_target, fields.for_target)


def _with_target_fields(
    problem: Problem, allowed: AllowedDims, side: finding.Side, fields: dict[str, finding.Field]
) -> Problem:
    """These come last, since they take the chunks of the result, which follow the data's."""
    target, options = problem.target, problem.options
    sampled = finding.at(side, fields, problem.result_tiles) if fields else {}
    target_fields = observations.of_target(target, allowed, options, sampled)
    background = observations.background(target.holder, allowed, options, "target", sampled)
    if background is not None and background.chunks is not None:
        background = to_dask.in_tiles(background, problem.result_tiles)
    return dataclasses.replace(problem, target_fields=target_fields, background=background)
