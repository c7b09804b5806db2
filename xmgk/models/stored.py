"""Covariances as JSON values. Reading looks names up in a table, and evaluates nothing."""

import contextlib
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xmgk.arrays import Floats
from xmgk.models import checks
from xmgk.models.adaptive import Adaptive
from xmgk.models.covariance import (
    BUILT_IN_FAMILIES,
    CUSTOM_FAMILIES,
    Combination,
    Covariance,
    Product,
    Stationary,
    Structure,
    Sum,
)
from xmgk.models.local import Local, Model
from xmgk.models.trend import checked_trend

_CONTAINERS: dict[str, Any] = {kind.__name__: kind for kind in (Sum, Product, Local, Adaptive)}
MARKS = "of_scores", "trend", "distance_unit"  # that a fit leaves on each structure

# A user's family is stored with its correlations at these r, to tell it from another of its name.
_TEST_RADII = np.array([0.03, 0.3, 0.8, 2.5])


@dataclass(frozen=True, repr=False)
class UndefinedFamily(Structure):
    """Takes the place of a user's family that this program lacks. Questions need only its sill."""

    name: str
    variance: float | None
    along: str | None = None

    def error(self) -> ValueError:
        problem = (
            "but the class of that name here has other parameters or another correlation"
            if self.name in CUSTOM_FAMILIES
            else "which is not defined in this program"
        )
        return ValueError(
            f"The posterior was made with the covariance family {self.name!r}, {problem}. Define "
            "or import that class, and ask again. Quantiles and probabilities do not need it."
        )

    def _at(self, h: ArrayLike) -> Floats:
        raise self.error()


del BUILT_IN_FAMILIES[UndefinedFamily.stored_name]  # no file may name it


def require_defined(model: Model) -> None:
    """Refuse a model that was read without one of its families."""
    template = model.covariance if isinstance(model, Local) else None
    for part in *model.structures(), *(template.structures() if template else ()):
        if isinstance(part, UndefinedFamily):
            raise part.error()


def to_json(value: Any) -> Any:
    if isinstance(value, Structure):
        return _structure_to_json(value)
    for name, kind in _CONTAINERS.items():
        if isinstance(value, kind):
            return {"type": name} | _arguments(value, kind)
    if isinstance(value, tuple):
        return [to_json(item) for item in value]
    if isinstance(value, np.timedelta64):
        unit, multiple = np.datetime_data(value.dtype)
        return {"type": "duration", "count": int(value.astype(np.int64)) * multiple, "unit": unit}
    return value


def _arguments(value: Any, kind: Any) -> dict[str, Any]:
    return {field.name: to_json(getattr(value, field.name)) for field in fields(kind) if field.init}


def _structure_to_json(part: Structure) -> dict[str, Any]:
    name, arguments = part.stored_name, _arguments(part, type(part))
    if arguments.get("center") is None:  # so that versions without it read the model
        arguments.pop("center", None)
    mark = {key: getattr(part, key) for key in MARKS if getattr(part, key) is not None}
    if BUILT_IN_FAMILIES.get(name) is type(part):
        return {"type": name} | arguments | mark
    custom = {"name": name, "parameters": arguments, "correlations": _test_correlations(part)}
    return {"type": "custom"} | custom | mark


def _test_correlations(part: Structure) -> list[float]:
    if isinstance(part, Stationary) and part.is_complete:
        return part.checked_correlation(_TEST_RADII).tolist()
    return []


def model_from_json(value: Any) -> Model | None:
    model = _from_json(value)
    if model is not None and not (isinstance(model, Model) and model.is_complete):
        raise ValueError(f"{value} is no complete covariance")
    return model


def _from_json(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_from_json(item) for item in value)
    if not isinstance(value, dict):
        return value
    if value["type"] == "duration":
        return np.timedelta64(value["count"], value["unit"])
    model = _custom_from_json(value) if value["type"] == "custom" else _built_in_from_json(value)
    of_scores, trend = value.get("of_scores"), checked_trend(value.get("trend"))
    unit = str(value.get("distance_unit", "")) or None
    return model if of_scores is None else model.fitted_to(bool(of_scores), trend, unit)


def _built_in_from_json(value: dict[str, Any]) -> Any:
    kind: Any = (BUILT_IN_FAMILIES | _CONTAINERS)[value["type"]]
    arguments = {n: _from_json(item) for n, item in value.items() if n not in ("type", *MARKS)}
    if issubclass(kind, Combination) and not all(
        isinstance(part, Covariance) for part in arguments["parts"]
    ):
        raise ValueError(f"{value} combines something that is no covariance")
    return kind(**arguments)


def _custom_from_json(value: dict[str, Any]) -> Structure:
    """By the latest class of that name that takes the parameters and gives the correlations."""
    name = str(value["name"])
    arguments = {key: _from_json(item) for key, item in value["parameters"].items()}
    expected = [checks.finite("correlation", number) for number in value["correlations"]]
    for family in reversed(CUSTOM_FAMILIES.get(name, [])):
        with contextlib.suppress(Exception):  # the user's code; answers must not depend on it
            part = family(**arguments)
            found = _test_correlations(part)
            if len(found) == len(expected) and np.allclose(found, expected, rtol=0, atol=1e-9):
                return part
    return UndefinedFamily(name, arguments["variance"], arguments.get("along"))
