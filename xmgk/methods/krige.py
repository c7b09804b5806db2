"""MultiGaussian kriging and Gaussian process regression."""

from collections.abc import Hashable, Sequence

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
from xmgk.inputs.positions.locating import Target
from xmgk.models import checks
from xmgk.models.families import SquaredExponential
from xmgk.models.local import Model
from xmgk.models.neighborhoods import Neighborhood, Patches
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.stage1_problem import pose
from xmgk.pipeline.stage3_fit import modeled
from xmgk.pipeline.stage4_imputation import gaussian_values
from xmgk.pipeline.stage5_kriging import krige_targets
from xmgk.pipeline.stage6_posterior import posterior_of
from xmgk.results import posterior


@suggesting_options
def krige(
    source: xr.Dataset,
    var: Hashable,
    target: Target = None,
    *,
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
    quantiles: Sequence[float] = (),
    thresholds: Sequence[float] = (),
    chunks: ChunkSizes = None,
) -> xr.Dataset:
    """Map the whole local distribution of a variable, by multiGaussian kriging.

    Parameters
    ----------
    source : Dataset
        Stations, a grid with gaps, a curvilinear grid or a mesh. NaN is missing. Dims that the
        spatial coordinates do not span are steps, which by default share only a covariance.
    var : str
    target : Dataset, DataArray, Coordinates or dict, optional
        Where to predict. A dict gives the 1-D axes of a grid. By default, the source's locations.
    covariance : Covariance or Local, optional
        Of the transformed values. What is ``None``, the model or a parameter, is fitted at once.
    transform : NormalScore, frozen scipy.stats distribution or None, default NormalScore()
    error_variance : float, str or DataArray, optional
        Of each observation, in the data's units squared. It is filtered out.
    soft : Interval or Density, optional
        What is known where `var` is NaN.
    mean : float, str or DataArray, optional
        A number, or a background field, which is taken off before the transform. By default 0 in
        normal scores, and each step's mean without them. A field is a name that source and target
        both hold; a name that only a gridded target holds; or a DataArray on any grid. A grid is
        interpolated to where it is needed. Its times, or its dim ``month``, ``season``,
        ``dayofyear`` or ``hour``, are matched to the data's.
    drift : {"constant", "linear"} or list of str or DataArray, optional
        An unknown mean: constant (ordinary kriging), linear in space, or linear in covariates,
        each a field as for `mean`. The list may also hold ``"linear"``.
    secondary : list of str, optional
        Other variables of the source, observed wherever they are not NaN: cokriging. Each has its
        own transform, mean and drift. Each term of a given `covariance` needs a `Coregion`.
    outliers : {"drop"}, optional
        Leave out the values that `screen` flags. By default every value is used.
    bounds : tuple of (float or None), default (None, None)
        Physical limits, in the data's units. The result is clipped to them, so a bound holds a
        point mass. Data outside them are refused, unless they have an error variance.
    filter_nugget : bool, default False
        Map the average over a small area, in which the spatial nugget averages out. The mean
        changes only at the data. Point masses vanish, so ask for the chance of rain without it.
    borrow : str, optional
        A step dim, such as ``"time"``. Each step then learns, from the 32 nearest along it, the
        patterns that last. That fills gaps better, and fills a step that has no data.
    neighborhood : Patches, Nearest or Global, default Patches()
    coords : sequence of str, optional
        The spatial coordinates, in x, y, z order. Detected by default.
    geometry : {"sphere", "euclidean"}, optional
        By default the sphere for longitude and latitude, with distances in km.
    mask : str or DataArray, optional
        Boolean, on the target or on a grid of its own, whose nearest cell counts. Targets where it
        is False, or outside it, are NaN and cost nothing.
    quantiles, thresholds : sequence of float, optional
        Add ``{var}_quantile`` and ``{var}_prob_below``.
    chunks : int or dict, optional
        Of the result. By default the target's, or a size that keeps every core busy.

    Returns
    -------
    Dataset
        The lazy posterior, with ``{var}_mean`` and ``{var}_variance``. It answers `quantile`,
        `prob_below` and `prob_above`, also after a selection or a round trip through a file.

    Examples
    --------
    >>> rain = xmgk.tutorial.open_dataset("north_american_rainfall")
    >>> grid = {"lon": np.arange(-110, -80.0), "lat": np.arange(30, 45.0)}
    >>> post = rain.mgk.krige("precip", grid, quantiles=[0.05, 0.95])
    >>> post.precip_quantile.dims
    ('quantile', 'lon', 'lat')
    """
    return _krige("krige", source, var, target, Options.among(locals()))


@suggesting_options
def gp(
    source: xr.Dataset,
    var: Hashable,
    target: Target = None,
    *,
    covariance: Model | None = None,
    transform: None = None,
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
    quantiles: Sequence[float] = (),
    thresholds: Sequence[float] = (),
    chunks: ChunkSizes = None,
) -> xr.Dataset:
    """Heteroscedastic Gaussian process regression: `krige` with ``transform=None``.

    Parameters
    ----------
    source, var, target
        As in `krige`.
    covariance, transform, error_variance, soft, mean, drift, outliers, borrow, neighborhood, \
coords, geometry, mask, quantiles, thresholds, chunks
        As in `krige`. `transform` can only be None.
    secondary, bounds, filter_nugget
        As in `krige`.

    Returns
    -------
    Dataset
        The lazy posterior, which without `bounds` is normal in every cell.

    Examples
    --------
    >>> ds = xr.Dataset({"t": ("x", [1.0])}, {"x": [0.0]})
    >>> model = xmgk.Exponential(1, 0.8)
    >>> post = ds.mgk.gp("t", covariance=model, error_variance=0.2, mean=0)
    >>> post.t_mean.values, post.t_variance.values
    (array([0.8]), array([0.16]))
    """
    if transform is not None:
        raise TypeError(f"gp() has no transform, but got {transform!r}. Call krige().")
    return _krige("gp", source, var, target, Options.among(locals()))


def error_prior(
    error_variance: float | xr.DataArray, scale: float | None = None
) -> SquaredExponential:
    """The prior of Schlegel et al. (2012) for `gp`: a smooth field as uncertain as the worst datum.

    Parameters
    ----------
    error_variance : float or DataArray
        Its largest value becomes the prior variance.
    scale : float, optional
        By default it is left open, and `gp` finds it by marginal likelihood.

    Returns
    -------
    SquaredExponential

    Examples
    --------
    >>> xmgk.error_prior(xr.DataArray([0.1, 0.4]))
    SquaredExponential(variance=0.4)
    """
    if isinstance(error_variance, xr.DataArray):
        error_variance = float(error_variance.max())
    return SquaredExponential(scale, checks.positive("error_variance", error_variance))


def _krige(
    method: str, source: xr.Dataset, var: Hashable, target: Target, options: Options
) -> xr.Dataset:
    problem = pose(source, var, target, options)
    problem, model = modeled(problem)
    transformed = gaussian_values(problem, model)
    moments, multipliers = krige_targets(problem, model, transformed.source)
    mean, variance = map(problem.labelled, moments)
    result = posterior_of(problem, model, transformed.tables, mean, variance, multipliers)
    return posterior.write(problem.template, method, result, options)
