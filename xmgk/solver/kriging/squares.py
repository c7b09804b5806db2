"""Cuts what windows leave of a grid's gaps into patches, and finds the shores that each one takes.

The grid is cut into squares, from node 0 on. The gaps that are left in a square are one patch, or
if they are many, those of each quarter are. A patch depends on all its gaps, whichever of them a
chunk wants. Squares with few observations are left to ordinary patches, which are large there.

A patch's *shores* are its gaps, and the missing nodes that join on to them. Where a hole goes on
past the square, those lead to the observations along it. `engine.neighbors.rims` finds them.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from xmgk.arrays import Flags, Floats, Ints
from xmgk.engine import tuning
from xmgk.engine.lanes import LANES
from xmgk.engine.neighbors.rims import Shores
from xmgk.engine.neighbors.search import curve_keys
from xmgk.engine.tuning import CORE
from xmgk.solver.kriging import gap_filling
from xmgk.solver.kriging.windowing import Block, GridPlan


class Squares(NamedTuple):
    """Those that hold some targets, which are nodes of a block."""

    corners: Ints  #: (2, square) the first row and column in the block
    sizes: Ints  #: (2, square) less than the side where the grid ends
    of_targets: Ints
    within: Ints  #: (2, target) the row and the column of each in its square


class WideGaps(NamedTuple):
    """The patches of some targets. Positions are in the cube."""

    of_targets: Ints  #: or -1 for an ordinary patch
    boxes: Floats  #: (2, patch, axis) around the gaps of each
    test_points: Floats  #: (patch, test point, axis)
    shores: Shores


@functools.lru_cache(maxsize=8)
def _side_and_span(grid_plan: GridPlan) -> tuple[int, float]:
    """The side of a square in nodes; and at most its height plus its width, in radii."""
    rows = np.linspace(0, grid_plan.grid.rows.size - 2, 33)[:, None] + [0, 1, 0]
    corners = grid_plan.in_cube(rows, np.array([0, 0, 1])).reshape(len(rows), 3, -1)
    steps = np.linalg.norm(corners[:, 1:] - corners[:, :1], axis=2)
    side, per_node = tuning.SQUARE, steps.sum(axis=1).max() / grid_plan.plan.rule.radius
    while side > CORE and side * per_node > tuning.WIDEST_SQUARE:
        side //= 2
    return side, side * per_node


def halo_of(grid_plan: GridPlan) -> Floats:
    """Wide enough for the windows of all the square of any target."""
    return grid_plan.plan.halo * (1 + min(_side_and_span(grid_plan)[1], 1))


def around(grid_plan: GridPlan, block: Block, targets: Ints) -> Squares:
    """`targets` are (2, target): rows and columns of the block."""
    grid, side, shape = grid_plan.grid, _side_and_span(grid_plan)[0], block.values.shape[1:]
    first, ends = _origin(block), np.array([[grid.rows.size], [grid.columns.size]])
    within = (first + targets) % ends % side
    numbers, of_targets = np.unique(
        np.ravel_multi_index(targets - within, shape), return_inverse=True
    )
    corners = np.array(np.unravel_index(numbers, shape))
    return Squares(corners, np.minimum(side, ends - (first + corners) % ends), of_targets, within)


def cores_of(block: Block, squares: Squares) -> Ints:
    """As `gap_filling.fill` takes them."""
    offsets = np.mgrid[: tuning.SQUARE : CORE, : tuning.SQUARE : CORE].reshape(2, 1, -1)
    cores = (_origin(block) + squares.corners)[..., None] + offsets
    return cores[:, (offsets < squares.sizes[..., None]).all(axis=0)].T


def patches_in(
    grid_plan: GridPlan, block: Block, squares: Squares, is_missing: Flags, is_left: Flags
) -> WideGaps | None:
    """From which nodes of the block are missing, and left by windows. None if all are ordinary."""
    side = _side_and_span(grid_plan)[0]
    rows, columns = np.ogrid[:side, :side]
    heights, widths = squares.sizes[..., None, None]
    is_on_grid = (rows < heights) & (columns < widths)
    observed = is_on_grid & _cut_out(~is_missing, squares.corners, side)
    gaps = is_on_grid & _cut_out(is_left, squares.corners, side)
    in_square = np.minimum(np.arange(0, side, CORE), (heights[:, 0] - 1) // CORE * CORE)
    core_rows = block.first_row + squares.corners[0][:, None] + in_square
    margins = gap_filling.margins(grid_plan, core_rows).max(axis=2)
    has_rim = (observed.sum(axis=(1, 2)) > tuning.FEWEST_FOR_A_RIM) & np.isfinite(margins[0])
    if not has_rim.any():
        return None

    quarters = 2 * (2 * rows // side) + 2 * columns // side
    parts = (gaps.sum(axis=(1, 2), keepdims=True) > tuning.MOST_GAPS) * quarters.astype(np.uint8)
    labels = 4 * squares.of_targets + parts[squares.of_targets, *squares.within]
    has_patch = has_rim[squares.of_targets]
    used = np.unique(labels[has_patch])
    square, part = np.divmod(used, 4)
    own = gaps[square] & (parts[square] == part[:, None, None])
    patches = _Patches(grid_plan, block, squares.corners[:, square], own, margins[:, square])
    of_targets = np.where(has_patch, np.searchsorted(used, labels), -1)
    is_open = _cut_out(is_missing, patches.corners, side, patches.pad)
    is_observed = _cut_out(~is_missing, patches.corners, side, patches.pad)
    boxes, test_points = patches.boxes_and_test_points(is_observed)
    return WideGaps(of_targets, boxes, test_points, patches.shores(is_open, is_observed))


class _Patches:
    """Masks are (patch, row, column), over its square and the padding that its shores may reach."""

    def __init__(
        self, grid_plan: GridPlan, block: Block, corners: Ints, own: Flags, margins: Floats
    ) -> None:
        self.grid_plan, self.origin, self.corners = grid_plan, _origin(block), corners
        self.margins, self.in_nodes = margins[0], margins[1:]
        rows, columns = tuning.SHORE_REACH * self.in_nodes.max(axis=1).astype(int) + 1
        self.pad = rows, columns
        self.own, self.padded = own, np.pad(own, [(0, 0), *((n, n) for n in self.pad)])

    def boxes_and_test_points(self, is_observed: Flags) -> tuple[Floats, Floats]:
        """Test points are gaps that face the rest of a hole, since a rim serves those least."""
        count, side, _ = self.own.shape
        curve = _along_curve(side)
        patch, rank = np.nonzero(self.own.reshape(count, -1)[:, curve])
        row, column = np.add(np.divmod(curve[rank], side), np.reshape(self.pad, (2, 1)))
        gaps, starts = self._in_cube(patch, row, column), np.searchsorted(patch, range(count + 1))
        boxes = np.stack([f.reduceat(gaps, starts[:-1]) for f in (np.minimum, np.maximum)])

        others = (~is_observed & ~self.padded).astype(np.uint8)
        for axis in 1, 2, 1, 2:  # to a weighted count of those within two nodes, of 81 in all
            others += _beside(others, axis)
        weights = (tuning.LEAST_OPENNESS + others[patch, row, column] / 81) ** 2
        return boxes, _farthest_apart(gaps, weights, starts)

    def shores(self, is_open: Flags, is_observed: Flags) -> Shores:
        joined = self.padded.copy()
        for turn in range(max(self.pad) - 1):
            for axis, reach in enumerate(tuning.SHORE_REACH * self.in_nodes, start=1):
                joined |= _beside(joined, axis) & is_open & (turn < reach)[:, None, None]
        joined &= self.padded | _beside(is_observed, 1) | _beside(is_observed, 2)
        patch, row, column = nodes = np.nonzero(joined)
        own = self.margins * (1 + tuning.RIM_PAST_MARGIN / self.in_nodes.min(axis=0))
        radii = np.where(self.padded[nodes], own[patch], tuning.FURTHER_RIM * self.margins[patch])
        places = self._in_cube(patch, row, column)
        return Shores(
            nodes=places,
            radii=radii,
            starts=np.searchsorted(patch, range(len(joined) + 1)),
            margins=np.ascontiguousarray(self.margins),
            tiles=np.zeros((places.shape[1] + 2, LANES * (joined[0].size // LANES + 1))),
        )

    def _in_cube(self, patch: Ints, row: Ints, column: Ints) -> Floats:
        top, left = (self.origin + self.corners)[:, patch]
        columns = (left + column - self.pad[1]) % self.grid_plan.grid.columns.size
        return self.grid_plan.in_cube(top + row - self.pad[0], columns)


def _farthest_apart(points: Floats, weights: Floats, starts: Ints) -> Floats:
    """Eight of each run of points, by their weight times their squared distance to the others."""
    chosen, squared, counts = [], np.full(len(points), 1e9), np.diff(starts)
    for _ in range(LANES):
        scores = weights * squared
        is_best = scores == np.maximum.reduceat(scores, starts[:-1]).repeat(counts)
        best = np.flatnonzero(is_best)
        chosen.append(points[best[np.searchsorted(best, starts[:-1])]])
        lags = points - chosen[-1].repeat(counts, axis=0)
        squared = np.minimum(squared, np.einsum("ij,ij->i", lags, lags))
    return np.stack(chosen, axis=1)


def _origin(block: Block) -> Ints:
    return np.array([[block.first_row], [block.first_column]])


def _cut_out(flags: Flags, corners: Ints, side: int, pad: tuple[int, int] = (0, 0)) -> Flags:
    """The padded squares at these corners of a block, with False beyond it."""
    padded = np.pad(flags, [(n, n + side) for n in pad])
    return sliding_window_view(padded, (side + 2 * pad[0], side + 2 * pad[1]))[*corners]


def _beside(array: NDArray[Any], axis: int) -> NDArray[Any]:
    """The sum of each element's two neighbors along an axis; for flags, whether either is set."""
    out = np.zeros_like(array)
    before, after = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
    out[before] = array[after]
    out[after] += array[before]
    return out


@functools.cache
def _along_curve(side: int) -> Ints:
    """The nodes of a square, numbered row by row, in Z-order."""
    return curve_keys(np.mgrid[:side, :side].reshape(2, -1).T.copy() / side, 2).argsort()
