"""Whether amplitudes pay, and how errors persist: both from the residuals of a bounded sample."""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from xmgk.arrays import Flags, Floats, Ints
from xmgk.inputs.positions import locations
from xmgk.models.adaptive import Adaptive
from xmgk.models.components import Component
from xmgk.models.covariance import Covariance, Nugget, Sum
from xmgk.models.families import Exponential
from xmgk.pipeline.adapting import residual_job
from xmgk.pipeline.sample import drawing
from xmgk.pipeline.sample.drawing import SampledStep
from xmgk.pipeline.stage1_problem import Problem
from xmgk.runtime.threads import Threads
from xmgk.solver.fitting.objectives import detrended
from xmgk.solver.fitting.persistence import fit_persistence
from xmgk.solver.kriging import amplitude, censoring
from xmgk.solver.kriging.amplitude import Sample
from xmgk.solver.kriging.gaussian_data import GaussianData, numbered_rows
from xmgk.solver.kriging.plan import Plan

_OBSERVATIONS, _MOST_READ = 16_000, 2_000_000  # in the sample; and read for it
_LEAST_STEPS, _MOST_STEPS = 4, 96
_RUN = np.array([0, 1, 2, 4, 8, 16])  # steps after a start: between them lie all the short lags
_FOLDS, _ENOUGH_GAINS = 4, 500  # the second, for their standard error to be trusted
_LEAST_GAIN, _LEAST_EVIDENCE = 0.01, 2.0  # in log score for each value; and in standard errors

_Fold = tuple[Flags, Floats]


def adapted(
    problem: Problem,
    plain: Covariance,
    given: Adaptive | None,
    of_the_fit: list[SampledStep],
    threads: Threads,
) -> Covariance:
    """The model as `given`; or, if nothing was, an `Adaptive` one where that pays."""
    dim = _time_dim(problem)
    if given and (given.persistence or dim is None):
        return given.around(plain)
    is_one_map = math.prod(problem.steps.values()) == 1 and not problem.geometry.along
    indexers, steps = ({}, of_the_fit) if is_one_map else _drawn(problem, dim)

    plan = residual_job(problem, Component(plain), is_sample=True).plan
    if (sample := _on_shared_points(plan, steps)) is None:
        return given.around(plain) if given else plain
    plain_residuals = functools.partial(amplitude.residuals, plan, sample, np.zeros(len(steps)))
    folds: Iterator[_Fold] = (_at_fold(plan, sample, number) for number in range(_FOLDS))
    if dim is None:  # no persistence decides the matter, so the first fold is sure to be needed
        calls: list[Any] = [plain_residuals, lambda: next(folds)]
        residuals, first = threads.map(operator.call, calls)
        folds, persistence = itertools.chain([first], folds), None
    else:
        residuals = plain_residuals()
        found = amplitude.of_steps(plan, sample, residuals)[1]
        persistence = _persistence(problem, dim, indexers[dim], found)
    pays = given or persistence or _amplitudes_pay(residuals, folds)
    return Adaptive(plain, persistence=persistence) if pays else plain


def _drawn(problem: Problem, dim: Hashable | None) -> tuple[dict[Hashable, Any], list[SampledStep]]:
    """Which steps were chosen, and their samples, with any time dim first."""
    count = np.clip(_MOST_READ // problem.source.locations.count, _LEAST_STEPS, _MOST_STEPS)
    indexers: dict[Hashable, Any] = {} if dim is None else {dim: _runs(problem, dim, int(count))}
    others = {other: size for other, size in problem.steps.items() if other != dim}
    room = int(count) // (len(indexers[dim]) if indexers else 1)
    indexers |= next(drawing.step_batches(others, max(room, 1)))
    size = math.prod(np.arange(problem.steps[d])[index].size for d, index in indexers.items())
    drawn = drawing.draw(problem, indexers, _OBSERVATIONS // max(size, _LEAST_STEPS))
    return indexers, list(drawn.transpose(*[dim] * (dim is not None), ...).values.flat)


def _time_dim(problem: Problem) -> Hashable | None:
    holder = problem.source.holder
    dims = (dim for dim, size in problem.steps.items() if size > 1 and dim in holder.variables)
    timed = (dim for dim in dims if locations.is_time(holder, dim))
    return next(
        (
            dim
            for dim in timed
            if holder[dim].dtype.kind in "iufMm" or locations.calendar_of(holder[dim].variable)
        ),
        None,
    )


def _times(problem: Problem, dim: Hashable) -> Floats:
    return locations.read_along(dim, problem.source.holder.variables[dim]).values


def _runs(problem: Problem, dim: Hashable, most: int) -> Ints:
    """Short runs of steps in the order of time, which are spread over the record."""
    order = np.argsort(_times(problem, dim), kind="stable")
    if len(order) <= most:
        return order
    run = _RUN[: max(most // 2, 2)]
    starts = np.linspace(0, len(order) - 1 - run[-1], max(most // len(run), 2)).astype(int)
    return order[np.unique(np.add.outer(starts, run))]


def _on_shared_points(plan: Plan, steps: list[SampledStep]) -> Sample | None:
    """All steps on the union of their locations, for one call of the solver; None with no data."""
    parts = [step.observed for step in steps]
    points, index = numbered_rows(np.concatenate([part.points for part in parts]))
    if len(points) == 0:
        return None
    columns = np.split(index, np.cumsum([len(part.points) for part in parts])[:-1])
    values, noise, means = np.zeros((3, len(steps), len(points)))
    values[:] = np.nan
    for number, (part, at) in enumerate(zip(parts, columns, strict=True)):
        if len(at):
            values[number, at], noise[number, at] = part.values[0], part.noise[0]
            means[number, at] = part.values[0] - detrended([part])
    data = GaussianData(plan.in_cube(list(points.T)), values, noise, np.zeros((1, len(points), 0)))
    ties = [[] if step.table is None else censoring.censorings(step.table) for step in steps]
    return Sample(data, means, ties, np.ones((1, len(points)), bool))


def _at_fold(plan: Plan, sample: Sample, number: int) -> _Fold:
    """The locations of a fold, and the logarithms of their amplitudes by the other folds."""
    points = sample.data.points
    held = np.arange(len(points)) % _FOLDS == number  # in sorted order, so it is spread evenly
    # Without an error variance too, a location is no gap, and steps still share their factors.
    values, noise = np.where(held, np.nan, [sample.data.values, sample.data.noise])
    data = dataclasses.replace(sample.data, values=values, noise=noise)
    of_steps, found = amplitude.of_steps(plan, sample._replace(data=data))
    of_places = amplitude.of_places(plan, points, found, points[held], len(points))
    return held, of_steps[:, [amplitude.NEAR]] + of_places


def _amplitudes_pay(plain: amplitude.Residuals, folds: Iterator[_Fold]) -> bool:
    """By the log score of each residual, under amplitudes from other folds of the locations."""
    gains = []
    for held, logs in folds:
        share, size = plain.share[:, held], plain.size[:, held]
        sd = np.sqrt(1 + share * np.expm1(logs))
        # A Laplace score, like the amplitudes themselves, is not ruled by one blunder.
        gains.append((size - size / sd - np.log(sd))[share > 0])
        gain = np.concatenate(gains)
        mean, error = (gain.mean(), gain.std() / len(gain) ** 0.5) if len(gain) else (0.0, 0.0)
        if len(gain) >= _ENOUGH_GAINS and abs(mean - _LEAST_GAIN) > _LEAST_EVIDENCE * error:
            break  # more folds would not change the answer
    return bool(mean > max(_LEAST_GAIN, _LEAST_EVIDENCE * error))


def _persistence(
    problem: Problem, dim: Hashable, chosen: Ints, found: amplitude.Residuals
) -> Covariance | None:
    times = _times(problem, dim)[chosen]
    signed, is_known = (x.reshape(len(times), -1) for x in (found.signed, np.sign(found.share)))
    # A wild value is no evidence against persistence.
    if not (decays := fit_persistence(np.clip(signed, -4, 4), is_known, times)):
        return None
    is_dated = locations.calendar_of(problem.source.holder.variables[dim]) is not None

    def scale(length: float) -> float | np.timedelta64:
        if not is_dated:
            return length
        # In the longest unit that keeps two digits, so that it can be read.
        if length >= 10 * 86_400:
            return np.timedelta64(round(length / 86_400), "D")
        if length >= 10 * 3_600:
            return np.timedelta64(round(length / 3_600), "h")
        return np.timedelta64(math.ceil(length), "s")

    parts = [Exponential(scale(d.scale), round(d.share, 3), along=str(dim)) for d in decays]
    rest = round(1 - sum(part.total_variance for part in parts), 3)
    return Sum.of(*parts, Nugget(max(rest, 0.0), along=str(dim)))
