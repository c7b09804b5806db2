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

from xmgk.arrays import Floats
from xmgk.inputs.values import fill_values, validity

#: Variables that are not chunked are read at once up to this many values, and in chunks beyond.
MOST_AT_ONCE = 2**25

_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d. \xa0]*,\d+\s*")
_NO_AMOUNT = re.compile(r"(°|deg(rees?)?)?[_ ]?(c|f|celsius|fahrenheit|centigrade)|℃|℉")


def as_floats(label: str, variable: xr.Variable) -> xr.Variable:
    """The variable as float64, with declared fill values masked. Only text is inspected."""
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


def read(label: str, variable: xr.Variable) -> xr.Variable:
    """Measurements, as floats that are finite, or NaN where the file marks them as missing."""
    numbers = validity.masked(label, as_floats(label, variable), variable)
    return _guarded(label, numbers, variable)


def read_coordinate(label: str, variable: xr.Variable) -> xr.Variable:
    """A coordinate as floats. Its valid range is ignored: a shifted axis keeps the old one."""
    return _guarded(label, as_floats(label, variable), variable, True)


def read_parameter(label: str, variable: xr.Variable, infinite: bool = False) -> xr.Variable:
    """Errors, weights, bounds and scales, where a huge round number may stand for "no limit".

    No valid range applies: they are often made from the data, whose attributes they then have.
    """
    return _guarded(label, as_floats(label, variable), variable, True, infinite)


def checked(check: Callable[..., None], variable: xr.Variable, *others: xr.Variable) -> xr.Variable:
    """`variable`, with ``check(variable, *others)`` run on the values: now, or chunk by chunk."""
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
    """Whether 0 can be a physical lower bound in these units. In °C and °F it cannot."""
    return not _NO_AMOUNT.fullmatch(str(attrs.get("units", "")).strip().casefold())


def _guarded(
    label: str,
    numbers: xr.Variable,
    original: xr.Variable,
    usual_only: bool = False,
    infinite: bool = False,
) -> xr.Variable:
    guard = fill_values.Guard(label, validity.declared_real(original), numbers.size, usual_only)
    return checked(functools.partial(_check, guard, infinite), numbers)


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


def _check(guard: fill_values.Guard, infinite: bool, values: Floats) -> None:
    if (is_infinite := np.isinf(values)).any():
        if not infinite:
            raise ValueError(
                f"{guard.label} holds an infinite value, {values[is_infinite][0]}, as the "
                "logarithm of 0 or a division by 0 gives. Make it missing with "
                ".where(np.isfinite(...))."
            )
        values = values[~is_infinite]
    guard.check(values)
