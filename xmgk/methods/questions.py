"""Questions to a posterior. None of them kriges again."""

from collections.abc import Hashable
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from xmgk.inputs import options
from xmgk.inputs.values import numbers
from xmgk.inputs.variables import AllowedDims, warn_of_units
from xmgk.models.local import Model
from xmgk.results import posterior, stored_format
from xmgk.results.posterior import Tail
from xmgk.results.template import describe, with_mapping_of


def quantile(post: xr.Dataset, q: ArrayLike, *, var: Hashable | None = None) -> xr.DataArray:
    """Quantiles of each cell's distribution.

    Parameters
    ----------
    post : Dataset
        A posterior. The result is lazy if it is.
    q : float or sequence of float
        In [0, 1]. A sequence adds the leading dim ``quantile``.
    var : str, optional
        Which variable, if posteriors of several were merged.

    Returns
    -------
    DataArray

    Examples
    --------
    >>> ds = xr.Dataset({"t": ("x", [1.0])}, {"x": [0.0]})
    >>> post = ds.mgk.gp("t", {"x": [1.0]}, covariance=xmgk.Exponential(1, 1), mean=0)
    >>> post.mgk.quantile([0.5, 0.975]).values.round(2)
    array([[0.37],
           [2.19]])
    """
    levels = posterior.quantile_coordinate(options.levels("q", q))
    distribution, mean = posterior.read(post, var)
    _check_is_new(levels, mean)
    return _labelled(
        distribution.quantile(levels),
        post,
        mean,
        "quantile",
        "quantile of",
        1,
        {"quantile": levels},
    )


def prob_below(
    post: xr.Dataset, t: ArrayLike | xr.DataArray, *, var: Hashable | None = None
) -> xr.DataArray:
    """P(Z < t) in each cell; strictly below.

    Parameters
    ----------
    post : Dataset
        A posterior. The result is lazy if it is.
    t : float, sequence of float or DataArray
        In the data's units. A sequence adds the leading dim ``threshold``.
    var : str, optional
        Which variable, if posteriors of several were merged.

    Returns
    -------
    DataArray

    Examples
    --------
    >>> ds = xr.Dataset({"t": ("x", [1.0])}, {"x": [0.0]})
    >>> post = ds.mgk.gp("t", {"x": [0.0, 1.0]}, covariance=xmgk.Exponential(1, 1), mean=0)
    >>> post.mgk.prob_below(1).values.round(2)
    array([0.  , 0.75])
    """
    return _probability(post, t, var, "left", "below")


def prob_above(
    post: xr.Dataset, t: ArrayLike | xr.DataArray, *, var: Hashable | None = None
) -> xr.DataArray:
    """P(Z > t) in each cell; strictly above, so that ``prob_above(0)`` is the chance of rain.

    Parameters
    ----------
    post, t, var
        As in `prob_below`.

    Returns
    -------
    DataArray

    Examples
    --------
    >>> ds = xr.Dataset({"pr": ("x", [0.0, 0, 0, 2, 5])}, {"x": [0, 10, 20, 30, 40]})
    >>> post = ds.mgk.krige("pr", {"x": [25.0]}, covariance=xmgk.Nugget(1))
    >>> post.mgk.prob_above(0).values
    array([0.4])
    """
    return _probability(post, t, var, "right", "above")


def covariance(post: xr.Dataset, *, var: Hashable | None = None) -> Model:
    """The covariance that a posterior was made with.

    Parameters
    ----------
    post : Dataset
    var : str, optional
        Which variable, if posteriors of several were merged.

    Returns
    -------
    Covariance or Local

    Examples
    --------
    >>> ds = xr.Dataset({"t": ("x", [1.0])}, {"x": [0.0]})
    >>> ds.mgk.gp("t", covariance=xmgk.Exponential(1, 2)).mgk.covariance()
    Exponential(scale=1, variance=2)
    """
    model = stored_format.detach(post, "mean", var).record.covariance
    if model is None:
        raise ValueError(
            "This posterior was made without a covariance, by predict or interp_linear."
        )
    return model


def _probability(
    post: xr.Dataset, t: Any, var: Hashable | None, tail: Tail, word: str
) -> xr.DataArray:
    distribution, mean = posterior.read(post, var)
    coords: dict[Hashable, Any]
    if isinstance(t, xr.DataArray):
        warn_of_units("The posterior and the threshold", mean.variable, t.variable)
        threshold = numbers.as_floats(
            "t", AllowedDims(mean.sizes, mean).aligned("t", t, more_dims=True)
        )
        coords = {
            dim: t[dim].variable for dim in t.dims if dim in t.coords and dim not in mean.dims
        }
    else:
        threshold = posterior.threshold_coordinate(options.reals("t", t), mean.attrs)
        _check_is_new(threshold, mean)
        coords = {"threshold": threshold}
    kind = f"probability {word} the threshold of"
    return _labelled(
        distribution.probability(threshold, tail), post, mean, f"prob_{word}", kind, 0, coords
    )


def _check_is_new(asked: xr.Variable, mean: xr.DataArray) -> None:
    for dim in set(asked.dims) & set(mean.dims):
        raise ValueError(
            f"The answer needs the name {dim!r}, which is a dim of the posterior. Rename that, or "
            "ask for one number at a time."
        )


def _labelled(
    result: xr.Variable,
    post: xr.Dataset,
    mean: xr.DataArray,
    suffix: str,
    kind: str,
    power: int,
    coords: dict[Any, Any],
) -> xr.DataArray:
    name = str(mean.name).removesuffix("_mean")
    attrs = describe(
        mean.attrs.get("long_name", name).removeprefix("mean of "), mean.attrs, kind, power
    )
    kept = mean.drop_vars(set(result.dims) - set(mean.dims), errors="ignore").coords
    array = xr.DataArray(result.data, kept, result.dims, f"{name}_{suffix}", attrs)
    coords = {key: label for key, label in coords.items() if key not in mean.dims}
    return with_mapping_of(array.assign_coords(coords), post, mean.name)
