"""Finds where the locations of a source or a target lie in a field's grid."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xmgk.arrays import Floats
from xmgk.inputs.fields.stencils import Lookup, Lookups
from xmgk.inputs.options import Options
from xmgk.inputs.positions import cells, coordinates, locating
from xmgk.inputs.positions.locating import LocatedDataset
from xmgk.inputs.positions.locations import Locations
from xmgk.inputs.variables import AllowedDims, differ, lookup
from xmgk.solver import grid_indices
from xmgk.solver.grid_indices import Bracket
from xmgk.solver.spaces import Space


def lookups(label: str, field: xr.Dataset, name: Hashable, side: LocatedDataset) -> Lookups:
    """For the field's spatial dims. A field without a grid must be on the side's own dims."""
    if (on_own_dims := on_same_locations(label, field, name, side)) is not None:
        return on_own_dims
    space, grid, points = _located(label, field, name, side)
    if cells.is_rectilinear(grid) and grid.pole in (None, points.pole):
        return _rectilinear(space, grid, points)
    if len(grid.sizes) == len(grid.native) == 2 and min(grid.sizes.values()) > 1:
        return _curvilinear(space, grid, points)
    raise ValueError(
        f"{label} lies along {tuple(grid.sizes)}, which is no grid, and it is also needed at "
        "other locations than its own. Map it to a grid first, with gp; or "
        "give source and target a variable of one name, and pass that name."
    )


def on_same_locations(
    label: str, field: xr.Dataset, name: Hashable, side: LocatedDataset
) -> Lookups | None:
    """The indices by label, if the field has the side's dims, and no position says otherwise."""
    array, holder = field[name], side.holder
    spatial = {dim for axis in side.locations.native for dim in axis.dims}
    allowed = AllowedDims({dim: side.locations.sizes[dim] for dim in spatial}, holder)
    found = {}
    for dim in (dim for dim in array.dims if dim in spatial):
        numbers = xr.DataArray(np.arange(array.sizes[dim]), dims=[dim])
        if dim in array.indexes:
            numbers = numbers.assign_coords(array[dim].reset_coords(drop=True).coords)
        try:
            found[dim] = allowed.aligned(label, numbers)
        except ValueError:
            return None
    positions = _positions(field, name)
    for key, position in positions.items():
        if not set(position.dims) <= set(found):
            return None
        if key in found and key in holder.indexes:
            continue
        match = _counterpart(key, position, side)
        if match is None:  # equal labels still show that the places are the same
            if all(dim in array.indexes and dim in holder.indexes for dim in position.dims):
                continue
            return None
        position = position.isel(found, missing_dims="ignore")
        if position.sizes != holder.variables[match].sizes or _differ(position, holder[match]):
            return None
    if not positions:  # then other coordinates, such as names of stations, show another order
        allowed.aligned(label, array, more_dims=True)
    if found and not _same_mapping(field, name, side):
        return None
    return {dim: Lookup(index) for dim, index in found.items()}


def _counterpart(key: Hashable, position: xr.Variable, side: LocatedDataset) -> Hashable | None:
    """The side's coordinate of the same name, or else of the same role."""
    role, variables = coordinates.role_of(key, position), side.holder.variables
    alike = (name for name in side.names if coordinates.role_of(name, variables[name]) == role)
    return lookup(side.holder, key) or next(alike, None)


def _differ(first: xr.Variable, second: xr.DataArray) -> bool:
    """Lazy positions are read, unless both are the very same array."""
    if first.chunks is not None and first.data.name == getattr(second.data, "name", None):
        return False
    return differ(first.compute(), second.variable.compute())


def _positions(field: xr.Dataset, name: Hashable) -> dict[Hashable, xr.Variable]:
    """Its horizontal coordinates."""
    return {
        key: variable
        for key, variable in field.variables.items()
        if key != name
        and variable.ndim
        and set(variable.dims) <= set(field[name].dims)
        and coordinates.role_of(key, variable) not in (None, "z")
    }


def _same_mapping(field: xr.Dataset, name: Hashable, side: LocatedDataset) -> bool:
    own = coordinates.grid_mapping(field, (), name)
    if own is None or side.mapping is None:
        return True
    first, second = field.variables[own].attrs, side.holder.variables[side.mapping].attrs
    shared = first.keys() & second.keys() - {"GeoTransform"}
    return all(np.array_equal(first[key], second[key]) for key in shared)


def _located(
    label: str, field: xr.Dataset, name: Hashable, side: LocatedDataset
) -> tuple[Space, Locations, Locations]:
    """In longitude and latitude if both have those, since x and y may be of two projections."""
    points = _only_locations(side)
    if _has_angles(field, name) and _has_angles(points):
        options = Options(geometry="sphere")
    else:
        has_names = all(lookup(field, key) is not None for key in side.names)
        options = Options(coords=side.names if has_names else None, geometry="euclidean")
    try:
        geometry, grid, at = locating.locate(field, name, points, options)
    except coordinates.NoCoordinates:
        raise ValueError(
            f"{label} cannot be placed: it has the coordinates {list(field[name].coords)}, and is "
            f"needed at {side.names}. Give both a longitude and a latitude, or both x and y of "
            "one projection."
        ) from None
    except ValueError as error:
        raise ValueError(f"{label} cannot be sampled. With it as the source: {error}") from None
    return geometry.space, grid.locations, at.locations


def _only_locations(side: LocatedDataset) -> xr.Dataset:
    """The side's dataset, without positions that compete with those that the call uses."""
    holder, dims = side.holder, set(side.locations.sizes)
    roles = {key: coordinates.role_of(key, v) for key, v in holder.variables.items()}
    used = {roles[key] for key in side.names}
    return holder.drop_vars(
        key
        for key, role in roles.items()
        if role and key not in side.names and (role in used or not set(holder[key].dims) <= dims)
    )


def _has_angles(dataset: xr.Dataset, var: Hashable = None) -> bool:
    dims = set(dataset.dims if var is None else dataset[var].dims)
    roles = {
        coordinates.role_of(key, variable)
        for key, variable in dataset.variables.items()
        if set(variable.dims) <= dims
    }
    return {"lon", "lat"} <= roles or {"rlon", "rlat"} <= roles


def _rectilinear(space: Space, grid: Locations, points: Locations) -> Lookups:
    wanted = points.native if grid.pole else points.columns
    return {
        axis.dims[0]: _labelled(
            grid_indices.along_axis(axis.values, at.values, space.period(number)), at.dims
        )
        for number, (axis, at) in enumerate(zip(grid.native, wanted, strict=True))
    }


def _curvilinear(space: Space, grid: Locations, points: Locations) -> Lookups:
    nodes = grid_indices.CurvilinearGrid(_cartesian(space, grid))
    brackets = nodes.brackets(_cartesian(space, points))
    return {
        dim: _labelled(bracket, tuple(points.sizes))
        for dim, bracket in zip(grid.sizes, brackets, strict=True)
    }


def _cartesian(space: Space, locations: Locations) -> Floats:
    columns = [column.set_dims(dict(locations.sizes)).values for column in locations.columns]
    return np.stack(space.embed(columns), axis=-1)


def _labelled(bracket: Bracket, dims: tuple[Hashable, ...]) -> Lookup:
    return Lookup(*(xr.Variable(dims, part) for part in bracket))
