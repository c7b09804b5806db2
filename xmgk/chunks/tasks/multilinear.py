"""Multilinear interpolation of a grid, with the variance that independent errors give it."""

import itertools
from collections.abc import Sequence

import numpy as np
from dask.array.core import Array

from xmgk.arrays import Floats
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazyPoints, PointsChunk


def interpolate(source: LazyPoints, target: LazyPoints, halo: Floats) -> Array:
    """The mean and the variance, stacked.

    For each axis the target has a field: what its lower and its upper neighbor add to the number
    of a source location, and the share of the upper, which is NaN outside the grid.
    """
    numbered = source.only("values", "noise").having(row=source.rows())
    return graph.map_blocks("interpolate", _interpolate, 2, target, source=numbered, halo=halo)


def _interpolate(here: PointsChunk, near: PointsChunk) -> Floats:
    out = np.zeros((2, here.steps, here.size))
    if near.size == 0:
        return out + np.nan
    axes: Sequence[Floats] = [field[0] for field in here.fields.values()]
    rows, noise = near.fields["row"][0], near.fields.get("noise", np.zeros((1, near.size)))
    order = np.argsort(rows)
    for corner in itertools.product((0, 1), repeat=len(axes)):
        sides = list(zip(axes, corner, strict=True))
        row = np.sum([axis[:, upper] for axis, upper in sides], axis=0)
        weight = np.prod([axis[:, 2] if upper else 1 - axis[:, 2] for axis, upper in sides], axis=0)
        at = order[np.minimum(np.searchsorted(rows, row, sorter=order), len(rows) - 1)]
        out[0] += np.where(weight == 0, 0, weight * near.fields["values"][:, at])
        out[1] += np.where(weight == 0, 0, weight**2 * noise[:, at])
    return np.where(np.isnan(out[0]), np.nan, out)
