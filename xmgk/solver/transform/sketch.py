"""A bounded summary of a weighted distribution, which is the same however the data were split.

Up to `_MOST_BINS` distinct values are kept as they are. Beyond that, values that share the leading
bits of their floating-point form share a bin, which keeps its least and its greatest value and
lumps the rest between them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats

_MOST_BINS = 2**14


class Sketch(NamedTuple):
    values: Floats  #: distinct, rising
    weights: Floats
    counts: Floats  #: of the observations with exactly this value: 0 for lumps and for soft data
    shift: int  #: how many trailing bits the bins ignore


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


def _bounded(whole: Sketch) -> Sketch:
    values, weights, counts, shift = whole
    if shift == 0 and len(values) <= _MOST_BINS:
        return whole
    bits = values.view(np.uint64)
    changes = bits[1:] ^ bits[:-1]
    if len(changes) >= _MOST_BINS:
        shift = max(shift, int(np.partition(changes, -_MOST_BINS)[-_MOST_BINS]).bit_length())
    starts = np.append(True, changes >> np.uint64(shift) != 0)
    ends = np.append(starts[1:], True)
    kept = np.flatnonzero(starts | ends | np.append(False, starts[:-1]))
    is_lump = ~(starts | ends)[kept]
    values = values[kept]
    lumps = np.flatnonzero(is_lump)
    values[lumps] = (values[lumps - 1] + values[lumps + 1]) / 2
    return Sketch(values, np.add.reduceat(weights, kept), np.where(is_lump, 0, counts[kept]), shift)
