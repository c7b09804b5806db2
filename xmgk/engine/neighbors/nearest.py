"""The rule by which a patch picks observations, and the nearest ones, which it takes outright."""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.compiling import ZERO, entry, inlined, inner
from xmgk.engine.neighbors.patches import Layout
from xmgk.engine.neighbors.search import Search, find_nearest
from xmgk.engine.records import record


@record
class NeighborRule(NamedTuple):
    """How a patch picks observations. Lengths are in units of the search cube."""

    takes_all: bool  #: whether it takes every observation, with no search
    nearest: int  #: otherwise, how many it takes by distance alone
    with_spares: int  #: the same, for a factor that is to be downdated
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
    gap_distance: float  #: in such diagonals; see `tuning.Effort`
    ends_early: bool  #: whether gains fall steadily with distance, so that a search may stop
    variance_slack: float  #: see `variance_reduction.members_for_variance`
    variables: int = 1  #: with more, `variables.take_of_each` picks, by the fields below
    of_each: int = 0  #: how many of each variable it takes at least
    mixes: bool = False  #: whether `nearest` counts all variables together, or only the primary


@record
class Outright(NamedTuple):
    """The observations that some patches take before any gain is weighed, with a row for each."""

    patches: Ints  #: their numbers in the layout
    steps: Ints  #: the one step that a row serves, or -1 for all
    runs: Ints  #: (row, 2) where the points that it may take start and stop
    members: Ints  #: (row, member)
    sizes: Ints
    inside: Ints  #: how many of the first the variance needs, whatever the test points say
    covered: Floats  #: the squared distance within which no more are sought; infinite if none are
    test_points: Floats  #: (row, test point, column); with none, they are spread over the patch


def allocate_outright(patches: Ints, most: int, points: Floats) -> Outright:
    """For all steps and all `points`."""
    rows = len(patches)
    return Outright(
        patches=patches,
        steps=np.full(rows, -1),
        runs=np.full((rows, 2), (0, len(points))),
        members=np.empty((rows, most), np.int64),
        sizes=np.zeros(rows, np.int64),
        inside=np.zeros(rows, np.int64),
        covered=np.full(rows, np.inf),
        test_points=np.zeros((rows, 0, points.shape[1])),
    )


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


@inlined
def search_around(search: Search, layout: Layout, patch: int) -> None:
    for axis in range(search.low.size):
        search.low[axis], search.high[axis] = layout.low[patch, axis], layout.high[patch, axis]


@entry
def take_nearest(
    rule: NeighborRule, search: Search, points: Floats, layout: Layout, outright: Outright
) -> None:
    """Fill `outright` with the points nearest to each of its patches."""
    covered = np.inf
    for row in range(len(outright.patches)):
        search_around(search, layout, outright.patches[row])
        limit, inside = squared_reach(rule, search), ZERO
        start, stop = outright.runs[row, 0], outright.runs[row, 1]
        # They are mostly about as near as the last patch's, and a tight limit makes a short search.
        guess = min(tuning.FARTHER_THAN_LAST * covered, limit)
        size = find_nearest(search, points, start, stop, ZERO, rule.nearest, guess)
        if size < rule.nearest and guess < limit:
            size = find_nearest(search, points, start, stop, ZERO, rule.nearest, limit)
        while inside < size and search.distances[inside] == 0:
            inside += 1
        covered = search.distances[size - 1] if size == rule.nearest else np.inf
        keep(outright, row, search, size, inside, covered)


@inner
def keep(
    outright: Outright, row: int, search: Search, size: int, inside: int, covered: float
) -> None:
    """Write what the search has found into a row."""
    for i in range(size):
        outright.members[row, i] = search.found[i]
    outright.sizes[row], outright.inside[row], outright.covered[row] = size, inside, covered
