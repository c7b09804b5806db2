"""What a family leaves unsaid, computed from its correlation ρ(r) alone."""

import functools
import math
from collections.abc import Callable
from typing import Literal

import numpy as np
import scipy

from xmgk.arrays import Floats

Correlation = Callable[[Floats], Floats]
Roughness = Literal["rough", "smooth", "kinked"]

#: The correlation that counts as none, for the practical range.
NEGLIGIBLE = 1e-3

_STEP = 0.004  # in log r
_RADII = np.exp(np.arange(-14, 21, _STEP))  # about 1e-6 to 1e9

_LATTICE_EDGE = {1: 256, 2: 18, 3: 8}  # by dimension: a few hundred points
_TAPER = 100.0  # the spectrum is resolved to one part in so many of each wavenumber
_SPECTRUM_TOLERANCE = 0.03  # in correlation; about the sampling error of 1,024 waves


def practical_range(correlation: Correlation) -> float:
    """The r beyond which |ρ| stays below `NEGLIGIBLE`; infinite if there is none."""
    last = np.flatnonzero(abs(correlation(_RADII)) >= NEGLIGIBLE).max(initial=0)
    return float(_RADII[last + 1]) if last + 1 < len(_RADII) else math.inf


def _half_distance(correlation: Correlation) -> float:
    """The r at which ρ first falls to a half."""
    return float(_RADII[np.argmax(correlation(_RADII) <= 0.5)])


def roughness(correlation: Correlation) -> Roughness:
    """See `Stationary.roughness`. In doubt, the answer that asks for more neighbors."""
    values = correlation(_RADII)
    has_compact_support = (values[2 * practical_range(correlation) > _RADII] == 0).any()
    # Fourth differences are of the order of step⁴ where ρ is smooth, and step² or more at a kink.
    has_kink = abs(np.diff(values, 4)).max() > 0.05 * _STEP**2
    if has_compact_support or has_kink or values.min() < -NEGLIGIBLE:
        return "kinked"
    # Near 0, 1 - ρ grows as r to a power: 1 for the exponential, 2 for a differentiable field.
    near, far = 1 - correlation(_half_distance(correlation) * np.array([0.01, 0.1]))
    return "rough" if far < 10**1.25 * near else "smooth"


def is_positive_definite(correlation: Correlation, dims: int) -> bool:
    """Whether the correlation matrices of lattices, from fine to coarse, have Cholesky factors.

    False is a proof, and True is not: a slight fault may only show on more points.
    """
    lattice = np.indices([_LATTICE_EDGE[dims]] * dims).reshape(dims, -1).T
    rows, columns = np.tril_indices(len(lattice))
    squared = ((lattice[rows] - lattice[columns]) ** 2).sum(axis=1)
    distinct, index = np.unique(squared, return_inverse=True)
    for spacing in _half_distance(correlation) * np.geomspace(0.05, 3, 16):
        jittered = correlation(spacing * np.sqrt(distinct)) + 1e-7 * (distinct == 0)
        # The routine for a packed triangle uses one thread. Threads stall on a busy machine.
        if scipy.linalg.lapack.dpptrf(len(lattice), jittered[index])[1]:
            return False
    return True


def wavenumbers(correlation: Correlation, tails: Floats, dims: int) -> Floats:
    """The wavenumbers beyond which the shares `tails` of the variance lie, in `dims` dimensions.

    The share beyond k is a Hankel transform, which in 1 and 3 dimensions is a sine transform:

        T(k) = ∫ (1 - ρ(x / k)) W(x) dx, over x > 0

    with W from `_quadrature`. This tabulates T and inverts it.
    """
    nodes, weights = _quadrature(dims)

    def share_beyond(ks: Floats) -> Floats:
        shares = np.array([(1 - correlation(nodes / k)) @ weights for k in ks])
        return np.clip(np.maximum.accumulate(shares[::-1])[::-1], 1e-300, 1)  # T never rises

    coarse = np.geomspace(1e-9, 1e9, 37) / _half_distance(correlation)
    shares = share_beyond(coarse)
    # The largest tail, 1, has no one wavenumber, so it gets that of a share just below.
    tails = np.minimum(tails, 0.995)
    first = max(int((shares > tails.max()).sum()) - 1, 0)
    last = min(int((shares > tails.min()).sum()), len(coarse) - 1)
    ks = np.geomspace(coarse[first], coarse[last], 512)
    return np.exp(np.interp(-np.log(tails), -np.log(share_beyond(ks)), np.log(ks)))


@functools.cache
def _quadrature(dims: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes x, and their weights times W(x).

        W = 2 sin(x) / (π x),  J₁(x),  2 (sin(x) - x cos(x)) / (π x)    in 1, 2, 3 dimensions

    W hardly decays, so it is tapered by a Gaussian. That blurs the spectrum by k / `_TAPER`.
    """
    edges = np.append(np.geomspace(1e-9, 1, 31), np.arange(2, 8 * _TAPER, 2))
    unit_nodes, unit_weights = np.polynomial.legendre.leggauss(8)
    half_widths = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + half_widths * (unit_nodes + 1)).ravel()
    if dims == 2:
        kernel = scipy.special.j1(x)
    else:
        kernel = 2 / np.pi * (np.sin(x) / x - (dims == 3) * np.cos(x))
    return x, (half_widths * unit_weights).ravel() * kernel * np.exp(-((x / _TAPER) ** 2) / 2)


def is_spectrum_of(correlation: Correlation, tails: Floats, ks: Floats, dims: int) -> bool:
    """Whether waves with the wavenumbers `ks` at the rising `tails` give back the correlation.

    ρ(r) is the mean over k of cos(k r), J₀(k r) or sin(k r) / (k r), in 1, 2 or 3 dimensions.
    """
    radii = _half_distance(correlation) * np.geomspace(0.01, 10, 40)
    phases = np.outer(radii, np.interp((np.arange(8192) + 0.5) / 8192, tails, ks))
    waves = (np.cos, scipy.special.j0, lambda x: np.sinc(x / np.pi))[dims - 1](phases)
    return bool(abs(waves.mean(axis=1) - correlation(radii)).max() < _SPECTRUM_TOLERANCE)
