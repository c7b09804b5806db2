"""Hands labelled variables down to Dask, as arrays whose axes and chunks all agree."""

from collections.abc import Hashable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import Array, normalize_chunks

from xmgk.arrays import Floats
from xmgk.chunks import halos
from xmgk.chunks.fields import Fields
from xmgk.chunks.lazy_points import LazyPoints
from xmgk.inputs.positions.locations import Locations
from xmgk.solver.geometry import Geometry

#: The last dim of a field that has several numbers for each observation.
EXTRA = "xmgk_extra"

#: The lengths of the chunks along each dim.
Tiling = Mapping[Hashable, tuple[int, ...]]


def tiling(sizes: Mapping[Hashable, int], lengths: Mapping[Hashable, Any]) -> Tiling:
    """The chunk lengths along each dim, from one length or a tuple of lengths for each."""
    return {dim: normalize_chunks((lengths[dim],), (size,))[0] for dim, size in sizes.items()}


def in_tiles(variable: xr.Variable, tiles: Tiling) -> xr.Variable:
    """A lazy variable rechunked to `tiles`. Arithmetic on unequal chunks would split them."""
    if variable.chunks is None:
        return variable
    return variable.chunk(
        {
            d: -1 if d == EXTRA else tiles.get(d, lengths_now)
            for d, lengths_now in variable.chunksizes.items()
        }
    )


def stacked(variables: list[xr.Variable]) -> xr.Variable:
    """The variables stacked along `EXTRA`, each dim chunked as in the first that is lazy on it."""
    tiles = {
        dim: lengths_now
        for variable in variables[::-1]
        for dim, lengths_now in variable.chunksizes.items()
    }
    variables = [in_tiles(variable, tiles) for variable in variables]
    sizes = {dim: size for variable in variables for dim, size in variable.sizes.items()}
    return xr.Variable.concat([variable.set_dims(sizes) for variable in variables], EXTRA)


def to_array(variable: xr.Variable, tiles: Tiling) -> Array:
    """With an axis for each dim of `tiles`, of length 1 where the variable lacks the dim."""
    dims = [*tiles, *[EXTRA] * (EXTRA in variable.dims)]
    data = _ordered(variable, dims)
    chunks = tuple(
        tiles[d] if d in tiles and d in variable.dims else (n,)
        for d, n in zip(dims, data.shape, strict=True)
    )
    return data.rechunk(chunks) if isinstance(data, da.Array) else da.from_array(data, chunks)


def lazy_points(
    geometry: Geometry,
    locations: Locations,
    fields: Fields[xr.Variable],
    steps: Tiling,
    location_tiles: Tiling,
    rereads: bool = False,
    terrain: Floats | None = None,
) -> LazyPoints[Any]:
    """Given a box for the `terrain` axes, every chunk takes it, and their values stay unread."""
    chunks = tuple(location_tiles.values())
    columns = tuple(
        to_array(column, location_tiles) for column in (*locations.columns, *locations.scales)
    )
    return LazyPoints(
        geometry=geometry,
        steps=tuple(steps.values()),
        locations=chunks,
        columns=columns,
        boxes=_boxes(geometry, locations, chunks, terrain),
        fields=fields.map(lambda field: to_array(field, {**steps, **location_tiles})),
        rereads=rereads,
    )


def _boxes(geometry: Geometry, locations: Locations, chunks: Any, terrain: Floats | None) -> Floats:
    columns = _coordinate_arrays(locations)
    if terrain is None:
        return halos.boxes_of(geometry, columns, chunks)
    count = len(geometry.terrain)
    boxes = halos.boxes_of(geometry, columns[:-count] + columns[:1] * count, chunks)
    boxes[..., -count:] = terrain
    return boxes


def points_of(geometry: Geometry, locations: Locations) -> Floats:
    """All locations at once, as Cartesian rows."""
    return geometry.points([np.asarray(column) for column in _coordinate_arrays(locations)])


def _coordinate_arrays(locations: Locations) -> list[Any]:
    """The coordinates, as NumPy or Dask arrays that broadcast to the locations."""
    return [_ordered(column, list(locations.sizes)) for column in locations.columns]


def _ordered(variable: xr.Variable, dims: list[Hashable]) -> Any:
    data = variable.transpose(*(dim for dim in dims if dim in variable.dims)).data
    index = tuple(slice(None) if dim in variable.dims else None for dim in dims)
    return data[(*index, ...)] if None in index else data
