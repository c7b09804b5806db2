"""Fills a regular grid's scattered gaps from `windowing`; `engine.kriging.windows` solves them.

A window's margin is the least that serves for scattered gaps, and a core that just misses its bound
gets a second try with a wider one.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from xmgk.arrays import Flags, Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.kriging.cholesky import allocate_factor
from xmgk.engine.kriging.windows import Window, fill_windows
from xmgk.engine.tuning import CORE
from xmgk.solver import hashing
from xmgk.solver.kriging.windowing import (
    Block,
    GridPlan,
    Shape,
    bands_of,
    inverse,
    rows_of,
    shapes_about,
    split,
    typical_precision,
)


def fill(
    grid_plan: GridPlan, block: Block, cores: Ints, same_gaps: Sequence[Ints], out: Floats
) -> None:
    """Krige into `out` (2, step, row, column) the gaps of those `cores` that windows can serve.

    A core is the row and the column of its first node. `same_gaps` are groups of steps.
    """
    for middle, in_band in bands_of(grid_plan.grid, cores):
        pending = np.ones((len(same_gaps), len(in_band)), bool)
        for shape in _shapes_to_try(grid_plan, middle):
            _fill_band(grid_plan, shape, block, in_band, same_gaps, pending, out)


def margins(grid_plan: GridPlan, core_rows: Ints) -> Floats:
    """Those of the least windows at these rows, as (3, ...): in the cube, in rows, and in columns.

    They are infinite where no window serves.
    """
    rows, index = np.unique(core_rows, return_inverse=True)
    found = np.full((len(rows), 3), np.inf)
    for middle, in_band in bands_of(grid_plan.grid, rows[:, None]):
        for height, width, _, margin in _shapes_to_try(grid_plan, middle)[:1]:
            at = np.searchsorted(rows, in_band[:, 0])
            found[at] = margin, (height - CORE) / 2, (width - CORE) / 2
    return found.T[:, index.reshape(core_rows.shape)]


def _fill_band(
    grid_plan: GridPlan,
    shape: Shape,
    block: Block,
    cores: Ints,
    same_gaps: Sequence[Ints],
    pending: Flags,
    out: Floats,
) -> None:
    """Try each `pending` (group of steps, core), and leave marked those that just miss."""
    tried = np.flatnonzero(pending.any(axis=0))
    factor = allocate_factor(grid_plan.plan.kernel, shape.height * shape.width)
    for row in rows_of(grid_plan, shape, block, cores[tried], factor):
        for edges, alike in split(row.edges):
            if (window := _window(grid_plan, shape, row.precision, edges)) is None:
                continue
            for steps, is_pending in zip(same_gaps, pending, strict=True):
                chosen = alike[is_pending[tried[row.cores[alike]]]]
                found = fill_windows(window, row.places[chosen], block.values, steps, factor, out)
                ratios = found / window.most_departure
                is_pending[tried[row.cores[chosen]]] = (ratios > 1) & (ratios < tuning.NEAR_MISS)


@functools.lru_cache(maxsize=256)
def _shapes_to_try(grid_plan: GridPlan, core_row: int) -> list[Shape]:
    """The least window that serves well for a trial pattern of scattered gaps, and a wider one."""
    shapes = list(shapes_about(grid_plan, core_row))
    least = next((i for i, shape in enumerate(shapes) if _serves(grid_plan, shape)), len(shapes))
    return shapes[least:][:3:2]


def _serves(grid_plan: GridPlan, shape: Shape) -> bool:
    window = _window(grid_plan, shape, typical_precision(grid_plan, shape), edges=0)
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
    grid_plan: GridPlan, shape: Shape, precision: Floats | None, edges: int
) -> Window | None:
    if precision is None or (outside := _outside_information(grid_plan, shape, edges)) is None:
        return None
    most_gaps = int(tuning.MOST_MISSING_IN_WINDOW * len(precision))
    limit = grid_plan.plan.window_departure
    return Window(shape.height, shape.width, precision, precision + outside, most_gaps, limit)


@functools.lru_cache(maxsize=32)
def _outside_information(grid_plan: GridPlan, shape: Shape, edges: int) -> Floats | None:
    """Q − P. Past the sides at which a window ends with the grid, nothing is known."""
    around = _surroundings(shape.height, shape.width)
    sides = around[:, 1] < 0, around[:, 1] >= shape.width, around[:, 0] < 0
    is_off_grid = np.zeros(len(around), bool)
    for bit, is_past in enumerate((*sides, around[:, 0] >= shape.height)):
        is_off_grid |= is_past & bool(edges >> bit & 1)
    enclosed = inverse(grid_plan, shape, around[~is_off_grid])
    precision = typical_precision(grid_plan, shape)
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
