"""The loops of `solver.kriging.smoothing`: weighted sums over the cells around each cell."""

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.compiling import ZERO, entry, inlined
from xmgk.engine.neighbors.search import Search, find_nearest


@entry
def cell_starts(keys: Ints, capacity: int, widest: int) -> Ints:
    """Where cells begin among sorted keys, if one is halved while it is too full or too wide.

    Two points part at the highest bit of the XOR of their keys. A cell's points stay together for
    longer than they do with the point before it, and with the first for which it has no room.
    """
    starts, count, start, parting = np.zeros(len(keys), np.int64), ZERO, ZERO, ZERO
    for i in range(len(keys)):
        own = keys[i] ^ keys[start]
        if i and (own == 0 or own < min(parting, own ^ parting)):  # its highest bit is lower
            continue
        start, parting = i, min(widest, keys[i] ^ keys[i - 1]) if i else widest
        if i + capacity < len(keys):
            parting = min(parting, keys[i] ^ keys[i + capacity])
        starts[count], count = i, count + 1
    return starts[:count]


@entry
def sum_around(
    search: Search,
    centroids: Floats,
    counts: Ints,
    totals: Floats,
    wanted: Ints,
    neighbors: int,
    radius: float,
    out: Floats,
) -> None:
    """Add Σ (1 − d²/R²)² `totals` to the `wanted` rows of `out`.

    R is the distance within which cells hold so many `neighbors`, or at most the `radius`.
    """
    farthest = reach = radius * radius  # these are squared
    for cell in wanted:
        for axis in range(search.low.size):
            search.low[axis] = search.high[axis] = centroids[cell, axis]
        # R is mostly about the last cell's, and a tight limit makes a short search.
        for limit in min(tuning.FARTHER_THAN_LAST * reach, farthest), farthest:
            size = find_nearest(search, centroids, ZERO, len(centroids), ZERO, neighbors, limit)
            reach = _distance_of(search, size, counts, neighbors)
            if reach <= limit or limit == farthest:
                break
        reach = max(min(reach, farthest), 1e-300)
        for i in range(size):
            weight = max(1 - search.distances[i] / reach, 0.0) ** 2
            for column in range(totals.shape[1] * (weight > 0)):
                out[cell, column] += weight * totals[search.found[i], column]


@inlined
def _distance_of(search: Search, size: int, counts: Ints, rank: int) -> float:
    """Squared, of the location of this `rank` in the cells that were found; infinite if none."""
    for i in range(size):
        rank -= counts[search.found[i]]
        if rank <= 0:
            return search.distances[i]
    return np.inf
