"""Observations that share a position, exactly or but for rounding."""

import dataclasses
import functools

import numpy as np
import scipy
import xarray as xr

from xmgk.arrays import Floats, Ints
from xmgk.inputs.positions.locations import Locations
from xmgk.inputs.values import numbers
from xmgk.models import checks
from xmgk.solver.spaces import Space

_SINGLE = 2.0**-22  # twice the relative rounding of single precision
_MOST_OF_SPACING = 1e-3


def snapped(locations: Locations, space: Space) -> Locations:
    """With one position for scattered locations that are only a rounding error apart.

    Left apart, their differing values would seem to show a field of enormous variance.
    """
    if not locations.is_scattered or min(axis.ndim for axis in locations.native) == 0:
        return locations
    native = np.column_stack([axis.values for axis in locations.native])
    rows = np.flatnonzero(~np.isnan(native).any(axis=1))
    if len(rows) < 2:
        return locations
    points = native[rows]
    if (period := space.period(0)) and np.ptp(points[:, 0]) > period - 1e-3:
        points[:, 0] %= period  # -180 and 180 are one meridian
    spacing = np.ptp(points, axis=0) / len(points) ** (1 / points.shape[1])
    tolerance = np.minimum(_SINGLE * abs(points).max(axis=0), _MOST_OF_SPACING * spacing.max())
    groups = _groups(points / np.where(tolerance > 0, tolerance, 1))
    for group in groups:
        native[rows[group]] = native[rows[group[np.lexsort(points[group].T)[0]]]]
    axes = (axis.copy(data=x) for axis, x in zip(locations.native, native.T, strict=True))
    return dataclasses.replace(locations, native=tuple(axes)) if groups else locations


def _groups(points: Floats) -> list[Ints]:
    """The sets of points within 1 of each other along each axis, but not all equal."""
    gaps = np.diff(np.sort(points, axis=0), axis=0)
    if not ((gaps > 0) & (gaps <= 1)).any():
        return []
    order = np.argsort(points[:, 0])
    is_close = np.diff(points[order, 0]) <= 1
    candidates = order[np.append(is_close, False) | np.append(False, is_close)]
    if len(candidates) == 0:
        return []
    distinct, index = np.unique(points[candidates], axis=0, return_inverse=True)
    pairs = scipy.spatial.KDTree(distinct).query_pairs(1, np.inf, output_type="ndarray")
    links = scipy.sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(distinct),) * 2)
    labels = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    by_label = scipy.ndimage.value_indices(labels[index.ravel()])
    groups = (candidates[by_label[label][0]] for label in np.unique(labels[pairs]))
    # A chain of close points that spans more than the tolerance is a dense transect, not a repeat.
    return [group for group in groups if np.ptp(points[group], axis=0).max() <= 1]


def warn_of_replicates(name: str, values: xr.Variable, locations: Locations) -> xr.Variable:
    """`values`, with a check that warns if exact observations at one position disagree."""
    if not locations.is_scattered:
        return values
    (dim,) = {dim for axis in locations.native for dim in axis.dims}
    columns = [column for column in locations.columns if dim in column.dims]
    if any(column.ndim > 1 for column in columns):
        return values
    rows, starts = _repeated(np.column_stack([column.values for column in columns]))
    if len(rows) == 0:
        return values
    repeated = values.isel({dim: rows})
    variance = xr.apply_ufunc(
        functools.partial(_variance_within, starts),
        repeated if repeated.chunks is None else repeated.chunk({dim: -1}),
        input_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[float],
    )
    return numbers.checked(functools.partial(_warn, name), values, variance)


def _repeated(points: Floats) -> tuple[Ints, Ints]:
    """The indices of rows that occur more than once, grouped, and where each group starts."""
    if (np.diff(np.sort(points[:, 0])) != 0).all():
        return np.zeros(0, int), np.zeros(0, int)
    order = np.lexsort(points.T)
    is_repeat = np.append(False, (np.diff(points[order], axis=0) == 0).all(axis=1))
    is_shared = is_repeat | np.append(is_repeat[1:], False)
    return order[is_shared], np.flatnonzero(~is_repeat[is_shared])


def _variance_within(starts: Ints, values: Floats) -> Floats:
    """The pooled within-group variance along the last axis; NaN if no group has two values."""
    counts = np.add.reduceat(~np.isnan(values), starts, axis=-1, dtype=int)
    means = np.add.reduceat(np.nan_to_num(values), starts, axis=-1) / np.maximum(counts, 1)
    deviations = values - np.repeat(means, np.diff(starts, append=values.shape[-1]), axis=-1)
    squares = np.where(abs(deviations) > _SINGLE * abs(values), deviations**2, 0).sum(axis=-1)
    freedom = np.maximum(counts - 1, 0).sum(axis=-1)
    return squares / np.where(freedom, freedom, np.nan)


def _warn(name: str, values: Floats, variance: Floats) -> None:
    if (variance > 0).any():
        pooled = np.nanmean(variance)
        checks.warn(
            f"Observations of {name!r} at one position disagree, with a standard deviation of "
            f"{pooled**0.5:.3g}. They are averaged, and the average is taken as exact. If that "
            f"scatter is measurement error, pass error_variance={pooled:.3g}."
        )
