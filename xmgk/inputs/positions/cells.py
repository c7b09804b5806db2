"""The cells of a grid: their edges, their areas, and points spread evenly within them."""

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xmgk.arrays import Floats
from xmgk.inputs.positions import coordinates
from xmgk.inputs.positions.coordinates import Names
from xmgk.inputs.positions.locations import Locations
from xmgk.solver.spaces import Space, Sphere

#: The dim of the points within a cell.
POINT = "xmgk_point"


def is_rectilinear(locations: Locations) -> bool:
    """Whether each spatial coordinate runs along a dim of its own."""
    dims = [axis.dims for axis in locations.native]
    return all(len(axis_dims) == 1 for axis_dims in dims) and len(set(dims)) == len(dims)


def areas(locations: Locations) -> xr.Variable | None:
    """In proportion to the areas of a longitude-latitude grid's cells; None if it is no grid."""
    lon, lat = locations.native
    if is_rectilinear(locations):
        edges = np.radians(np.clip(_midway_edges(lat.values, period=None), -90, 90))
        widths = np.diff(_midway_edges(lon.values, period=360))[:, 0], np.diff(np.sin(edges))[:, 0]
        along_lon, along_lat = (np.where(abs(w) > 0, abs(w), 1e-9) for w in widths)
        rows = xr.Variable(lat.dims, along_lat)
        is_even = np.ptp(along_lon) < 1e-3 * along_lon.max()
        return rows if is_even else rows * xr.Variable(lon.dims, along_lon)
    if lon.ndim != 2 or set(lon.dims) != set(lat.dims) or min(lon.shape) < 2:
        return None
    cartesian = Sphere().embed([lon, lat])
    across, along = ([_centered_difference(x, dim) for x in cartesian] for dim in lon.dims)
    return _parallelogram_area(across, along).fillna(0).clip(min=1e-6)


def points_within(
    dataset: xr.Dataset, names: Names, locations: Locations, space: Space, count: int, shift: float
) -> tuple[tuple[xr.Variable, ...], xr.Variable]:
    """Native coordinates of `count` points along each axis of each cell, and their shares of it.

    The points are the midpoints of equal subdivisions, moved by `shift` times the cell's width.
    """
    fractions = (np.arange(count) + 0.5) / count + shift
    lattice = [xr.Variable(POINT, x.ravel()) for x in np.meshgrid(*[fractions] * len(names))]
    bounds = [_bounds(dataset, name, space) for name in names]
    bounds = [-b if b is not None and i in locations.negated else b for i, b in enumerate(bounds)]
    if is_rectilinear(locations):
        columns = []
        for number, axis in enumerate(locations.native):
            edges = _edges(names[number], axis, bounds[number], space.period(number))
            low, high = (xr.Variable(axis.dims, edge) for edge in space.clip(number, edges).T)
            columns.append(low + (high - low) * lattice[number])
        weights = space.area_element(columns) * xr.ones_like(lattice[0])
    else:
        columns, weights = _within_corners(names, locations, bounds, space, lattice)
    return tuple(columns), weights / weights.sum(POINT)


def western_edge(longitudes: Floats) -> float:
    """The longitude in the middle of the widest gap between `longitudes`."""
    around = np.sort(longitudes[~np.isnan(longitudes)] % 360)
    gaps = np.diff(around, append=around[0] + 360)
    return float((around + gaps / 2)[gaps.argmax()])


def _parallelogram_area(first: list[xr.Variable], second: list[xr.Variable]) -> Any:
    """The area of the parallelogram of two vectors."""
    pairs = itertools.combinations(zip(first, second, strict=True), 2)
    return sum((p * s - q * r) ** 2 for (p, q), (r, s) in pairs) ** 0.5


def _centered_difference(column: xr.Variable, dim: Hashable) -> xr.Variable:
    """The change per cell along `dim`; one-sided at the ends and beside gaps."""
    ahead, behind = column.shift({dim: -1}) - column, column - column.shift({dim: 1})
    return (ahead.fillna(behind) + behind.fillna(ahead)) / 2


def _midway_edges(centers: Floats, period: float | None) -> Floats:
    """Edges midway between centers that may come in any order, as (center, 2)."""
    unwrapped = (centers - western_edge(centers)) % period if period else centers
    distinct, index = np.unique(unwrapped.round(9) if period else unwrapped, return_inverse=True)
    if len(distinct) < 2:
        return np.stack([centers - 0.5, centers + 0.5], axis=1)
    halves = np.pad(np.diff(distinct) / 2, 1, "edge")
    return np.stack([centers - halves[:-1][index], centers + halves[1:][index]], axis=1)


def _bounds(dataset: xr.Dataset, name: Hashable, space: Space) -> xr.Variable | None:
    variable = dataset.variables[name]
    bounds = dataset.variables.get(coordinates.declared(variable, "bounds"))
    if bounds is None:
        return None
    # Files joined along time may have repeated the bounds along it.
    *repeats, vertex = (dim for dim in bounds.dims if dim not in variable.dims)
    bounds = bounds.isel(dict.fromkeys(repeats, 0)).transpose(*variable.dims, vertex)
    in_radians = space.is_angular and coordinates.is_in_radians(variable)
    return xr.Variable(
        bounds.dims, bounds.values.astype(float) * (180 / np.pi if in_radians else 1)
    )


def _edges(
    name: Hashable, axis: xr.Variable, bounds: xr.Variable | None, period: float | None
) -> Floats:
    centers = axis.values
    if bounds is not None:
        edges = bounds.values
        if period and (abs(np.diff(edges)) < period).all():  # such as (359.5, 0.5) around 0
            return centers[:, None] + (edges - centers[:, None] + period / 2) % period - period / 2
        return edges
    if len(np.unique(centers)) < 2:
        raise ValueError(
            f"The target's {name!r} has one value, so its cell has no width. Give it CF bounds: a "
            "variable of edges that its 'bounds' attribute names."
        )
    return _midway_edges(centers, period)


def _within_corners(
    names: Names,
    locations: Locations,
    bounds: list[xr.Variable | None],
    space: Space,
    lattice: list[xr.Variable],
) -> tuple[Any, Any]:
    """Points and area weights in the cells of a curvilinear grid or a mesh.

    With corners a, b, c, d in Cartesian space, and (u, v) in the unit square,

        p = a + (b - a) u + (d - a) v + (a - b + c - d) u v,    weight = |dp/du x dp/dv|.
    """
    lon = locations.native[0]
    corners: Any
    if len(names) == 2 and all(b is not None and b.shape[-1] in (3, 4) for b in bounds):
        cartesian = space.embed(bounds)
        corners = [[x[..., min(i, x.shape[-1] - 1)] for i in range(4)] for x in cartesian]
    elif len(names) == 2 and lon.ndim == 2 and min(lon.shape) > 1:
        signs = (-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)
        cartesian = space.embed([axis.compute() for axis in locations.native])
        rows, columns = lon.dims
        corners = [
            [
                x + i * _centered_difference(x, rows) + j * _centered_difference(x, columns)
                for i, j in signs
            ]
            for x in cartesian
        ]
    else:
        raise ValueError(
            f"The target's {names} are scattered points, which have no cells. Pass a grid, or give "
            "them CF bounds with 3 or 4 corners."
        )
    u, v = lattice
    along_u = [(b - a) + (a - b + c - d) * v for a, b, c, d in corners]
    along_v = [(d - a) + (a - b + c - d) * u for a, b, c, d in corners]
    inside = [a + du * u + (d - a) * v for (a, _, _, d), du in zip(corners, along_u, strict=True)]
    return space.unembed(inside), _parallelogram_area(along_u, along_v) + 1e-300
