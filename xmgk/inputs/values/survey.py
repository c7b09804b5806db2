"""A bounded sample of a variable, for what must be decided once for all of its chunks."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xmgk.arrays import Floats
from xmgk.chunks.rereading import afresh

#: A variable of up to this many values is its own sample.
MOST_WHOLE = 2**22

_BLOCKS, _BLOCK_LENGTH = 12, 256


def surveyed(
    variable: xr.Variable,
    decide: Callable[[Floats], NDArray[Any]],
    apply: Callable[[Floats, NDArray[Any]], Floats],
) -> xr.Variable:
    """``apply(values, decide(sample))``: at once in memory, and otherwise lazily, chunk by chunk.

    The sample is chosen by index, so it does not depend on the chunks. It is read a second time:
    shared chunks would wait in memory, and make Dask visit the others in a scattered order.
    """
    data = variable.data
    source = afresh(data, "survey") if isinstance(data, da.Array) else data
    parts = [source[block] for block in _blocks(variable.shape)]
    if not isinstance(data, da.Array):
        return xr.Variable(variable.dims, apply(data, decide(_joined(parts))))
    whole = [part.rechunk(-1, method="tasks").reshape(-1) for part in parts]
    sample = da.concatenate(whole).rechunk(-1, method="tasks")
    meta = np.empty(0, variable.dtype)
    decision = sample.map_blocks(decide, meta=meta)
    axes = tuple(range(data.ndim))
    applied = da.blockwise(
        apply, axes, data, axes, decision, (data.ndim,), concatenate=True, meta=meta
    )
    return xr.Variable(variable.dims, applied)


def _joined(parts: list[Floats]) -> Floats:
    return np.concatenate([np.ravel(part) for part in parts])


def _blocks(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    if np.prod(shape) <= MOST_WHOLE:
        return [(slice(None),) * len(shape)]
    lengths, budget = [], _BLOCK_LENGTH**2
    for axis in reversed(range(len(shape))):
        lengths.append(min(shape[axis], budget, _BLOCK_LENGTH if axis else budget))
        budget //= lengths[-1]
    # Multiples of irrational numbers spread evenly along each axis, and never line up.
    irrationals = 2 ** (np.arange(1, len(shape) + 1) / (len(shape) + 1))
    fractions = (0.5 + np.arange(_BLOCKS)[:, None] * irrationals) % 1
    starts = (fractions * (np.array(shape) - lengths[::-1] + 1)).astype(int).tolist()
    return [
        tuple(slice(start, start + n) for start, n in zip(row, lengths[::-1], strict=True))
        for row in starts
    ]
