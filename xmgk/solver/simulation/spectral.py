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
from xmgk.solver.simulation.persistence import phase_shifts

_WAVES = 1024  # N, for each term of the model
_NOISE_WAVES = 256  # of white noise that persists
_FAR = 2.0**30  # turns; a phase still has seven digits there
_TAILS = np.geomspace(1e-12, 1, 1024)  # the shares of variance at which a spectrum is tabulated


@dataclass(frozen=True)
class Field:
    model: Covariance
    geometry: Geometry
    grain: Floats  #: (axis,) locations closer than this share a nugget
    persistence: Covariance | None = None  #: the correlation between draws at different times

    def __post_init__(self) -> None:
        packing.check(self.model, self.geometry)

    def draw(self, points: Floats, seeds: tuple[int, ...], times: Floats) -> Floats:
        """One realization, which the `seeds` fix, as (time, Cartesian point)."""
        random, out = np.random.default_rng(seeds), np.zeros((len(times), len(points)))
        for term in self.model.terms():
            sd = math.sqrt(variance_of(term))
            if all(isinstance(part, Nugget) for part in term):
                out += sd * self.noise(self._cells(term, points), random, times)
                continue
            waves, at = self._waves(term, random), points
            if nuggets := tuple(part for part in term if isinstance(part, Nugget)):
                waves = np.column_stack([waves, random.normal(size=_WAVES)])
                at = np.column_stack([points, _far_apart(self._cells(nuggets, points))])
            out += sd * self._sum(waves, at, random, times)
        return out

    def noise(self, rows: Floats, random: np.random.Generator, times: Floats) -> Floats:
        """An independent standard normal for each distinct row. It persists as the field does."""
        if self.persistence is None:
            return white_noise(rows, int(random.integers(2**63)))[None]
        amplitudes = np.full(_NOISE_WAVES, math.sqrt(2 / _NOISE_WAVES))
        waves = np.column_stack(
            [amplitudes, random.random(_NOISE_WAVES), random.normal(size=_NOISE_WAVES)]
        )
        return self._sum(waves, _far_apart(rows)[:, None], random, times)

    def _sum(self, waves: Floats, at: Floats, random: np.random.Generator, times: Floats) -> Floats:
        """As (time, point); with one time for all, if nothing persists."""
        if self.persistence is None:
            return sum_waves(waves, at)[None]
        out, phases = np.empty((len(times), len(at))), waves[:, 1].copy()
        for number, shifts in enumerate(phase_shifts(self.persistence, times, len(waves), random)):
            waves[:, 1] = phases + shifts
            out[number] = sum_waves(waves, at)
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


def _far_apart(cells: Floats) -> Floats:
    """Positions on an extra axis, so far apart that waves make different cells independent."""
    return _FAR * hashing.uniform(hashing.hash_rows(cells))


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


def draw_by_lu(field: Field, points: Floats, seeds: list[tuple[int, ...]], times: Floats) -> Floats:
    """Realizations, as (seed, point), from the Cholesky factor of the whole covariance."""
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    kernel = packing.pack(field.model, field.geometry, np.eye(field.geometry.dims), field.grain)
    covariance = packing.matrix(kernel, distinct)
    rows, normals = np.arange(len(distinct), dtype=float)[:, None], []
    for random, time in zip(map(np.random.default_rng, seeds), times[:, None], strict=True):
        normals.append(
            field.noise(rows, random, time)[0]
            if field.persistence
            else random.normal(size=len(rows))
        )
    for jitter in kernel.sill * 10.0 ** np.arange(-12, 0):
        np.fill_diagonal(covariance, kernel.sill + jitter)
        lower, failed = scipy.linalg.lapack.dpotrf(covariance, lower=True)
        if not failed:
            break
    else:
        raise ValueError(
            f"{field.model} is not positive definite at these locations. Use another family."
        )
    return (np.array(normals) @ lower.T)[:, index.ravel()]
