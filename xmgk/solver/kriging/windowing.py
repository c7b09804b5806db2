"""Lays windows over a regular grid, and gives their precision matrices.

The grid is cut into square cores, from node 0 on. A window is a core with a margin, moved inwards
at the grid's edges. On the sphere the cells narrow towards the poles, so each row of cores has its
own precision matrix, and each band of latitudes its margins.
"""

import functools
import hashlib
import itertools
import pickle
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.kriging.cholesky import Factor, allocate_factor
from xmgk.engine.kriging.precision import mirrored_precision, trailing_precision
from xmgk.engine.lanes import LANES
from xmgk.engine.tuning import CORE
from xmgk.solver.kriging.plan import Plan
from xmgk.solver.regular_grid import RegularAxis, RegularGrid

#: No window reaches farther than this from its core, in nodes.
REACH = tuning.MOST_WINDOW_NODES // CORE


@dataclass(frozen=True)
class GridPlan:
    """Equal for equal kernels and grids, so that tasks share the matrices that it leads to."""

    plan: Plan = field(compare=False)
    grid: RegularGrid = field(compare=False)
    digest: bytes

    @staticmethod
    def of(plan: Plan, grid: RegularGrid) -> "GridPlan":
        return GridPlan(plan, grid, hashlib.sha256(pickle.dumps((plan, grid))).digest())

    def in_cube(self, rows: Floats | Ints, columns: Floats | Ints) -> Floats:
        coordinates = [self.grid.columns.at(columns), self.grid.rows.at(rows)]
        return self.plan.in_cube(self.plan.geometry.cartesian(coordinates))


class Block(NamedTuple):
    """A rectangle of the grid. Around a closed axis, columns count on past either end."""

    values: Floats  #: (step, row, column) less their mean, NaN where missing
    first_row: int
    first_column: int


class Range(NamedTuple):
    """The nodes of a block along one axis."""

    first: int
    nodes: Ints
    of_targets: Ints  #: the index of each target in those


class Shape(NamedTuple):
    """Of the windows of one band."""

    height: int
    width: int
    typical_row: int  #: where the window starts whose surroundings stand for all
    margin: float  #: in the cube


class _Spans(NamedTuple):
    """Along one axis, for some cores."""

    starts: Ints  #: of their windows
    cores: Ints  #: (core, 2) where each starts and ends within its window
    edges: Ints  #: 1 where the window starts with the grid, plus 2 where it ends with it


class Row(NamedTuple):
    """Some cores whose windows have one precision matrix."""

    precision: Floats
    cores: Ints  #: their indices among those that were given
    places: Ints  #: as `engine.kriging.windows` takes them
    edges: Ints  #: 4 times the rows' `_Spans.edges`, plus the columns'


def range_around(axis: RegularAxis, targets: Ints) -> Range:
    """All that windows of the targets can reach. A target off the nodes gets the index of any."""
    used = np.flatnonzero(np.bincount(targets.ravel() + 1)[1:])
    low = used[0]
    if axis.is_closed:  # begin after the widest stretch with no target
        low = np.roll(used, -1)[np.diff(used, append=used[0] + axis.size).argmax()]
    unrolled = np.append(low + (np.arange(axis.size) - low) % axis.size, low)  # the last is for -1
    first, end = low - REACH, unrolled[used].max() + 1 + REACH
    if not axis.is_closed:
        first, end = max(first, 0), min(end, axis.size)
    return Range(int(first), np.arange(first, end) % axis.size, (unrolled - first)[targets])


def bands_of(grid: RegularGrid, cores: Ints) -> Iterator[tuple[int, Ints]]:
    """The cores by bands of rows whose cells are about equally wide, each with its middle row."""
    centers = np.arange(0, grid.rows.size, CORE) + (CORE - 1) / 2
    y = grid.space.clip(1, grid.rows.at(centers.astype(float)))
    widths = np.broadcast_to(grid.space.area_element([0, y]), y.shape)
    classes = np.rint(np.log(widths) / np.log(tuning.BAND_RATIO))
    bands = np.cumsum(np.diff(classes, prepend=classes[0]) != 0)
    for band, chosen in split(bands[cores[:, 0] // CORE]):
        yield int(np.median(np.flatnonzero(bands == band))) * CORE, cores[chosen]


def rows_of(
    grid_plan: GridPlan, shape: Shape, block: Block, cores: Ints, factor: Factor
) -> Iterator[Row]:
    """The windows of one band, apart from those whose precision would be inaccurate.

    A row's precision holds only until the next row is asked for.
    """
    grid = grid_plan.grid
    rows = _spans(grid.rows, cores[:, 0], shape.height)
    columns = _spans(grid.columns, cores[:, 1], shape.width)
    corners = rows.starts - block.first_row, columns.starts - block.first_column
    places = np.column_stack([*corners, rows.cores, columns.cores])
    edges, found = 4 * rows.edges + columns.edges, list(split(rows.starts * grid.space.is_angular))
    precisions = _precisions(grid_plan, shape, [start for start, _ in found], factor)
    for (_, own), precision in zip(found, precisions, strict=True):
        if precision is not None:
            yield Row(precision, own, places[own], edges[own])


def split(labels: Ints) -> Iterator[tuple[int, Ints]]:
    """Each label, with the indices that have it."""
    order = np.argsort(labels, kind="stable")
    found, starts = np.unique(labels[order], return_index=True)
    return zip(found.tolist(), np.split(order, starts[1:]), strict=False)


def _spans(axis: RegularAxis, firsts: Ints, length: int) -> _Spans:
    starts, sizes = firsts - (length - CORE) // 2, np.minimum(CORE, axis.size - firsts % axis.size)
    edges = np.zeros_like(starts)
    if not axis.is_closed:
        starts = starts.clip(0, axis.size - length)
        edges = (starts == 0) + 2 * (starts == axis.size - length)
    return _Spans(starts, np.column_stack([firsts - starts, firsts - starts + sizes]), edges)


def shapes_about(grid_plan: GridPlan, core_row: int) -> Iterator[Shape]:
    """With ever wider margins, which are about as wide along both axes under the model."""
    plan, grid = grid_plan.plan, grid_plan.grid
    corner, *beside = grid_plan.in_cube(core_row + np.array([0, 1, 0]), np.array([0, 0, 1]))
    steps = np.array(beside) - corner
    gram = steps @ steps.T
    if not np.linalg.det(gram) > 1e-6 * gram.trace() ** 2:  # as at a pole
        return
    # How many nodes along each axis a circle spans, where the model is isotropic.
    spanned = np.sqrt(np.diag(np.linalg.inv(gram)))
    for margin in itertools.count(2):
        height, width = (CORE + 2 * np.rint(margin * spanned / spanned.min()).astype(int)).tolist()
        fits = height <= grid.rows.size and width + 2 * tuning.WINDOW_RING <= grid.columns.size
        in_reach = np.linalg.norm(steps, axis=1) @ (height, width) <= plan.rule.radius
        if height * width > tuning.MOST_WINDOW_NODES or not fits or not in_reach:
            return
        start = int(_spans(grid.rows, np.array([core_row]), height).starts[0])
        yield Shape(height, width, start, margin / spanned.min())


def _precisions(
    grid_plan: GridPlan, shape: Shape, starts: list[int], factor: Factor
) -> Iterator[Floats | None]:
    """P of the windows that start at each of these rows. Each is overwritten by the next."""
    if not grid_plan.grid.space.is_angular or not starts:
        yield from (typical_precision(grid_plan, shape) for _ in starts)
        return
    size, rows = shape.height * shape.width, np.add.outer(starts, np.arange(shape.height))
    points = grid_plan.in_cube(rows[..., None], np.arange(shape.width)[None, None])
    nodes, out = np.arange(size).reshape(shape.height, -1), _empty_precision(size)
    west, east = (half[:, : shape.width // 2].ravel() for half in (nodes, nodes[:, ::-1]))
    for own in points.reshape(len(starts), size, -1):
        yield (
            out if mirrored_precision(grid_plan.plan.kernel, factor, own, west, east, out) else None
        )


@functools.lru_cache(maxsize=8)
def typical_precision(grid_plan: GridPlan, shape: Shape) -> Floats | None:
    return inverse(grid_plan, shape, np.zeros((0, 3)))


def inverse(grid_plan: GridPlan, shape: Shape, around: Floats) -> Floats | None:
    """The typical window's block of the precision of its nodes and the points `around` it."""
    kernel, size = grid_plan.plan.kernel, shape.height * shape.width
    nodes = np.column_stack([*np.divmod(np.arange(size), shape.width), np.ones(size)])
    rows, columns, counts = np.vstack([around, nodes]).T
    points = grid_plan.in_cube(shape.typical_row + rows, columns)
    factor, noise = allocate_factor(kernel, len(points)), kernel.nugget * (1 / counts - 1)
    out = _empty_precision(size)
    is_accurate = trailing_precision(kernel, factor, points, noise, np.arange(len(points)), out)
    return out if is_accurate else None


def _empty_precision(size: int) -> Floats:
    return np.zeros((size, -(-size // LANES) * LANES))
