"""Warns of a fit that the data do not pin down, or that they contradict."""

import math
from typing import Any

from xmgk.models import checks
from xmgk.models.covariance import Covariance, Nugget, Stationary
from xmgk.solver.fitting import tuning
from xmgk.solver.fitting.fitter import Fitter
from xmgk.solver.fitting.parameters import ShapeRange


def review(fitter: Fitter, form: Covariance, model: Covariance, is_chosen: bool) -> None:
    """At most one warning, which names the likeliest cause.

    `model` was fitted from `form`, which is the user's unless it `is_chosen` by selection.py.
    """
    pairs = zip(form.structures(), model.structures(), strict=True)
    fitted = [(old.open_parameters, new) for old, new in pairs if isinstance(new, Stationary)]
    if not any("scale" in names or "variance" in names for names, _ in fitted):
        return
    problems = [_against_white_noise(fitter, model)]
    for names, part in fitted:
        if part.total_variance > 0.01 * model.total_variance:
            problems.append(_at_a_bound(fitter, model, names, part, is_chosen))
    if message := next(filter(None, problems), None):
        checks.warn(message)


def _against_white_noise(fitter: Fitter, model: Covariance) -> str | None:
    white = math.prod((Nugget(along=along) for along in fitter.geometry.along), start=Nugget())
    gain = fitter.cost(fitter.fit(white)) - fitter.cost(model)
    has_nugget = any(isinstance(part, Nugget) for part in model.structures())
    if gain < -tuning.CONTRADICTING_LOSS * fitter.count - tuning.LEAST_GAIN_OVER_NUGGET:
        fix = "Leave more of it open." if has_nugget else "Add a Nugget, or pass error_variance."
        return (
            f"The fitted model is too smooth for the data: {model}. Near neighbors differ far more "
            f"than it allows, so the map will overshoot and be too sure of itself. {fix}"
        )
    if gain < tuning.LEAST_GAIN_OVER_NUGGET:
        return (
            f"The fit is no better than a pure nugget: {model}. The data show little likeness "
            "between neighbors, so the map will say little between them. Check the coordinates "
            "and their units, or pass a covariance= that is known from denser data."
        )
    return None


def _at_a_bound(
    fitter: Fitter, model: Covariance, names: list[str], part: Any, is_chosen: bool
) -> str | None:
    """A form that we chose is used as it came out, so only the user's own form is questioned."""
    if is_chosen:
        return None
    span = fitter.spans[part.along]
    if "scale" in names and part.axis_scales.min() > 0.99 * tuning.LONGEST_SCALE * span.extent:
        has_drift = fitter.steps[0].drift.shape[2] > 1
        return (
            f"A fitted scale ended at its upper bound: {model}. The data show a trend, not a "
            "range, so the variance far from them is unsure. "
            + ("Fix the scale." if has_drift else "Pass a drift=, or fix the scale.")
        )
    if (
        "scale" in names
        and part.axis_scales.max() < 1.01 * span.spacing / tuning.SHORTEST_SCALE_DIVISOR
    ):
        return (
            f"A fitted scale ended at its lower bound: {model}. The data are too far apart to "
            "show it. Put a Nugget in its place, or fix the scale."
        )
    for name, value in part.shape_parameters.items():
        if name in names and (side := _bound_reached(value, ShapeRange(*part.fit_range(name)))):
            advice = part.advice_at_bound(name, is_upper=side == "upper")
            return f"The fitted {name} ended at a bound: {model}. {advice}"
    return None


def _bound_reached(value: float, bounds: ShapeRange) -> str | None:
    """Within 1% of the bound or, where the range is narrower than that, of its width."""
    lower, _, upper = bounds
    width = upper - lower
    if value <= lower + 0.01 * min(abs(lower) or width, width):
        return "lower"
    return "upper" if value >= upper - 0.01 * min(abs(upper) or width, width) else None
