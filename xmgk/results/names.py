"""Resolves clashes between the names of the user's coordinates and those of a result."""

import dataclasses
from collections.abc import Collection, Hashable

import xarray as xr

from xmgk.results.template import ResultTemplate


def unused(name: str, *taken: Collection[Hashable]) -> str:
    """`name`, with as many underscores after it as set it apart."""
    while any(name in names for names in taken):
        name += "_"
    return name


def moved_aside(labels: xr.Dataset, names: Collection[Hashable]) -> xr.Dataset:
    """With an underscore after each coordinate that has one of the `names`, and is no dim."""
    clashes = set(names) & set(labels.coords) - set(labels.dims)
    return labels.rename_vars({name: unused(str(name), labels.variables) for name in clashes})


def making_room(template: ResultTemplate, *names: str) -> ResultTemplate:
    """Frees `names` for a result: a scalar label is replaced, others renamed, a dim refused."""
    spanning = [name for name in names if name in template.coords and template.coords[name].ndim]
    template = dataclasses.replace(template, coords=moved_aside(template.coords, spanning))
    template.reserve(*names)
    return template


def with_dims_renamed(variable: xr.Variable, names: dict[Hashable, Hashable]) -> xr.Variable:
    return xr.Variable([names.get(dim, dim) for dim in variable.dims], variable.data)
