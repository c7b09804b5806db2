"""The words on a picture."""

import re
import textwrap
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def units(attrs: Mapping[Any, Any]) -> str:
    """As they are printed: "°C" for "degC", and "kg m⁻²" for "kg m-2"."""
    text = str(attrs.get("units", "1"))
    text = re.sub(r"\bdeg(?:rees?)?[_ ]?([CF])(?:elsius|ahrenheit)?\b", r"°\1", text)
    text = re.sub(r"\bug\b", "µg", text)
    powers = r"(?<=[A-Za-z)])(?:\^|\*\*)?(-?\d)(?![\w.])"
    return "" if text == "1" else re.sub(powers, lambda m: m[1].translate(_SUPERSCRIPTS), text)


def label(array: xr.DataArray) -> str:
    name, unit = str(array.attrs.get("long_name", array.name)), units(array.attrs)
    return textwrap.fill(f"{name} [{unit}]" if unit else name, 55)


def quantity(value: float, attrs: Mapping[Any, Any]) -> str:
    unit = units(attrs)
    return f"{value:g} {'× ' * unit[:1].isdigit()}{unit}".strip()


def selection(array: xr.DataArray | xr.Dataset, only: Collection[Hashable] | None = None) -> str:
    """The labels of the step that is drawn."""
    return ", ".join(
        _scalar(coordinate)
        for name, coordinate in array.coords.items()
        if coordinate.ndim == 0 and (only is None or name in only)
        if not {"grid_mapping_name", "crs_wkt"} & set(coordinate.attrs)
    )


def _scalar(coordinate: xr.DataArray) -> str:
    value = coordinate.values
    if value.dtype.kind == "M":
        text = str(np.datetime_as_string(value, "auto")).replace("T", " ")
    elif value.dtype.kind == "m":
        text = f"{value / np.timedelta64(1, 'h'):g} h"
    else:
        text = f"{value:g}" if value.dtype.kind == "f" else str(value).removesuffix(" 00:00:00")
    if value.dtype.kind in "iuf" and not (unit := units(coordinate.attrs)).startswith("degree"):
        text = quantity(float(value), coordinate.attrs) if unit else text
    is_date = coordinate.name == "time" and value.dtype.kind in "MO"
    return text if is_date or isinstance(value.item(), str) else f"{coordinate.name} = {text}"


def longitude(degrees: float, _: Any = None) -> str:
    east = round((degrees + 180) % 360 - 180, 6)
    return f"{abs(east):.9g}°{'' if east in (0, -180) else 'E' if east > 0 else 'W'}"


def latitude(degrees: float, _: Any = None) -> str:
    north = round(degrees, 6)
    return f"{abs(north):.9g}°{'' if north == 0 else 'N' if north > 0 else 'S'}"
