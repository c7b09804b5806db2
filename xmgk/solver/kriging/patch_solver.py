"""Calls the compiled loops on a layout of patches: first the search, and then the kriging."""

from collections.abc import Callable

import numpy as np

from xmgk.arrays import Flags, Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.kriging.cholesky import allocate_factor
from xmgk.engine.kriging.patch_loop import krige_patches
from xmgk.engine.kriging.right_hand_sides import Steps, allocate_batch
from xmgk.engine.kriging.system import KrigingProblem, Targets, allocate_results
from xmgk.engine.neighbors.nearest import NeighborRule, Outright, allocate_outright, take_nearest
from xmgk.engine.neighbors.patches import Layout
from xmgk.engine.neighbors.search import Search, allocate_search
from xmgk.engine.neighbors.sectors import take_by_sector
from xmgk.engine.neighbors.variables import take_of_each
from xmgk.engine.neighbors.variance_reduction import allocate_selection
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.kriging.plan import Plan
from xmgk.solver.kriging.sizing import Patching

#: Lists what some patches of a layout take outright, of the given points.
Taking = Callable[[NeighborRule, Search, Floats, Layout, Ints], Outright]

_MOST_LISTED = 2**18  # members of all the patches of one call, which bounds the memory


def by_the_rule(
    rule: NeighborRule, search: Search, points: Floats, layout: Layout, patches: Ints
) -> Outright:
    outright = allocate_outright(patches, rule.capacity, points.shape[1])
    if rule.takes_all:
        outright.members[:, : len(points)], outright.sizes[:] = np.arange(len(points)), len(points)
    elif rule.variables > 1:
        take_of_each(rule, search, points, layout, outright)
    else:
        (take_by_sector if rule.by_sector else take_nearest)(rule, search, points, layout, outright)
    return outright


class PatchSolver:
    """Holds the workspaces, which all passes over one block of targets share."""

    def __init__(
        self, plan: Plan, observed: GaussianData, targets: Targets, information: Floats, out: Floats
    ) -> None:
        self.plan, self.observed, self.targets = plan, observed, targets
        self.information = information
        kernel, rule, geometry = plan.kernel, plan.rule, plan.geometry
        sides = geometry.space.axes if rule.by_sector else 0
        factor = allocate_factor(kernel, rule.capacity)
        queue = max(tuning.MOST_CANDIDATES, rule.per_sector << sides)
        search = allocate_search(geometry.dims, len(observed.points), rule.capacity, sides, queue)
        selection = allocate_selection(kernel, geometry.dims, rule.capacity)
        batch = allocate_batch(len(observed.values), observed.drift.shape[2], rule.capacity)
        self.search, self.workspaces = search, (factor, search, selection, batch)
        self.results = allocate_results(out, factor, batch)

    def run(
        self,
        steps: Ints,
        usable: Flags,
        layout: Layout,
        pending: Flags | None = None,
        downdate: bool = False,
        take: Taking = by_the_rule,
    ) -> None:
        """Krige from the `usable` observations, and unmark each (patch, step) that is done."""
        if pending is None:
            pending = np.ones((len(layout.low), len(steps)), bool)
        plan, observed, targets = self.plan, self.observed.at_steps(steps), self.targets
        if not usable.all():
            observed = observed.take(usable)
            renumbered = np.append(np.where(usable, np.cumsum(usable) - 1, -1), -1)
            targets = targets._replace(left_out=renumbered[targets.left_out])
        if targets.drift.shape[1] > 1:
            targets = targets._replace(drift=targets.drift.take(steps, axis=1))
        # A patch sees too little to estimate a drift; a classic neighborhood does so by definition.
        local_drift = plan.patching is not Patching.ADAPTIVE
        problem = KrigingProblem(
            points=observed.points,
            noise=observed.noise[0],
            steps=Steps(observed.values, observed.drift, self.information[steps], local_drift),
            targets=targets,
            layout=layout,
            results=self.results._replace(rows=steps),
        )
        rule = _with_spares(plan.rule) if downdate else plan.rule
        most_missing = tuning.MOST_MISSING if downdate else 0.0
        patches, most = np.flatnonzero(pending.any(axis=1)), _MOST_LISTED // rule.capacity + 1
        for first in range(0, len(patches), most):
            outright = take(rule, self.search, observed.points, layout, patches[first:][:most])
            krige_patches(
                plan.kernel, rule, problem, most_missing, pending, outright, *self.workspaces
            )


def _with_spares(rule: NeighborRule) -> NeighborRule:
    """The rule for a factor that must still serve when some of its members are missing."""
    nearest = min(tuning.SPARE_NEAREST * rule.nearest, rule.capacity)
    return rule._replace(nearest=nearest, typical_gain=rule.typical_gain / tuning.SPARE_TIGHTENING)
