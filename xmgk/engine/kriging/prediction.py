"""Predicts the targets of one patch, eight at a time, from its prepared system."""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import ZERO, inlined, inner
from xmgk.engine.kriging.cholesky import Factor, forward_solve, solve_covariances
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.kriging.right_hand_sides import Batch, Steps, multiply
from xmgk.engine.lanes import LANES, Lanes, choose_below, empty_tile, load, splat, store
from xmgk.engine.neighbors.patches import Layout

#: Points closer than this, in units of the search cube, are one location.
COINCIDENT = 1e-11


class Targets(NamedTuple):
    """What to predict."""

    points: Floats
    drift: Floats  #: (1 + companion, step or 1, target, function)
    left_out: Ints  #: (target,) the observation to predict from all others; empty in ordinary use
    companions: Floats  #: (companion, target, column) points whose covariance with it is wanted


class Results(NamedTuple):
    """Where answers are added up, and room to work."""

    out: Floats  #: (2 + companion, step, target) mean, variance, what data take off covariances
    rows: Ints  #: the step of `out` for each step of the call
    target_tile: Floats
    target_products: Floats
    answer: Floats


class System(NamedTuple):
    """A factor of `size` members, and a batch of so many `steps` that is whitened by it."""

    kernel: Kernel
    factor: Factor
    size: int
    batch: Batch
    steps: int


class KrigingProblem(NamedTuple):
    """What is the same for all patches of a call."""

    points: Floats
    noise: Floats
    steps: Steps
    targets: Targets
    layout: Layout
    results: Results


def allocate_results(out: Floats, factor: Factor, batch: Batch) -> Results:
    tiles = (empty_tile(count) for count in (len(factor.tile), len(batch.products), 3))
    return Results(out, np.arange(out.shape[1]), *tiles)


@inner
def predict_patch(system: System, problem: KrigingProblem, patch: int, min_count: int) -> None:
    layout, results = problem.layout, problem.results
    end = layout.offsets[patch + 1]
    for first in range(layout.offsets[patch], end, LANES):
        stop = min(first + LANES, end)
        if len(problem.targets.left_out):
            _leave_out(system, problem, first, stop)
        else:
            _predict(system, problem, first, stop)
        if len(problem.targets.companions):
            add_covariances(system, problem, first, stop)
        if system.size < min_count:  # only `Nearest` has one, and its patches have one target
            for i in range(system.steps):
                results.out[0, results.rows[system.batch.steps[i]], layout.targets[first]] = np.nan


@inlined
def _predict(system: System, problem: KrigingProblem, first: int, stop: int) -> None:
    """Add one tile of targets to the results."""
    kernel, factor, size, batch, count = system
    points, noise, steps, targets, layout, results = problem
    answer, products = results.answer, results.target_products
    functions, rows = steps.drift.shape[2], batch.starts[count]
    solve_covariances(kernel, factor, size, targets.points, layout.targets, first, stop)
    multiply(batch.rows, rows, factor.tile, size, products)
    unexplained = kernel.sill - inner_products(factor.tile, factor.tile, ZERO, size)

    # Rounding and jitter must not blur an exact datum, so targets that are on one copy it.
    store(answer, 2, unexplained)
    on_datum = False
    for lane in range(stop - first):
        datum = -1
        if answer[2, lane] < 1e-5 * kernel.sill:
            datum = _datum_at(
                factor, size, points, noise, targets.points, layout.targets[first + lane]
            )
        answer[2, lane] = datum
        on_datum |= datum >= 0

    for i in range(count):
        step, last = batch.steps[i], batch.starts[i + 1] - 1
        variance = unexplained + inner_products(
            products, products, batch.starts[i], last - functions
        )
        store(answer, 0, load(products, last))
        store(answer, 1, choose_below(variance, 0.0, 0.0, variance))
        if functions:
            drift = targets.drift[0, min(step, targets.drift.shape[1] - 1)]
            for lane in range(stop - first):
                at_target = drift[layout.targets[first + lane]]
                for f in range(functions):
                    error = _drift_error(batch, i, f, at_target, products, lane)
                    answer[0, lane] += batch.coefficients[i, f] * at_target[f]
                    answer[1, lane] += error * error
        if on_datum:
            for lane in range(stop - first):
                datum = int(answer[2, lane])
                if datum >= 0 and not np.isnan(steps.values[step, datum]):
                    answer[0, lane], answer[1, lane] = steps.values[step, datum], 0.0
        blend(results, results.rows[step], layout, first, stop)


@inlined
def add_covariances(system: System, problem: KrigingProblem, first: int, stop: int) -> None:
    """After `_predict`, add what the data take off each target's covariance with its companions.

    That needs the target's own neighbors only, however far away a companion is.
    """
    kernel, factor, size, batch, count = system
    targets, layout, results = problem.targets, problem.layout, problem.results
    products, functions = results.target_products, targets.drift.shape[3]
    for j in range(size):
        store(results.target_tile, j, load(factor.tile, j))
    for companion in range(len(targets.companions)):
        solve_covariances(
            kernel, factor, size, targets.companions[companion], layout.targets, first, stop
        )
        multiply(batch.rows, batch.starts[count], factor.tile, size, batch.products)
        explained = inner_products(factor.tile, results.target_tile, ZERO, size)
        for i in range(count):
            step, end = batch.steps[i], batch.starts[i + 1] - 1 - functions
            store(
                results.answer,
                0,
                explained - inner_products(products, batch.products, batch.starts[i], end),
            )
            layer = min(step, targets.drift.shape[1] - 1)
            for lane in range(stop - first):
                target, reduction = layout.targets[first + lane], results.answer[0, lane]
                for f in range(functions):
                    at_target, at_companion = (
                        targets.drift[0, layer, target],
                        targets.drift[1 + companion, layer, target],
                    )
                    reduction -= _drift_error(
                        batch, i, f, at_target, products, lane
                    ) * _drift_error(batch, i, f, at_companion, batch.products, lane)
                results.out[2 + companion, results.rows[step], target] += (
                    layout.weights[first + lane] * reduction
                )


@inlined
def _leave_out(system: System, problem: KrigingProblem, first: int, stop: int) -> None:
    """Predict a tile of observations, each from the others, by the rows of the inverse of K."""
    _, factor, size, batch, count = system
    _, noise, steps, targets, layout, results = problem
    answer, products, functions = results.answer, results.target_products, steps.drift.shape[2]
    for lane in range(LANES):
        datum = targets.left_out[layout.targets[min(first + lane, stop - 1)]]
        for j in range(size):
            factor.tile[j, lane] = factor.members[j] == datum
    forward_solve(factor.lower, size, factor.tile)
    multiply(batch.rows, batch.starts[count], factor.tile, size, products)
    whole = inner_products(factor.tile, factor.tile, ZERO, size)
    for i in range(count):
        step, last = batch.steps[i], batch.starts[i + 1] - 1
        store(
            answer, 2, whole - inner_products(products, products, batch.starts[i], last - functions)
        )
        for lane in range(stop - first):
            datum, precision = targets.left_out[layout.targets[first + lane]], answer[2, lane]
            if datum < 0:
                answer[0, lane] = answer[1, lane] = np.nan
                continue
            of_drift = 0.0
            for f in range(functions):
                mixed = 0.0
                for g in range(f + 1):
                    mixed += batch.inverse_root[i, f, g] * products[last - functions + g, lane]
                of_drift += mixed * mixed
            if batch.has_local_drift[i]:  # then the datum leaves the drift's estimate too
                precision, of_drift = precision - of_drift, 0.0
            answer[0, lane] = steps.values[step, datum] - products[last, lane] / precision
            answer[1, lane] = max((1 + of_drift / precision) / precision - noise[datum], 0.0)
        blend(results, results.rows[step], layout, first, stop)


@inlined
def inner_products(a: Floats, b: Floats, start: int, stop: int) -> Lanes:
    total = splat(0.0)
    for j in range(start, stop):
        total = total + load(a, j) * load(b, j)
    return total


@inner
def _drift_error(
    batch: Batch, i: int, f: int, at_target: Floats, products: Floats, lane: int
) -> float:
    """The sd that the drift's independent error `f` gives a target, with its sign."""
    first, error = batch.starts[i + 1] - 1 - len(at_target), 0.0
    for g in range(f + 1):
        error += batch.inverse_root[i, f, g] * (at_target[g] - products[first + g, lane])
    return error


@inner
def _datum_at(
    factor: Factor, size: int, points: Floats, noise: Floats, targets: Floats, target: int
) -> int:
    """The exact observation at a target's own location, or -1."""
    for j in range(size):
        member, apart = factor.members[j], 0.0
        for column in range(points.shape[1]):
            apart = max(apart, abs(points[member, column] - targets[target, column]))
        if apart < COINCIDENT and noise[member] == 0:
            return member
    return -1


@inlined
def blend(results: Results, row: int, layout: Layout, first: int, stop: int) -> None:
    for lane in range(stop - first):
        target, weight = layout.targets[first + lane], layout.weights[first + lane]
        results.out[0, row, target] += weight * results.answer[0, lane]
        results.out[1, row, target] += weight * results.answer[1, lane]
