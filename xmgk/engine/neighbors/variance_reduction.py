"""Adds to the nearest observations of a patch whichever others still tell something.

Beyond the nearest ones, space is covered by cells that are about as wide as they are far away.
Each cell offers its nearest point. If that point would lower the variance at probes around the
patch, it is admitted and the cell's two halves offer theirs; otherwise the whole cell is dropped.
The expected squared departure from kriging with all data is just the variance left to be gained,
so this one rule adapts to smooth models, noise, clusters and the far side of a gap.
"""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import ZERO, inlined, inner, integer
from xmgk.engine.kriging.cholesky import (
    Factor,
    append_member,
    conditional_covariance,
    is_safe,
    solve_covariances,
    subtract_products,
)
from xmgk.engine.kriging.kernel import Kernel, covary
from xmgk.engine.lanes import LANES, empty_tile, load, splat, store
from xmgk.engine.neighbors.nearest import NeighborRule, diagonal, squared_reach
from xmgk.engine.neighbors.search import Search, cell_distances, find_nearest, halve, insert, push

_MOST_CANDIDATES = 4096
_MOST_AFFORDED = 6.0  # the factor by which a large patch may lower its least gain
_IMAGINED_CROWD = 8
_LEAST_VARIANCE = 1e-6  # of the sill: exact data under a smooth model would never be enough


class Selection(NamedTuple):
    """Eight places that stand for all targets of a patch, and the offers made to them."""

    positions: Floats  #: (probe, axis) as shares of the patch
    points: Floats
    lanes: Ints
    features: Floats
    tile: Floats  #: their whitened covariances with the members
    variance: Floats
    covariance: Floats  #: (probe, offer) covariance, given the members
    explained: Floats
    cells: Ints  #: (offer, 3) the cells that make the offers
    pending: Ints  #: cells whose turn comes next
    order: Ints  #: of the offers, nearest first
    distances: Floats
    point_of: Ints  #: the point of each offer
    queue: Ints  #: the offered points, in order


def allocate_selection(kernel: Kernel, dims: int, capacity: int, by_sector: int) -> Selection:
    """`by_sector` is how many points all sectors can yield together; the queue holds those too."""
    # Off any regular lattice, since a probe that falls on an exact datum is blind.
    low, mid, high = 0.071, 0.513, 0.937
    if dims == 1:
        positions = np.linspace(low, high, LANES)[:, None]
    elif dims == 2:
        sides = low, mid, high
        positions = np.array([(x, y) for x in sides for y in sides if (x, y) != (mid, mid)])
    else:
        masks = np.resize([1, 2, 4, 7, 3, 5, 6], dims)
        positions = np.where(np.bitwise_count(np.arange(LANES)[:, None] & masks) % 2, high, low)
    return Selection(
        positions=positions,
        points=np.zeros((LANES, kernel.maps.shape[1])),
        lanes=np.arange(LANES),
        features=np.zeros((LANES, len(kernel.maps))),
        tile=empty_tile(capacity + LANES),
        variance=np.zeros(LANES),
        covariance=empty_tile(LANES),
        explained=empty_tile(1),
        cells=np.zeros((_MOST_CANDIDATES, 3), np.int64),
        pending=np.zeros((2 * _MOST_CANDIDATES + 64, 3), np.int64),
        order=np.zeros(_MOST_CANDIDATES, np.int64),
        distances=np.zeros(max(_MOST_CANDIDATES, by_sector)),
        point_of=np.zeros(_MOST_CANDIDATES, np.int64),
        queue=np.zeros(max(_MOST_CANDIDATES, by_sector), np.int64),
    )


@inner
def add_informative(
    kernel: Kernel,
    rule: NeighborRule,
    factor: Factor,
    search: Search,
    selection: Selection,
    points: Floats,
    noise: Floats,
    size: int,
    jitter: float,
) -> int:
    """Add to a factor of the nearest points those that are worth it; return its new size."""
    limit, covered = squared_reach(rule, search), search.distances[size - 1]
    gained, relative_size = 0.0, diagonal(search) / rule.typical_diagonal
    least_gain = rule.least_gain / min(max(relative_size * relative_size, 1.0), _MOST_AFFORDED)
    _place_test_points(kernel, rule, factor, search, selection, points, size)
    search_limit = _search_limit(kernel, rule, factor, search, selection, size, covered, least_gain)
    for i in range(size):
        search.is_member[factor.members[i]] = True

    pending = push(selection.pending, ZERO, ZERO, len(points), ZERO)
    while pending and size < rule.capacity and search_limit > covered:
        count = _collect_candidates(search, selection, points, pending, covered, search_limit)
        pending = ZERO
        for first in range(0, count, LANES):
            solve_covariances(kernel, factor, size, points, selection.queue, first, count)
            _covary_with_test_points(kernel, factor, selection, size)
            conditioned = False
            for lane in range(min(LANES, count - first)):
                point, candidate = selection.queue[first + lane], selection.order[first + lane]
                start, stop, depth = (
                    selection.cells[candidate, 0],
                    selection.cells[candidate, 1],
                    selection.cells[candidate, 2],
                )
                variance = (
                    factor.block[lane, lane]
                    if conditioned
                    else kernel.sill - selection.explained[0, lane]
                )
                pivot = variance + noise[point] + jitter
                # Only a cell wholly in reach has the same count in every chunk.
                in_reach = cell_distances(search, points, start, depth)[1] <= limit
                cell_count = stop - start if in_reach else 1
                gain = _gain(kernel, selection, lane, pivot, noise[point], cell_count)
                # Where the nearest points left much to gain, small offers add up to more too.
                gain *= min(
                    1 + (gained / rule.typical_gain) * (gained / rule.typical_gain),
                    rule.most_tightening,
                )
                if size == rule.capacity or gain < least_gain or not is_safe(kernel, pivot, jitter):
                    continue
                if not conditioned:
                    conditional_covariance(kernel, factor, size)
                    conditioned = True
                append_member(factor, size, lane, point, pivot)
                gained += _update_test_points(kernel, factor, selection, size, lane)
                search.is_member[point] = True
                size += 1
                pending = _push_halves(
                    search, selection.pending, pending, points, start, stop, depth
                )

    for i in range(size):
        search.is_member[factor.members[i]] = False
    return size


@inner
def _place_test_points(
    kernel: Kernel,
    rule: NeighborRule,
    factor: Factor,
    search: Search,
    selection: Selection,
    points: Floats,
    size: int,
) -> None:
    for test in range(LANES):
        for column in range(search.low.size, points.shape[1]):  # the nearest lends its length scale
            selection.points[test, column] = points[factor.members[0], column]
    _solve_around(kernel, rule, factor, search, selection, size, 0.0)
    for test in range(LANES):
        selection.variance[test] = kernel.sill
        for feature in range(selection.features.shape[1]):
            selection.features[test, feature] = factor.lane_features[feature, test]
        for j in range(size):
            value = selection.tile[j, test] = factor.tile[j, test]
            selection.variance[test] -= value * value


@inner
def _solve_around(
    kernel: Kernel,
    rule: NeighborRule,
    factor: Factor,
    search: Search,
    selection: Selection,
    size: int,
    margin: float,
) -> None:
    """Project eight places near the sides of the patch, once that is widened by a margin."""
    places = selection.points
    for test in range(LANES):
        for axis in range(search.low.size):
            width = search.high[axis] - search.low[axis] + 2 * margin
            places[test, axis] = search.low[axis] - margin + width * selection.positions[test, axis]
        if rule.sphere.size:
            squared = 0.0
            for axis in range(3):
                places[test, axis] -= rule.sphere[axis]
                squared += places[test, axis] * places[test, axis]
            for axis in range(3):
                places[test, axis] *= rule.sphere[3] / np.sqrt(squared)
                places[test, axis] += rule.sphere[axis]
    solve_covariances(kernel, factor, size, places, selection.lanes, ZERO, len(selection.lanes))


@inner
def _search_limit(
    kernel: Kernel,
    rule: NeighborRule,
    factor: Factor,
    search: Search,
    selection: Selection,
    size: int,
    covered: float,
    least_gain: float,
) -> float:
    """The squared distance past which even an exact datum would tell too little.

    Imagined data cost no search, and amid dense data they show that there is nothing to look for.
    """
    search_limit, limit = max(covered, rule.typical_diagonal**2 / 16), squared_reach(rule, search)
    while rule.screened > 0 and search_limit < limit:
        _solve_around(kernel, rule, factor, search, selection, size, np.sqrt(search_limit))
        _covary_with_test_points(kernel, factor, selection, size)
        best = 0.0
        for lane in range(LANES):
            pivot = max(kernel.sill - selection.explained[0, lane], _LEAST_VARIANCE * kernel.sill)
            best = max(best, _gain(kernel, selection, lane, pivot, 0.0, integer(_IMAGINED_CROWD)))
        if best < least_gain * rule.screened:
            return search_limit
        search_limit *= 2.5
    return limit


@inner
def _covary_with_test_points(
    kernel: Kernel, factor: Factor, selection: Selection, size: int
) -> None:
    """What the projected points share with the probes, and what the members explain of them."""
    covary(
        kernel,
        selection.features,
        len(selection.lanes),
        factor.lane_features,
        selection.covariance,
        factor.scratch,
    )
    subtract_products(selection.tile, factor.tile, size, selection.covariance)
    explained = splat(0.0)
    for j in range(size):
        explained = explained + load(factor.tile, j) * load(factor.tile, j)
    store(selection.explained, 0, explained)


@inner
def _collect_candidates(
    search: Search, selection: Selection, points: Floats, pending: int, covered: float, limit: float
) -> int:
    """Split the opened cells until each is small for its distance, and queue their offers."""
    stack, count = selection.pending, 0
    while pending and count < _MOST_CANDIDATES:
        pending -= 1
        start, stop, depth = stack[pending, 0], stack[pending, 1], stack[pending, 2]
        near, far = cell_distances(search, points, start, depth)
        if near > limit or far < covered:
            continue
        edge = search.edges[depth, search.low.size - 1]
        if edge * edge > max(near, covered) and stop - start > 1 and depth + 1 < len(search.edges):
            pending = _push_halves(search, stack, pending, points, start, stop, depth)
        elif find_nearest(search, points, start, stop, depth, integer(1), limit):
            selection.point_of[count] = search.found[0]
            push(selection.cells, count, start, stop, depth)
            insert(selection.order, selection.distances, count, count, search.distances[0])
            count += 1
    for i in range(count):
        selection.queue[i] = selection.point_of[selection.order[i]]
    return count


@inner
def _push_halves(
    search: Search, stack: Ints, top: int, points: Floats, start: int, stop: int, depth: int
) -> int:
    if depth + 1 == len(search.edges):
        return push(stack, top, start, stop, depth)
    middle = halve(search, points, start, stop, depth)[0]
    return push(stack, push(stack, top, start, middle, depth + 1), middle, stop, depth + 1)


@inlined
def _gain(
    kernel: Kernel, selection: Selection, lane: int, pivot: float, noise: float, cell_count: int
) -> float:
    """The mean share of the probes' variance that an offer's cell would take away."""
    share = 0.0
    for test in range(LANES):
        variance = max(selection.variance[test], _LEAST_VARIANCE * kernel.sill)
        share += selection.covariance[test, lane] * selection.covariance[test, lane] / variance
    # Together, the points of a cell average their noise away.
    averaged = pivot - (noise + kernel.nugget) * (1 - 1 / cell_count)
    return share / (LANES * max(averaged, pivot / cell_count))


@inlined
def _update_test_points(
    kernel: Kernel, factor: Factor, selection: Selection, row: int, lane: int
) -> float:
    """Condition the probes on a new member; return the mean share of variance that it took."""
    share = 0.0
    for test in range(LANES):
        value = selection.tile[row, test] = (
            selection.covariance[test, lane] * factor.lower[row, row]
        )
        share += value * value / max(selection.variance[test], _LEAST_VARIANCE * kernel.sill)
        selection.variance[test] -= value * value
        store(
            selection.covariance,
            test,
            load(selection.covariance, test) - load(factor.tile, row) * value,
        )
    return share / LANES
