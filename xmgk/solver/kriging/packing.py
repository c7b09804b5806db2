"""Packs a covariance model into the arrays that the engine evaluates.

The model is multiplied out as C(x, y) = Σ_terms variance · Π_factors shape(|M x - M y|).
Each factor is a row of `Kernel.factors`. It names a shape, and the rows of `Kernel.maps` that make
up its matrix M, which holds its scales and rotation. Its term's variance is in `Kernel.weights`.
"""

import functools
from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.kriging import kernel as shapes
from xmgk.engine.kriging.kernel import Kernel
from xmgk.models import checks
from xmgk.models.coregion import Coregion
from xmgk.models.covariance import Covariance, Nugget, Stationary, Structure, variance_of
from xmgk.models.families import Gibbs
from xmgk.models.stored import MARKS
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import tabulation
from xmgk.solver.kriging.tabulation import Table

# The engine's shape for each name that `Stationary.closed_form` may give.
_CLOSED_FORMS = {
    "exponential": shapes.EXPONENTIAL,
    "spherical": shapes.SPHERICAL,
    "gaussian": shapes.GAUSSIAN,
    "matern 3/2": shapes.MATERN_32,
    "matern 5/2": shapes.MATERN_52,
}

_TABLE_TOLERANCE = 1e-5  # of the estimated error, which at a kink can be a tenth of the true one


class _Factor(NamedTuple):
    shape: int
    maps: Floats  #: (feature, column) its matrix M; for Gibbs, a last row picks the length scale
    table: Table | None = None


class CorrelationKey:
    """A structure as a key of a cache: equal to any other with the same function of r."""

    def __init__(self, part: Stationary) -> None:
        self.part = part
        # A subclass with its own __init__ may hold attributes that are not fields.
        own = vars(part) | part.shape_parameters
        shared = {*Stationary.__dataclass_fields__, *MARKS}
        self.key = type(part), repr([item for item in own.items() if item[0] not in shared])

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CorrelationKey) and self.key == other.key


def axes_of(part: Structure, geometry: Geometry) -> slice:
    """The Cartesian axes that a structure acts on."""
    if part.along is None:
        return slice(0, geometry.spatial)
    axis = geometry.spatial + geometry.along.index(part.along)
    return slice(axis, axis + 1)


def check(model: Covariance, geometry: Geometry) -> None:
    """Refuse a family that is no covariance in this geometry, and warn of an inexact table."""
    for part in model.structures():
        if isinstance(part, Stationary) and not part.is_proven_valid:
            axes = axes_of(part, geometry)
            _check_valid(CorrelationKey(part), axes.stop - axes.start)
            if not part.closed_form:
                _warn_of_table(part, _table(CorrelationKey(part)))


@functools.lru_cache(maxsize=64)
def _check_valid(correlation: CorrelationKey, dims: int) -> None:
    correlation.part.check_valid(dims)


@functools.lru_cache(maxsize=16)
def _table(correlation: CorrelationKey) -> Table:
    return tabulation.tabulate(correlation.part.checked_correlation)


def _warn_of_table(part: Stationary, table: Table) -> None:
    if table.error > _TABLE_TOLERANCE:
        checks.warn(
            f"The correlation of {type(part).__name__} is interpolated with an error of "
            f"{table.error:.0e} or more near r={table.worst_radius:.3g}, where it has a second "
            "kink, a fast oscillation or rounding noise. If observations lie that far apart, "
            "write it as a sum of families with one kink each, or damp it there."
        )


def pack(model: Covariance, geometry: Geometry, to_cartesian: Floats, coincident: Floats) -> Kernel:
    """The kernel for points whose lags `to_cartesian` maps to Cartesian lags.

    Points less than `coincident` apart, in their own units along each axis, share a nugget.
    """
    check(model, geometry)
    return pack_unchecked(model, geometry, to_cartesian, coincident)


def pack_unchecked(
    model: Covariance, geometry: Geometry, to_cartesian: Floats, coincident: Floats
) -> Kernel:
    """`pack` without `check`, which is too slow for every trial of a fit."""
    factors, weights, nugget = [], [], 0.0
    maps: list[Floats] = []
    tables: list[Table] = []
    matrices: list[Floats] = []
    for term in model.terms():
        variance = variance_of(tuple(part for part in term if not isinstance(part, Coregion)))
        nugget += variance_of(term) * any(isinstance(part, Nugget) for part in term)
        for position, part in enumerate(term, start=1):
            if isinstance(part, Coregion):
                row = shapes.COREGION, len(maps), len(maps) + 1, position == len(term)
                factors.append((*row, len(matrices)))
                weights.append(variance)
                maps.append(np.eye(geometry.columns)[-1])
                matrices.append(part.matrix)
                continue
            factor = _factor(part, geometry, to_cartesian, coincident)
            axes, first = axes_of(part, geometry), len(maps)
            maps.extend(factor.maps)
            if factor.table is not None:
                tables.append(factor.table)
            end, ends_term = first + axes.stop - axes.start, position == len(term)
            factors.append((factor.shape, first, end, ends_term, len(tables) - 1))
            weights.append(variance)
    return Kernel(
        factors=np.array(factors),
        weights=np.array(weights),
        maps=np.array(maps),
        tables=tabulation.stacked(tables),
        sill=float(model.total_variance),
        nugget=nugget,
        warp=np.zeros(0),
        matrices=np.reshape(matrices, (-1, geometry.variables, geometry.variables)),
    )


def _factor(
    part: Structure, geometry: Geometry, to_cartesian: Floats, coincident: Floats
) -> _Factor:
    # A point's columns are its coordinates, and then the length scales of any Gibbs structures.
    columns, axes = np.eye(geometry.columns), axes_of(part, geometry)
    cartesian = to_cartesian[axes] @ columns[: geometry.dims]
    if isinstance(part, Gibbs):
        length_scale = columns[geometry.dims + geometry.scales.index(part.scale)]
        return _Factor(shapes.GIBBS, np.vstack([cartesian, length_scale]))
    if not isinstance(part, Stationary):  # a nugget: 1 within a distance of 1, else 0
        return _Factor(shapes.NUGGET, columns[axes] / coincident[axes, None])
    to_isotropic = part.to_isotropic(len(cartesian))
    if part.closed_form:
        name, stretch = part.closed_form
        return _Factor(_CLOSED_FORMS[name], stretch * to_isotropic @ cartesian)
    table = _table(CorrelationKey(part))
    return _Factor(shapes.TABULATED, table.stretch * to_isotropic @ cartesian, table)


def of_indicator(kernel: Kernel, level: float) -> Kernel:
    """The correlation of whether the Gaussian field is below `level`, in sd from its mean."""
    weights, nugget = kernel.weights / kernel.sill, kernel.nugget / kernel.sill
    return kernel._replace(weights=weights, sill=1.0, nugget=nugget, warp=_indicator_warp(level))


@functools.lru_cache(maxsize=128)
def _indicator_warp(level: float) -> Floats:
    """The indicators' correlation, as a polynomial in s = √(1 - ρ), highest power first.

    For standard normals with correlation ρ, the indicators of being below `level` have

        cov(ρ) = 1 / 2π · ∫ exp(-level² / (1 + sin θ)) dθ,  from θ = 0 to arcsin ρ

    and their correlation is cov(ρ) / cov(1). That has an infinite slope in ρ at 1, but is smooth
    in s. So it is interpolated at Chebyshev points in s (`roots`), each integral by Gauss-Legendre
    quadrature up to its arcsin ρ (`ends`). The constant term is exactly 1.
    """
    roots = (np.polynomial.chebyshev.chebpts2(13) + 1) / 2
    nodes, weights = np.polynomial.legendre.leggauss(32)
    ends = np.arcsin(1 - roots**2)
    covariance = ends * (
        np.exp(-(level**2) / (1 + np.sin(np.outer(ends, nodes + 1) / 2))) @ weights
    )
    powers = np.vander(roots[1:], len(roots))[:, :-1]
    return np.append(np.linalg.solve(powers, covariance[1:] / covariance[0] - 1), 1.0)


def matrix(kernel: Kernel, points: Floats) -> Floats:
    """The covariances among `points`."""
    return shapes.covary_all(kernel, np.ascontiguousarray(points))[:, : len(points)]
