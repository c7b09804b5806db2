"""Matches a field's times, and its other dims that are not spatial, to those of the data."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmgk.inputs.positions import locations
from xmgk.inputs.variables import indices_of, plain

#: The dims that ``groupby("time.month")`` and its like make, with the labels that they can have.
_CYCLES: dict[str, Any] = {
    "month": range(1, 13),
    "season": ("DJF", "MAM", "JJA", "SON"),
    "dayofyear": range(1, 367),
    "hour": range(24),
}

Labels = Mapping[Hashable, xr.Variable]


def indices(
    label: str, field: xr.DataArray, dim: Hashable, labels: Labels, sizes: Mapping[Hashable, int]
) -> xr.Variable:
    """The index along `dim` for each step of the data, which have these `labels` and `sizes`."""
    own, dates = _labels_along(field, dim), _dates(labels)
    is_dated = own is not None and _is_date(own)
    if dim in labels and own is not None and not (is_dated and dates and labels[dim].ndim == 0):
        return _matched(label, dim, own, labels[dim])
    if is_dated and own is not None and dates:
        return _matched(label, dim, own, dates[0])
    if dim in sizes:
        if field.sizes[dim] != sizes[dim]:
            raise ValueError(
                f"{label} has {field.sizes[dim]} along {dim!r}, where {sizes[dim]} are needed. "
                "Give both a coordinate there, or the same length."
            )
        return xr.Variable((dim,), np.arange(sizes[dim]))
    if plain(dim) in _CYCLES and dates:
        return _in_cycle(label, dim, own, dates[0])
    if field.sizes[dim] == 1 and not (dates and locations.is_time(field.coords.to_dataset(), dim)):
        return xr.Variable((), 0)
    raise ValueError(
        f"{label} has the dim {dim!r}, which matches nothing among {tuple(sizes)}. Select one "
        f"index of it, or reduce it. Dates, and the dims {tuple(_CYCLES)}, are matched only to "
        "data that have dates."
    )


def check_single_time(label: str, field: xr.DataArray, labels: Labels) -> None:
    """Refuse a field of one moment for data of another. For a series, it is a lasting pattern."""
    dates = _dates(labels)
    own = [c.variable for c in field.coords.values() if _is_date(c.variable)]
    if not own or any(each.ndim for each in own) or not dates or dates[0].size > 1:
        return
    if all(indices_of("the field", _index(each), _index(dates[0]))[0] < 0 for each in own):
        raise ValueError(
            f"{label} is for {_index(own[0])[0]}, but the data are for {_index(dates[0])[0]}. "
            "Select the same time; or, if the field holds at any time, drop its date with "
            "drop_vars."
        )


def _is_date(variable: xr.Variable) -> bool:
    return locations.calendar_of(variable) not in (None, "duration")


def _dates(labels: Labels) -> list[xr.Variable]:
    """The likeliest to be the time of the values comes first, such as a forecast's valid time."""

    def rank(name: Hashable) -> tuple[int, bool, bool, bool]:
        variable = labels[name]
        return variable.ndim, variable.dims == (name,), name == "valid_time", plain(name) == "time"

    names = [name for name, variable in labels.items() if _is_date(variable)]
    return [labels[name] for name in sorted(names, key=rank, reverse=True)]


def _labels_along(field: xr.DataArray, dim: Hashable) -> xr.Variable | None:
    if dim in field.coords:
        return field[dim].variable
    along = {name: c.variable for name, c in field.coords.items() if c.dims == (dim,)}
    return next(iter(_dates(along)), None)


def _index(variable: xr.Variable) -> Any:
    return (
        variable if variable.ndim == 1 else xr.Variable("n", variable.values.ravel())
    ).to_index()


def _matched(label: str, dim: Hashable, own: xr.Variable, wanted: xr.Variable) -> xr.Variable:
    index, needed = _index(own), _index(wanted)
    calendars = locations.calendar_of(own), locations.calendar_of(wanted)
    if all(calendars) and calendars[0] != calendars[1]:
        raise ValueError(
            f"{label} is in the calendar {calendars[0]!r}, but the data are in {calendars[1]!r}. "
            "Change one with convert_calendar."
        )
    found = (
        np.arange(len(index)) if index.equals(needed) else indices_of("the field", index, needed)
    )
    if (lacking := found < 0).any():
        raise ValueError(
            f"{label} lacks {dim}={needed[lacking.argmax()]} ({lacking.sum():,} of the data's "
            f"{len(needed):,} are unmatched), or repeats a label; it begins at {index[0]}. Nothing "
            "is interpolated between steps: select the data that it covers, or align it with "
            f"reindex, interp or assign_coords. If it holds at every step, pass .isel({dim}=0, "
            "drop=True)."
        )
    return xr.Variable(wanted.dims, found.reshape(wanted.shape))


def _in_cycle(
    label: str, dim: Hashable, own: xr.Variable | None, dates: xr.Variable
) -> xr.Variable:
    part, index = plain(dim), _index(dates)
    known = _CYCLES[part]
    if own is None or not set(own.values.tolist()) <= set(known):
        raise ValueError(
            f"{label} needs a coordinate {dim!r} with labels from {known[0]!r} to {known[-1]!r}, "
            f"as groupby('time.{part}') gives. Set it with assign_coords."
        )
    if isinstance(index, pd.DatetimeIndex):  # xarray cannot split dates that have a time zone
        index = index.tz_localize(None)
    parts = getattr(xr.DataArray(np.asarray(index)).dt, part).values
    return _matched(label, dim, own, xr.Variable(dates.dims, parts.reshape(dates.shape)))
