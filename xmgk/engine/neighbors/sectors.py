"""The nearest observations, with a limit on those from each quadrant or octant."""

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.compiling import ZERO, entry, inlined, inner
from xmgk.engine.neighbors.nearest import NeighborRule, Outright, keep, search_around, squared_reach
from xmgk.engine.neighbors.patches import Layout
from xmgk.engine.neighbors.search import Search, find_nearest, insert


@entry
def take_by_sector(
    rule: NeighborRule, search: Search, points: Floats, layout: Layout, outright: Outright
) -> None:
    """As `take_nearest`."""
    for row in range(len(outright.patches)):
        search_around(search, layout, outright.patches[row])
        size = take_from_run(rule, search, points, ZERO, len(points), rule.nearest)
        keep(outright, row, search, size, ZERO, np.inf)


@inner
def take_from_run(
    rule: NeighborRule, search: Search, points: Floats, start: int, stop: int, count: int
) -> int:
    """Put in ``search.found`` up to `count` of the points from `start` to `stop`; say how many."""
    limit = squared_reach(rule, search)
    if not rule.by_sector:
        return find_nearest(search, points, start, stop, ZERO, count, limit)

    size, queue, distances = 0, search.queue, search.queue_distances
    for sector in range(1 << len(search.sides)):
        _face_sector(rule, search, sector)
        found = find_nearest(search, points, start, stop, ZERO, rule.per_sector, limit)
        for i in range(found):
            search.is_member[search.found[i]] = True  # a point on a border counts once
            insert(queue, distances, size, search.found[i], search.distances[i])
            size += 1
    for i in range(size):
        search.is_member[queue[i]] = False
        if i < count:
            search.found[i] = queue[i]
    return min(size, count)


@inlined
def _face_sector(rule: NeighborRule, search: Search, sector: int) -> None:
    """Set the normals of the planes that bound a sector. Each bit of its number flips one."""
    sides = search.sides
    if rule.on_sphere:  # east and north
        x, y = search.low[0] - rule.sphere[0], search.low[1] - rule.sphere[1]
        z = search.low[2] - rule.sphere[2]
        sides[0, 0], sides[0, 1], sides[0, 2] = -y, x, 0.0
        sides[1, 0], sides[1, 1], sides[1, 2] = -x * z, -y * z, x * x + y * y
    for side in range(len(sides)):
        if not rule.on_sphere:
            sides[side, side] = 1.0
        for axis in range(sides.shape[1]):
            sides[side, axis] *= -1.0 if sector >> side & 1 else 1.0
