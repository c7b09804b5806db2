"""Where a contour may run."""

import dataclasses
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xmgk.chunks.lazy_points import LazyTarget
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
from xmgk.inputs.positions.locating import Target
from xmgk.models import checks
from xmgk.models.local import Model
from xmgk.models.neighborhoods import Neighborhood, Patches
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.stage1_problem import Problem, pose
from xmgk.pipeline.stage3_fit import modeled
from xmgk.pipeline.stage4_imputation import gaussian_values
from xmgk.pipeline.stage5_kriging import krige_targets
from xmgk.pipeline.stage6_posterior import posterior_of
from xmgk.results.posterior import threshold_coordinate
from xmgk.results.stepwise import apply
from xmgk.solver.transform import statistics


@suggesting_options
def level_crossing(
    source: xr.Dataset,
    var: Hashable,
    target: Target = None,
    *,
    level: float,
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
    """The probability that a level lies between each target point and the next.

    That is, that exactly one of the two exceeds it; so level 0 of rain gives the edge of the rain.

    Parameters
    ----------
    source, var, target
        As in `krige`.
    level : float
        In the data's units.
    covariance, transform, error_variance, soft, mean, drift, outliers, borrow, neighborhood, \
coords, geometry, mask, chunks
        As in `krige`.
    secondary, bounds, filter_nugget
        As in `krige`.

    Returns
    -------
    Dataset
        A lazy ``{var}_crossing_{dim}`` for each dim of the target; NaN at its last point.

    Examples
    --------
    >>> ds = xr.Dataset({"t": ("x", [-1.0, 1.0])}, {"x": [0.0, 2.0]})
    >>> options = {"covariance": xmgk.Exponential(1, 1), "transform": None}
    >>> edges = ds.mgk.level_crossing("t", {"x": [0, 1, 2]}, level=0, **options)
    >>> edges.t_crossing_x.values
    array([0.5, 0.5, nan])
    """
    threshold = threshold_coordinate(checks.finite("level", level), {})
    problem = pose(source, var, target, Options.among(locals()))
    template = problem.template
    if not template.location_dims:
        raise ValueError("The target is one point, which has no next. Pass a line or a grid.")
    problem = dataclasses.replace(problem, depth=1 + len(template.location_dims))
    problem, model = modeled(problem)
    transformed = gaussian_values(problem, model)
    targets = problem.lazy_target(), *(_next(problem, dim) for dim in template.location_dims)
    moments, multipliers = krige_targets(problem, model, transformed.source, *targets)
    kriged, variance, *covariances = map(problem.labelled, moments)
    posterior = posterior_of(problem, model, transformed.tables, kriged, variance, multipliers)
    margin, variance = posterior.margin(threshold, "right"), posterior.variance

    variables = {}
    for dim, with_next in zip(template.location_dims, covariances, strict=True):
        if multipliers is not None:  # a covariance takes the geometric mean of its two
            own = problem.labelled(multipliers)
            with_next = with_next * (own.shift({dim: -1}) / own) ** 0.5
        arrays = margin, margin.shift({dim: -1}), variance, variance.shift({dim: -1}), with_next
        crossing = apply(statistics.crossing, arrays)[0]
        crossing.attrs = template.describe(f"probability of crossing {level:g} along {dim} of", 0)
        variables[f"{template.name}_crossing_{dim}"] = crossing
    return template.dataset("level_crossing", variables)


def _next(problem: Problem, dim: Hashable) -> LazyTarget:
    """The target, one point on along `dim`. The last point stays."""
    locations = problem.target.locations
    index = np.minimum(np.arange(locations.sizes[dim]) + 1, locations.sizes[dim] - 1)

    def moved(variable: xr.Variable) -> xr.Variable:
        return variable.isel({dim: index}, missing_dims="ignore")

    return problem.lazy_target(locations.moved(moved), problem.target_fields.map(moved))
