"""Where cells and stations lie on a picture's axes."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xmgk.arrays import Floats, Ints
from xmgk.inputs.positions import coordinates, locations
from xmgk.inputs.positions.coordinates import Names, role_of
from xmgk.inputs.variables import plain, resolve, units_differ
from xmgk.solver.spaces import Sphere

_BENT = 30  # degrees of longitude, over which a projected grid visibly bends


@dataclass(frozen=True)
class AxisCoordinates:
    """The coordinates of the result that make the axes: one for a line, and two for a map."""

    names: Names
    is_angular: bool = False  #: whether they are drawn as a longitude and a latitude
    is_whole: bool = False  #: whether they are all of a position, so that stations have a place

    @staticmethod
    def of(result: xr.Dataset, key: Hashable) -> "AxisCoordinates":
        """Of the positions that were kriged, or of the last dims if none are known."""
        try:
            found = coordinates.find(result, key, None, None, None)
            position, is_angular = found.source, found.space.is_angular
        except ValueError:
            position, is_angular = (), False
        dims = result[key].dims
        names = tuple(name for name in position or dims[:-3:-1] if result[name].size > 1)[:2]
        is_whole = names == position or not position
        return AxisCoordinates(names or dims[-1:], is_angular and is_whole, is_whole)

    @staticmethod
    def chosen(result: xr.Dataset, key: Hashable, coords: Any) -> "AxisCoordinates":
        given = (coords,) if isinstance(coords, str) else tuple(coords)
        names = tuple(
            name if name in result.dims else resolve(result, name, "coords", "result")
            for name in given
        )
        spans = all(set() < set(result[name].dims) <= set(result[key].dims) for name in names)
        if not spans or not 1 <= len(set(names)) == len(names) <= 2:
            raise ValueError(
                f"coords={coords!r} cannot be the axes. Pass one or two coordinates that vary "
                f"along {result[key].dims}."
            )
        roles = tuple(role_of(name, result[name].variable) for name in names)
        is_angular = roles in (("lon", "lat"), ("rlon", "rlat"))
        return AxisCoordinates(names, is_angular, is_angular or set(roles) <= {"x", "y", None})

    def native(
        self, result: xr.Dataset, key: Hashable, stations: xr.Dataset | None
    ) -> "AxisCoordinates":
        """The axes of a rotated or projected grid that longitude and latitude would bend.

        They serve only if the `stations` have them too.
        """
        if not self.is_angular:
            return self
        axes = {_role(result, dim): dim for dim in result[key].dims if result.sizes[dim] > 1}
        for roles in ("x", "y"), ("rlon", "rlat"):
            held = roles if stations is None else {_role(stations, n) for n in stations.variables}
            if set(roles) <= axes.keys() & held:
                lon = self.positions(result, key)[0]
                if lon.ndim == 2 and np.ptp(together(lon.values)) > _BENT:
                    return AxisCoordinates(tuple(axes[role] for role in roles), False, True)
        return self

    def positions(self, dataset: xr.Dataset, key: Hashable) -> list[xr.DataArray]:
        """Angles are in degrees, and true if a rotated grid has its pole."""
        if not self.is_angular:
            return [dataset[name].reset_coords(drop=True).compute() for name in self.names]
        pole = locations.pole_of(dataset, self.names, key)
        columns = locations.read_space(dataset, self.names, Sphere(), pole).columns
        return [xr.DataArray(column).compute() for column in columns]

    def in_stations(
        self, result: xr.Dataset, stations: xr.Dataset, key: Hashable
    ) -> "AxisCoordinates":
        """The stations' coordinates for the same axes."""
        if not self.is_whole:
            raise ValueError(
                f"Stations have no place on a section along {self.names}. Leave out stations=."
            )
        if self.is_angular:
            found = coordinates.find(stations, key, None, None, None)
            names = found.source if found.space.is_angular else ()
        else:
            roles = {role_of(name, v): name for name, v in stations.variables.items()}
            roles.pop(None, None)
            names = tuple(
                name if name in stations.variables else roles.get(_role(result, name))
                for name in self.names
            )
        if not names or None in names:
            raise ValueError(
                f"The stations lack the map's coordinates {self.names}; they hold "
                f"{list(stations.variables)}. Add those, or choose other axes with coords=."
            )
        for own, other in zip(self.names, names, strict=True):
            if not self.is_angular:
                variables = stations[other].variable, result[own].variable
                coordinates.check_same_units(own, *variables, "Convert the stations' positions.")
        return AxisCoordinates(names, self.is_angular, True)

    def is_longitude(self, result: xr.Dataset) -> bool:
        """Whether the first axis is one, in degrees."""
        is_lon = bool(self.names) and _role(result, self.names[0]) == "lon"
        return is_lon and not coordinates.is_in_radians(result[self.names[0]].variable)

    def aspect(self, result: xr.Dataset, y: xr.DataArray) -> float | None:
        """Of a unit up to a unit across, so that shapes are true. None if they do not compare."""
        if self.is_angular:
            middle = float(y.min() + y.max()) / 2
            return 1 / np.cos(np.radians(min(abs(middle), 80)))
        across, up = (result[name].variable for name in self.names)
        roles = {_role(result, name) for name in self.names}
        is_flat = roles in ({"x", "y"}, {"rlon", "rlat"})
        return 1 if is_flat and not units_differ(across, up) else None

    def unprojection(self, result: xr.Dataset, key: Hashable) -> Callable[..., Any] | None:
        """From projected positions to longitude and latitude, if a grid mapping gives that."""
        import pyproj  # comes with Cartopy

        if (mapping := coordinates.grid_mapping(result, self.names, key)) is None:
            return None
        crs = pyproj.CRS.from_cf(result[mapping].attrs)
        in_km = plain(result[self.names[0]].attrs.get("units")).startswith(("km", "kilomet"))
        factor = 1000 / crs.axis_info[0].unit_conversion_factor if in_km else 1
        transformer = pyproj.Transformer.from_crs(crs, crs.geodetic_crs or crs, always_xy=True)
        return lambda x, y: transformer.transform(x * factor, y * factor)


def _role(dataset: xr.Dataset, name: Hashable) -> str | None:
    return role_of(name, dataset[name].variable)


def western_edge(lon: Floats) -> float:
    """Where to cut the globe so that the cells stay together: in their widest gap.

    Longitudes that are together as they stand keep their numbers.
    """
    lon = np.unique(lon[np.isfinite(lon)])
    around = np.unique(lon % 360)
    gaps = np.diff(around, append=around[0] + 360)
    outside = 360 - (lon[-1] - lon[0])
    if outside >= gaps.max() - 1e-6 or gaps.max() <= max(2 * np.median(gaps), 10):
        return float(lon[0] - max(outside, 1e-6) / 2)
    edge = float(around[gaps.argmax()] + gaps.max() / 2)
    return (edge + 180) % 360 - 180


def east_of(edge: float, lon: Any) -> Any:
    return lon - 360 * np.floor((lon - edge) / 360)


def together(lon: Floats) -> Floats:
    return east_of(western_edge(lon), lon)


def nearest(points: list[Floats], targets: list[Floats], is_angular: bool) -> tuple[Floats, Ints]:
    """The distance to the nearest of the `points`, as a chord in km if angular, and its index."""
    start, end = (
        np.stack(Sphere().embed(columns) if is_angular else columns, axis=-1).astype(float)
        for columns in (points, targets)
    )
    distances, index = KDTree(start).query(np.nan_to_num(end))
    return np.where(np.isfinite(end).all(-1), distances, np.inf), index


def within(points: Any, cells: xr.DataArray) -> Any:
    return (points >= cells.min().values) & (points <= cells.max().values)
