"""Makes simulated fields persist in time, by letting the phase of each wave move.

A wave whose phase moves at a frequency drawn from the spectrum of a correlation ρ(τ) gives the
field the covariance C(h) ρ(τ). At any one time the phases are still uniform, so each step's
distribution is as it was.
"""

import functools

import numpy as np

from xmgk.arrays import Floats
from xmgk.models.covariance import Covariance, Stationary, variance_of

_TAILS = np.geomspace(1e-6, 1, 256)  # the shares of variance at which a spectrum is tabulated


def phase_shifts(
    model: Covariance, times: Floats, count: int, random: np.random.Generator
) -> Floats:
    """In turns, of `count` waves, as (time, wave). The terms of the model share the waves."""
    terms = model.terms()
    shares = np.cumsum([variance_of(term) for term in terms]) / model.total_variance
    term_of = np.searchsorted(shares[:-1], (random.permutation(count) + random.random()) / count)
    frequencies, is_renewed = np.zeros(count), np.zeros(count, bool)
    for number, term in enumerate(terms):
        waves = np.flatnonzero(term_of == number)
        for part in term:
            if isinstance(part, Stationary):
                frequencies[waves] += _frequencies(part, len(waves), random)
            else:  # a nugget: new phases at each time
                is_renewed[waves] = True
    seed, turns = int(random.integers(2**63)), times[:, None] * frequencies
    turns -= np.floor(turns)
    if is_renewed.any():
        new = [np.random.default_rng((seed, time_as_seed(time))).random(count) for time in times]
        np.copyto(turns, new, where=is_renewed)
    return turns


def time_as_seed(time: float) -> int:
    return int(np.float64(time + 0.0).view(np.uint64))


def _frequencies(part: Stationary, count: int, random: np.random.Generator) -> Floats:
    """In turns per unit of time: one axis of the family's wave vectors."""
    dims, wavenumbers = _spectrum(part)
    length = np.interp(np.log(1 - random.random(count)), np.log(_TAILS), wavenumbers)
    direction = random.normal(size=(count, dims))
    along = direction[:, 0] / np.linalg.norm(direction, axis=1)
    return length * along / (2 * np.pi * part.axis_scales[0])


@functools.lru_cache(maxsize=16)
def _spectrum(part: Stationary) -> tuple[int, Floats]:
    return part.spectrum(_TAILS, 1)
