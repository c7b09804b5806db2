"""Ordinary kriging of indicators."""

import dataclasses
import functools
from collections.abc import Hashable, Sequence
from typing import Any, Literal

import dask.array as da
import numpy as np
import scipy
import xarray as xr
from dask.array.core import Array

from xmgk.chunks.conditioning import Job
from xmgk.labels import meanings, posterior
from xmgk.labels.arrays import EXTRA
from xmgk.labels.names import making_room
from xmgk.labels.stepwise import apply, stepwise
from xmgk.methods.pipeline import conditioning
from xmgk.methods.pipeline.fitting import model_of
from xmgk.methods.pipeline.latent import latent_of
from xmgk.methods.pipeline.options import Options
from xmgk.methods.pipeline.places import Target
from xmgk.methods.pipeline.problem import Problem, pose
from xmgk.methods.pipeline.sampling import NothingToFit
from xmgk.models import checks
from xmgk.models.covariance import Covariance, Nugget
from xmgk.models.local import Local
from xmgk.models.soft import Interval
from xmgk.models.transforms import NormalScore
from xmgk.solver import indicators, sites


def indicator_krige(
    source: xr.Dataset,
    var: Hashable,
    target: Target = None,
    *,
    thresholds: Sequence[float],
    method: Literal["derived", "fitted"] = "derived",
    **options: Any,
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
    **options
        As in `krige`, but for ``mean`` and ``quantiles``. ``drift`` is at least a constant.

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
    resolved = Options.of(
        "indicator_krige", options | {"thresholds": thresholds}, ("mean", "quantiles")
    )
    if not resolved.thresholds or not np.isfinite(resolved.thresholds).all():
        raise ValueError(f"thresholds={thresholds!r} has nothing to krige. Pass finite numbers.")
    if isinstance(resolved.covariance, Local):
        raise ValueError(
            "indicator_krige takes no Local model. Pass one covariance, or call krige."
        )
    problem = pose(meanings.as_ordered(source, var), var, target, resolved)
    problem = dataclasses.replace(problem, frame=making_room(problem.frame, "threshold"))
    gaussian = model_of(problem, for_variances=False) if method == "derived" else None
    rising, index = np.unique(resolved.thresholds, return_inverse=True)
    kriged = da.stack([_kriged(problem, threshold, gaussian) for threshold in rising], axis=-1)
    ordered = kriged.rechunk({-1: -1}).map_blocks(indicators.in_order, meta=np.empty(0))
    below = xr.Variable((*problem.frame.dims, "threshold"), ordered)

    tables = latent_of(problem.with_options(transform=resolved.transform or NormalScore())).tables
    function = functools.partial(indicators.median, thresholds=rising)
    median = stepwise(tables, function, below, core=[["threshold"]])[0]
    below, frame = below.isel(threshold=index).transpose("threshold", ...), problem.frame
    below.attrs = frame.describe("probability below the threshold of", 0)
    median.attrs = frame.describe("median of", 1)
    variables = {f"{frame.name}_prob_below": below, f"{frame.name}_median": median}
    coords = {"threshold": posterior.threshold_coordinate(resolved.thresholds, frame.attrs)}
    return frame.dataset("indicator_krige", variables, coords)


def _kriged(problem: Problem, threshold: float, gaussian: Any) -> Array:
    observed = {"values": _coded(problem, threshold)}
    observed |= {name: field for name, field in problem.observed.items() if name == "covariates"}
    coded = problem.with_options(
        transform=None, soft=None, drift=problem.options.drift or "constant"
    )
    coded = dataclasses.replace(coded, observed=observed)
    try:
        model = gaussian or model_of(coded, for_variances=False)
    except NothingToFit:  # all lie to one side, and any weights give that
        model = Nugget(1.0)
    assert isinstance(model, Covariance)
    job = Job(conditioning.plan_for(coded, model), coded.drift, indicators=gaussian is not None)
    return conditioning.run(coded, job, latent_of(coded).side, coded.target_side())[0]


def _coded(problem: Problem, threshold: float) -> xr.Variable:
    fields = problem.observed
    values = fields["values"]
    # Single-precision data that are written as the threshold are not below it.
    coded = ((values < threshold) & (values != float(np.float32(threshold)))).where(
        values.notnull()
    )
    if "noise" in fields:
        sd = fields["noise"].where(fields["noise"] > 0) ** 0.5
        coded = scipy.special.ndtr((threshold - values) / sd).fillna(coded)
    if isinstance(problem.options.soft, Interval):
        lower, upper = (fields["nodes"].isel({EXTRA: end}) for end in (0, 1))
        decided = fields["pdf"].isel({EXTRA: 0}).notnull() & (
            (upper <= threshold) | (lower >= threshold)
        )
        coded = coded.fillna((upper <= threshold).where(decided))
    elif problem.options.soft:
        share = functools.partial(sites.share_below, threshold=threshold)
        coded = coded.fillna(apply(share, [fields["nodes"], fields["pdf"]], [[EXTRA]] * 2)[0])
    return coded.transpose(*values.dims)
