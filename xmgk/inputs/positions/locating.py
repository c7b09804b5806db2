"""Locates the source and the target, in one geometry that the covariance can work in."""

import dataclasses
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmgk.arrays import Flags, Floats
from xmgk.inputs.options import Options
from xmgk.inputs.positions import axes, coordinates, distances, locations, projections
from xmgk.inputs.positions.coordinates import Names
from xmgk.inputs.positions.grids import grid_from
from xmgk.inputs.positions.locations import Locations, Pole
from xmgk.inputs.values import numbers
from xmgk.inputs.variables import AllowedDims, given, lookup, resolve
from xmgk.models import checks
from xmgk.models.covariance import Stationary
from xmgk.solver.geometry import Geometry

#: Where to predict: an xarray object, the axes of a grid, or None for the source's own locations.
Target = xr.Dataset | xr.DataArray | xr.Coordinates | Mapping[Any, Any] | None


@dataclass(frozen=True)
class LocatedDataset:
    """The source or the target, with its coordinates identified and read."""

    holder: xr.Dataset  #: the dataset as the user gave it
    names: Names  #: of its spatial coordinates
    along: Names  #: of its other coordinates
    locations: Locations
    mapping: Hashable | None
    example: xr.Variable | None  #: a variable whose dim order and chunks the result follows
    ignored: Names = ()  #: times of a target that the result will not be at


def as_dataset(
    target: Target, source: xr.Dataset | None = None, var: Hashable = None
) -> xr.Dataset | None:
    if isinstance(target, xr.DataArray):
        is_free = target.name is not None and target.name not in target.coords
        return target.to_dataset(name=target.name if is_free else "xmgk_target")
    if isinstance(target, xr.Coordinates):
        return target.to_dataset()
    if isinstance(target, xr.Dataset | None):
        return target
    if isinstance(target, Mapping):
        return grid_from(target, source, var)
    raise TypeError(
        f"target is a {type(target).__name__}, which has no coordinates. Pass an xarray object, or "
        "a dict of axes such as {'lon': [...], 'lat': [...]}."
    )


def locate(
    source: xr.Dataset, var: Hashable, target: xr.Dataset | None, options: Options
) -> tuple[Geometry, LocatedDataset, LocatedDataset]:
    """The geometry, the located source and the located target.

    `var` is None where the source is only a set of locations.
    """
    on_plane = distances.was_fitted_on_a_plane(options)
    names = coordinates.find(source, var, target, options.coords, options.geometry, on_plane)
    distances.warn_of_other_unit(options, source, names)
    along = tuple(resolve(source, name, "along") for name in options.along)
    calendars = [_calendar(name, source.variables[name]) for name in along]
    times = tuple(name for name, calendar in zip(options.along, calendars, strict=True) if calendar)
    geometry = Geometry(names.space, options.along, options.scales, times)
    _check_model(options, geometry, names.source, along)

    pole = locations.pole_of(source, names.source, var) if names.space.is_angular else None
    at_source = _located(
        source, var, names.source, along, pole, geometry, "source" if var is not None else "target"
    )
    if target is None:
        return geometry, at_source, at_source

    target_pole = None
    if names.space.is_angular:
        target_pole = _target_pole(source, target, names, pole)
    else:
        projections.check_same_plane(source, var, target, names)
    for name, calendar in zip(along, calendars, strict=True):
        target = _with_along(source, target, name, calendar)
    target_along = tuple(resolve(target, name, "along", "target") for name in along)
    at_target = _located(target, None, names.target, target_along, target_pole, geometry, "target")
    steps = tuple(dim for dim in source.variables[var].dims if dim not in at_source.locations.sizes)
    has_background = isinstance(options.mean, str | xr.DataArray)
    has_fields = options.covariates or options.mask is not None or has_background
    ignored = axes.ignored_times(source, steps, target, bool(has_fields))
    ignored = tuple(name for name in ignored if name not in target_along)
    return (
        geometry,
        at_source,
        dataclasses.replace(_oriented(at_target, at_source), ignored=ignored),
    )


def _oriented(target: LocatedDataset, source: LocatedDataset) -> LocatedDataset:
    """The target, with vertical coordinates negated where they run opposite to the source's.

    The result keeps the target's labels.
    """
    pairs = zip((*source.names, *source.along), (*target.names, *target.along), strict=True)
    flips = [
        axes.is_upside_down(
            source_name, source.holder.variables[source_name], target.holder.variables[target_name]
        )
        for source_name, target_name in pairs
    ]
    return dataclasses.replace(target, locations=target.locations.flipped(flips))


def _located(
    dataset: xr.Dataset,
    var: Hashable,
    names: Names,
    along: Names,
    pole: Pole | None,
    geometry: Geometry,
    dataset_name: str,
) -> LocatedDataset:
    for name in *names, *along:
        if dataset.variables[name].size == 0:
            raise ValueError(
                f"The {dataset_name} is empty along {name!r}. Check the selection: a slice must "
                "run the way that its coordinate does."
            )
    space = locations.read_space(dataset, names, geometry.space, pole, along)
    others = tuple(locations.read_along(name, dataset.variables[name]) for name in along)
    sizes = {dim: size for column in (*others, *space.native) for dim, size in column.sizes.items()}
    scales = tuple(
        _scale(name, dataset, AllowedDims(sizes, dataset), dataset_name) for name in geometry.scales
    )

    variables = [
        dataset.variables[candidate]
        for candidate in ([*dataset.data_vars, *dataset.coords] if var is None else [var])
    ]
    spanning = [candidate for candidate in variables if set(sizes) <= set(candidate.dims)]
    example = max(spanning, key=lambda candidate: candidate.chunks is not None, default=None)
    # With no variable to follow, the dataset's order is kept, but spatial dims come last.
    order = sorted(dataset.sizes, key=space.sizes.__contains__) if example is None else example.dims
    sizes = {
        dim: sizes[dim]
        for dim in (*(dim for dim in sizes if dim not in order), *order)
        if dim in sizes
    }
    located = Locations(sizes, space.native, pole, others, scales)
    return LocatedDataset(
        dataset, names, along, located, coordinates.grid_mapping(dataset, names, var), example
    )


def _scale(name: str, dataset: xr.Dataset, allowed: AllowedDims, dataset_name: str) -> xr.Variable:
    scale = numbers.read_parameter(
        f"The scale {name!r}", given("scale", name, dataset, allowed, dataset_name)
    )
    message = (
        f"The length scale {name!r} holds <0> in the {dataset_name}. Make it positive everywhere."
    )
    return numbers.require(
        _is_positive if dataset_name == "source" else _is_positive_or_missing, message, scale
    )


def _is_positive(scale: Floats) -> Flags:
    return scale > 0


def _is_positive_or_missing(scale: Floats) -> Flags:
    return ~(scale <= 0)


def _target_pole(
    source: xr.Dataset,
    target: xr.Dataset,
    names: coordinates.CoordinateNames,
    source_pole: Pole | None,
) -> Pole | None:
    target_pole = locations.pole_of(target, names.target)
    if source_pole and not target_pole and _is_cut_from(source, target, names):
        return source_pole
    rotated = (
        bool(source_pole) or locations.is_rotated(source, names.source),
        bool(target_pole) or locations.is_rotated(target, names.target),
    )
    if all(rotated) and target_pole is None:
        return source_pole
    for dataset_name, is_rotated, its_pole in zip(
        ("source", "target"), rotated, (source_pole, target_pole), strict=True
    ):
        if is_rotated and its_pole is None:
            raise ValueError(
                f"The {dataset_name} is on a rotated pole, but has no grid mapping that says "
                "where. Keep that variable with it (open with decode_coords='all'), or add true "
                "lon and lat."
            )
    return target_pole


def _is_cut_from(
    source: xr.Dataset, target: xr.Dataset, names: coordinates.CoordinateNames
) -> bool:
    """Whether the target has the source's axes and grid mapping, though no variable names it."""
    return (
        names.source == names.target
        and coordinates.grid_mapping(source, names.source) in target.variables
        and locations.could_be_rotated(target, names.target)
        and all(name in target.dims for name in names.target)
    )


def _calendar(name: Hashable, variable: xr.Variable) -> str | None:
    calendar = locations.calendar_of(variable)
    if calendar is None and variable.dtype.kind in "OSUT":
        raise TypeError(
            f"{name!r} holds text such as {variable.values.flat[0]!r}. Make it dates, with "
            "pandas.to_datetime, or numbers."
        )
    return calendar


def _with_along(
    source: xr.Dataset, target: xr.Dataset, name: Hashable, calendar: str | None
) -> xr.Dataset:
    """The target, with the source's coordinate `name` if it has none, and checked if it has."""
    in_source, target_name = source.variables[name], lookup(target, name)
    if target_name is None:
        if in_source.dims == (name,):
            return target.assign_coords({name: in_source})
        return target.assign_coords({name: (name, np.unique(in_source.values), in_source.attrs)})
    if (other := _calendar(name, target.variables[target_name])) != calendar:
        raise ValueError(
            f"{name!r} is in the calendar {calendar!r} in the source, but {other!r} in the target. "
            "Give both the same kind of values; convert_calendar changes a calendar."
        )
    axes.warn_of_naive_times(name, in_source, target.variables[target_name])
    coordinates.check_same_units(
        name, in_source, target.variables[target_name], "Convert one of them."
    )
    return target


def _check_model(options: Options, geometry: Geometry, names: Names, along: Names) -> None:
    if shared := set(names) & set(along):
        raise ValueError(
            f"along={shared.pop()!r} is one of the spatial coordinates {names}. Leave it out of "
            "them with coords=."
        )
    for part in options.structures:
        if not isinstance(part, Stationary) or part.scale is None:
            continue
        if isinstance(part.scale, tuple) and len(part.scale) != geometry.space.axes:
            raise ValueError(
                f"{part} has {len(part.scale)} scales for the coordinates {names}. Pass one for "
                "each, or one for all."
            )
        if not geometry.space.is_angular:
            _check_flat(part, names)
        elif options.covariance is not None and options.covariance.is_complete:
            part.check_oriented()  # otherwise the fit sets the center
        if isinstance(part.scale, np.timedelta64) != (part.along in geometry.times):
            kind = (
                "times. Pass a timedelta"
                if part.along in geometry.times
                else "numbers. Pass a number"
            )
            raise ValueError(
                f"{part} does not fit {part.along!r}, which holds {kind} as its scale."
            )


def _check_flat(part: Stationary, names: Names) -> None:
    if part.center is None:
        return
    problem = f"{part} has a center on the sphere, but the coordinates {names} are taken as flat."
    if part.of_scores is None:
        raise ValueError(f"{problem} Leave the center out, or use longitude and latitude.")
    checks.warn(f"{problem} It holds only if they are in km, east and north. If not, fit again.")
