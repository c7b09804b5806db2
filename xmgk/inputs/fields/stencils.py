"""Samples a labelled variable, given where the wanted points lie along each of its dims."""

import itertools
import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xmgk.chunks import sampling
from xmgk.inputs.to_dask import Tiling
from xmgk.inputs.values.numbers import MOST_AT_ONCE


class Lookup(NamedTuple):
    """Indices along one dim of a field. All three lie on dims of the source or the target."""

    nearer: xr.Variable  #: -1 outside the field
    farther: xr.Variable | None = None  #: None where nothing is interpolated
    share: xr.Variable | None = None  #: the weight of the farther node

    def is_identity(self, dim: Hashable, size: int) -> bool:
        is_whole = self.share is None and self.nearer.dims == (dim,)
        return is_whole and np.array_equal(self.nearer.values, np.arange(size))

    def corners(self) -> list[tuple[xr.Variable, xr.Variable]]:
        """The index and the weight of each."""
        if self.farther is None or self.share is None:
            return [(self.nearer, xr.Variable((), 1.0))]
        return [(self.nearer, 1 - self.share), (self.farther, self.share)]


Lookups = Mapping[Hashable, Lookup]


def sampled(values: xr.Variable, lookups: Lookups, tiles: Tiling, is_lazy: bool) -> xr.Variable:
    """Lazy, in `tiles`, if that is asked for, if `values` are lazy, or if the result is large."""
    if not lookups:
        return values
    groups = _groups(lookups)
    stencils = [_stencil([lookups[dim] for dim in dims], sizes) for dims, sizes in groups]
    sizes = {dim: size for _, of_group in groups for dim, size in of_group.items()}
    data = values.transpose(*(dim for dims, _ in groups for dim in dims)).data
    if values.chunks is None and not is_lazy and math.prod(sizes.values()) <= MOST_AT_ONCE // 4:
        result = sampling.sample_now(data, stencils)
    else:
        chunks = [tiles.get(dim, (size,)) for dim, size in sizes.items()]
        result = sampling.sample(da.asarray(data), stencils, chunks)
    return xr.Variable(tuple(sizes), result).transpose(*(d for d in tiles if d in sizes), ...)


def _groups(lookups: Lookups) -> list[tuple[list[Hashable], dict[Hashable, int]]]:
    """The field's dims that must be looked up together, with the dims that they give.

    At stations, x and y go together. From one rectilinear grid to another each goes alone, and so
    needs indices only for an axis.
    """
    groups: list[tuple[list[Hashable], dict[Hashable, int]]] = []
    for dim, lookup in lookups.items():
        dims, sizes = [dim], dict(lookup.nearer.sizes)
        for joined in [group for group in groups if group[1].keys() & sizes.keys()]:
            groups.remove(joined)
            dims, sizes = joined[0] + dims, joined[1] | sizes
        groups.append((dims, sizes))
    return groups


def _stencil(lookups: list[Lookup], sizes: dict[Hashable, int]) -> sampling.Stencil:
    corners = list(itertools.product(*(lookup.corners() for lookup in lookups)))
    nodes = [[index.set_dims(sizes).values for index, _ in corner] for corner in corners]
    weights = [math.prod(w.set_dims(sizes).values for _, w in corner) for corner in corners]
    return sampling.Stencil(np.array(nodes).swapaxes(0, 1), np.array(weights))
