"""Finds the variables that arguments name, and lines them up by label."""

import difflib
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmgk.models import checks


def plain(name: Hashable) -> str:
    """A name without its case and padding, which spreadsheets vary."""
    return str(name).strip("\ufeff\xa0 \t").casefold()


def lookup(holder: xr.Dataset, name: Any) -> Hashable | None:
    if name in holder.variables:
        return name
    alike = [other for other in holder.variables if plain(other) == plain(name)]
    return alike[0] if len(alike) == 1 else None


def resolve(holder: xr.Dataset, name: Any, argument: str, side: str = "source") -> Hashable:
    if not isinstance(name, Hashable) or isinstance(name, xr.DataArray | xr.Dataset):
        raise TypeError(f"{argument} is a {type(name).__name__}. Pass the name of a variable.")
    if (found := lookup(holder, name)) is not None:
        return found
    names = list(map(str, holder.variables))
    close = difflib.get_close_matches(str(name), names, 1)
    hint = f"Did you mean {close[0]!r}?" if close else "Name one of those, or add it."
    if any(plain(name) in plain(other) and re.search("[;\t|,]", other) for other in names):
        hint = "That looks like a table read as one column: pass its sep= to pandas.read_csv."
    raise MissingVariable(f"{argument}={name!r} is not in the {side}, which holds {names}. {hint}")


class MissingVariable(KeyError, ValueError):
    """A KeyError, as in xarray, and a ValueError, as for every other bad argument."""

    def __str__(self) -> str:
        return str(self.args[0])


def given(
    argument: str, value: Any, holder: xr.Dataset, frame: "Extent", side: str = "source"
) -> xr.Variable:
    """The variable for an argument that is a number, a name or a DataArray."""
    if isinstance(value, str):
        value = holder[resolve(holder, value, argument, side)]
    if isinstance(value, xr.DataArray):
        return frame.aligned(argument, value)
    if np.ndim(value):
        raise TypeError(
            f"{argument} is a {type(value).__name__}, whose dims are unknown. "
            "Pass a number, the name of a variable, or a DataArray."
        )
    return xr.Variable((), checks.finite(argument, value))


class Extent:
    """The dims that an argument may span, with their labels."""

    def __init__(self, sizes: Mapping[Hashable, int], *holders: xr.Dataset | xr.DataArray) -> None:
        """The first of the `holders` that has a dim gives its labels."""
        self.sizes = dict(sizes)
        self.indexes = {
            dim: holder.indexes.get(dim)
            for holder in reversed(holders)
            for dim in sizes
            if dim in holder.sizes
        }

    def aligned(self, argument: str, array: xr.DataArray, more_dims: bool = False) -> xr.Variable:
        for dim in array.dims:
            if dim not in self.sizes:
                if more_dims:
                    continue
                raise ValueError(
                    f"{argument} has the dim {dim!r}, but may only span {tuple(self.sizes)}. "
                    "Select one index of it, or reduce it."
                )
            wanted, own = self.indexes.get(dim), array.indexes.get(dim)
            if wanted is not None and own is not None and not own.equals(wanted):
                places = own.get_indexer(wanted) if own.is_unique else np.full(len(wanted), -1)
                if (places < 0).any():
                    raise ValueError(
                        f"{argument} lacks {dim}={wanted[places.argmin()]}, or repeats a label. It "
                        "must have each label once: align it with reindex_like or assign_coords."
                    )
                array = array.isel({dim: places})
            elif array.sizes[dim] != self.sizes[dim]:
                raise ValueError(
                    f"{argument} has {array.sizes[dim]} along {dim!r}, where {self.sizes[dim]} are "
                    "needed. Give it the same length."
                )
        return array.variable.to_base_variable()
