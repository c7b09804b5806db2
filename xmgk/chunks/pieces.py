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

    def within(self, box: Floats, with_data: bool) -> list[NDArray[Any]]:
        """Its columns and then its fields, flat, at the locations in a Cartesian box."""
        inside = np.ones((1,) * len(self.shape), bool)
        for column, low, high in zip(self.positions.columns, *box, strict=False):
            inside = inside & ((column >= low) & (column <= high))
        # A halo often takes only a strip, and a mask is slow to apply.
        window = _bounding_slices(inside)
        columns = [np.broadcast_to(column, self.shape)[None] for column in self.positions.columns]
        arrays = [array[:, *window] for array in columns + self.fields.arrays()]
        shape = arrays[0].shape[1:]
        inside = np.broadcast_to(inside[window], shape)
        if with_data:
            inside = inside & ~np.isnan(arrays[len(columns)]).all(axis=0)
        mask = None if inside.all() else inside
        return [_flat(array, shape, mask) for array in arrays]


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

    def joined(self, box: Floats | None = None, with_data: bool = False) -> PointsChunk[F]:
        """With one axis for all locations. A halo is cropped to its own box, or to a smaller.

        `with_data` also crops the locations that have no value at any step.
        """
        first, box = self.pieces[0], self.box if box is None else box
        if box is None:
            fields = first.fields.map(lambda array: _flat(array, first.shape, None))
            size, columns = math.prod(first.shape), first.positions.columns
            return PointsChunk(self.steps, size, columns, fields, self.per_step)
        cropped = [piece.within(box, with_data) for piece in self.pieces]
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


def _bounding_slices(flags: Flags) -> tuple[slice, ...]:
    """Around those that are set. Along an axis of length 1, the flags are taken to repeat."""
    slices = []
    for axis, length in enumerate(flags.shape):
        others = tuple(other for other in range(flags.ndim) if other != axis)
        first, last = np.flatnonzero(flags.any(axis=others))[[0, -1]] if flags.any() else (0, -1)
        slices.append(slice(first, last + 1) if length > 1 else slice(None))
    return tuple(slices)


def _flat(array: NDArray[Any], shape: Index, inside: Flags | None) -> NDArray[Any]:
    if inside is None:
        return array.reshape(len(array), math.prod(shape), *array.shape[1 + len(shape) :])
    # NumPy is several times faster with a mask that covers all axes.
    return array[0][inside][None] if len(array) == 1 else np.stack([step[inside] for step in array])
