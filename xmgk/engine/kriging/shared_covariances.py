"""Keeps the covariances k of a patch's targets for the next step, where each has its own factor.

Steps with different errors choose different members, but mostly at the same places. So each place
gets a slot when a step first takes it, and later steps copy its row of k. No value changes by this.
"""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.compiling import ZERO, inlined, inner
from xmgk.engine.kriging.cholesky import Factor, take_in_hand
from xmgk.engine.kriging.kernel import Kernel, covary
from xmgk.engine.lanes import LANES, empty_tile, load, store
from xmgk.engine.records import record


@record
class Shared(NamedTuple):
    place_of: Ints  #: (point,) the same for the points of all steps at one place
    slot_of: Ints  #: (place,) which counts only if that slot is in use, and holds the place
    places: Ints  #: (slot,)
    features: Floats  #: (slot, feature)
    tiles: Floats  #: (tile of targets, slot, lane) k
    slots: Ints  #: (member,) of the factor in hand


def allocate_shared(kernel: Kernel, place_of: Ints) -> Shared:
    """With no `place_of`, nothing is kept."""
    slots, tiles = (tuning.SHARED_SLOTS, tuning.SHARED_TILES) if len(place_of) else (0, 0)
    return Shared(
        place_of=place_of,
        slot_of=np.zeros(place_of.max(initial=0) + 1, np.int64),
        places=np.zeros(slots, np.int64),
        features=np.zeros((slots, len(kernel.maps))),
        tiles=empty_tile(tiles * slots).reshape(tiles, slots, LANES),
        slots=np.zeros(slots, np.int64),
    )


@inner
def add_members(
    kernel: Kernel, factor: Factor, size: int, shared: Shared, used: int, points: Floats, at: Ints
) -> int:
    """Give each member a slot, with k of ``points[at]``. Returns how many are in use; 0 if full."""
    first = used
    for j in range(size):
        place = shared.place_of[factor.members[j]]
        if shared.slot_of[place] >= used or shared.places[shared.slot_of[place]] != place:
            if used == len(shared.places):
                return ZERO
            shared.slot_of[place], shared.places[used] = used, place
            for feature in range(factor.features.shape[1]):
                shared.features[used, feature] = factor.features[j, feature]
            used += 1
        shared.slots[j] = shared.slot_of[place]
    for tile in range(min((len(at) + LANES - 1) // LANES, len(shared.tiles)) * (used > first)):
        take_in_hand(kernel, factor, points, at, tile * LANES, len(at))
        new, out = shared.features[first:], shared.tiles[tile, first:]
        covary(kernel, new, used - first, factor.lane_features, out, factor.scratch)
    return used


@inlined
def recall(shared: Shared, tile: int, factor: Factor, size: int) -> None:
    """Put k of one tile of targets in the factor's."""
    kept = shared.tiles[tile]
    for j in range(size):
        store(factor.tile, j, load(kept, shared.slots[j]))
