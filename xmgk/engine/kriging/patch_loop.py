"""The solver's loop: for each patch, factorize, add members, and predict at all steps."""

import numpy as np

from xmgk.arrays import Flags, Floats, Ints
from xmgk.engine.compiling import ZERO, entry, inner
from xmgk.engine.kriging.cholesky import Factor, factorize
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.kriging.leave_one_out import predict_left_out
from xmgk.engine.kriging.prediction import add_covariances, predict
from xmgk.engine.kriging.right_hand_sides import Batch, add_step, solve_batch, to_dual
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
) -> None:
    """For the patches of `outright`, krige and unmark each `pending` (patch, step).

    A step that lacks more than a share of the members stays marked. The last four arguments are
    workspaces, since inner functions allocate nothing.
    """
    points, noise, steps, wanted = problem.points, problem.noise, problem.steps, batch.wanted
    for row in range(len(outright.patches)):
        patch, members, size = outright.patches[row], outright.members[row], outright.sizes[row]
        for step in range(len(steps.values)):
            wanted[step] = pending[patch, step]
        if not _drop_gappy(wanted, steps.values, members, size, most_missing):
            continue
        jitter = factorize(kernel, factor, points, noise, members, size)
        leading = size
        if rule.adds_informative and outright.covered[row] < np.inf:
            search_around(search, problem.layout, patch)
            leading = size = add_informative(
                kernel, rule, factor, search, selection, points, noise, outright, row, jitter
            )
            if rule.variance_slack and not problem.targets.leaves_out:
                leading = members_for_variance(kernel, rule, selection, outright.inside[row], size)
            _drop_gappy(wanted, steps.values, factor.members, size, most_missing)

        count, most_rows = ZERO, int(most_missing * size) + steps.drift.shape[2] + 1
        for step in range(len(steps.values)):
            if wanted[step]:
                add_step(batch, count, steps, step, factor.members, size)
                pending[patch, step] = False
                count += 1
            is_full = batch.starts[count] + most_rows + LANES > len(batch.rows)
            if count and (is_full or step == len(steps.values) - 1):
                solve_batch(batch, count, steps, factor, size)
                if leading < size:
                    to_dual(batch, count, factor, size)
                system = System(kernel, factor, size, leading, batch, count)
                _predict_patch(system, problem, patch, rule.min_count)
                count = ZERO


@inner
def _predict_patch(system: System, problem: KrigingProblem, patch: int, min_count: int) -> None:
    layout, results = problem.layout, problem.results
    end = layout.offsets[patch + 1]
    for first in range(layout.offsets[patch], end, LANES):
        stop = min(first + LANES, end)
        if problem.targets.leaves_out:
            predict_left_out(system, problem, first, stop)
        else:
            predict(system, problem, first, stop)
        if len(problem.targets.companions):
            add_covariances(system, problem, first, stop)
        if system.size < min_count:  # only `Nearest` has one, and its patches have one target
            for i in range(system.step_count):
                row = results.rows[system.batch.steps[i]]
                results.out[MEAN, row, layout.targets[first]] = np.nan


@inner
def _drop_gappy(wanted: Flags, values: Floats, members: Ints, size: int, most: float) -> bool:
    """Unmark the steps that lack too many members; return whether any are left."""
    any_left = False
    for step in range(len(values)):
        missing = 0
        for j in range(size):
            missing += np.isnan(values[step, members[j]])
        wanted[step] &= missing <= most * size
        any_left |= wanted[step]
    return any_left
