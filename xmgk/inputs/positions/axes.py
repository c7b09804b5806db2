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
_LEAST_STACKED = 0.1  # a table holds profiles if this share of its rows lie above another row


def is_vertical(name: Hashable, variable: xr.Variable) -> bool:
    is_named = any(map(_VERTICAL.fullmatch, _names_of(name, variable)))
    return variable.dtype.kind in "iuf" and (
        is_named or _has_vertical_attributes(variable) or _is_depth(name, variable)
    )


def is_upside_down(name: Hashable, source: xr.Variable, target: xr.Variable) -> bool:
    """Whether the target's vertical coordinate must change sign to match the source's."""
    source_direction, target_direction = _positive_direction(source), _positive_direction(target)
    if {source_direction, target_direction} != {"up", "down"}:
        return False
    # A user who negates the values often leaves the attribute, so the signs must differ too.
    signs = [np.sign(float(variable.mean())) for variable in (source, target)]
    if signs[0] * signs[1] <= 0:
        return True
    checks.warn(
        f"{name!r} is positive {source_direction} in the source and positive {target_direction} "
        "in the target, yet has the same sign in both, so it is taken as it is. Give both the same "
        "'positive' attribute, and change the sign of one if they do differ."
    )
    return False


def warn_of_naive_times(name: Hashable, source: xr.Variable, target: xr.Variable) -> None:
    source_zone, target_zone = (
        getattr(variable.dtype, "tz", None) for variable in (source, target)
    )
    zone = source_zone or target_zone
    if (source_zone is None) != (target_zone is None) and str(zone).upper() != "UTC":
        zoned, naive = ("source", "target") if source_zone else ("target", "source")
        checks.warn(
            f"{name!r} is in the time zone {zone} in the {zoned}, but has none in the {naive}, "
            "where it is taken as UTC. Give it its zone there, with pandas' tz_localize."
        )


def pooled_levels(
    dataset: xr.Dataset,
    var: Hashable,
    space: locations.Locations,
    used: Names,
    covariates: Sequence[str],
) -> list[Hashable]:
    """Vertical coordinates that tell the rows of a table apart, but that the call does not use.

    A station's altitude does not count: each position has only one.
    """
    dims = {dim for column in space.native for dim in column.dims}
    if len(dims) != 1:
        return []
    rows = {name: v for name, v in dataset.variables.items() if set(v.dims) == dims}
    pooled = []
    for name, variable in rows.items():
        if name == var or name in used or not is_vertical(name, variable):
            continue
        # Gliders and floats never measure twice at one position, so a depth coordinate is enough.
        is_axis = name in dataset.coords or _has_vertical_attributes(variable)
        is_axis = is_axis and _is_depth(name, variable) and name not in covariates
        if variable.chunks is not None:  # lazy values are not read, so the name must decide
            is_pooled = is_axis or (plain(name) == "depth" and name not in covariates)
        elif is_axis:
            is_pooled = bool(variable.max() > variable.min())
        else:
            is_pooled = _has_profiles(variable, [*space.native, *_times(dataset, rows)])
        pooled += [name] * is_pooled
    return pooled


def ignored_times(
    source: xr.Dataset, steps: Names, target: xr.Dataset, uses_target_fields: bool
) -> Names:
    """The target's time coordinates that differ from the source's `steps`.

    The result is at the source's steps, so these are ignored. A target whose fields are used may
    have extra times, since its fields are selected by label.
    """
    dims = [dim for dim in steps if dim in source.variables and locations.is_time(source, dim)]
    if not dims:
        return ()
    source_times = source.variables[dims[0]]
    names = {lookup(target, dims[0]), lookup(target, "time")}
    names |= {dim for dim in target.indexes if locations.is_time(target, dim)}
    names -= {None, *(dim for dim in steps if dim != dims[0])}
    return tuple(
        name
        for name in sorted(names, key=str)
        if not _is_shared(name, source, target)
        and _asks_for_other_times(source_times, target[name], uses_target_fields)
    )


def _is_shared(name: Hashable, source: xr.Dataset, target: xr.Dataset) -> bool:
    """Whether source and target have the same coordinate. Lazy values are assumed equal."""
    in_source, in_target = source.variables.get(name), target.variables[name]
    return (
        in_source is not None
        and in_source.sizes == in_target.sizes
        and (
            in_source.chunks is not None
            or in_target.chunks is not None
            or in_source.equals(in_target)
        )
    )


def _asks_for_other_times(
    steps: xr.Variable, times: xr.DataArray, uses_target_fields: bool
) -> bool:
    is_axis = times.dims == (times.name,)
    if times.ndim and not is_axis:  # as along a track
        return not set(steps.dims) & set(times.dims)
    calendar = locations.calendar_of(steps)
    if times.chunks is not None or calendar != locations.calendar_of(times.variable):
        return is_axis
    source_times, target_times = (
        _comparable(variable, calendar) for variable in (steps, times.variable)
    )
    if is_axis:
        return (
            not set(source_times.flat) <= set(target_times.flat)
            if uses_target_fields
            else set(source_times.flat) != set(target_times.flat)
        )
    # A scalar date outside the source's period is probably left from the grid's original file.
    return bool(
        calendar
        and target_times not in source_times
        and source_times.min() < target_times < source_times.max()
    )


def _comparable(times: xr.Variable, calendar: str | None) -> Floats:
    return (locations.read_along("time", times) if calendar else times).values


def _names_of(name: Hashable, variable: xr.Variable) -> list[str]:
    return [plain(name), plain(variable.attrs.get("standard_name"))]


def _has_vertical_attributes(variable: xr.Variable) -> bool:
    """Whether CF attributes declare a vertical axis.

    Fluxes have ``positive`` too, so it counts only with units of length or pressure.
    """
    is_level = is_in_lengths(variable) or _PRESSURE.fullmatch(
        plain(variable.attrs.get("units", ""))
    )
    return plain(variable.attrs.get("axis")) == "z" or bool(
        is_level and _positive_direction(variable)
    )


def _is_depth(name: Hashable, variable: xr.Variable) -> bool:
    is_down = _has_vertical_attributes(variable) and _positive_direction(variable) == "down"
    return is_down or any(map(_DEPTH.fullmatch, _names_of(name, variable)))


def _positive_direction(variable: xr.Variable) -> str:
    implied = {"depth": "down", "height": "up", "altitude": "up"}
    standard = implied.get(plain(variable.attrs.get("standard_name")), "")
    return plain(variable.attrs.get("positive", standard))


def _times(dataset: xr.Dataset, rows: dict[Hashable, xr.Variable]) -> list[xr.Variable]:
    return [v for name, v in rows.items() if v.chunks is None and locations.is_time(dataset, name)]


def _has_profiles(levels: xr.Variable, keys: list[xr.Variable]) -> bool:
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
