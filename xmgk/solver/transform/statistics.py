"""Statistics of a cell's value Z = φ(Y), where Y is normal with the kriged `mean` and `variance`.

Below, m and s are the mean and the sd of Y, Φ is the standard normal distribution function, and U
is a standard normal variable.
"""

import functools
from typing import Literal

import numpy as np
import scipy

from xmgk.arrays import Floats, Ints
from xmgk.solver.transform.marginal import Marginal

# E[f(U)] ≈ Σ weight × f(node): the trapezoid rule, which bears kinks better than Gauss-Hermite.
_NODES = np.linspace(-5.5, 5.5, 221)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_HERMITE_ORDER = 10
_BATCH = 4096  # cells whose nodes are held at once


def values(marginal: Marginal, scores: Floats) -> Floats:
    return marginal.values(scores)


def scores(marginal: Marginal, values: Floats) -> Floats:
    return marginal.scores(values)


def moments(marginal: Marginal, mean: Floats, variance: Floats) -> Floats:
    return marginal.moments(mean, variance)


def mean_with_tolerance(
    marginal: Marginal, mean: Floats, variance: Floats, error: Floats
) -> Floats:
    """E[φ(Y)], and a generous bound on its change if m or s is off by `error`, stacked."""
    mean, variance, error = np.broadcast_arrays(mean, variance, error + 0.01)
    value_mean, value_variance = marginal.moments(mean, variance)
    # The change is the error times a slope: that of φ near m for a small s, else sd(Z) / s.
    nearby = marginal.values(mean + 2 * error) - marginal.values(mean - 2 * error)
    wide = 4 * error * np.sqrt(value_variance / np.maximum(variance, error**2))
    return np.stack(
        [value_mean, nearby + wide + 0.005 * np.ptp(marginal.values(np.array([-2.0, 2])))]
    )


def quantile(marginal: Marginal, mean: Floats, variance: Floats, score: Floats) -> Floats:
    """The quantile φ(m + s u) at the level Φ(u), with u the `score`. It holds as φ never falls."""
    if np.isfinite(score).all():
        return marginal.values(mean + np.sqrt(variance) * score)
    return marginal.values(mean + np.sqrt(variance) * np.where(variance == 0, 0, score))


def probability(
    marginal: Marginal,
    mean: Floats,
    variance: Floats,
    threshold: Floats,
    side: Literal["left", "right"],
    slack: tuple[float, float],
) -> Floats:
    """P(Z < threshold) for the `side` "left", P(Z > threshold) for "right": Φ(`margin`)."""
    return scipy.special.ndtr(margin(marginal, mean, variance, threshold, side, slack))


def margin(
    marginal: Marginal,
    mean: Floats,
    variance: Floats,
    threshold: Floats,
    side: Literal["left", "right"],
    slack: tuple[float, float],
) -> Floats:
    """The normal score of `probability`: (e - m) / s on the left, and (m - e) / s on the right.

    e is the threshold's score, `marginal.edge`. `slack` is the absolute and the relative rounding
    error of m.
    """
    edge = marginal.edge(threshold, side)
    gap = edge - mean if side == "left" else mean - edge
    with np.errstate(divide="ignore", invalid="ignore"):
        result = np.asarray(gap / np.sqrt(variance))
    if np.any(variance == 0):  # a datum that equals the threshold may be off by rounding
        on_it = (variance == 0) & (abs(gap) <= slack[0] + slack[1] * abs(mean))
        result[on_it] = -np.inf
    return result


def crps(marginal: Marginal, mean: Floats, variance: Floats, truth: Floats) -> Floats:
    """The continuous ranked probability score against the `truth` z (Gneiting and Raftery 2007).

    For a normal Z it is s (u (2Φ(u) - 1) + 2Φ'(u) - 1/√π), with u = (z - m) / s. Otherwise it is
    twice the mean pinball loss of the quantiles q(p): 2 ∫ (1[q(p) > z] - p) (q(p) - z) dp.
    """
    mean, sd, truth = np.broadcast_arrays(mean, np.sqrt(variance), truth)
    if type(marginal) is Marginal:
        z = (truth - mean) / np.where(sd == 0, 1, sd)
        spread = z * scipy.special.erf(z / 2**0.5) + (2**0.5 * np.exp(-z * z / 2) - 1) / np.pi**0.5
        return np.where(sd == 0, abs(truth - mean), sd * spread)
    out, levels = np.full(mean.shape, np.nan), scipy.special.ndtr(_NODES)
    known = np.flatnonzero(~np.isnan(mean + truth))
    for cells in np.array_split(known, len(known) // _BATCH + 1):
        selected = marginal.of_cells(functools.partial(_flat, mean.shape, cells))
        over = _at_nodes(selected, mean.flat[cells], sd.flat[cells]) - truth.flat[cells][:, None]
        out.flat[cells] = 2 * (((over > 0) - levels) * over * _WEIGHTS).sum(axis=1)
    return out


def crossing(
    first: Floats, second: Floats, variance: Floats, other_variance: Floats, covariance: Floats
) -> Floats:
    """The probability that exactly one of two correlated normals exceeds its threshold.

    With h and k their margins (`first`, `second`) and ρ their correlation, it is
    Φ(h) + Φ(k) - 2 Φ₂(h, k; ρ). In terms of Owen's T function (Owen 1956) that is

        2 T(h, (k - ρh) / (h √(1 - ρ²))) + 2 T(k, (h - ρk) / (k √(1 - ρ²))) + 1[hk < 0]
    """
    correlation = _correlation(covariance, variance, other_variance)
    h, k = (np.clip(np.where(x == 0, 1e-12, x), -40, 40) for x in (first, second))
    root = np.sqrt(np.maximum(1 - correlation**2, 1e-24))
    t_h = scipy.special.owens_t(h, (k - correlation * h) / (h * root))
    t_k = scipy.special.owens_t(k, (h - correlation * k) / (k * root))
    return np.clip(2 * (t_h + t_k) + (h * k < 0), 0, 1)


def _correlation(covariance: Floats, variance: Floats, other_variance: Floats) -> Floats:
    product = variance * other_variance
    return np.clip(covariance / np.sqrt(np.where(product == 0, np.inf, product)), -1, 1)


def average(marginal: Marginal, joint: Floats, shares: Floats, nugget: Floats) -> Floats:
    """The mean Σᵢ wᵢ E[Zᵢ] and the variance Σᵢⱼ wᵢ wⱼ Cov(Zᵢ, Zⱼ) of a block average, stacked.

    The weights w are the `shares`, and the covariances come from `_hermite_terms`. `joint` is
    (..., result, point), where the results are the mean of Yᵢ, its variance, and Cov(Yᵢ, Yᵢ₊ₖ) for
    k = 1 … n/2, with i + k taken modulo the n points. The `nugget` averages out over a block, so it
    is taken off the terms with i = j.
    """
    *shape, results, count = joint.shape
    shares, nugget = (
        np.broadcast_to(x, (*shape, count)).reshape(-1, count) for x in (shares, nugget)
    )
    joint = joint.reshape(-1, results, count).swapaxes(0, 1)
    out = np.empty((2, joint.shape[1]))
    for start in range(0, joint.shape[1], max(_BATCH // count, 1)):
        cells = slice(start, start + max(_BATCH // count, 1))
        mean, variance, *covariances = joint[:, cells]
        selected = marginal.of_cells(functools.partial(_of_blocks, tuple(shape), cells))
        values, terms = _hermite_terms(selected, mean, variance)
        terms, total = terms * shares[cells], 0.0
        powers = np.arange(1, len(terms) + 1)[:, None, None]
        for offset, covariance in enumerate(
            [np.maximum(variance - nugget[cells], 0), *covariances]
        ):
            correlation = _correlation(covariance, variance, np.roll(variance, -offset, axis=-1))
            pairs = terms * np.roll(terms, -offset, axis=-1) * correlation**powers
            total += (1 if 2 * offset % count == 0 else 2) * pairs.sum(axis=(0, 2))
        out[:, cells] = (values * shares[cells]).sum(axis=-1), np.maximum(total, 0)
    return out.reshape(2, *shape)


def _hermite_terms(marginal: Marginal, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """E[Z], and the coefficients aₖ = E[φ(m + sU) Heₖ(U)] / √k! for k = 1, 2, ….

    Heₖ are the Hermite polynomials. By Mehler's formula, two points whose Y have the correlation ρ
    have Cov(Z, Z') = Σₖ aₖ aₖ' ρᵏ.
    """
    if type(marginal) is Marginal:
        return mean, np.sqrt(variance)[None]
    values, spread = marginal.moments(mean, variance)
    basis = np.polynomial.hermite_e.hermevander(_NODES, _HERMITE_ORDER)[:, 1:]
    basis *= _WEIGHTS[:, None] / np.sqrt(np.cumprod(np.arange(1.0, _HERMITE_ORDER + 1)))
    deviations = _at_nodes(marginal, mean, np.sqrt(variance)) - values[..., None]
    terms = np.einsum("cpn,nk->kcp", deviations, basis)
    # One more term holds all higher ones, so that each point has its whole variance.
    rest = np.sqrt(np.maximum(spread - (terms**2).sum(axis=0), 0))
    return values, np.concatenate([terms, rest[None]])


def _at_nodes(marginal: Marginal, mean: Floats, sd: Floats) -> Floats:
    """φ(m + s u) at the nodes u, along a new last axis."""
    along_nodes = marginal.of_cells(lambda array: array[..., None])
    return along_nodes.quick_values(mean[..., None] + sd[..., None] * _NODES)


def _flat(shape: tuple[int, ...], cells: Ints, array: Floats) -> Floats:
    return np.broadcast_to(array, shape).flat[cells]


def _of_blocks(shape: tuple[int, ...], blocks: slice, array: Floats) -> Floats:
    """An array with a value for each block, as (block, 1)."""
    return np.broadcast_to(array, shape).flat[blocks][:, None]
