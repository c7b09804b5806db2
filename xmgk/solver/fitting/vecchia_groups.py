"""Cuts points into the groups of block Vecchia, and gives each its neighbors."""

from collections.abc import Sequence

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.kriging.vecchia import nearest_earlier
from xmgk.engine.lanes import empty_tile


def compact(points: Floats, chosen: Ints, size: int) -> list[Ints]:
    """Cut the `chosen` points across their longest side, into runs of `size` and a last one."""
    if len(chosen) <= size:
        return [chosen]
    axes = points.take(chosen, axis=0).T.copy()
    chosen = chosen[axes[(axes.max(axis=1) - axes.min(axis=1)).argmax()].argsort(kind="stable")]
    middle = size * ((len(chosen) + size - 1) // size // 2)
    return compact(points, chosen[:middle], size) + compact(points, chosen[middle:], size)


def with_neighbors(points: Floats, runs: Sequence[Ints], count: int) -> tuple[Ints, Ints]:
    """The `members` and the `groups` that `conditional_residuals` takes.

    Each run but the first, which must have as many, is given the `count` nearest earlier points.
    """
    if len(runs) == 1:
        return runs[0], np.array([[0, 0, len(runs[0])]])
    order, ends = np.concatenate(runs), np.cumsum([len(run) for run in runs])
    points, starts = points[order], np.append(0, ends)
    corners = [extreme.reduceat(points, starts[:-1]) for extreme in (np.minimum, np.maximum)]
    nearest = np.zeros((len(runs) - 1, count + 1), np.int64)
    room = np.zeros(count + 1), empty_tile(points.shape[1] * max(map(len, runs)) + 1)
    nearest_earlier(points, starts, np.stack(corners, 1), nearest, *room)
    members = np.insert(order, ends[:-1].repeat(count), order[nearest[:, :-1].ravel()])
    stops = ends + count * np.arange(len(runs))
    return members, np.column_stack([np.append(0, stops[:-1]), stops - np.diff(starts), stops])
