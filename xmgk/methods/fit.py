"""Fitting a covariance."""

from collections.abc import Hashable
from typing import Literal

import xarray as xr

from xmgk.inputs.options import (
    Borrow,
    ChunkSizes,
    Coords,
    DriftTerms,
    ErrorVariance,
    GeometryName,
    Mean,
    Options,
    Outliers,
    Secondary,
    Soft,
    Transform,
    suggesting_options,
)
from xmgk.models import checks
from xmgk.models.local import Model
from xmgk.models.neighborhoods import Neighborhood, Patches
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.stage1_problem import pose
from xmgk.pipeline.stage3_fit import fitted


@suggesting_options
def fit(
    source: xr.Dataset,
    var: Hashable,
    covariance: Model | None = None,
    *,
    method: Literal["likelihood", "variogram"] = "likelihood",
    transform: Transform = NormalScore(),
    error_variance: ErrorVariance = None,
    soft: Soft = None,
    mean: Mean = None,
    drift: DriftTerms = None,
    secondary: Secondary = (),
    outliers: Outliers = None,
    borrow: Borrow = None,
    neighborhood: Neighborhood = Patches(),
    coords: Coords = None,
    geometry: GeometryName = None,
    chunks: ChunkSizes = None,
) -> Model:
    """Fit the covariance that `krige` would use, eagerly and on a bounded sample.

    Parameters
    ----------
    source : Dataset
    var : str
    covariance : Covariance or Local, optional
        Parameters that are ``None`` are fitted. By default the family, the nugget, anisotropy and
        a second structure are chosen too.
    method : {"likelihood", "variogram"}
        Vecchia's approximate likelihood, or weighted least squares on the variogram.
    transform, error_variance, soft, mean, drift, outliers, borrow, neighborhood, coords, \
geometry, chunks
        As in `krige`. The model is of the transformed values: for `gp`, pass ``transform=None``.
        It describes a whole step, and so is the same with and without `borrow`, unless
        `drift` has covariates.
    secondary
        As in `krige`. Each open term gets a `Coregion`. The fit is by likelihood only.

    Returns
    -------
    Covariance or Local

    Examples
    --------
    >>> rain = xmgk.tutorial.open_dataset("north_american_rainfall")
    >>> model = rain.mgk.fit("precip", xmgk.Exponential() + xmgk.Nugget())
    >>> model(0).round(6)
    np.float64(1.0)
    """
    checks.one_of("method", method, ("likelihood", "variogram"))
    options = Options.among(locals())
    by_variogram = method == "variogram"
    if by_variogram and options.secondary:
        raise ValueError("With secondary=, the fit is by likelihood only. Leave method= out.")
    return fitted(pose(source, var, None, options), by_variogram, shapes_drift=not by_variogram)
