"""The labels of a result: its dims, the coordinates it inherits, and its CF attributes."""

import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import xarray as xr

from xmgk.inputs.positions import coordinates, projections
from xmgk.inputs.positions.coordinates import Names
from xmgk.inputs.positions.locating import LocatedDataset

#: The dim of the normal-score table.
KNOT = "xmgk_knot"

_LOGARITHMIC = re.compile(r"dB\w*|B(Z|m|W|V|v|_SPL)|(?i:dbz|decibels?)|.*\b(lg|ln|lb|log) ?\(re.*")


class GridMapping(NamedTuple):
    """A result holds it as the target does, so that xarray writes and reads both alike."""

    name: Hashable
    is_coordinate: bool
    is_encoded: bool  #: whether variables name it in their encoding, and not their attributes

    @staticmethod
    def of(holder: xr.Dataset, name: Hashable | None) -> "GridMapping | None":
        is_encoded = any("grid_mapping" in v.encoding for v in holder.variables.values())
        return None if name is None else GridMapping(name, name in holder.coords, is_encoded)


@dataclass(frozen=True)
class ResultTemplate:
    name: str  #: of the variable, which results take as a prefix
    attrs: Mapping[Hashable, Any]  #: of the variable
    dims: Names  #: the steps, then the locations
    location_dims: Names
    coords: xr.Dataset
    mapping: GridMapping | None  #: it is among `coords`
    history: str = ""
    along_dims: Names = ()  #: the location dims that a covariance acts along

    def describe(self, kind: str, power: int = 1) -> dict[str, Any]:
        """Attributes for some `kind` of result, whose units are the data's to a `power`."""
        return describe(self.attrs.get("long_name", self.name), self.attrs, kind, power)

    def dataset(self, method: str, variables: Mapping[Any, Any], coords: Any = None) -> xr.Dataset:
        history = "\n".join(filter(None, [self.history, f"xmgk: {method} of {self.name}"]))
        title = f"{method} of {self.attrs.get('long_name', self.name)}"
        attrs = {"Conventions": "CF-1.8", "title": title, "history": history}
        result = self._labelled(variables, coords).assign_attrs(attrs)
        if self.mapping and not self.mapping.is_coordinate:
            return result.reset_coords([self.mapping.name])
        return result

    def array(self, name: str, variable: xr.Variable, coords: Any = None) -> xr.DataArray:
        return self._labelled({name: variable}, coords)[name]

    def _labelled(self, variables: Mapping[Any, Any], coords: Any) -> xr.Dataset:
        dims = {dim for variable in variables.values() for dim in variable.dims} - set(self.dims)
        result = xr.Dataset(variables, self.coords.drop_vars(dims, errors="ignore").coords)
        if self.mapping:
            for variable in (result.variables[name] for name in variables):
                where = variable.encoding if self.mapping.is_encoded else variable.attrs
                where["grid_mapping"] = str(self.mapping.name)
        return result.assign_coords(coords) if coords else result

    def reserve(self, *names: str) -> None:
        """Refuse inherited labels that a result needs for itself. Scalar ones just give way."""
        spanning = [name for name, variable in self.coords.variables.items() if variable.ndim]
        for name in set(names) & {*self.dims, *spanning}:
            raise ValueError(
                f"The result needs the name {name!r}, which the source or the target already uses "
                f"for a dim or a coordinate. Rename that, or drop it with drop_vars({name!r})."
            )


def describe(subject: Any, attrs: Mapping[Hashable, Any], kind: str, power: int) -> dict[str, Any]:
    described = {"long_name": f"{kind} {subject}".strip()}
    units = str(attrs.get("units", "")).strip()
    if power == 0 or units == "1":
        described["units"] = "1"
    elif units and power == 1:
        described["units"] = units
    elif _LOGARITHMIC.fullmatch(units):  # UDUNITS cannot square these, which are pure numbers
        described |= {"units": "1", "comment": f"in {units}, squared"}
    elif units:
        described["units"] = f"{units}^2" if re.fullmatch(r"[^\W\d]+", units) else f"({units})^2"
    return described


def with_mapping_of(array: xr.DataArray, holder: xr.Dataset, name: Hashable) -> xr.DataArray:
    """`array`, with the grid mapping of a variable that has the same locations."""
    other = holder.variables[name]
    for copied, original in (array.attrs, other.attrs), (array.encoding, other.encoding):
        if (mapping := original.get("grid_mapping")) in holder.variables:
            copied["grid_mapping"] = mapping
            array.coords[mapping] = holder.variables[mapping][(0,) * holder[mapping].ndim]
    return array


def inherit(
    holder: xr.Dataset, dims: Collection[Hashable], also: Collection[Hashable], scalars: bool
) -> xr.Dataset:
    """The coordinates that span only `dims`, the variables `also`, and the bounds of them all."""
    kept = {
        name
        for name, coordinate in holder.coords.items()
        if set(coordinate.dims) <= set(dims) and (coordinate.ndim or scalars)
    }
    # Positions that were repeated along steps are passed on once.
    repeats = {dim for name in also for dim in holder.variables[name].dims if dim not in dims}
    if repeats:
        # A table with a row for each station and day has no position on the days that it lacks.
        once = {
            name: each.max(list(repeats & set(each.dims)), keep_attrs=True)
            for name in also
            if repeats & set((each := holder.variables[name]).dims)
        }
        holder = holder.isel(dict.fromkeys(repeats, 0)).assign_coords(once)
    kept |= set(also)
    bounds = {bound for name in kept for bound in coordinates.bounds_of(holder.variables[name])}
    kept |= bounds & set(holder.variables)
    result = holder.drop_vars(set(holder.variables) - kept)
    result = result.set_coords(list(result.data_vars)).copy()
    result.attrs, result.encoding = {}, {}
    for name, variable in result.variables.items():
        if name in bounds or name in result.dims:  # CF forbids the fill value that xarray would add
            variable.encoding = {**variable.encoding, "_FillValue": None}
            variable.encoding.pop("missing_value", None)
        for key in coordinates.BOUNDS:
            if coordinates.declared(variable, key) not in result.variables:
                variable.encoding.pop(key, None)
        variable.attrs = projections.with_own_geotransform(variable, result)
    return result


def template_of(
    name: str,
    attrs: Any,
    steps: Mapping[Hashable, int],
    source: LocatedDataset,
    target: LocatedDataset,
) -> ResultTemplate:
    """Steps are labelled as in the source, and locations as in the target."""
    dims = tuple(target.locations.sizes)
    mapping = [] if target.mapping is None else [target.mapping]
    where = inherit(target.holder, dims, [*target.names, *target.along, *mapping], scalars=False)
    when = inherit(source.holder, steps, (), scalars=True)
    spatial = {*source.names, *source.along, source.mapping, *where.variables, *dims}
    coords = when.drop_vars(spatial & set(when.variables)).assign_coords(where.coords)
    along = tuple(dim for dim in dims if dim in target.along)
    history = str(source.holder.attrs.get("history", ""))
    held = GridMapping.of(target.holder, target.mapping)
    return ResultTemplate(name, dict(attrs), (*steps, *dims), dims, coords, held, history, along)
