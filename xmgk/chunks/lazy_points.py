"""The source or the target of a job: as Dask arrays, and as one chunk of them inside a task."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar

import dask.array as da
import numpy as np
from dask.array.core import Array, normalize_chunks
from numpy.typing import NDArray

from xmgk.arrays import Floats, Ints
from xmgk.chunks.fields import Fields, Observations, PerStep, TargetFields
from xmgk.solver.geometry import Geometry, as_rows
from xmgk.solver.spaces import least_and_greatest

Chunks = tuple[tuple[int, ...], ...]
F = TypeVar("F", bound=Fields[Any])


@dataclass(frozen=True)
class LazyPoints(Generic[F]):
    """Arrays that are chunked alike. Each has length 1 along the dims that it is constant on."""

    geometry: Geometry
    steps: Chunks
    locations: Chunks
    columns: tuple[Array, ...]  #: (*locations), as `Geometry` orders them
    boxes: Floats  #: (*location chunks, 2, axis) the least and greatest Cartesian coordinates
    fields: F
    per_step: PerStep[Array] = field(default_factory=PerStep)
    rereads: bool = False  #: whether the data may be larger than memory, so are best read twice

    @property
    def arrays(self) -> tuple[Array, ...]:
        return *self.columns, *self.fields.arrays(), *self.per_step.arrays()

    def with_fields(self, **arrays: Array | None) -> Self:
        return dataclasses.replace(self, fields=dataclasses.replace(self.fields, **arrays))

    def with_per_step(self, **arrays: Array | None) -> Self:
        return dataclasses.replace(self, per_step=dataclasses.replace(self.per_step, **arrays))

    def only(self, *names: str, columns: bool = True) -> Self:
        """Without the other optional fields, so that tasks do not wait for them."""
        assert set(names) <= {*vars(self.fields), *vars(self.per_step)}, names
        return dataclasses.replace(
            self,
            columns=self.columns if columns else (),
            fields=self.fields.only(names),
            per_step=self.per_step.only(names),
        )

    def as_target(self, mask: Array | None = None) -> "LazyTarget":
        """The same locations and steps, with no field but a `mask`."""
        points: Any = self
        return dataclasses.replace(points, fields=TargetFields(mask))

    def numbers(self) -> Array:
        """A field that numbers the locations."""
        numbers = da.zeros((1,) * len(self.steps), int)
        for lengths in self.locations:
            numbers = numbers[..., None] * sum(lengths) + da.arange(sum(lengths), chunks=(lengths,))
        return numbers

    def in_step_chunks(self, steps: Chunks) -> Self:
        def rechunked(array: Array) -> Array:
            axes = {axis: own for axis, own in enumerate(steps) if array.shape[axis] == sum(own)}
            return array.rechunk(axes, method="tasks")

        return self._with_steps(steps, rechunked)

    def in_runs_of(self, length: int) -> Self:
        """With chunks of at most this `length` along the first step dim, if there is one."""
        runs = [sum((normalize_chunks(length, (n,))[0] for n in own), ()) for own in self.steps[:1]]
        return self.in_step_chunks((*runs, *self.steps[1:]))

    def with_first_step(self, chunks: tuple[int, ...]) -> Self:
        """With one more step dim, along which everything is constant so far."""
        return self._with_steps((chunks, *self.steps), lambda array: array[None])

    def _with_steps(self, steps: Chunks, change: Callable[[Array], Array]) -> Self:
        fields, per_step = self.fields.map(change), self.per_step.map(change)
        return dataclasses.replace(self, steps=steps, fields=fields, per_step=per_step)


@dataclass(frozen=True)
class PointsChunk(Generic[F]):
    """With one axis for all its steps, and one for all its locations."""

    steps: int
    size: int  #: how many locations
    columns: Sequence[Floats]  #: Cartesian; they broadcast to the locations
    fields: F  #: (step or 1, location, ...)
    per_step: PerStep[NDArray[Any]]  #: (step, ...)

    @functools.cached_property
    def points(self) -> Floats:
        return as_rows(self.columns)

    @property
    def bounds(self) -> Floats:
        """(2, axis): the least and the greatest coordinate of its locations, NaN aside."""
        return np.stack(list(map(least_and_greatest, self.columns)), axis=1)

    @property
    def centers(self) -> Floats:
        """The mean of each step."""
        return np.zeros(self.steps) if self.per_step.center is None else self.per_step.center

    def take(self, locations: Ints) -> Self:
        """Some of its locations."""
        whole = np.broadcast_arrays(*self.columns)
        at = (
            np.unravel_index(locations, whole[0].shape)
            if whole and whole[0].ndim > 1
            else locations
        )
        columns = [np.atleast_1d(column)[at] for column in whole]
        fields = self.fields.map(lambda array: array.take(locations, axis=1))
        return type(self)(self.steps, len(locations), columns, fields, self.per_step)

    def at_steps(self, steps: Ints) -> Self:
        """Some of its steps, in rising order."""
        if len(steps) == self.steps:
            return self
        fields, per_step = (own.at_steps(steps) for own in (self.fields, self.per_step))
        return type(self)(len(steps), self.size, self.columns, fields, per_step)

    def at(self, step: int) -> Self:
        """One of its steps."""
        only = slice(step, step + 1)
        fields, per_step = self.fields.at_steps(only), self.per_step.at_steps(only)
        one = type(self)(1, self.size, self.columns, fields, per_step)
        if self.columns:  # all steps share them
            vars(one)["points"] = self.points
        return one


LazySource = LazyPoints[Observations[Array]]
LazyTarget = LazyPoints[TargetFields[Array]]
SourceChunk = PointsChunk[Observations[NDArray[Any]]]
TargetChunk = PointsChunk[TargetFields[NDArray[Any]]]


def error_variance_in(chunk: SourceChunk) -> Floats:
    """As (step or 1, location); 0 for exact data."""
    given = chunk.fields.error_variance
    return np.zeros((1, chunk.size)) if given is None else given


def from_halo(chunk: SourceChunk, halo: SourceChunk, results: Floats) -> Floats:
    """`results` (..., location) of a halo, at the chunk's own locations; NaN where it lacks one."""
    assert chunk.fields.number is not None
    assert halo.fields.number is not None
    numbers = chunk.fields.number[0], halo.fields.number[0]
    _, chunk_rows, halo_rows = np.intersect1d(*numbers, assume_unique=True, return_indices=True)
    out = np.full((*results.shape[:-1], chunk.size), np.nan)
    out[..., chunk_rows] = results[..., halo_rows]
    return out
