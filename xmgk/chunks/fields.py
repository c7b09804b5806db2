"""What is known at each location and of each step.

The same classes hold xarray Variables in a problem, Dask arrays in a graph, and NumPy arrays in a
task. A field that a call does not have is None. Fields are cut, cropped and passed to tasks without
being named, so a new one is only declared here, set where it is read, and used.
"""

import dataclasses
from collections.abc import Callable, Collection, Iterable
from dataclasses import MISSING, dataclass
from typing import Any, Generic, Self, TypeVar

A = TypeVar("A")


@dataclass(frozen=True)
class Fields(Generic[A]):
    def arrays(self) -> list[A]:
        """Those that are present, in the order in which `map` visits them."""
        present: list[A] = []
        self.map(present.append)
        return present

    def map(self, change: Callable[[A], Any]) -> Any:
        """The same class, with each array changed."""
        changed = {
            name: tuple(map(change, value)) if isinstance(value, tuple) else change(value)
            for name, value in vars(self).items()
            if value is not None
        }
        return type(self)(**changed)

    def filled(self, arrays: Iterable[Any]) -> Any:
        """The same class, with the `arrays` in place of those that are present."""
        remaining = iter(arrays)
        return self.map(lambda _: next(remaining))

    def at_steps(self, steps: Any) -> Any:
        """In a task, where each array has a first axis of steps, or one row for them all."""
        return self.map(lambda array: array[steps] if len(array) > 1 else array)  # type: ignore[index, arg-type]

    def only(self, names: Collection[str]) -> Self:
        """Without the optional fields that are not among the `names`."""
        optional = (field for field in dataclasses.fields(self) if field.default is not MISSING)
        dropped = {field.name: field.default for field in optional if field.name not in names}
        return dataclasses.replace(self, **dropped)


@dataclass(frozen=True)
class Observations(Fields[A]):
    """On the source, as (*steps, *locations, ...)."""

    values: A  #: less any background; Gaussian values after the transform. NaN is missing
    error_variance: A | None = None
    covariates: A | None = None  #: (..., covariate)
    #: (..., secondary) Gaussian values about 0, each scaled to the sill of `values`
    secondaries: A | None = None
    weights: A | None = None  #: in the normal-score table
    soft_nodes: A | None = None  #: (..., node) the values between which a density is linear
    soft_density: A | None = None  #: (..., node) NaN where there is no soft datum
    log_amplitude: A | None = None  #: of an Adaptive model, relative to the step's
    number: A | None = None  #: of each location, by which a task finds its own in a halo

    @property
    def is_exact(self) -> bool:
        return self.error_variance is None and self.soft_density is None

    def where(self: "Observations[Any]", kept: Any) -> "Observations[Any]":
        """With the other observations missing. For xarray Variables."""
        density = None if self.soft_density is None else self.soft_density.where(kept)
        return dataclasses.replace(self, values=self.values.where(kept), soft_density=density)


@dataclass(frozen=True)
class TargetFields(Fields[A]):
    """On the target, as (*steps, *locations, ...)."""

    mask: A | None = None  #: False where no answer is wanted
    covariates: A | None = None  #: (..., covariate)
    #: For multilinear interpolation, (..., 3) for each axis: what the lower and the upper neighbor
    #: add to the number of a source location, and the share of the upper, NaN outside the grid.
    brackets: tuple[A, ...] | None = None


@dataclass(frozen=True)
class PerStep(Fields[A]):
    """As (*steps, ...)."""

    is_empty: A | None = None  #: whether the step has no data, and so no map
    center: A | None = None  #: the mean that is taken from the data; without one, the mean is 0
    variance: A | None = None  #: of the data, as the prior of soft data until there is a model
    table: A | None = None  #: (..., row, knot) of the normal-score transform
    pool: A | None = None  #: a number that is equal for steps that share a table
    drift_information: A | None = None  #: (..., function, function + 1) FᵀK⁻¹[F, y]
    amplitude: A | None = None  #: (..., 3) of an Adaptive model; see `solver.kriging.amplitude`
    network: A | None = None  #: all the step's `GaussianData`, if they are few
    log_shift: A | None = None  #: c, if amounts are screened for outliers as log(value + c)
    seeds: A | None = None  #: (..., number) of a realization
    time: A | None = None  #: if a realization persists along it
