"""The parts that a model is blended from. A plain covariance has one, which holds everywhere.

Every method kriges each component alone, and blends the results by weights that sum to one; see
`xmgk.pipeline.blending`. So a model that varies over the map need only say what its components are.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy

from xmgk.arrays import Floats

if TYPE_CHECKING:
    from xmgk.models.covariance import Covariance

_BLUR = 0.5  # the width of a border, as a share of the usual distance between centers


@dataclass(frozen=True)
class Region:
    """The places nearest to one of some centers, with blurred borders. It has a mean of its own."""

    number: int
    centers: tuple[tuple[float, ...], ...]  #: Cartesian, of all regions

    def weight_at(self, points: Floats) -> Floats:
        """Continuous, and summing to one over the regions.

        Before that division it is 3t² - 2t³, where t falls from 1 to 0 as the distance to the
        region's center exceeds that to the nearest center by the width of a border.
        """
        centers = np.array(self.centers)
        if len(centers) == 1:
            return np.ones(len(points))
        apart = scipy.spatial.distance.cdist(centers, centers)
        np.fill_diagonal(apart, np.inf)
        border = _BLUR * np.median(apart.min(axis=1)) or 1.0

        def distance(center: Floats) -> Floats:
            return np.linalg.norm(points[:, : len(center)] - center, axis=1)

        nearest = np.full(len(points), np.inf)
        for center in centers:  # one at a time, since a chunk may hold millions of points
            nearest = np.minimum(nearest, distance(center))

        def weight(center: Floats) -> Floats:
            t = np.maximum(1 - (distance(center) - nearest) / border, 0)
            return t * t * (3 - 2 * t)

        return weight(centers[self.number]) / sum(map(weight, centers))


@dataclass(frozen=True)
class Component:
    covariance: Covariance
    region: Region | None = None  #: None for everywhere
