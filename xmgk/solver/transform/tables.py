"""Builds the normal-score table: the knots (score, value) of a piecewise linear anamorphosis φ.

Sort the distinct values z, and let F(z⁻) and F(z) be the shares of the weight below z and up to z.

- A value that occurs once has one knot, at its mid-rank score Φ⁻¹((F(z⁻) + F(z)) / 2).
- A tie has two, at Φ⁻¹(F(z⁻)) and Φ⁻¹(F(z)). φ is flat between them, so the tie comes back as a
  point mass.
- Beyond the data, a tail on each side leads to the score ±`FARTHEST`; see `_tail`.

A table is (row, knot). Its rows are the value, the score, and the mid-rank score, which is what an
observation of that value is transformed to.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from xmgk.arrays import Flags, Floats
from xmgk.solver.transform import distributions
from xmgk.solver.transform import sketch as sketches
from xmgk.solver.transform.sketch import Sketch

#: Every table has this many knots, so that posteriors concatenate.
KNOTS = 512

#: Tables span scores from minus this to plus this.
FARTHEST = 8.0

# The first two rows of a table, which are all that the back-transform needs.
VALUE, SCORE = range(2)

_TAIL = (np.arange(1, 13) / 12) ** 2  # knots, as shares of the way from the data to `FARTHEST`
_BODY = KNOTS - 2 * len(_TAIL)
#: Added to the score of a jump, so that a quantile right on it is the lower value, as in scipy.
PAST_A_JUMP = 1e-12

_MOST_TIES = 100  # that stay point masses, when not all values can be knots


class Evidence(NamedTuple):
    """The data of one table: values, and censored observations."""

    values: Sketch
    at_most: Sketch  #: the limits of observations that are only known to lie below them
    at_least: Sketch


class Limits(NamedTuple):
    lower: float | None
    upper: float | None
    is_amount: bool  #: whether 0 bounds data that are never negative


def merge(parts: Sequence[Evidence]) -> Evidence:
    return Evidence(*(sketches.merge(kind) for kind in zip(*parts, strict=True)))


def from_distribution(distribution: Any, knots: int = KNOTS) -> Floats:
    """The table of a frozen scipy distribution."""
    scores = np.linspace(-FARTHEST, FARTHEST, knots)
    values = exact_values(distribution, scores)
    finite = np.isfinite(values)
    values = np.maximum.accumulate(np.interp(scores, scores[finite], values[finite]))
    if distributions.is_discrete(distribution):
        atoms = distributions.atoms(distribution, values[0], values[-1], knots // 2)
        if atoms is not None:
            return _staircase(distribution, atoms, knots)
    shares = scipy.special.ndtr(scores)
    first, last = np.searchsorted(values, values), np.searchsorted(values, values, "right") - 1
    ranks = np.where(first < last, scipy.special.ndtri((shares[first] + shares[last]) / 2), scores)
    return np.stack([values, scores, ranks])


def _staircase(distribution: Any, atoms: Floats, knots: int) -> Floats:
    """Each atom is a flat piece of φ, with a jump to the next."""
    below, above = distribution.cdf(atoms), distribution.sf(atoms)
    half = distribution.pmf(atoms) / 2
    ends = score_between(below, above)[:-1] + PAST_A_JUMP
    scores = np.clip([-FARTHEST, *np.repeat(ends, 2), FARTHEST], -FARTHEST, FARTHEST)
    ranks = np.clip(score_between(below - half, above + half), -FARTHEST, FARTHEST)
    table = np.stack([np.repeat(atoms, 2), np.maximum.accumulate(scores), np.repeat(ranks, 2)])
    return table[:, np.minimum(np.arange(knots), table.shape[1] - 1)]


def score_between(below: Floats, above: Floats) -> Floats:
    """Φ⁻¹(`below`), where `above` = 1 - `below`. The smaller is used, as it has more digits."""
    score = scipy.special.ndtri(np.maximum(np.minimum(below, above), 0))
    return np.where(below < above, score, -score)


def exact_values(distribution: Any, scores: Floats) -> Floats:
    tail = scipy.special.ndtr(-abs(scores))  # probabilities near 1 would lose their digits
    with np.errstate(all="ignore"):
        return np.where(scores < 0, distribution.ppf(tail), distribution.isf(tail))


def from_values(limits: Limits, values: Floats) -> Floats:
    """The table of exact values with equal weights."""
    return from_evidence(limits, Evidence(sketches.sketch(values), sketches.EMPTY, sketches.EMPTY))


def from_evidence(limits: Limits, evidence: Evidence) -> Floats:
    """The table, as (row, knot). It is NaN if there are no data."""
    values, weights, counts, positions = _kaplan_meier(evidence)
    if len(values) == 0:
        return np.full((3, KNOTS), np.nan)
    lower, upper = _bounds(limits, values)
    if len(values) == 1:
        scores = np.linspace(-FARTHEST, FARTHEST, KNOTS)
        return np.stack([np.full(KNOTS, values[0]), scores, np.zeros(KNOTS)])

    after = np.cumsum(weights) / weights.sum()
    before = np.append(0, after[:-1])
    ranks, tied = _score(before + positions * (after - before)), counts > 1
    # A tie at an end gives half an observation to the tail, unless a bound leaves no room for one.
    if tied[0] and values[0] > lower:
        before[0] = after[0] / (2 * counts[0])
    if tied[-1] and values[-1] < upper:
        after[-1] = 1 - (1 - before[-1]) / (2 * counts[-1])
    repeats = 1 + tied
    if repeats.sum() > _BODY:
        tied = _largest_ties(counts)
        repeats = np.where(tied, 2, _thinned(values, ranks, tied))
    body = np.array([values, ranks, ranks]).repeat(repeats, axis=1)
    if tied.any():
        last = repeats.cumsum()[tied] - 1
        body[SCORE, last - 1], body[SCORE, last] = _score(before[tied]), _score(after[tied])
    body[SCORE] = np.maximum.accumulate(body[SCORE])

    table = np.hstack([-_tail(-body[:, ::-1], -lower)[:, ::-1], body, _tail(body, upper)])
    return table.take(np.arange(KNOTS), axis=1, mode="clip")


def _score(share: Floats) -> Floats:
    return scipy.special.ndtri(np.minimum(share, 1)).clip(-FARTHEST, FARTHEST)


def _bounds(limits: Limits, values: Floats) -> tuple[float, float]:
    lower, upper = limits.lower, np.inf if limits.upper is None else limits.upper
    if lower is None:
        lower = 0.0 if limits.is_amount and values[0] >= 0 else -np.inf
    for value in values[0], values[-1]:
        if not lower <= value <= upper and np.float32(value) not in np.array([lower, upper], "f4"):
            raise ValueError(
                f"The data hold {value:g}, outside bounds={limits[:2]}. "
                "Widen the bounds, or clip or mask such values."
            )
    return min(lower, values[0]), max(upper, values[-1])


def _kaplan_meier(evidence: Evidence) -> tuple[Floats, Floats, Floats, Floats]:
    """Values, weights, counts, and the position of each knot from F(z⁻) (0) to F(z) (1).

    The weights are those of Kaplan and Meier (1958), in Efron's redistribution form: an observation
    that is known only to be at most c gives its weight to the values up to c, in proportion to
    theirs. Let cₖ be the censored weight with limits in [zₖ, zₖ₊₁), and Wₖ all other weight up to
    zₖ, censored or not. Then the weight of zⱼ is multiplied by Πₖ (1 + cₖ / Wₖ), over k ≥ j.

    A limit below all values becomes a value itself, with its knot at the top of its weight, so that
    this weight lies in the tail. Observations that are at least c are treated alike, mirrored.
    """
    values, weights, counts, _ = evidence.values
    positions = np.full(len(values), 0.5)
    for sign, censored in (1, evidence.at_most), (-1, evidence.at_least):
        if len(censored.values) == 0:
            continue
        limits, shares = sign * censored.values[::sign], censored.weights[::sign]
        rows = np.stack([sign * values, weights, counts, positions])[:, ::sign]
        beyond = limits < rows[0].min(initial=np.inf)
        tail = np.broadcast_arrays(limits[beyond], shares[beyond], 0.0, (1 + 0.998 * sign) / 2)
        rows = np.hstack([np.stack(tail), rows])
        last = np.searchsorted(rows[0], limits[~beyond], "right") - 1
        censored_weight = np.bincount(last, shares[~beyond], rows.shape[1])
        growth = 1 + censored_weight / (np.cumsum(rows[1] + censored_weight) - censored_weight)
        rows[1] *= np.cumprod(growth[::-1])[::-1]
        values, weights, counts, positions = rows[:, ::sign] * [[sign], [1], [1], [1]]
    return values, weights, counts, positions


def _largest_ties(counts: Floats) -> Flags:
    """Which ties stay point masses when there are too many values for all to be knots."""
    tied = np.zeros(len(counts), bool)
    large = np.flatnonzero(counts > max(1, counts.sum() / 2000))
    tied[large[np.argsort(-counts[large], kind="stable")[:_MOST_TIES]]] = True
    tied[0], tied[-1] = counts[0] > 1, counts[-1] > 1
    return tied


def _thinned(values: Floats, ranks: Floats, tied: Flags) -> Flags:
    """Which values become knots, when there are too many.

    The ends, ties and their neighbors do. The rest are evenly spaced in `progress`, the mean of the
    score, the cumulative probability and the value, each scaled to [0, 1].
    """
    axes = ranks, scipy.special.ndtr(ranks), values
    progress = sum((x - x[0]) / (x[-1] - x[0]) for x in axes) / len(axes)
    around = np.concatenate([[True], tied, [True]])
    chosen = around[:-2] | tied | around[2:]
    # A coarse pass takes the values on both sides of each mark, so that a wide gap between values
    # keeps its two ends. A fine pass then uses the knots that are left.
    for sides in (0, 1), (0,):
        count = (_BODY - np.count_nonzero(chosen) - np.count_nonzero(tied)) // len(sides) ** 3
        # An irrational offset keeps the marks off the data, where rounding would decide.
        above = np.searchsorted(progress, (np.arange(count) + 0.5**0.5) / max(count, 1))
        chosen[np.subtract.outer(above, sides)] = True
    return chosen


def _tail(body: Floats, bound: float) -> Floats:
    """The knots above the greatest value z, whose score is y.

    With b the slope of φ over the last unit of score, φ(y + t) = z + b t. If a `bound` lies at the
    distance R (`room`), φ(y + t) = z + R (1 - exp(-b t / R)), which starts at the same slope.
    """
    value, score, rank = body[:, -1]
    steps = _TAIL * (FARTHEST - score)
    slope = value - np.interp(score - 1, body[SCORE], body[VALUE])
    slope = slope or (value - body[VALUE, 0]) / (score - body[SCORE, 0])
    room = bound - value
    if room == 0:
        return np.stack(np.broadcast_arrays(value, score + steps, rank))
    rise = slope * steps if room == np.inf else -room * np.expm1(-slope * steps / room)
    return np.array([np.minimum(value + rise, bound), score + steps, score + steps])
