"""Holds values against the physical limits that ``bounds`` gives."""

import functools
from dataclasses import replace

import numpy as np
import xarray as xr

from xmgk.arrays import Flags, Floats
from xmgk.chunks.fields import Observations
from xmgk.inputs.to_dask import EXTRA
from xmgk.inputs.values import numbers
from xmgk.models.transforms import Bounds

_SINGLE_PRECISION = 3e-7  # relative; a few roundings, as in unpacking


def snapped(values: xr.Variable, bounds: Bounds) -> xr.Variable:
    """With values that equal a bound in single precision put on it, such as a float32 -1.8."""
    for bound in filter(np.isfinite, bounds):
        values = values.where(~(abs(values - bound) <= _SINGLE_PRECISION * abs(bound)), bound)
    return values


def checked(data: Observations[xr.Variable], bounds: Bounds) -> Observations[xr.Variable]:
    """Refuses observations that are impossible. One with an error may well lie outside."""
    if not bounds.is_set:
        return data
    message = (
        f"The data hold <0>, outside bounds={bounds.pair}. Widen the bounds, clip or mask such "
        "values, or pass their error_variance."
    )
    errors = xr.Variable((), 0.0) if data.error_variance is None else data.error_variance
    is_possible = functools.partial(_is_possible, bounds)
    values = numbers.require(is_possible, message, snapped(data.values, bounds), errors)
    if data.soft_nodes is not None and data.soft_density is not None:
        least, most = (snapped(data.soft_nodes.isel({EXTRA: end}), bounds) for end in (0, -1))
        is_given = data.soft_density.isel({EXTRA: 0}).notnull()
        message = (
            f"A soft observation spans <1> to <2>, wholly outside bounds={bounds.pair}. Widen the "
            "bounds, or mask it."
        )
        overlaps = functools.partial(_overlaps, bounds)
        values = numbers.require(overlaps, message, values, least, most, is_given)
    return replace(data, values=values)


def _is_possible(bounds: Bounds, values: Floats, errors: Floats) -> Flags:
    return ~((values < bounds.lower) | (values > bounds.upper)) | (errors > 0)


def _overlaps(bounds: Bounds, _: Floats, least: Floats, most: Floats, is_given: Flags) -> Flags:
    return ~(is_given & ((most < bounds.lower) | (least > bounds.upper)))
