"""Plans chunks, and which source chunks each target chunk needs."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np

from xmgk.arrays import Floats
from xmgk.chunks.lazy_points import Chunks
from xmgk.solver.geometry import Geometry


def even_chunks(sizes: Sequence[int], most: float) -> list[int]:
    """Chunk lengths, as equal as `sizes` allow, whose product is at most about `most`."""
    lengths = list(sizes)
    for done, axis in enumerate(np.argsort(sizes, kind="stable")):
        edge = max(most, 1) ** (1 / (len(sizes) - done))
        lengths[axis] = math.ceil(sizes[axis] / math.ceil(sizes[axis] / max(edge, 1) - 1e-9))
        most /= lengths[axis]
    return lengths


def boxes_of(geometry: Geometry, columns: Sequence[Any], chunks: Chunks) -> Floats:
    """The box around each chunk's locations. Columns are NumPy or Dask arrays."""
    edges = [np.cumsum([0, *lengths]) for lengths in chunks]
    is_lazy = any(isinstance(column, da.Array) for column in columns)
    boxes = []
    for index in itertools.product(*(range(len(lengths)) for lengths in chunks)):
        slices = [slice(edge[i], edge[i + 1]) for edge, i in zip(edges, index, strict=True)]
        parts = [column[slices_for(slices, column.shape)] for column in columns]
        boxes.append(dask.delayed(geometry.box)(parts) if is_lazy else geometry.box(parts))
    computed = dask.compute(*boxes) if is_lazy else boxes
    return np.reshape(computed, (*map(len, chunks), 2, geometry.dims))


def slices_for(slices: Sequence[slice], shape: Sequence[int]) -> tuple[slice, ...]:
    """The same `slices` of an array that has length 1 along the axes that it is constant on."""
    return tuple(part if n > 1 else slice(None) for part, n in zip(slices, shape, strict=False))


def within(boxes: Floats, box: Floats) -> list[tuple[int, ...]]:
    """The indices of the `boxes` that reach into `box`."""
    touches = ((boxes[..., 0, :] <= box[1]) & (boxes[..., 1, :] >= box[0])).all(axis=-1)
    return [tuple(index) for index in np.argwhere(touches).tolist()]
