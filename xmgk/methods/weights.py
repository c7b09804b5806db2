"""The kriging weights themselves."""

import dataclasses
import math
from collections.abc import Hashable
from typing import Any

import dask.array as da
import xarray as xr

from xmgk.inputs.options import OUTPUTS, Options
from xmgk.inputs.positions.locating import Target
from xmgk.models import checks
from xmgk.models.local import Local
from xmgk.pipeline.stage1_problem import pose
from xmgk.pipeline.stage3_fit import model_of
from xmgk.pipeline.stage5_kriging import condition, prepared
from xmgk.results.template import inherit

_TOGETHER = 256  # observations whose weights a task finds


def weights(
    source: xr.Dataset, var: Hashable, target: Target = None, **options: Any
) -> xr.DataArray:
    """The weight of each observation in the mean at each target: the basis functions.

    They are weights of anomalies. With m the mean, which by default is that of the step's data,
    the map is m + Σ weight × (value - m). With a ``drift`` they sum to 1, and m drops out.

    Parameters
    ----------
    source, var, target
        As in `krige`.
    **options
        As in `gp`, but for ``quantiles`` and ``thresholds``. With a ``transform``, the weights are
        those of the normal scores.

    Returns
    -------
    DataArray
        Lazy, along the steps, the target's dims and the source's. Those of the source's dims and
        coordinates whose names the target uses too get the prefix ``source_``.

    Examples
    --------
    >>> ds = xr.Dataset({"t": ("x", [1.0, 3.0])}, {"x": [-1.0, 1.0]})
    >>> found = ds.mgk.weights("t", {"x": [0.0]}, covariance=xmgk.Exponential(1, 1))
    >>> found.dims, found.values.round(3)
    (('x', 'source_x'), array([[0.324, 0.324]]))
    """
    problem = pose(
        source, var, target, Options.of("weights", {"transform": None} | options, OUTPUTS)
    )
    own, template = problem.source, problem.template
    count, targets = (math.prod(place.locations.sizes.values()) for place in (own, problem.target))
    checks.fits_in_memory(
        f"A matrix of weights for {count:,} observations and {targets:,} targets",
        8 * count * max(count, targets),
        "Select a smaller source or target.",
    )
    if isinstance(problem.options.covariance, Local):
        raise ValueError(
            "weights takes no Local model, whose means depend on the data. Pass one covariance."
        )
    problem = dataclasses.replace(problem, depth=min(count, _TOGETHER))
    model = model_of(problem, for_variances="noise" in problem.observed)
    latent = prepared(problem, model)

    # The weights of an observation are the map that a 1 there, and 0 elsewhere, gives.
    numbers = da.arange(count, chunks=_TOGETHER)
    side, wanted = (
        s.with_first_step(numbers.chunks[0]) for s in (latent.side, problem.target_side())
    )
    values = side.fields["values"]
    side = side.having(
        values=0 * values + (side.rows() == numbers[(slice(None), *[None] * (values.ndim - 1))])
    )
    side = side.with_per_step(
        **{name: 0 * array for name, array in side.per_step.items() if name == "center"}
    )
    found = da.moveaxis(condition(problem, model, latent.having(side), wanted)[0], 0, -1)

    labels = inherit(own.holder, own.locations.sizes, [*own.names, *own.along], scalars=False)
    taken = {*template.dims, *template.coords.variables, *template.coords.dims}
    names = {
        name: f"source_{name}"
        for name in {*labels.variables, *labels.dims, *own.locations.sizes} & taken
    }
    dims = (*template.dims, *(names.get(dim, dim) for dim in own.locations.sizes))
    shape = (*found.shape[:-1], *own.locations.sizes.values())
    subject = "the anomaly of" if problem.options.transform is None else "the normal score of"
    attrs = template.describe(f"kriging weight of {subject}", 0)
    attrs["comment"] = "The map is the mean plus the sum of weight * (value - mean)."
    variable = xr.Variable(dims, found.rechunk({-1: -1}).reshape(shape), attrs)
    labels = labels.rename(
        {old: new for old, new in names.items() if old in {*labels.variables, *labels.dims}}
    )
    return template.array(f"{template.name}_weight", variable, labels.coords)
