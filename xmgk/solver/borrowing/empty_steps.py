"""What a step with no data takes from its nearest donors: its level, and its table."""

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.solver.transform import tables
from xmgk.solver.transform.tables import Limits

NEAREST = 6  #: donors with data: so few that they are of the step's season

_SCORES = scipy.special.ndtri((np.arange(256) + 0.5) / 256)  # equally likely


def level_prior(levels: Floats, fallback: float) -> tuple[float, float]:
    """The mean and the variance of one more level like these n: Student's t, if n is over 3.

    A single level shows no spread, so the `fallback` variance stands in.
    """
    levels = levels[:NEAREST]
    count = len(levels)
    squares = ((levels - levels.mean()) ** 2).sum() if count > 1 else fallback
    return float(levels.mean()), float((1 + 1 / count) * squares / max(count - 3, 1))


def own_or_mixed_table(limits: Limits, with_donors: Floats) -> Floats:
    """The first table or, if that is NaN, that of an equal mixture of the next distributions."""
    known = [table for table in with_donors if not np.isnan(table[tables.VALUE, 0])]
    if not known or not np.isnan(with_donors[0, tables.VALUE, 0]):
        return with_donors[0]
    values = np.concatenate([_quantiles(table) for table in known[:NEAREST]])
    return tables.from_values(limits, values)


def share_within(mixed: Floats, donors: Floats) -> float:
    """The share of a `mixed` table's variance that lies within steps, and not between them."""
    within = np.mean([_quantiles(table).var() for table in donors[:NEAREST]])
    return float(np.clip(within / (_quantiles(mixed).var() or 1.0), 1e-6, 1))


def _quantiles(table: Floats) -> Floats:
    return np.interp(_SCORES, table[tables.SCORE], table[tables.VALUE])
