"""Builds the normal-score table of a distribution: knots of a rising, piecewise linear φ.

A tie is a flat piece of φ, so that it comes back as a point mass.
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

# The rows of a table. A third has ranks: the score of an observation that has the knot's value.
VALUE, SCORE = range(2)

_TAIL = (np.arange(1, 13) / 12) ** 2  # knots, as shares of the way from the data to `FARTHEST`
_BODY = KNOTS - 2 * len(_TAIL)
#: A jump lies this much late, so that a quantile right on it is the lower value, as in scipy.
PAST_A_JUMP = 1e-12

_MOST_TIES = 100  # that stay point masses, when not all values can be knots


class Evidence(NamedTuple):
    """What is known of one distribution."""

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
    """The score that has these probabilities to its sides; the smaller has the more digits."""
    score = scipy.special.ndtri(np.maximum(np.minimum(below, above), 0))
    return np.where(below < above, score, -score)


def exact_values(distribution: Any, scores: Floats) -> Floats:
    tail = scipy.special.ndtr(-abs(scores))  # probabilities near 1 would lose their digits
    with np.errstate(all="ignore"):
        return np.where(scores < 0, distribution.ppf(tail), distribution.isf(tail))


def from_evidence(limits: Limits, evidence: Evidence) -> Floats:
    """The table, as (row, knot). It is NaN if there are no data."""
    values, weights, counts, places = _uncensored(evidence)
    if len(values) == 0:
        return np.full((3, KNOTS), np.nan)
    lower, upper = _bounds(limits, values)
    if len(values) == 1:
        scores = np.linspace(-FARTHEST, FARTHEST, KNOTS)
        return np.stack([np.full(KNOTS, values[0]), scores, np.zeros(KNOTS)])

    after = np.cumsum(weights) / weights.sum()
    before = np.append(0, after[:-1])
    ranks, tied = _score(before + places * (after - before)), counts > 1
    # A tie at an end gives half an observation to the tail, unless a bound leaves no room for one.
    if tied[0] and values[0] > lower:
        before[0] = after[0] / (2 * counts[0])
    if tied[-1] and values[-1] < upper:
        after[-1] = 1 - (1 - before[-1]) / (2 * counts[-1])
    repeats = 1 + tied
    if repeats.sum() > _BODY:
        tied = _heaviest(counts)
        repeats = np.where(tied, 2, _spread_out(values, ranks, tied))
    scores = np.stack([np.where(tied, _score(before), ranks), _score(after)], axis=1)
    scores = np.maximum.accumulate(scores[repeats[:, None] > np.arange(2)])
    body = np.stack([np.repeat(values, repeats), scores, np.repeat(ranks, repeats)])

    table = np.hstack([-_tail(-body[:, ::-1], -lower)[:, ::-1], body, _tail(body, upper)])
    return table[:, np.minimum(np.arange(KNOTS), table.shape[1] - 1)]


def _score(share: Floats) -> Floats:
    return np.clip(scipy.special.ndtri(np.minimum(share, 1)), -FARTHEST, FARTHEST)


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


def _uncensored(evidence: Evidence) -> tuple[Floats, Floats, Floats, Floats]:
    """Values, weights and counts, and where within its weight each value's knot lies.

    As in the Kaplan-Meier estimate, a censored observation hands its weight to the values that it
    could have. Where there are none, its weight goes to the tail beyond its limit.
    """
    values, weights, counts, _ = evidence.values
    places = np.full(len(values), 0.5)
    for sign, censored in (1, evidence.at_most), (-1, evidence.at_least):
        if len(censored.values) == 0:
            continue
        limits, shares = sign * censored.values[::sign], censored.weights[::sign]
        rows = np.stack([sign * values, weights, counts, places])[:, ::sign]
        beyond = limits < rows[0].min(initial=np.inf)
        own = np.broadcast_arrays(limits[beyond], shares[beyond], 0.0, (1 + 0.998 * sign) / 2)
        rows = np.hstack([np.stack(own), rows])
        last = np.searchsorted(rows[0], limits[~beyond], "right") - 1
        handed = np.bincount(last, shares[~beyond], rows.shape[1])
        growth = 1 + handed / (np.cumsum(rows[1] + handed) - handed)
        rows[1] *= np.cumprod(growth[::-1])[::-1]
        values, weights, counts, places = rows[:, ::sign] * [[sign], [1], [1], [1]]
    return values, weights, counts, places


def _heaviest(counts: Floats) -> Flags:
    tied = np.zeros(len(counts), bool)
    tied[np.argsort(-counts, kind="stable")[:_MOST_TIES]] = True
    tied &= counts > max(1, counts.sum() / 2000)
    tied[[0, -1]] = counts[[0, -1]] > 1
    return tied


def _spread_out(values: Floats, ranks: Floats, tied: Flags) -> Flags:
    """Choose knots at the ends, beside ties, and evenly in a blend of score, share and value."""
    axes = ranks, scipy.special.ndtr(ranks), values
    progress = sum((x - x[0]) / (x[-1] - x[0]) for x in axes) / len(axes)
    chosen = np.append(tied[1:], True) | np.append(True, tied[:-1]) | tied
    # First both neighbors of a few marks, so that no wide gap is bridged, then fill the room.
    for sides in (0, 1), (0,):
        count = (_BODY - chosen.sum() - tied.sum()) // len(sides) ** 3
        # An irrational offset keeps the marks off the data, where rounding would decide.
        above = np.searchsorted(progress, (np.arange(count) + 0.5**0.5) / max(count, 1))
        chosen[np.subtract.outer(above, sides)] = True
    return chosen


def _tail(body: Floats, bound: float) -> Floats:
    """Knots past the greatest value: at the slope of the last unit of score, easing to `bound`."""
    value, score, rank = body[:, -1]
    steps = _TAIL * (FARTHEST - score)
    slope = value - np.interp(score - 1, body[SCORE], body[VALUE])
    slope = slope or (value - body[VALUE, 0]) / (score - body[SCORE, 0])
    room = bound - value
    if room == 0:
        return np.stack(np.broadcast_arrays(value, score + steps, rank))
    rise = slope * steps if room == np.inf else -room * np.expm1(-slope * steps / room)
    return np.stack([np.minimum(value + rise, bound), score + steps, score + steps])
