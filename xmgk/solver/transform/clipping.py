"""The mean and the variance of clip(φ(Y), lower, upper), for normal Y and limits that may vary.

Below, Φ and Φ' are the standard normal distribution function and its density.
"""

import math

import numpy as np
from scipy.special import ndtr

from xmgk.arrays import Floats
from xmgk.solver.transform.marginal import EmpiricalMarginal, Marginal
from xmgk.solver.transform.tables import SCORE, VALUE

_REACH = 38.0  # in sd; Φ is 0 or 1 beyond that
_BATCH = 2**16  # cells times knots that are held at once


def moments(
    marginal: Marginal, lower: Floats, upper: Floats, mean: Floats, variance: Floats
) -> Floats:
    """Stacked. The arguments broadcast against each other."""
    shape = np.broadcast_shapes(*map(np.shape, (lower, upper, mean, variance)))
    cells = np.stack([np.broadcast_to(x, shape).ravel() for x in (lower, upper, mean, variance)])
    out = np.full((2, cells.shape[1]), np.nan)
    is_known = ~np.isnan(cells).any(axis=0)
    certain, uncertain = is_known & (cells[3] == 0), is_known & (cells[3] > 0)
    out[0, certain], out[1, certain] = marginal.values(cells[2, certain]), 0
    if not isinstance(marginal, EmpiricalMarginal):
        out[:, uncertain] = _of_normal(*cells[:, uncertain])
    elif uncertain.any() and not np.isnan(marginal.table[VALUE, 0]):
        out[:, uncertain] = _of_table(marginal.table, *cells[:, uncertain])
    np.clip(out[0], cells[0], cells[1], out=out[0])
    return out.reshape(2, *shape)


def _density(u: Floats) -> Floats:
    return np.exp(-u * u / 2) / math.sqrt(2 * math.pi)


def _of_normal(lower: Floats, upper: Floats, mean: Floats, variance: Floats) -> Floats:
    """The censored normal. For V = clip(U, a, b), with U standard normal,

    E[V]  = a Φ(a) + b Φ(-b) + Φ'(a) - Φ'(b)
    E[V²] = a² Φ(a) + b² Φ(-b) + Φ(b) - Φ(a) + a Φ'(a) - b Φ'(b)
    """
    sd = np.sqrt(variance)
    a, b = (np.clip((limit - mean) / sd, -_REACH, _REACH) for limit in (lower, upper))
    below, above, at_a, at_b = ndtr(a), ndtr(-b), _density(a), _density(b)
    first = a * below + b * above + at_a - at_b
    second = a * a * below + b * b * above + (1 - above - below) + a * at_a - b * at_b
    return np.stack([mean + sd * first, variance * np.maximum(second - first**2, 0)])


def _of_table(
    table: Floats, lower: Floats, upper: Floats, mean: Floats, variance: Floats
) -> Floats:
    """Limits differ from cell to cell under a background, and one table cannot serve them all.

    So each cell's range is cut at p and q, the first and the last of some marked knots within it:

        clip(φ, lower, upper) = A + B + C - p - q
        A = clip(φ, lower, p),   B = clip(φ, p, q),   C = clip(φ, q, upper)

    B is a part of the table, which many cells share. A and C span few knots.
    """
    values = table[VALUE]
    lower, upper = (np.clip(limit, values[0], values[-1]) for limit in (lower, upper))
    marks = np.append(np.arange(0, len(values) - 1, math.isqrt(len(values) // 8)), len(values) - 1)
    first = marks[np.searchsorted(values[marks], lower)]
    last = marks[np.searchsorted(values[marks], upper, "right") - 1]
    keys, out = first * len(values) + last, np.empty((2, len(mean)))
    for key in np.unique(keys):
        at, (start, end) = keys == key, divmod(key, len(values))
        low, high, gaussian = lower[at], upper[at], (mean[at], variance[at])
        if start > end:  # no mark lies within the range
            out[:, at] = _by_pieces(table, low, high, *gaussian)
            continue
        p, q = values[start], values[end]
        a = _by_pieces(table, low, np.full_like(low, p), *gaussian)
        b = EmpiricalMarginal(table[:, start : end + 1]).moments(*gaussian)
        c = _by_pieces(table, np.full_like(low, q), high, *gaussian)
        # Wherever one of the three varies, the others are at an end of their ranges.
        deficit, excess = p - a[0], c[0] - q
        covariances = deficit * (b[0] - p) + (q - b[0]) * excess + deficit * excess
        out[:, at] = b[0] - deficit + excess, a[1] + b[1] + c[1] + 2 * covariances
    return out


def _by_pieces(
    table: Floats, lower: Floats, upper: Floats, mean: Floats, variance: Floats
) -> Floats:
    """Exact, at a cost in proportion to the knots between the limits.

    With X = clip(φ(Y), lower, upper) - lower, and integrals over z from lower to upper,

        E[X] = ∫ P(φ(Y) > z) dz,    E[X²] = 2 ∫ (z - lower) P(φ(Y) > z) dz
    """
    values, scores = table[VALUE], table[SCORE]
    rises = np.diff(values) > 0
    pieces = np.flatnonzero(rises & (values[1:] > lower.min()) & (values[:-1] < upper.max()))
    score_per_value = (scores[pieces + 1] - scores[pieces]) / (values[pieces + 1] - values[pieces])
    out = np.stack([lower, np.zeros(len(lower))])
    wanted = np.flatnonzero(lower < upper)
    for rows in np.array_split(wanted, len(wanted) * len(pieces) // _BATCH + 1):
        low, high, m, v = (x[rows, None] for x in (lower, upper, mean, variance))
        z = np.clip([values[pieces], values[pieces + 1]], low[:, None], high[:, None])
        u = (scores[pieces] + (z - values[pieces]) * score_per_value - m[:, None]) / v[
            :, None
        ] ** 0.5
        plain, weighted = _tail_integrals(u[:, 0], u[:, 1])
        width = z[:, 1] - z[:, 0]
        first = (width * plain).sum(axis=1)
        second = 2 * (width * ((z[:, 0] - low) * plain + width * weighted)).sum(axis=1)
        out[:, rows] = low[:, 0] + first, np.maximum(second - first**2, 0)
    return out


def _tail_integrals(start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """∫ Φ(-u) dt and ∫ t Φ(-u) dt, as t goes from 0 to 1 and u from `start` to `end`.

    Integrating Φ(-u) from u to ∞ gives G = Φ'(u) - u Φ(-u), and again H = (Φ(-u) - u G) / 2.
    """
    u = np.stack([start, end])
    tail = ndtr(-u)
    g = _density(u) - u * tail
    h = (tail - u * g) / 2
    is_jump = end - start < 1e-4 * (1 + abs(start))  # or nearly, so that differences would cancel
    span, middle = np.where(is_jump, 1, end - start), tail.mean(axis=0)
    return (
        np.where(is_jump, middle, (g[0] - g[1]) / span),
        np.where(is_jump, middle / 2, (h[0] - h[1]) / span**2 - g[1] / span),
    )
