"""Multilinear interpolation: the baseline that Gaussian process regression replaces."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xmgk.arrays import Floats
from xmgk.chunks.fields import TargetFields
from xmgk.chunks.tasks import multilinear
from xmgk.inputs.options import (
    BoundsPair,
    ChunkSizes,
    Coords,
    ErrorVariance,
    GeometryName,
    Options,
    suggesting_options,
)
from xmgk.inputs.positions import cells
from xmgk.inputs.positions.locating import Target
from xmgk.inputs.to_dask import EXTRA
from xmgk.pipeline.stage1_problem import pose
from xmgk.pipeline.stage6_posterior import posterior_of
from xmgk.results import posterior


@suggesting_options
def interp_linear(
    source: xr.Dataset,
    var: Hashable,
    target: Target = None,
    *,
    error_variance: ErrorVariance = None,
    bounds: BoundsPair = (None, None),
    coords: Coords = None,
    geometry: GeometryName = None,
    quantiles: Sequence[float] = (),
    thresholds: Sequence[float] = (),
    chunks: ChunkSizes = None,
) -> xr.Dataset:
    """Interpolate a grid multilinearly, and propagate its independent errors.

    The variance is largest on the grid points and dips between them, where less is known: the
    fault that `gp` mends.

    Parameters
    ----------
    source : Dataset
        A rectilinear grid.
    var, target
        As in `krige`. Targets outside the grid, or beside a gap, are NaN.
    error_variance, bounds, coords, geometry, quantiles, thresholds, chunks
        As in `krige`.

    Returns
    -------
    Dataset
        A lazy posterior, which without `bounds` is normal in every cell.

    Examples
    --------
    >>> ds = xr.Dataset({"t": ("x", [1.0, 3.0])}, {"x": [0.0, 2.0]})
    >>> post = ds.mgk.interp_linear("t", {"x": [0, 1]}, error_variance=1)
    >>> post.t_mean.values, post.t_variance.values
    (array([1., 2.]), array([1. , 0.5]))
    """
    options = Options.among(locals(), transform=None)
    problem = pose(source, var, target, options)
    grid, points, space = (
        problem.source.locations,
        problem.target.locations,
        problem.geometry.space,
    )
    if (
        not cells.is_rectilinear(grid)
        or grid.placed is not None
        or (grid.pole and grid.pole != points.pole)
    ):
        raise ValueError(
            f"interp_linear needs a grid with a 1-D axis for each of {problem.source.names}, and a "
            "target about the same pole. For other sources, call gp."
        )
    brackets, widths, dims = [], [], list(grid.sizes)
    for number, (axis, wanted) in enumerate(
        zip(grid.native, points.native if grid.pole else points.columns, strict=True)
    ):
        stride = math.prod(grid.sizes[dim] for dim in dims[dims.index(axis.dims[0]) + 1 :])
        neighbors, widest = _neighbors(axis.values, wanted.values, space.period(number))
        brackets.append(xr.Variable((*wanted.dims, EXTRA), neighbors * [stride, stride, 1]))
        widths.append(1.001 * widest)
    halo = space.halo_of(widths)
    moments = multilinear.interpolate(
        problem.lazy_source,
        problem.lazy_target(fields=TargetFields(brackets=tuple(brackets))),
        halo,
    )
    result = posterior_of(problem, None, None, *map(problem.labelled, moments))
    return posterior.write(problem.template, "interp_linear", result, options)


def _neighbors(axis: Floats, wanted: Floats, period: float | None) -> tuple[Floats, float]:
    """The lower and upper neighbor and the upper's share, as (..., 3); and the widest cell."""
    if period:
        west = cells.western_edge(axis)
        axis, wanted = ((x - west) % period for x in (axis, wanted))
    nodes, order = np.unique(axis, return_index=True)
    if period and len(nodes) > 2 and period - np.ptp(nodes) < 1.5 * np.diff(nodes).max():
        nodes, order = (
            np.r_[nodes[-1] - period, nodes, nodes[0] + period],
            np.r_[order[-1], order, order[0]],
        )
    slack = 1e-12 * abs(nodes).max()
    inside = (wanted >= nodes[0] - slack) & (wanted <= nodes[-1] + slack)
    place = np.interp(np.where(inside, wanted, nodes[0]), nodes, np.arange(len(nodes)))
    lower, share = np.floor(place).astype(int), np.where(inside, place % 1, np.nan)
    neighbors = order[lower], order[np.minimum(lower + 1, len(nodes) - 1)], share
    return np.stack(neighbors, axis=-1), float(np.diff(nodes).max(initial=slack))
