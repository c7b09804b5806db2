"""How functions are compiled: serial, free of the GIL, and cached where a cache can be written."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from xmgk.engine.linking import ENTRY_PIPELINE, INNER_PIPELINE

Function = TypeVar("Function", bound=Callable[..., Any])

#: A literal argument would compile its callee once more; these are plain 64-bit integers.
integer = cast(Callable[[Any], int], np.int64)
ZERO = integer(0)

# The rewrites serve array expressions, of which the engine has none.
_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}
_ENTRY = {"pipeline_class": ENTRY_PIPELINE, **_COMMON}
_INNER = {"_nrt": False, "no_cpython_wrapper": True, "pipeline_class": INNER_PIPELINE, **_COMMON}


def entry(function: Function) -> Function:
    """Compile a function that Python calls."""
    if numba.config.DISABLE_JIT:  # compiled code is silent about infinities and NaNs too
        return np.errstate(all="ignore")(function)
    # numba renews a cache when the function's own file changes, but not when a callee's does.
    function.__qualname__ += "_" + _engine_digest()
    try:
        return cast(Function, numba.njit(cache=True, **_ENTRY)(function))
    except RuntimeError:  # no folder is writable
        return cast(Function, numba.njit(**_ENTRY)(function))


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls, and that allocates nothing.

    Without the runtime, passing an array costs no atomic reference count. So it must not return an
    array, whose count the caller would then lower.
    """
    # Unless it is told, a function inherits `forceinline` from the first of its callers.
    return cast(Function, numba.njit(forceinline=False, **_INNER)(function))


def inlined(function: Function) -> Function:
    """As `inner`, for a few lines in a hot loop."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


@functools.cache
def _engine_digest() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:8]
