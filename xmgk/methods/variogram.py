"""Experimental variograms, and the check of bi-Gaussianity that shares their pairs."""

import functools
import json
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xmgk.arrays import Floats
from xmgk.engine.loops import pairs
from xmgk.inputs.options import (
    Coords,
    DriftTerms,
    GeometryName,
    Mean,
    Options,
    Outliers,
    Secondary,
    Transform,
    reals,
    suggesting_options,
)
from xmgk.models import checks
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.sample import cross_pairing, pairing
from xmgk.pipeline.stage1_problem import Problem, pose_located
from xmgk.results.template import describe

#: The attribute of a cross-variogram that lists its variables, as a `Coregion` numbers them.
VARIABLE_ORDER = "xmgk_variables"


@suggesting_options
def variogram(
    source: xr.Dataset,
    var: Hashable,
    *,
    bins: int | ArrayLike = 15,
    azimuth: ArrayLike | None = None,
    dip: float = 0.0,
    tolerance: float = 22.5,
    time_lags: Sequence[Any] | None = None,
    transform: Transform = NormalScore(),
    mean: Mean = None,
    drift: DriftTerms = None,
    secondary: Secondary = (),
    outliers: Outliers = None,
    coords: Coords = None,
    geometry: GeometryName = None,
) -> xr.Dataset:
    """The experimental variogram and covariance, pooled over steps. It is computed at once.

    Beyond 200 million pairs it takes a sample of steps and locations.

    Parameters
    ----------
    source : Dataset
    var : str
    bins : int or sequence of float, default 15
        How many, up to a third of the source's diagonal; or their edges. A bin holds its upper
        edge. In km on the sphere.
    azimuth : float or sequence of float, optional
        Degrees clockwise from +y or north. A sequence adds the dim ``azimuth``. By default all
        directions count.
    dip : float, default 0
        Degrees up from the horizontal, in 3-D.
    tolerance : float, default 22.5
        The widest angle, in degrees, between a pair and the direction.
    time_lags : sequence of timedelta or int, optional
        Adds the dim ``time_lag``; integers count steps. The table is then pooled along time.
    transform, mean, drift, outliers, coords, geometry
        As in `krige`. The default is of normal scores; ``transform=None`` keeps the data's units.
    secondary : list of str, optional
        Adds the dims ``variable`` and ``other_variable``, with cross-variograms off the diagonal.
        Those need places that have both variables. The cross-covariance takes any pairs.

    Returns
    -------
    Dataset
        ``gamma``, ``covariance`` and ``count`` along ``lag``, the mean distance. With several
        directions or time lags, ``distance`` has the mean distance of each.

    Examples
    --------
    >>> ds = xr.Dataset({"t": ("x", [0.0, 1.0, 3.0])}, {"x": [0, 1, 2]})
    >>> ds.mgk.variogram("t", bins=[0, 1, 2], transform=None).gamma.values
    array([1.25, 4.5 ])
    """
    problem = pose_located(source, var, None, Options.among(locals()))
    if not problem.secondaries:
        return _statistics(problem, bins, azimuth, dip, tolerance, time_lags).drop_vars("madogram")
    if time_lags is not None:
        raise ValueError("time_lags does not work with secondary=. Leave one of them out.")
    return _cross_statistics(problem, bins, azimuth, dip, tolerance)


@suggesting_options
def bigaussianity(
    source: xr.Dataset,
    var: Hashable,
    *,
    bins: int | ArrayLike = 15,
    transform: Transform = NormalScore(),
    mean: Mean = None,
    drift: DriftTerms = None,
    outliers: Outliers = None,
    coords: Coords = None,
    geometry: GeometryName = None,
) -> xr.Dataset:
    """Check whether pairs of transformed values are jointly normal, as kriging assumes.

    Parameters
    ----------
    source, var, bins
        As in `variogram`. All directions count.
    transform, mean, drift, outliers, coords, geometry
        As in `krige`.

    Returns
    -------
    Dataset
        Along ``lag``: the ``madogram``, half the mean absolute difference; what a normal pair
        would have, ``implied`` = sqrt(gamma / π); and their ``ratio``. Well below 1, differences
        have heavy tails: the field is calm in some places and rough in others.

    Examples
    --------
    >>> field = xmgk.random_field({"x": np.arange(2000.0)}, xmgk.Exponential(3, 1), seed=0)
    >>> bool((abs(field.mgk.bigaussianity(bins=[0, 2, 5]).ratio - 1) < 0.05).all())
    True
    """
    problem = pose_located(source, var, None, Options.among(locals()))
    result = _statistics(problem, bins, None, 0.0, 90.0, None)
    implied = (result.gamma / np.pi) ** 0.5
    implied.attrs = result.madogram.attrs | {"long_name": "madogram of a Gaussian field"}
    ratio = result.madogram / implied
    ratio.attrs = {"long_name": "ratio of the two", "units": "1"}
    return result[["madogram", "count"]].assign(implied=implied, ratio=ratio)


def _statistics(
    problem: Problem, bins: Any, azimuth: Any, dip: float, tolerance: float, time_lags: Any
) -> xr.Dataset:
    """Matheron's estimator, and its relatives, over the N pairs (a, b) of each bin.

    gamma = sum((a - b)²) / 2N,    madogram = sum(|a - b|) / 2N,
    covariance = mean(a b) - mean(a) mean(b).
    """
    edges, cones = _edges(problem, bins), _cones(problem, azimuth, dip, tolerance)
    sums = pairing.sum_pairs(problem, edges, cones, time_lags)
    means = _means(sums)

    attrs, subject = (
        problem.template.attrs,
        problem.template.attrs.get("long_name", problem.template.name),
    )
    if problem.options.transform is not None:
        attrs, subject = {"units": "1"}, f"the normal score of {subject}"
    about = functools.partial(describe, subject, attrs)
    dims = "time_lag", "azimuth", "lag"
    variables = {
        "gamma": (dims, means[pairs.SQUARES] / 2, about("semivariance of", 2)),
        "covariance": (dims, _covariance(means), about("covariance of", 2)),
        "madogram": (dims, means[pairs.ABSOLUTES] / 2, about("madogram of", 1)),
    }
    return _by_lag(problem, variables, sums, edges, dip, time_lag=time_lags, azimuth=azimuth)


def _cross_statistics(
    problem: Problem, bins: Any, azimuth: Any, dip: float, tolerance: float
) -> xr.Dataset:
    """gamma = sum((a - b)(a' - b')) / 2N, where the primed values are of the other variable."""
    edges, cones = _edges(problem, bins), _cones(problem, azimuth, dip, tolerance)
    sums, of_values = cross_pairing.sum_pairs(problem, edges, cones)
    # Without a transform, each entry has units of its own.
    units = {} if problem.options.transform is None else {"units": "1"}
    dims = "variable", "other_variable", "azimuth", "lag"
    gamma, covariance = _means(sums)[pairs.SQUARES] / 2, _covariance(_means(of_values))
    variables = {
        "gamma": (dims, gamma, {"long_name": "cross-semivariance"} | units),
        "covariance": (dims, covariance, {"long_name": "cross-covariance"} | units),
    }
    names = [problem.template.name, *map(str, problem.secondaries)]
    result = _by_lag(problem, variables, sums, edges, dip, azimuth=azimuth)
    result.gamma.attrs[VARIABLE_ORDER] = json.dumps(names)  # so that a selection keeps it
    return result.assign_coords(variable=names, other_variable=names)


def _means(sums: Floats) -> Floats:
    return sums / np.where(sums[pairs.COUNT], sums[pairs.COUNT], np.nan)


def _covariance(means: Floats) -> Floats:
    return means[pairs.PRODUCTS] - means[pairs.TAILS] * means[pairs.HEADS]


def _by_lag(
    problem: Problem, variables: Any, sums: Floats, edges: Floats, dip: float, **others: Any
) -> xr.Dataset:
    """With counts and distances. Of the `others`, only dims with a list of labels stay."""
    dims, pooled = variables["gamma"][0], _means(sums.sum(tuple(range(1, sums.ndim - 1))))
    lag = np.where(np.isnan(pooled[0]), (edges[1:] + edges[:-1]) / 2, pooled[pairs.DISTANCE])
    axis = problem.source.holder.variables[problem.source.names[0]].attrs
    unit = problem.geometry.space.unit
    length = describe("distance", {"units": unit} if unit else axis, "mean", 1)
    counted = {
        "count": (dims, sums[pairs.COUNT].astype(int), {"long_name": "number of pairs"}),
        "distance": (dims, _means(sums)[pairs.DISTANCE], length),
    }
    result = xr.Dataset(variables | counted, {"lag": ("lag", lag, length)})
    for dim, labels in others.items():
        result = result if labels is None else result.assign_coords({dim: np.atleast_1d(labels)})
        result = result if np.ndim(labels) else result.squeeze(dim)
    if dip:
        result = result.assign_coords(dip=dip)
    return result if result.gamma.ndim > 1 else result.drop_vars("distance")


def _edges(problem: Problem, bins: Any) -> Floats:
    if np.ndim(bins) == 0:
        diagonal = float(np.linalg.norm(problem.box[1] - problem.box[0]))
        diagonal = min(diagonal, 2 * problem.geometry.space.radius)
        return np.linspace(0, diagonal / 3 or 1, checks.whole("bins", bins) + 1)
    edges = reals("bins", bins)
    if len(edges) < 2 or edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise ValueError(
            f"bins={bins!r} are no edges. Pass at least two rising distances, or a count."
        )
    return edges


def _cones(problem: Problem, azimuth: Any, dip: float, tolerance: float) -> Floats:
    """A row for each direction: its unit vector (x, y, z), and the cosine of the `tolerance`.

    A single row of zeros accepts all directions.
    """
    if not 0 < checks.finite("tolerance", tolerance) <= 90:
        raise ValueError(
            f"tolerance={tolerance!r} is out of range. Pass degrees above 0, up to 90."
        )
    if azimuth is None and not checks.finite("dip", dip):
        return np.zeros((1, 4))
    if problem.geometry.spatial == 1 or (dip and len(problem.source.names) < 3):
        raise ValueError(
            f"azimuth={azimuth!r} and dip={dip!r} need more than the coordinates "
            f"{problem.source.names}. Leave them out."
        )
    azimuths = np.radians(np.atleast_1d(reals("azimuth", 0 if azimuth is None else azimuth)))
    dip_radians = math.radians(dip)
    least_cosine = max(math.cos(math.radians(tolerance)) - 1e-12, 1e-300)
    parts = (
        np.sin(azimuths) * math.cos(dip_radians),
        np.cos(azimuths) * math.cos(dip_radians),
        math.sin(dip_radians),
        least_cosine,
    )
    return np.stack(np.broadcast_arrays(*parts), axis=1)
