"""Covariances as JSON values. Reading looks names up in a table, and evaluates nothing."""

from dataclasses import fields
from typing import Any

import numpy as np

from xmgk.models.covariance import Combination, Covariance, Nugget, Product, Sum
from xmgk.models.families import Exponential, Gaussian, Gibbs, Matern, Spherical, SquaredExponential

_TYPES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Sum, Product, Nugget, Gibbs),
        *(Exponential, Gaussian, Matern, Spherical, SquaredExponential),
    )
}


def to_json(value: Any) -> Any:
    if isinstance(value, Covariance):
        names = [field.name for field in fields(value) if field.init]  # type: ignore[arg-type]
        return {"type": type(value).__name__} | {n: to_json(getattr(value, n)) for n in names}
    if isinstance(value, tuple):
        return [to_json(item) for item in value]
    if isinstance(value, np.timedelta64):
        unit, multiple = np.datetime_data(value.dtype)
        return {"type": "duration", "count": int(value.astype(np.int64)) * multiple, "unit": unit}
    return value


def from_json(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(from_json(item) for item in value)
    if not isinstance(value, dict):
        return value
    arguments = {name: from_json(item) for name, item in value.items() if name != "type"}
    if value["type"] == "duration":
        return np.timedelta64(arguments["count"], arguments["unit"])
    kind = _TYPES[value["type"]]
    if issubclass(kind, Combination) and not all(
        isinstance(part, Covariance) for part in arguments["parts"]
    ):
        raise ValueError(f"{value} combines something that is no covariance")
    return kind(**arguments)
