"""Fisher scoring within bounds, damped as in Levenberg-Marquardt.

The objective is f = ½ Σ (e_i² + log v_i) + ½ rest, where e_i = (y_i - m_i) / √v_i is the residual
of observation i about its conditional mean m_i, and v_i is its conditional variance. With ∂ for
the derivative by one parameter, its gradient g and Fisher information (expected Hessian) I are

    g = Σ e_i ∂e_i + ½ Σ ∂log v_i + ½ ∂rest
    I = Σ ∂m_i ∂m_iᵀ / v_i + ½ Σ ∂log v_i ∂log v_iᵀ

A step solves (I + D) step = -g, with a diagonal damping D. Only first derivatives are needed, so
this takes a fraction of the evaluations that a general optimizer would.
"""

from collections.abc import Callable

import numpy as np

from xmgk.arrays import Floats
from xmgk.solver.fitting import tuning
from xmgk.solver.fitting.objectives import Misfit


def minimize(
    misfit: Callable[[Floats], Misfit], start: Floats, lower: Floats, upper: Floats
) -> Floats:
    """The vector within the bounds at which `misfit` has its least total, sought from `start`."""
    vector, current, damping = start, misfit(start), 1e-3
    for _ in range(tuning.MOST_STEPS):
        gradient, information = _derivatives(misfit, vector, current, upper)
        if not np.isfinite(information).all():
            break
        # A parameter is held at a bound if the gradient would push it further.
        free = ~((vector <= lower) & (gradient > 0) | (vector >= upper) & (gradient < 0))
        information = information[np.ix_(free, free)]
        for _ in range(tuning.MOST_TRIES):
            # The second term limits the step of a parameter whose information is almost 0.
            diagonal = (
                damping * (np.diag(information) + 1e-3)
                + abs(gradient[free]) / tuning.LONGEST_STEP / 2
            )
            step = np.zeros(len(start))
            step[free] = -np.linalg.solve(information + np.diag(diagonal), gradient[free])
            step /= max(abs(step).max() / tuning.LONGEST_STEP, 1)
            trial = np.clip(vector + step, lower, upper)
            moved = misfit(trial)
            if moved.total < current.total:
                break
            damping = max(10 * damping, 0.01)
        else:
            break
        gain, vector, current, damping = current.total - moved.total, trial, moved, damping / 10
        if gain < tuning.CONVERGED_GAIN:
            break
    return vector


def _derivatives(
    misfit: Callable[[Floats], Misfit], vector: Floats, current: Misfit, upper: Floats
) -> tuple[Floats, Floats]:
    """g and I, by finite differences."""

    def differences(index: int) -> tuple[Floats, Floats, float]:
        shift, unit = tuning.DIFFERENCE_STEP, np.eye(len(vector))[index]
        try:
            moved = misfit(vector + shift * unit)
        except ValueError:  # a family may refuse a shape parameter beyond its upper bound
            if vector[index] + shift <= upper[index]:
                raise
            shift = -shift
            moved = misfit(vector + shift * unit)
        return (
            (moved.residuals - current.residuals) / shift,
            (moved.log_variances - current.log_variances) / shift,
            (moved.rest - current.rest) / shift,
        )

    residuals, logs, rest = map(np.array, zip(*map(differences, range(len(vector))), strict=True))
    gradient = (residuals * current.residuals).sum(axis=1) + (logs.sum(axis=1) + rest) / 2
    means = residuals + current.residuals * logs / 2  # -∂m / √v
    return gradient, np.einsum("in,jn->ij", means, means) + np.einsum("in,jn->ij", logs, logs) / 2
