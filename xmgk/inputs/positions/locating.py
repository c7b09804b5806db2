"""Locates the source and the target, in one geometry that the covariance can work in."""

import dataclasses
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmgk.arrays import Flags, Floats
from xmgk.inputs.options import Options
from xmgk.inputs.positions import axes, coordinates, locations, projections
from xmgk.inputs.positions.coordinates import Names
from xmgk.inputs.positions.grids import grid_from
from xmgk.inputs.positions.locations import Locations, Pole
from xmgk.inputs.values import numbers
from xmgk.inputs.variables import AllowedDims, given, is_in_lengths, lookup, resolve, units_differ
from xmgk.models import checks
from xmgk.models.covariance import Stationary
from xmgk.solver.geometry import Geometry

#: Where to predict: an xarray object, the axes of a grid, or None for the source's own locations.
Target = xr.Dataset | xr.DataArray | xr.Coordinates | Mapping[Any, Any] | None


@dataclass(frozen=True)
class LocatedDataset:
    """One side, located."""

    holder: xr.Dataset
    names: Names  #: of its spatial coordinates
    along: Names  #: of its other coordinates
    locations: Locations
    mapping: Hashable | None
    example: xr.Variable | None  #: a variable on all its locations, whose order and chunks lead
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
    """`var` is None where the source is only a set of locations."""
    found = coordinates.find(source, var, target, options.coords, options.geometry)
    along = tuple(resolve(source, name, "along") for name in options.along)
    calendars = [_calendar(name, source.variables[name]) for name in along]
    times = tuple(name for name, calendar in zip(options.along, calendars, strict=True) if calendar)
    geometry = Geometry(found.space, options.along, options.scales, times)
    _check_model(options, geometry, found.source, along)

    pole = locations.pole_of(source, found.source, var) if found.space.is_angular else None
    own = _place(
        source, var, found.source, along, pole, geometry, "source" if var is not None else "target"
    )
    _warn_of_mixed_units(own, geometry, options)
    if var is not None:
        _warn_of_pooled_levels(own, var, options)
    if target is None:
        return geometry, own, own

    their_pole = None
    if found.space.is_angular:
        their_pole = _target_pole(source, target, found, pole)
    else:
        projections.check_same_plane(source, var, target, found)
    for name, calendar in zip(along, calendars, strict=True):
        target = _with_along(source, target, name, calendar)
    their_along = tuple(resolve(target, name, "along", "target") for name in along)
    theirs = _place(target, None, found.target, their_along, their_pole, geometry, "target")
    steps = tuple(dim for dim in source.variables[var].dims if dim not in own.locations.sizes)
    has_fields = options.covariates or options.mask is not None or isinstance(options.mean, str)
    ignored = axes.ignored_times(source, steps, target, bool(has_fields))
    ignored = tuple(name for name in ignored if name not in their_along)
    return geometry, own, dataclasses.replace(_oriented(theirs, own), ignored=ignored)


def _oriented(target: LocatedDataset, source: LocatedDataset) -> LocatedDataset:
    """With vertical coordinates that run the source's way. The result keeps the target's labels."""
    pairs = zip((*source.names, *source.along), (*target.names, *target.along), strict=True)
    flips = [
        axes.is_upside_down(own, source.holder.variables[own], target.holder.variables[theirs])
        for own, theirs in pairs
    ]
    return dataclasses.replace(target, locations=target.locations.flipped(flips))


def _place(
    holder: xr.Dataset,
    var: Hashable,
    names: Names,
    along: Names,
    pole: Pole | None,
    geometry: Geometry,
    side: str,
) -> LocatedDataset:
    for name in *names, *along:
        if holder.variables[name].size == 0:
            raise ValueError(
                f"The {side} is empty along {name!r}. Check the selection: a slice must run the "
                "way that its coordinate does."
            )
    space = locations.read_space(holder, names, geometry.space, pole, along)
    others = tuple(locations.read_along(name, holder.variables[name]) for name in along)
    sizes = {dim: size for column in (*others, *space.native) for dim, size in column.sizes.items()}
    scales = tuple(
        _scale(name, holder, AllowedDims(sizes, holder), side) for name in geometry.scales
    )

    users = [
        holder.variables[user]
        for user in ([*holder.data_vars, *holder.coords] if var is None else [var])
    ]
    spanning = [user for user in users if set(sizes) <= set(user.dims)]
    example = max(spanning, key=lambda user: user.chunks is not None, default=None)
    # With no variable to follow, space comes last, and otherwise the holder's order stands.
    order = sorted(holder.sizes, key=space.sizes.__contains__) if example is None else example.dims
    sizes = {
        dim: sizes[dim]
        for dim in (*(dim for dim in sizes if dim not in order), *order)
        if dim in sizes
    }
    located = Locations(sizes, space.native, pole, others, scales)
    return LocatedDataset(
        holder, names, along, located, coordinates.grid_mapping(holder, names, var), example
    )


def _scale(name: str, holder: xr.Dataset, allowed: AllowedDims, side: str) -> xr.Variable:
    scale = numbers.read_parameter(
        f"The scale {name!r}", given("scale", name, holder, allowed, side)
    )
    message = f"The length scale {name!r} holds <0> in the {side}. Make it positive everywhere."
    return numbers.require(
        _is_positive if side == "source" else _is_positive_or_missing, message, scale
    )


def _is_positive(scale: Floats) -> Flags:
    return scale > 0


def _is_positive_or_missing(scale: Floats) -> Flags:
    return ~(scale <= 0)


def _target_pole(
    source: xr.Dataset, target: xr.Dataset, found: coordinates.CoordinateNames, pole: Pole | None
) -> Pole | None:
    theirs = locations.pole_of(target, found.target)
    if pole and not theirs and _is_cut_from(source, target, found):
        return pole
    rotated = (
        bool(pole) or locations.is_rotated(source, found.source),
        bool(theirs) or locations.is_rotated(target, found.target),
    )
    if all(rotated) and theirs is None:
        return pole
    for side, is_rotated, own_pole in zip(
        ("source", "target"), rotated, (pole, theirs), strict=True
    ):
        if is_rotated and own_pole is None:
            raise ValueError(
                f"The {side} is on a rotated pole, but has no grid mapping that says where. Keep "
                "that variable with it (open with decode_coords='all'), or add true lon and lat."
            )
    return theirs


def _is_cut_from(
    source: xr.Dataset, target: xr.Dataset, found: coordinates.CoordinateNames
) -> bool:
    """Whether the target has the source's axes and mapping, but no variable left to name that."""
    return (
        found.source == found.target
        and coordinates.grid_mapping(source, found.source) in target.variables
        and locations.could_be_rotated(target, found.target)
        and all(name in target.dims for name in found.target)
    )


def warn_of_unused_axes(target: Target, place: LocatedDataset) -> None:
    """Each axis of a dict was asked for. A Dataset may hold anything, so only its times count."""
    unused = set(place.ignored)
    if isinstance(target, Mapping) and not isinstance(target, xr.Dataset | xr.Coordinates):
        others = set(target) - {*place.names, *place.along} - set(place.locations.sizes)
        unused |= {name for name in others if place.holder[name].dims == (name,)}
    for name in unused:
        kind = "axis" if name in place.holder.dims else "coordinate"
        checks.warn(
            f"The target's {kind} {name!r} is ignored. To predict along it, give the covariance "
            f"a factor with along={name!r}; to pick steps, select them in the source; or drop "
            f"{name!r} from the target."
        )


def _warn_of_pooled_levels(source: LocatedDataset, var: Hashable, options: Options) -> None:
    used = (*source.names, *source.along)
    for name in axes.pooled_levels(source.holder, var, source.locations, used, options.covariates):
        checks.warn(
            f"{name!r} differs between locations, but they are all pooled into one field. For a "
            f"map at each level, make it a dim, with set_index and unstack, or use along={name!r} "
            f"in the covariance. To pool them, drop {name!r}."
        )


def _warn_of_mixed_units(place: LocatedDataset, geometry: Geometry, options: Options) -> None:
    """Scales along each axis may well be in that axis's unit, and so may a vertical."""
    if geometry.space.unit or len(place.names) < 2:
        return
    if any(isinstance(getattr(part, "scale", None), tuple) for part in options.structures):
        return
    x, y = (place.holder.variables[name] for name in place.names[:2])
    is_section = any(
        axes.is_vertical(name, place.holder.variables[name]) for name in place.names[:2]
    )
    if is_in_lengths(x) and is_in_lengths(y) and units_differ(x, y) and not is_section:
        checks.warn(
            f"{place.names[0]!r} is in {x.attrs['units']!r} but {place.names[1]!r} is in "
            f"{y.attrs['units']!r}, and distances take them as one unit. Convert one of them, and "
            "give both the same units attribute."
        )


def warn_of_pooled_times(source: LocatedDataset, var: Hashable) -> None:
    """Tracks and long tables give each observation its own time, which nothing else would show."""
    holder, dims = source.holder, set(source.locations.sizes)
    if source.along or len(dims) != 1:
        return
    if any(locations.is_time(holder, dim) for dim in set(holder.variables[var].dims) - dims):
        return  # then other dates only describe the stations
    for name, variable in holder.variables.items():
        on_data = dims <= set(variable.dims) <= set(holder.variables[var].dims)
        if on_data and name != var and variable.chunks is None and locations.is_time(holder, name):
            times = variable.transpose(*dims, ...)
            if ((times != times[0]) & times.notnull() & times[0].notnull()).any():
                checks.warn(
                    f"{name!r} differs between locations, but they are all pooled into one field. "
                    f"For a map at each time, make it a dim, with set_index and unstack, or use "
                    f"along={name!r} in the covariance. To pool them, drop {name!r}."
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
    """A target that has no such coordinate takes the source's."""
    own, theirs = source.variables[name], lookup(target, name)
    if theirs is None:
        if own.dims == (name,):
            return target.assign_coords({name: own})
        return target.assign_coords({name: (name, np.unique(own.values), own.attrs)})
    if (other := _calendar(name, target.variables[theirs])) != calendar:
        raise ValueError(
            f"{name!r} is in the calendar {calendar!r} in the source, but {other!r} in the target. "
            "Give both the same kind of values; convert_calendar changes a calendar."
        )
    axes.warn_of_naive_times(name, own, target.variables[theirs])
    coordinates.check_same_units(name, own, target.variables[theirs], "Convert one of them.")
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
        if isinstance(part.scale, tuple) and geometry.space.most_scales < geometry.space.axes:
            raise ValueError(
                f"{part} is anisotropic, which has no meaning on the sphere. Project the positions "
                "to x and y, or for a small region pass geometry='euclidean' and scales in degrees."
            )
        if isinstance(part.scale, tuple) and len(part.scale) != geometry.spatial:
            raise ValueError(
                f"{part} has {len(part.scale)} scales for the coordinates {names}. Pass one for "
                "each, or one for all."
            )
        if isinstance(part.scale, np.timedelta64) != (part.along in geometry.times):
            kind = (
                "times. Pass a timedelta"
                if part.along in geometry.times
                else "numbers. Pass a number"
            )
            raise ValueError(
                f"{part} does not fit {part.along!r}, which holds {kind} as its scale."
            )
