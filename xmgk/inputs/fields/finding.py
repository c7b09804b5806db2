"""Finds the fields among the options, and samples them at the source and at the target.

The options then hold only names, so later stages need not know where a variable came from.
"""

import dataclasses
import functools
import operator
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xmgk.inputs.fields import places, steps
from xmgk.inputs.fields.stencils import Lookup, Lookups, sampled
from xmgk.inputs.options import Options
from xmgk.inputs.positions.locating import LocatedDataset
from xmgk.inputs.to_dask import Tiling
from xmgk.inputs.values import numbers
from xmgk.inputs.variables import lookup, plain
from xmgk.models import checks

_NAME = "xmgk_field"


@dataclass(frozen=True)
class Field:
    """A variable, in a dataset that holds its coordinates."""

    label: str  #: what messages call it
    holder: xr.Dataset
    name: Hashable
    is_mask: bool = False  #: which takes the value of the nearest cell

    @functools.cached_property
    def values(self) -> xr.Variable:
        read = numbers.as_floats if self.is_mask else numbers.read
        return read(self.label, self.holder.variables[self.name])


@dataclass(frozen=True)
class Side:
    """The source or the target, with the steps that it is needed at."""

    located: LocatedDataset
    steps: Mapping[Hashable, int]
    labels: Mapping[Hashable, xr.Variable]  #: of its steps, and of what a covariance acts along
    is_source: bool

    @staticmethod
    def of(
        located: LocatedDataset, source: LocatedDataset, sizes: Mapping[Hashable, int]
    ) -> "Side":
        coords, holder = source.holder.coords, located.holder
        labels = {key: c.variable for key, c in coords.items() if set(c.dims) <= set(sizes)}
        own = list(located.along)
        if located is source and (time := lookup(holder, "time")) is not None:  # as along a track
            own += [time] * (set(holder[time].dims) <= {*sizes, *located.locations.sizes})
        labels |= {key: holder.variables[key] for key in own}
        return Side(located, sizes, labels, located is source)

    @property
    def sizes(self) -> dict[Hashable, int]:
        return {**self.steps, **self.located.locations.sizes}

    def holds(self, name: str) -> bool:
        """Whether it has a variable of that name which needs no matching."""
        key = lookup(self.located.holder, name)
        return key is not None and set(self.located.holder[key].dims) <= set(self.sizes)


@dataclass(frozen=True)
class FieldsToSample:
    """What is to be sampled for each side, by name."""

    options: Options  #: with names in the place of arrays
    for_source: dict[str, Field]
    for_target: dict[str, Field]


def find(options: Options, source: Side, target: Side) -> FieldsToSample:
    terms = options.drift if isinstance(options.drift, list | tuple) else None
    values = "linear", *(terms or ()), options.mean, options.mask
    finder = _Finder(source, target, {plain(each) for each in values if isinstance(each, str)})
    options = dataclasses.replace(
        options,
        drift=options.drift if terms is None else [finder.name("drift", each) for each in terms],
        mean=finder.name("mean", options.mean),
        mask=finder.name("mask", options.mask),
    )
    return FieldsToSample(options, finder.for_source, finder.for_target)


class _Finder:
    def __init__(self, source: Side, target: Side, taken: set[str]) -> None:
        self.source, self.target, self.taken = source, target, taken
        self.for_source: dict[str, Field] = {}
        self.for_target: dict[str, Field] = {}

    def name(self, argument: str, value: Any) -> Any:
        """What stands for `value` in the options. A field is noted for the sides that need it."""
        if isinstance(value, xr.DataArray):
            return self._of_array(argument, value)
        return self._of_variable(argument, value) if isinstance(value, str) else value

    def _of_array(self, argument: str, array: xr.DataArray) -> str:
        own = str(argument if array.name is None else array.name)
        name, holder = self._unused(own), _dataset_of(array, self.target.located)
        label = argument if argument == "mask" else f"The field {own!r} of {argument}"
        field = Field(label, holder, _NAME, argument == "mask")
        for _, fields in self._sides(argument):
            fields[name] = field
        return name

    def _of_variable(self, argument: str, own: str) -> str:
        name = own
        if argument == "drift" and own == "linear":  # a variable of that name comes first
            if not (self.source.holds(own) and self.target.holds(own)):
                return own
            name = self._unused(own)
        for side, fields in self._sides(argument):
            holders = side.located.holder, self.target.located.holder
            holder = next((each for each in holders if lookup(each, own) is not None), None)
            if holder is not None and (name != own or not side.holds(own)):
                label = f"The field {own!r} of {argument}"
                fields[name] = Field(label, holder, lookup(holder, own), argument == "mask")
        return name

    def _sides(self, argument: str) -> list[tuple[Side, dict[str, Field]]]:
        both = [(self.target, self.for_target), (self.source, self.for_source)]
        return both[:1] if argument == "mask" else both

    def _unused(self, name: str) -> str:
        while plain(name) in self.taken:
            name += "_field"
        self.taken.add(plain(name))
        return name


def at(side: Side, fields: Mapping[str, Field], tiles: Tiling) -> dict[str, xr.Variable]:
    return {name: _at(side, field, tiles) for name, field in fields.items()}


def _at(side: Side, field: Field, tiles: Tiling) -> xr.Variable:
    """The field at the side's locations and steps. Few values from memory are sampled at once."""
    array = field.holder[field.name]
    lookups = dict(places.lookups(field.label, field.holder, field.name, side.located))
    _check_overlap(field, side, lookups)
    if field.is_mask:
        lookups = {dim: Lookup(each.nearer) for dim, each in lookups.items()}
    else:
        steps.check_single_time(field.label, array, side.labels)
    for dim in array.dims:
        if dim not in lookups:
            lookups[dim] = Lookup(steps.indices(field.label, array, dim, side.labels, side.sizes))
    lookups = {dim: lookups[dim] for dim in array.dims}
    if all(each.is_identity(dim, array.sizes[dim]) for dim, each in lookups.items()):
        result = field.values.copy(deep=False)
    else:
        result = sampled(field.values, lookups, tiles, is_lazy=not side.is_source)
    if field.is_mask and array.dtype.kind == "b":
        return result == 1
    result.attrs = {key: array.attrs[key] for key in {"units"} & set(array.attrs)}
    return result


def _check_overlap(field: Field, side: Side, lookups: Lookups) -> None:
    inside = [each.nearer >= 0 for each in lookups.values()]
    if len({each.dims for each in inside}) == 1:
        inside = [functools.reduce(operator.and_, inside)]
    if all(each.any() for each in inside):
        return
    message = (
        f"{field.label} covers none of the locations of the "
        f"{'source' if side.is_source else 'target'}. Check that both are of one region, and "
        "that their coordinates are in the same units and projection."
    )
    if side.is_source and not field.is_mask:
        raise ValueError(message)
    checks.warn(message)


def _dataset_of(array: xr.DataArray, target: LocatedDataset) -> xr.Dataset:
    """With the target's positions, if it is from there: a DataArray may leave them behind."""
    field = array.to_dataset(name=_NAME)
    holder = target.holder
    spatial = {dim for axis in target.locations.native for dim in axis.dims}
    wanted = [*target.names, *[target.mapping] * (target.mapping is not None)]
    lacking = [key for key in wanted if key not in field.variables]
    if not lacking or not spatial <= set(array.dims):
        return field
    found = places.on_same_locations("A field", field, _NAME, target)
    if found is None or not all(e.is_identity(d, array.sizes[d]) for d, e in found.items()):
        return field
    own = {key: holder.variables[key] for key in lacking if set(holder[key].dims) <= spatial}
    return field.assign_coords(own)
