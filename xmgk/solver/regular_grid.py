"""A grid with even spacing along two coordinates. Its nodes are numbered by position alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.solver.spaces import Space

_UNEVEN = 2e-3  # of the spacing: how far a node may be off, as when it was stored as float32


@dataclass(frozen=True)
class RegularAxis:
    coordinates: Floats  #: sorted, as `Space.canonical` gives them
    first: int  #: the index in those of node 0: a region may lie across a coordinate's period
    spacing: float
    is_closed: bool  #: whether node 0 follows the last

    @property
    def size(self) -> int:
        return len(self.coordinates)

    def at(self, nodes: Floats | Ints) -> Floats:
        """The coordinates of nodes, which may also lie between or beyond the real ones."""
        return self.coordinates[self.first] + self.spacing * nodes

    def nodes_of(self, coordinates: Floats) -> Ints:
        """-1 for coordinates that are not exactly those of a node."""
        index = np.searchsorted(self.coordinates, coordinates).clip(max=self.size - 1)
        is_node = self.coordinates[index] == coordinates
        return np.where(is_node, (index - self.first) % self.size, -1)


@dataclass(frozen=True)
class RegularGrid:
    """Rows lie along the second coordinate, which on the sphere is latitude."""

    space: Space
    rows: RegularAxis
    columns: RegularAxis

    @staticmethod
    def of(space: Space, x: Floats, y: Floats) -> "RegularGrid | None":
        """From axes in any order; None unless both are regular."""
        columns, rows = (
            _regular_axis(space.canonical(number, axis), space.period(number))
            for number, axis in enumerate((x, y))
        )
        return RegularGrid(space, rows, columns) if rows and columns else None

    def nodes_of(self, coordinates: Sequence[Floats]) -> tuple[Ints, Ints]:
        """The row and the column of each location, or -1. They broadcast as the coordinates do."""
        x, y = (self.space.canonical(number, axis) for number, axis in enumerate(coordinates))
        return self.rows.nodes_of(y), self.columns.nodes_of(x)


def _regular_axis(coordinates: Floats, period: float | None) -> RegularAxis | None:
    ordered, count = np.sort(coordinates), len(coordinates)
    if count < 2 or not np.isfinite(ordered).all():
        return None
    if period and _is_even(ordered, period / count):
        return RegularAxis(ordered, 0, period / count, is_closed=True)
    first, unrolled = 0, ordered
    if period:  # the grid begins after its widest gap
        first = int(np.diff(ordered, append=ordered[0] + period).argmax() + 1) % count
        unrolled = np.append(ordered[first:], ordered[:first] + period)
    spacing = (unrolled[-1] - unrolled[0]) / (count - 1)
    return RegularAxis(ordered, first, spacing, False) if _is_even(unrolled, spacing) else None


def _is_even(ordered: Floats, spacing: float) -> bool:
    offsets = ordered - ordered[0] - spacing * np.arange(len(ordered))
    return bool(abs(offsets).max() < _UNEVEN * spacing)
