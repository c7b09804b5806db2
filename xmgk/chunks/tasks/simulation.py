"""Unconditional fields at points whose first step dim is the realization."""

import functools
from typing import Any

import dask.array as da
import numpy as np
from dask.array.core import Array

from xmgk.arrays import Floats, Ints
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import (
    LazyPoints,
    LazySource,
    LazyTarget,
    PointsChunk,
    SourceChunk,
    TargetChunk,
    error_variance_in,
)
from xmgk.solver import hashing
from xmgk.solver.simulation import spectral
from xmgk.solver.simulation.persistence import time_as_seed
from xmgk.solver.simulation.spectral import Field

#: Sets apart the fields of one call: the user's seed, and the number of any further component.
Seed = tuple[int, ...]


def by_waves(field: Field, seed: Seed, target: LazyTarget) -> Array:
    function = functools.partial(_waves, field, seed)
    return graph.map_blocks("field", function, 1, target.only("seeds", "time", "mask"))[0]


def by_lu(field: Field, seed: Seed, targets: list[LazyTarget]) -> list[Array]:
    """One joint field on all `targets`."""
    seeds, shape = _seeds_of(targets[0]), tuple(map(sum, targets[0].steps))
    seeds = da.broadcast_to(seeds, (*shape, seeds.shape[-1])).rechunk(-1)
    points = [field.geometry.points(target.columns) for target in targets]
    steps = tuple(f"step {axis}" for axis in range(seeds.ndim - 1))
    inputs = da.concatenate(points).rechunk(-1), ("point", "column"), seeds, (*steps, "seed")
    time = targets[0].per_step.time
    times = da.broadcast_to(0.0 if time is None else time, seeds.shape[:-1]).rechunk(-1)
    function = functools.partial(_lu, field, seed)
    whole = da.blockwise(
        function, (*steps, "point"), *inputs, times, steps, concatenate=True, meta=np.empty(0)
    )
    stops = np.cumsum([len(own) for own in points])
    return [
        whole[..., stop - len(own) : stop]
        .reshape(*seeds.shape[:-1], *map(sum, target.locations))
        .rechunk(target.steps + target.locations)
        for target, own, stop in zip(targets, points, stops, strict=True)
    ]


def errors(field: Field, seed: Seed, source: LazySource) -> Array:
    """Draws of the observations' errors."""
    function = functools.partial(_errors, field, seed)
    return graph.map_blocks("errors", function, 1, source.only("seeds", "time", "error_variance"))[
        0
    ]


def _seeds_of(points: LazyPoints[Any] | PointsChunk[Any]) -> Any:
    assert points.per_step.seeds is not None
    return points.per_step.seeds


def _time_of(step: PointsChunk[Any]) -> float:
    return 0.0 if step.per_step.time is None else float(step.per_step.time[0])


def _waves(field: Field, seed: Seed, chunk: TargetChunk) -> Floats:
    out = np.full((1, chunk.steps, chunk.size), np.nan)
    is_wanted = np.tile(~np.isnan(chunk.points).any(axis=1), (chunk.steps, 1))
    if chunk.fields.mask is not None:
        is_wanted &= chunk.fields.mask
    steps = [chunk.at(number) for number in range(chunk.steps)]
    times = np.array([_time_of(step) for step in steps])
    # Steps that persist share their seeds, and so their waves.
    seeds, group = np.unique([_seeds_of(step)[0] for step in steps], axis=0, return_inverse=True)
    for number, own in enumerate(seeds):
        rows = np.flatnonzero(group.ravel() == number)
        columns = np.flatnonzero(is_wanted[rows].any(axis=0))
        out[0][np.ix_(rows, columns)] = field.draw(
            chunk.points[columns], (*seed, *own), times[rows]
        )
    out[0, ~is_wanted] = np.nan
    return out


def _lu(field: Field, seed: Seed, points: Floats, seeds: Ints, times: Floats) -> Floats:
    out = np.full((*seeds.shape[:-1], len(points)), np.nan)
    placed = ~np.isnan(points).any(axis=1)
    rows = [(*seed, *row) for row in seeds.reshape(-1, seeds.shape[-1])]
    out[..., placed] = spectral.draw_by_lu(field, points[placed], rows, times.ravel()).reshape(
        *seeds.shape[:-1], -1
    )
    return out


def _errors(field: Field, seed: Seed, chunk: SourceChunk) -> Floats:
    out, cells = np.empty((1, chunk.steps, chunk.size)), hashing.cells(chunk.points, field.grain)
    for number in range(chunk.steps):
        step = chunk.at(number)
        # Observations at one place differ in value, and so get errors of their own.
        values = step.fields.values[0].astype(np.float32)
        # Errors never persist, so they are new at each time.
        time = () if step.per_step.time is None else (time_as_seed(_time_of(step)),)
        own = np.random.default_rng((*seed, *_seeds_of(step)[0], 1, *time)).integers(2**63)
        normals = spectral.white_noise(np.column_stack([cells, values]), int(own))
        out[0, number] = np.sqrt(error_variance_in(step)[0]) * normals
    return out
