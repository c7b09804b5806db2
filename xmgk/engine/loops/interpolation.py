"""Evaluates a piecewise linear φ. It does what ``np.interp`` does, ten times as fast."""

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.compiling import entry, integer

_BUCKETS = 4096


@entry
def interpolate(scores: Floats, values: Floats, at: Floats) -> Floats:
    """φ through (scores, values), and flat beyond them."""
    last, per_unit = len(scores) - 1, _BUCKETS / (scores[-1] - scores[0])
    slopes, guesses = np.zeros(len(scores)), np.zeros(_BUCKETS + 2, np.uint32)
    for knot in range(last):
        if scores[knot + 1] > scores[knot]:
            slopes[knot] = (values[knot + 1] - values[knot]) / (scores[knot + 1] - scores[knot])
        guesses[int((scores[knot] - scores[0]) * per_unit) + 1] = knot
    for bucket in range(_BUCKETS):  # each gets the last knot of any bucket before it
        guesses[bucket + 1] = max(guesses[bucket + 1], guesses[bucket])

    out = np.empty(len(at))
    for i in range(len(at)):
        if np.isnan(at[i]):
            out[i] = np.nan
            continue
        y = min(max(at[i], scores[0]), scores[last])
        knot = integer(guesses[np.uint32((y - scores[0]) * per_unit)])
        knot += scores[knot + 1] <= y  # the usual one step, without a branch to mispredict
        while knot < last and scores[knot + 1] <= y:
            knot += 1
        out[i] = values[knot] + slopes[knot] * (y - scores[knot])
    return out
