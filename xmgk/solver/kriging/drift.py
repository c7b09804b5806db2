"""The functions whose unknown multiples make up the mean."""

from dataclasses import dataclass

import numpy as np

from xmgk.arrays import Floats
from xmgk.solver.geometry import Geometry


@dataclass(frozen=True)
class Drift:
    """A constant, linear functions of position, then covariates."""

    slopes: Floats  #: (function, axis)
    center: Floats

    @staticmethod
    def constant() -> "Drift":
        return Drift(np.zeros((0, 0)), np.zeros(0))

    @staticmethod
    def linear(geometry: Geometry, box: Floats) -> "Drift":
        """Linear in the directions in which the `box` of the source extends."""
        low, high = box[:, : geometry.spatial]
        center = (low + high) / 2
        slopes = geometry.space.tangents(center)
        return Drift(slopes / ((high - low).max() or 1), center)

    def at(self, points: Floats, covariates: Floats | None) -> Floats:
        """Their values as (step or 1, point, function), from `covariates` of that form."""
        if covariates is None:
            covariates = np.zeros((1, len(points), 0))
        linear = np.einsum("pa,fa->pf", points[:, : len(self.center)] - self.center, self.slopes)
        own = np.column_stack([np.ones(len(points)), linear])
        return np.concatenate([np.broadcast_to(own, (len(covariates), *own.shape)), covariates], 2)
