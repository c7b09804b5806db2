"""Finding the values that their neighbors contradict."""

from collections.abc import Hashable

import xarray as xr

from xmgk.inputs.options import (
    ChunkSizes,
    Coords,
    DriftTerms,
    ErrorVariance,
    GeometryName,
    Mean,
    Options,
    Soft,
    Transform,
    suggesting_options,
)
from xmgk.models.local import Model
from xmgk.models.neighborhoods import Neighborhood, Patches
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.stage1_problem import pose_located
from xmgk.solver.outliers import THRESHOLD, is_outlier


@suggesting_options
def screen(
    source: xr.Dataset,
    var: Hashable,
    *,
    covariance: Model | None = None,
    transform: Transform = NormalScore(),
    error_variance: ErrorVariance = None,
    soft: Soft = None,
    mean: Mean = None,
    drift: DriftTerms = None,
    neighborhood: Neighborhood = Patches(),
    coords: Coords = None,
    geometry: GeometryName = None,
    chunks: ChunkSizes = None,
) -> xr.Dataset:
    """Flag blunders: values far from what their neighbors in the same step say.

    Nothing is fitted, and nothing is computed at the call. ``outliers="drop"`` leaves out exactly
    the values that are flagged here under the same options.

    Parameters
    ----------
    source : Dataset
    var : str
    error_variance, mean, drift, coords, geometry, chunks
        As in `krige`. Pass what explains real differences, such as ``drift=["elevation"]``.
    covariance, transform, soft, neighborhood
        Accepted so that the options of a `krige` call can be passed as they are. The flags do not
        depend on them, except that a covariance with ``along=`` brings in neighbors along that
        coordinate. Soft data are neither flagged nor used.

    Returns
    -------
    Dataset
        Lazy, on the source. ``{var}_residual`` is the value less its prediction from the others,
        in local standard deviations: NaN where `var` is, and 0 where data are too few to judge.
        ``{var}_outlier`` is True where the residual is beyond ±5.

    Examples
    --------
    >>> rain = xmgk.tutorial.open_dataset("north_american_rainfall")
    >>> rain["precip"][800] *= 10
    >>> bool(rain.mgk.screen("precip").precip_outlier[800])
    True
    """
    problem = pose_located(source, var, None, Options.among(locals()))
    template, tiles = problem.template, problem.tiles
    lazy = problem.residuals().rechunk((*tiles.steps.values(), *tiles.target.values()))
    residuals = problem.labelled(lazy).transpose(*problem.observations.values.dims)
    flags = is_outlier(residuals)
    residuals.attrs = template.describe("standardized leave-one-out residual of", 0)
    flags.attrs = template.describe("outlier flag of", 0)
    flags.attrs["comment"] = f"True where the residual is beyond {THRESHOLD:g}, of either sign."
    variables = {f"{template.name}_residual": residuals, f"{template.name}_outlier": flags}
    return template.dataset("screen", variables)
