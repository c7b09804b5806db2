"""The principal axes of an anisotropic model, in flat space and on the sphere.

Each function gives the matrix A for which r = |A h|, for a Cartesian lag h. Its rows are the
principal axes, as unit vectors, each divided by its scale. On the sphere h is the chord. A is the
same everywhere, so a correlation that is valid in 3 dimensions stays valid.
"""

from typing import Any

import numpy as np

from xmgk.arrays import Floats
from xmgk.models import checks


def in_flat_space(scales: Floats, azimuth: float, dip: float, rake: float) -> Floats:
    """For two or three scales, and angles in degrees. In (x, y, z), the axes are:

    - major = (sin azimuth cos dip, cos azimuth cos dip, sin dip)
    - minor = cos rake · level + sin rake · (major × level), where level is horizontal and
      at a right angle to the major axis: (-cos azimuth, sin azimuth, 0)
    - third = major × minor
    """
    azimuth, dip, rake = np.radians([azimuth, dip, rake])
    major = np.array([np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip)])
    level = np.array([-np.cos(azimuth), np.sin(azimuth), 0.0])
    up = np.array([-np.sin(azimuth) * np.sin(dip), -np.cos(azimuth) * np.sin(dip), np.cos(dip)])
    minor = np.cos(rake) * level + np.sin(rake) * up
    third, dims = np.cos(rake) * up - np.sin(rake) * level, len(scales)
    return np.array([major, minor, third])[:dims, :dims] / scales[:, None]


def zonal(scales: Floats, azimuth: float) -> Floats:
    """On the sphere, alike at all longitudes: the polar axis has a scale of its own.

    With the scales e to the east and n to the north at the equator, r² = (Δx² + Δy²) / e² +
    Δz² / n². So e holds along every parallel, and the scale s along a meridian is given by
    1 / s² = cos² lat / n² + sin² lat / e². At the poles it is e in all directions.
    """
    east, north = scales if azimuth % 180 == 90 else scales[::-1]
    return np.diag(1 / np.array([east, east, north]))


def about_center(scales: Floats, azimuth: float, center: tuple[float, float]) -> Floats:
    """On the sphere: the flat model in the plane that touches it at `center`.

    The vertical there takes the longer scale, with which curvature adds the least to r.
    """
    east, north, up = local_axes(*center)
    return np.vstack([in_flat_space(scales, azimuth, 0, 0) @ [east, north], up / scales.max()])


def local_axes(lon: Any, lat: Any) -> Floats:
    """East, north and up at positions in degrees, as (direction, Cartesian axis, ...)."""
    lon, lat = np.radians(lon), np.radians(lat)
    east = [-np.sin(lon), np.cos(lon), np.zeros_like(lon)]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    up = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return np.array([east, north, up])


def checked_center(name: str, center: Any) -> tuple[float, float]:
    if not isinstance(center, tuple | list | np.ndarray) or np.shape(center) != (2,):
        raise ValueError(f"{name}={center!r} is no position. Pass (lon, lat), in degrees.")
    lon, lat = (checks.finite(name, degrees) for degrees in center)
    if abs(lat) > 90:
        raise ValueError(
            f"{name}={center!r} has a latitude beyond 90. Pass (lon, lat), in that order."
        )
    return lon, lat
