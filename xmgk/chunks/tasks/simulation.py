"""Unconditional fields at points whose first step dim is the realization."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

import dask.array as da
import numpy as np
from dask.array.core import Array

from xmgk.arrays import Floats, Ints
from xmgk.chunks import graph
from xmgk.chunks.fields import TargetFields
from xmgk.chunks.lazy_points import (
    LazySource,
    LazyTarget,
    PointsChunk,
    SourceChunk,
    TargetChunk,
    error_variance_in,
)
from xmgk.solver import hashing
from xmgk.solver.geometry import union
from xmgk.solver.simulation import spectral
from xmgk.solver.simulation.persistence import time_as_seed
from xmgk.solver.simulation.spectral import Field

#: Sets apart the fields of one call: the user's seed, and the number of any further component.
Seed = tuple[int, ...]

#: Up to so many locations, making a field's waves costs about as much as summing them.
_FEW = 2048
_BATCH = 2**16  # values that are drawn side by side, which keeps them in the processor's cache


def by_waves(field: Field, seed: Seed, targets: list[LazyTarget]) -> list[Array]:
    """One field on all `targets`."""

    def drawn(target: LazyTarget) -> Array:
        function = functools.partial(_waves, field, seed)
        return graph.map_blocks("field", function, 1, target.only("seeds", "time", "mask"))[0]

    if len(targets) > 1 and sum(map(_count, targets)) <= _FEW:
        return _parted(drawn(_joined(targets)), targets)
    return [drawn(target) for target in targets]


def by_lu(field: Field, seed: Seed, targets: list[LazyTarget]) -> list[Array]:
    """One field on all `targets`, from one task, since all steps share its factor."""
    joined = _joined([target.only("seeds", "time") for target in targets])
    joined = joined.in_step_chunks(tuple((sum(lengths),) for lengths in joined.steps))
    whole = graph.map_blocks("field", functools.partial(_lu, field, seed), 1, joined)[0]
    return _parted(whole, targets)


def errors(field: Field, seed: Seed, source: LazySource) -> Array:
    """Draws of the observations' errors."""
    function = functools.partial(_errors, field, seed)
    data = source.only("seeds", "time", "error_variance")
    return graph.map_blocks("errors", function, 1, data)[0]


def _count(target: LazyTarget) -> int:
    return math.prod(map(sum, target.locations))


def _mask_of(target: LazyTarget) -> Array:
    everywhere = da.ones((1,) * len(target.steps + target.locations), dtype=bool)
    return everywhere if target.fields.mask is None else target.fields.mask


def _joined(targets: list[LazyTarget]) -> LazyTarget:
    """The locations of all the `targets`, which have the same steps, in a row and in one chunk."""
    first = targets[0]

    def in_a_row(arrays: list[Array], leading: tuple[int, ...]) -> Array:
        rows = [
            da.broadcast_to(array, (*leading, *map(sum, target.locations)))
            .rechunk(dict.fromkeys(range(len(leading), array.ndim), -1))
            .reshape(*leading, -1)
            for array, target in zip(arrays, targets, strict=True)
        ]
        return da.concatenate(rows, axis=-1).rechunk({len(leading): -1})

    columns = zip(*(target.columns for target in targets), strict=True)
    masks = [_mask_of(target) for target in targets]
    steps = np.broadcast_shapes(*(mask.shape[: len(first.steps)] for mask in masks))
    joined = dataclasses.replace(
        first,
        locations=((sum(map(_count, targets)),),),
        columns=tuple(in_a_row(list(column), ()) for column in columns),
        boxes=union(np.array([union(target.boxes) for target in targets]))[None],
        fields=TargetFields(in_a_row(masks, steps)),
    )
    return joined.in_step_chunks(first.steps)


def _parted(whole: Array, targets: list[LazyTarget]) -> list[Array]:
    """A field on the joined `targets`, in the shape and the chunks of each."""
    stops = np.cumsum([_count(target) for target in targets])
    return [
        whole[..., stop - _count(target) : stop]
        .reshape(*whole.shape[:-1], *map(sum, target.locations))
        .rechunk(target.steps + target.locations)
        for target, stop in zip(targets, stops, strict=True)
    ]


def _seeds_of(chunk: PointsChunk[Any]) -> Ints:
    """As (step, 2): the number of the realization, and the hash of the step's labels."""
    assert chunk.per_step.seeds is not None
    return chunk.per_step.seeds


def _times_of(chunk: PointsChunk[Any]) -> Floats:
    return np.zeros(chunk.steps) if chunk.per_step.time is None else chunk.per_step.time


def _batches(chunk: PointsChunk[Any]) -> Iterator[Ints]:
    """The numbers of the steps with one hash, as (realization, time).

    Steps that persist share their hash, and so their waves. Other steps have one time.
    """
    numbers, hashes = _seeds_of(chunk).T
    by_realization = np.arange(chunk.steps).reshape(len(np.unique(numbers)), -1)
    hashes = hashes[by_realization[0]]
    for own in np.unique(hashes):
        steps = by_realization[:, hashes == own]
        together = max(_BATCH // (steps.shape[1] * chunk.size), 1)
        yield from (steps[i : i + together] for i in range(0, len(steps), together))


def _waves(field: Field, seed: Seed, chunk: TargetChunk) -> Floats:
    out, seeds = np.full((chunk.steps, chunk.size), np.nan), _seeds_of(chunk).tolist()
    is_wanted = ~np.isnan(chunk.points).any(axis=1)
    if chunk.fields.mask is not None:
        is_wanted = is_wanted & chunk.fields.mask
    is_wanted, times = np.broadcast_to(is_wanted, out.shape), _times_of(chunk)
    for steps in _batches(chunk):
        columns = np.flatnonzero(is_wanted[steps[0]].any(axis=0))
        randoms = [np.random.default_rng((*seed, *seeds[step])) for step in steps[:, 0]]
        points = chunk.points.take(columns, axis=0)
        out[steps[..., None], columns] = field.draw(points, randoms, times[steps[0]])
    np.copyto(out, np.nan, where=~is_wanted)
    return out


def _lu(field: Field, seed: Seed, chunk: TargetChunk) -> Floats:
    out, placed = np.full((chunk.steps, chunk.size), np.nan), ~np.isnan(chunk.points).any(axis=1)
    seeds = [(*seed, *own) for own in _seeds_of(chunk)]
    out[:, placed] = spectral.draw_by_lu(field, chunk.points[placed], seeds, _times_of(chunk))
    return out


def _errors(field: Field, seed: Seed, chunk: SourceChunk) -> Floats:
    out, cells = np.empty((chunk.steps, chunk.size)), hashing.cells(chunk.points, field.grain)
    seeds, times = _seeds_of(chunk).tolist(), chunk.per_step.time
    values = np.broadcast_to(chunk.fields.values, out.shape)
    for steps in (at_one_time for batch in _batches(chunk) for at_one_time in batch.T):
        # Errors never persist, so they are new at each time.
        time = () if times is None else (time_as_seed(times[steps[0]]),)
        randoms = [np.random.default_rng((*seed, *seeds[step], 1, *time)) for step in steps]
        # Observations at one place differ in value, and so get errors of their own.
        rows = np.column_stack([cells, values[steps[0]].astype(np.float32)])
        out[steps] = spectral.white_noise(rows, randoms)
    return np.sqrt(error_variance_in(chunk)) * out
