"""Gaussian fields as functions of position: sums of random waves, plus hashed white noise.

This is the spectral method (Shinozuka and Jan, 1972). By Bochner's theorem a correlation is
ρ(h) = E cos(ω·h), for a random wave vector ω whose distribution is the spectrum. So

    Y(x) = Σ_i √(2 w_i / N) cos(ω_i·x + φ_i),  i = 1 … N

has the correlation ρ, for uniform phases φ and importance weights w, and is near normal.

Each realization has a generator of its own, so it does not depend on the others. They are drawn
side by side only to share NumPy's overhead, which at a few points would be most of the time.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.engine.loops.waves import add_frequencies, sum_waves
from xmgk.models.covariance import Covariance, Nugget, Stationary, Structure, variance_of
from xmgk.solver import hashing
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import packing
from xmgk.solver.simulation.persistence import phase_shifts

_WAVES = 1024  # N, for each term of the model
_NOISE_WAVES = 256  # of white noise that persists
_FAR = 2.0**30  # turns; a phase still has seven digits there
_TAILS = np.geomspace(1e-12, 1, 1024)  # the shares of variance at which a spectrum is tabulated

Generators = Sequence[np.random.Generator]  #: one for each realization


class _Waves(NamedTuple):
    amplitudes: Floats  #: (realization, wave)
    frequencies: Floats  #: (realization, axis, wave) in turns per unit
    phases: Floats  #: (realization, wave) in turns


@dataclass(frozen=True)
class Field:
    model: Covariance
    geometry: Geometry
    grain: Floats  #: (axis,) locations closer than this share a nugget
    persistence: Covariance | None = None  #: the correlation between draws at different times

    def __post_init__(self) -> None:
        packing.check(self.model, self.geometry)

    def draw(self, points: Floats, randoms: Generators, times: Floats) -> Floats:
        """As (realization, time, Cartesian point)."""
        out = np.zeros((len(randoms), len(times), len(points)))
        for term in self.model.terms():
            sd = math.sqrt(variance_of(term))
            if all(isinstance(part, Nugget) for part in term):
                out += sd * self.noise(self._cells(term, points), randoms, times)
                continue
            waves, at = self._waves(term, randoms), points
            if nuggets := tuple(part for part in term if isinstance(part, Nugget)):
                extra = _normals(randoms, 1, _WAVES)
                waves = waves._replace(frequencies=np.hstack([waves.frequencies, extra]))
                at = np.column_stack([points, _far_apart(self._cells(nuggets, points))])
            out += sd * self._sum(waves, at, randoms, times)
        return out

    def noise(self, rows: Floats, randoms: Generators, times: Floats) -> Floats:
        """An independent standard normal for each distinct row. It persists as the field does."""
        if self.persistence is None:
            return white_noise(rows, randoms)[:, None]
        phases = _uniforms(randoms, _NOISE_WAVES)
        amplitudes = np.full_like(phases, math.sqrt(2 / _NOISE_WAVES))
        waves = _Waves(amplitudes, _normals(randoms, 1, _NOISE_WAVES), phases)
        return self._sum(waves, _far_apart(rows)[:, None], randoms, times)

    def _sum(self, waves: _Waves, at: Floats, randoms: Generators, times: Floats) -> Floats:
        """As (realization, time, point); with one time for all, if nothing persists."""
        amplitudes, frequencies, phases = waves
        if self.persistence is None:
            return sum_waves(amplitudes, frequencies, phases[:, None], at)
        fields = []
        for i, random in enumerate(randoms):  # one at a time, since each time has its own phases
            shifted = phases[i] + phase_shifts(self.persistence, times, phases.shape[1], random)
            fields.append(
                sum_waves(amplitudes[i : i + 1], frequencies[i : i + 1], shifted[None], at)
            )
        return np.concatenate(fields)

    def _cells(self, nuggets: tuple[Structure, ...], points: Floats) -> Floats:
        axes = np.r_[tuple(packing.axes_of(part, self.geometry) for part in nuggets)]
        return hashing.cells(points[:, axes], self.grain[axes])

    def _waves(self, term: tuple[Structure, ...], randoms: Generators) -> _Waves:
        """The spectrum of a product is the convolution of its factors', so wave vectors add."""
        power = np.full((len(randoms), _WAVES), 2 / _WAVES)
        frequencies = np.zeros((len(randoms), self.geometry.dims, _WAVES))
        for part in term:
            if not isinstance(part, Stationary):
                continue
            axes = packing.axes_of(part, self.geometry)
            dims = axes.stop - axes.start
            log_tails, weights = _importance_sample(randoms, len(term))
            power *= weights
            spectrum_dims, wavenumbers = _spectrum(packing.CorrelationKey(part), dims)
            # With fewer dimensions than the spectrum has, the field is a slice of a larger one.
            normals = _normals(randoms, _WAVES, spectrum_dims)
            # The logarithms of `_TAILS` are evenly spaced, so a position in them needs no search.
            positions = (len(_TAILS) - 1) * (1 - log_tails / math.log(_TAILS[0]))
            to_turns = np.ascontiguousarray(part.to_isotropic(dims) / (2 * np.pi))
            add_frequencies(normals, positions, wavenumbers, to_turns, frequencies[:, axes])
        return _Waves(np.sqrt(power), frequencies, _uniforms(randoms, _WAVES))


def _uniforms(randoms: Generators, count: int) -> Floats:
    out = np.empty((len(randoms), count))
    for random, row in zip(randoms, out, strict=True):
        random.random(out=row)
    return out


def _normals(randoms: Generators, *shape: int) -> Floats:
    out = np.empty((len(randoms), *shape))
    for random, row in zip(randoms, out, strict=True):
        random.standard_normal(out=row)
    return out


def _far_apart(cells: Floats) -> Floats:
    """Positions on an extra axis, so far apart that waves make different cells independent."""
    return _FAR * hashing.uniform(hashing.hash_rows(cells))


def _importance_sample(randoms: Generators, factors: int) -> tuple[Floats, Floats]:
    """For each wave, log t of the share t of the variance at higher wavenumbers, and its weight.

    A uniform t would sample the spectrum itself. But conditioning on data removes the long waves,
    so the short ones are drawn more often: t = u^b, with the weight w = dt/du = b u^(b - 1).
    u is stratified, one in each of N equal intervals. The exponent b is 4 for a single factor and
    less in a product, where weights multiply and would otherwise leave few waves that count.
    """
    strata = np.array([random.permutation(_WAVES) for random in randoms])
    logs = np.log((strata + _uniforms(randoms, _WAVES)) / _WAVES + 1e-300)
    exponent = 1 + 3 / factors**2
    return exponent * logs, exponent * np.exp((exponent - 1) * logs)


@functools.lru_cache(maxsize=16)
def _spectrum(correlation: packing.CorrelationKey, dims: int) -> tuple[int, Floats]:
    spectrum_dims, wavenumbers = correlation.part.spectrum(_TAILS, dims)
    return spectrum_dims, np.array(wavenumbers, float)


def white_noise(rows: Floats, randoms: Generators) -> Floats:
    """An independent standard normal for each distinct row, as (realization, row)."""
    seeds = np.array([random.integers(2**63) for random in randoms], np.uint64)
    return scipy.special.ndtri(hashing.uniform(hashing.hash_rows(rows, seeds)))


def draw_by_lu(field: Field, points: Floats, seeds: list[tuple[int, ...]], times: Floats) -> Floats:
    """Realizations, as (seed, point), from the Cholesky factor of the whole covariance."""
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    kernel = packing.pack(field.model, field.geometry, np.eye(field.geometry.dims), field.grain)
    covariance = packing.matrix(kernel, distinct)
    rows, normals = np.arange(len(distinct), dtype=float)[:, None], []
    for random, time in zip(map(np.random.default_rng, seeds), times[:, None], strict=True):
        normals.append(
            field.noise(rows, [random], time)[0, 0]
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
