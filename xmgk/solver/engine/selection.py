"""Chooses the observations of a patch: the nearest, then whichever others still tell something.

Beyond the nearest ones, space is covered by cells that are about as wide as they are far away.
Each cell offers its nearest point. If that point would lower the variance at probes around the
patch, it is admitted and the cell's two halves offer theirs; otherwise the whole cell is dropped.
The expected squared departure from kriging with all data is just the variance left to be gained,
so this one rule adapts to smooth models, noise, clusters and the far side of a gap.
"""

from typing import NamedTuple

import numpy as np

from xmgk.solver.arrays import Floats, Ints
from xmgk.solver.engine.compiling import inlined, inner
from xmgk.solver.engine.factor import (
    Factor,
    admit,
    condition_block,
    is_safe,
    project,
    subtract_products,
)
from xmgk.solver.engine.kernel import Kernel, covary
from xmgk.solver.engine.lanes import LANES, empty_tile, load, splat, store
from xmgk.solver.engine.search import Search, cell_distances, find_nearest, halve, insert, push

_MOST_OFFERS = 4096
_MOST_AFFORDED = 6.0
_LEAST_VARIANCE = 1e-6  # of the sill: exact data under a smooth model would never be enough


class Rule(NamedTuple):
    """How a patch picks observations. Lengths are in units of the search cube."""

    nearest: int  #: how many are taken outright; 0 for all
    capacity: int
    radius: float
    least_gain: float  #: the share of a probe's variance worth another observation; 0 to add none
    usual_gain: float  #: past this total gain, the least gain falls
    strictest: float  #: by at most this factor
    usual_diagonal: float  #: larger patches are fewer, and can afford a smaller least gain
    min_count: int
    per_sector: int  #: 0 for no sectors
    sphere: Floats  #: its center and radius; empty in flat space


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
def squared_reach(rule: Rule, search: Search) -> float:
    """How far from the patch a point may be, and still be within the radius of all of it."""
    reach = rule.radius - _diagonal(search)
    return reach * reach


@inlined
def _diagonal(search: Search) -> float:
    squared = 0.0
    for axis in range(search.low.size):
        width = search.high[axis] - search.low[axis]
        squared += width * width
    return np.sqrt(squared)


@inner
def take_nearest(rule: Rule, search: Search, probes: Probes, points: Floats) -> int:
    """Put the points that a patch takes outright in ``search.found``; return how many."""
    if rule.nearest == 0:
        for i in range(len(points)):
            search.found[i] = i
        return len(points)
    limit, zero = squared_reach(rule, search), np.int64(0)
    if rule.per_sector == 0:
        return find_nearest(search, points, zero, len(points), zero, rule.nearest, limit)

    size = 0
    for sector in range(1 << len(search.sides)):
        _face_sector(rule, search, sector)
        for i in range(
            find_nearest(search, points, zero, len(points), zero, rule.per_sector, limit)
        ):
            search.taken[search.found[i]] = True  # a point on a border counts once
            insert(probes.queue, probes.distances, size, search.found[i], search.distances[i])
            size += 1
    for i in range(size):
        search.taken[probes.queue[i]] = False
        if i < rule.nearest:
            search.found[i] = probes.queue[i]
    return min(size, rule.nearest)


@inlined
def _face_sector(rule: Rule, search: Search, sector: int) -> None:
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
    _place_probes(kernel, rule, factor, search, probes, points, size)
    for i in range(size):
        search.taken[factor.members[i]] = True

    gained, wider = 0.0, _diagonal(search) / rule.usual_diagonal
    least_gain = rule.least_gain / min(max(wider * wider, 1.0), _MOST_AFFORDED)
    opened = push(probes.opened, np.int64(0), np.int64(0), len(points), np.int64(0))
    while opened and size < rule.capacity:
        offers = _collect_offers(search, probes, points, opened, covered, limit)
        opened = np.int64(0)
        for first in range(0, offers, LANES):
            project(kernel, factor, size, points, probes.queue, first, offers)
            covary(
                kernel,
                probes.features,
                len(probes.lanes),
                factor.staged,
                probes.shared,
                factor.scratch,
            )
            subtract_products(probes.tile, factor.tile, size, probes.shared)
            explained = splat(0.0)
            for j in range(size):
                explained = explained + load(factor.tile, j) * load(factor.tile, j)
            store(probes.sums, 0, explained)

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
        for column in range(points.shape[1]):
            if column < search.low.size:
                width = search.high[column] - search.low[column]
                probes.points[probe, column] = (
                    search.low[column] + width * probes.positions[probe, column]
                )
            else:  # a length scale, which the nearest observation lends
                probes.points[probe, column] = points[factor.members[0], column]
        if rule.sphere.size:
            squared = 0.0
            for axis in range(3):
                outward = probes.points[probe, axis] - rule.sphere[axis]
                squared += outward * outward
            for axis in range(3):
                outward = probes.points[probe, axis] - rule.sphere[axis]
                probes.points[probe, axis] = rule.sphere[axis] + outward * rule.sphere[3] / np.sqrt(
                    squared
                )
    project(kernel, factor, size, probes.points, probes.lanes, np.int64(0), len(probes.lanes))
    for probe in range(LANES):
        probes.variance[probe] = kernel.sill
        for feature in range(probes.features.shape[1]):
            probes.features[probe, feature] = factor.staged[feature, probe]
        for j in range(size):
            value = probes.tile[j, probe] = factor.tile[j, probe]
            probes.variance[probe] -= value * value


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
        elif find_nearest(search, points, start, stop, depth, np.int64(1), limit):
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
