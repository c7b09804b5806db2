"""The rule by which a patch picks observations, and the nearest ones, which it takes outright."""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import ZERO, inlined, inner
from xmgk.engine.neighbors.search import Search, find_nearest, insert


class NeighborRule(NamedTuple):
    """How a patch picks observations. Lengths are in units of the search cube."""

    nearest: int  #: how many are taken outright; 0 for all
    capacity: int
    radius: float
    least_gain: float  #: the share of a probe's variance worth another observation; 0 to add none
    typical_gain: float  #: past this total gain, the least gain falls
    most_tightening: float  #: by at most this factor
    typical_diagonal: float  #: larger patches are fewer, and can afford a smaller least gain
    screened: float  #: the multiple of the least gain at which a search ends early; 0 for never
    min_count: int
    per_sector: int  #: 0 for no sectors
    sphere: Floats  #: its center and radius; empty in flat space


@inner
def squared_reach(rule: NeighborRule, search: Search) -> float:
    """How far from the patch a point may be, and still be within the radius of all of it."""
    reach = rule.radius - diagonal(search)
    return reach * reach


@inlined
def diagonal(search: Search) -> float:
    squared = 0.0
    for axis in range(search.low.size):
        width = search.high[axis] - search.low[axis]
        squared += width * width
    return np.sqrt(squared)


@inner
def take_nearest(
    rule: NeighborRule, search: Search, queue: Ints, distances: Floats, points: Floats
) -> int:
    """Put the points that a patch takes outright in ``search.found``; return how many.

    `queue` and `distances` are room for what all sectors yield together.
    """
    if rule.nearest == 0:
        for i in range(len(points)):
            search.found[i] = i
        return len(points)
    limit = squared_reach(rule, search)
    if rule.per_sector == 0:
        return find_nearest(search, points, ZERO, len(points), ZERO, rule.nearest, limit)

    size = 0
    for sector in range(1 << len(search.sides)):
        _face_sector(rule, search, sector)
        for i in range(
            find_nearest(search, points, ZERO, len(points), ZERO, rule.per_sector, limit)
        ):
            search.is_member[search.found[i]] = True  # a point on a border counts once
            insert(queue, distances, size, search.found[i], search.distances[i])
            size += 1
    for i in range(size):
        search.is_member[queue[i]] = False
        if i < rule.nearest:
            search.found[i] = queue[i]
    return min(size, rule.nearest)


@inlined
def _face_sector(rule: NeighborRule, search: Search, sector: int) -> None:
    sides = search.sides
    if rule.sphere.size:  # east and north
        x, y = search.low[0] - rule.sphere[0], search.low[1] - rule.sphere[1]
        z = search.low[2] - rule.sphere[2]
        sides[0, 0], sides[0, 1], sides[0, 2] = -y, x, 0.0
        sides[1, 0], sides[1, 1], sides[1, 2] = -x * z, -y * z, x * x + y * y
    for side in range(len(sides)):
        if not rule.sphere.size:
            sides[side, side] = 1.0
        for axis in range(sides.shape[1]):
            sides[side, axis] *= -1.0 if sector >> side & 1 else 1.0
