"""Conditions one block of targets on the observations in its halo. This is the one solver."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xmgk.arrays import Flags, Floats, Ints
from xmgk.engine.kriging.cholesky import allocate_factor
from xmgk.engine.kriging.kernel import covary_pairs
from xmgk.engine.kriging.patch_loop import krige_patches
from xmgk.engine.kriging.prediction import KrigingProblem, Targets, allocate_results
from xmgk.engine.kriging.right_hand_sides import Steps, allocate_batch
from xmgk.engine.neighbors.patches import Layout, coarsen, lay_out, one_patch, patch_per_target
from xmgk.engine.neighbors.search import allocate_search
from xmgk.engine.neighbors.variance_reduction import allocate_selection
from xmgk.solver.kriging.gaussian_data import GaussianData, arrange, locate
from xmgk.solver.kriging.plan import Plan

# A step that lacks more than this share of a patch's observations chooses its own.
_MOST_MISSING = 0.2


def solve(
    plan: Plan, observed: GaussianData, points: Floats, drift: Floats, information: Floats
) -> Floats:
    """The mean, the variance and the covariance with each companion, as (result, step, target).

    `points` is (1 + companion, target, column): the targets, then any companions, with their
    `drift` as (1 + companion, step or 1, target, function). `information` is as in `Steps`.
    """
    observed, keys = arrange(observed, plan.geometry.dims)
    out = answers = np.zeros((1 + len(points), len(observed.values), points.shape[1]))
    if 2 * len(keys) > points.shape[1] and not plan.rule.min_count:  # likely a grid being filled
        datum = locate(observed.points, keys, points[0], plan.geometry.dims)
        known = ((observed.noise == 0) & ~np.isnan(observed.values)).all(axis=0)
        unknown = ~np.append(known, False)[datum]
        if plan.geometry.scales:  # with another length scale, a target there is not the datum
            unknown |= (observed.points[datum] != points[0]).any(axis=1)
        out[0][:, ~unknown] = observed.values[:, datum[~unknown]]
        if not unknown.any():
            return out
        if not unknown.all():
            answers = np.zeros((*out.shape[:2], unknown.sum()))
            points, drift = points.compress(unknown, axis=1), drift.compress(unknown, axis=2)

    targets = Targets(points[0], drift, np.zeros(0, np.int64), points[1:])
    _krige_steps(plan, observed, targets, information, answers)
    for companion, explained in zip(targets.companions, answers[2:], strict=True):
        explained[:] = covary_pairs(plan.kernel, targets.points, companion) - explained
    if answers is not out:
        out[..., unknown] = answers
    return out


def solve_left_out(
    plan: Plan, observed: GaussianData, points: Floats, drift: Floats, information: Floats
) -> Floats:
    """As `solve`, but each target ignores what was observed at its own place, at any time."""
    geometry, rule = plan.geometry, plan.rule
    observed, keys = arrange(observed, geometry.dims)
    # The closed form takes out one observation, and knows nothing of sectors or least counts.
    if geometry.along or rule.per_sector or rule.min_count:
        return _solve_place_by_place(plan, observed, points, drift, information)

    out, datum = _leave_out(plan, observed, keys, points, drift, information)
    # Where nothing was observed, there is nothing to leave out. And the closed form fails where a
    # drift cannot be estimated without the datum.
    unobserved = np.isnan(observed.values[:, datum]) | (datum < 0)
    failed = ~np.isfinite(out).all(axis=0) & ~unobserved
    for cells, solver in (unobserved, solve), (failed, _solve_place_by_place):
        if (at := cells.any(axis=0)).any():
            chosen = points.compress(at, axis=1), drift.compress(at, axis=2)
            again = solver(plan, observed, *chosen, information)
            out[..., at] = np.where(cells[:, at], again, out[..., at])
    return out


def solve_each_left_out(
    plan: Plan, observed: GaussianData, points: Floats, drift: Floats, information: Floats
) -> Floats:
    """Predict observations, each from all the others. Where there is none, the result is void."""
    arranged = arrange(observed, plan.geometry.dims)
    return _leave_out(plan, *arranged, points, drift, information)[0]


def _leave_out(
    plan: Plan,
    observed: GaussianData,
    keys: Ints,
    points: Floats,
    drift: Floats,
    information: Floats,
) -> tuple[Floats, Ints]:
    """By the closed form. Also returns the index of the observation at each target."""
    out = np.zeros((2, len(observed.values), points.shape[1]))
    datum, rule = locate(observed.points, keys, points[0], plan.geometry.dims), plan.rule
    if plan.largest_patch == 0:  # the datum itself is among its nearest
        more = rule._replace(nearest=rule.nearest + 1, capacity=rule.capacity + 1)
        plan = dataclasses.replace(plan, rule=more)
    _krige_steps(plan, observed, Targets(points[0], drift, datum, points[1:]), information, out)
    return out, datum


def _solve_place_by_place(
    plan: Plan, observed: GaussianData, points: Floats, drift: Floats, information: Floats
) -> Floats:
    out, space = np.zeros((2, len(observed.values), points.shape[1])), slice(plan.geometry.spatial)
    places, index = np.unique(points[0, :, space], axis=0, return_inverse=True)
    for number, place in enumerate(places):
        datum, at = (observed.points[:, space] == place).all(axis=1), index.ravel() == number
        others = dataclasses.replace(observed, noise=np.where(datum, np.nan, observed.noise))
        chosen = points.compress(at, axis=1), drift.compress(at, axis=2)
        out[..., at] = solve(plan, others, *chosen, information)
    return out


def layout_of(plan: Plan, sources: Floats, targets: Floats) -> Layout:
    dims = plan.geometry.dims
    if plan.largest_patch == np.inf:
        return one_patch(len(targets), dims)
    if plan.largest_patch == 0:
        return patch_per_target(targets, dims)
    # Beyond the radius all patches are empty alike, and the lattice need not reach that far.
    outside = plan.rule.radius + 3 * plan.largest_patch
    targets = np.clip(targets, -outside, 1 + outside)
    return lay_out(sources, targets, dims, plan.largest_patch, plan.most_locations)


def _krige_steps(
    plan: Plan, observed: GaussianData, targets: Targets, information: Floats, out: Floats
) -> None:
    """Steps with the same errors share factors, as far as their gaps allow.

    In each patch, a step with no gap uses the patch's own set, one with a few gaps downdates a
    larger set, and one with many chooses from the data it has. Other steps have no say in which.
    """
    kernel, rule, geometry = plan.kernel, plan.rule, plan.geometry
    layout = layout_of(plan, observed.points, targets.points)
    sides = geometry.space.axes if rule.per_sector else 0
    factor = allocate_factor(kernel, rule.capacity)
    search = allocate_search(geometry.dims, len(observed.points), rule.capacity, sides)
    selection = allocate_selection(kernel, geometry.dims, rule.capacity, rule.per_sector << sides)
    batch = allocate_batch(len(observed.values), observed.drift.shape[2], rule.capacity)
    results = allocate_results(out, factor, batch)
    # A patch sees too little to estimate a drift; a classic neighborhood does so by definition.
    local_drift = plan.largest_patch in (0, np.inf)
    # Observations that are screened by a member start to matter when it is missing.
    with_spares = rule._replace(
        nearest=min(2 * rule.nearest, rule.capacity), typical_gain=rule.typical_gain / 3
    )

    def run(steps: Ints, usable: Flags, patches: Layout, pending: Flags, downdate: bool) -> None:
        some, wanted = observed.at_steps(steps), targets
        if not usable.all():
            some = some.take(usable)
            renumbered = np.append(np.where(usable, np.cumsum(usable) - 1, -1), -1)
            wanted = wanted._replace(left_out=renumbered[targets.left_out])
        if targets.drift.shape[1] > 1:
            wanted = wanted._replace(drift=targets.drift.take(steps, axis=1))
        these = Steps(some.values, some.drift, information[steps], local_drift)
        choice, most_missing = (with_spares, _MOST_MISSING) if downdate else (rule, 0.0)
        problem = KrigingProblem(
            some.points, some.noise[0], these, wanted, patches, results._replace(rows=steps)
        )
        krige_patches(
            kernel, choice, problem, most_missing, pending, factor, search, selection, batch
        )

    all_steps = np.arange(len(observed.values))
    noise = np.broadcast_to(observed.noise, observed.values.shape)
    for steps in _group_equal(all_steps, noise) if len(observed.noise) > 1 else [all_steps]:
        usable, pending = np.isfinite(noise[steps[0]]), np.ones((len(layout.low), len(steps)), bool)
        run(steps, usable, layout, pending, downdate=False)
        if plan.downdates and pending.any():
            run(steps, usable, layout, pending, downdate=True)
        left = np.flatnonzero(pending.any(axis=0))
        for gappy in _group_equal(left, np.isnan(observed.values[steps[left]])):
            present = usable & ~np.isnan(observed.values[steps[gappy[0]]])
            datum = _some_patches(
                plan, layout, np.flatnonzero(pending[:, gappy[0]]), observed.points[present]
            )
            run(
                steps[gappy],
                present,
                datum,
                np.ones((len(datum.low), len(gappy)), bool),
                downdate=False,
            )


def _some_patches(plan: Plan, layout: Layout, patches: Ints, sources: Floats) -> Layout:
    """Some patches of a layout, for a step that has only these `sources`."""
    if plan.largest_patch == np.inf:
        return layout
    if plan.largest_patch == 0:
        boxes, count = layout.low[patches], len(patches)
        return Layout(boxes, boxes, np.arange(count + 1), patches, np.ones(count))
    return coarsen(layout, patches, sources, plan.largest_patch, plan.most_locations)


def _group_equal(steps: Ints, rows: Iterable[NDArray[Any]]) -> list[Ints]:
    """The steps, grouped by equal rows."""
    groups: dict[bytes, list[int]] = {}
    for step, row in zip(steps, rows, strict=True):
        groups.setdefault(row.tobytes(), []).append(step)
    return [np.array(group) for group in groups.values()]
