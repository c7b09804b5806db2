"""Reads variables as float64, and refuses what only looks like data.

Data in memory are checked at the call; data in Dask arrays, when they are computed.
"""

import functools
import re
from collections.abc import Callable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xmgk.models import checks
from xmgk.solver.arrays import Floats

#: Variables that are not chunked are read at once up to this many values, and in chunks beyond.
MOST_AT_ONCE = 2**25

_SURE_FILLS = np.array(
    [-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768], "f4"
)
_LIKELY_FILLS = np.array(
    [-99, -99.9, -99.99, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535], "f4"
)
_HUGE_FILLS = np.array(
    [1e20, 1e30, 1e32, 1e33, 1e34, 1e35, 1e36, 9.96921e36, 1e37, 1e38, 3.4028235e38], "f4"
)
_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d. \xa0]*,\d+\s*")
_NO_AMOUNT = re.compile(r"(°|deg(rees?)?)?[_ ]?(c|f|celsius|fahrenheit|centigrade)|℃|℉")


def as_floats(label: str, variable: xr.Variable) -> xr.Variable:
    """Without a look at the values, but for text."""
    attrs = variable.attrs
    if np.any(attrs.get("scale_factor", 1) != 1) or np.any(attrs.get("add_offset", 0) != 0):
        raise ValueError(
            f"{label} is still packed: it has scale_factor or add_offset among its attributes. "
            "Open the file with mask_and_scale=True, or pass it through xarray.decode_cf."
        )
    if variable.chunks is None and variable.size > MOST_AT_ONCE:
        variable = variable.chunk("auto")
    data = variable.data if variable.chunks is not None else variable.values
    if data.dtype.kind in "OUST":
        data = _from_objects(label, np.asarray(data, object))
    elif data.dtype.kind not in "biuf":
        raise TypeError(f"{label} has dtype {data.dtype}. Convert it to real numbers first.")
    numbers = xr.Variable(variable.dims, data.astype(float, copy=False))
    for key in {"_FillValue", "missing_value"} & set(attrs):
        for fill in np.ravel(attrs[key]):
            if np.isreal(fill) and not isinstance(fill, str) and not np.isnan(fill):
                stored = np.array(fill).astype(data.dtype) if data.dtype.kind == "f" else fill
                numbers = numbers.where(numbers != float(stored))
    return numbers


def read(label: str, variable: xr.Variable, infinite: bool = False) -> xr.Variable:
    """As floats that are finite or NaN, and hold no fill value."""
    check = functools.partial(_check, label, infinite, _declared_range(variable.attrs))
    return checked(check, as_floats(label, variable))


def checked(check: Callable[..., None], variable: xr.Variable, *others: xr.Variable) -> xr.Variable:
    """`variable`, once `check` has seen its values beside those of the `others`."""
    if not others and isinstance(variable.data, da.Array):
        function, meta = functools.partial(_passed, check), np.empty(0, variable.dtype)
        return variable.copy(data=variable.data.map_blocks(function, meta=meta))
    if all(each.chunks is None for each in (variable, *others)):
        check(*(each.values for each in _expanded(variable, *others)))
        return variable
    return xr.apply_ufunc(
        functools.partial(_passed, check),
        variable,
        *others,
        dask="parallelized",
        output_dtypes=[variable.dtype],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )


def require(
    rule: Callable[..., Any], message: str, variable: xr.Variable, *others: xr.Variable
) -> xr.Variable:
    """`variable`, if `rule` holds. In the `message`, <0> and <1> stand for values that fail."""
    return checked(functools.partial(_require, rule, message), variable, *others)


def is_not_negative(values: Floats) -> Any:
    return ~(values < 0)


def is_amount(attrs: Mapping[Any, Any]) -> bool:
    """Whether 0 is a floor in these units. It is none in °C or °F."""
    return not _NO_AMOUNT.fullmatch(str(attrs.get("units", "")).strip().casefold())


def _expanded(*variables: xr.Variable) -> list[xr.Variable]:
    dims = list(dict.fromkeys(dim for variable in variables for dim in variable.dims))
    return [variable.set_dims(dims) for variable in variables]


def _passed(check: Callable[..., None], *arrays: NDArray[Any]) -> NDArray[Any]:
    check(*arrays)
    return np.broadcast_arrays(*arrays)[0] if len(arrays) > 1 else arrays[0]


def _require(rule: Callable[..., Any], message: str, *arrays: NDArray[Any]) -> None:
    holds, *values = np.broadcast_arrays(rule(*arrays), *arrays)
    if not holds.all():
        first = holds.argmin()
        raise ValueError(re.sub(r"<(\d)>", lambda m: f"{values[int(m[1])].flat[first]:g}", message))


def _from_objects(label: str, objects: NDArray[Any]) -> Floats:
    texts = [item for item in objects.flat if isinstance(item, str | bytes)]
    if not texts:
        missing = xr.DataArray(objects).isnull().values
        return np.where(missing, np.nan, objects).astype(float)
    commas = [text for text in texts if isinstance(text, str) and _DECIMAL_COMMA.fullmatch(text)]
    if commas:
        raise TypeError(
            f"{label} holds text such as {commas[0]!r}, with a decimal comma. "
            "Read the table with pandas.read_csv(..., decimal=',')."
        )
    odd = next(
        (text for text in texts if not re.fullmatch(r"\s*[-+.\deE]+\s*", str(text))), texts[0]
    )
    raise TypeError(
        f"{label} holds text such as {odd!r}, not numbers. Name the marks of missing values in "
        "pandas.read_csv(..., na_values=...), or convert with pandas.to_numeric."
    )


def _declared_range(attrs: Mapping[Any, Any]) -> tuple[float, float]:
    try:
        low, high = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
        return np.inf if low is None else float(low), -np.inf if high is None else float(high)
    except (TypeError, ValueError):
        return np.inf, -np.inf


def _check(label: str, infinite: bool, declared: tuple[float, float], values: Floats) -> None:
    if infinite:
        values = values[np.isfinite(values)]
    low, high = (f.reduce(values, axis=None, initial=np.nan) for f in (np.fmin, np.fmax))
    for extreme, is_declared in (low, low >= declared[0]), (high, high <= declared[1]):
        if np.isinf(extreme):
            raise ValueError(
                f"{label} holds an infinite value, {extreme}, as the logarithm of 0 or a division "
                "by 0 gives. Make it missing with .where(np.isfinite(...))."
            )
        single = np.float32(np.clip(extreme, -3.4028235e38, 3.4028235e38))
        is_sure = single in _SURE_FILLS or abs(single) in _HUGE_FILLS
        if is_declared or not (is_sure or single in _LIKELY_FILLS):
            continue
        rest = values[(values != extreme) & ~np.isnan(values)]
        if rest.size and abs(rest - extreme).min() < np.ptp(rest) / 2 and abs(single) < 1e19:
            continue  # it is among the data
        message = (
            f"{label} holds {extreme:g}, which looks like an undeclared fill value. Make it "
            f"missing with .where(... != {extreme:g}); if it is real, give the variable a "
            "valid_range attribute that includes it."
        )
        if is_sure:
            raise ValueError(message)
        checks.warn(message)
