"""Expectation propagation: refines the stand-ins of soft data in the light of their neighbors.

Each patch of a step's observations runs it on its own soft data and on what lies around them.
Patches do not depend on chunks, so neither do the stand-ins.
"""

import dataclasses

import numpy as np
import scipy

from xmgk.arrays import Floats, Ints
from xmgk.solver.kriging import packing
from xmgk.solver.kriging.plan import Plan
from xmgk.solver.kriging.solve import layout_of
from xmgk.solver.transform import pseudo_observations

_CROWD = 128  # observations in and around a patch
_AROUND = 16  # neighbors of each soft datum that join its patch's system
_DAMPING = 0.7
_MOST_SWEEPS, _SETTLED = 60, 1e-5
_JITTER = 1e-9  # of the sill


def propagate(
    plan: Plan,
    points: Floats,
    pseudo: Floats,
    soft: Ints,
    edges: Floats,
    heights: Floats,
    wanted: Ints,
) -> Floats:
    """Better stand-ins, as (2, wanted), for one step whose prior mean is 0.

    `pseudo` is (2, point), with NaN values where nothing is observed. The points `soft` have
    the likelihoods `edges` and `heights`, and include those `wanted`.
    """
    dims, is_global = plan.geometry.dims, plan.largest_patch == np.inf
    present = np.flatnonzero(~np.isnan(pseudo[0]))
    tree = None if is_global else scipy.spatial.KDTree(points[present, :dims])
    row_of = np.full(len(points), -1)
    row_of[soft] = np.arange(len(soft))
    layout = layout_of(
        dataclasses.replace(plan, most_locations=_CROWD), points[present], points[wanted]
    )
    natural = np.zeros((2, len(wanted)))
    for patch, (low, high) in enumerate(zip(layout.low, layout.high, strict=True)):
        members = present
        if tree is not None:
            inside = present[tree.query_ball_point((low + high) / 2, (high - low).max(), np.inf)]
            soft_points = points[inside[row_of[inside] >= 0], :dims]
            soft_points = soft_points[((soft_points >= low) & (soft_points <= high)).all(axis=1)]
            # By distance and not by count, since ties in a count would depend on the halo.
            reach = tree.query(soft_points, [_AROUND])[0][:, 0] * (1 + 1e-9)
            around = tree.query_ball_point(soft_points, np.minimum(reach, plan.rule.radius / 2))
            members = present[np.unique(np.concatenate(around))]
        rows = row_of[members]
        value, noise = _iterate(
            packing.matrix(plan.kernel, points[members]),
            pseudo[:, members],
            np.flatnonzero(rows >= 0),
            edges[rows[rows >= 0]],
            heights[rows[rows >= 0]],
        )
        entries = slice(layout.offsets[patch], layout.offsets[patch + 1])
        targets = layout.targets[entries]
        at = np.searchsorted(members[rows >= 0], wanted[targets])
        natural[:, targets] += layout.weights[entries] * [value[at] / noise[at], 1 / noise[at]]
    return np.stack([natural[0] / natural[1], 1 / natural[1]])


def _iterate(prior: Floats, pseudo: Floats, soft: Ints, edges: Floats, heights: Floats) -> Floats:
    """Parallel, damped sweeps over the `soft` rows of one dense system."""
    jitter = _JITTER * prior[0, 0]
    hard = np.setdiff1d(np.arange(len(prior)), soft)
    cross = prior[np.ix_(hard, soft)]
    weights = np.linalg.solve(prior[np.ix_(hard, hard)] + np.diag(pseudo[1, hard] + jitter), cross)
    mean, prior = pseudo[0, hard] @ weights, prior[np.ix_(soft, soft)] - cross.T @ weights

    (value, noise), last = pseudo[:, soft], np.inf
    for _ in range(_MOST_SWEEPS):
        # The cavity of a datum is its prediction from all the others.
        inverse = np.linalg.inv(prior + np.diag(noise + jitter))
        variance = 1 / np.diag(inverse)
        cavity = value - variance * (inverse @ (value - mean)), np.maximum(variance - noise, jitter)
        new_value, new_noise = pseudo_observations.of_likelihood(edges, heights, *cavity)
        kept, is_member = (1 - _DAMPING) / noise, _DAMPING / new_noise
        value, noise = (
            (kept * value + is_member * new_value) / (kept + is_member),
            1 / (kept + is_member),
        )
        if np.max(abs(cavity[0] - last) / np.sqrt(cavity[1])) < _SETTLED:
            break
        last = cavity[0]
    return np.stack([value, noise])
