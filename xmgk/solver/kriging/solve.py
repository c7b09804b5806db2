"""Kriges one block of targets by patches, from the observations in its halo.

It groups the steps and lays out the patches. The equations are in `xmgk.engine.kriging`:
`prediction`, `right_hand_sides` and `leave_one_out`. `gap_filling`, `dual` and `offsets` each take
a part of some problems away first, and leave the rest to this.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from xmgk.arrays import Flags, Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.kriging.kernel import covary_pairs
from xmgk.engine.kriging.system import Targets
from xmgk.engine.neighbors.patches import Layout, coarsen, lay_out, one_patch, patch_per_target
from xmgk.solver.kriging import offsets
from xmgk.solver.kriging.gaussian_data import GaussianData, arrange, group_equal, locate
from xmgk.solver.kriging.patch_solver import PatchSolver
from xmgk.solver.kriging.plan import Plan
from xmgk.solver.kriging.sizing import Patching


def solve(
    plan: Plan, observed: GaussianData, points: Floats, drift: Floats, information: Floats
) -> Floats:
    """The mean, the variance and the covariance with each companion, as (result, step, target).

    `points` is (1 + companion, target, column): the targets, then any companions, with their
    `drift` as (1 + companion, step or 1, target, function). `information` is as in `Steps`.
    """
    observed, keys = arrange(observed, plan.geometry)
    if plan.offsets and offsets.suit(plan, observed):
        return offsets.krige(solve, plan.offsets, observed, points, drift)
    out = answers = np.zeros((1 + len(points), len(observed.values), points.shape[1]))
    if 2 * len(keys) > points.shape[1] and not plan.rule.min_count:
        # Likely a grid being filled: targets on exact data copy them, and only the rest are kriged.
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

    targets = Targets(
        points[0], drift, points[1:], leaves_out=False, left_out=np.zeros(0, np.int64)
    )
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
    observed, keys = arrange(observed, geometry)
    # The closed form takes out one observation, and knows nothing of sectors or least counts.
    if geometry.along != geometry.terrain or rule.by_sector or rule.min_count:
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
    arranged = arrange(observed, plan.geometry)
    return _leave_out(plan, *arranged, points, drift, information)[0]


def _leave_out(
    plan: Plan,
    observed: GaussianData,
    keys: Ints,
    points: Floats,
    drift: Floats,
    information: Floats,
) -> tuple[Floats, Ints]:
    """By Dubrule's closed form. Also returns the index of the observation at each target."""
    out = np.zeros((2, len(observed.values), points.shape[1]))
    datum, rule = locate(observed.points, keys, points[0], plan.geometry.dims), plan.rule
    if plan.patching is Patching.PER_TARGET:  # the datum itself is among its nearest
        more = rule._replace(nearest=rule.nearest + 1, capacity=rule.capacity + 1)
        plan = dataclasses.replace(plan, rule=more)
    targets = Targets(points[0], drift, points[1:], leaves_out=True, left_out=datum)
    _krige_steps(plan, observed, targets, information, out)
    return out, datum


def _solve_place_by_place(
    plan: Plan, observed: GaussianData, points: Floats, drift: Floats, information: Floats
) -> Floats:
    """Krige again for each place, without its observations: a NaN error variance drops them."""
    out, space = np.zeros((2, len(observed.values), points.shape[1])), slice(plan.geometry.spatial)
    places, index = np.unique(points[0, :, space], axis=0, return_inverse=True)
    for number, place in enumerate(places):
        is_here, at = (observed.points[:, space] == place).all(axis=1), index.ravel() == number
        if plan.geometry.variables > 1:  # secondaries stay
            is_here &= observed.points[:, -1] == 0
        others = dataclasses.replace(observed, noise=np.where(is_here, np.nan, observed.noise))
        chosen = points.compress(at, axis=1), drift.compress(at, axis=2)
        out[..., at] = solve(plan, others, *chosen, information)
    return out


def layout_of(plan: Plan, sources: Floats, targets: Floats) -> Layout:
    """The patches that cover the targets, which like the sources are in the cube."""
    dims = plan.geometry.dims
    if plan.patching is Patching.SINGLE:
        return one_patch(len(targets), dims)
    if plan.patching is Patching.PER_TARGET:
        return patch_per_target(targets, dims)
    # Beyond the radius all patches are empty alike, and the lattice need not reach that far.
    outside = plan.rule.radius + 3 * plan.largest_patch
    targets = np.clip(targets, -outside, 1 + outside)
    return lay_out(sources, targets, dims, plan.largest_patch, plan.most_locations)


def layout_for(plan: Plan, sources: Floats, targets: Floats, wanted: Ints) -> Layout:
    """As `layout_of`, for some of the targets."""
    layout = layout_of(plan, sources, targets.take(wanted, axis=0))
    return layout._replace(targets=wanted[layout.targets[: layout.offsets[-1]]])


def _krige_steps(
    plan: Plan, observed: GaussianData, targets: Targets, information: Floats, out: Floats
) -> None:
    """Steps with the same errors share factors, as far as their gaps allow.

    In each patch, a step with no gap uses the patch's observations, one with a few gaps downdates a
    larger set, and one with many chooses from the data it has. Other steps have no say in which.
    """
    solver = PatchSolver(plan, observed, targets, information, out)
    all_steps = np.arange(len(observed.values))
    noise = np.broadcast_to(observed.noise, observed.values.shape)
    if plan.rule.mixes:
        return _cokrige_steps(solver, np.where(np.isnan(observed.values), np.inf, noise))
    layout = layout_of(plan, observed.points, targets.points)
    groups = group_equal(all_steps, noise) if len(observed.noise) > 1 else [all_steps]
    for steps, pending in _without_gaps(solver, groups, layout):
        usable = np.isfinite(noise[steps[0]])
        if plan.downdates and pending.any():
            solver.run(steps, usable, layout, pending, downdate=True)
        unfinished = np.flatnonzero(pending.any(axis=0))
        for gappy in group_equal(unfinished, np.isnan(observed.values[steps[unfinished]])):
            present = usable & ~np.isnan(observed.values[steps[gappy[0]]])
            chosen = np.flatnonzero(pending[:, gappy[0]])
            patches = _some_patches(plan, layout, chosen, observed.points[present])
            solver.run(steps[gappy], present, patches)


def _without_gaps(
    solver: PatchSolver, groups: list[Ints], layout: Layout
) -> Iterator[tuple[Ints, Flags]]:
    """Krige where a step has all of a patch's members. Yields each group with what is pending."""
    plan, observed, count = solver.plan, solver.observed, len(layout.low)
    most = tuning.MOST_END_TO_END // max(len(observed.points), 1)
    lone = np.array([steps[0] for steps in groups if len(steps) == 1])
    has_patches = plan.patching is Patching.ADAPTIVE and plan.rule.variables == 1
    if has_patches and min(len(lone), most) > 1 and not solver.targets.leaves_out:
        groups = [steps for steps in groups if len(steps) > 1]
        for steps in np.array_split(lone, -(-len(lone) // most)):
            solver.run_each(steps, layout, pending := np.ones((count, len(steps)), bool))
            yield from ((steps[[i]], pending[:, [i]]) for i in np.flatnonzero(pending.any(axis=0)))
    for steps in groups:
        usable = np.isfinite(observed.noise[steps[0] % len(observed.noise)])
        solver.run(steps, usable, layout, pending := np.ones((count, len(steps)), bool))
        yield steps, pending


def _cokrige_steps(solver: PatchSolver, noise: Floats) -> None:
    """Only steps with the same gaps share patches: a few gaps could be all of one variable."""
    plan, targets = solver.plan, solver.targets
    for steps in group_equal(np.arange(len(noise)), noise):
        present, wanted = np.isfinite(noise[steps[0]]), np.arange(len(targets.points))
        if targets.leaves_out:
            wanted = np.flatnonzero(np.append(present, False)[targets.left_out])
        if len(wanted):
            layout = layout_for(plan, solver.observed.points[present], targets.points, wanted)
            solver.run(steps, present, layout)


def _some_patches(plan: Plan, layout: Layout, patches: Ints, sources: Floats) -> Layout:
    """Some patches of a layout, for a step that has only these `sources`."""
    if plan.patching is Patching.SINGLE:
        return layout
    if plan.patching is Patching.PER_TARGET:
        boxes, count = layout.low[patches], len(patches)
        return Layout(boxes, boxes, np.arange(count + 1), patches, np.ones(count))
    return coarsen(layout, patches, sources, plan.largest_patch, plan.most_locations)
