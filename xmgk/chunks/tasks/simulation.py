"""Unconditional fields on a side whose first step is the realization.

The side has ``seeds`` for each step, as (*steps, number).
"""

import functools

import dask.array as da
import numpy as np
from dask.array.core import Array

from xmgk.arrays import Floats, Ints
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazyPoints, PointsChunk
from xmgk.solver import hashing
from xmgk.solver.simulation import spectral
from xmgk.solver.simulation.spectral import Field


def by_waves(field: Field, seed: int, side: LazyPoints) -> Array:
    function = functools.partial(_waves, field, seed)
    return graph.map_blocks("field", function, 1, side.only("seeds", "mask", "values"))[0]


def by_lu(field: Field, seed: int, sides: list[LazyPoints]) -> list[Array]:
    """One joint field on all `sides`."""
    seeds = sides[0].per_step["seeds"].rechunk(-1)
    points = [field.geometry.points(side.columns) for side in sides]
    steps = tuple(f"step {axis}" for axis in range(seeds.ndim - 1))
    inputs = da.concatenate(points).rechunk(-1), ("point", "column"), seeds, (*steps, "seed")
    function = functools.partial(_lu, field, seed)
    whole = da.blockwise(function, (*steps, "point"), *inputs, concatenate=True, meta=np.empty(0))
    stops = np.cumsum([len(own) for own in points])
    return [
        whole[..., stop - len(own) : stop]
        .reshape(*seeds.shape[:-1], *map(sum, side.locations))
        .rechunk(side.steps + side.locations)
        for side, own, stop in zip(sides, points, stops, strict=True)
    ]


def errors(field: Field, seed: int, source: LazyPoints) -> Array:
    """Draws of the observations' errors."""
    function = functools.partial(_errors, field, seed)
    return graph.map_blocks("errors", function, 1, source.only("seeds", "values", "noise"))[0]


def _waves(field: Field, seed: int, block: PointsChunk) -> Floats:
    out = np.full((1, block.steps, block.size), np.nan)
    placed = ~np.isnan(block.points).any(axis=1)
    for number in range(block.steps):
        step, wanted = block.at(number), placed.copy()
        if "mask" in step.fields:
            wanted &= step.fields["mask"][0]
        if "values" in step.fields:
            wanted &= ~np.isnan(step.fields["values"][0])
        out[0, number, wanted] = field.draw(
            block.points[wanted], (seed, *step.per_step["seeds"][0])
        )
    return out


def _lu(field: Field, seed: int, points: Floats, seeds: Ints) -> Floats:
    out = np.full((*seeds.shape[:-1], len(points)), np.nan)
    placed = ~np.isnan(points).any(axis=1)
    rows = [(seed, *row) for row in seeds.reshape(-1, seeds.shape[-1])]
    out[..., placed] = spectral.draw_by_lu(field, points[placed], rows).reshape(
        *seeds.shape[:-1], -1
    )
    return out


def _errors(field: Field, seed: int, block: PointsChunk) -> Floats:
    out, cells = np.empty((1, block.steps, block.size)), hashing.cells(block.points, field.grain)
    for number in range(block.steps):
        step = block.at(number)
        # Observations at one place differ in value, and so get errors of their own.
        values = step.fields["values"][0].astype(np.float32)
        own = np.random.default_rng((seed, *step.per_step["seeds"][0], 1)).integers(2**63)
        normals = spectral.white_noise(np.column_stack([cells, values]), int(own))
        out[0, number] = np.sqrt(step.fields["noise"][0]) * normals
    return out
