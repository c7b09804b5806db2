"""Weights that undo preferential sampling."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xmgk.inputs import to_dask
from xmgk.inputs.options import Coords, GeometryName, Options
from xmgk.models import checks
from xmgk.pipeline.stage1_problem import Problem, pose_located
from xmgk.runtime.progress import progress
from xmgk.solver.transform import declustering


def decluster(
    source: xr.Dataset,
    var: Hashable,
    cell_size: float | Sequence[float] | None = None,
    *,
    coords: Coords = None,
    geometry: GeometryName = None,
) -> xr.DataArray:
    """Cell-declustering weights, for ``NormalScore(weights=...)``. They are computed at once.

    Parameters
    ----------
    source : Dataset
    var : str
    cell_size : float or sequence of float, optional
        One length, or one for each flat coordinate; km on the sphere. By default the spacing of
        the data where they are sparse. A longitude-latitude grid then gets its cell areas.
    coords, geometry
        As in `krige`.

    Returns
    -------
    DataArray
        With a mean of 1 in each step, and NaN where `var` is. Its attribute ``cell_size`` has the
        size that was used.

    Examples
    --------
    >>> ds = xr.Dataset({"v": ("x", [5.0, 6.0, 1.0])}, {"x": [0, 0.001, 10]})
    >>> ds.mgk.decluster("v", cell_size=1).values
    array([0.75, 0.75, 1.5 ])
    """
    problem = pose_located(source, var, None, Options(coords=coords, geometry=geometry))
    values = problem.observations.values
    checks.fits_in_memory(
        f"Declustering {values.size:,} values",
        64 * values.size,
        "Select fewer steps, such as the first.",
        in_a_task=False,
    )
    attrs = problem.template.describe("declustering weight of", 0)
    with progress(f"declustering {problem.template.name}"):
        present = values.notnull().compute().transpose(*problem.template.dims)
        if cell_size is None and problem.observations.weights is not None:
            weights = problem.observations.weights.compute().where(present)
        else:
            weights, attrs["cell_size"] = _by_cells(problem, present, cell_size)
    weights = weights / (
        weights.sum(problem.template.location_dims)
        / present.sum(problem.template.location_dims).clip(min=1)
    )
    labelled = xr.Variable(values.dims, weights.transpose(*values.dims).data, attrs)
    return problem.template.array(f"{problem.template.name}_weight", labelled)


def _by_cells(
    problem: Problem, present: xr.Variable, size: float | Sequence[float] | None
) -> tuple[xr.Variable, float | list[float]]:
    geometry = problem.geometry
    points = to_dask.points_of(geometry, problem.source.locations)
    is_observed = present.values.reshape(math.prod(problem.steps.values()), -1)
    used, weights = is_observed.any(axis=0), np.full(is_observed.shape, np.nan)
    if size is None:
        dimension = geometry.spacing(problem.box[1] - problem.box[0], max(used.sum(), 1))[1]
        size = declustering.sparse_spacing(points[used], dimension)
    sizes = [checks.positive("cell_size", length) for length in np.atleast_1d(size).tolist()]
    if len(sizes) not in (1, 1 if geometry.space.is_angular else geometry.spatial):
        raise ValueError(
            f"cell_size={size!r} does not fit. Pass one length, or one for each flat coordinate."
        )
    if used.any():
        weights[:, used] = declustering.cell_weights(
            points[used], is_observed[:, used], np.array(sizes)
        )
    return problem.labelled(weights.reshape(present.shape)), sizes if len(sizes) > 1 else sizes[0]
