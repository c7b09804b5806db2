"""Targets on the nodes of a regular source: windows serve most, and patches the rest."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from dask.array.core import Array
from numpy.typing import NDArray

from xmgk.arrays import Flags, Floats, Ints
from xmgk.chunks import graph
from xmgk.chunks.fields import Observations, TargetFields
from xmgk.chunks.lazy_points import LazySource, LazyTarget, TargetChunk
from xmgk.chunks.pieces import Pieces
from xmgk.chunks.tasks.job import Job
from xmgk.chunks.tasks.kriging import KRIGED_FROM, krige_chunk
from xmgk.engine.tuning import CORE
from xmgk.solver.kriging import gap_filling, squares, wide_gaps
from xmgk.solver.kriging.gaussian_data import group_equal
from xmgk.solver.kriging.squares import WideGaps
from xmgk.solver.kriging.windowing import Block, GridPlan, Range, range_around
from xmgk.solver.regular_grid import RegularGrid

Halo = Pieces[Observations[NDArray[Any]]]


def krige(job: Job, grid: RegularGrid, source: LazySource, target: LazyTarget) -> Array:
    """The mean and the variance, stacked."""
    grid_plan = GridPlan.of(job.plan, grid)
    return graph.map_pieces(
        "fill",
        functools.partial(_krige, job, grid_plan),
        2,
        target.only("mask"),
        source=source.only(*KRIGED_FROM),
        halo=squares.halo_of(grid_plan),
    )


class _Left(NamedTuple):
    """Targets of a chunk that windows leave to patches, at steps that are solved together."""

    steps: Ints
    targets: Ints
    is_left: Flags  #: (step, target) of those
    by_patches: Callable[[TargetChunk, Halo], Floats]


def _krige(job: Job, grid_plan: GridPlan, target: Pieces[Any], halo: Halo) -> Floats:
    chunk = target.joined()
    rows, columns = grid_plan.grid.nodes_of(target.pieces[0].positions.coordinates)
    if not ((rows >= 0).any() and (columns >= 0).any()):
        return _between_nodes(job, chunk, halo)
    is_between = np.broadcast_to((rows < 0) | (columns < 0), target.pieces[0].shape).ravel()
    # The windows' block is freed before the patches join their halo.
    out, left = _by_windows(job, _Windows(grid_plan, halo, rows, columns), chunk, is_between)
    for steps, wanted, is_left, by_patches in left:
        some = dataclasses.replace(chunk, steps=len(steps), fields=TargetFields()).take(wanted)
        patched, cells = by_patches(some, halo.at_steps(steps)), np.ix_(steps, wanted)
        for result, of_patches in zip(out, patched, strict=True):
            result[cells] = np.where(is_left, of_patches, result[cells])
    return out


def _by_windows(
    job: Job, windows: "_Windows", chunk: TargetChunk, is_between: Flags
) -> tuple[Floats, list[_Left]]:
    out = windows.answers().reshape(2, chunk.steps, chunk.size)
    if is_between.any():
        out[..., is_between] = np.nan
    is_left = np.isnan(out[0])
    if job.component.region:
        is_left &= job.covers(chunk)
    if chunk.fields.mask is not None:
        np.copyto(out, np.nan, where=~chunk.fields.mask)
        is_left &= chunk.fields.mask
    # On nodes, patches are laid out for the data that a step has. Between them, steps share more.
    left, groups = [], [(steps, ~is_between, True) for steps in windows.same_gaps]
    for steps, places, on_nodes in *groups, (np.arange(chunk.steps), is_between, False):
        if len(wanted := np.flatnonzero(is_left[steps].any(axis=0) & places)):
            by_patches = functools.partial(_between_nodes, job)
            if on_nodes:
                by_patches = functools.partial(_on_nodes, job, windows.wide_gaps(steps, wanted))
            left.append(_Left(steps, wanted, is_left[np.ix_(steps, wanted)], by_patches))
    return out, left


class _Windows:
    """The block of the grid around some targets, filled as far as windows can."""

    def __init__(self, grid_plan: GridPlan, halo: Halo, rows: Ints, columns: Ints) -> None:
        grid, self.center = grid_plan.grid, halo.per_step.center
        down, across = range_around(grid.rows, rows), range_around(grid.columns, columns)
        out = np.full((2, halo.steps, len(down.nodes), len(across.nodes)), np.nan)
        _assemble(grid, halo, down.nodes, across.nodes, out[0])
        self.is_missing = np.isnan(out[0])
        np.copyto(out[0], np.nan, where=self.is_missing)  # files written by R hold signaling NaNs
        np.multiply(out[0], 0.0, out=out[1])
        values = out[0].copy() if self.center is None else out[0] - self.center[:, None, None]
        self.grid_plan, self.block = grid_plan, Block(values, down.first, across.first)
        self.out, self.targets = out, (down.of_targets, across.of_targets)
        self.same_gaps = group_equal(np.arange(halo.steps), self.is_missing)
        self.cores = _cores(down, across)
        gap_filling.fill(grid_plan, self.block, self.cores, self.same_gaps, out)

    def answers(self) -> Floats:
        """At the targets, or NaN."""
        answers = _at(self.out, *self.targets).copy()
        if self.center is not None:
            is_missing = _at(self.is_missing, *self.targets)
            answers[0] += is_missing * self.center.reshape(-1, *[1] * (answers.ndim - 2))
        return answers

    def wide_gaps(self, steps: Ints, wanted: Ints) -> WideGaps | None:
        """For some targets that are left. Windows first try the rest of their squares."""
        grid_plan, block, targets = self.grid_plan, self.block, np.broadcast_arrays(*self.targets)
        around = squares.around(grid_plan, block, np.array([own.flat[wanted] for own in targets]))
        cores, numbers = squares.cores_of(block, around), (block.values.shape[2], 1)
        untried = cores[~np.isin(cores @ numbers, self.cores @ numbers)]
        gap_filling.fill(grid_plan, block, untried, [steps], self.out)
        is_left = np.isnan(self.out[0, steps[0]])
        return squares.patches_in(grid_plan, block, around, self.is_missing[steps[0]], is_left)


def _reach_of(job: Job, targets: TargetChunk) -> Floats:
    return np.add(targets.bounds, [-job.plan.halo, job.plan.halo])


def _between_nodes(job: Job, targets: TargetChunk, halo: Halo) -> Floats:
    return krige_chunk(job, "plain", targets, halo.joined(_reach_of(job, targets)))


def _on_nodes(job: Job, wide: WideGaps | None, targets: TargetChunk, halo: Halo) -> Floats:
    """Steps whose gaps agree as far as windows reach may still differ farther out in the halo."""
    data = halo.joined(_reach_of(job, targets), with_data=True)
    is_gap = np.broadcast_to(np.isnan(data.fields.values), (data.steps, data.size))
    solver = functools.partial(wide_gaps.solve, wide) if wide else None
    if not is_gap.any():
        return krige_chunk(job, "plain", targets, data, solver=solver)
    out = np.empty((2, data.steps, targets.size))
    for steps in group_equal(np.arange(data.steps), is_gap):
        present = data.at_steps(steps).take(np.flatnonzero(~is_gap[steps[0]]))
        out[:, steps] = krige_chunk(job, "plain", targets.at_steps(steps), present, solver=solver)
    return out


def _assemble(grid: RegularGrid, halo: Halo, rows: Ints, columns: Ints, block: Floats) -> None:
    """Copy into the block what each chunk of the source has of it."""
    for piece in halo.pieces:
        own = grid.nodes_of(piece.positions.coordinates)
        values = np.moveaxis(piece.fields.values, 1 + _row_axis(*own), 1)
        sources, places = [], []
        for axis, nodes, of_piece in zip(
            (grid.rows, grid.columns), (rows, columns), own, strict=True
        ):
            index = np.full(axis.size, -1)
            index[of_piece.ravel()] = np.arange(of_piece.size)
            places.append(np.flatnonzero(index[nodes] >= 0))
            sources.append(index[nodes[places[-1]]])
        block[_outer(*places)] = values[_outer(*sources)]


def _cores(down: Range, across: Range) -> Ints:
    """The first row and column of each core that holds a target."""
    firsts = [
        (each.of_targets + each.first) - each.nodes[each.of_targets] % CORE
        for each in (down, across)
    ]
    if _is_grid(*firsts):
        firsts = np.meshgrid(*map(np.unique, firsts), indexing="ij")  # type: ignore[assignment]
        return np.stack(firsts, axis=-1).reshape(-1, 2)
    return np.unique(np.stack(np.broadcast_arrays(*firsts), axis=-1).reshape(-1, 2), axis=0)


def _at(block: Floats, rows: Ints, columns: Ints) -> Floats:
    """``block[..., rows, columns]``, by slices where they will do."""
    if not _is_grid(rows, columns):
        return block[..., rows, columns]
    return np.moveaxis(
        block[_outer(rows.ravel(), columns.ravel())], -2, _row_axis(rows, columns) - 2
    )


def _is_grid(rows: Ints, columns: Ints) -> bool:
    along_one_axis = rows.size == max(rows.shape, default=0) and columns.size in columns.shape
    is_product = np.broadcast(rows, columns).size == rows.size * columns.size
    return rows.ndim == 2 and along_one_axis and is_product


def _row_axis(rows: Ints, columns: Ints) -> int:
    """The axis of a grid's arrays along which the row changes."""
    return int(rows.shape[1] > 1 or columns.shape[0] > 1)


def _outer(rows: Ints, columns: Ints) -> tuple[Any, ...]:
    """An index of those rows and columns in the last two axes."""
    slices = _as_slice(rows), _as_slice(columns)
    if not any(slices):
        return ..., rows[:, None], columns
    return ..., slices[0] or rows, slices[1] or columns


def _as_slice(index: Ints) -> slice | None:
    for step in 1, -1:
        if len(index) and (np.diff(index) == step).all():
            return slice(index[0], index[-1] + step if index[-1] + step >= 0 else None, step)
    return None
