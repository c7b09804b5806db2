"""Compares the projections of source and target, and updates a grid mapping for a new grid."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xmgk.inputs.positions.coordinates import (
    CoordinateNames,
    check_same_units,
    grid_mapping,
    role_of,
)

#: GDAL's attribute of a grid mapping: the corner and the pixel size of one particular grid.
_GEOTRANSFORM = "GeoTransform"


def check_same_plane(
    source: xr.Dataset, var: Hashable, target: xr.Dataset, names: CoordinateNames
) -> None:
    """Refuse projected coordinates that are in different units or projections."""
    fix = "Reproject one of them, or give both a longitude and a latitude."
    for source_name, target_name in zip(names.source, names.target, strict=True):
        check_same_units(
            source_name, source.variables[source_name], target.variables[target_name], fix
        )
    mappings = grid_mapping(source, names.source, var), grid_mapping(target, names.target)
    if None in mappings:
        return
    first, second = source.variables[mappings[0]].attrs, target.variables[mappings[1]].attrs
    shared = set(first) & set(second) - {_GEOTRANSFORM}
    # Texts for one projection vary, so they decide only where there are no parameters.
    keys = [key for key in shared if not isinstance(first[key], str)]
    keys += shared & (
        {"grid_mapping_name"} if keys else {"grid_mapping_name", "crs_wkt", "spatial_ref"}
    )
    for key in sorted(keys):
        if not _same(key, first[key], second[key]):
            raise ValueError(
                f"The source and the target are in different projections: the grid mapping's {key} "
                f"is {str(first[key])[:60]} in one and {str(second[key])[:60]} in the other. {fix}"
            )


def _same(key: str, first: Any, second: Any) -> bool:
    if isinstance(first, str) or isinstance(second, str) or np.size(first) != np.size(second):
        return str(first) == str(second)
    if "longitude" in key:  # 262.5 and -97.5 are one meridian
        return bool((abs((np.subtract(first, second) + 180) % 360 - 180) < 2e-4).all())
    return np.allclose(first, second, rtol=1e-6)


def _geotransform(grid: xr.Dataset) -> str | None:
    """For evenly spaced axes: left edge, pixel width, 0, first row's edge, 0, pixel height."""
    roles = {role_of(dim, grid.variables[dim]): dim for dim in grid.dims if dim in grid.variables}
    for pair in ("x", "y"), ("rlon", "rlat"), ("lon", "lat"):
        if set(pair) <= set(roles):
            x, y = (_edge_and_step(grid.variables[roles[role]]) for role in pair)
            return " ".join(map(str, (*x, 0.0, y[0], 0.0, y[1]))) if x and y else None
    return None


def carried(mapping: xr.Variable, grid: xr.Dataset) -> xr.Variable:
    """A copy of the source's grid mapping, with the GeoTransform of `grid`."""
    mapping = mapping.squeeze().copy()
    if mapping.attrs.pop(_GEOTRANSFORM, None) is not None and (geotransform := _geotransform(grid)):
        mapping.attrs[_GEOTRANSFORM] = geotransform
    return mapping


def with_own_geotransform(mapping: xr.Variable, grid: xr.Dataset) -> dict[Any, Any]:
    """The mapping's attributes, with a GeoTransform that matches `grid`.

    The mapping may describe an earlier grid, as it does after ``interp``.
    """
    if _GEOTRANSFORM not in mapping.attrs or (geotransform := _geotransform(grid)) is None:
        return mapping.attrs
    new = np.array(geotransform.split(), float)
    try:
        old = np.array(str(mapping.attrs[_GEOTRANSFORM]).strip("[]").split(), float).reshape(6)
    except ValueError:
        return mapping.attrs
    is_rotated = old[2] or old[4]  # then 1-D axes are only indexes
    tolerance = abs(new[1]) * np.array([1e-2, 1e-5, 0, 1e-2, 0, 1e-5])
    is_correct = is_rotated or (abs(old - new) <= tolerance).all()
    return mapping.attrs if is_correct else mapping.attrs | {_GEOTRANSFORM: geotransform}


def _edge_and_step(axis: xr.Variable) -> tuple[float, float] | None:
    if axis.size < 2 or axis.dtype.kind not in "iuf":
        return None
    centers = axis.values.astype(float)
    step = float(centers[-1] - centers[0]) / (len(centers) - 1)
    is_even = step and np.allclose(np.diff(centers), step, rtol=1e-2, atol=0)
    return (float(centers[0]) - step / 2, step) if is_even else None
