"""Attributes that say what made a posterior. They are for people: xmgk never reads them."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmgk.inputs.options import Options
from xmgk.runtime.version import VERSION
from xmgk.solver.transform.marginal import name_of

# The stored model holds the covariance, and chunks decide no value. Without them, a year that was
# fitted and one that was given its model have equal attributes, which strict joins demand.
_LEFT_OUT = "covariance", "chunks"
_LONGEST_LIST = 32  # a longer one is data, such as weights


def attributes(method: str, options: Options, others: Mapping[str, Any]) -> dict[str, str]:
    """With the `options` that are not at their defaults, and the method's `others`."""
    given = {name: value for name, value in _changed(options).items() if name not in _LEFT_OUT}
    given |= _described(others)
    return {"xmgk_version": VERSION, "xmgk_options": json.dumps({"method": method, **given})}


def _changed(value: Any) -> dict[str, Any]:
    """The fields of a dataclass that are not at their defaults."""
    return {
        field.name: described
        for field in dataclasses.fields(value)
        if (described := _described(getattr(value, field.name))) != _described(field.default)
    }


def _described(value: Any) -> Any:
    """As JSON can hold it. An array's sizes are left out, since they differ from year to year."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, list | tuple) and len(value) <= _LONGEST_LIST:
        return [_described(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _described(item) for key, item in value.items()}
    kind = {"type": type(value).__name__}
    if isinstance(value, xr.DataArray):
        return kind | {"name": _described(value.name), "dims": _described(value.dims)}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return kind | _changed(value)
    if distribution := name_of(value):
        name, arguments, keywords = distribution
        return _described({"type": f"scipy.stats.{name}", "arguments": arguments, **dict(keywords)})
    return kind
