"""Tasks for the amplitudes of `Adaptive`; `xmgk.solver.kriging.amplitude` has the maths."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.array.core import Array

from xmgk.arrays import Flags, Floats
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazySource, SourceChunk, error_variance_in
from xmgk.chunks.pieces import Piece, Pieces
from xmgk.chunks.tasks.gaussian_data import GAUSSIAN_DATA, prior_means_in, secondaries_in
from xmgk.chunks.tasks.job import Job
from xmgk.solver.fitting.sampling import Sampler
from xmgk.solver.kriging import amplitude, censoring
from xmgk.solver.kriging.amplitude import Sample
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.kriging.smoothing import WIDEST_CELL
from xmgk.solver.kriging.windowing import GridPlan
from xmgk.solver.regular_grid import RegularGrid

_NEEDED = *GAUSSIAN_DATA, "soft_density", "table", "drift_information"
_SUMMED = 1 + 2 * WIDEST_CELL  # in radii: how far from a place its residuals may lie


def from_whole_steps(job: Job, source: LazySource) -> LazySource:
    """With its amplitudes, for a source that is small enough for any task to read whole steps."""
    function, halo = functools.partial(_of_whole_steps, job), np.full(source.geometry.dims, np.inf)
    out = graph.map_blocks(
        "amplitude", function, 4, source.only(), source=source.only(*_NEEDED), halo=halo
    )
    of_steps = da.moveaxis(out[(slice(1, None), ..., *[0] * len(source.locations))], 0, -1)
    return source.with_fields(log_amplitude=out[0]).with_per_step(amplitude=of_steps)


def from_samples(job: Job, of_sample: Job, sampler: Sampler, source: LazySource) -> LazySource:
    """With its amplitudes: each step's from a bounded sample, and each place's from its halo."""
    summary = _StepAmplitude(of_sample, sampler)
    source = source.with_per_step(
        amplitude=graph.summarize("amplitude", summary, source.only(*_NEEDED), (3,))
    )
    # Each residual is predicted from one radius more.
    around, halo = source.only(*_NEEDED, "amplitude"), (_SUMMED + 1) * job.plan.halo
    suits_windows = source.fields.is_exact and source.fields.secondaries is None
    grid_plan = GridPlan.of(job.plan, job.grid) if job.grid and suits_windows else None
    function = functools.partial(_of_places, job, grid_plan, math.prod(map(sum, source.locations)))
    out = graph.map_pieces("amplitude", function, 1, source.only(), source=around, halo=halo)
    return source.with_fields(log_amplitude=out[0])


def multipliers(
    variance: Array, of_place: Array, of_step: Array, sill_of_scores: float | None
) -> Array:
    cells, steps = tuple(range(variance.ndim)), (*range(of_step.ndim - 1), -1)
    function = functools.partial(_multipliers, sill_of_scores)
    arrays = variance, cells, of_place, cells, of_step, steps
    return da.blockwise(function, cells, *arrays, concatenate=True, meta=variance._meta)


def _multipliers(sill: float | None, variance: Floats, of_place: Floats, of_step: Floats) -> Floats:
    of_step = np.expand_dims(of_step, tuple(range(of_step.ndim - 1, variance.ndim)))
    return amplitude.multiplier(variance, of_place, of_step, sill)


def _sample_in(job: Job, chunk: SourceChunk) -> Sample:
    values = np.broadcast_to(chunk.fields.values, (chunk.steps, chunk.size))
    points, no_drift = job.plan.in_cube(chunk.columns), np.zeros((1, chunk.size, 0))
    tables, density = chunk.per_step.table, chunk.fields.soft_density
    return Sample(
        GaussianData(points, values, error_variance_in(chunk), no_drift),
        prior_means_in(chunk, job.drift),
        [[]] * chunk.steps if tables is None else list(map(censoring.censorings, tables)),
        np.ones((1, chunk.size), bool) if density is None else np.isnan(density[..., 0]),
        secondaries_in(chunk, points, job.drift),
    )


def _at_places(
    job: Job, chunk: SourceChunk, sample: Sample, found: amplitude.Residuals, locations: int
) -> Floats:
    out, targets = np.zeros((chunk.steps, chunk.size)), job.plan.in_cube(chunk.columns)
    placed = np.flatnonzero(~np.isnan(sum(targets.T[: job.plan.geometry.dims])))
    out[:, placed] = amplitude.of_places(
        job.plan, sample.data.points, found, targets.take(placed, axis=0), locations
    )
    return out


def _of_whole_steps(job: Job, chunk: SourceChunk, whole: SourceChunk) -> Floats:
    sample = _sample_in(job, whole)
    of_steps, found = amplitude.of_steps(job.plan, sample)
    at_places = _at_places(job, chunk, sample, found, whole.size)
    return np.stack(np.broadcast_arrays(at_places, *of_steps.T[..., None]))


def _of_places(
    job: Job, grid_plan: GridPlan | None, locations: int, own: Pieces[Any], around: Pieces[Any]
) -> Floats:
    if grid_plan:
        around = _numbered(grid_plan.grid, around)
    chunk, halo = own.joined(), around.joined()
    assert halo.per_step.amplitude is not None
    if halo.size == 0:
        return np.zeros((chunk.steps, chunk.size))
    sample = _sample_in(job, halo)
    sample = sample._replace(counts=sample.counts & _are_near(halo, chunk, _SUMMED * job.plan.halo))
    on_grid = amplitude.OnGrid(grid_plan, halo.fields.number[0]) if grid_plan else None
    logs = halo.per_step.amplitude[:, amplitude.NEAR]
    found = amplitude.residuals(job.plan, sample, logs, on_grid)
    return _at_places(job, chunk, sample, found, locations)


def _are_near(halo: SourceChunk, chunk: SourceChunk, distances: Floats) -> Flags:
    """Which locations of a halo are within those distances, along each axis, of the chunk's box."""
    are_near = np.ones(halo.size, bool)
    for (low, high), column, distance in zip(chunk.bounds.T, halo.columns, distances, strict=False):
        are_near &= (column >= low - distance) & (column <= high + distance)
    return are_near


def _numbered(grid: RegularGrid, halo: Pieces[Any]) -> Pieces[Any]:
    """With the number of each node, row by row."""

    def numbered(piece: Piece[Any]) -> Piece[Any]:
        rows, columns = grid.nodes_of(piece.positions.coordinates)
        number = (rows * grid.columns.size + columns)[None]
        return dataclasses.replace(piece, fields=dataclasses.replace(piece.fields, number=number))

    return dataclasses.replace(halo, pieces=list(map(numbered, halo.pieces)))


@dataclass(frozen=True)
class _StepAmplitude:
    """Parts are a sample of one step and its ties. The sample's drift holds the prior mean."""

    job: Job
    sampler: Sampler

    def part(self, chunk: SourceChunk) -> "_Part":
        sample = _sample_in(self.job, chunk)
        values = np.where(sample.counts, sample.data.values, np.nan)
        data = GaussianData(chunk.points, values, sample.data.noise, sample.means[..., None])
        return self.sampler.part(data), sample.ties

    def merge(self, parts: Sequence["_Part"]) -> "_Part":
        return self.sampler.merge([data for data, _ in parts]), parts[0][1]

    def finish(self, whole: "_Part") -> Floats:
        data, ties = self.sampler.finish(whole[0]), whole[1]
        if len(data.points) == 0:
            return np.zeros(3)
        points, means = self.job.plan.in_cube(list(data.points.T)), data.drift[..., 0]
        data = dataclasses.replace(data, points=points, drift=data.drift[..., :0])
        sample = Sample(data, means, ties, np.ones(means.shape, bool))
        (of_step,), found = amplitude.of_steps(self.job.plan, sample)
        if found.share.any():  # only the sample's clusters are as dense as the source
            of_step[amplitude.USUAL_VARIANCE] = np.quantile(found.variance[found.share > 0], 0.1)
        return of_step


_Part = tuple[GaussianData, list[list[censoring.Censoring]]]
