"""Prepares the steps that share a factor, so that predicting them all is one matrix product.

K = LLᵀ is the covariance of all members. A step has values y and drift functions F, both set to 0
at the members that it lacks.

Downdating. Let the columns of Q be an orthonormal basis of the vectors L⁻¹eₘ, where eₘ is the unit
vector of a missing member, and let P = I − QQᵀ. By the inverse of a partitioned matrix,

    L⁻ᵀ P L⁻¹ = K⁻¹ − K⁻¹E (EᵀK⁻¹E)⁻¹ EᵀK⁻¹,    E = [eₘ ...]

is the inverse covariance of the members that are present, with zeros for the others. So projecting
by P removes the missing members exactly, and L serves all steps.

Drift, by generalized least squares. With z = P L⁻¹y and G = P L⁻¹F,

    A = GᵀG,    RᵀR = A⁻¹,    β = RᵀR Gᵀz,    r = z − Gβ

R is the inverse of A's Cholesky factor, and A⁻¹ is the covariance of β. Where the drift is that of
the whole step, A and Gᵀz come from `Steps.information` instead.

A step's rows in `Batch.rows` end up as Qᵀ, then Gᵀ, then rᵀ. `prediction` goes on from there.
"""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.compiling import inlined, inner
from xmgk.engine.kriging.cholesky import Factor
from xmgk.engine.kriging.substitution import BACK, FORWARD, solve_rows
from xmgk.engine.lanes import LANES, Lanes, empty_tile, load, splat, store
from xmgk.engine.records import record

_COLLINEAR = 1e-11  # the share of a drift function's information below which it adds nothing


@record
class Steps(NamedTuple):
    """The steps of one call."""

    values: Floats  #: (step or 1, point), NaN where missing
    drift: Floats  #: (step or 1, point, function)
    information: Floats  #: (step, function, function + 1) FᵀK⁻¹[F, y] of the whole step
    local_drift: bool  #: whether a patch estimates the drift itself, where it can


@record
class Batch(NamedTuple):
    """As many steps as there is room for, ready to predict."""

    wanted: Ints  #: the steps that the patch in hand is to serve
    steps: Ints
    starts: Ints  #: the first row of each
    rows: Floats  #: (row, member)
    inverse_root: Floats  #: (step, function, function) R
    coefficients: Floats  #: (step, function) β
    has_local_drift: Ints  #: (step,) whether the patch estimated β
    gram: Floats  #: (function, function + 1) [A, Gᵀz] of the step in hand
    products: Floats  #: (row, lane) of the rows with a tile


def allocate_batch(steps: int, functions: int, capacity: int) -> Batch:
    one_step = int(tuning.MOST_MISSING * capacity) + functions + 1
    rows = max(min(steps * one_step, tuning.BATCH_ROWS), one_step) + LANES
    odd_panels = -(-capacity // LANES) | 1  # so that rows fall in different sets of a cache
    return Batch(
        wanted=np.zeros(steps, np.int64),
        steps=np.zeros(steps, np.int64),
        starts=np.zeros(steps + 1, np.int64),
        rows=np.zeros((rows, odd_panels * LANES)),
        inverse_root=np.zeros((steps, functions, functions)),
        coefficients=np.zeros((steps, functions)),
        has_local_drift=np.zeros(steps, np.int64),
        gram=np.zeros((functions, functions + 1)),
        products=empty_tile(rows),
    )


@inlined
def value_row(steps: Steps, step: int) -> int:
    return min(step, len(steps.values) - 1)


@inlined
def rows_of_step(batch: Batch, i: int) -> tuple[int, int, int]:
    """Where Qᵀ, Gᵀ and rᵀ of step `i` of the batch start. Each ends where the next starts."""
    residual_row = batch.starts[i + 1] - 1
    return batch.starts[i], residual_row - len(batch.gram), residual_row


@inner
def add_step(batch: Batch, count: int, steps: Steps, step: int, members: Ints, size: int) -> None:
    """Write Eᵀ, Fᵀ and yᵀ of a step, as number `count` of the batch."""
    row, rows, values = batch.starts[count], batch.rows, steps.values[value_row(steps, step)]
    for j in range(size):
        if np.isnan(values[members[j]]):
            for k in range(size):
                rows[row, k] = k == j
            row += 1
    functions, layer = steps.drift.shape[2], min(step, len(steps.drift) - 1)
    for j in range(size):
        value = values[members[j]]
        for f in range(functions):
            rows[row + f, j] = 0.0 if np.isnan(value) else steps.drift[layer, members[j], f]
        rows[row + functions, j] = 0.0 if np.isnan(value) else value
    batch.steps[count], batch.starts[count + 1] = step, row + functions + 1


@inner
def solve_batch(batch: Batch, count: int, steps: Steps, factor: Factor, size: int) -> None:
    """Turn each step's rows Eᵀ, Fᵀ and yᵀ into Qᵀ, Gᵀ and rᵀ."""
    solve_rows(factor.lower, size, batch.rows[: batch.starts[count]], factor.tile, FORWARD)
    for i in range(count):
        _downdate(batch, i, size)
        if steps.drift.shape[2]:
            _remove_drift(batch, i, steps, size)


@inlined
def to_dual(batch: Batch, count: int, factor: Factor, size: int) -> None:
    """Turn each row qᵀ into (L⁻ᵀq)ᵀ, whose product with k is that of qᵀ with w = L⁻¹k."""
    solve_rows(factor.lower, size, batch.rows[: batch.starts[count]], factor.tile, BACK)


@inlined
def _downdate(batch: Batch, i: int, size: int) -> None:
    """Modified Gram-Schmidt: normalize each row of a gap, and project it out of all later rows."""
    rows = batch.rows
    gap_row, drift_row, residual_row = rows_of_step(batch, i)
    for row in range(gap_row, drift_row):
        _add(rows, row, row, 1 / np.sqrt(_dot(rows, row, row, size)) - 1, size)
        for later in range(row + 1, residual_row + 1):
            _add(rows, later, row, -_dot(rows, row, later, size), size)


@inner
def _remove_drift(batch: Batch, i: int, steps: Steps, size: int) -> None:
    """Find R and β, and turn z into r. A patch whose A is singular takes the whole step's."""
    rows, gram, inverse_root = batch.rows, batch.gram, batch.inverse_root[i]
    functions = len(gram)
    _, drift_row, residual_row = rows_of_step(batch, i)
    batch.has_local_drift[i] = steps.local_drift
    if steps.local_drift:
        for f in range(functions):
            for g in range(functions + 1):
                gram[f, g] = _dot(rows, drift_row + f, drift_row + g, size)
        batch.has_local_drift[i] = _invert_cholesky(gram, inverse_root)
    if not batch.has_local_drift[i]:
        gram = steps.information[batch.steps[i]]
        _invert_cholesky(gram, inverse_root)

    for f in range(functions):
        batch.coefficients[i, f] = 0.0
    for f in range(functions):
        along = 0.0  # element f of R Gᵀz
        for g in range(f + 1):
            along += inverse_root[f, g] * gram[g, functions]
        for g in range(f + 1):
            batch.coefficients[i, g] += inverse_root[f, g] * along
    for f in range(functions):
        _add(rows, residual_row, drift_row + f, -batch.coefficients[i, f], size)


@inner
def _invert_cholesky(gram: Floats, root: Floats) -> bool:
    """Make `root` the inverse Cholesky factor of `gram`; return whether that has full rank.

    A function that the earlier ones already explain gets a row of zeros.
    """
    full_rank, functions = True, len(root)
    for f in range(functions):
        pivot = gram[f, f]
        for g in range(functions):
            root[f, g] = g == f
        for earlier in range(f):
            along = 0.0
            for g in range(earlier + 1):
                along += root[earlier, g] * gram[g, f]
            pivot -= along * along
            for g in range(earlier + 1):
                root[f, g] -= along * root[earlier, g]
        independent = pivot > _COLLINEAR * gram[f, f]
        full_rank &= independent
        for g in range(f + 1):
            root[f, g] *= 1 / np.sqrt(pivot) if independent else 0.0
    return full_rank


@inner
def multiply(rows: Floats, count: int, tile: Floats, size: int, products: Floats) -> None:
    """Fill `products` with rows @ tile."""
    if count == 1:
        store(products, 0, weighted_sum(tile, rows[0], size))
        return
    for i in range(0, count, 4):
        a = b = c = d = splat(0.0)
        for j in range(size):
            column = load(tile, j)
            a = a + column * rows[i, j]
            b = b + column * rows[i + 1, j]
            c = c + column * rows[i + 2, j]
            d = d + column * rows[i + 3, j]
        store(products, i, a)
        store(products, i + 1, b)
        store(products, i + 2, c)
        store(products, i + 3, d)


@inlined
def weighted_sum(tile: Floats, weights: Floats, size: int) -> Lanes:
    """weights @ tile, in four sums that do not wait for each other."""
    a = b = c = d = splat(0.0)
    for j in range(0, size - 3, 4):
        a = a + load(tile, j) * weights[j]
        b = b + load(tile, j + 1) * weights[j + 1]
        c = c + load(tile, j + 2) * weights[j + 2]
        d = d + load(tile, j + 3) * weights[j + 3]
    for j in range(size & ~3, size):
        a = a + load(tile, j) * weights[j]
    return (a + b) + (c + d)


@inlined
def _dot(rows: Floats, a: int, b: int, size: int) -> float:
    total = 0.0
    for j in range(size):
        total += rows[a, j] * rows[b, j]
    return total


@inlined
def _add(rows: Floats, to: int, row: int, multiple: float, size: int) -> None:
    for j in range(size):
        rows[to, j] += multiple * rows[row, j]
