"""The plane and the sphere. Each embeds its coordinates in Cartesian space, where kriging is done.

Coordinates are arrays that broadcast against each other, so a grid needs only its axes.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from xmgk.arrays import Floats

EARTH_RADIUS = 6371.0  #: km


class Space(ABC):
    """All that the rest of the code may know of a space."""

    dims: int  #: of the Cartesian space
    axes: int  #: how many coordinates a position has, and so how many directions a lag has
    is_angular: ClassVar[bool]  #: whether those are degrees of longitude and latitude
    unit: ClassVar[str | None]  #: of distances; None if it is that of the coordinates
    radius: ClassVar[float]  #: of curvature, about the Cartesian origin

    @abstractmethod
    def embed(self, coordinates: Sequence[Any]) -> list[Any]:
        """Cartesian coordinates."""

    @abstractmethod
    def unembed(self, cartesian: Sequence[Any]) -> list[Any]:
        """The coordinates of the nearest position in the space."""

    @abstractmethod
    def period(self, axis: int) -> float | None:
        """After which a coordinate repeats, if it does."""

    @abstractmethod
    def clip(self, axis: int, values: Floats) -> Floats:
        """To the values that a coordinate can have."""

    @abstractmethod
    def area_element(self, coordinates: Sequence[Any]) -> Any:
        """In proportion to the area that equal steps of the coordinates span."""

    @abstractmethod
    def halo_of(self, widths: Sequence[float]) -> Floats:
        """How far, along each Cartesian axis, a cell of such `widths` can reach."""

    @abstractmethod
    def tangents(self, center: Floats) -> Floats:
        """The directions, as Cartesian rows, in which a region about `center` extends."""

    @abstractmethod
    def unrolled(self, extents: Floats) -> Floats:
        """The sides of a flat region as large as the part of the space that a box holds."""

    @abstractmethod
    def mean_stretch(self, metric: Floats) -> float:
        """The factor by which a linear map of Cartesian space widens the spacing of locations."""

    @abstractmethod
    def names(self, given: Sequence[Hashable]) -> Sequence[Hashable]:
        """What messages call the coordinates that `unembed` gives."""

    def canonical(self, axis: int, values: Floats) -> Floats:
        """Values of a coordinate, made equal wherever they mean the same."""
        return values

    def extremes(self, coordinates: Sequence[Floats]) -> list[Floats]:
        """For each Cartesian axis, values that include its least and its greatest."""
        return self.embed(coordinates)


@dataclass(frozen=True)
class Plane(Space):
    """Euclidean space of one, two or three dimensions."""

    dims: int
    is_angular, unit, radius = False, None, math.inf

    @property
    def axes(self) -> int:  # type: ignore[override]
        return self.dims

    def embed(self, coordinates: Sequence[Any]) -> list[Any]:
        return list(coordinates)

    def unembed(self, cartesian: Sequence[Any]) -> list[Any]:
        return list(cartesian)

    def period(self, axis: int) -> None:
        return None

    def clip(self, axis: int, values: Floats) -> Floats:
        return values

    def area_element(self, coordinates: Sequence[Any]) -> float:
        return 1.0

    def halo_of(self, widths: Sequence[float]) -> Floats:
        return np.array(widths)

    def tangents(self, center: Floats) -> Floats:
        return np.eye(self.dims)

    def unrolled(self, extents: Floats) -> Floats:
        return extents

    def mean_stretch(self, metric: Floats) -> float:
        return float(abs(np.linalg.det(metric)) ** (1 / self.dims))

    def names(self, given: Sequence[Hashable]) -> Sequence[Hashable]:
        return given


@dataclass(frozen=True)
class Sphere(Space):
    """The Earth. Distance is the chord, in km, under which every model of 3-D space is valid."""

    dims, axes, is_angular, unit, radius = 3, 2, True, "km", EARTH_RADIUS

    def embed(self, coordinates: Sequence[Any]) -> list[Any]:
        """R (cos lat cos lon, cos lat sin lon, sin lat)."""
        cos_lon, sin_lon, from_axis, height = self._factors(*coordinates)
        return [from_axis * cos_lon, from_axis * sin_lon, height]

    def unembed(self, cartesian: Sequence[Any]) -> list[Any]:
        x, y, z = cartesian
        return [np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))]

    def period(self, axis: int) -> float | None:
        return None if axis else 360.0

    def clip(self, axis: int, values: Floats) -> Floats:
        return np.clip(values, -90, 90) if axis else values

    def area_element(self, coordinates: Sequence[Any]) -> Any:
        return np.cos(np.radians(coordinates[1]))

    def halo_of(self, widths: Sequence[float]) -> Floats:
        return np.full(3, self.radius * math.radians(sum(widths)))

    def tangents(self, center: Floats) -> Floats:
        """Two for a part of the sphere, where up is no direction; three for most of it."""
        is_part = np.linalg.norm(center) > self.radius / 2
        return np.linalg.svd(center[None])[2][1:] if is_part else np.eye(3)

    def unrolled(self, extents: Floats) -> Floats:
        """The longest side, and what gives the area √(a²b² + a²c² + b²c²) of a slanted patch."""
        c, b, a = np.sort(extents)
        return np.array([a, np.sqrt(b * b + c * c + (b * c / (a or 1)) ** 2)])

    def mean_stretch(self, metric: Floats) -> float:
        """Where the greatest and the least stretch both lie in the surface, as at a center."""
        greatest, _, least = np.linalg.svd(metric, compute_uv=False)
        return math.sqrt(greatest * least)

    def names(self, given: Sequence[Hashable]) -> Sequence[Hashable]:
        return "lon", "lat"  # the given ones may be about a rotated pole

    def canonical(self, axis: int, values: Floats) -> Floats:
        """Snapped to a billionth of a degree, so that -9.9 and 350.1 are the very same number."""
        billionths = np.rint(values * 1e9)
        return (billionths if axis else billionths % 360e9) / 1e9

    def extremes(self, coordinates: Sequence[Floats]) -> list[Floats]:
        lon, lat = coordinates
        if np.broadcast(lon, lat).size != lon.size * lat.size:
            return self.embed(coordinates)
        # On a grid, the extremes of a product are products of extremes.
        cos_lon, sin_lon, from_axis, height = map(least_and_greatest, self._factors(lon, lat))
        return [np.outer(from_axis, cos_lon), np.outer(from_axis, sin_lon), height]

    def _factors(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        lon, lat = np.radians(self.canonical(0, lon)), self.canonical(1, lat)
        from_axis = np.where(abs(lat) == 90, 0, self.radius * np.cos(np.radians(lat)))
        return np.cos(lon), np.sin(lon), from_axis, self.radius * np.sin(np.radians(lat))


def least_and_greatest(values: Floats) -> Floats:
    """NaN if there are no values."""
    return np.array([np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)])


def unrotate(lon: Floats, lat: Floats, pole: tuple[float, float, float]) -> tuple[Floats, Floats]:
    """True longitude and latitude, from those about a CF rotated pole.

    `pole` is its true longitude and latitude, and the rotated longitude of the true pole.
    """
    lon, lat, tilt = np.radians(lon - pole[2]), np.radians(lat), np.radians(pole[1])
    x, y, z = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    x, z = x * np.sin(tilt) - z * np.cos(tilt), x * np.cos(tilt) + z * np.sin(tilt)
    lon, lat = Sphere().unembed([x, y, z])
    return lon + pole[0] - 180, lat
