"""Gaussian fields as functions of position: sums of random waves, plus hashed white noise.

This is the spectral method (Shinozuka and Jan, 1972). By Bochner's theorem a correlation is
ρ(h) = E cos(ω·h), for a random wave vector ω whose distribution is the spectrum. So

    Y(x) = Σ_i √(2 w_i / N) cos(ω_i·x + φ_i),  i = 1 … N

has the correlation ρ, for uniform phases φ and importance weights w, and is near normal.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.engine.loops.waves import sum_waves
from xmgk.models.covariance import Covariance, Nugget, Stationary, Structure, variance_of
from xmgk.solver import hashing
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import packing

_WAVES = 1024  # N, for each term of the model
_FAR = 2.0**30  # turns; a phase still has seven digits there
_TAILS = np.geomspace(1e-12, 1, 1024)  # the shares of variance at which a spectrum is tabulated


@dataclass(frozen=True)
class Field:
    model: Covariance
    geometry: Geometry
    grain: Floats  #: (axis,) locations closer than this share a nugget

    def __post_init__(self) -> None:
        packing.check(self.model, self.geometry)

    def draw(self, points: Floats, seeds: tuple[int, ...]) -> Floats:
        """One realization, which the `seeds` fix, at Cartesian `points`."""
        random, out = np.random.default_rng(seeds), np.zeros(len(points))
        for term in self.model.terms():
            sd = math.sqrt(variance_of(term))
            if all(isinstance(part, Nugget) for part in term):
                out += sd * white_noise(self._cells(term, points), int(random.integers(2**63)))
            elif nuggets := tuple(part for part in term if isinstance(part, Nugget)):
                # A nugget factor makes its cells independent: put them far apart on an extra axis.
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
        """A row for each wave: amplitude, phase in turns, and turns per unit along each axis.

        The spectrum of a product is the convolution of its factors', so their wave vectors add.
        """
        power, frequencies = np.full(_WAVES, 2 / _WAVES), np.zeros((_WAVES, self.geometry.dims))
        for part in term:
            axes = packing.axes_of(part, self.geometry)
            dims = axes.stop - axes.start
            if not isinstance(part, Stationary):
                continue
            tails, weights = _importance_sample(random, len(term))
            power *= weights
            spectrum_dims, wavenumbers = _spectrum(packing.CorrelationKey(part), dims)
            length = np.interp(np.log(tails + 1e-300), np.log(_TAILS), wavenumbers)
            # With fewer dimensions than the spectrum has, the field is a slice of a larger one.
            direction = random.normal(size=(_WAVES, spectrum_dims))
            vectors = direction * (length / np.linalg.norm(direction, axis=1))[:, None]
            frequencies[:, axes] += np.einsum(
                "wf,fa->wa", vectors[:, :dims], part.to_isotropic(dims)
            )
        return np.column_stack([np.sqrt(power), random.random(_WAVES), frequencies / (2 * np.pi)])


def _importance_sample(random: np.random.Generator, factors: int) -> tuple[Floats, Floats]:
    """For each wave, the share t of the variance that lies at higher wavenumbers, and its weight.

    A uniform t would sample the spectrum itself. But conditioning on data removes the long waves,
    so the short ones are drawn more often: t = u^b, with the weight w = dt/du = b u^(b - 1).
    u is stratified, one in each of N equal intervals. The exponent b is 4 for a single factor and
    less in a product, where weights multiply and would otherwise leave few waves that count.
    """
    uniform = (random.permutation(_WAVES) + random.random(_WAVES)) / _WAVES
    exponent = 1 + 3 / factors**2
    return uniform**exponent, exponent * uniform ** (exponent - 1)


@functools.lru_cache(maxsize=16)
def _spectrum(correlation: packing.CorrelationKey, dims: int) -> tuple[int, Floats]:
    return correlation.part.spectrum(_TAILS, dims)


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
    else:
        raise ValueError(
            f"{field.model} is not positive definite at these locations. Use another family."
        )
    return (normals @ lower.T)[:, index.ravel()]
