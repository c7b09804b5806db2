"""Draws values at positions: as a mesh if they are a grid, and else as dots."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xmgk.arrays import Floats
from xmgk.methods.plotting.positions import nearest
from xmgk.solver.spaces import Sphere

_RASTER = 900  # pixels across, for a grid that cannot be drawn as a mesh


def draw(
    axes: Axes,
    x: xr.DataArray,
    y: xr.DataArray,
    values: xr.DataArray,
    is_angular: bool,
    **style: Any,
) -> Any:
    if x.ndim == y.ndim == 1 and x.dims != y.dims:
        across, up = np.argsort(x.values), np.argsort(y.values)
        grid = values.transpose(*y.dims, *x.dims).values[np.ix_(up, across)]
        return _mesh(axes, x.values[across], y.values[up], grid, is_angular, style)
    xs, ys, grid = (array.values for array in xr.broadcast(x, y, values))
    if grid.ndim == 2 and min(grid.shape) > 1:
        is_torn = is_angular and any((abs(np.diff(xs, axis=a)) > 90).any() for a in (0, 1))
        if not is_torn and np.isfinite(xs + ys).all():
            return _mesh(axes, xs, ys, grid, is_angular, style)
        if is_angular:
            return _mesh(axes, *_resampled(xs, ys, grid), is_angular, style)
    size = np.clip(900 / grid.size**0.5, 1, 40)
    return axes.scatter(xs, ys, size, grid, linewidths=0, rasterized=grid.size > 5000, **style)


def _mesh(axes: Axes, x: Any, y: Any, grid: Floats, is_angular: bool, style: Any) -> Any:
    if x.dtype.kind in "iuf" and y.dtype.kind in "iuf":
        x, y = _corners(x), _corners(y).clip(-90, 90) if is_angular else _corners(y)
    # As vectors, cells make a huge PDF with hairlines between them.
    return axes.pcolormesh(x, y, grid, shading="auto", rasterized=True, **style)


def _corners(centers: Floats) -> Floats:
    corners = np.pad(centers.astype(float), 1, "reflect", reflect_type="odd")
    for axis in range(corners.ndim):
        corners = (np.delete(corners, 0, axis) + np.delete(corners, -1, axis)) / 2
    return corners


def _resampled(lon: Floats, lat: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """A regular raster with the nearest cell's value, since a mesh would smear across its seam."""
    cartesian = np.stack(Sphere().embed([lon, lat]))
    sides = [np.linalg.norm(np.gradient(cartesian, axis=axis), axis=0) for axis in (1, 2)]
    placed = np.isfinite(lon + lat)
    half_diagonal = np.hypot(*sides)[placed] / 2
    typical = np.nanmedian(half_diagonal)
    reach = 1.2 * np.where(half_diagonal < 3 * typical, half_diagonal, typical)
    lon, lat, values = lon[placed], lat[placed], values[placed]
    x = np.linspace(lon.min(), lon.max(), _RASTER)
    y = np.linspace(lat.min(), lat.max(), _RASTER // 2)
    distance, index = nearest([lon, lat], list(np.meshgrid(x, y)), True)
    return x, y, np.where(distance <= reach[index], values[index], np.nan)
