"""Finds the variables that arguments name, and lines them up by label."""

import difflib
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmgk.arrays import Ints
from xmgk.models import checks

_SPELLINGS = {
    r"met(er|re)s?": "m",
    r"kilomet(er|re)s?": "km",
    r"(°|deg(rees?)?)?[_ ]?(c|celsius)": "degc",
    r"(deg(rees?)?)?[_ ]?(k|kelvin)": "k",
    r"deg(rees?)?[_ ]?(e|east|n|north)?": "degrees",
    r"rad(ians?)?": "radians",
}


def plain(name: Hashable) -> str:
    """A name in lower case and without padding, since spreadsheets vary both."""
    return str(name).strip("\ufeff\xa0 \t").casefold()


def lookup(dataset: xr.Dataset, name: Any) -> Hashable | None:
    if name in dataset.variables:
        return name
    alike = [other for other in dataset.variables if plain(other) == plain(name)]
    return alike[0] if len(alike) == 1 else None


def resolve(
    dataset: xr.Dataset, name: Any, argument: str, dataset_name: str = "source"
) -> Hashable:
    if not isinstance(name, Hashable) or isinstance(name, xr.DataArray | xr.Dataset):
        raise TypeError(f"{argument} is a {type(name).__name__}. Pass the name of a variable.")
    if (match := lookup(dataset, name)) is not None:
        return match
    names = list(map(str, dataset.variables))
    close = difflib.get_close_matches(str(name), names, 1)
    hint = f"Did you mean {close[0]!r}?" if close else "Name one of those, or add it."
    hint = misread_table(dataset) or hint
    raise MissingVariable(
        f"{argument}={name!r} is not in the {dataset_name}, which holds {names}. {hint}"
    )


def misread_table(dataset: xr.Dataset) -> str:
    """Advice, if the names of the variables suggest that a table's header was not split."""
    columns = {plain(name): v for name, v in dataset.variables.items() if name not in dataset.dims}
    if sum(name.startswith("unnamed: ") for name in columns) > max(len(columns) / 2, 1):
        return "That looks like a table with a title: pass skiprows= to pandas.read_csv."
    is_lone_text = len(columns) == 1 and all(v.dtype.kind in "OSUT" for v in columns.values())
    marks = r"[;|,:\s]" if is_lone_text else r"[;\t|].*[;\t|]|,\S.*,\S"
    # pandas makes an index of the fields that rows have beyond the header's.
    if "level_0" in dataset.dims or any(re.search(marks, name) for name in columns):
        return (
            "That looks like a table read as one column: pass its sep= to pandas.read_csv (for "
            r"spaces, sep=r'\s+'), and skiprows= if a title comes first."
        )
    return ""


class MissingVariable(KeyError, ValueError):
    """A KeyError, as in xarray, and a ValueError, as for every other bad argument."""

    def __str__(self) -> str:
        return str(self.args[0])


def given(
    argument: str,
    value: Any,
    dataset: xr.Dataset,
    allowed: "AllowedDims",
    dataset_name: str = "source",
) -> xr.Variable:
    """The variable for an argument that is a number, a name or a DataArray."""
    if isinstance(value, str):
        value = dataset[resolve(dataset, value, argument, dataset_name)]
    if isinstance(value, xr.DataArray):
        return allowed.aligned(argument, value)
    if np.ndim(value):
        raise TypeError(
            f"{argument} is a {type(value).__name__}, whose dims are unknown. "
            "Pass a number, the name of a variable, or a DataArray."
        )
    return xr.Variable((), checks.finite(argument, value))


class AllowedDims:
    """The dims that an argument may span, with their labels."""

    def __init__(self, sizes: Mapping[Hashable, int], *datasets: xr.Dataset | xr.DataArray) -> None:
        """The first of the `datasets` that has a dim gives its labels."""
        self.sizes = dict(sizes)
        self.indexes: dict[Hashable, Any] = {}
        self.coords: dict[Hashable, xr.Variable] = {}
        for dataset in datasets:
            new = {dim for dim in sizes if dim in dataset.sizes and dim not in self.indexes}
            self.indexes |= {dim: dataset.indexes.get(dim) for dim in new}
            self.coords |= {
                name: coordinate.variable
                for name, coordinate in dataset.coords.items()
                if coordinate.ndim and set(coordinate.dims) <= new and name not in dataset.dims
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
            wanted, index = self.indexes.get(dim), array.indexes.get(dim)
            if wanted is not None and index is not None and not index.equals(wanted):
                indices = indices_of(argument, index, wanted)
                if (indices < 0).any():
                    raise ValueError(
                        f"{argument} lacks {dim}={wanted[indices.argmin()]}, or repeats a label. "
                        "It must have each label once: align it with reindex_like or assign_coords."
                    )
                array = array.isel({dim: indices})
            elif array.sizes[dim] != self.sizes[dim]:
                raise ValueError(
                    f"{argument} has {array.sizes[dim]} along {dim!r}, where {self.sizes[dim]} are "
                    "needed. Give it the same length."
                )
        # Stations often have no index, and then only their other coordinates show another order.
        for name in set(self.coords) & set(array.coords):
            if differ(self.coords[name], array[name].variable):
                raise ValueError(
                    f"{argument} has other values of the coordinate {name!r}, so it may be in "
                    f"another order. Sort both alike; or, if it does match, drop {name!r} from it."
                )
        return array.variable.to_base_variable()


def indices_of(argument: str, index: Any, wanted: Any) -> Ints:
    """Where each `wanted` label is in an index, or -1."""
    if (getattr(index, "tz", None) is None) != (getattr(wanted, "tz", None) is None):
        raise ValueError(
            f"Of {argument} and the data, only one has a time zone in {index.name!r}. Give the "
            "other its zone too, with pandas' tz_localize."
        )
    if not index.is_unique or index.empty:
        return np.full(len(wanted), -1)
    indices = index.get_indexer(wanted)
    if (indices >= 0).all() or not {index.dtype.kind, wanted.dtype.kind} <= set("iuf"):
        return indices
    if "f" not in (index.dtype.kind, wanted.dtype.kind) or index.hasnans:
        return indices
    # Labels that were once in single precision differ by rounding, far less than their spacing.
    order = index.argsort()
    rising, labels = index[order].astype(float), wanted.astype(float)
    spacing = np.diff(rising).min(initial=np.inf)
    tolerance = min(3e-7 * np.abs(rising).max(), spacing / 10)
    nearest = rising.get_indexer(labels, method="nearest", tolerance=tolerance)
    return np.where(nearest < 0, -1, order[nearest])


def differ(first: xr.Variable, second: xr.Variable) -> bool:
    """Whether two coordinates on the same dims are known to differ, without computing either."""
    if first.sizes != second.sizes or first.chunks is not None or second.chunks is not None:
        return False
    second = second.transpose(*first.dims)
    if first.dtype.kind == second.dtype.kind == "f":
        return not np.allclose(first.values, second.values, rtol=1e-6, atol=0, equal_nan=True)
    return not first.equals(second)


def units_differ(first: xr.Variable, second: xr.Variable) -> bool:
    """Whether both have units, and those are not just two spellings of one."""
    units = [plain(variable.attrs.get("units", "")) for variable in (first, second)]
    return all(units) and _spelling(units[0]) != _spelling(units[1])


def usual_units(variable: xr.Variable) -> str:
    return _spelling(plain(variable.attrs.get("units", "")))


def is_in_lengths(variable: xr.Variable) -> bool:
    units = usual_units(variable)
    return bool(re.fullmatch(r"[kcm]?m|ft|f(ee|oo)t|us_survey_f(ee|oo)t|mi(les?)?", units))


def warn_of_units(subject: str, first: xr.Variable, second: xr.Variable) -> None:
    if units_differ(first, second):
        checks.warn(
            f"{subject} have different units, {first.attrs['units']!r} and "
            f"{second.attrs['units']!r}, and nothing is converted. Convert one, or give both the "
            "same attribute."
        )


def _spelling(units: str) -> str:
    for pattern, usual in _SPELLINGS.items():
        if re.fullmatch(pattern, units):
            return usual
    return re.sub(r"\s|\^|\*\*", "", units)
