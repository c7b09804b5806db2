"""Lays windows over a regular grid, to fill scattered gaps; `engine.kriging.windows` solves them.

The grid is cut into square cores, from node 0 on. A window is a core with a margin, moved inwards
at the grid's edges. Its margin is the least that serves for scattered gaps, and a core that just
misses its bound gets a second try with a wider one. On the sphere the cells narrow towards the
poles, so each row of cores has its own precision matrix, and each band of latitudes its margins.
"""

import functools
import hashlib
import itertools
import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xmgk.arrays import Flags, Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.kriging.cholesky import Factor, allocate_factor
from xmgk.engine.kriging.windows import Window, fill_windows, trailing_precision
from xmgk.engine.lanes import LANES
from xmgk.engine.tuning import CORE
from xmgk.solver import hashing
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


class _Shape(NamedTuple):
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


def fill(
    grid_plan: GridPlan, block: Block, cores: Ints, same_gaps: Sequence[Ints], out: Floats
) -> None:
    """Krige into `out` (2, step, row, column) the gaps of those `cores` that windows can serve.

    A core is the row and the column of its first node. `same_gaps` are groups of steps.
    """
    for shapes, in_band in _bands_of(grid_plan, cores):
        pending = np.ones((len(same_gaps), len(in_band)), bool)
        for shape in shapes:
            _fill_band(grid_plan, shape, block, in_band, same_gaps, pending, out)


def margins(grid_plan: GridPlan, core_rows: Ints) -> Floats:
    """Those of the least windows at these rows, as (3, ...): in the cube, in rows, and in columns.

    They are infinite where no window serves.
    """
    rows, index = np.unique(core_rows, return_inverse=True)
    found = np.full((len(rows), 3), np.inf)
    for shapes, in_band in _bands_of(grid_plan, rows[:, None]):
        for height, width, _, margin in shapes[:1]:
            at = np.searchsorted(rows, in_band[:, 0])
            found[at] = margin, (height - CORE) / 2, (width - CORE) / 2
    return found.T[:, index.reshape(core_rows.shape)]


def _fill_band(
    grid_plan: GridPlan,
    shape: _Shape,
    block: Block,
    cores: Ints,
    same_gaps: Sequence[Ints],
    pending: Flags,
    out: Floats,
) -> None:
    """Try each `pending` (group of steps, core), and leave marked those that just miss."""
    grid, tried = grid_plan.grid, np.flatnonzero(pending.any(axis=0))
    rows = _spans(grid.rows, cores[tried, 0], shape.height)
    columns = _spans(grid.columns, cores[tried, 1], shape.width)
    corners = rows.starts - block.first_row, columns.starts - block.first_column
    places = np.column_stack([*corners, rows.cores, columns.cores])
    factor = allocate_factor(grid_plan.plan.kernel, shape.height * shape.width)
    for start, in_row in _split(rows.starts * grid.space.is_angular):
        precision = _precision(grid_plan, shape, start, factor)
        for edges, alike in _split(4 * rows.edges[in_row] + columns.edges[in_row]):
            if (window := _window(grid_plan, shape, precision, edges)) is None:
                continue
            for steps, is_pending in zip(same_gaps, pending, strict=True):
                chosen = in_row[alike][is_pending[tried[in_row[alike]]]]
                found = fill_windows(window, places[chosen], block.values, steps, factor, out)
                ratios = found / window.most_departure
                is_pending[tried[chosen]] = (ratios > 1) & (ratios < tuning.NEAR_MISS)


def _split(labels: Ints) -> Iterator[tuple[int, Ints]]:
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


def _bands_of(grid_plan: GridPlan, cores: Ints) -> Iterator[tuple[list[_Shape], Ints]]:
    """The cores by bands of rows whose cells are about equally wide, with the windows to try."""
    grid = grid_plan.grid
    centers = np.arange(0, grid.rows.size, CORE) + (CORE - 1) / 2
    y = grid.space.clip(1, grid.rows.at(centers.astype(float)))
    widths = np.broadcast_to(grid.space.area_element([0, y]), y.shape)
    classes = np.rint(np.log(widths) / np.log(tuning.BAND_RATIO))
    bands = np.cumsum(np.diff(classes, prepend=classes[0]) != 0)
    for band, chosen in _split(bands[cores[:, 0] // CORE]):
        middle = int(np.median(np.flatnonzero(bands == band)))
        yield _shapes_to_try(grid_plan, middle * CORE), cores[chosen]


@functools.lru_cache(maxsize=256)
def _shapes_to_try(grid_plan: GridPlan, core_row: int) -> list[_Shape]:
    """The least window that serves well for a trial pattern of scattered gaps, and a wider one."""
    shapes = list(_shapes_about(grid_plan, core_row))
    least = next((i for i, shape in enumerate(shapes) if _serves(grid_plan, shape)), len(shapes))
    return shapes[least:][:3:2]


def _shapes_about(grid_plan: GridPlan, core_row: int) -> Iterator[_Shape]:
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
        yield _Shape(height, width, start, margin / spanned.min())


def _serves(grid_plan: GridPlan, shape: _Shape) -> bool:
    window = _window(grid_plan, shape, _typical_precision(grid_plan, shape), edges=0)
    if window is None:
        return False
    height, width, trials = shape.height, shape.width, tuning.TRIAL_WINDOWS
    chances = hashing.uniform(hashing.mix(np.arange(trials * height * width, dtype=np.uint64)))
    values = np.where(chances < tuning.TRIAL_MISSING, np.nan, 0.0).reshape(1, -1, width)
    top, left = (height - CORE) // 2, (width - CORE) // 2
    places = np.array([(i * height, 0, top, top + CORE, left, left + CORE) for i in range(trials)])
    out, factor = (
        np.zeros((2, *values.shape)),
        allocate_factor(grid_plan.plan.kernel, height * width),
    )
    departures = fill_windows(window, places, values, np.array([0]), factor, out)
    return bool(np.median(departures) <= tuning.TRIAL_DEPARTURE * window.most_departure)


def _window(
    grid_plan: GridPlan, shape: _Shape, precision: Floats | None, edges: int
) -> Window | None:
    if precision is None or (outside := _outside_information(grid_plan, shape, edges)) is None:
        return None
    most_gaps = int(tuning.MOST_MISSING_IN_WINDOW * len(precision))
    limit = grid_plan.plan.window_departure
    return Window(shape.height, shape.width, precision, precision + outside, most_gaps, limit)


def _precision(grid_plan: GridPlan, shape: _Shape, start: int, factor: Factor) -> Floats | None:
    """P of the windows that `start` at a row."""
    if not grid_plan.grid.space.is_angular:
        return _typical_precision(grid_plan, shape)
    return _inverse(grid_plan, shape, start, np.zeros((0, 3)), factor)


@functools.lru_cache(maxsize=8)
def _typical_precision(grid_plan: GridPlan, shape: _Shape) -> Floats | None:
    return _inverse(grid_plan, shape, shape.typical_row, np.zeros((0, 3)))


@functools.lru_cache(maxsize=32)
def _outside_information(grid_plan: GridPlan, shape: _Shape, edges: int) -> Floats | None:
    """Q − P. Past the sides at which a window ends with the grid, nothing is known."""
    around = _surroundings(shape.height, shape.width)
    sides = around[:, 1] < 0, around[:, 1] >= shape.width, around[:, 0] < 0
    is_off_grid = np.zeros(len(around), bool)
    for bit, is_past in enumerate((*sides, around[:, 0] >= shape.height)):
        is_off_grid |= is_past & bool(edges >> bit & 1)
    enclosed = _inverse(grid_plan, shape, shape.typical_row, around[~is_off_grid])
    precision = _typical_precision(grid_plan, shape)
    return None if enclosed is None or precision is None else enclosed - precision


def _surroundings(height: int, width: int) -> Floats:
    """As (point, 3): a row, a column, and for how many nodes the point stands.

    A ring of nodes is complete. Beyond it, points at growing distances each stand for the mean of
    many nodes, which shows whether a large nugget leaves much to gain from afar.
    """
    ring = tuning.WINDOW_RING
    rows, columns = np.mgrid[-ring : height + ring, -ring : width + ring]
    is_outside = (rows < 0) | (rows >= height) | (columns < 0) | (columns >= width)
    points = [np.column_stack([rows[is_outside], columns[is_outside], np.ones(is_outside.sum())])]
    sizes = np.array([height, width])
    directions = np.array([d for d in itertools.product((-1, 0, 1), repeat=2) if any(d)])
    for distance in tuning.FAR_RINGS:
        places = (sizes - 1) / 2 + directions * sizes * distance
        points.append(np.column_stack([places, np.full(len(places), sizes.prod() * distance**2)]))
    return np.vstack(points)


def _inverse(
    grid_plan: GridPlan, shape: _Shape, start: int, around: Floats, factor: Factor | None = None
) -> Floats | None:
    """The window's block of the precision of its nodes and the points `around` it."""
    kernel, size = grid_plan.plan.kernel, shape.height * shape.width
    nodes = np.column_stack([*np.divmod(np.arange(size), shape.width), np.ones(size)])
    rows, columns, counts = np.vstack([around, nodes]).T
    points, noise = grid_plan.in_cube(start + rows, columns), kernel.nugget * (1 / counts - 1)
    factor = factor or allocate_factor(kernel, len(points))
    out = np.zeros((size, -(-size // LANES) * LANES))
    is_accurate = trailing_precision(kernel, factor, points, noise, np.arange(len(points)), out)
    return out if is_accurate else None
