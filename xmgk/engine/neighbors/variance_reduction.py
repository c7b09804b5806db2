"""Adds to the nearest observations of a patch those others that lower its kriging variance.

The mean square difference from kriging with all data equals the variance that the unused data would
still take away. So choosing by variance reduction bounds that difference, and one rule adapts to
smooth models, noise, clusters and the far side of a gap.

Eight test points t stand for the targets of the patch. Given the members so far, let v(t) be the
kriging variance at t, c(t) the covariance of t with a candidate, and s the candidate's variance
with its error. Adding the candidate lowers v(t) by c(t)² / s, so its relative gain is

    gain = mean over t of c(t)² / (s v(t))

In the code v is `test_variance`, c is `covariance`, and s is `pivot`. A candidate is added if

    gain × min(1 + (gains so far / typical_gain)², most_tightening) ≥ least_gain

Space beyond the nearest observations is covered by cells of the search tree that are about as wide
as they are far away. A cell's candidate is its nearest unused point. If that is added, the cell's
two halves give candidates in the next round; otherwise the whole cell is dropped.
"""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.compiling import ZERO, inlined, inner, integer
from xmgk.engine.kriging.cholesky import (
    Factor,
    append_member,
    conditional_covariance,
    least_pivot,
    solve_covariances,
)
from xmgk.engine.kriging.kernel import Kernel, covary
from xmgk.engine.kriging.substitution import inner_products, inverse_diagonal, subtract_products
from xmgk.engine.lanes import LANES, Lanes, empty_tile, greater, lane_sum, load, store
from xmgk.engine.neighbors.nearest import NeighborRule, Outright, diagonal, squared_reach
from xmgk.engine.neighbors.search import (
    Search,
    cell_distances,
    halve,
    insert,
    nearest_in,
    push,
    push_variables,
)
from xmgk.engine.records import record


@record
class Selection(NamedTuple):
    """The workspace: the test points of a patch, and the candidates of one round."""

    test_positions: Floats  #: (test point, axis) as shares of the patch
    test_points: Floats  #: (test point, column)
    lanes: Ints  #: 0 to 7, to index all test points
    test_features: Floats
    test_tile: Floats  #: (member, test point) L⁻¹k
    test_variance: Floats  #: v
    test_weights: Floats  #: 1 / 8v, which turns a sum of c² into a mean gain
    covariance: Floats  #: (test point, lane) c, for eight candidates
    explained: Floats  #: (1, lane) |L⁻¹k|², what the members take off those candidates' variance
    pending: Ints  #: (cell, 3) a stack of the cells for the next round
    cells: Ints  #: (candidate, 3) the cell of each
    point_of: Ints  #: (candidate,) its observation
    counts: Ints  #: (candidate,) for how many it stands
    order: Ints  #: the candidates, nearest first. The search's queue has their observations


def allocate_selection(kernel: Kernel, dims: int, capacity: int) -> Selection:
    candidates = tuning.MOST_CANDIDATES
    return Selection(
        test_positions=_test_positions(dims),
        test_points=np.zeros((LANES, kernel.maps.shape[1])),
        lanes=np.arange(LANES),
        test_features=np.zeros((LANES, len(kernel.maps))),
        test_tile=empty_tile(capacity + LANES),
        test_variance=np.zeros(LANES),
        test_weights=np.zeros(LANES),
        covariance=empty_tile(LANES),
        explained=empty_tile(1),
        pending=np.zeros((2 * candidates + 64, 3), np.int64),
        cells=np.zeros((candidates, 3), np.int64),
        point_of=np.zeros(candidates, np.int64),
        counts=np.zeros(candidates, np.int64),
        order=np.zeros(candidates, np.int64),
    )


def _test_positions(dims: int) -> Floats:
    """Along a line, round the sides of a square, or near corners of a cube."""
    low, mid, high = sides = tuning.TEST_POSITIONS
    if dims == 1:
        return np.linspace(low, high, LANES)[:, None]
    if dims == 2:
        return np.array([(x, y) for x in sides for y in sides if (x, y) != (mid, mid)])
    masks = np.resize([1, 2, 4, 7, 3, 5, 6], dims)  # the columns of an orthogonal array of 8 rows
    return np.where(np.bitwise_count(np.arange(LANES)[:, None] & masks) % 2, high, low)


@inner
def add_informative(
    kernel: Kernel,
    rule: NeighborRule,
    factor: Factor,
    search: Search,
    selection: Selection,
    points: Floats,
    noise: Floats,
    outright: Outright,
    row: int,
    jitter: float,
) -> int:
    """Add to the factor of a `row` of `outright` the points that gain enough; return its size."""
    # Squared distances: no point within `covered` is sought, and none beyond `reach` may be taken.
    size, covered, reach = outright.sizes[row], outright.covered[row], squared_reach(rule, search)
    tests = outright.test_points[row]
    gained, least_gain = 0.0, _least_gain(rule, search, 0.0 if len(tests) else covered)
    _place_test_points(kernel, rule, factor, search, selection, points, tests, size)
    limit = _search_limit(kernel, rule, factor, search, selection, size, covered, least_gain)
    for i in range(size):
        search.is_member[factor.members[i]] = True

    cells, run = selection.cells, outright.runs[row]
    pending = push(selection.pending, ZERO, run[0], run[1], ZERO)
    if rule.variables > 1:
        pending = push_variables(selection.pending, points, rule.variables)
    # Test points are given with a rim, which may leave out points even inside the patch.
    finest, covered = covered, 0.0 if len(tests) else covered
    while pending and size < rule.capacity and limit > covered:
        count = _collect_candidates(
            search, selection, points, pending, covered, finest, limit, reach
        )
        pending = ZERO
        for first in range(0, count, LANES):
            if pending and count - first < LANES:  # a tile costs the same if it is not full
                pending = _put_back(selection, pending, first, count)
                break
            solve_covariances(kernel, factor, size, points, search.queue, first, count)
            _covary_with_test_points(kernel, factor, selection, size)
            has_block = False  # the candidates' covariance is needed only once one is added
            for lane in range(min(LANES, count - first)):
                point, candidate = search.queue[first + lane], selection.order[first + lane]
                variance = kernel.sill - selection.explained[0, lane]
                if has_block:
                    variance = factor.block[lane, lane]
                pivot = variance + noise[point] + jitter
                gain = _gain(
                    kernel, selection, lane, pivot, noise[point], selection.counts[candidate]
                )
                so_far = gained / rule.typical_gain
                gain *= min(1 + so_far * so_far, rule.most_tightening)
                is_safe = pivot > least_pivot(kernel, jitter)
                if size == rule.capacity or gain < least_gain or not is_safe:
                    continue
                if not has_block:
                    conditional_covariance(kernel, factor, size)
                    has_block = True
                append_member(factor, size, lane, point, pivot)
                gained += _update_test_points(kernel, factor, selection, size, lane)
                search.is_member[point] = True
                size += 1
                start, stop, depth = cells[candidate, 0], cells[candidate, 1], cells[candidate, 2]
                if stop - start > 1:
                    stack = selection.pending
                    pending = _push_halves(search, stack, pending, points, start, stop, depth)

    for i in range(size):
        search.is_member[factor.members[i]] = False
    return size


@inner
def members_for_variance(rule: NeighborRule, selection: Selection, inside: int, size: int) -> int:
    """After `add_informative`: how many leading members give the variance to within the slack.

    Data that move the mean by d standard deviations lower the variance by only d² of itself. Test
    points cannot speak for the first members, which lie `inside` the patch, so those all stay.
    """
    excess = 0.0
    for count in range(size, inside + LANES, -1):
        excess += _weighted_squares(selection, load(selection.test_tile, count - 1))
        if excess > rule.variance_slack:
            return count if count < tuning.MOST_FOR_VARIANCE * size else size
    return min(inside + LANES, size)


@inlined
def _least_gain(rule: NeighborRule, search: Search, covered: float) -> float:
    """That of the rule, lowered for a large patch, or for one whose nearest are far away.

    Either has more points around it than a typical patch, and their small gains add up.
    """
    in_gap = covered / (rule.gap_distance * rule.typical_diagonal) ** 2
    ratio = max(diagonal(search) / rule.typical_diagonal, in_gap, 1.0)
    return rule.least_gain / min(ratio * ratio, tuning.MOST_TIGHTENING_BY_SIZE)


@inner
def _place_test_points(
    kernel: Kernel,
    rule: NeighborRule,
    factor: Factor,
    search: Search,
    selection: Selection,
    points: Floats,
    given: Floats,
    size: int,
) -> None:
    """Put them in the patch, unless they are `given`, with v = C(0) − |L⁻¹k|²."""
    for test in range(LANES):
        # Columns past the coordinates are length scales. Those of the nearest member stand in.
        for column in range(search.low.size, points.shape[1]):
            selection.test_points[test, column] = points[factor.members[0], column]
        if rule.variables > 1:  # targets are of the primary
            selection.test_points[test, points.shape[1] - 1] = 0.0
    if len(given):
        solve_covariances(kernel, factor, size, given, selection.lanes, ZERO, len(given))
    else:
        _solve_around(kernel, rule, factor, search, selection, size, 0.0)
    for test in range(LANES):
        for feature in range(selection.test_features.shape[1]):
            selection.test_features[test, feature] = factor.lane_features[feature, test]
    for j in range(size):
        store(selection.test_tile, j, load(factor.tile, j))
    explained = inner_products(factor.tile, factor.tile, ZERO, size)
    _set_test_variance(kernel, selection, kernel.sill - explained)


@inlined
def _set_test_variance(kernel: Kernel, selection: Selection, variance: Lanes) -> None:
    store(selection.test_variance, 0, variance)
    least = tuning.LEAST_VARIANCE * kernel.sill
    store(selection.test_weights, 0, (1 / LANES) / greater(variance, least))


@inlined
def _weighted_squares(selection: Selection, of_tests: Lanes) -> float:
    """The mean over the test points of a value's square over v."""
    return lane_sum(of_tests * of_tests * load(selection.test_weights, 0))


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
    """Put in the factor's tile L⁻¹k of the test positions in the patch, widened by a margin."""
    places, shares = selection.test_points, selection.test_positions
    for test in range(LANES):
        for axis in range(search.low.size):
            width = search.high[axis] - search.low[axis] + 2 * margin
            places[test, axis] = search.low[axis] - margin + width * shares[test, axis]
        if rule.on_sphere:  # move it along the radius to the surface
            for axis in range(3):
                places[test, axis] -= rule.sphere[axis]
            squared = 0.0
            for row in range(1, 4):
                in_radii = 0.0
                for axis in range(3):
                    in_radii += rule.sphere[3 * row + axis] * places[test, axis]
                squared += in_radii * in_radii
            for axis in range(3):
                places[test, axis] = rule.sphere[axis] + places[test, axis] / np.sqrt(squared)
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
    """The squared distance past which even an exact datum would gain too little.

    A gain depends on positions only, so trial data are placed ever farther around the patch. That
    costs no search, and amid dense data the first trial shows that there is nothing to look for.
    """
    limit = max(covered, (tuning.FIRST_TRIAL * rule.typical_diagonal) ** 2)
    reach, trial_count = squared_reach(rule, search), integer(tuning.TRIAL_COUNT)
    while rule.ends_early and limit < reach:
        _solve_around(kernel, rule, factor, search, selection, size, np.sqrt(limit))
        _covary_with_test_points(kernel, factor, selection, size)
        best = 0.0
        for lane in range(LANES):
            variance = kernel.sill - selection.explained[0, lane]
            pivot = max(variance, tuning.LEAST_VARIANCE * kernel.sill)
            best = max(best, _gain(kernel, selection, lane, pivot, 0.0, trial_count))
        if best < least_gain * tuning.EARLY_END_GAINS:
            return limit
        limit *= tuning.TRIAL_GROWTH
    return reach


@inner
def _covary_with_test_points(
    kernel: Kernel, factor: Factor, selection: Selection, size: int
) -> None:
    """For the points x in the factor's tile: c = C(t, x) − (L⁻¹kₜ)ᵀ(L⁻¹kₓ), and |L⁻¹kₓ|²."""
    tests, covariance = selection.test_features, selection.covariance
    covary(kernel, tests, len(tests), factor.lane_features, covariance, factor.scratch)
    subtract_products(selection.test_tile, factor.tile, size, covariance)
    store(selection.explained, 0, inner_products(factor.tile, factor.tile, ZERO, size))


@inner
def _collect_candidates(
    search: Search,
    selection: Selection,
    points: Floats,
    pending: int,
    covered: float,
    finest: float,
    limit: float,
    reach: float,
) -> int:
    """Halve the pending cells until each is small for its distance, and queue their candidates."""
    stack, count = selection.pending, ZERO
    while pending and count < tuning.MOST_CANDIDATES:
        pending -= 1
        start, stop, depth = stack[pending, 0], stack[pending, 1], stack[pending, 2]
        near, far = cell_distances(search, points, start, depth)
        if near > limit or far < covered:
            continue
        edge = search.edges[depth, search.low.size - 1]
        if edge * edge > max(near, finest) and stop - start > 1 and depth + 1 < len(search.edges):
            pending = _push_halves(search, stack, pending, points, start, stop, depth)
            continue
        point, distance = nearest_in(search, points, start, stop, depth, limit)
        if point >= 0:
            selection.point_of[count] = point
            # Only a cell wholly in reach has the same count in every chunk.
            selection.counts[count] = stop - start if far <= reach else 1
            push(selection.cells, count, start, stop, depth)
            insert(selection.order, search.queue_distances, count, count, distance)
            count += 1
    for i in range(count):
        search.queue[i] = selection.point_of[selection.order[i]]
    return count


@inlined
def _put_back(selection: Selection, top: int, first: int, count: int) -> int:
    """Leave the candidates from number `first` on to the next round; return the stack's top."""
    for rank in range(first, count):
        cell = selection.cells[selection.order[rank]]
        top = push(selection.pending, top, cell[0], cell[1], cell[2])
    return top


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
    """The gain of a candidate that stands for the n = `cell_count` points of its cell.

    Their mean has 1/n of the noise and the nugget, so s becomes s − (noise + nugget)(1 − 1/n),
    but no less than s / n.
    """
    total = 0.0
    for test in range(LANES):
        total += selection.covariance[test, lane] ** 2 * selection.test_weights[test]
    averaged = pivot - (noise + kernel.nugget) * (1 - 1 / cell_count)
    return total / max(averaged, pivot / cell_count)


@inlined
def _update_test_points(
    kernel: Kernel, factor: Factor, selection: Selection, row: int, lane: int
) -> float:
    """Condition the test points on the new member in `row`; return the gain that it brought.

    L⁻¹kₜ gets the element a = c / √s, so v falls by a², and c of each other candidate by a times
    that candidate's new element.
    """
    covariance, inverse = selection.covariance, inverse_diagonal(factor.lower, row)
    for test in range(LANES):
        a = selection.test_tile[row, test] = covariance[test, lane] * inverse
        store(covariance, test, load(covariance, test) - load(factor.tile, row) * a)
    elements = load(selection.test_tile, row)
    gain = _weighted_squares(selection, elements)
    _set_test_variance(kernel, selection, load(selection.test_variance, 0) - elements * elements)
    return gain
