"""Sums over a bounded number of pairs of observations, within steps or between times."""

import dataclasses
import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.loops import pairs
from xmgk.inputs.positions import locations
from xmgk.models.covariance import as_number
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.sample import drawing
from xmgk.pipeline.stage1_problem import Problem
from xmgk.runtime.progress import progress
from xmgk.solver.fitting.objectives import detrended

_MOST_PAIRS, _MOST_READ, _MOST_STEPS = 2e8, 5e7, 2000
_ENOUGH = 4000  # locations of a step; beyond that, more steps tell more

#: Samples of two steps, or one twice, as rows of x, y, z and the value.
Pairing = tuple[Floats, Floats]


def sum_pairs(problem: Problem, edges: Floats, cones: Floats, time_lags: Any) -> Floats:
    """The sums of `xmgk.engine.loops.pairs`, as (sum, time lag, cone, bin)."""
    with progress(f"variogram of {problem.template.name}") as report:
        by_lag = (
            [_within_steps(problem)] if time_lags is None else _between_times(problem, time_lags)
        )
        report("summing pairs")
        sums = np.zeros((7, len(by_lag), len(cones), len(edges) - 1))
        for number, pairings in enumerate(by_lag):
            for tails, heads in pairings:
                sums[:, number] += sums_between(problem, tails, heads, edges, cones)
    return sums


def sums_between(
    problem: Problem, tails: Floats, heads: Floats, edges: Floats, cones: Floats
) -> Floats:
    """Of one `Pairing`, as (sum, cone, bin)."""
    edges = edges * (1 + 1e-12)  # so that rounding does not scatter a grid's equal distances
    is_curved = problem.geometry.space.radius < math.inf  # then azimuths are from the local north
    found = pairs.sum_pairs(tails, heads, tails is heads, edges, cones, is_curved)
    if tails is heads and not cones[0, 3]:  # with no direction, neither end is the head
        found[[pairs.TAILS, pairs.HEADS]] = (found[pairs.TAILS] + found[pairs.HEADS]) / 2
    return found


def budget(problem: Problem, cost: int) -> tuple[dict[Hashable, Any], int]:
    """Which steps to take, and how many locations of each, if a step counts `cost` times."""
    count = problem.source.locations.count
    affordable = min(2 * _MOST_PAIRS / min(count, _ENOUGH) ** 2, _MOST_READ / count) / cost
    indexers = next(drawing.step_batches(problem.steps, int(np.clip(affordable, 1, _MOST_STEPS))))
    chosen = drawing.count_of(problem, indexers)
    return indexers, int((2 * _MOST_PAIRS / chosen / cost) ** 0.5)


def _within_steps(problem: Problem) -> list[Pairing]:
    indexers, size = budget(problem, 1)
    drawn = drawing.draw(problem, indexers, size)
    return [(rows, rows) for rows in map(rows_of, drawn.values.flat)]


def _between_times(problem: Problem, time_lags: Any) -> list[list[Pairing]]:
    dim, times, offsets = _times(problem, time_lags)
    indexers, size = budget(problem, 2 * len(offsets))
    tails, order = np.arange(len(times))[indexers[dim]], np.argsort(times)
    wanted = times[tails] + offsets[:, None]
    heads = order[np.minimum(np.searchsorted(times, wanted - 1e-4, sorter=order), len(times) - 1)]
    exists = abs(times[heads] - wanted) < 1e-4
    needed = np.union1d(tails, heads[exists])

    # A table or a mean for each time would hide what the times have in common.
    transform = problem.options.transform
    if isinstance(transform, NormalScore) and transform.pool is None:
        transform = dataclasses.replace(transform, pool=str(dim))
    pooled = problem.with_options(transform=transform, mean=problem.options.mean or 0.0)
    drawn = drawing.draw(pooled, indexers | {dim: needed}, size).transpose(dim, ...)
    by_time = zip(needed, drawn.values.reshape(len(needed), -1), strict=True)
    rows = {time: list(map(rows_of, steps)) for time, steps in by_time}

    def joined(firsts: Ints, seconds: Ints) -> Iterator[Pairing]:
        for first, second in zip(firsts, seconds, strict=True):
            yield from zip(rows[first], rows[second], strict=True)

    return [list(joined(tails[has], own[has])) for own, has in zip(heads, exists, strict=True)]


def _times(problem: Problem, time_lags: Any) -> tuple[Hashable, Floats, Floats]:
    """The dim of time, and its labels and the lags in one unit."""
    holder = problem.source.holder
    dims = [dim for dim in problem.steps if locations.is_time(holder, dim)] or list(problem.steps)
    if len(dims) != 1:
        raise ValueError(
            f"time_lags needs one step dim of times, but the steps are {tuple(problem.steps)}. "
            "Call it 'time'."
        )
    lags = np.atleast_1d(time_lags)
    if lags.dtype.kind in "iu":
        return dims[0], np.arange(float(problem.steps[dims[0]])), lags.astype(float)
    if lags.dtype.kind not in "mO" or not locations.calendar_of(holder[dims[0]].variable):
        raise ValueError(
            f"time_lags={time_lags!r} does not fit {dims[0]!r}. Pass whole numbers of steps, or "
            "timedeltas for dates."
        )
    return dims[0], locations.read_along(dims[0], holder.variables[dims[0]]).values, as_number(lags)


def rows_of(step: drawing.SampledStep) -> Floats:
    sample = step.observed
    rows = np.zeros((len(sample.points), 4))
    if len(rows):
        rows[:, : sample.points.shape[1]], rows[:, 3] = sample.points, detrended([sample])
    return rows
