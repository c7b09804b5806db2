"""Gaussian fields as functions of position: sums of random waves, plus hashed white noise."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.engine.loops.waves import sum_waves
from xmgk.models.covariance import Covariance, Nugget, Stationary, Structure, variance_of
from xmgk.models.families import Exponential, Gaussian, Matern, Spherical
from xmgk.solver import hashing
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import packing

_WAVES = 1024  # to a term
_FAR = 2.0**30  # turns; a phase still has seven digits there
_TAILS = np.geomspace(1e-12, 1, 1024)


@dataclass(frozen=True)
class Field:
    model: Covariance
    geometry: Geometry
    grain: Floats  #: (axis,) locations closer than this share a nugget

    def draw(self, points: Floats, seeds: tuple[int, ...]) -> Floats:
        """One realization, which the `seeds` fix, at Cartesian `points`."""
        random, out = np.random.default_rng(seeds), np.zeros(len(points))
        for term in self.model.terms():
            sd = math.sqrt(variance_of(term))
            if all(isinstance(part, Nugget) for part in term):
                out += sd * white_noise(self._cells(term, points), int(random.integers(2**63)))
            elif nuggets := tuple(part for part in term if isinstance(part, Nugget)):
                # Along one more axis, each cell of the nuggets lies too far away for any likeness.
                apart = _FAR * hashing.uniform(hashing.hash_rows(self._cells(nuggets, points)))
                waves = np.column_stack([self._waves(term, random), random.normal(size=_WAVES)])
                out += sd * sum_waves(waves, np.column_stack([points, apart]))
            else:
                out += sd * sum_waves(self._waves(term, random), points)
        return out

    def _cells(self, nuggets: tuple[Structure, ...], points: Floats) -> Floats:
        axes = np.r_[tuple(packing.axes_of(part, self.geometry) for part in nuggets)]
        return hashing.cells(points[:, axes], self.grain[axes])

    def _waves(self, term: tuple[Structure, ...], random: np.random.Generator) -> Floats:
        """The frequencies of a product are the sums of its factors' frequencies."""
        power, frequencies = np.full(_WAVES, 2 / _WAVES), np.zeros((_WAVES, self.geometry.dims))
        for part in term:
            axes = packing.axes_of(part, self.geometry)
            dims = axes.stop - axes.start
            if not isinstance(part, Stationary):
                continue
            # Among data, only short waves are left of the field. So draw more of them, each weaker.
            strata = (random.permutation(_WAVES) + random.random(_WAVES)) / _WAVES
            bias = 1 + 3 / len(term) ** 2
            power *= bias * strata ** (bias - 1)
            length = np.interp(np.log(strata**bias + 1e-300), np.log(_TAILS), _wavenumbers(part))
            # Every family is valid in three dimensions; fewer see a slice of that field.
            direction = random.normal(size=(_WAVES, 3))
            vectors = direction * (length / np.linalg.norm(direction, axis=1))[:, None]
            frequencies[:, axes] += np.einsum(
                "wf,fa->wa", vectors[:, :dims], part.to_isotropic(dims)
            )
        return np.column_stack([np.sqrt(power), random.random(_WAVES), frequencies / (2 * np.pi)])


def white_noise(rows: Floats, seed: int) -> Floats:
    """An independent standard normal for each distinct row."""
    return scipy.special.ndtri(hashing.uniform(hashing.hash_rows(rows, seed)))


def draw_by_lu(field: Field, points: Floats, seeds: list[tuple[int, ...]]) -> Floats:
    """Realizations, as (seed, point), from the Cholesky factor of the whole covariance."""
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    kernel = packing.pack(field.model, field.geometry, np.eye(field.geometry.dims), field.grain)
    covariance = packing.matrix(kernel, distinct)
    normals = np.array([np.random.default_rng(s).normal(size=len(distinct)) for s in seeds])
    for jitter in kernel.sill * 10.0 ** np.arange(-12, 0):
        np.fill_diagonal(covariance, kernel.sill + jitter)
        lower, failed = scipy.linalg.lapack.dpotrf(covariance, lower=True)
        if not failed:
            break
    return (normals @ lower.T)[:, index.ravel()]


@functools.lru_cache(maxsize=16)
def _wavenumbers(part: Stationary) -> Floats:
    """The wavenumbers, at scale 1, beyond which the shares `_TAILS` of the variance lie."""
    if isinstance(part, Spherical):
        x = np.linspace(1e-3, 400, 40_000)  # half the wavenumber
        density = (np.sin(x) - x * np.cos(x)) ** 2 / x**4 * (6 / np.pi)
        tails = 1 - scipy.integrate.cumulative_trapezoid(density, x, initial=0)
        far = x[-1] * tails[-1] / _TAILS
        return 2 * np.where(far > x[-1], far, np.interp(_TAILS, tails[::-1], x[::-1]))
    if isinstance(part, Exponential | Matern):
        nu = (part.nu or 0.0) if isinstance(part, Matern) else 0.5
        share = np.maximum(scipy.special.betaincinv(nu, 1.5, _TAILS), 1e-18)
        return np.sqrt(2 * nu * (1 / share - 1))
    return np.sqrt(scipy.special.chdtri(3, _TAILS) * (2 if isinstance(part, Gaussian) else 1))
