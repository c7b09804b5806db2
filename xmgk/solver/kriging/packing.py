"""Packs a covariance model into the arrays that the engine evaluates."""

import functools
import math

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.kriging import kernel as shapes
from xmgk.engine.kriging.kernel import Kernel
from xmgk.models.covariance import Covariance, Nugget, Stationary, Structure, variance_of
from xmgk.models.families import Exponential, Gaussian, Gibbs, Matern, Spherical, SquaredExponential
from xmgk.solver.geometry import Geometry

_TABLE_DEGREE = 7

# Each family as a shape, and the factor on its r.
_SHAPES = {
    Exponential: (shapes.EXPONENTIAL, 1.0),
    Spherical: (shapes.SPHERICAL, 1.0),
    Gaussian: (shapes.GAUSSIAN, 1.0),
    SquaredExponential: (shapes.GAUSSIAN, math.sqrt(0.5)),
}
_MATERN_SHAPES = {
    0.5: (shapes.EXPONENTIAL, 1.0),
    1.5: (shapes.MATERN_32, math.sqrt(3)),
    2.5: (shapes.MATERN_52, math.sqrt(5)),
}


def axes_of(part: Structure, geometry: Geometry) -> slice:
    """The Cartesian axes that a structure acts on."""
    if part.along is None:
        return slice(0, geometry.spatial)
    axis = geometry.spatial + geometry.along.index(part.along)
    return slice(axis, axis + 1)


def pack(model: Covariance, geometry: Geometry, to_cartesian: Floats, coincident: Floats) -> Kernel:
    """The kernel for points whose lags `to_cartesian` maps to Cartesian lags.

    Points less than `coincident` apart, in their own units along each axis, share a nugget.
    """
    columns = np.eye(geometry.dims + len(geometry.scales))
    factors, weights, nugget = [], [], 0.0
    maps: list[Floats] = []
    tables: list[Floats] = []
    for term in model.terms():
        variance = variance_of(term)
        nugget += variance * any(isinstance(part, Nugget) for part in term)
        for position, part in enumerate(term, start=1):
            axes, first = axes_of(part, geometry), len(maps)
            cartesian = to_cartesian[axes] @ columns[: geometry.dims]
            if isinstance(part, Stationary):
                shape, stretch = _shape_of(part)
                maps.extend(stretch * part.to_isotropic(len(cartesian)) @ cartesian)
                if shape == shapes.TABULATED:
                    tables.append(_matern_table(part.nu))  # type: ignore[attr-defined]
            elif isinstance(part, Gibbs):
                shape = shapes.GIBBS
                maps.extend(
                    [*cartesian, columns[geometry.dims + geometry.scales.index(part.scale)]]
                )
            else:
                shape = shapes.NUGGET
                maps.extend(columns[axes] / coincident[axes, None])
            factors.append(
                (shape, first, first + len(cartesian), position == len(term), len(tables) - 1)
            )
            weights.append(variance)
    return Kernel(
        factors=np.array(factors),
        weights=np.array(weights),
        maps=np.array(maps),
        tables=np.array(tables) if tables else np.zeros((0, 0, 0)),
        sill=float(model.total_variance),
        nugget=nugget,
        warp=np.zeros(0),
    )


def of_indicator(kernel: Kernel, level: float) -> Kernel:
    """The correlation of whether the Gaussian field is below `level`, in sd from its mean."""
    weights, nugget = kernel.weights / kernel.sill, kernel.nugget / kernel.sill
    return kernel._replace(weights=weights, sill=1.0, nugget=nugget, warp=_indicator_warp(level))


@functools.lru_cache(maxsize=128)
def _indicator_warp(level: float) -> Floats:
    """Steep in the Gaussian correlation near 1, but smooth in the root of what that lacks of 1."""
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


def _shape_of(part: Stationary) -> tuple[int, float]:
    if isinstance(part, Matern):
        return _MATERN_SHAPES.get(part.nu or 0.0, (shapes.TABULATED, 1.0))
    return _SHAPES[type(part)]


@functools.lru_cache(maxsize=16)
def _matern_table(nu: float) -> Floats:
    """Polynomials in r² through Chebyshev nodes, which match the Bessel form to rounding."""
    nodes = np.polynomial.chebyshev.chebpts1(_TABLE_DEGREE + 1)
    pieces = np.arange(shapes.PIECES_PER_OCTAVE)[:, None]
    mantissas = 1 + (pieces + (nodes + 1) / 2) / shapes.PIECES_PER_OCTAVE
    squared = np.multiply.outer(2.0 ** np.arange(*shapes.TABLE_OCTAVES), mantissas)
    values = Matern(1, 1, nu)(np.sqrt(squared)).reshape(-1, len(nodes))
    return np.einsum("pn,cn->pc", values, np.linalg.inv(np.vander(nodes)))
