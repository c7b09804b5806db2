"""Samples an array at other places and steps, reading only the chunks that hold what is needed.

One task picks the needed nodes out of each such chunk, and another weighs them, so no task holds
more than one chunk of the array, and the result does not depend on its chunks.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.array.core import Array
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xmgk.arrays import Floats, Ints

Chunks = Sequence[tuple[int, ...]]


class Stencil(NamedTuple):
    """How some axes of the result are made from some axes of the array.

    Each point of the result is a weighted mean of a few nodes, its corners. The first corner is
    the nearest: where that is missing, so is the result. Other missing corners are left out.
    """

    nodes: Ints  #: (axis of the array, corner, *points); -1 outside the array
    weights: Floats  #: (corner, *points)


class _Pick(NamedTuple):
    """What one chunk of the array gives to one chunk of the result."""

    chunk: tuple[int, ...]
    nodes: Ints  #: (axis, node), within the chunk
    slots: Ints  #: where they go, in the flattened (corner, *points)


class _Tile(NamedTuple):
    """The part of a stencil for one chunk of the result."""

    chunk: tuple[int, ...]
    weights: Floats
    picks: list[_Pick]


def sample_now(values: Floats, stencils: Sequence[Stencil]) -> Floats:
    """The `stencils` take the axes of `values` in order, and give those of the result in order."""
    picks = [_picks(stencil.nodes, [(2**31 - 1,)] * len(stencil.nodes)) for stencil in stencils]
    chosen = list(itertools.product(*picks))
    pieces = [_picked(values, each) for each in chosen]
    return _weighed([stencil.weights for stencil in stencils], chosen, pieces)


def sample(values: Array, stencils: Sequence[Stencil], chunks: Chunks) -> Array:
    """As `sample_now`, but lazily, with a result in the given `chunks`."""
    name = f"sample-field-{tokenize(values, [tuple(each) for each in stencils], chunks)}"
    of_array, of_result = iter(values.chunks), iter(chunks)
    tiles = [
        _tiles(
            stencil,
            list(itertools.islice(of_array, len(stencil.nodes))),
            list(itertools.islice(of_result, stencil.weights.ndim - 1)),
        )
        for stencil in stencils
    ]
    tasks: dict[Any, Any] = {}
    for parts in itertools.product(*tiles):
        key = (name, *(number for part in parts for number in part.chunk))
        chosen, pieces = list(itertools.product(*(part.picks for part in parts))), []
        for count, picks in enumerate(chosen):
            read = TaskRef((values.name, *(number for pick in picks for number in pick.chunk)))
            piece = (f"pick-{name}", *key[1:], count)
            tasks[piece] = Task(piece, _picked, read, DataNode(None, picks))
            pieces.append(TaskRef(piece))
        weights = DataNode(None, [part.weights for part in parts])
        tasks[key] = Task(key, _weighed, weights, DataNode(None, chosen), List(*pieces))
    graph = HighLevelGraph.from_collections(name, tasks, [values])
    return da.Array(graph, name, tuple(chunks), meta=np.empty((0,) * len(chunks)))


def _tiles(stencil: Stencil, of_array: Chunks, of_result: Chunks) -> list[_Tile]:
    edges, tiles = [np.cumsum((0, *lengths)) for lengths in of_result], []
    for chunk in np.ndindex(*map(len, of_result)):
        part: Any = (..., *(slice(*ends[n : n + 2]) for ends, n in zip(edges, chunk, strict=True)))
        tiles.append(_Tile(chunk, stencil.weights[part], _picks(stencil.nodes[part], of_array)))
    return tiles


def _picks(nodes: Ints, chunks: Chunks) -> list[_Pick]:
    """The `nodes`, sorted into the `chunks` of the array."""
    nodes = nodes.reshape(len(nodes), -1)
    slots = np.flatnonzero((nodes >= 0).all(axis=0))
    if len(slots) == 0:
        return []
    nodes, numbers = nodes[:, slots], []
    for axis, lengths in enumerate(chunks):
        starts = np.cumsum((0, *lengths))
        numbers.append(np.searchsorted(starts, nodes[axis], side="right") - 1)
        nodes[axis] -= starts[numbers[-1]]
    flat = np.ravel_multi_index(numbers, tuple(map(len, chunks)))
    order = np.argsort(flat, kind="stable")
    return [
        _Pick(tuple(int(n[own[0]]) for n in numbers), nodes[:, own].astype(np.int32), slots[own])
        for own in np.split(order, np.flatnonzero(np.diff(flat[order])) + 1)
    ]


def _picked(values: Floats, picks: Sequence[_Pick]) -> Floats:
    """With one axis for each stencil."""
    index = [
        nodes.reshape(-1, *[1] * (len(picks) - 1 - number))
        for number, pick in enumerate(picks)
        for nodes in pick.nodes
    ]
    return np.asarray(values)[tuple(index)]


def _weighed(
    weights: Sequence[Floats], chosen: Sequence[Sequence[_Pick]], pieces: Sequence[Floats]
) -> Floats:
    """Σ w v / Σ w, over the corners that have a value v."""
    corners = np.full([each.size for each in weights], np.nan)
    for picks, piece in zip(chosen, pieces, strict=True):
        corners[np.ix_(*(pick.slots for pick in picks))] = piece
    corners = corners.reshape([n for each in weights for n in (len(each), each[0].size)])

    def at(corner: Sequence[int]) -> Floats:
        return corners[tuple(index for number in corner for index in (number, slice(None)))]

    # Departures from the nearest corner are averaged, so a constant stays exactly that.
    nearest = at([0] * len(weights))
    total, weight = np.zeros(nearest.shape), np.zeros(nearest.shape)
    for corner in np.ndindex(*map(len, weights)):
        shares = np.ix_(*(each[n].ravel() for each, n in zip(weights, corner, strict=True)))
        departure = at(corner) - nearest
        share = np.where(np.isnan(departure), 0, math.prod(shares))
        total += share * np.nan_to_num(departure)
        weight += share
    result = nearest + total / np.where(weight > 0, weight, 1)
    return result.reshape([n for each in weights for n in each.shape[1:]])
