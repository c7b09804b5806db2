"""The kriging weights themselves."""

import dataclasses
import math
from collections.abc import Hashable

import dask.array as da
import numpy as np
import xarray as xr

from xmgk.inputs.options import (
    ChunkSizes,
    Coords,
    DriftTerms,
    ErrorVariance,
    GeometryName,
    Mask,
    Mean,
    Options,
    Outliers,
    Soft,
    Transform,
    suggesting_options,
)
from xmgk.inputs.positions.locating import Target
from xmgk.models import checks
from xmgk.models.local import Model
from xmgk.models.neighborhoods import Neighborhood, Patches
from xmgk.pipeline.stage1_problem import pose
from xmgk.pipeline.stage3_fit import modeled
from xmgk.pipeline.stage4_imputation import gaussian_values
from xmgk.pipeline.stage5_kriging import krige_targets
from xmgk.results.template import inherit

_TOGETHER = 256  # observations whose weights a task finds


@suggesting_options
def weights(
    source: xr.Dataset,
    var: Hashable,
    target: Target = None,
    *,
    covariance: Model | None = None,
    transform: Transform = None,
    error_variance: ErrorVariance = None,
    soft: Soft = None,
    mean: Mean = None,
    drift: DriftTerms = None,
    outliers: Outliers = None,
    filter_nugget: bool = False,
    neighborhood: Neighborhood = Patches(),
    coords: Coords = None,
    geometry: GeometryName = None,
    mask: Mask = None,
    chunks: ChunkSizes = None,
) -> xr.DataArray:
    """The weight of each observation in the mean at each target: the basis functions.

    They are weights of anomalies. With m the mean, which by default is that of the step's data,
    the map is m + Σ weight × (value - m). With a ``drift``, or a `Local` model, they sum to 1
    and m drops out.

    Parameters
    ----------
    source, var, target
        As in `krige`.
    covariance, transform, error_variance, soft, mean, drift, outliers, neighborhood, coords, \
geometry, mask, chunks
        As in `krige`. By default there is no transform. With one, the weights are of scores.
    filter_nugget
        As in `krige`. It changes only the weights at the data's own places.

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
    problem = pose(source, var, target, Options.among(locals()))
    observed, template = problem.source, problem.template
    count, targets = (
        math.prod(place.locations.sizes.values()) for place in (observed, problem.target)
    )
    checks.fits_in_memory(
        f"A matrix of weights for {count:,} observations and {targets:,} targets",
        8 * count * max(count, targets),
        "Select a smaller source or target.",
    )
    problem = dataclasses.replace(problem, depth=min(count, _TOGETHER))
    problem, model = modeled(problem, for_variances=problem.observations.error_variance is not None)
    transformed = gaussian_values(problem, model)

    # The weights of an observation are the map that a 1 there, and 0 elsewhere, gives.
    numbers = da.arange(count, chunks=_TOGETHER)
    data = transformed.source.with_first_step(numbers.chunks[0])
    at = problem.lazy_target().with_first_step(numbers.chunks[0])
    values = data.fields.values
    impulses = data.numbers() == numbers[(slice(None), *[None] * (values.ndim - 1))]
    data = data.with_fields(values=np.where(np.isnan(values), np.nan, impulses))
    data = data.with_per_step(center=None, amplitude=None)
    found = da.moveaxis(krige_targets(problem, model, data, at).moments[0], 0, -1)

    labels = inherit(
        observed.holder, observed.locations.sizes, [*observed.names, *observed.along], scalars=False
    )
    taken = {*template.dims, *template.coords.variables, *template.coords.dims}
    names = {
        name: f"source_{name}"
        for name in {*labels.variables, *labels.dims, *observed.locations.sizes} & taken
    }
    dims = (*template.dims, *(names.get(dim, dim) for dim in observed.locations.sizes))
    shape = (*found.shape[:-1], *observed.locations.sizes.values())
    subject = "the anomaly of" if problem.options.transform is None else "the normal score of"
    attrs = template.describe(f"kriging weight of {subject}", 0)
    attrs["comment"] = "The map is the mean plus the sum of weight * (value - mean)."
    variable = xr.Variable(dims, found.rechunk({-1: -1}).reshape(shape), attrs)
    labels = labels.rename(
        {old: new for old, new in names.items() if old in {*labels.variables, *labels.dims}}
    )
    return template.array(f"{template.name}_weight", variable, labels.coords)
