"""Warns of values that are numbers but no quantities: directions, and codes of classes.

Attributes can be left from before arithmetic, so the values are checked too. Values within ±1 raise
no warning: they may be the sine or the indicator that the warnings recommend.
"""

import functools
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmgk.arrays import Floats
from xmgk.inputs.values import numbers
from xmgk.inputs.variables import plain, resolve
from xmgk.models import checks

_ANGLE = re.compile(r"(°|deg(rees?)?)([_ ]?(t|true))?|rad(ians?)?")
_CF_DIRECTION = re.compile(r".*_(from|to)_direction.*|direction_of_.*|.*azimuth_angle")
_DIRECTION = re.compile(r"direction|azimuth|bearing|heading|aspect|dir\b")
_CF_CLASS = re.compile(r"(area|soil|cloud)_type|land_cover(_lccs)?|region|.*(status|quality)_flag")
_FLAGS = "flag_values", "flag_masks", "flag_meanings"


def checked(name: Hashable, values: xr.Variable, attrs: Mapping[Any, Any]) -> xr.Variable:
    if _is_direction(name, attrs):
        message = (
            f"{name!r} holds directions, but is treated as a quantity, so that 350° and 10° "
            "average to 180°. Map the two components (or the sine and the cosine) each alone, and "
            "join them with arctan2."
        )
        return numbers.checked(functools.partial(_warn_of, message, None), values)
    if marks := _marks_of_classes(attrs):
        message = (
            f"{name!r} holds codes of classes, as its {marks[0]} says, but is treated as a "
            "quantity, so that two classes average to a third. Map each class's indicator, "
            "(... == code), with gp, or call indicator_krige. If the codes mark gaps, mask them "
            "with .where."
        )
        codes = np.ravel(attrs.get("flag_values", "unknown"))
        known = codes if codes.dtype.kind in "iuf" and "flag_masks" not in attrs else None
        return numbers.checked(functools.partial(_warn_of, message, known), values)
    return values


def as_ordered(source: xr.Dataset, name: Hashable) -> xr.Dataset:
    """The source without attributes that declare classes, for a method that only ranks values."""
    if not isinstance(source, xr.Dataset):
        return source  # for the method to refuse
    source = source.copy()
    attrs = source.variables[resolve(source, name, "var")].attrs
    for key in _marks_of_classes(attrs):
        del attrs[key]
    return source


def _is_direction(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    units, standard = (plain(attrs.get(key, "")) for key in ("units", "standard_name"))
    is_angle = bool(_ANGLE.fullmatch(units))
    if standard:
        return bool(_CF_DIRECTION.fullmatch(standard)) and (is_angle or not units)
    words = plain(f"{name} {attrs.get('long_name', '')}")
    return is_angle and bool(_DIRECTION.search(words)) and "spread" not in words


def _marks_of_classes(attrs: Mapping[Any, Any]) -> list[str]:
    is_named = bool(_CF_CLASS.fullmatch(plain(attrs.get("standard_name"))))
    return [key for key in _FLAGS if key in attrs] + ["standard_name"] * is_named


def _warn_of(message: str, codes: Floats | None, values: Floats) -> None:
    beyond_one = values[abs(values) > 1]
    if beyond_one.size and (codes is None or np.isin(beyond_one, codes).any()):
        checks.warn(message)
