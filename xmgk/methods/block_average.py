"""The distribution of each cell's average."""

import dataclasses
from collections.abc import Hashable

import dask.array as da
import xarray as xr

from xmgk.inputs.options import (
    Borrow,
    BoundsPair,
    ChunkSizes,
    Coords,
    DriftTerms,
    ErrorVariance,
    GeometryName,
    Mask,
    Mean,
    Options,
    Outliers,
    Secondary,
    Soft,
    Transform,
    suggesting_options,
)
from xmgk.inputs.positions import cells
from xmgk.inputs.positions.cells import POINT
from xmgk.inputs.positions.locating import Target
from xmgk.models import checks
from xmgk.models.covariance import Nugget
from xmgk.models.local import Model
from xmgk.models.neighborhoods import Neighborhood, Patches
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.nugget import nugget_variance
from xmgk.pipeline.stage1_problem import pose
from xmgk.pipeline.stage3_fit import modeled
from xmgk.pipeline.stage4_imputation import gaussian_values
from xmgk.pipeline.stage5_kriging import krige_targets
from xmgk.pipeline.stage6_posterior import back_transform_of
from xmgk.solver.transform import statistics

_MOST_POINTS = 1024  # in a cell; the work grows with their square


@suggesting_options
def block_average(
    source: xr.Dataset,
    var: Hashable,
    target: Target = None,
    *,
    points: int = 4,
    covariance: Model | None = None,
    transform: Transform = NormalScore(),
    error_variance: ErrorVariance = None,
    soft: Soft = None,
    mean: Mean = None,
    drift: DriftTerms = None,
    secondary: Secondary = (),
    outliers: Outliers = None,
    bounds: BoundsPair = (None, None),
    filter_nugget: bool = False,
    borrow: Borrow = None,
    neighborhood: Neighborhood = Patches(),
    coords: Coords = None,
    geometry: GeometryName = None,
    mask: Mask = None,
    chunks: ChunkSizes = None,
) -> xr.Dataset:
    """The mean and variance of each target cell's average, in the data's units.

    A nugget averages out. Covariates, backgrounds and length scales are constant within a cell.

    Parameters
    ----------
    source, var
        As in `krige`.
    target : Dataset, DataArray, Coordinates or dict, optional
        A grid. Cell edges come from CF bounds, or else lie midway between the coordinates.
    points : int, default 4
        How many stand for a cell, along each axis. On the sphere they are weighted by area.
    covariance, transform, error_variance, soft, mean, drift, outliers, borrow, neighborhood, \
coords, geometry, mask, chunks
        As in `krige`.
    secondary
        As in `krige`.
    bounds
        As in `krige`. Each point is clipped, and then the points are averaged.
    filter_nugget
        It makes no difference here, since a cell's average holds no nugget anyway.

    Returns
    -------
    Dataset
        Lazy ``{var}_mean`` and ``{var}_variance``. For quantiles of an average, use `simulate`.

    Examples
    --------
    >>> ds = xr.Dataset({"t": ("x", [0.0])}, {"x": [0.0]})
    >>> model = xmgk.Exponential(1, 1)
    >>> cells = ds.mgk.block_average("t", {"x": [0, 1, 2]}, covariance=model, transform=None)
    >>> cells.t_variance.values.round(2)
    array([0.14, 0.61, 0.73])
    """
    problem = pose(source, var, target, Options.among(locals())).with_options(filter_nugget=False)
    place, count = problem.target, checks.whole("points", points) ** len(problem.target.names)
    if count > _MOST_POINTS:
        raise ValueError(
            f"points={points} makes {count:,} in a cell; the limit is {_MOST_POINTS:,}. Pass fewer."
        )
    # A cell takes so much room that the target's own chunks could be too large.
    free = dataclasses.replace(place, example=None)
    problem = dataclasses.replace(problem, target=free, depth=count * (count // 2 + 2))
    problem, model = modeled(problem)
    transformed = gaussian_values(problem, model)

    # Off any datum, whose own nugget says nothing about the cell.
    shift = 1e-6 * any(isinstance(part, Nugget) for part in model.structures())
    native, shares = cells.points_within(
        place.holder, place.names, place.locations, problem.geometry.space, points, shift
    )
    centers = problem.target.locations  # with any terrain of the model
    inside = dataclasses.replace(centers, sizes={**centers.sizes, POINT: count})
    rolled = [
        problem.lazy_target(
            dataclasses.replace(
                inside, native=tuple(axis.roll({POINT: -places}) for axis in native)
            )
        )
        for places in range(count // 2 + 1)
    ]
    moments, multipliers = krige_targets(problem, model, transformed.source, *rolled)
    if multipliers is not None:  # a covariance takes the geometric mean of its two
        others = da.stack(
            [da.roll(multipliers, -places, -1).rechunk({-1: -1}) for places in range(len(rolled))]
        )
        moments = da.concatenate([moments[:1], moments[1:] * (others / multipliers) ** 0.5])
    joint = xr.Variable(("result", *problem.template.dims, POINT), moments)
    nuggets = xr.Variable(joint.dims[1:], nugget_variance(problem, model, rolled[0], multipliers))
    core = [["result", POINT], [POINT], [POINT]]
    back = back_transform_of(problem, model, transformed.tables)
    average, variance = back.apply(statistics.average, joint, shares, nuggets, outputs=2, core=core)
    average = back.from_marginal(average)
    template = problem.template
    average.attrs = template.describe("mean of the cell average of", 1) | {
        "cell_methods": "area: mean"
    }
    variance.attrs = template.describe("variance of the cell average of", 2)
    return template.dataset(
        "block_average", {f"{template.name}_mean": average, f"{template.name}_variance": variance}
    )
