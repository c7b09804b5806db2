"""Chooses, by label, the steps that each step borrows from: its donors."""

from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from xmgk.arrays import Floats, Ints
from xmgk.chunks.donors import Donors
from xmgk.inputs.positions import locations

MOST_DONORS = 32


def along(dim: Hashable, steps: Collection[Hashable], holder: xr.Dataset) -> Donors:
    """Each step along `dim`, then its donors, nearest first; of two as near, the earlier."""
    return Donors(list(steps).index(dim), _nearest(_as_numbers(dim, holder)))


def check(dim: Hashable, steps: Collection[Hashable], holder: xr.Dataset) -> None:
    if not isinstance(dim, Hashable) or dim not in steps:
        raise ValueError(_no_step(dim, steps, holder))
    labels = _as_numbers(dim, holder)
    if np.isnan(labels).any() or len(np.unique(labels)) < len(labels):
        raise ValueError(
            f"borrow={dim!r} chooses steps by their labels, but some are repeated or missing. "
            f"Give each step its own, or drop the repeats with drop_duplicates({dim!r})."
        )


def _no_step(dim: object, steps: Collection[Hashable], holder: xr.Dataset) -> str:
    problem = f"borrow={dim!r} is not a step: a dim of the data that their positions do not span."
    if steps:
        return f"{problem} Pass one of {tuple(steps)}."
    if isinstance(dim, str) and dim in holder.dims and locations.is_time(holder, dim):
        return (
            f"{problem} A covariance along={dim!r} already joins the steps: use one or the other."
        )
    return f"{problem} These data have none, so leave borrow out."


def _as_numbers(dim: Hashable, holder: xr.Dataset) -> Floats:
    """Names count by their alphabetical rank, and a dim with no labels by position."""
    labels = holder[dim].variable
    if labels.dtype.kind in "iuf":
        return labels.values.astype(float)
    if locations.calendar_of(labels):
        return locations.read_along(dim, labels).values
    return np.unique([str(label) for label in labels.values], return_inverse=True)[1].astype(float)


def _nearest(labels: Floats) -> Ints:
    order, count = np.argsort(labels), min(MOST_DONORS + 1, len(labels))
    ranks = np.argsort(order)[:, None] + np.arange(1 - count, count)
    candidates = order[np.clip(ranks, 0, len(labels) - 1)]
    apart = np.where((ranks >= 0) & (ranks < len(labels)), labels[candidates], np.inf)
    nearest = np.argsort(abs(apart - labels[:, None]), axis=1, kind="stable")[:, :count]
    return np.take_along_axis(candidates, nearest, axis=1)
