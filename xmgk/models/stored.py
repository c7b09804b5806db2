"""Covariances as JSON values. Reading looks names up in a table, and evaluates nothing."""

from dataclasses import fields
from typing import Any

import numpy as np

from xmgk.models.covariance import Combination, Covariance, Nugget, Product, Sum
from xmgk.models.families import Exponential, Gaussian, Gibbs, Matern, Spherical, SquaredExponential
from xmgk.models.local import Local, Model

_TYPES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Sum, Product, Local, Nugget, Gibbs),
        *(Exponential, Gaussian, Matern, Spherical, SquaredExponential),
    )
}


def to_json(value: Any) -> Any:
    if isinstance(value, Covariance | Local):
        names = [field.name for field in fields(value) if field.init]  # type: ignore[arg-type]
        stored = {"type": type(value).__name__} | {n: to_json(getattr(value, n)) for n in names}
        of_scores = getattr(value, "of_scores", None)
        return stored if of_scores is None else stored | {"of_scores": of_scores}
    if isinstance(value, tuple):
        return [to_json(item) for item in value]
    if isinstance(value, np.timedelta64):
        unit, multiple = np.datetime_data(value.dtype)
        return {"type": "duration", "count": int(value.astype(np.int64)) * multiple, "unit": unit}
    return value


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
    arguments = {name: _from_json(item) for name, item in value.items() if name != "type"}
    if value["type"] == "duration":
        return np.timedelta64(arguments["count"], arguments["unit"])
    kind = _TYPES[value["type"]]
    if issubclass(kind, Combination) and not all(
        isinstance(part, Covariance) for part in arguments["parts"]
    ):
        raise ValueError(f"{value} combines something that is no covariance")
    of_scores = arguments.pop("of_scores", None)
    model = kind(**arguments)
    return model if of_scores is None else model.fitted_to(bool(of_scores))
