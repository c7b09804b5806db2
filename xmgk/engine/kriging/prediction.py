"""The kriging equations, for eight targets at a time.

K = LLᵀ is the covariance of the patch's observations y, with their errors and any jitter, and k
is their covariance with a target. With w = L⁻¹k, simple kriging about a mean of 0 is

    mean     = kᵀK⁻¹y        = wᵀL⁻¹y
    variance = C(0) − kᵀK⁻¹k = C(0) − wᵀw

`right_hand_sides` gives each step Q, G, R, β and r, which add its gaps and its drift. With f the
drift functions at the target, universal kriging from the observations that are present is

    mean     = wᵀr + fᵀβ
    variance = C(0) − wᵀw + |Qᵀw|² + |u|²,    u = R (f − Gᵀw)

|Qᵀw|² gives back what the missing observations would have explained, and |u|² is due to the error
of β. That is exact if the patch estimates β. If β comes from the whole step, the covariance of its
error with the patch's is neglected. The variance is clipped at 0 before |u|² is added, and a target
on an exact datum copies it. `add_weighted` adds both, times the patch's weight, to the results.

Finding w costs the square of the number of members. Where the last of them hardly lower the
variance, wᵀw is summed over the leading ones alone, which errs a little on the safe side. The other
terms stay exact, as products of k with the dual weights: wᵀr = kᵀ(L⁻ᵀr), and so for Q and G.

A companion is a second point whose covariance with the target is wanted. With its symbols primed,

    covariance = C(x, x') − [wᵀw' − (Qᵀw)ᵀ(Qᵀw') − uᵀu']

Only the bracket is computed here; `solver.kriging.solve` takes it off C(x, x').

In the code C(0) is `kernel.sill`, w is `factor.tile`, and `products` holds Qᵀw, Gᵀw and rᵀw in the
rows that `rows_of_step` gives. The layout lists each patch's targets with their weights, and a
tile of targets is its entries `first` to `stop`.
"""

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.compiling import ZERO, inlined, inner
from xmgk.engine.kriging.cholesky import Factor, covary_with_members
from xmgk.engine.kriging.right_hand_sides import Batch, multiply, rows_of_step, value_row
from xmgk.engine.kriging.substitution import forward_solve, inner_products
from xmgk.engine.kriging.system import (
    FIRST_COMPANION,
    MEAN,
    SCRATCH,
    VARIANCE,
    KrigingProblem,
    System,
    add_weighted,
    expect_adding,
)
from xmgk.engine.lanes import greater, load, store

#: Points closer than this, in the scaled coordinates of `Plan.in_cube`, are one location.
COINCIDENT = 1e-11

_AHEAD = 8  # steps, whose results are fetched while earlier ones are worked out
_NEAR_DATUM = 1e-5  # of the sill: only a target with less variance can be on an exact datum


@inlined
def predict(system: System, problem: KrigingProblem, first: int, stop: int) -> None:
    """Add the mean and the variance of one tile of targets, whose k is in the factor's tile."""
    kernel, factor, size, leading, batch, count = system
    points, noise, steps = problem.points, problem.noise, problem.steps
    targets, layout, results = problem.targets, problem.layout, problem.results
    answer, products, functions = results.answer, results.target_products, steps.drift.shape[2]
    for i in range(min(count, _AHEAD)):
        expect_adding(results, results.rows[batch.steps[i]], layout, first, stop)
    _solve_and_multiply(system, products)
    simple_variance = kernel.sill - inner_products(factor.tile, factor.tile, ZERO, leading)

    # Rounding and jitter must not blur an exact datum, so targets that are on one copy it.
    store(answer, VARIANCE, simple_variance)
    any_on_datum = False
    for lane in range(stop - first):
        target, datum = layout.targets[first + lane], -1
        if answer[VARIANCE, lane] < _NEAR_DATUM * kernel.sill:
            datum = _datum_at(factor, size, points, noise, targets.points, target)
        answer[SCRATCH, lane] = datum
        any_on_datum |= datum >= 0

    for i in range(count):
        if i + _AHEAD < count:
            expect_adding(results, results.rows[batch.steps[i + _AHEAD]], layout, first, stop)
        step = batch.steps[i]
        gap_row, drift_row, residual_row = rows_of_step(batch, i)
        of_gaps = inner_products(products, products, gap_row, drift_row)  # |Qᵀw|²
        variance = simple_variance + of_gaps
        store(answer, MEAN, load(products, residual_row))  # wᵀr
        store(answer, VARIANCE, greater(0.0, variance))
        if functions:
            drift = targets.drift[0, min(step, targets.drift.shape[1] - 1)]
            for lane in range(stop - first):
                at_target = drift[layout.targets[first + lane]]
                for f in range(functions):
                    u = _drift_error(batch, i, f, at_target, products, lane)
                    answer[MEAN, lane] += batch.coefficients[i, f] * at_target[f]
                    answer[VARIANCE, lane] += u * u
        if any_on_datum:
            values = steps.values[value_row(steps, step)]
            for lane in range(stop - first):
                datum = int(answer[SCRATCH, lane])
                if datum >= 0 and not np.isnan(values[datum]):
                    answer[MEAN, lane], answer[VARIANCE, lane] = values[datum], 0.0
        add_weighted(results, results.rows[step], layout, first, stop)


@inlined
def add_covariances(system: System, problem: KrigingProblem, first: int, stop: int) -> None:
    """After `predict`, add the bracket of the covariance's formula, for each companion.

    That needs the target's own neighbors only, however far away a companion is.
    """
    kernel, factor, size, leading, batch, count = system
    targets, layout, results = problem.targets, problem.layout, problem.results
    target_products, companion_products = results.target_products, batch.products
    for j in range(leading):
        store(results.target_tile, j, load(factor.tile, j))
    for companion in range(len(targets.companions)):
        points = targets.companions[companion]
        covary_with_members(kernel, factor, size, points, layout.targets, first, stop)
        _solve_and_multiply(system, companion_products)
        explained = inner_products(factor.tile, results.target_tile, ZERO, leading)  # wᵀw'
        for i in range(count):
            step = batch.steps[i]
            gap_row, drift_row, _ = rows_of_step(batch, i)
            of_gaps = inner_products(target_products, companion_products, gap_row, drift_row)
            store(results.answer, SCRATCH, explained - of_gaps)
            layer, row = min(step, targets.drift.shape[1] - 1), results.rows[step]
            for lane in range(stop - first):
                target, weight = layout.targets[first + lane], layout.weights[first + lane]
                reduction = results.answer[SCRATCH, lane]
                for f in range(targets.drift.shape[3]):
                    at_target = targets.drift[0, layer, target]
                    at_companion = targets.drift[1 + companion, layer, target]
                    u = _drift_error(batch, i, f, at_target, target_products, lane)
                    u_companion = _drift_error(batch, i, f, at_companion, companion_products, lane)
                    reduction -= u * u_companion
                results.out[FIRST_COMPANION + companion, row, target] += weight * reduction


@inner
def _solve_and_multiply(system: System, products: Floats) -> None:
    """Turn k in the tile into the leading part of w; put the batch's rows times w in `products`."""
    _, factor, size, leading, batch, count = system
    if leading == size:
        forward_solve(factor.lower, ZERO, size, factor.tile)
    multiply(batch.rows, batch.starts[count], factor.tile, size, products)
    if leading < size:
        forward_solve(factor.lower, ZERO, leading, factor.tile)


@inner
def _drift_error(
    batch: Batch, i: int, f: int, at_target: Floats, products: Floats, lane: int
) -> float:
    """Element `f` of u = R (`at_target` − Gᵀw), in step `i` of the batch."""
    drift_row, u = rows_of_step(batch, i)[1], 0.0
    for g in range(f + 1):
        u += batch.inverse_root[i, f, g] * (at_target[g] - products[drift_row + g, lane])
    return u


@inner
def _datum_at(
    factor: Factor, size: int, points: Floats, noise: Floats, targets: Floats, target: int
) -> int:
    """The exact observation at a target's location, or -1."""
    for j in range(size):
        member, distance = factor.members[j], 0.0
        for column in range(points.shape[1]):
            distance = max(distance, abs(points[member, column] - targets[target, column]))
        if distance < COINCIDENT and noise[member] == 0:
            return member
    return -1
