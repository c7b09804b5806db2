"""The long reach of a kinked covariance, taken from the whole network before patches krige.

Under the spherical model a thousand far observations each have a small weight, which no patch can
afford. But kriging reproduces any sum of the data's covariances, g(t) = Σⱼ αⱼ C(t, xⱼ), exactly:

    kriging of y = g(t) + kriging of (y − Kα)

That holds for any α. With α near the dual weights K⁻¹y little is left, so small patches serve for
it. The variance is theirs: far data lower it only by the square of what they add to the mean.

α comes from a few steps of conjugate gradients, with block Vecchia for K⁻¹ as the preconditioner.
Each step lowers the norm of what is left under K⁻¹, which is what the patches' error grows with.
"""

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine import tuning
from xmgk.engine.kriging.expansion import sum_covariances
from xmgk.engine.neighbors.search import curve_keys
from xmgk.solver import hashing
from xmgk.solver.fitting.vecchia import Vecchia
from xmgk.solver.kriging.gaussian_data import GaussianData, arrange, group_equal, locate
from xmgk.solver.kriging.plan import Plan

_LATTICE = 2.0**-24  # of the cube: positions are rounded to it, so that rounding orders nothing


def split(plan: Plan, observed: GaussianData) -> Floats:
    """α and y − Kα, as (2, step, point). Observations that coincide share their α equally."""
    merged, keys = arrange(observed, plan.geometry)
    noise = np.broadcast_to(merged.noise, merged.values.shape)
    noise = np.where(np.isnan(merged.values), np.nan, noise)
    weights, left = np.zeros(noise.shape), merged.values.copy()
    for steps in group_equal(np.arange(len(noise)), noise):
        if (present := np.flatnonzero(np.isfinite(noise[steps[0]]))).size:
            cells = np.ix_(steps, present)
            system = merged.points[present], noise[steps[0], present], left[cells]
            weights[cells], left[cells] = _conjugate_gradients(plan, *system)

    index = locate(merged.points, keys, observed.points, plan.geometry.dims)
    shares = weights[:, index] / np.bincount(index)[index]
    return np.stack([shares, np.where(np.isnan(observed.values), np.nan, left[:, index])])


def expand(plan: Plan, points: Floats, weights: Floats, targets: Floats) -> Floats:
    """g as (step, target), for `weights` as (step, point). Points are in the cube."""
    order = np.argsort(curve_keys(targets, plan.geometry.dims), kind="stable")
    out = np.empty((len(weights), len(targets)))
    out[:, order] = _expand_sorted(plan, points, weights, targets.take(order, axis=0))
    return out


def _expand_sorted(plan: Plan, points: Floats, weights: Floats, targets: Floats) -> Floats:
    out, reach = np.empty((len(weights), len(targets))), 1.001 * plan.reach / plan.edge
    sum_covariances(plan.kernel, points, np.ascontiguousarray(weights), targets, reach, out)
    return out


def _conjugate_gradients(
    plan: Plan, points: Floats, noise: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """α and y − Kα for steps with the same K. Their count is fixed, so no step sways another."""
    lattice = hashing.cells(points, _LATTICE)
    order = np.argsort(hashing.hash_rows(lattice), kind="stable")
    no_drift = np.zeros((1, len(points), 0))
    shuffled = GaussianData(points, values[:1], noise[None], no_drift).take(order)
    vecchia, restored = Vecchia([shuffled], [lattice[order]]), np.argsort(order)

    weights, left = np.zeros(values.shape), values
    direction, previous = np.zeros(values.shape), np.ones((len(values), 1))
    for _ in range(tuning.DUAL_ITERATIONS):
        guess = vecchia.solve(plan.kernel, left[:, order])[:, restored]
        norm = _dot(left, guess)
        direction, previous = guess + _ratio(norm, previous) * direction, norm
        image = _expand_sorted(plan, points, direction, points) + noise * direction
        length = _ratio(norm, _dot(direction, image))
        weights, left = weights + length * direction, left - length * image
    return weights, left


def _dot(a: Floats, b: Floats) -> Floats:
    return (a * b).sum(axis=1, keepdims=True)


def _ratio(a: Floats, b: Floats) -> Floats:
    """0 where nothing is left to solve."""
    return np.divide(a, b, out=np.zeros(a.shape), where=b > 0)
