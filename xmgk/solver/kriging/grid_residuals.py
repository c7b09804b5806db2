"""Predicts the exact observations of a regular grid, each from the others in its window."""

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.kriging.cholesky import allocate_factor
from xmgk.engine.kriging.windows import Window, leave_out_windows
from xmgk.engine.tuning import CORE
from xmgk.solver.kriging import windowing
from xmgk.solver.kriging.gaussian_data import group_equal
from xmgk.solver.kriging.windowing import Block, GridPlan


def left_out(grid_plan: GridPlan, nodes: Ints, values: Floats, wanted: Ints) -> Floats:
    """The mean and the variance, as (2, step, wanted); NaN where there is no window.

    `values` (step, point) are about a mean of 0, at `nodes` that are numbered row by row.
    """
    grid = grid_plan.grid
    rows, columns = np.divmod(nodes, grid.columns.size)
    down, across = map(windowing.range_around, (grid.rows, grid.columns), (rows, columns))
    block = np.full((len(values), len(down.nodes), len(across.nodes)), np.nan)
    places = down.of_targets * len(across.nodes) + across.of_targets
    block.reshape(len(values), -1)[:, places] = values
    if grid.columns.is_closed:  # a node may be in the block more than once
        size, low = grid.columns.size, across.of_targets.min()
        first_copy = low + (np.arange(block.shape[2]) - low) % size
        is_in_block = first_copy < block.shape[2]
        block[..., is_in_block] = block[..., first_copy[is_in_block]]

    places, is_wanted = places[wanted], np.zeros(block.shape[1:], bool)
    is_wanted.ravel()[places] = True
    starts = [np.flatnonzero(own.nodes % CORE == 0) for own in (down, across)]
    for axis, own in enumerate(starts):
        is_wanted = np.logical_or.reduceat(is_wanted, own, axis)
    rows, columns = np.nonzero(is_wanted)
    cores = np.column_stack([down.first + starts[0][rows], across.first + starts[1][columns]])
    out = np.full((2, *block.shape), np.nan)
    _solve_cores(grid_plan, Block(block, down.first, across.first), cores, out)
    return out.reshape(2, len(values), -1).take(places, axis=2)


def _solve_cores(grid_plan: GridPlan, block: Block, cores: Ints, out: Floats) -> None:
    """The narrowest margin serves, since a residual is judged by its own variance."""
    same_gaps = group_equal(np.arange(len(block.values)), np.isnan(block.values))
    for middle, in_band in windowing.bands_of(grid_plan.grid, cores):
        if (shape := next(windowing.shapes_about(grid_plan, middle), None)) is None:
            continue
        size = shape.height * shape.width
        factor = allocate_factor(grid_plan.plan.kernel, size)
        for row in windowing.rows_of(grid_plan, shape, block, in_band, factor):
            window = Window(shape.height, shape.width, row.precision, row.precision, size, np.inf)
            for steps in same_gaps:
                leave_out_windows(window, row.places, block.values, steps, factor, out)
