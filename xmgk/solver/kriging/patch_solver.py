"""Calls the compiled loops on a layout of patches: first the search, and then the kriging."""

from collections.abc import Callable, Iterator

import numpy as np

from xmgk.arrays import Flags, Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.kriging.cholesky import allocate_factor
from xmgk.engine.kriging.patch_loop import krige_patches
from xmgk.engine.kriging.right_hand_sides import Steps, allocate_batch
from xmgk.engine.kriging.shared_covariances import allocate_shared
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

_MOST_LISTED = 2**20  # members of all the patches of one call, which bounds the memory


def by_the_rule(
    rule: NeighborRule, search: Search, points: Floats, layout: Layout, patches: Ints
) -> Outright:
    outright = allocate_outright(patches, rule.capacity, points)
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
        self.factor = allocate_factor(kernel, rule.capacity)
        queue = max(tuning.MOST_CANDIDATES, rule.per_sector << sides)
        self.search = allocate_search(
            geometry.dims, len(observed.points), rule.capacity, sides, queue
        )
        self.selection = allocate_selection(kernel, geometry.dims, rule.capacity)
        self.batch = allocate_batch(len(observed.values), observed.drift.shape[2], rule.capacity)
        self.unshared = allocate_shared(kernel, np.zeros(0, np.int64))
        self.results = allocate_results(out, self.factor, self.batch)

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
        observed, targets = self.observed.at_steps(steps), self.targets
        if not usable.all():
            observed = observed.take(usable)
            renumbered = np.append(np.where(usable, np.cumsum(usable) - 1, -1), -1)
            targets = targets._replace(left_out=renumbered[targets.left_out])
        problem = self._problem(steps, observed, targets, layout)
        rule = _with_spares(self.plan.rule) if downdate else self.plan.rule
        most_missing = tuning.MOST_MISSING if downdate else 0.0
        workspaces = self.factor, self.search, self.selection, self.batch, self.unshared
        for patches in _in_parts(np.flatnonzero(pending.any(axis=1)), rule):
            outright = take(rule, self.search, observed.points, layout, patches)
            krige_patches(
                self.plan.kernel, rule, problem, most_missing, pending, outright, *workspaces
            )

    def run_each(self, steps: Ints, layout: Layout, pending: Flags) -> None:
        """As `run` for each of the steps alone, from its observations of finite error variance.

        Those of all steps are set end to end, so that a patch can go through them in turn.
        """
        kernel, rule, observed = self.plan.kernel, self.plan.rule, self.observed
        taken = np.flatnonzero(np.isfinite(observed.noise[steps]))
        joined, count = observed.at_steps(steps).end_to_end(taken), len(observed.points)
        place, ends = taken % count, np.searchsorted(taken, count * np.arange(len(steps) + 1))
        problem = self._problem(steps, joined, self.targets, layout)
        search = self.search._replace(is_member=np.zeros(len(place), bool))
        shared = allocate_shared(kernel, place)
        workspaces = self.factor, search, self.selection, self.batch, shared
        for rows in _in_parts(np.arange(pending.size), rule):
            patches, own = np.divmod(rows, len(steps))
            outright = allocate_outright(patches, rule.nearest, joined.points)
            runs = np.column_stack([ends[own], ends[own + 1]])
            outright = outright._replace(steps=own, runs=runs)
            take_nearest(rule, search, joined.points, layout, outright)
            krige_patches(kernel, rule, problem, 0.0, pending, outright, *workspaces)

    def _problem(
        self, steps: Ints, observed: GaussianData, targets: Targets, layout: Layout
    ) -> KrigingProblem:
        if targets.drift.shape[1] > 1:
            targets = targets._replace(drift=targets.drift.take(steps, axis=1))
        # A patch sees too little to estimate a drift; a classic neighborhood does so by definition.
        local_drift = self.plan.patching is not Patching.ADAPTIVE
        return KrigingProblem(
            points=observed.points,
            noise=observed.noise[0],
            steps=Steps(observed.values, observed.drift, self.information[steps], local_drift),
            targets=targets,
            layout=layout,
            results=self.results._replace(rows=steps),
        )


def _in_parts(rows: Ints, rule: NeighborRule) -> Iterator[Ints]:
    most = _MOST_LISTED // rule.capacity + 1
    return (rows[first : first + most] for first in range(0, len(rows), most))


def _with_spares(rule: NeighborRule) -> NeighborRule:
    """The rule for a factor that must still serve when some of its members are missing."""
    return rule._replace(
        nearest=rule.with_spares,
        typical_gain=rule.typical_gain / tuning.SPARE_TIGHTENING,
        gap_distance=rule.gap_distance * rule.with_spares / rule.nearest,
        variance_slack=0.0,
    )
