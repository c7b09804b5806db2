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
    admit,
    condition_block,
    is_safe,
    project,
    subtract_products,
)
from xmgk.engine.kriging.kernel import Kernel, covary
from xmgk.engine.lanes import LANES, empty_tile, load, splat, store
from xmgk.engine.neighbors.nearest import Rule, diagonal, squared_reach
from xmgk.engine.neighbors.search import Search, cell_distances, find_nearest, halve, insert, push

_MOST_OFFERS = 4096
_MOST_AFFORDED = 6.0  # the factor by which a large patch may lower its least gain
_IMAGINED_CROWD = 8
_LEAST_VARIANCE = 1e-6  # of the sill: exact data under a smooth model would never be enough


class Probes(NamedTuple):
    """Eight places that stand for all targets of a patch, and the offers made to them."""

    positions: Floats  #: (probe, axis) as shares of the patch
    points: Floats
    lanes: Ints
    features: Floats
    tile: Floats  #: their whitened covariances with the members
    variance: Floats
    shared: Floats  #: (probe, offer) covariance, given the members
    sums: Floats
    cells: Ints  #: (offer, 3) the cells that make the offers
    opened: Ints  #: cells whose turn comes next
    order: Ints  #: of the offers, nearest first
    distances: Floats
    offered: Ints  #: the point of each offer
    queue: Ints  #: the offered points, in order


def allocate_probes(kernel: Kernel, dims: int, capacity: int, by_sector: int) -> Probes:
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
    return Probes(
        positions=positions,
        points=np.zeros((LANES, kernel.maps.shape[1])),
        lanes=np.arange(LANES),
        features=np.zeros((LANES, len(kernel.maps))),
        tile=empty_tile(capacity + LANES),
        variance=np.zeros(LANES),
        shared=empty_tile(LANES),
        sums=empty_tile(1),
        cells=np.zeros((_MOST_OFFERS, 3), np.int64),
        opened=np.zeros((2 * _MOST_OFFERS + 64, 3), np.int64),
        order=np.zeros(_MOST_OFFERS, np.int64),
        distances=np.zeros(max(_MOST_OFFERS, by_sector)),
        offered=np.zeros(_MOST_OFFERS, np.int64),
        queue=np.zeros(max(_MOST_OFFERS, by_sector), np.int64),
    )


@inner
def extend(
    kernel: Kernel,
    rule: Rule,
    factor: Factor,
    search: Search,
    probes: Probes,
    points: Floats,
    noise: Floats,
    size: int,
    jitter: float,
) -> int:
    """Add to a factor of the nearest points those that are worth it; return its new size."""
    limit, covered = squared_reach(rule, search), search.distances[size - 1]
    gained, wider = 0.0, diagonal(search) / rule.usual_diagonal
    least_gain = rule.least_gain / min(max(wider * wider, 1.0), _MOST_AFFORDED)
    _place_probes(kernel, rule, factor, search, probes, points, size)
    horizon = _horizon(kernel, rule, factor, search, probes, size, covered, least_gain)
    for i in range(size):
        search.taken[factor.members[i]] = True

    opened = push(probes.opened, ZERO, ZERO, len(points), ZERO)
    while opened and size < rule.capacity and horizon > covered:
        offers = _collect_offers(search, probes, points, opened, covered, horizon)
        opened = ZERO
        for first in range(0, offers, LANES):
            project(kernel, factor, size, points, probes.queue, first, offers)
            _compare(kernel, factor, probes, size)
            conditioned = False
            for lane in range(min(LANES, offers - first)):
                point, offer = probes.queue[first + lane], probes.order[first + lane]
                start, stop, depth = (
                    probes.cells[offer, 0],
                    probes.cells[offer, 1],
                    probes.cells[offer, 2],
                )
                left = (
                    factor.block[lane, lane] if conditioned else kernel.sill - probes.sums[0, lane]
                )
                pivot = left + noise[point] + jitter
                # Only a cell wholly in reach has the same count in every chunk.
                in_reach = cell_distances(search, points, start, depth)[1] <= limit
                crowd = stop - start if in_reach else 1
                gain = _gain(kernel, probes, lane, pivot, noise[point], crowd)
                # Where the nearest points left much to gain, small offers add up to more too.
                gain *= min(
                    1 + (gained / rule.usual_gain) * (gained / rule.usual_gain), rule.strictest
                )
                if size == rule.capacity or gain < least_gain or not is_safe(kernel, pivot, jitter):
                    continue
                if not conditioned:
                    condition_block(kernel, factor, size)
                    conditioned = True
                admit(factor, size, lane, point, pivot)
                gained += _inform_probes(kernel, factor, probes, size, lane)
                search.taken[point] = True
                size += 1
                opened = _open(search, probes.opened, opened, points, start, stop, depth)

    for i in range(size):
        search.taken[factor.members[i]] = False
    return size


@inner
def _place_probes(
    kernel: Kernel,
    rule: Rule,
    factor: Factor,
    search: Search,
    probes: Probes,
    points: Floats,
    size: int,
) -> None:
    for probe in range(LANES):
        for column in range(search.low.size, points.shape[1]):  # the nearest lends its length scale
            probes.points[probe, column] = points[factor.members[0], column]
    _project_around(kernel, rule, factor, search, probes, size, 0.0)
    for probe in range(LANES):
        probes.variance[probe] = kernel.sill
        for feature in range(probes.features.shape[1]):
            probes.features[probe, feature] = factor.staged[feature, probe]
        for j in range(size):
            value = probes.tile[j, probe] = factor.tile[j, probe]
            probes.variance[probe] -= value * value


@inner
def _project_around(
    kernel: Kernel,
    rule: Rule,
    factor: Factor,
    search: Search,
    probes: Probes,
    size: int,
    margin: float,
) -> None:
    """Project eight places near the sides of the patch, once that is widened by a margin."""
    places = probes.points
    for probe in range(LANES):
        for axis in range(search.low.size):
            width = search.high[axis] - search.low[axis] + 2 * margin
            places[probe, axis] = search.low[axis] - margin + width * probes.positions[probe, axis]
        if rule.sphere.size:
            squared = 0.0
            for axis in range(3):
                places[probe, axis] -= rule.sphere[axis]
                squared += places[probe, axis] * places[probe, axis]
            for axis in range(3):
                places[probe, axis] *= rule.sphere[3] / np.sqrt(squared)
                places[probe, axis] += rule.sphere[axis]
    project(kernel, factor, size, places, probes.lanes, ZERO, len(probes.lanes))


@inner
def _horizon(
    kernel: Kernel,
    rule: Rule,
    factor: Factor,
    search: Search,
    probes: Probes,
    size: int,
    covered: float,
    least_gain: float,
) -> float:
    """The squared distance past which even an exact datum would tell too little.

    Imagined data cost no search, and amid dense data they show that there is nothing to look for.
    """
    horizon, limit = max(covered, rule.usual_diagonal**2 / 16), squared_reach(rule, search)
    while rule.screened > 0 and horizon < limit:
        _project_around(kernel, rule, factor, search, probes, size, np.sqrt(horizon))
        _compare(kernel, factor, probes, size)
        best = 0.0
        for lane in range(LANES):
            pivot = max(kernel.sill - probes.sums[0, lane], _LEAST_VARIANCE * kernel.sill)
            best = max(best, _gain(kernel, probes, lane, pivot, 0.0, integer(_IMAGINED_CROWD)))
        if best < least_gain * rule.screened:
            return horizon
        horizon *= 2.5
    return limit


@inner
def _compare(kernel: Kernel, factor: Factor, probes: Probes, size: int) -> None:
    """What the projected points share with the probes, and what the members explain of them."""
    covary(kernel, probes.features, len(probes.lanes), factor.staged, probes.shared, factor.scratch)
    subtract_products(probes.tile, factor.tile, size, probes.shared)
    explained = splat(0.0)
    for j in range(size):
        explained = explained + load(factor.tile, j) * load(factor.tile, j)
    store(probes.sums, 0, explained)


@inner
def _collect_offers(
    search: Search, probes: Probes, points: Floats, opened: int, covered: float, limit: float
) -> int:
    """Split the opened cells until each is small for its distance, and queue their offers."""
    stack, offers = probes.opened, 0
    while opened and offers < _MOST_OFFERS:
        opened -= 1
        start, stop, depth = stack[opened, 0], stack[opened, 1], stack[opened, 2]
        near, far = cell_distances(search, points, start, depth)
        if near > limit or far < covered:
            continue
        edge = search.edges[depth, search.low.size - 1]
        if edge * edge > max(near, covered) and stop - start > 1 and depth + 1 < len(search.edges):
            opened = _open(search, stack, opened, points, start, stop, depth)
        elif find_nearest(search, points, start, stop, depth, integer(1), limit):
            probes.offered[offers] = search.found[0]
            push(probes.cells, offers, start, stop, depth)
            insert(probes.order, probes.distances, offers, offers, search.distances[0])
            offers += 1
    for i in range(offers):
        probes.queue[i] = probes.offered[probes.order[i]]
    return offers


@inner
def _open(
    search: Search, stack: Ints, top: int, points: Floats, start: int, stop: int, depth: int
) -> int:
    if depth + 1 == len(search.edges):
        return push(stack, top, start, stop, depth)
    middle = halve(search, points, start, stop, depth)[0]
    return push(stack, push(stack, top, start, middle, depth + 1), middle, stop, depth + 1)


@inlined
def _gain(
    kernel: Kernel, probes: Probes, lane: int, pivot: float, noise: float, crowd: int
) -> float:
    """The mean share of the probes' variance that an offer's cell would take away."""
    share = 0.0
    for probe in range(LANES):
        variance = max(probes.variance[probe], _LEAST_VARIANCE * kernel.sill)
        share += probes.shared[probe, lane] * probes.shared[probe, lane] / variance
    # Together, the points of a cell average their noise away.
    averaged = pivot - (noise + kernel.nugget) * (1 - 1 / crowd)
    return share / (LANES * max(averaged, pivot / crowd))


@inlined
def _inform_probes(kernel: Kernel, factor: Factor, probes: Probes, row: int, lane: int) -> float:
    """Condition the probes on a new member; return the mean share of variance that it took."""
    share = 0.0
    for probe in range(LANES):
        value = probes.tile[row, probe] = probes.shared[probe, lane] * factor.lower[row, row]
        share += value * value / max(probes.variance[probe], _LEAST_VARIANCE * kernel.sill)
        probes.variance[probe] -= value * value
        store(probes.shared, probe, load(probes.shared, probe) - load(factor.tile, row) * value)
    return share / LANES
