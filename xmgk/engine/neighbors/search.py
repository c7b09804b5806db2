"""Neighbor search in points that are sorted along a Z-order (Morton) curve.

The first columns of a point are its coordinates in the unit cube. Halving that cube along each
axis in turn gives a tree of cells, and each cell's points are one run of the sorted array. So the
tree needs no storage, any subset of the points has one too, and it is the same in every chunk.
A cell is (start, stop, depth).

In cokriging a point's last column is the number of its variable. Points are sorted by that first,
so each variable is one run with a tree of its own.
"""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Flags, Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.compiling import ZERO, entry, inlined, inner, integer
from xmgk.engine.records import record

_KEY_BITS = 62


@record
class Search(NamedTuple):
    """The box that is searched around, what was found, and the workspace."""

    low: Floats
    high: Floats
    edges: Floats  #: (depth, axis) of a cell
    per_edge: Floats  #: their reciprocals
    halved_axis: Ints  #: (depth,)
    found: Ints  #: nearest first
    distances: Floats  #: squared
    is_member: Flags  #: (point,) those already chosen, which a search passes over
    sides: Floats  #: (side, axis) normals of planes through `low`; only points ahead of all count
    stack: Ints
    queue: Ints  #: room for what several searches find together
    queue_distances: Floats


def allocate_search(dims: int, points: int, capacity: int, sides: int, queue: int) -> Search:
    depths = np.arange(_KEY_BITS // dims * dims + 1)[:, None]
    edges = np.ldexp(1.0, -((depths + dims - 1 - np.arange(dims)) // dims))
    return Search(
        low=np.zeros(dims),
        high=np.zeros(dims),
        edges=edges,
        per_edge=1 / edges,
        halved_axis=depths[:, 0] % dims,
        found=np.zeros(capacity + 1, np.int64),
        distances=np.zeros(capacity + 1),
        is_member=np.zeros(points, np.bool_),
        sides=np.zeros((sides, dims)),
        stack=np.zeros((_KEY_BITS + 2 + tuning.MOST_VARIABLES, 3), np.int64),
        queue=np.zeros(queue, np.int64),
        queue_distances=np.zeros(queue),
    )


@entry
def curve_keys(points: Floats, dims: int) -> Ints:
    """The position of each point along the curve: the bits of its coordinates, interleaved."""
    bits = _KEY_BITS // dims
    spread = np.zeros(256, np.int64)
    for byte in range(256):
        for bit in range(min(8, bits)):
            spread[byte] |= (byte >> bit & 1) << bit * dims
    keys = np.zeros(points.shape[0], np.int64)
    for i in range(points.shape[0]):
        for axis in range(dims):
            whole = integer(min(max(points[i, axis], 0.0), 1.0) * (1 << bits))
            for shift in range(0, bits, 8):
                keys[i] |= spread[whole >> shift & 255] << (shift * dims + dims - 1 - axis)
    return keys


@inlined
def _corner(search: Search, points: Floats, start: int, depth: int, axis: int) -> float:
    return np.floor(points[start, axis] * search.per_edge[depth, axis]) * search.edges[depth, axis]


@inlined
def cell_distances(search: Search, points: Floats, start: int, depth: int) -> tuple[float, float]:
    """Squared distances from the box to the nearest and the farthest place in a cell."""
    near, far = 0.0, 0.0
    for axis in range(search.low.size):
        low = _corner(search, points, start, depth, axis)
        high = low + search.edges[depth, axis]
        least = max(low - search.high[axis], search.low[axis] - high, 0.0)
        most = max(high - search.high[axis], search.low[axis] - low, 0.0)
        near, far = near + least * least, far + most * most
    return near, far


@inlined
def distance_to_box(search: Search, points: Floats, index: int) -> float:
    """Squared."""
    distance = 0.0
    for axis in range(search.low.size):
        x = points[index, axis]
        gap = max(x - search.high[axis], search.low[axis] - x, 0.0)
        distance += gap * gap
    return distance


@inlined
def halve(search: Search, points: Floats, start: int, stop: int, depth: int) -> tuple[int, bool]:
    """Where a cell's upper half starts, and whether that is the half nearer the box."""
    axis = search.halved_axis[depth]
    plane = _corner(search, points, start, depth, axis) + search.edges[depth + 1, axis]
    while stop - start > tuning.LONGEST_SCAN:
        middle = (start + stop) >> 1
        if points[middle, axis] < plane:
            start = middle + 1
        else:
            stop = middle
    for i in range(start, stop):  # counting has no branch to mispredict
        start += points[i, axis] < plane
    return start, search.low[axis] + search.high[axis] > 2 * plane


@inlined
def push(stack: Ints, top: int, start: int, stop: int, depth: int) -> int:
    """Put a cell on the stack unless it is empty; return the new top."""
    stack[top, 0], stack[top, 1], stack[top, 2] = start, stop, depth
    return top + (stop > start)


@inner
def run_of(points: Floats, variable: int) -> tuple[int, int]:
    """Where the points of a variable start and stop."""
    return _first_from(points, variable), _first_from(points, variable + 1)


@inlined
def _first_from(points: Floats, variable: int) -> int:
    start, stop = ZERO, len(points)
    while start < stop:
        middle = (start + stop) >> 1
        if points[middle, points.shape[1] - 1] < variable:
            start = middle + 1
        else:
            stop = middle
    return start


@inner
def push_variables(stack: Ints, points: Floats, variables: int) -> int:
    """Start a stack with the whole tree of each variable; return its top."""
    top = ZERO
    for variable in range(variables):
        start, stop = run_of(points, variable)
        top = push(stack, top, start, stop, ZERO)
    return top


@inlined
def find_nearest(
    search: Search, points: Floats, start: int, stop: int, depth: int, count: int, limit: float
) -> int:
    """Find up to `count` points of a cell within squared distance `limit`; return how many.

    Ties go to the point that is earlier on the curve, so that row order never shows.
    """
    return descend(search, points, push(search.stack, ZERO, start, stop, depth), count, limit)


@inlined
def nearest_in(
    search: Search, points: Floats, start: int, stop: int, depth: int, limit: float
) -> tuple[int, float]:
    """As `find_nearest` for one point and no sides: that point, or -1, and its squared distance."""
    if stop - start > tuning.LONGEST_SCAN:
        any_found = find_nearest(search, points, start, stop, depth, integer(1), limit)
        return search.found[0] if any_found else integer(-1), search.distances[0]
    nearest = integer(-1)
    for i in range(stop - 1, start - 1, -1):
        distance = distance_to_box(search, points, i)
        is_nearer = (distance <= limit) & (not search.is_member[i])
        nearest, limit = i if is_nearer else nearest, distance if is_nearer else limit
    return nearest, limit


@inner
def descend(search: Search, points: Floats, top: int, count: int, limit: float) -> int:
    """As `find_nearest`, among all cells on the search's stack."""
    found, distances, stack, size = search.found, search.distances, search.stack, ZERO
    while top:
        top -= 1
        start, stop, depth = stack[top, 0], stack[top, 1], stack[top, 2]
        if cell_distances(search, points, start, depth)[0] > limit:
            continue
        if len(search.sides) and not _cell_is_ahead(search, points, start, depth):
            continue
        if stop - start > tuning.LONGEST_SCAN and depth + 1 < len(search.edges):
            middle, upper_is_nearer = halve(search, points, start, stop, depth)
            if upper_is_nearer:
                top = push(
                    stack, push(stack, top, start, middle, depth + 1), middle, stop, depth + 1
                )
            else:
                top = push(
                    stack, push(stack, top, middle, stop, depth + 1), start, middle, depth + 1
                )
            continue
        for i in range(start, stop):
            distance = distance_to_box(search, points, i)
            if distance > limit or search.is_member[i] or not _is_ahead(search, points, i):
                continue
            insert(found, distances, size, i, distance)
            size = min(size + 1, count)
            if size == count:
                limit = distances[count - 1]
    return size


@inlined
def insert(found: Ints, distances: Floats, size: int, index: int, distance: float) -> None:
    """Add a point to a list of `size` that is sorted by distance, then index."""
    while size and (
        distances[size - 1] > distance
        or (distances[size - 1] == distance and found[size - 1] > index)
    ):
        found[size], distances[size] = found[size - 1], distances[size - 1]
        size -= 1
    found[size], distances[size] = index, distance


@inlined
def _is_ahead(search: Search, points: Floats, index: int) -> bool:
    for side in range(len(search.sides)):
        ahead = 0.0
        for axis in range(search.low.size):
            ahead += search.sides[side, axis] * (points[index, axis] - search.low[axis])
        if ahead < 0:
            return False
    return True


@inner
def _cell_is_ahead(search: Search, points: Floats, start: int, depth: int) -> bool:
    for side in range(len(search.sides)):
        ahead = 0.0
        for axis in range(search.low.size):
            normal = search.sides[side, axis]
            corner = _corner(search, points, start, depth, axis)
            ahead += normal * (corner + (normal > 0) * search.edges[depth, axis] - search.low[axis])
        if ahead < 0:
            return False
    return True
