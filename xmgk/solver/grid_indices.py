"""Where points lie in a grid, as fractional indices: 2.25 is a quarter of the way from node 2 to 3.

A node stands for its cell, so a grid reaches half a cell beyond its outermost nodes. Points
farther out get NaN.
"""

from typing import NamedTuple

import numpy as np
import scipy

from xmgk.arrays import Flags, Floats, Ints

_BATCH = 2**16  # points that are located at once, to bound the memory
_ITERATIONS = 8
_TOLERANCE = 1e-6  # in cells


class Bracket(NamedTuple):
    """The two nodes of an axis that each point lies between."""

    nearer: Ints  #: -1 outside the grid
    farther: Ints
    share: Floats  #: the weight of the farther node, at most ½

    @staticmethod
    def at(index: Floats, nodes: Ints) -> "Bracket":
        """From fractional indices into `nodes`, the numbers of the nodes in their order."""
        is_outside = np.isnan(index)
        index = np.where(is_outside, 0, index).clip(0, len(nodes) - 1)
        nearer = np.floor(index + 0.5).astype(int)
        offset = np.where(abs(index - nearer) < _TOLERANCE, 0, index - nearer)
        ends = nodes[nearer], nodes[nearer + np.sign(offset).astype(int)]
        return Bracket(
            np.where(is_outside, -1, ends[0]), np.where(is_outside, -1, ends[1]), abs(offset)
        )


def along_axis(axis: Floats, wanted: Floats, period: float | None) -> Bracket:
    """For an axis in any order. One with a `period` may start anywhere, and may close on itself."""
    known = np.flatnonzero(~np.isnan(axis))
    nodes, first = np.unique(axis[known] % period if period else axis[known], return_index=True)
    numbers = known[first]
    if len(nodes) < 2:
        return Bracket.at(np.where(np.isin(wanted, axis), 0, np.nan), numbers)
    if period:
        gaps = np.diff(nodes, append=nodes[0] + period)
        start = gaps.argmax() + 1  # the grid begins after its widest gap
        nodes, numbers = np.r_[nodes[start:], nodes[:start] + period], np.roll(numbers, -start)
        if gaps.max() < 1.5 * np.diff(nodes).max():
            nodes, numbers = np.r_[nodes, nodes[0] + period], np.r_[numbers, numbers[0]]
        west = (nodes[0] + nodes[-1] - period) / 2
        wanted = (wanted - west) % period + west
    reach = 0.5 + _TOLERANCE
    edges = nodes[[0, -1]] + reach * (nodes[[0, -1]] - nodes[[1, -2]])
    index = np.interp(wanted, nodes, np.arange(len(nodes)))
    return Bracket.at(np.where((wanted >= edges[0]) & (wanted <= edges[1]), index, np.nan), numbers)


class CurvilinearGrid:
    """Nodes as Cartesian positions (row, column, axis), so that no meridian or pole is special."""

    def __init__(self, nodes: Floats) -> None:
        self.nodes, self.shape = nodes, np.array(nodes.shape[:2])
        self.placed = np.argwhere(~np.isnan(nodes).any(axis=-1))
        self.tree = scipy.spatial.KDTree(
            nodes[tuple(self.placed.T)], balanced_tree=False, compact_nodes=False
        )
        sides = (np.linalg.norm(np.diff(nodes, axis=axis), axis=-1) for axis in (0, 1))
        #: No point of the grid is farther from a node. Searches for farther points are slow.
        self.reach = sum(np.fmax.reduce(each, axis=None, initial=0) for each in sides)

    def brackets(self, points: Floats) -> list[Bracket]:
        """Of the row and of the column, for Cartesian `points` as (..., axis)."""
        rows = points.reshape(-1, points.shape[-1])
        index = np.full((len(rows), 2), np.nan)
        placed = np.flatnonzero(~np.isnan(rows).any(axis=1))
        for start in range(0, len(placed), _BATCH):
            batch = placed[start : start + _BATCH]
            distance, nearest = self.tree.query(rows[batch], distance_upper_bound=self.reach)
            near = np.isfinite(distance)
            index[batch[near]] = self._indices(rows[batch[near]], nearest[near], distance[near])
        return [
            Bracket.at(column.reshape(points.shape[:-1]), np.arange(size))
            for column, size in zip(index.T, self.shape, strict=True)
        ]

    def _indices(self, points: Floats, nearest: Ints, distance: Floats) -> Floats:
        """Inverts the bilinear map from indices to positions, starting at the nearest node."""
        index, is_solved = self.placed[nearest].astype(float), np.zeros(len(points), bool)
        active = np.arange(len(points))
        for _ in range(_ITERATIONS):
            step, is_near = self._gauss_newton_step(index[active], points[active])
            index[active] += np.nan_to_num(step, posinf=0, neginf=0)
            length = abs(step).max(axis=1)
            is_solved[active] = is_near & (length < 1e-2)
            active = active[np.isfinite(length) & (length > _TOLERANCE)]
        is_inside = (abs(index - (self.shape - 1) / 2) <= self.shape / 2 + _TOLERANCE).all(axis=1)
        index[~(is_solved & is_inside)] = np.nan
        # Where cells collapse or lack a corner, as at a pole, a node serves the points close to it.
        rest = np.flatnonzero(~is_solved)
        spacing = self.tree.query(self.tree.data[nearest[rest]], [min(4, self.tree.n)])[0][:, 0]
        close = rest[distance[rest] <= np.maximum(0.75 * spacing, self._half_cell(nearest[rest]))]
        index[close] = self.placed[nearest[close]]
        return index

    def _half_cell(self, numbers: Ints) -> Floats:
        """Half the longer side of the cells of these nodes; each side is the shorter of two."""
        index, sides = self.placed[numbers], []
        for step in np.eye(2, dtype=int):
            lengths = []
            for other in index - step, index + step:
                clipped = other.clip(0, self.shape - 1)
                offset = self.nodes[tuple(clipped.T)] - self.tree.data[numbers]
                exists = (other == clipped).all(axis=1)
                lengths.append(np.where(exists, np.linalg.norm(offset, axis=1), np.nan))
            sides.append(np.fmin(*lengths))
        return np.nan_to_num(np.fmax(*sides)) / 2

    def _gauss_newton_step(self, index: Floats, points: Floats) -> tuple[Floats, Flags]:
        """The step (JᵀJ)⁻¹Jᵀr, and whether the residual r is shorter than a cell.

        In a cell, position = origin + s down + t across + s t twist, and J is its derivative.
        """
        cell = np.floor(index).clip(0, self.shape - 2).astype(int)
        (row, column), (s, t) = cell.T, (index - cell).T[..., None]
        origin = self.nodes[row, column]
        down, across = self.nodes[row + 1, column] - origin, self.nodes[row, column + 1] - origin
        twist = self.nodes[row + 1, column + 1] - origin - down - across
        size = np.vecdot(down, down) + np.vecdot(across, across)
        with np.errstate(all="ignore"):
            residual = points - (origin + s * down + t * across + s * t * twist)
            by_s, by_t = down + t * twist, across + s * twist
            ss, st, tt = np.vecdot(by_s, by_s), np.vecdot(by_s, by_t), np.vecdot(by_t, by_t)
            rs, rt = np.vecdot(residual, by_s), np.vecdot(residual, by_t)
            step = np.stack([tt * rs - st * rt, ss * rt - st * rs]) / (ss * tt - st * st)
            return step.T, np.vecdot(residual, residual) <= size
