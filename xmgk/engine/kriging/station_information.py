"""What generalized least squares needs to give each station an offset: HᵀK⁻¹[H, y].

H has an indicator of each station, and then any drift functions. By block Vecchia, as in `vecchia`,
each element is the sum over responses of the product of two columns' residuals.

A group sees few of the stations, so it solves only their columns and the dense ones. Each has a
*slot*, which is a lane of a tile. An indicator is 0 above its station's first row, and so is its
solution. With the neighbors in the order of their stations, that saves half the work of solving.
"""

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import entry, inner
from xmgk.engine.kriging.cholesky import Factor, factorize
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.kriging.substitution import forward_solve, subtract_products
from xmgk.engine.lanes import LANES, store


@entry
def add_station_information(
    kernel: Kernel,
    factor: Factor,
    points: Floats,
    noise: Floats,
    stations: Ints,
    dense: Floats,
    members: Ints,
    groups: Ints,
    tiles: Floats,
    out: Floats,
) -> None:
    """`dense` holds the drift functions and y, as (point, column). `tiles` is (tile, row, lane)."""
    count, room = out.shape[1] - dense.shape[1], len(tiles) * LANES
    slot_of = np.full(count, -1)
    column_in, first_row = np.zeros(room, np.int64), np.zeros(room, np.int64)
    for group in range(len(groups)):
        start, first_response, stop = groups[group, 0], groups[group, 1], groups[group, 2]
        own, slots = members[start:stop], dense.shape[1]
        for slot in range(slots):
            column_in[slot] = count + slot
        for j in range(len(own)):
            station = stations[own[j]]
            if slot_of[station] < 0:
                slot_of[station], column_in[slots], first_row[slots] = slots, station, j
                slots += 1

        tiles[: slots // LANES + 1] = 0.0
        for j in range(len(own)):
            for slot in range(dense.shape[1]):
                tiles[slot // LANES, j, slot % LANES] = dense[own[j], slot]
            slot = slot_of[stations[own[j]]]
            tiles[slot // LANES, j, slot % LANES] = 1.0
        factorize(kernel, factor, points, noise, own, len(own))
        for slot in range(0, slots, LANES):
            forward_solve(factor.lower, first_row[slot] & ~3, len(own), tiles[slot // LANES])
        _add_products(tiles, first_response - start, len(own), column_in[:slots], factor.block, out)
        for member in own:
            slot_of[stations[member]] = -1


@inner
def _add_products(
    tiles: Floats, first: int, stop: int, column_in: Ints, block: Floats, out: Floats
) -> None:
    """Of the residuals in rows `first` to `stop`. `column_in` gives each slot's column."""
    slots = len(column_in)
    for left in range(0, slots, LANES):
        for right in range(left, slots, LANES):
            if min(column_in[left], column_in[min(right + LANES, slots) - 1]) >= len(out):
                continue  # y with y
            for lane in range(LANES):
                store(block, lane, 0.0)
            a, b = tiles[left // LANES, first:], tiles[right // LANES, first:]
            subtract_products(a, b, stop - first, block)
            for i in range(left, min(left + LANES, slots)):
                for j in range(max(i, right), min(right + LANES, slots)):
                    row, column = column_in[i], column_in[j]
                    if row < len(out):
                        out[row, column] -= block[i - left, j - right]
                    if i < j and column < len(out):
                        out[column, row] -= block[i - left, j - right]
