"""From kriged indicators to a distribution. Thresholds rise along the last axis."""

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.solver.transform.marginal import Marginal


def in_order(probabilities: Floats) -> Floats:
    """Order-relation correction, as in GSLIB (Deutsch and Journel 1998).

    After clipping to [0, 1], Fₖ becomes (max(F₁ … Fₖ) + min(Fₖ … Fₙ)) / 2.
    """
    clipped = np.clip(probabilities, 0, 1)
    downwards = np.minimum.accumulate(clipped[..., ::-1], axis=-1)[..., ::-1]
    return (np.maximum.accumulate(clipped, axis=-1) + downwards) / 2


def median(marginal: Marginal, probabilities: Floats, thresholds: Floats) -> Floats:
    """The z at which the local distribution F is ½. F is linear between thresholds.

    Beyond them it follows the step's own distribution G: F(z) = F₁ G(z) / G(t₁) below the first
    threshold t₁, and 1 - F(z) = (1 - Fₙ) (1 - G(z)) / (1 - G(tₙ)) above the last.
    """
    count = (probabilities < 0.5).sum(axis=-1)
    lower, upper = np.maximum(count - 1, 0), np.minimum(count, len(thresholds) - 1)
    low, high = (
        np.take_along_axis(probabilities, i[..., None], -1)[..., 0] for i in (lower, upper)
    )
    # A threshold far beyond the data must not pull the median out there.
    thresholds = np.clip(thresholds, *marginal.values(np.array([-4.0, 4.0])))
    first, last = marginal.edge(thresholds[[0, -1]], "left")
    ndtr, ndtri = scipy.special.ndtr, scipy.special.ndtri
    with np.errstate(divide="ignore", invalid="ignore"):
        between = thresholds[lower] + (0.5 - low) / (high - low) * (
            thresholds[upper] - thresholds[lower]
        )
        below = np.minimum(marginal.values(ndtri(ndtr(first) * 0.5 / high)), thresholds[0])
        above = np.maximum(marginal.values(-ndtri(ndtr(-last) * 0.5 / (1 - low))), thresholds[-1])
    return np.select([count == 0, count == len(thresholds)], [below, above], between)
