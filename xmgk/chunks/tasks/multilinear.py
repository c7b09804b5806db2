"""Multilinear interpolation of a grid, with the variance that independent errors give it."""

import itertools

import numpy as np
from dask.array.core import Array

from xmgk.arrays import Floats
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import (
    LazySource,
    LazyTarget,
    SourceChunk,
    TargetChunk,
    error_variance_in,
)


def interpolate(source: LazySource, target: LazyTarget, halo: Floats) -> Array:
    """The mean Σ w z and the variance Σ w² σ², stacked, over the corners of the target's cell."""
    numbered = source.only("error_variance").with_fields(number=source.numbers())
    return graph.map_blocks("interpolate", _interpolate, 2, target, source=numbered, halo=halo)


def _interpolate(target: TargetChunk, around: SourceChunk) -> Floats:
    out = np.zeros((2, target.steps, target.size))
    if around.size == 0:
        return out + np.nan
    assert target.fields.brackets is not None
    assert around.fields.number is not None
    axes = [brackets[0] for brackets in target.fields.brackets]
    rows, noise = around.fields.number[0], error_variance_in(around)
    order = np.argsort(rows)
    for corner in itertools.product((0, 1), repeat=len(axes)):
        sides = list(zip(axes, corner, strict=True))
        row = np.sum([axis[:, upper] for axis, upper in sides], axis=0)
        weight = np.prod([axis[:, 2] if upper else 1 - axis[:, 2] for axis, upper in sides], axis=0)
        at = order[np.minimum(np.searchsorted(rows, row, sorter=order), len(rows) - 1)]
        out[0] += np.where(weight == 0, 0, weight * around.fields.values[:, at])
        out[1] += np.where(weight == 0, 0, weight**2 * noise[:, at])
    return np.where(np.isnan(out[0]), np.nan, out)
