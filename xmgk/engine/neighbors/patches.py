"""Cuts space into overlapping patches, from the source's coordinates alone.

Cells of a fixed lattice are halved until few locations are near them. Targets only decide which
cells are worth visiting, so a patch is the same whichever chunk asks for it.

A patch is a cell, widened on each side by `OVERLAP` of its edge. The patches' means, and likewise
their variances, are blended by a partition of unity. With p a target's position along an axis, from
0 at the cell's lower side to 1 at its upper,

    u = min((min(p, 1 − p) + OVERLAP) / (2 OVERLAP), 1)
    weight = Π over axes of (3u² − 2u³), divided by the sum of that over the target's patches

A weight and its slope are 0 at the patch's border, so the map has no seams.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import entry, inlined, inner
from xmgk.engine.records import record
from xmgk.engine.tuning import MARGIN, OVERLAP

_HALVINGS = 36  # per axis, below the largest cell: finer than this, locations coincide


@record
class Layout(NamedTuple):
    """Patches, and the targets that each one covers."""

    low: Floats  #: (patch, axis)
    high: Floats
    offsets: Ints  #: patch p has the entries offsets[p]:offsets[p + 1]
    targets: Ints  #: (entry,)
    weights: Floats  #: (entry,) they sum to one over each target's entries


def lay_out(sources: Floats, targets: Floats, dims: int, largest: float, most: int) -> Layout:
    """Patches with an edge of at most `largest`, and at most `most` sources in and around each."""
    # In units of `largest` every cell has exact corners, wherever the recursion starts.
    near, covered = (np.ascontiguousarray(p[:, :dims].T) / largest for p in (sources, targets))
    corner = np.floor(covered.min(axis=1) - 1)
    levels = int(np.ceil(np.log2((covered.max(axis=1) + 1 - corner).max() + 1)))
    room = 2 * len(targets) + len(sources) + 1024
    while True:
        boxes = np.empty((room // 4, 2, dims))
        offsets, entries = np.zeros(room // 4 + 1, np.int64), np.empty(room, np.int64)
        weights, pool = np.empty(room), np.empty(4 * room, np.uint32)
        count = _split(near, covered, corner, levels, most, pool, boxes, offsets, entries, weights)
        if count >= 0:
            low, high = boxes[:count, 0] * largest, boxes[:count, 1] * largest
            return Layout(low, high, offsets[: count + 1], entries, weights)
        room *= 4


def coarsen(layout: Layout, chosen: Ints, sources: Floats, largest: float, most: int) -> Layout:
    """Join the chosen patches wherever a sparser set of `sources` would not have split them.

    Weights stay as they are, so the result still blends with the patches that were not chosen.
    """
    centers = (layout.low[chosen] + layout.high[chosen]) / 2
    coarse = lay_out(sources, centers, centers.shape[1], largest, most)
    used = slice(coarse.offsets[-1])
    patch = np.repeat(np.arange(len(coarse.low)), np.diff(coarse.offsets))
    center, half = (coarse.high + coarse.low) / 2, (coarse.high - coarse.low) / (2 + 4 * OVERLAP)
    inside = (abs(centers[coarse.targets[used]] - center[patch]) < half[patch]).all(axis=1)
    fine, (joined, first) = chosen[coarse.targets[used][inside]], np.unique(patch[inside], True)

    sizes = np.diff(layout.offsets)[fine]
    starts = np.append(0, np.cumsum(sizes))
    entries = np.repeat(layout.offsets[fine] - starts[:-1], sizes) + np.arange(starts[-1])
    offsets = np.append(starts[first], starts[-1])
    low, high = coarse.low[joined], coarse.high[joined]
    return Layout(low, high, offsets, layout.targets[entries], layout.weights[entries])


def one_patch(targets: int, dims: int) -> Layout:
    box = np.zeros((1, dims))
    return Layout(box, box, np.array([0, targets]), np.arange(targets), np.ones(targets))


def patch_per_target(targets: Floats, dims: int) -> Layout:
    box, count = np.ascontiguousarray(targets[:, :dims]), len(targets)
    return Layout(box, box, np.arange(count + 1), np.arange(count), np.ones(count))


@entry
def _split(
    sources: Floats,
    targets: Floats,
    corner: Floats,
    levels: int,
    most: int,
    pool: NDArray[np.uint32],
    boxes: Floats,
    offsets: Ints,
    entries: Ints,
    weights: Floats,
) -> int:
    """Fill the last four arrays and return the number of patches, or -1 if room runs out.

    The walk is depth first. At each depth, `pool` lists the cell's sources and then its targets.
    """
    dims, deepest = len(corner), (levels + _HALVINGS) * len(corner)
    low, edge = np.zeros((deepest + 1, dims)), np.zeros((deepest + 1, dims))
    lists, halves_seen = np.zeros((deepest + 1, 3), np.int64), np.zeros(deepest + 1, np.int64)
    totals = np.zeros(targets.shape[1])
    for axis in range(dims):
        low[0, axis], edge[0, axis] = corner[axis], 1 << levels
    lists[0, 1], lists[0, 2] = sources.shape[1], sources.shape[1] + targets.shape[1]
    for i in range(lists[0, 2]):
        pool[i] = i if i < lists[0, 1] else i - lists[0, 1]

    depth, count = 0, 0
    while depth >= 0:
        start, middle, stop = lists[depth, 0], lists[depth, 1], lists[depth, 2]
        if middle == stop or halves_seen[depth] == 2:
            depth -= 1
        elif depth == deepest or (depth >= levels * dims and middle - start <= most):
            first = offsets[count]
            if count == len(boxes) or first + stop - middle > len(entries):
                return -1
            for axis in range(dims):
                boxes[count, 0, axis] = low[depth, axis] - OVERLAP * edge[depth, axis]
                boxes[count, 1, axis] = low[depth, axis] + (1 + OVERLAP) * edge[depth, axis]
            inside, shares = pool[middle:stop], weights[first:]
            for axis in range(dims):
                x, left, per_edge = targets[axis], low[depth, axis], 1 / edge[depth, axis]
                for i in range(len(inside)):
                    taper = _taper((x[inside[i]] - left) * per_edge)
                    shares[i] = shares[i] * taper if axis else taper
            for i in range(len(inside)):
                entries[first + i] = inside[i]
                totals[inside[i]] += shares[i]
            count, depth = count + 1, depth - 1
            offsets[count] = first + stop - middle
        else:
            if 2 * stop - start >= len(pool):
                return -1
            for axis in range(dims):
                low[depth + 1, axis], edge[depth + 1, axis] = low[depth, axis], edge[depth, axis]
            axis = depth % dims
            half = edge[depth + 1, axis] = edge[depth, axis] / 2
            left = low[depth + 1, axis] = low[depth, axis] + half * halves_seen[depth]
            halves_seen[depth] += 1
            depth += 1
            halves_seen[depth] = 0
            kept = _keep(sources[axis], pool, start, middle, stop, left, half, MARGIN)
            end = _keep(targets[axis], pool, middle, stop, kept, left, half, OVERLAP)
            lists[depth, 0], lists[depth, 1], lists[depth, 2] = stop, kept, end

    for i in range(offsets[count]):
        weights[i] /= totals[entries[i]]
    return count


@inner
def _keep(
    x: Floats,
    pool: NDArray[np.uint32],
    start: int,
    stop: int,
    to: int,
    left: float,
    edge: float,
    margin: float,
) -> int:
    """Copy to ``pool[to:]`` those of ``pool[start:stop]`` within a margin of an interval."""
    low, high = left - margin * edge, left + (1 + margin) * edge
    for index in pool[start:stop]:
        position = x[index]
        pool[to] = index
        to += (low < position) & (position < high)
    return to


@inlined
def _taper(position: float) -> float:
    """3u² − 2u³, for p = `position`."""
    u = min((min(position, 1 - position) + OVERLAP) * (0.5 / OVERLAP), 1.0)
    return u * u * (3 - 2 * u)
