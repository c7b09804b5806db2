"""Turns the coordinates of a source or a target into the columns that the solver works with."""

import functools
import math
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmgk.inputs.positions import coordinates
from xmgk.inputs.positions.coordinates import Names
from xmgk.inputs.values import numbers
from xmgk.inputs.variables import plain
from xmgk.solver.regular_grid import RegularGrid
from xmgk.solver.spaces import Space, unrotate

Pole = tuple[float, float, float]

_MOST_HELD = 2**22  # values of a Dask-backed coordinate that are read once and kept


@dataclass(frozen=True)
class Locations:
    sizes: Mapping[Hashable, int]  #: of the location dims, in order
    native: tuple[xr.Variable, ...]  #: spatial coordinates as given; degrees on the sphere
    pole: Pole | None = None  #: of a rotated-pole grid
    along: tuple[xr.Variable, ...] = ()
    scales: tuple[xr.Variable, ...] = ()  #: length scales of Gibbs models, which stay lazy
    negated: tuple[int, ...] = ()  #: the native coordinates that were negated to match the source

    @functools.cached_property
    def columns(self) -> tuple[xr.Variable, ...]:
        """The coordinates, as `Geometry` orders them."""
        if self.pole is None:
            return *self.native, *self.along
        rotated: Any = self.native
        true: Any = unrotate(rotated[0], rotated[1], self.pole)
        return *true, *self.along

    @functools.cached_property
    def placed(self) -> xr.Variable | None:
        """Which locations have a position; None if all do."""
        gappy = [column.notnull() for column in self.columns if column.isnull().any()]
        return functools.reduce(operator.and_, gappy) if gappy else None

    @functools.cached_property
    def count(self) -> int:
        """How many locations have a position."""
        size = math.prod(self.sizes.values())
        return size if self.placed is None else int(self.placed.sum()) * size // self.placed.size

    @property
    def is_scattered(self) -> bool:
        """Whether space lies along one dim, as for stations, and is held in memory."""
        dims = {dim for axis in self.native for dim in axis.dims}
        return len(dims) == 1 and all(axis.chunks is None for axis in self.native)

    def regular_grid(self, space: Space) -> RegularGrid | None:
        """If the locations are all pairs of two evenly spaced coordinates."""
        if [column.ndim for column in self.columns] != [1, 1] or len(self.sizes) != 2:
            return None
        return RegularGrid.of(space, *(column.values for column in self.columns))

    def moved(self, move: Callable[[xr.Variable], xr.Variable]) -> "Locations":
        native, along, scales = (
            tuple(map(move, x)) for x in (self.native, self.along, self.scales)
        )
        return Locations(self.sizes, native, self.pole, along, scales, self.negated)

    def flipped(self, flips: Sequence[bool]) -> "Locations":
        """With the coordinates negated where `flips` is true: spatial ones first, then `along`."""
        if not any(flips):
            return self
        columns = [-c if f else c for c, f in zip((*self.native, *self.along), flips, strict=True)]
        count = len(self.native)
        negated = tuple(number for number in range(count) if flips[number])
        native, along = tuple(columns[:count]), tuple(columns[count:])
        return Locations(self.sizes, native, self.pole, along, self.scales, negated)


def read_space(
    dataset: xr.Dataset, names: Names, space: Space, pole: Pole | None, along: Names = ()
) -> Locations:
    """The spatial coordinates, with NaN for impossible positions.

    Positions may vary along the dims of the coordinates `along`, but not along other steps.
    """
    columns = [_position(name, dataset.variables[name], space) for name in names]
    if space.is_angular:
        lon, lat = columns
        if (beyond := abs(lat) > 90 + 1e-4).any():
            _check_not_swapped(names, lon, lat, beyond)
            lat = lat.where(~beyond)
        columns = [lon.where(abs(lon) <= 720), lat.clip(-90, 90)]
    free = {dim for name in along for dim in dataset.variables[name].dims}
    columns = _without_steps(dataset, names, columns, free)
    return Locations({dim: n for c in columns for dim, n in c.sizes.items()}, tuple(columns), pole)


def is_rotated(dataset: xr.Dataset, names: Names) -> bool:
    return coordinates.role_of(names[0], dataset.variables[names[0]]) == "rlon"


def could_be_rotated(dataset: xr.Dataset, names: Names) -> bool:
    """Whether axes named lon and lat may be rotated ones.

    They are not if they are 2-D, if CF attributes call them true, or if rotated axes exist too.
    """
    lon = dataset.variables[names[0]]
    is_true = lon.ndim != 1 or coordinates.role_of("", lon) == "lon"
    return not is_true and "rlon" not in coordinates.roles_beside(dataset, names)


def pole_of(dataset: xr.Dataset, names: Names, var: Hashable = None) -> Pole | None:
    mapping = coordinates.grid_mapping(dataset, names, var)
    attrs = {} if mapping is None else dataset.variables[mapping].attrs
    if "grid_north_pole_latitude" not in attrs:
        return None
    if not is_rotated(dataset, names) and not could_be_rotated(dataset, names):
        return None
    turn = float(attrs.get("north_pole_grid_longitude", 0))
    return float(attrs["grid_north_pole_longitude"]), float(attrs["grid_north_pole_latitude"]), turn


def calendar_of(variable: xr.Variable) -> str | None:
    """The calendar of dates, "duration" for durations, and None for anything else."""
    if variable.dtype.kind in "Mm":
        return "standard" if variable.dtype.kind == "M" else "duration"
    if variable.dtype.kind != "O" or variable.size == 0:
        return None
    calendar = getattr(variable[(0,) * variable.ndim].values.item(), "calendar", None)
    return "standard" if calendar in ("gregorian", "proleptic_gregorian") else calendar


def read_along(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """Times become seconds."""
    if calendar_of(variable) is None:
        return numbers.read_coordinate(f"The coordinate {name!r}", variable).compute()
    is_zoned = getattr(variable.dtype, "tz", None)
    times = variable.to_index().tz_convert(None).values if is_zoned else variable.values
    if times.dtype.kind == "O":
        epoch = times.flat[0].replace(
            year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0
        )
        times = np.asarray(times - epoch).astype("timedelta64[us]")
    elif times.dtype.kind == "M":
        times = times - np.datetime64("1970-01-01")
    return xr.Variable(variable.dims, times / np.timedelta64(1, "s"))


def is_time(dataset: xr.Dataset, name: Hashable) -> bool:
    variable = dataset.variables.get(name)
    if plain(name) in ("time", "times", "date", "datetime"):
        return True
    if variable is None:
        return False
    return calendar_of(variable) is not None or " since " in str(variable.attrs.get("units"))


def _position(name: Hashable, variable: xr.Variable, space: Space) -> xr.Variable:
    label = f"The coordinate {name!r}"
    column = numbers.as_floats(label, variable)
    if column.size <= _MOST_HELD:
        column = column.compute()
    if space.is_angular:
        return column * (180 / np.pi) if coordinates.is_in_radians(variable) else column
    return numbers.read_coordinate(label, xr.Variable(column.dims, column.data, variable.attrs))


def _check_not_swapped(
    names: Names, lon: xr.Variable, lat: xr.Variable, beyond: xr.Variable
) -> None:
    plausible = beyond & (abs(lat) <= 360)
    if plausible.sum() > 0.3 * lat.count() and not (abs(lon) > 90).any():
        raise ValueError(
            f"The latitude {names[1]!r} reaches {float(abs(lat).where(plausible).max()):g}, beyond "
            f"90, while the longitude {names[0]!r} does not. They look swapped: exchange them."
        )
    if beyond.sum() > 0.5 * lat.count():
        raise ValueError(
            f"The latitude {names[1]!r} reaches {float(abs(lat).max()):g}, and most of it is "
            "beyond 90. Give degrees, or pass geometry='euclidean' if the positions are projected."
        )


def _without_steps(
    dataset: xr.Dataset, names: Names, columns: list[xr.Variable], free: set[Hashable]
) -> list[xr.Variable]:
    """Drop dims that only repeat the positions, as files joined along time have."""
    sizes = {dim: size for column in columns for dim, size in column.sizes.items()}
    for dim in sorted(set(sizes) - free, key=lambda dim: (not is_time(dataset, dim), str(dim))):
        along_dim = [column for column in columns if dim in column.dims]
        remaining = {dim for column in columns for dim in column.dims} - free
        is_step = is_time(dataset, dim) or len(remaining) > max(len(columns), 2)
        if min(column.ndim for column in along_dim) < 2 or not (is_step or sizes[dim] > 1):
            continue
        if all((column.max([dim]) > column.min([dim])).sum() == 0 for column in along_dim):
            columns = [column.max([dim]) if dim in column.dims else column for column in columns]
    remaining = {dim for column in columns for dim in column.dims} - free
    moving = [dim for dim in remaining if is_time(dataset, dim)]
    if len(remaining) > 1 and (moving or len(remaining) > max(len(columns), 2)):
        dim = moving[0] if moving else next(dim for dim in sizes if dim in remaining)
        raise ValueError(
            f"The positions {names} change along {dim!r}, and steps must share their locations. "
            f"Map each step alone, with groupby({dim!r}); or give the covariance a factor with "
            f"along={dim!r}; or stack the dims, to pool all steps into one field."
        )
    return columns
