"""Vertical and time coordinates: which way they run, and whether a call would overlook them."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xmgk.arrays import Floats
from xmgk.inputs.positions import locations
from xmgk.inputs.positions.coordinates import Names
from xmgk.inputs.variables import is_in_lengths, lookup, plain
from xmgk.models import checks

_DEPTH = re.compile(r"dep(th?\w*)?|sea_water_pressure\w*")
_VERTICAL = re.compile(
    r"z|p?lev(el)?|pres(s|sure)?|air_pressure|(geopotential_)?height|alt(itude)?"
)
_PRESSURE = re.compile(r"[hk]?pa|(d|m|deci|milli)?bars?|")
_LEAST_STACKED = 0.1  # the share of rows above one another that makes a table one of profiles


def is_vertical(name: Hashable, variable: xr.Variable) -> bool:
    is_named = any(map(_VERTICAL.fullmatch, _words(name, variable)))
    return variable.dtype.kind in "iuf" and (
        is_named or _is_marked(variable) or _is_depth(name, variable)
    )


def is_upside_down(name: Hashable, source: xr.Variable, target: xr.Variable) -> bool:
    """Whether the target's vertical coordinate must change sign to match the source's."""
    own, theirs = _positive(source), _positive(target)
    if {own, theirs} != {"up", "down"}:
        return False
    # The attribute outlives a change of sign by hand, so the values must agree with it.
    signs = [np.sign(float(variable.mean())) for variable in (source, target)]
    if signs[0] * signs[1] <= 0:
        return True
    checks.warn(
        f"{name!r} is positive {own} in the source and positive {theirs} in the target, yet has "
        "the same sign in both, so it is taken as it is. Give both the same 'positive' attribute, "
        "and change the sign of one if they do differ."
    )
    return False


def warn_of_naive_times(name: Hashable, source: xr.Variable, target: xr.Variable) -> None:
    own, theirs = (getattr(variable.dtype, "tz", None) for variable in (source, target))
    zone = own or theirs
    if (own is None) != (theirs is None) and str(zone).upper() != "UTC":
        zoned, naive = ("source", "target") if own else ("target", "source")
        checks.warn(
            f"{name!r} is in the time zone {zone} in the {zoned}, but has none in the {naive}, "
            "where it is taken as UTC. Give it its zone there, with pandas' tz_localize."
        )


def pooled_levels(
    holder: xr.Dataset,
    var: Hashable,
    space: locations.Locations,
    used: Names,
    covariates: Sequence[str],
) -> list[Hashable]:
    """Vertical coordinates that tell the rows of a table apart, but that the call does not use.

    A station's altitude is none of them: it only describes a place on the ground.
    """
    dims = {dim for column in space.native for dim in column.dims}
    if len(dims) != 1:
        return []
    rows = {name: v for name, v in holder.variables.items() if set(v.dims) == dims}
    found = []
    for name, variable in rows.items():
        if name == var or name in used or not is_vertical(name, variable):
            continue
        # Gliders and floats never stack their rows, so a depth that is a coordinate is enough.
        is_axis = name in holder.coords or _is_marked(variable)
        is_axis = is_axis and _is_depth(name, variable) and name not in covariates
        if variable.chunks is not None:  # its values must wait
            is_pooled = is_axis or (plain(name) == "depth" and name not in covariates)
        elif is_axis:
            is_pooled = bool(variable.max() > variable.min())
        else:
            is_pooled = _is_stacked(variable, [*space.native, *_times(holder, rows)])
        found += [name] * is_pooled
    return found


def ignored_times(source: xr.Dataset, steps: Names, target: xr.Dataset, used: bool) -> Names:
    """Times of the target that are not the source's `steps`, at which the result will be.

    If fields of the target are `used`, they are picked by label, and may have more times.
    """
    dims = [dim for dim in steps if dim in source.variables and locations.is_time(source, dim)]
    if not dims:
        return ()
    own = source.variables[dims[0]]
    names = {lookup(target, dims[0]), lookup(target, "time")}
    names |= {dim for dim in target.indexes if locations.is_time(target, dim)}
    names -= {None, *(dim for dim in steps if dim != dims[0])}
    return tuple(
        name
        for name in sorted(names, key=str)
        if not _is_shared(name, source, target) and _asks_for_others(own, target[name], used)
    )


def _is_shared(name: Hashable, source: xr.Dataset, target: xr.Dataset) -> bool:
    own, theirs = source.variables.get(name), target.variables[name]
    return (
        own is not None
        and own.sizes == theirs.sizes
        and (own.chunks is not None or theirs.chunks is not None or own.equals(theirs))
    )


def _asks_for_others(steps: xr.Variable, times: xr.DataArray, used: bool) -> bool:
    is_axis = times.dims == (times.name,)
    if times.ndim and not is_axis:  # as along a track
        return not set(steps.dims) & set(times.dims)
    calendar = locations.calendar_of(steps)
    if times.chunks is not None or calendar != locations.calendar_of(times.variable):
        return is_axis
    own, theirs = (_comparable(variable, calendar) for variable in (steps, times.variable))
    if is_axis:
        return not set(own.flat) <= set(theirs.flat) if used else set(own.flat) != set(theirs.flat)
    # A grid that was cut from some other file keeps that file's date.
    return bool(calendar and theirs not in own and own.min() < theirs < own.max())


def _comparable(times: xr.Variable, calendar: str | None) -> Floats:
    return (locations.read_along("time", times) if calendar else times).values


def _words(name: Hashable, variable: xr.Variable) -> list[str]:
    return [plain(name), plain(variable.attrs.get("standard_name"))]


def _is_marked(variable: xr.Variable) -> bool:
    """A flux has a ``positive`` too, so that counts only with the units of a level."""
    is_level = is_in_lengths(variable) or _PRESSURE.fullmatch(
        plain(variable.attrs.get("units", ""))
    )
    return plain(variable.attrs.get("axis")) == "z" or bool(is_level and _positive(variable))


def _is_depth(name: Hashable, variable: xr.Variable) -> bool:
    is_down = _is_marked(variable) and _positive(variable) == "down"
    return is_down or any(map(_DEPTH.fullmatch, _words(name, variable)))


def _positive(variable: xr.Variable) -> str:
    implied = {"depth": "down", "height": "up", "altitude": "up"}
    standard = implied.get(plain(variable.attrs.get("standard_name")), "")
    return plain(variable.attrs.get("positive", standard))


def _times(holder: xr.Dataset, rows: dict[Hashable, xr.Variable]) -> list[xr.Variable]:
    return [v for name, v in rows.items() if v.chunks is None and locations.is_time(holder, name)]


def _is_stacked(levels: xr.Variable, keys: list[xr.Variable]) -> bool:
    """Whether rows that agree in all `keys` often differ in their level."""
    if any(key.chunks is not None for key in keys):
        return False
    columns = [key.values for key in keys if key.dims == levels.dims]
    columns = [column.astype(str) if column.dtype.kind == "O" else column for column in columns]
    order = np.lexsort([levels.values, *columns])
    is_above = np.diff(levels.values[order].astype(float)) > 0
    for column in columns:
        is_above &= column[order][1:] == column[order][:-1]
    return bool(is_above.sum() > _LEAST_STACKED * levels.size)
