"""The source or the target of a job: as Dask arrays, and as one block of them inside a task."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
from dask.array.core import Array
from numpy.typing import NDArray

from xmgk.arrays import Floats
from xmgk.solver.geometry import Geometry, as_rows

Chunks = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class LazyPoints:
    """Arrays that are chunked alike. Each has length 1 along the dims that it is constant on."""

    geometry: Geometry
    steps: Chunks
    locations: Chunks
    columns: tuple[Array, ...]  #: (*locations), as `Geometry` orders them
    boxes: Floats  #: (*location blocks, 2, axis)
    fields: Mapping[str, Array]  #: (*steps, *locations, ...)
    per_step: Mapping[str, Array] = field(default_factory=dict)  #: (*steps, ...)
    rereads: bool = False  #: whether the data may be larger than memory, so are best read twice

    @property
    def arrays(self) -> tuple[Array, ...]:
        return *self.columns, *self.fields.values(), *self.per_step.values()

    def having(self, **fields: Array) -> "LazyPoints":
        return dataclasses.replace(self, fields={**self.fields, **fields})

    def with_per_step(self, **arrays: Array) -> "LazyPoints":
        return dataclasses.replace(self, per_step={**self.per_step, **arrays})

    def only(self, *names: str, columns: bool = True) -> "LazyPoints":
        """Without the other arrays, so that tasks do not wait for them."""
        return dataclasses.replace(
            self,
            columns=self.columns if columns else (),
            fields={name: array for name, array in self.fields.items() if name in names},
            per_step={name: array for name, array in self.per_step.items() if name in names},
        )

    def rows(self) -> Array:
        """A field that numbers the locations."""
        rows = da.zeros((1,) * len(self.steps), int)
        for lengths in self.locations:
            rows = rows[..., None] * sum(lengths) + da.arange(sum(lengths), chunks=(lengths,))
        return rows

    def in_step_chunks(self, steps: Chunks) -> "LazyPoints":
        def rechunked(array: Array) -> Array:
            axes = {axis: own for axis, own in enumerate(steps) if array.shape[axis] == sum(own)}
            return array.rechunk(axes, method="tasks")

        fields, per_step = (
            {name: rechunked(array) for name, array in arrays.items()}
            for arrays in (self.fields, self.per_step)
        )
        return dataclasses.replace(self, steps=steps, fields=fields, per_step=per_step)

    def with_first_step(self, chunks: tuple[int, ...]) -> "LazyPoints":
        """With one more step dim, along which everything is constant so far."""
        return dataclasses.replace(
            self,
            steps=(chunks, *self.steps),
            fields={name: array[None] for name, array in self.fields.items()},
            per_step={name: array[None] for name, array in self.per_step.items()},
        )


@dataclass(frozen=True)
class PointsChunk:
    index: tuple[int, ...]  #: of its chunk of steps
    steps: int
    size: int  #: how many locations
    columns: Sequence[Floats]  #: Cartesian; they broadcast to the locations
    fields: Mapping[str, NDArray[Any]]  #: (step or 1, location, ...)
    per_step: Mapping[str, NDArray[Any]]  #: (step, ...)

    @functools.cached_property
    def points(self) -> Floats:
        return as_rows(self.columns)

    def at(self, step: int) -> "PointsChunk":
        """One of its steps."""
        fields = {k: v[step : step + 1] if len(v) > 1 else v for k, v in self.fields.items()}
        per_step = {name: array[step : step + 1] for name, array in self.per_step.items()}
        one = PointsChunk(self.index, 1, self.size, self.columns, fields, per_step)
        if self.columns:
            vars(one)["points"] = self.points
        return one
