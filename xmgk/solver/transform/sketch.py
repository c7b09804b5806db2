"""A quantile sketch: a weighted distribution in bounded memory, the same however data are split.

Up to `_MOST_BINS` distinct values are kept as they are. Beyond that, a value's bin is its 64 bits
without the last `shift`, so that a bin's width is about in proportion to its values. `shift` is the
least that leaves at most `_MOST_BINS` bins. Bins of different shifts nest, which is why sketches
merge to the same result in any order.

A bin keeps its least and its greatest value exactly. The weight of the values between them goes to
one interior point, midway.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats

_MOST_BINS = 2**14


class Sketch(NamedTuple):
    values: Floats  #: distinct, rising
    weights: Floats
    counts: Floats  #: of observations with exactly this value: 0 for interior points and soft data
    shift: int  #: how many trailing bits the bins ignore


EMPTY = Sketch(np.zeros(0), np.zeros(0), np.zeros(0), 0)


def sketch(values: Floats, weights: Floats | None = None, exact: bool = True) -> Sketch:
    """Summarize `values`, apart from those that are NaN or weigh nothing."""
    if weights is None:
        distinct, counts = np.unique(values[~np.isnan(values)] + 0.0, return_counts=True)
        tally = counts.astype(float)
        return _bounded(Sketch(distinct, tally, tally * exact, 0))
    kept = ~np.isnan(values) & (weights > 0)
    return merge([Sketch(values[kept] + 0.0, weights[kept], np.full(kept.sum(), 1.0 * exact), 0)])


def merge(parts: Sequence[Sketch]) -> Sketch:
    values, weights, counts = (np.concatenate([part[i] for part in parts]) for i in range(3))
    distinct, index = np.unique(values, return_inverse=True)
    weights, counts = (
        np.bincount(index, x, len(distinct)).astype(float) for x in (weights, counts)
    )
    return _bounded(Sketch(distinct, weights, counts, max(part.shift for part in parts)))


def _bounded(summary: Sketch) -> Sketch:
    """In at most `_MOST_BINS` bins. Neighbors share one if they differ only in ignored bits."""
    values, weights, counts, shift = summary
    if shift == 0 and len(values) <= _MOST_BINS:
        return summary
    bits = values.view(np.uint64)
    differing_bits = bits[1:] ^ bits[:-1]
    if len(differing_bits) >= _MOST_BINS:
        shift = max(shift, int(np.partition(differing_bits, -_MOST_BINS)[-_MOST_BINS]).bit_length())
    starts = np.append(True, differing_bits >> np.uint64(shift) != 0)
    ends = np.append(starts[1:], True)
    kept = np.flatnonzero(starts | ends | np.append(False, starts[:-1]))
    is_interior = ~(starts | ends)[kept]
    values = values[kept]
    interior = np.flatnonzero(is_interior)
    values[interior] = (values[interior - 1] + values[interior + 1]) / 2
    return Sketch(
        values, np.add.reduceat(weights, kept), np.where(is_interior, 0, counts[kept]), shift
    )
