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
    variables: int = 1  #: in cokriging each has all the functions, with coefficients of its own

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
        """Their values as (step or 1, point, function), from `covariates` of that form.

        In cokriging they are those of the primary.
        """
        if covariates is None:
            covariates = np.zeros((1, len(points), 0))
        linear = np.einsum("pa,fa->pf", points[:, : len(self.center)] - self.center, self.slopes)
        own = np.column_stack([np.ones(len(points)), linear])
        whole = np.concatenate([np.broadcast_to(own, (len(covariates), *own.shape)), covariates], 2)
        return whole if self.variables == 1 else own_drift(whole, 0, self.variables)


def own_drift(functions: Floats, number: int, variables: int) -> Floats:
    """One variable's, with zeros for the functions of the others along the last axis."""
    count = functions.shape[-1]
    widths = number * count, (variables - 1 - number) * count
    return np.pad(functions, [(0, 0)] * (functions.ndim - 1) + [widths])
