"""The rim of a gap: the observations within a radius of any of its missing nodes.

A patch whose targets are known need not hold the observations that are near none of them. So it can
span a whole hole, where ordinary patches would be many, and each take half the rim again.
"""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.compiling import ZERO, entry, inlined, inner
from xmgk.engine.lanes import LANES, lesser, load, splat, store
from xmgk.engine.neighbors.nearest import NeighborRule, Outright, keep, search_around, squared_reach
from xmgk.engine.neighbors.patches import Layout
from xmgk.engine.neighbors.search import (
    Search,
    cell_distances,
    distance_to_box,
    find_nearest,
    halve,
    insert,
    push,
)
from xmgk.engine.records import record


@record
class Shores(NamedTuple):
    """For each patch, some missing nodes, each with the radius that it takes."""

    nodes: Floats  #: (node, axis)
    radii: Floats
    starts: Ints  #: patch p has the nodes starts[p]:starts[p + 1]
    margins: Floats  #: (patch,) those of its windows, and so the scale on which more are sought
    tiles: Floats  #: (axis + 2, node) room for the nodes of one patch, and their 1 / radius²


@entry
def take_rims(
    rule: NeighborRule,
    search: Search,
    points: Floats,
    layout: Layout,
    shores: Shores,
    outright: Outright,
) -> None:
    """Fill `outright` with each patch's rim, and if that is small, with its nearest others."""
    for row in range(len(outright.patches)):
        patch, members = outright.patches[row], outright.members[row]
        search_around(search, layout, patch)
        size = _find_rim(rule, search, points, shores, patch)
        keep(outright, row, search, size, size, shores.margins[patch] ** 2)
        if size < rule.nearest:
            for i in range(size):
                search.is_member[members[i]] = True
            limit = squared_reach(rule, search)
            more = find_nearest(search, points, ZERO, len(points), ZERO, rule.nearest - size, limit)
            for i in range(size):
                search.is_member[members[i]] = False
            for i in range(more):
                members[size + i] = search.found[i]
            outright.sizes[row] += more


@inner
def _find_rim(
    rule: NeighborRule, search: Search, points: Floats, shores: Shores, patch: int
) -> int:
    """Put it in ``search.found``, the innermost first, and return its size."""
    first, last, dims = shores.starts[patch], shores.starts[patch + 1] - 1, search.low.size
    rows, limit = (last - first + LANES) // LANES, 0.0
    for i in range(rows * LANES):
        node = min(first + i, last)
        for axis in range(dims):
            shores.tiles[axis, i] = shores.nodes[node, axis]
        shores.tiles[dims, i] = 1 / shores.radii[node] ** 2
        reach = np.sqrt(distance_to_box(search, shores.nodes, node)) + shores.radii[node]
        limit = max(limit, reach * reach)
    stack, size, limit = search.stack, ZERO, min(limit, squared_reach(rule, search))
    top = push(stack, ZERO, ZERO, len(points), ZERO)
    while top:
        top -= 1
        start, stop, depth = stack[top, 0], stack[top, 1], stack[top, 2]
        if cell_distances(search, points, start, depth)[0] > limit:
            continue
        if stop - start > tuning.LONGEST_SCAN and depth + 1 < len(search.edges):
            middle = halve(search, points, start, stop, depth)[0]
            top = push(stack, push(stack, top, middle, stop, depth + 1), start, middle, depth + 1)
            continue
        for i in range(start, stop):
            if distance_to_box(search, points, i) <= limit:
                distance = _in_radii(points[i], shores.tiles, dims, rows)
                if distance <= 1:
                    insert(search.found, search.distances, size, i, distance)
                    size = min(size + 1, rule.capacity)
    return size


@inlined
def _in_radii(point: Floats, tiles: Floats, dims: int, rows: int) -> float:
    """The least over all nodes of (distance / radius)²."""
    least = splat(np.inf)
    for row in range(rows):
        squared = splat(0.0)
        for axis in range(dims):
            lag = load(tiles[axis], row) - point[axis]
            squared = squared + lag * lag
        least = lesser(squared * load(tiles[dims], row), least)
    store(tiles[dims + 1], 0, least)
    distance = np.inf
    for lane in range(LANES):
        distance = min(distance, tiles[dims + 1, lane])
    return distance
