"""Expectation propagation (Minka 2001): Gaussian pseudo-observations for soft data.

The likelihood of each soft datum is replaced by a value y with an error variance σ². With K the
prior covariance plus diag(σ²), and m the prior mean, a sweep does this for all data at once:

1. The cavity of datum i is its prediction from all the others, by leave-one-out:
   mean μ = yᵢ − (K⁻¹(y − m))ᵢ / (K⁻¹)ᵢᵢ, and variance v = 1 / (K⁻¹)ᵢᵢ − σᵢ².
2. The cavity times the true likelihood has a mean μ' and a variance v'. The pseudo-observation
   that gives the same is 1/σ² = 1/v' − 1/v, and y/σ² = μ'/v' − μ/v.
3. The natural parameters, y/σ² and 1/σ², move part of the way to these.

In the code y is `value` and σ² is `noise`. Each patch of a step's observations runs this on its
soft data and those around them, and the patches' natural parameters are blended by their weights.
Patches do not depend on chunks, so neither does the result.
"""

import dataclasses

import numpy as np
import scipy

from xmgk.arrays import Floats, Ints
from xmgk.engine import tuning
from xmgk.solver.kriging import packing
from xmgk.solver.kriging.plan import Plan
from xmgk.solver.kriging.sizing import Patching
from xmgk.solver.kriging.solve import layout_of
from xmgk.solver.transform import pseudo_observations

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
    """Refined values and error variances, as (2, wanted), for one step whose prior mean is 0.

    `pseudo` is (2, point), with NaN values where nothing is observed. The points `soft` have
    the likelihoods `edges` and `heights`, and include those `wanted`.
    """
    dims, is_global = plan.geometry.dims, plan.patching is Patching.SINGLE
    present = np.flatnonzero(~np.isnan(pseudo[0]))
    tree = None if is_global else scipy.spatial.KDTree(points[present, :dims])
    row_of = np.full(len(points), -1)
    row_of[soft] = np.arange(len(soft))
    layout = layout_of(
        dataclasses.replace(plan, most_locations=tuning.EP_MOST_LOCATIONS),
        points[present],
        points[wanted],
    )
    natural = np.zeros((2, len(wanted)))
    for patch, (low, high) in enumerate(zip(layout.low, layout.high, strict=True)):
        members = present
        if tree is not None:
            inside = present[tree.query_ball_point((low + high) / 2, (high - low).max(), np.inf)]
            soft_points = points[inside[row_of[inside] >= 0], :dims]
            soft_points = soft_points[((soft_points >= low) & (soft_points <= high)).all(axis=1)]
            # By distance and not by count, since ties in a count would depend on the halo.
            reach = tree.query(soft_points, [tuning.EP_NEIGHBORS])[0][:, 0] * (1 + 1e-9)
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
    # The other rows are Gaussian already. Simple kriging from them gives the prior of the sweeps.
    hard = np.setdiff1d(np.arange(len(prior)), soft)
    cross = prior[np.ix_(hard, soft)]
    weights = np.linalg.solve(prior[np.ix_(hard, hard)] + np.diag(pseudo[1, hard] + jitter), cross)
    mean, prior = pseudo[0, hard] @ weights, prior[np.ix_(soft, soft)] - cross.T @ weights

    (value, noise), last = pseudo[:, soft], np.inf
    for _ in range(tuning.EP_MOST_SWEEPS):
        inverse = np.linalg.inv(prior + np.diag(noise + jitter))
        variance = 1 / np.diag(inverse)
        cavity = value - variance * (inverse @ (value - mean)), np.maximum(variance - noise, jitter)
        new_value, new_noise = pseudo_observations.of_likelihood(edges, heights, *cavity)
        kept, taken = (1 - tuning.EP_DAMPING) / noise, tuning.EP_DAMPING / new_noise
        value, noise = ((kept * value + taken * new_value) / (kept + taken), 1 / (kept + taken))
        if np.max(abs(cavity[0] - last) / np.sqrt(cavity[1])) < tuning.EP_TOLERANCE:
            break
        last = cavity[0]
    return np.stack([value, noise])
