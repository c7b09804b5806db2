"""The open parameters of a model as a vector, with a start and bounds that follow the data."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from xmgk.arrays import Floats
from xmgk.models.covariance import Covariance, Nugget, Product, Stationary, Structure, Sum
from xmgk.solver.fitting import tuning

ANGLES = ("azimuth", "dip", "rake")


class Span(NamedTuple):
    """How the data are spread over space, or along one other coordinate."""

    spacing: float  #: between nearest neighbors
    extent: float
    thinnest: float  #: the least extent along any one axis
    is_time: bool


Spans = Mapping[str | None, Span]


class Parameter(NamedTuple):
    """An entry of the vector: the logarithm of a scale or variance, or an angle in radians.

    For shape parameters, see `ShapeRange`.
    """

    name: str
    start: float
    lower: float
    upper: float


class ShapeRange(NamedTuple):
    """Where a family's own parameter is sought: by its logarithm if it must be positive."""

    lower: float
    start: float
    upper: float

    def to_entry(self, value: float) -> float:
        return math.log(value) if self.lower > 0 else value

    def to_value(self, entry: float) -> float:
        for bound in self.lower, self.upper:
            if entry == self.to_entry(bound):  # exactly, since a family may refuse a hair more
                return float(bound)
        return math.exp(entry) if self.lower > 0 else entry


def shape_ranges(part: Structure) -> dict[str, ShapeRange]:
    """Of the shape parameters that are open."""
    shapes = part.shape_parameters if isinstance(part, Stationary) else {}
    family: Any = part
    return {n: ShapeRange(*family.fit_range(n)) for n, value in shapes.items() if value is None}


class Parameters:
    """Maps between a model and the vector of its open parameters, in the order of `structures`."""

    def __init__(self, model: Covariance, variance: float, spans: Spans, unit_sill: bool) -> None:
        """With `unit_sill`, all variances are open and the total is held at 1."""
        self.template, self.spans, self.unit_sill = model, spans, unit_sill
        variance, least = (1.0, 1e-10) if unit_sill else (variance, 1e-8)
        self.shares = list(_shares(model, variance, leads=True))
        self.entries: list[Parameter] = []
        self.leading: list[int] = []  #: the entries that are variances in the data's units
        seen: list[str | None] = []
        for part, (share, leads) in zip(model.structures(), self.shares, strict=True):
            rank = seen.count(part.along)  # nested structures start at ever shorter scales
            shapes = shape_ranges(part)
            for name in part.open_parameters:
                if name == "scale":
                    self.entries += self._scales(part, rank)
                    seen.append(part.along)
                elif name in shapes:
                    lower, start, upper = map(shapes[name].to_entry, shapes[name])
                    self.entries.append(Parameter(name, start, lower, upper))
                elif name in ANGLES:
                    self.entries.append(Parameter(name, 0.3, -np.inf, np.inf))
                elif share is not None:
                    self.leading += [len(self.entries)] * leads
                    whole = variance if leads else 1.0
                    kind = "nugget" if isinstance(part, Nugget) else name
                    self.entries.append(_logarithmic(kind, share, least * whole, 1e5 * whole))
        self.start, self.lower, self.upper = (
            np.array([entry[i] for entry in self.entries], float) for i in (1, 2, 3)
        )
        self.is_nugget = np.array([entry.name == "nugget" for entry in self.entries], bool)

    def _scales(self, part: Any, rank: int) -> list[Parameter]:
        spacing, extent, thinnest, _ = self.spans[part.along]
        start = math.sqrt(spacing * extent) / 5**rank
        axes = part.scale if isinstance(part.scale, tuple) else (None,)
        shortest = spacing / tuning.SHORTEST_SCALE_DIVISOR
        if len(axes) > 1:  # across thin layers, a scale can be far below the spacing
            shortest = min(shortest, thinnest / 1000)
        names = ["scale"] * (len(axes) - 1) + ["last scale" if len(axes) > 1 else "scale"]
        # Unequal starts: with equal scales, the objective would have no slope in the angles.
        return [
            _logarithmic(names[axis], start / 1.5**axis, shortest, tuning.LONGEST_SCALE * extent)
            for axis, given in enumerate(axes)
            if given is None
        ]

    def bounds_from(self, start: Floats) -> tuple[Floats, Floats]:
        """Under a unit sill only ratios of variances matter, so the largest is held."""
        lower, upper = self.lower.copy(), self.upper.copy()
        if self.unit_sill and self.leading:
            held = max(self.leading, key=lambda entry: start[entry])
            lower[held] = upper[held] = start[held]
        return lower, upper

    def model(self, vector: Floats) -> Covariance:
        """The template with the vector's values in its open parameters, at any unit sill."""
        model = self.filled(vector)
        return self.times(model, 1 / model.total_variance) if self.unit_sill else model

    def filled(self, vector: Floats) -> Covariance:
        """As `model`, at whatever sill the vector gives."""
        numbers, shares = iter(vector.tolist()), iter(self.shares)

        def filled(part: Any) -> Structure:
            share, shapes = next(shares)[0], shape_ranges(part)
            changes = {}
            for name in part.open_parameters:
                if name == "scale":
                    changes[name] = self._scale(part, numbers)
                elif name in shapes:
                    changes[name] = shapes[name].to_value(next(numbers))
                elif name in ANGLES:
                    changes[name] = math.degrees(next(numbers))
                elif name == "variance" and share is None:
                    changes[name] = 1.0
                else:
                    changes[name] = math.exp(next(numbers))
            return dataclasses.replace(part, **changes)

        return self.template.map_structures(filled)

    def times(self, model: Covariance, factor: float) -> Covariance:
        """A multiple of a complete model that has the template's form."""
        if factor == 1:
            return model
        leading = (leads for _, leads in self.shares)

        def multiplied(part: Any) -> Structure:
            return (
                dataclasses.replace(part, variance=part.variance * factor)
                if next(leading)
                else part
            )

        return model.map_structures(multiplied)

    def _scale(self, part: Any, numbers: Iterator[float]) -> Any:
        if isinstance(part.scale, tuple):
            return tuple(axis or math.exp(next(numbers)) for axis in part.scale)
        scale = math.exp(next(numbers))
        if not self.spans[part.along].is_time:
            return scale
        # Fine enough that rounding does not hide the slope of the objective.
        return (
            np.timedelta64(round(scale), "s")
            if scale > 1e7
            else np.timedelta64(round(scale * 1e9), "ns")
        )

    def vector(self, model: Covariance) -> Floats:
        """Start from a complete model that has the template's form."""
        numbers: list[float] = []
        if self.unit_sill:
            model = self.times(model, 1 / model.total_variance)
        parts: Any = zip(self.template.structures(), model.structures(), self.shares, strict=True)
        for template, part, (share, _) in parts:
            shapes = shape_ranges(template)
            for name in template.open_parameters:
                if name == "scale":
                    axes = template.scale if isinstance(template.scale, tuple) else (None,)
                    numbers += [
                        math.log(s) for s, a in zip(part.axis_scales, axes, strict=True) if not a
                    ]
                elif name in shapes:
                    numbers.append(shapes[name].to_entry(getattr(part, name)))
                elif name in ANGLES:
                    numbers.append(math.radians(getattr(part, name)))
                elif name != "variance" or share is not None:
                    numbers.append(math.log(getattr(part, name)))
        return np.clip(numbers, self.lower, self.upper)


def _logarithmic(name: str, start: float, lower: float, upper: float) -> Parameter:
    return Parameter(name, *map(math.log, (min(max(start, lower), upper), lower, upper)))


def _shares(model: Covariance, total: float, leads: bool) -> Iterator[tuple[float | None, bool]]:
    """For each structure, a variance to start from, and whether it carries the data's units.

    Only the product of its factors' variances matters, so one factor leads: it alone carries the
    units. Any other factor that is a single structure gets None: its variance, if open, is 1.
    """
    if isinstance(model, Sum):
        weights = [
            tuning.NUGGET_START_WEIGHT if isinstance(part, Nugget) else 1.0 for part in model.parts
        ]
        for part, weight in zip(model.parts, weights, strict=True):
            yield from _shares(part, total * weight / sum(weights), leads)
    elif isinstance(model, Product):
        is_open = [any(s.variance is None for s in part.structures()) for part in model.parts]
        given = math.prod(
            p.total_variance for p, o in zip(model.parts, is_open, strict=True) if not o
        )
        for position, part in enumerate(model.parts):
            if any(is_open) and position == is_open.index(True):
                yield from _shares(part, total / (given or 1), leads)
            elif isinstance(part, Structure):
                yield None, False
            else:
                yield from _shares(part, 1.0, leads=False)
    else:
        yield total, leads
