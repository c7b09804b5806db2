"""What a task is given of some points: chunks in their own shape, to be cropped and joined."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xmgk.arrays import Flags, Floats, Ints
from xmgk.chunks.fields import PerStep
from xmgk.chunks.lazy_points import F, PointsChunk

Index = tuple[int, ...]


class Positions(NamedTuple):
    """Of one chunk. They broadcast to its shape."""

    coordinates: Sequence[Floats]  #: as `Geometry` orders them
    columns: Sequence[Floats]  #: Cartesian


@dataclass(frozen=True)
class Piece(Generic[F]):
    shape: Index
    positions: Positions
    fields: F  #: (step or 1, *shape, ...)

    def within(self, box: Floats) -> Flags | None:
        """Which locations lie in a Cartesian box; None if all do."""
        inside = None
        for column, low, high in zip(self.positions.columns, *box, strict=False):
            if not (is_between := (column >= low) & (column <= high)).all():
                inside = is_between if inside is None else inside & is_between
        return None if inside is None else np.broadcast_to(inside, self.shape)


@dataclass(frozen=True)
class Pieces(Generic[F]):
    """One chunk of targets; or the chunks of the source that reach into a `box` around it."""

    steps: int
    pieces: Sequence[Piece[F]]
    per_step: PerStep[NDArray[Any]]  #: (step, ...)
    box: Floats | None

    def at_steps(self, steps: Ints) -> "Pieces[F]":
        if len(steps) == self.steps:
            return self
        pieces = [Piece(p.shape, p.positions, p.fields.at_steps(steps)) for p in self.pieces]
        return Pieces(len(steps), pieces, self.per_step.at_steps(steps), self.box)

    def joined(self, box: Floats | None = None) -> PointsChunk[F]:
        """With one axis for all locations. A halo is cropped to its own box, or to a smaller."""
        first, box = self.pieces[0], self.box if box is None else box
        if box is None:
            fields = first.fields.map(lambda array: _flat(array, first.shape, None))
            size, columns = math.prod(first.shape), first.positions.columns
            return PointsChunk(self.steps, size, columns, fields, self.per_step)
        cropped = []
        for piece in self.pieces:
            arrays = [np.broadcast_to(c, piece.shape)[None] for c in piece.positions.columns]
            inside = piece.within(box)
            cropped.append([_flat(a, piece.shape, inside) for a in arrays + piece.fields.arrays()])
        arrays = [np.concatenate(parts, axis=1) for parts in zip(*cropped, strict=True)]
        count = len(first.positions.columns)
        columns, fields = (
            [array[0] for array in arrays[:count]],
            first.fields.filled(arrays[count:]),
        )
        return PointsChunk(self.steps, len(columns[0]), columns, fields, self.per_step)


def with_one_step_axis(array: Any, steps: Index, shape: Index) -> NDArray[Any]:
    """A block of a field as (step or 1, *shape, ...)."""
    array, rank = np.asarray(array), len(steps)
    if math.prod(array.shape[:rank]) > 1:
        array = np.broadcast_to(array, steps + array.shape[rank:])
    array = array.reshape(math.prod(array.shape[:rank]), *array.shape[rank:])
    return np.broadcast_to(array, (len(array), *shape, *array.shape[1 + len(shape) :]))


def _flat(array: NDArray[Any], shape: Index, inside: Flags | None) -> NDArray[Any]:
    if inside is None:
        return array.reshape(len(array), math.prod(shape), *array.shape[1 + len(shape) :])
    # NumPy is several times faster with a mask that covers all axes.
    return array[0][inside][None] if len(array) == 1 else array[:, inside]
