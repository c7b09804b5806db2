"""The axes of a problem: those of its space, and the others that a covariance acts along."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xmgk.arrays import Floats
from xmgk.solver.spaces import Space, least_and_greatest


@dataclass(frozen=True)
class Geometry:
    """What the columns of a set of locations mean.

    Columns are arrays that broadcast against each other, so a grid needs only its axes. They come
    in this order: the coordinates of the `space`, `along`, `scales`.
    """

    space: Space
    along: tuple[str, ...] = ()
    scales: tuple[str, ...] = ()  #: the variables that hold Gibbs length scales
    times: tuple[str, ...] = ()  #: those of `along` that are times, in seconds
    terrain: tuple[str, ...] = ()  #: the last of `along`: covariates, with one value at each place
    #: In cokriging, how many. The solver's points then end in a column with the variable's number.
    variables: int = 1

    @property
    def spatial(self) -> int:
        """The Cartesian dimensions of space."""
        return self.space.dims

    @property
    def dims(self) -> int:
        return self.spatial + len(self.along)

    @property
    def columns(self) -> int:
        """Of one of the solver's points."""
        return self.dims + len(self.scales) + (self.variables > 1)

    @property
    def first_terrain(self) -> int:
        """The Cartesian axis at which those of `terrain` start."""
        return self.dims - len(self.terrain)

    def cartesian(self, columns: Sequence[Floats]) -> list[Floats]:
        return [*self.space.embed(columns[: self.space.axes]), *columns[self.space.axes :]]

    def points(self, columns: Sequence[Floats]) -> Floats:
        """Every location as a row, in Cartesian space."""
        return as_rows(self.cartesian(columns))

    def box(self, columns: Sequence[Floats]) -> Floats:
        """The least and greatest Cartesian coordinates, as (2, dims); NaN with no location."""
        extremes = [*self.space.extremes(columns[: self.space.axes]), *columns[self.space.axes :]]
        return np.stack([least_and_greatest(values) for values in extremes[: self.dims]], axis=1)

    def spacing(self, extents: Floats, count: int) -> tuple[float, int]:
        """The mean distance between `count` locations in a box, and the dimensions they fill.

        That is (volume / count)^(1/d), for the most dimensions d that are each at least so wide.
        """
        extents = np.append(self.space.unrolled(extents[: self.spatial]), extents[self.spatial :])
        extents = np.sort(extents[extents > 0])[::-1]
        for dims in range(len(extents), 0, -1):
            spacing = float(np.exp((np.log(extents[:dims]).sum() - np.log(count)) / dims))
            if spacing <= extents[dims - 1]:
                return spacing, dims
        return 1.0, 1


def as_rows(columns: Sequence[Floats]) -> Floats:
    return np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(columns))


def union(boxes: Floats) -> Floats:
    """The box around (..., 2, dims) boxes."""
    boxes = boxes.reshape(-1, *boxes.shape[-2:])
    return np.stack([np.fmin.reduce(boxes[:, 0]), np.fmax.reduce(boxes[:, 1])])
