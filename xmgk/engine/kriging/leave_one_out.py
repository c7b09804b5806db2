"""Predicts each observation from all the others with one factor (Dubrule 1983).

For observation i, with unit vector eᵢ, error variance σ², and the precision p = (K⁻¹)ᵢᵢ,

    mean = yᵢ − (K⁻¹y)ᵢ / p,    variance = max(1 / p − σ², 0)

Take w = L⁻¹eᵢ, and Q, G, R and r from `right_hand_sides`. Then p = wᵀw − |Qᵀw|², and wᵀr stands
for (K⁻¹y)ᵢ once the drift is taken off y. A drift enters through d = |R Gᵀw|²:

- If the patch estimates β, the observation must leave that estimate too, and p becomes p − d.
- If β comes from the whole step, it is kept, and its error adds d / p² to the variance.

In the code w is `factor.tile`, p is `precision`, d is `of_drift`, and σ² is `noise`.
"""

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.compiling import ZERO, inlined
from xmgk.engine.kriging.right_hand_sides import Batch, multiply, rows_of_step
from xmgk.engine.kriging.substitution import forward_solve, inner_products
from xmgk.engine.kriging.system import MEAN, SCRATCH, VARIANCE, KrigingProblem, System, add_weighted
from xmgk.engine.lanes import LANES, store


@inlined
def predict_left_out(system: System, problem: KrigingProblem, first: int, stop: int) -> None:
    """Add one tile of observations, the entries `first` to `stop` of the layout, to the results."""
    _, factor, size, _, batch, count = system
    noise, steps, targets = problem.noise, problem.steps, problem.targets
    layout, results = problem.layout, problem.results
    answer, products = results.answer, results.target_products
    for lane in range(LANES):
        datum = targets.left_out[layout.targets[min(first + lane, stop - 1)]]
        for j in range(size):
            factor.tile[j, lane] = factor.members[j] == datum
    forward_solve(factor.lower, ZERO, size, factor.tile)
    multiply(batch.rows, batch.starts[count], factor.tile, size, products)
    without_gaps = inner_products(factor.tile, factor.tile, ZERO, size)  # wᵀw
    for i in range(count):
        step = batch.steps[i]
        gap_row, drift_row, residual_row = rows_of_step(batch, i)
        of_gaps = inner_products(products, products, gap_row, drift_row)  # |Qᵀw|²
        store(answer, SCRATCH, without_gaps - of_gaps)
        for lane in range(stop - first):
            datum = targets.left_out[layout.targets[first + lane]]
            if datum < 0:
                answer[MEAN, lane] = answer[VARIANCE, lane] = np.nan
                continue
            precision, of_drift = answer[SCRATCH, lane], _drift_term(batch, i, products, lane)
            if batch.has_local_drift[i]:
                precision, of_drift = precision - of_drift, 0.0
            # Where p is 0 the result is not finite, and the caller solves that cell directly.
            error = products[residual_row, lane] / precision
            variance_with_noise = (1 + of_drift / precision) / precision
            answer[MEAN, lane] = steps.values[step, datum] - error
            answer[VARIANCE, lane] = max(variance_with_noise - noise[datum], 0.0)
        add_weighted(results, results.rows[step], layout, first, stop)


@inlined
def _drift_term(batch: Batch, i: int, products: Floats, lane: int) -> float:
    """d = |R Gᵀw|², in step `i` of the batch."""
    _, drift_row, residual_row = rows_of_step(batch, i)
    total = 0.0
    for f in range(residual_row - drift_row):
        element = 0.0
        for g in range(f + 1):
            element += batch.inverse_root[i, f, g] * products[drift_row + g, lane]
        total += element * element
    return total
