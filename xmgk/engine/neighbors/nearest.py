"""The rule by which a patch picks observations, and the nearest ones, which it takes outright."""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import ZERO, inlined, inner
from xmgk.engine.neighbors.search import Search, find_nearest, insert
from xmgk.engine.records import record


@record
class NeighborRule(NamedTuple):
    """How a patch picks observations. Lengths are in units of the search cube."""

    takes_all: bool  #: whether it takes every observation, with no search
    nearest: int  #: otherwise, how many it takes by distance alone
    capacity: int  #: how many it may hold in the end
    radius: float
    min_count: int  #: with fewer, the result is NaN
    by_sector: bool  #: whether the nearest are limited in each quadrant or octant
    per_sector: int  #: if so, to how many
    on_sphere: bool
    #: If so, its center, and then the rows of the matrix that turns offsets from there into Earth
    #: radii. Under an anisotropic model, the sphere is an ellipsoid in the cube.
    sphere: Floats
    adds_informative: bool  #: whether `variance_reduction` adds more, by the fields below
    least_gain: float  #: the relative fall in variance that is worth another observation
    typical_gain: float  #: past this total gain, the least gain falls
    most_tightening: float  #: by at most this factor
    typical_diagonal: float  #: of a patch amid evenly spread data
    ends_early: bool  #: whether gains fall steadily with distance, so that a search may stop
    variance_slack: float  #: see `variance_reduction.members_for_variance`
    variables: int = 1  #: with more, `variables.take_of_each` picks, by the fields below
    of_each: int = 0  #: how many of each variable it takes at least
    mixes: bool = False  #: whether `nearest` counts all variables together, or only the primary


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
    if rule.takes_all:
        for i in range(len(points)):
            search.found[i] = i
        return len(points)
    return take_from_run(rule, search, queue, distances, points, ZERO, len(points), rule.nearest)


@inner
def take_from_run(
    rule: NeighborRule,
    search: Search,
    queue: Ints,
    distances: Floats,
    points: Floats,
    start: int,
    stop: int,
    count: int,
) -> int:
    """As `take_nearest`, for up to `count` of the points from `start` to `stop`."""
    limit = squared_reach(rule, search)
    if not rule.by_sector:
        return find_nearest(search, points, start, stop, ZERO, count, limit)

    size = 0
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
