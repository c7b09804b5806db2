"""From coordinates to Cartesian space. On the sphere, distance is the chord in km."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xmgk.arrays import Floats

EARTH_RADIUS = 6371.0


@dataclass(frozen=True)
class Geometry:
    """What the columns of a set of locations mean.

    Columns are arrays that broadcast against each other, so a grid needs only its axes. They come
    in this order: space (longitude and latitude on the sphere), `along`, `scales`.
    """

    sphere: bool
    spatial: int  #: Cartesian dimensions of space: 3 on the sphere
    along: tuple[str, ...] = ()
    scales: tuple[str, ...] = ()  #: the variables that hold Gibbs length scales
    times: tuple[str, ...] = ()  #: those of `along` that are times, in seconds

    @property
    def dims(self) -> int:
        return self.spatial + len(self.along)

    def cartesian(self, columns: Sequence[Floats]) -> list[Floats]:
        if not self.sphere:
            return list(columns)
        cos_lon, sin_lon, from_axis, height = _sphere_factors(columns[0], columns[1])
        return [from_axis * cos_lon, from_axis * sin_lon, height, *columns[2:]]

    def points(self, columns: Sequence[Floats]) -> Floats:
        """Every location as a row, in Cartesian space."""
        return as_rows(self.cartesian(columns))

    def native(self, point: Floats) -> Floats:
        """The spatial coordinates of a Cartesian point: longitude and latitude on the sphere."""
        if not self.sphere:
            return point[: self.spatial]
        x, y, z = point[:3]
        return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])

    def box(self, columns: Sequence[Floats]) -> Floats:
        """The least and greatest Cartesian coordinates, as (2, dims); NaN with no location."""
        if self.sphere and np.broadcast(*columns[:2]).size == columns[0].size * columns[1].size:
            cos_lon, sin_lon, from_axis, height = map(_range, _sphere_factors(*columns[:2]))
            cartesian = [np.outer(from_axis, cos_lon), np.outer(from_axis, sin_lon), height]
            cartesian += columns[2:]
        else:
            cartesian = self.cartesian(columns)
        return np.stack([_range(column) for column in cartesian[: self.dims]], axis=1)

    def spacing(self, extents: Floats, count: int) -> tuple[float, int]:
        """The mean distance between `count` locations in a box, and the dimensions they fill."""
        if self.sphere:
            c, b, a = np.sort(extents[:3])
            extents = np.array([a, np.sqrt(b * b + c * c + (b * c / (a or 1)) ** 2), *extents[3:]])
        extents = np.sort(extents[extents > 0])[::-1]
        for dims in range(len(extents), 0, -1):
            spacing = float(np.exp((np.log(extents[:dims]).sum() - np.log(count)) / dims))
            if spacing <= extents[dims - 1]:
                return spacing, dims
        return 1.0, 1


def as_rows(columns: Sequence[Floats]) -> Floats:
    return np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(columns))


def union(boxes: Floats) -> Floats:
    """The box around (..., 2, dims) boxes."""
    boxes = boxes.reshape(-1, *boxes.shape[-2:])
    return np.stack([np.fmin.reduce(boxes[:, 0]), np.fmax.reduce(boxes[:, 1])])


def _range(values: Floats) -> Floats:
    return np.array([np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)])


def _sphere_factors(lon: Floats, lat: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    # Snapped to a billionth of a degree, so that -9.9 and 350.1 are the very same number.
    lon = np.radians(np.rint(lon * 1e9) % 360e9 / 1e9)
    lat = np.rint(lat * 1e9) / 1e9
    from_axis = np.where(abs(lat) == 90, 0, EARTH_RADIUS * np.cos(np.radians(lat)))
    return np.cos(lon), np.sin(lon), from_axis, EARTH_RADIUS * np.sin(np.radians(lat))


def unrotate(lon: Floats, lat: Floats, pole: tuple[float, float, float]) -> tuple[Floats, Floats]:
    """True longitude and latitude, from those about a CF rotated pole.

    `pole` is its true longitude and latitude, and the rotated longitude of the true pole.
    """
    lon, lat, tilt = np.radians(lon - pole[2]), np.radians(lat), np.radians(pole[1])
    x, y, z = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    x, z = x * np.sin(tilt) - z * np.cos(tilt), x * np.cos(tilt) + z * np.sin(tilt)
    return np.degrees(np.arctan2(y, x)) + pole[0] - 180, np.degrees(np.arctan2(z, np.hypot(x, y)))
