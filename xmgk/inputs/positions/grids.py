"""A target that is given as a dict of axes."""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xmgk.inputs.positions import coordinates, projections


def grid_from(axes: Mapping[Hashable, Any], source: xr.Dataset | None, var: Hashable) -> xr.Dataset:
    """A target from 1-D arrays. An axis named as a source coordinate inherits its attributes."""
    for name, axis in axes.items():
        if not isinstance(axis, xr.DataArray | tuple) and len(getattr(axis, "shape", ())) > 1:
            raise ValueError(
                f"target[{name!r}] has shape {axis.shape}, but a dict gives the 1-D axes of a "
                "grid. For other locations pass an xarray Dataset."
            )
    grid = xr.Dataset(
        coords={name: getattr(axis, "variable", axis) for name, axis in axes.items()}
    ).copy()
    known = {
        "lon": {"standard_name": "longitude", "units": "degrees_east"},
        "lat": {"standard_name": "latitude", "units": "degrees_north"},
    }
    projected = []
    for name, axis in grid.variables.items():
        if source is not None and name in source.variables and not axis.attrs:
            source_attrs = source.variables[name].attrs
            keys = {"standard_name", "long_name", "units", "axis", "positive"} & set(source_attrs)
            axis.attrs = {key: source_attrs[key] for key in sorted(keys)}
        role = coordinates.role_of(name, axis)
        if role in known and not coordinates.is_in_radians(axis):
            axis.attrs = axis.attrs | known[role]
        elif role and source is not None and name in source.variables:
            projected.append(name)
    if (
        source is not None
        and projected
        and (mapping := coordinates.grid_mapping(source, tuple(projected), var))
    ):
        grid.coords[mapping] = projections.carried(source.variables[mapping], grid)
    return grid
