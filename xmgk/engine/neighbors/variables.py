"""The neighbors that a patch takes outright in cokriging: some of each variable.

The nearest points alone might all be of a dense secondary. And a value of the primary says most
beside the secondaries at its own place, since its departure from them is what carries over to the
targets. So a patch takes the nearest points, then the nearest of each variable, and then, for those
of the primary, the partners that each secondary has closest to them.
"""

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.compiling import ZERO, entry, inlined, inner, integer
from xmgk.engine.neighbors.nearest import NeighborRule, Outright, search_around, squared_reach
from xmgk.engine.neighbors.patches import Layout
from xmgk.engine.neighbors.search import Search, descend, find_nearest, push_variables, run_of
from xmgk.engine.neighbors.sectors import take_from_run


@entry
def take_of_each(
    rule: NeighborRule, search: Search, points: Floats, layout: Layout, outright: Outright
) -> None:
    """As `take_nearest`."""
    for row in range(len(outright.patches)):
        search_around(search, layout, outright.patches[row])
        size, covered = _take(rule, search, points, outright.members[row])
        outright.sizes[row] = size
        outright.covered[row] = covered if size >= rule.nearest else np.inf


@inner
def _take(rule: NeighborRule, search: Search, points: Floats, chosen: Ints) -> tuple[int, float]:
    """Fill `chosen`; return how many, and the squared distance within which no more are sought."""
    size, covered = ZERO, 0.0
    if rule.mixes:
        top = push_variables(search.stack, points, rule.variables)
        found = descend(search, points, top, rule.nearest, squared_reach(rule, search))
        size = _add(search.found, found, chosen, size)
        covered = search.distances[max(found - 1, 0)]
    for variable in range(rule.variables - 1, -1, -1):  # so that the primary's stay in `search`
        start, stop = run_of(points, variable)
        count = rule.of_each if variable or rule.mixes else rule.nearest
        found = take_from_run(rule, search, points, start, stop, count)
        size = _add(search.found, found, chosen, size)
        if rule.mixes and variable == 0:
            ring = search.distances[max(found - 1, 0)]
            if rule.ends_early and found == count and covered < ring < tuning.WIDEST_RING * covered:
                covered = ring
            size = _add_partners(rule, search, points, found, chosen, size)
    return size, covered


@inner
def _add_partners(
    rule: NeighborRule, search: Search, points: Floats, count: int, chosen: Ints, size: int
) -> int:
    """Of the `count` points just found. A partner must surely be in the patch's reach too."""
    primaries, distances = search.queue, search.queue_distances
    reach, dims = np.sqrt(squared_reach(rule, search)), search.low.size
    for i in range(count):
        primaries[i], distances[i] = search.found[i], (reach - np.sqrt(search.distances[i])) ** 2
    for axis in range(dims):  # the patch's box waits here, while the search is around each point
        distances[count + axis], distances[count + dims + axis] = (
            search.low[axis],
            search.high[axis],
        )
    for variable in range(1, rule.variables):
        start, stop = run_of(points, variable)
        for i in range(count):
            for axis in range(dims):
                search.low[axis] = search.high[axis] = points[primaries[i], axis]
            partners = integer(tuning.PARTNERS if i < rule.of_each // tuning.PARTNERS else 1)
            found = find_nearest(search, points, start, stop, ZERO, partners, distances[i])
            size = _add(search.found, found, chosen, size)
    for axis in range(dims):
        search.low[axis], search.high[axis] = (
            distances[count + axis],
            distances[count + dims + axis],
        )
    return size


@inlined
def _add(found: Ints, count: int, chosen: Ints, size: int) -> int:
    """Append those that are not yet chosen; return the new size."""
    before = size
    for i in range(count):
        is_new = True
        for j in range(before):
            is_new &= chosen[j] != found[i]
        if is_new:
            chosen[size] = found[i]
            size += 1
    return size
