"""Fisher scoring within bounds, damped as in Levenberg-Marquardt.

Residuals that are independent give the expected curvature from their first derivatives alone, so
this takes a fraction of the evaluations that a general optimizer would.
"""

from collections.abc import Callable

import numpy as np

from xmgk.arrays import Floats
from xmgk.solver.fitting.objectives import Misfit

_NUDGE = 1e-4
_LONGEST_STEP = 2.0
_MOST_STEPS, _SETTLED = 60, 0.005


def minimize(
    misfit: Callable[[Floats], Misfit], start: Floats, lower: Floats, upper: Floats
) -> Floats:
    vector, here, damping = start, misfit(start), 1e-3
    for _ in range(_MOST_STEPS):
        slope, curvature = _derivatives(misfit, vector, here, upper)
        if not np.isfinite(curvature).all():
            break
        free = ~((vector <= lower) & (slope > 0) | (vector >= upper) & (slope < 0))
        curvature = curvature[np.ix_(free, free)]
        for _ in range(8):
            # The slope's own size damps a parameter that has all but lost its curvature.
            extra = damping * (np.diag(curvature) + 1e-3) + abs(slope[free]) / _LONGEST_STEP / 2
            step = np.zeros(len(start))
            step[free] = -np.linalg.solve(curvature + np.diag(extra), slope[free])
            step /= max(abs(step).max() / _LONGEST_STEP, 1)
            trial = np.clip(vector + step, lower, upper)
            there = misfit(trial)
            if there.total < here.total:
                break
            damping = max(10 * damping, 0.01)
        else:
            break
        gain, vector, here, damping = here.total - there.total, trial, there, damping / 10
        if gain < _SETTLED:
            break
    return vector


def _derivatives(
    misfit: Callable[[Floats], Misfit], vector: Floats, here: Misfit, upper: Floats
) -> tuple[Floats, Floats]:
    def differences(index: int) -> tuple[Floats, Floats, float]:
        shift, unit = _NUDGE, np.eye(len(vector))[index]
        try:
            there = misfit(vector + shift * unit)
        except ValueError:  # a family may refuse a shape parameter beyond its upper bound
            if vector[index] + shift <= upper[index]:
                raise
            shift = -shift
            there = misfit(vector + shift * unit)
        return (
            (there.residuals - here.residuals) / shift,
            (there.log_variances - here.log_variances) / shift,
            (there.rest - here.rest) / shift,
        )

    residuals, logs, rest = map(np.array, zip(*map(differences, range(len(vector))), strict=True))
    slope = (residuals * here.residuals).sum(axis=1) + (logs.sum(axis=1) + rest) / 2
    means = residuals + here.residuals * logs / 2  # how the conditional means move, in sd
    return slope, np.einsum("in,jn->ij", means, means) + np.einsum("in,jn->ij", logs, logs) / 2
