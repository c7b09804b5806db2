"""Decides which tasks may run twice: reads of stored data, array arithmetic, and xmgk's own.

A task is judged by every function and value in it. Anything not listed here may be costly, random
or have side effects, and runs once. So an omission costs memory, but never changes a result.
"""

import functools
import types
from typing import Any

import numpy as np
import scipy
from dask.task_spec import Alias, DataNode, Task, TaskRef

#: Packages whose objects hold data, or stand for a variable in a file.
_DATA_PACKAGES = {"xarray", "zarr", "netCDF4", "h5py", "h5netcdf"}

#: Modules whose functions only compute from their arguments, except those that `_IMPURE` names.
_ARITHMETIC = "numpy.", "xarray.", "_operator.", "dask.array.", "dask.utils.", f"{Task.__module__}."
_IMPURE = "random", "store", "save", "load", "file", "txt", "backends"

_VALUES = str, bytes, int, float, complex, slice, range, types.NoneType, types.EllipsisType
_NUMPY_VALUES = np.ndarray, np.generic, np.dtype


def is_repeatable(item: Any) -> bool:
    """Whether a task, or anything in one, is known to be deterministic and without side effects."""
    if isinstance(item, (*_VALUES, *_NUMPY_VALUES, TaskRef, Alias)):
        return True
    if isinstance(item, DataNode):
        return is_repeatable(item.value)
    if isinstance(item, Task):
        return _is_repeatable_call(item.func, item.args, item.kwargs)
    if isinstance(item, functools.partial):
        return _is_repeatable_call(item.func, item.args, item.keywords)
    if isinstance(item, tuple | list | set | frozenset | dict):
        return all(map(is_repeatable, item.values() if isinstance(item, dict) else item))
    if callable(item):
        return _is_from_xmgk(item) or _is_arithmetic(item)
    is_lock = hasattr(type(item), "acquire")
    return is_lock or _is_from_xmgk(item) or _module(type(item)).partition(".")[0] in _DATA_PACKAGES


def _is_repeatable_call(function: Any, arguments: Any, keywords: Any) -> bool:
    return _is_from_xmgk(function) or is_repeatable((function, arguments, keywords))


def _is_from_xmgk(item: Any) -> bool:
    return _module(item if callable(item) else type(item)).startswith("xmgk.")


def _is_arithmetic(function: Any) -> bool:
    name, kind = getattr(function, "__name__", ""), type(function).__name__
    if isinstance(function, np.ufunc):  # np.frompyfunc makes one of any function
        return any(getattr(module, name, None) is function for module in (np, scipy.special))
    if isinstance(function, type):
        return _module(function) in ("builtins", "numpy")
    if kind == "Compose":  # of toolz, with which Dask chains the stages of a reduction
        return is_repeatable((function.first, function.funcs))
    if kind == "methodcaller":
        return _module(type(function)) == "dask.utils"
    if not isinstance(getattr(function, "__self__", None), types.ModuleType | None):
        return False  # its object may have a state
    path = f"{_module(function)}.{name}"
    if not path.startswith(_ARITHMETIC) or any(word in path for word in _IMPURE):
        return function is abs
    is_wrapper = isinstance(function, np.vectorize) or getattr(function, "__closure__", None)
    return bool(name) and not is_wrapper


def _module(item: Any) -> str:
    if isinstance(item, types.FunctionType):  # functools.wraps overwrites __module__
        return str(item.__globals__.get("__name__"))
    return getattr(item, "__module__", None) or ""
