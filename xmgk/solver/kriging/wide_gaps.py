"""Kriges the gaps of a regular grid that are too wide for windows, in the patches of `squares`."""

import dataclasses
import functools

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.kriging.system import Targets
from xmgk.engine.neighbors.nearest import NeighborRule, Outright, allocate_outright
from xmgk.engine.neighbors.patches import Layout
from xmgk.engine.neighbors.rims import take_rims
from xmgk.engine.neighbors.search import Search
from xmgk.solver.kriging.gaussian_data import GaussianData, arrange
from xmgk.solver.kriging.patch_solver import PatchSolver
from xmgk.solver.kriging.plan import Plan
from xmgk.solver.kriging.solve import layout_for
from xmgk.solver.kriging.squares import WideGaps


def solve(
    wide: WideGaps,
    plan: Plan,
    observed: GaussianData,
    points: Floats,
    drift: Floats,
    information: Floats,
) -> Floats:
    """As `solve.solve`, for steps with no missing value, no errors and no drift."""
    observed, steps = arrange(observed, plan.geometry)[0], np.arange(len(observed.values))
    out, usable = np.zeros((2, len(steps), points.shape[1])), np.ones(len(observed.points), bool)
    targets = Targets(points[0], drift, points[1:], leaves_out=False, left_out=np.zeros(0, int))
    if len(ordinary := np.flatnonzero(wide.of_targets < 0)):
        layout = layout_for(plan, observed.points, points[0], ordinary)
        PatchSolver(plan, observed, targets, information, out).run(steps, usable, layout)

    order = np.argsort(wide.of_targets, kind="stable")
    offsets = np.searchsorted(wide.of_targets[order], range(len(wide.test_points) + 1))
    layout = Layout(wide.boxes[0], wide.boxes[1], offsets, order, np.ones(len(order)))
    for_rims = dataclasses.replace(plan, rule=_for_rims(plan.rule))
    solver = PatchSolver(for_rims, observed, targets, information, out)
    solver.run(steps, usable, layout, take=functools.partial(_rims, wide))
    return out


def _for_rims(rule: NeighborRule) -> NeighborRule:
    """Test points are then the neediest targets, so a small gain at them is worth less."""
    return rule._replace(
        capacity=tuning.RIM_CAPACITY,
        least_gain=tuning.RIM_LOOSENING * rule.least_gain,
        most_tightening=tuning.RIM_LOOSENING * rule.most_tightening,
        typical_gain=tuning.RIM_TYPICAL_GAIN,
    )


def _rims(
    wide: WideGaps, rule: NeighborRule, search: Search, points: Floats, layout: Layout, some: Ints
) -> Outright:
    outright = allocate_outright(some, rule.capacity, points)
    take_rims(rule, search, points, layout, wide.shores, outright)
    return outright._replace(test_points=wide.test_points[some])
