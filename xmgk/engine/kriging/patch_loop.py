"""The solver's loop: for each patch, factorize, add members, and predict at all steps."""

import numpy as np

from xmgk.arrays import Flags, Ints
from xmgk.engine.compiling import ZERO, entry, inner, integer
from xmgk.engine.kriging.cholesky import Factor, covary_with_members, factorize
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.kriging.leave_one_out import predict_left_out
from xmgk.engine.kriging.prediction import add_covariances, predict
from xmgk.engine.kriging.right_hand_sides import (
    Batch,
    Steps,
    add_step,
    solve_batch,
    to_dual,
    value_row,
)
from xmgk.engine.kriging.shared_covariances import Shared, add_members, recall
from xmgk.engine.kriging.system import MEAN, KrigingProblem, System
from xmgk.engine.lanes import LANES
from xmgk.engine.neighbors.nearest import NeighborRule, Outright, search_around
from xmgk.engine.neighbors.search import Search
from xmgk.engine.neighbors.variance_reduction import (
    Selection,
    add_informative,
    members_for_variance,
)


@entry
def krige_patches(
    kernel: Kernel,
    rule: NeighborRule,
    problem: KrigingProblem,
    most_missing: float,
    pending: Flags,
    outright: Outright,
    factor: Factor,
    search: Search,
    selection: Selection,
    batch: Batch,
    shared: Shared,
) -> None:
    """For the patches of `outright`, krige and unmark each `pending` (patch, step).

    A step that lacks more than a share of the members stays marked. The last five arguments are
    workspaces, since inner functions allocate nothing.
    """
    points, noise, steps, layout = problem.points, problem.noise, problem.steps, problem.layout
    patch = slots_used = ZERO
    for row in range(len(outright.patches)):
        slots_used *= outright.patches[row] == patch
        patch, members, size = outright.patches[row], outright.members[row], outright.sizes[row]
        wanted = _list_pending(pending[patch], outright.steps[row], batch.wanted)
        wanted = _drop_gappy(batch.wanted, wanted, steps, members, size, most_missing)
        if wanted == 0:
            continue
        jitter = factorize(kernel, factor, points, noise, members, size)
        leading = size
        if rule.adds_informative and outright.covered[row] < np.inf:
            search_around(search, layout, patch)
            leading = size = add_informative(
                kernel, rule, factor, search, selection, points, noise, outright, row, jitter
            )
            if rule.variance_slack and not problem.targets.leaves_out:
                leading = members_for_variance(rule, selection, outright.inside[row], size)
            wanted = _drop_gappy(batch.wanted, wanted, steps, factor.members, size, most_missing)
        if len(shared.place_of):
            at, targets = (
                layout.targets[layout.offsets[patch] : layout.offsets[patch + 1]],
                problem.targets.points,
            )
            slots_used = add_members(kernel, factor, size, shared, slots_used, targets, at)

        count, most_rows = ZERO, int(most_missing * size) + steps.drift.shape[2] + 1
        for i in range(wanted):
            add_step(batch, count, steps, batch.wanted[i], factor.members, size)
            pending[patch, batch.wanted[i]] = False
            count += 1
            if i == wanted - 1 or batch.starts[count] + most_rows + LANES > len(batch.rows):
                solve_batch(batch, count, steps, factor, size)
                if leading < size:
                    to_dual(batch, count, factor, size)
                system = System(kernel, factor, size, leading, batch, count)
                _predict_patch(system, problem, patch, rule.min_count, shared, slots_used > 0)
                count = ZERO


@inner
def _predict_patch(
    system: System,
    problem: KrigingProblem,
    patch: int,
    min_count: int,
    shared: Shared,
    has_slots: bool,
) -> None:
    kernel, factor, size, _, batch, count = system
    targets, layout, results = problem.targets, problem.layout, problem.results
    start, end = layout.offsets[patch], layout.offsets[patch + 1]
    for first in range(start, end, LANES):
        stop, tile = min(first + LANES, end), (first - start) // LANES
        if targets.leaves_out:
            predict_left_out(system, problem, first, stop)
        else:
            if has_slots and tile < len(shared.tiles):
                recall(shared, tile, factor, size)
            else:
                covary_with_members(
                    kernel, factor, size, targets.points, layout.targets, first, stop
                )
            predict(system, problem, first, stop)
        if len(targets.companions):
            add_covariances(system, problem, first, stop)
        if size < min_count:  # only `Nearest` has one, and its patches have one target
            for i in range(count):
                results.out[MEAN, results.rows[batch.steps[i]], layout.targets[first]] = np.nan


@inner
def _list_pending(pending: Flags, only: int, out: Ints) -> int:
    """List the steps that are pending: of all, or `only` of one. Returns how many."""
    if only >= 0:
        out[0] = only
        return integer(pending[only])
    count = ZERO
    for step in range(len(pending)):
        out[count] = step
        count += pending[step]
    return count


@inner
def _drop_gappy(
    wanted: Ints, count: int, steps: Steps, members: Ints, size: int, most: float
) -> int:
    """Take the steps that lack too many members off the list; return how many are left."""
    left = ZERO
    for i in range(count):
        values, missing = steps.values[value_row(steps, wanted[i])], 0
        for j in range(size):
            missing += np.isnan(values[members[j]])
        wanted[left] = wanted[i]
        left += missing <= most * size
    return left
