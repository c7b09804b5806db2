"""Warns of a fit that the data do not pin down, or that they contradict."""

import math
from typing import Any

from xmgk.models import checks
from xmgk.models.covariance import Covariance, Nugget, Stationary
from xmgk.solver.fitting.fitter import Fitter, opened
from xmgk.solver.fitting.parameters import LONGEST, ShapeRange

_STRUCTURE = 3.0  # in log-likelihood: what any spatial structure at all must gain
_CONTRADICTED = 0.5  # in log-likelihood for each observation: how much worse than white noise


def review(fitter: Fitter, template: Covariance | None, model: Covariance) -> None:
    """At most one warning, which names the likeliest cause."""
    pairs = zip((template or opened(model)).structures(), model.structures(), strict=True)
    fitted = [(old.open_parameters, new) for old, new in pairs if isinstance(new, Stationary)]
    if not any("scale" in names or "variance" in names for names, _ in fitted):
        return
    problems = [_against_white_noise(fitter, model)]
    for names, part in fitted:
        if part.total_variance > 0.01 * model.total_variance:
            problems.append(_at_a_bound(fitter, model, names, part, is_chosen=template is None))
    if message := next(filter(None, problems), None):
        checks.warn(message)


def _against_white_noise(fitter: Fitter, model: Covariance) -> str | None:
    white = math.prod((Nugget(along=along) for along in fitter.geometry.along), start=Nugget())
    gain = fitter.cost(fitter.fit(white)) - fitter.cost(model)
    has_nugget = any(isinstance(part, Nugget) for part in model.structures())
    if gain < -_CONTRADICTED * fitter.count - _STRUCTURE:
        fix = "Leave more of it open." if has_nugget else "Add a Nugget, or pass error_variance."
        return (
            f"The fitted model is too smooth for the data: {model}. Near neighbors differ far more "
            f"than it allows, so the map will overshoot and be too sure of itself. {fix}"
        )
    if gain < _STRUCTURE:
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
    if "scale" in names and part.axis_scales.min() > 0.99 * LONGEST * span.extent:
        has_drift = fitter.samples[0].drift.shape[2] > 1
        return (
            f"A fitted scale ended at its upper bound: {model}. The data show a trend, not a "
            "range, so the variance far from them is unsure. "
            + ("Fix the scale." if has_drift else "Pass a drift=, or fix the scale.")
        )
    if "scale" in names and part.axis_scales.max() < 0.0101 * span.spacing:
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
