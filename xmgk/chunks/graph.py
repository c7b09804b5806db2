"""Builds the Dask layers: a map over chunks with their halos, and a summary of each step."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import dask.array as da
import numpy as np
from dask.array.core import Array
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.tokenize import tokenize
from numpy.typing import NDArray

from xmgk.arrays import Floats
from xmgk.chunks import halos
from xmgk.chunks.fields import Fields, PerStep
from xmgk.chunks.lazy_points import Chunks, LazyPoints, PointsChunk
from xmgk.chunks.pieces import Index, Piece, Pieces, Positions, with_one_step_axis
from xmgk.chunks.rereading import SUMMARY, afresh
from xmgk.solver.geometry import Geometry

_FAN_IN = 8


class Summary(Protocol):
    """Reduces the chunks of a step, or of a pool of steps, in any order."""

    def part(self, chunk: PointsChunk[Any]) -> Any:
        """The summary of one step of a chunk."""

    def merge(self, parts: Sequence[Any]) -> Any: ...

    def finish(self, whole: Any) -> Any: ...


class _FieldsPresent(NamedTuple):
    """Which fields there are, so that a task can make `Pieces` of its bare arrays."""

    fields: Fields[Any]
    per_step: PerStep[Any]


def map_blocks(
    label: str,
    function: Callable[..., Floats],
    results: int,
    *targets: LazyPoints[Any],
    source: LazyPoints[Any] | None = None,
    halo: Floats | None = None,
) -> Array:
    """An array of (result, *steps, *locations), chunked as the targets are.

    Each task passes a chunk of every target to `function`, and then, if there is a `source`, one
    chunk of all its locations within the `halo` of the first. It returns (result, step, location).
    """
    joining = functools.partial(_on_joined, function)
    return map_pieces(label, joining, results, *targets, source=source, halo=halo)


def map_pieces(
    label: str,
    function: Callable[..., Floats],
    results: int,
    *targets: LazyPoints[Any],
    source: LazyPoints[Any] | None = None,
    halo: Floats | None = None,
) -> Array:
    """As `map_blocks`, for a function of `Pieces`, which crops and joins only what it needs."""
    point_sets, first = [*targets, source] if source else list(targets), targets[0]
    name = f"{label}-{tokenize(function, results, halo, *map(_identity, point_sets))}"
    job = f"job-{name}"
    layer: dict[Any, Any] = {
        job: DataNode(job, (function, [_fields_present(points) for points in point_sets]))
    }
    # All layers share these keys. Otherwise Dask leaves the outer chunks of a second layer of halos
    # for last, and their inputs wait in memory.
    positions = source and f"points-{tokenize(source.geometry, [c.name for c in source.columns])}"
    for location_chunk in _indices(first.locations):
        box, near = None, []
        if source and halo is not None:
            box = first.boxes[location_chunk] + [-halo, halo]
            # If no source chunk is in the halo, one is still passed, to give the fields shapes.
            near = halos.within(source.boxes, box) or [(0,) * len(source.locations)]
            for index in near:  # shared, since many tasks crop the same chunk
                key = positions, *index
                if key not in layer:
                    layer[key] = _positions(key, source, index)
        for step in _indices(first.steps):
            inputs = [
                _inputs(points, step, [_piece(points, step, location_chunk)]) for points in targets
            ]
            if source:
                pieces = [_piece(source, step, i, TaskRef((positions, *i))) for i in near]
                inputs.append(_inputs(source, step, pieces, box))
            key = name, 0, *step, *location_chunk
            shape = results, *_shape(first.steps, step), *_shape(first.locations, location_chunk)
            layer[key] = Task(key, _run, TaskRef(job), shape, *inputs)
    return _array(name, layer, point_sets, ((results,), *first.steps, *first.locations), float)


def summarize(
    label: str,
    summary: Summary,
    points: LazyPoints[Any],
    shape: Index | None,
    pooled: Sequence[int] = (),
) -> Array:
    """An array of (*steps, *shape); with no `shape`, of one object for each step.

    Along the `pooled` step axes, steps with the same ``per_step.pool`` share their summary.
    """
    name = f"{SUMMARY}-{label}-{tokenize(summary, shape, pooled, _identity(points))}"
    pools: dict[Index, list[Index]] = {}
    for step in _indices(points.steps):
        shared = tuple(0 if axis in pooled else i for axis, i in enumerate(step))
        pools.setdefault(shared, []).append(step)
    location_chunks = list(_indices(points.locations))
    if points.rereads and len(location_chunks) * max(map(len, pools.values())) > 1:
        # Read the source twice: shared chunks would all stay in memory until the summary ended.
        token = name.rpartition("-")[2]
        points = dataclasses.replace(
            points, fields=points.fields.map(lambda array: afresh(array, token))
        )

    job = f"job-{name}"
    layer: dict[Any, Any] = {job: DataNode(job, (summary, _fields_present(points)))}
    numbers = itertools.count()

    def add(stage: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = f"{stage}-{name}", next(numbers)
        layer[key] = Task(key, function, TaskRef(job), *arguments)
        return TaskRef(key)

    for steps in pools.values():
        parts = [
            add("part", _part, _inputs(points, step, [_piece(points, step, location_chunk)]))
            for step in steps
            for location_chunk in location_chunks
        ]
        while len(parts) > 1:
            parts = [
                add("merge", _merge, *parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)
            ]
        whole = add("finish", _finish, parts[0])
        for step in steps:
            key = name, *step, *[0] * len(shape or ())
            pool = None if points.per_step.pool is None else block_of(points.per_step.pool, step)
            layer[key] = Task(
                key, _broadcast_to_steps, whole, pool, _shape(points.steps, step), shape
            )
    chunks = *points.steps, *((length,) for length in shape or ())
    return _array(name, layer, [points], chunks, object if shape is None else float)


def _array(
    name: str,
    layer: dict[Any, Any],
    point_sets: Sequence[LazyPoints[Any]],
    chunks: Chunks,
    dtype: type,
) -> Array:
    graph = HighLevelGraph.from_collections(
        name, layer, [a for points in point_sets for a in points.arrays]
    )
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _identity(points: LazyPoints[Any]) -> str:
    names = [array.name for array in points.arrays]
    return repr((points.geometry, points.steps, points.locations, _fields_present(points), names))


def _fields_present(points: LazyPoints[Any]) -> _FieldsPresent:
    return _FieldsPresent(points.fields.map(lambda _: True), points.per_step.map(lambda _: True))


def _indices(chunks: Chunks) -> Iterator[Index]:
    return itertools.product(*(range(len(lengths)) for lengths in chunks))


def _shape(chunks: Chunks, index: Index) -> Index:
    return tuple(lengths[i] for lengths, i in zip(chunks, index, strict=True))


def block_of(array: Array, index: Index) -> TaskRef:
    """The key of a block. The array may have fewer axes or more, and one block along any."""
    indices = zip((*index, *[0] * array.ndim), array.numblocks, strict=False)
    return TaskRef((array.name, *(min(i, count - 1) for i, count in indices)))


def _positions(key: Any, points: LazyPoints[Any], location_chunk: Index) -> Task:
    coordinates = List(*(block_of(column, location_chunk) for column in points.columns))
    return Task(key, _embedded, points.geometry, coordinates)


def _piece(
    points: LazyPoints[Any], step: Index, location_chunk: Index, positions: Any = None
) -> List:
    """The task arguments for one chunk: its shape, its positions and its fields."""
    if points.columns and positions is None:
        positions = _positions(None, points, location_chunk)
    fields = (block_of(array, step + location_chunk) for array in points.fields.arrays())
    return List(_shape(points.locations, location_chunk), positions, *fields)


def _inputs(
    points: LazyPoints[Any], step: Index, pieces: list[List], box: Floats | None = None
) -> List:
    per_step = (block_of(array, step) for array in points.per_step.arrays())
    return List(_shape(points.steps, step), box, List(*pieces), *per_step)


# The functions below run inside tasks.


def _run(
    job: tuple[Callable[..., Floats], list[_FieldsPresent]], shape: Index, *inputs: list[Any]
) -> Floats:
    function, presences = job
    return function(
        *(_pieces(present, *i) for present, i in zip(presences, inputs, strict=True))
    ).reshape(shape)


def _on_joined(function: Callable[..., Floats], *inputs: Pieces[Any]) -> Floats:
    return function(*(pieces.joined() for pieces in inputs))


def _embedded(geometry: Geometry, coordinates: list[Floats]) -> Positions:
    return Positions(coordinates, geometry.cartesian(coordinates))


def _pieces(
    present: _FieldsPresent, steps: Index, box: Floats | None, chunks: list[Any], *per_step: Any
) -> Pieces[Any]:
    def piece(shape: Index, positions: Positions | None, *arrays: Any) -> Piece[Any]:
        fields = present.fields.filled(with_one_step_axis(a, steps, shape) for a in arrays)
        return Piece(shape, positions or Positions((), ()), fields)

    count = math.prod(steps)
    flat_steps = (with_one_step_axis(array, steps, ()) for array in per_step)
    by_step = (np.broadcast_to(array, (count, *array.shape[1:])) for array in flat_steps)
    return Pieces(count, [piece(*chunk) for chunk in chunks], present.per_step.filled(by_step), box)


def _part(job: tuple[Summary, _FieldsPresent], inputs: list[Any]) -> dict[int, Any]:
    chunk = _pieces(job[1], *inputs).joined()
    pools = range(chunk.steps) if chunk.per_step.pool is None else chunk.per_step.pool.tolist()
    return _merge(job, *({pool: job[0].part(chunk.at(step))} for step, pool in enumerate(pools)))


def _merge(job: tuple[Summary, _FieldsPresent], *parts: dict[int, Any]) -> dict[int, Any]:
    pools: dict[int, list[Any]] = {}
    for part in parts:
        for pool, value in part.items():
            pools.setdefault(pool, []).append(value)
    return {pool: job[0].merge(some) if len(some) > 1 else some[0] for pool, some in pools.items()}


def _finish(job: tuple[Summary, _FieldsPresent], pools: dict[int, Any]) -> dict[int, Any]:
    return {pool: job[0].finish(whole) for pool, whole in pools.items()}


def _broadcast_to_steps(
    done: dict[int, Any], pools: Any, steps: Index, shape: Index | None
) -> NDArray[Any]:
    """An array that gives each step the summary of its pool."""
    pools = np.arange(math.prod(steps)).reshape(steps) if pools is None else pools
    out = np.empty((*steps, *(shape or ())), object if shape is None else float)
    for index, pool in np.ndenumerate(np.broadcast_to(pools, steps)):
        out[index] = done[int(pool)]
    return out
