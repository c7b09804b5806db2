"""Orients the anisotropic structures of a form on the sphere, before it is fitted.

No direction but east and north can be followed around the globe. So data in a region get a center,
at which any azimuth holds, and data around the globe get a zonal model.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.models.anisotropy import local_axes
from xmgk.models.covariance import Covariance, Stationary, Structure
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.spaces import Sphere

EAST, NORTH = 90.0, 0.0  #: the azimuths of a zonal model


def centroid(steps: Sequence[GaussianData]) -> Floats:
    """The mean position, in Earth radii. For a cap of angular radius θ, it is cos²(θ / 2) long."""
    return GaussianData.joined(steps).points[:, :3].mean(axis=0) / Sphere.radius


def center_of(steps: Sequence[GaussianData]) -> tuple[float, float] | None:
    """The (lon, lat) of the centroid; None if the data spread wider than a hemisphere would."""
    mean = centroid(steps)
    if np.linalg.norm(mean) <= 0.5:
        return None
    lon, lat = (round(float(degrees), 2) + 0.0 for degrees in Sphere().unembed(list(mean)))
    return lon, lat


def is_anisotropic(model: Covariance) -> bool:
    return any(isinstance(getattr(p, "scale", None), tuple) for p in model.structures())


def oriented_forms(form: Covariance, steps: Sequence[GaussianData]) -> list[Covariance]:
    """The form with the centers that it lacks or, for the globe, with each zonal azimuth."""
    center = center_of(steps)

    def choices(part: Any) -> list[Structure]:
        if not (isinstance(part, Stationary) and part.needs_center):
            return [part]
        if center is not None:
            return [dataclasses.replace(part, center=center)]
        if part.azimuth is not None:
            raise ValueError(
                f"{part} has an azimuth that holds only in a region, but the data go around the "
                "globe. Pass azimuth=90 or 0, or the center=(lon, lat) at which it holds."
            )
        # Two open scales can take either order, so one azimuth serves.
        azimuths = (EAST,) if part.scale == (None, None) else (EAST, NORTH)
        return [dataclasses.replace(part, azimuth=azimuth) for azimuth in azimuths]

    def made_of(parts: Sequence[Structure]) -> Covariance:
        remaining = iter(parts)
        return form.map_structures(lambda _: next(remaining))

    return [made_of(parts) for parts in itertools.product(*map(choices, form.structures()))]


def sectors(tails: Floats, heads: Floats) -> Ints:
    """0 to 3: the multiple of 45° nearest to the azimuth of each chord, at its middle."""
    axes = local_axes(*Sphere().unembed(list((tails + heads).T)))
    east, north = np.einsum("dap,pa->dp", axes[:2], heads - tails)
    return np.asarray(np.rint(np.arctan2(east, north) * 4 / np.pi), int) % 4
