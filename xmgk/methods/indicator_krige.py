"""Ordinary kriging of indicators."""

import dataclasses
import functools
from collections.abc import Hashable, Sequence
from typing import Literal

import dask.array as da
import numpy as np
import scipy
import xarray as xr
from dask.array.core import Array

from xmgk.chunks.fields import Observations
from xmgk.inputs.options import (
    Borrow,
    ChunkSizes,
    Coords,
    DriftTerms,
    ErrorVariance,
    GeometryName,
    Mask,
    Options,
    Outliers,
    Soft,
    Transform,
    suggesting_options,
)
from xmgk.inputs.positions.locating import Target
from xmgk.inputs.to_dask import EXTRA
from xmgk.inputs.values import meanings
from xmgk.models import checks
from xmgk.models.covariance import Nugget
from xmgk.models.local import Model
from xmgk.models.neighborhoods import Neighborhood, Patches
from xmgk.models.soft import Interval
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.sample.drawing import NothingToFit
from xmgk.pipeline.stage1_problem import Problem, pose
from xmgk.pipeline.stage2_transform import transform_source
from xmgk.pipeline.stage3_fit import model_of
from xmgk.pipeline.stage5_kriging import krige_targets
from xmgk.pipeline.terrain import terrain_of, with_terrain
from xmgk.results import posterior
from xmgk.results.names import making_room
from xmgk.results.stepwise import apply, stepwise
from xmgk.solver.transform import indicators, pseudo_observations


@suggesting_options
def indicator_krige(
    source: xr.Dataset,
    var: Hashable,
    target: Target = None,
    *,
    thresholds: Sequence[float],
    method: Literal["derived", "fitted"] = "derived",
    covariance: Model | None = None,
    transform: Transform = NormalScore(),
    error_variance: ErrorVariance = None,
    soft: Soft = None,
    drift: DriftTerms = None,
    outliers: Outliers = None,
    borrow: Borrow = None,
    neighborhood: Neighborhood = Patches(),
    coords: Coords = None,
    geometry: GeometryName = None,
    mask: Mask = None,
    chunks: ChunkSizes = None,
) -> xr.Dataset:
    """Krige, for each threshold, whether the value lies below it.

    An interval is 1 or 0 where it lies wholly to one side, and missing where it does not. A
    density or an error variance gives its probability.

    Parameters
    ----------
    source, var, target
        As in `krige`.
    thresholds : sequence of float
    method : {"derived", "fitted"}
        Whether ``covariance`` is that of the Gaussian values, from which each indicator's follows,
        or that of the indicators, whose open parameters are fitted for each threshold.
    covariance, transform, error_variance, soft, drift, outliers, borrow, neighborhood, coords, \
geometry, mask, chunks
        As in `krige`. The `drift` is at least a constant.

    Returns
    -------
    Dataset
        ``{var}_prob_below``, within [0, 1] and rising with the threshold, and ``{var}_median``.

    Examples
    --------
    >>> ds = xr.Dataset({"t": ("x", [1.0, 3.0])}, {"x": [0.0, 2.0]})
    >>> model = xmgk.Exponential(1, 1)
    >>> found = ds.mgk.indicator_krige("t", {"x": [0, 1]}, thresholds=[2], covariance=model)
    >>> found.t_prob_below.values
    array([[1. , 0.5]])
    """
    checks.one_of("method", method, ("derived", "fitted"))
    options = Options.among(locals())
    if not options.thresholds or not np.isfinite(options.thresholds).all():
        raise ValueError(f"thresholds={thresholds!r} has nothing to krige. Pass finite numbers.")
    problem = pose(meanings.as_ordered(source, var), var, target, options)
    problem = dataclasses.replace(problem, template=making_room(problem.template, "threshold"))
    gaussian = model_of(problem, for_variances=False) if method == "derived" else None
    problem = problem.without_outliers()
    if model := gaussian or covariance:
        problem = with_terrain(problem, problem, terrain_of(problem, model))
    rising, index = np.unique(options.thresholds, return_inverse=True)
    kriged = da.stack([_kriged(problem, threshold, gaussian) for threshold in rising], axis=-1)
    ordered = kriged.rechunk({-1: -1}).map_blocks(indicators.in_order, meta=np.empty(0))
    below = xr.Variable((*problem.template.dims, "threshold"), ordered)

    tables = transform_source(
        problem.with_options(transform=options.transform or NormalScore())
    ).tables
    function = functools.partial(indicators.median, thresholds=rising)
    median = stepwise(tables, function, below, core=[["threshold"]])[0]
    below, template = below.isel(threshold=index).transpose("threshold", ...), problem.template
    below.attrs = template.describe("probability below the threshold of", 0)
    median.attrs = template.describe("median of", 1)
    variables = {f"{template.name}_prob_below": below, f"{template.name}_median": median}
    labels = {"threshold": posterior.threshold_coordinate(options.thresholds, template.attrs)}
    return template.dataset("indicator_krige", variables, labels)


def _kriged(problem: Problem, threshold: float, gaussian: Model | None) -> Array:
    """Under the covariance that follows from a `gaussian` model, or else a fitted one."""
    indicators = Observations(
        _coded(problem, threshold), covariates=problem.observations.covariates
    )
    coded = problem.with_options(
        transform=None, soft=None, drift=problem.options.drift or "constant"
    )
    coded = dataclasses.replace(coded, observations=indicators)
    try:
        model = gaussian or model_of(coded, for_variances=False)
    except NothingToFit:  # all lie to one side, and any weights give that
        model = Nugget(1.0)
    source = transform_source(coded).source
    return krige_targets(coded, model, source, kind="indicators" if gaussian else "plain").moments[
        0
    ]


def _coded(problem: Problem, threshold: float) -> xr.Variable:
    """The probability that each observation lies below the threshold."""
    data = problem.observations
    values, nodes, density = data.values, data.soft_nodes, data.soft_density
    # Single-precision data that are written as the threshold are not below it.
    coded = ((values < threshold) & (values != float(np.float32(threshold)))).where(
        values.notnull()
    )
    if data.error_variance is not None:
        sd = data.error_variance.where(data.error_variance > 0) ** 0.5
        coded = scipy.special.ndtr((threshold - values) / sd).fillna(coded)
    if nodes is None or density is None:
        return coded.transpose(*values.dims)
    if isinstance(problem.options.soft, Interval):
        lower, upper = (nodes.isel({EXTRA: end}) for end in (0, 1))
        is_to_one_side = (upper <= threshold) | (lower >= threshold)
        soft = (upper <= threshold).where(density.isel({EXTRA: 0}).notnull() & is_to_one_side)
    else:
        share = functools.partial(pseudo_observations.share_below, threshold=threshold)
        soft = apply(share, [nodes, density], [[EXTRA]] * 2)[0]
    return coded.fillna(soft).transpose(*values.dims)
