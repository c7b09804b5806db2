"""Checks of single arguments. Every message gives the value, the rule and the fix."""

import math
import os
import sys
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from pathlib import Path

from xmgk.runtime import cluster, memory

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_ALWAYS_FITS = 2**24  # bytes; not worth a question to a cluster's scheduler


class XmgkWarning(UserWarning):
    """Something about the data or the fitted model deserves a look.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", xmgk.XmgkWarning)
    """


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in the package we are; or at its client."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    # On a worker, the caller may still be a function of the user's, which can catch warnings.
    is_called_by_dask = frame.f_globals.get("__name__", "").startswith("dask.")
    if not (cluster.warn_clients(message, XmgkWarning) and is_called_by_dask):
        warnings.warn(message, XmgkWarning, stacklevel=level)


def finite(name: str, value: object) -> float:
    if getattr(value, "shape", None) == ():
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name}={value!r} is not a number. Pass an int or a float.")
    if not math.isfinite(value):
        raise ValueError(f"{name}={value!r} is not finite. Pass a finite number.")
    return float(value)


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name}={value!r} must be positive. Pass a number above 0.")
    return number


def non_negative(name: str, value: object) -> float:
    number = finite(name, value)
    if number < 0:
        raise ValueError(f"{name}={value!r} must not be negative. Pass 0 or more.")
    return number


def whole(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name}={value!r} is not a whole number. Pass an int of {least} or more.")
    if int(value) < least:
        raise ValueError(f"{name}={value!r} is too small. Pass {least} or more.")
    return int(value)


def one_of(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = " or ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not known. Pass {listed}.")


def fits_in_memory(what: str, size: float, fix: str, *, in_a_task: bool = True) -> None:
    """Refuse work that needs `size` bytes when that is more than half the memory where it runs."""
    if size < _ALWAYS_FITS:
        return
    limit = memory.of_a_task() if in_a_task else memory.of_this_process()
    if size > limit.size / 2:
        raise ValueError(
            f"{what} needs {size / 2**30:,.2f} GiB of memory; the limit is half of the "
            f"{limit.size / 2**30:,.2f} GiB of {limit.owner}. {fix}"
        )
