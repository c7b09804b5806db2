"""Draws a bounded sample of the primary and its secondaries, at shared locations where it can."""

import dataclasses
import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import dask
import numpy as np

from xmgk.chunks.tasks import samples
from xmgk.pipeline.cokriging import secondaries_of, with_secondaries
from xmgk.pipeline.sample.drawing import (
    FEWEST,
    LEAST_STEPS,
    MOST_READ,
    MOST_TIED,
    NothingToFit,
    SampledStep,
    count_of,
    step_batches,
    tied_share,
)
from xmgk.pipeline.stage1_problem import Problem
from xmgk.pipeline.stage2_transform import transform_source
from xmgk.solver.fitting.sampling import evenly_scattered
from xmgk.solver.kriging.cokriging import of_number

#: One step: of the primary, and then of each secondary.
JointStep = list[SampledStep]

_MOST_STEPS = 100  # to look at


def sample_of(problem: Problem, size: int) -> list[JointStep]:
    """Steps in which the most variables vary, and among those the ones with few ties.

    A variable that does not vary in a step is left out of it.
    """
    names = [problem.template.name, *problem.secondaries]
    affordable = MOST_READ // (problem.source.locations.count * len(names))
    chosen: list[JointStep] = []
    is_seen = np.zeros(len(names), bool)
    for indexers in step_batches(problem.steps, int(np.clip(affordable, LEAST_STEPS, _MOST_STEPS))):
        count = count_of(problem, indexers)
        drawn = draw(problem, indexers, size // min(count, LEAST_STEPS))
        steps = [list(map(_if_varying, step)) for step in drawn]
        scattered = evenly_scattered(len(steps))
        ranks = sorted(range(len(steps)), key=lambda i: (*_defects(steps[i]), scattered[i]))
        for step in (steps[i] for i in ranks):
            varies = _sizes(step) > 0
            has_room = sum(_sizes(each).sum() for each in chosen) < size
            if (varies & ~is_seen).any() or (has_room and varies[0]):
                chosen.append(step)
                is_seen |= varies
        if is_seen.all():
            return chosen
    raise NothingToFit(
        f"A covariance cannot be fitted to {names[is_seen.argmin()]!r}: that takes a step with at "
        f"least {FEWEST} locations whose values are not all equal. Leave it out of secondary=."
    )


def draw(problem: Problem, indexers: Mapping[Hashable, Any], size: int) -> list[JointStep]:
    """About `size` observations of each of some steps, in the order of their dims' names."""
    some = problem.at_steps(indexers)
    first, *others = sources = [transform_source(p).source for p in (some, *secondaries_of(some))]
    joint = with_secondaries(first, others, itertools.repeat(1.0))
    lazy = samples.sample(joint, some.sampler(size), some.drift)
    observed, per_step = dask.compute(
        lazy, [(s.per_step.center, s.per_step.table) for s in sources]
    )
    drawn: Any = np.empty(lazy.shape, object)
    drawn[...] = observed
    numbers = {dim: np.arange(n)[indexers[dim]] for dim, n in problem.steps.items()}

    def step(at: tuple[int, ...]) -> JointStep:
        index = {dim: int(numbers[dim][i]) for dim, i in zip(some.steps, at, strict=True)}
        return [
            SampledStep(
                of_number(drawn[at], number, len(sources)),
                index,
                0.0 if centers is None else float(centers[at]),
                None if tables is None else tables[at],
            )
            for number, (centers, tables) in enumerate(per_step)
        ]

    dims = sorted(some.steps, key=str)
    return sorted(map(step, np.ndindex(drawn.shape)), key=lambda s: [s[0].index[d] for d in dims])


def _if_varying(step: SampledStep) -> SampledStep:
    data = step.observed
    varies = len(data.points) >= FEWEST and np.ptp(data.values) > 0
    return step if varies else dataclasses.replace(step, observed=data.take(np.zeros(0, int)))


def _sizes(step: JointStep) -> Any:
    return np.array([len(own.observed.points) for own in step])


def _defects(step: JointStep) -> tuple[int, float]:
    return int((_sizes(step) == 0).sum()), max(tied_share(step[0]), MOST_TIED)
