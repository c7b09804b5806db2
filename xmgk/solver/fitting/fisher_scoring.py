"""Fisher scoring within bounds, damped as in Levenberg-Marquardt.

The objective is f = ½ Σ (e_i² + log v_i) + ½ rest, where e_i = (y_i - m_i) / √v_i is the residual
of observation i about its conditional mean m_i, and v_i is its conditional variance. With ∂ for
the derivative by one parameter, its gradient g and Fisher information (expected Hessian) I are

    g = Σ e_i ∂e_i + ½ Σ ∂log v_i + ½ ∂rest
    I = Σ ∂m_i ∂m_iᵀ / v_i + ½ Σ (1 - h_i)² ∂log v_i ∂log v_iᵀ

Here h_i is the leverage on the drift: a value that only fixes a coefficient says nothing of v_i.
A step solves (I + D) step = -g, with a diagonal damping D. Only first derivatives are needed, so
this takes a fraction of the evaluations that a general optimizer would.

I is the Hessian only if the model is true, and with real data steps would zigzag or crawl. So it is
corrected by the BFGS formula, to the curvature that the last step s met, where g changed by y:

    I  becomes  I - I s sᵀ I / (sᵀ I s) + y yᵀ / (sᵀ y)

Parameters are mostly logarithms. But the best nugget is often 0, which its logarithm would only
crawl towards. So its step s is taken in the nugget itself, and moves the logarithm by log(1 + s).
"""

from collections.abc import Callable, Sequence

import numpy as np

from xmgk.arrays import Flags, Floats, Ints
from xmgk.solver.fitting import tuning
from xmgk.solver.fitting.objectives import Misfit

#: The misfit at each of some vectors.
Misfits = Callable[[Sequence[Floats]], list[Misfit]]


def minimize(
    misfits: Misfits,
    start: Floats,
    lower: Floats,
    upper: Floats,
    least_gain: float = tuning.CONVERGED_GAIN,
    to_beat: float = np.inf,
    is_nugget: Flags | None = None,
    slope_damping: float = tuning.SLOPE_DAMPING,
) -> tuple[Floats, Misfit]:
    """The vector within the bounds whose misfit has the least total, sought from `start`.

    It ends when the next step is likely to gain less than `least_gain`. It also gives up once its
    gains are too small to bring the total below `to_beat`.
    """
    vector, current, damping = start, misfits([start])[0], 1e-3
    moving, last_gain = np.flatnonzero(lower < upper), 0.0
    is_nugget = np.zeros(len(start), bool) if is_nugget is None else is_nugget
    last: tuple[Floats, Floats] | None = None  # the step and the gradient
    for _ in range(tuning.MOST_STEPS if len(moving) else 0):
        gradient, information = _derivatives(misfits, vector, moving, current, upper)
        if not np.isfinite(information).all():
            break
        if last is not None:
            information = _with_secant(information, last[0], gradient - last[1])
        room = (np.array([lower, upper]) - vector).clip(-tuning.LONGEST_STEP, tuning.LONGEST_STEP)
        least, most = np.where(is_nugget, np.expm1(room), room)[:, moving]

        for _ in range(tuning.MOST_TRIES):
            diagonal = damping * (np.diag(information) + 1e-3) + slope_damping * abs(gradient)
            step = _step(gradient, information + np.diag(diagonal), least, most)
            move, promised = np.zeros(len(start)), -float(gradient @ step)
            move[moving] = np.log1p(step, out=step.copy(), where=is_nugget[moving])
            trial = np.clip(vector + move, lower, upper)
            (moved,) = misfits([trial])
            if moved.total < current.total or promised < least_gain:
                break  # in the second case, more damping would promise still less
            damping = max(10 * damping, 0.01)
        if not (gain := current.total - moved.total) > 0:
            break

        vector, current, damping = trial, moved, damping / 10
        # A nugget's gradient is all that it can gain by falling to 0.
        goes_on = ~(is_nugget[moving] & (step <= least) & (abs(gradient) < least_gain))
        behind = current.total - to_beat
        if not goes_on.any() or _is_done(gain, promised, last_gain, least_gain, behind):
            break
        last = move[moving][goes_on], gradient[goes_on]
        moving, last_gain = moving[goes_on], gain
    return vector, current


def _is_done(
    gain: float, promised: float, last_gain: float, least_gain: float, behind: float
) -> bool:
    """After a step whose slope `promised` -gᵀs, with the total so far `behind` a rival."""
    # A perfect step gains half of that. By about as much as this one missed it, more is left.
    left = max(abs(gain - promised / 2), tuning.LEAST_NEXT_GAIN * gain)
    if behind <= 0:
        return left < least_gain
    is_hopeless = gain < last_gain and tuning.HOPED_STEPS * gain < behind
    return is_hopeless or max(left, gain) < least_gain


def _with_secant(information: Floats, step: Floats, change: Floats) -> Floats:
    expected = information @ step
    if abs(step).max() > tuning.LONGEST_SECANT or min(step @ change, step @ expected) <= 0:
        return information
    return (
        information
        - np.outer(expected, expected) / (step @ expected)
        + np.outer(change, change) / (step @ change)
    )


def _step(gradient: Floats, matrix: Floats, least: Floats, most: Floats) -> Floats:
    """Within limits. A parameter that meets its own stays there, and the others go on."""
    step = np.zeros(len(gradient))
    free = np.flatnonzero(np.where(gradient > 0, least < 0, most > 0))
    while len(free):
        move = np.linalg.solve(matrix[free][:, free], -(gradient + matrix @ step)[free])
        limits = np.where(move > 0, most[free], least[free])
        shares = np.divide(limits - step[free], move, out=np.ones(len(free)), where=move != 0)
        first = shares.argmin()
        step[free] += min(shares[first], 1) * move
        if shares[first] >= 1:
            break
        step[free[first]], free = limits[first], np.delete(free, first)
    return step


def _derivatives(
    misfits: Misfits, vector: Floats, moving: Ints, current: Misfit, upper: Floats
) -> tuple[Floats, Floats]:
    """g and I of the `moving` parameters, by finite differences."""
    # A family may refuse a shape parameter beyond its upper bound.
    has_room = (vector + tuning.DIFFERENCE_STEP <= upper)[moving, None]
    shifts = np.where(has_room, tuning.DIFFERENCE_STEP, -tuning.DIFFERENCE_STEP)
    moved = misfits(list(vector + shifts * np.eye(len(vector))[moving]))
    residuals = (np.array([own.residuals for own in moved]) - current.residuals) / shifts
    logs = (np.array([own.log_variances for own in moved]) - current.log_variances) / shifts
    rest = (np.array([own.rest for own in moved]) - current.rest) / shifts[:, 0]
    gradient = (residuals * current.residuals).sum(axis=1) + (logs.sum(axis=1) + rest) / 2
    means = residuals + current.residuals * logs / 2  # -∂m / √v
    logs *= current.freedom
    return gradient, np.einsum("in,jn->ij", means, means) + np.einsum("in,jn->ij", logs, logs) / 2
