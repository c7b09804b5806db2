"""Draws the bounded sample of steps and locations that fits and variograms work on."""

import dataclasses
import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import xarray as xr

from xmgk.arrays import Flags, Floats
from xmgk.chunks.halos import even_chunks
from xmgk.chunks.tasks import samples
from xmgk.pipeline.stage1_problem import Problem
from xmgk.pipeline.stage2_transform import transform_source
from xmgk.solver.fitting.sampling import evenly_scattered
from xmgk.solver.kriging import censoring
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.transform.marginal import EmpiricalMarginal

SAMPLE = 12_000  #: observations in all
FEWEST = 3  #: locations, below which a step says nothing

LEAST_STEPS, _MOST_STEPS = 4, 400  # to look at
MOST_READ = 2_000_000  # values, beyond those of the least steps
MOST_TIED = 0.25  # the share of a step's values that may be one and the same


class NothingToFit(ValueError):
    is_constant = False  #: whether there are enough data, but no step varies


@dataclass(frozen=True)
class SampledStep:
    """Gaussian values about a mean of 0, with what leads back to the data."""

    observed: GaussianData
    index: Mapping[Hashable, int]  #: along each step dim
    center: float
    table: Floats | None

    def without(self, dropped: Flags) -> "SampledStep":
        if not dropped.any():
            return self
        kept = self.observed.take(~dropped)
        shift = kept.values.mean() if self.center else 0.0  # the dropped ones were in that mean
        kept = dataclasses.replace(kept, values=kept.values - shift)
        return dataclasses.replace(self, observed=kept, center=self.center + shift)

    def in_units(self) -> Floats:
        """The values in the data's units, less any background."""
        values, noise = self.observed.values[0], self.observed.noise[0]
        if self.table is None:
            return values + self.center
        return EmpiricalMarginal(self.table).values(
            values / (1 + noise)
        )  # E[Y] under a standard prior

    def for_fitting(self, by_variogram: bool) -> GaussianData:
        """Ties at a bound have too little variance, which a fit would take for a long range."""
        step = self.observed
        values, noise = step.values, step.noise
        if self.table is not None and (ties := censoring.censorings(self.table)):
            if by_variogram:
                values = (values - values.mean()) / values.std()
            else:
                values, noise = censoring.as_noisy(ties, values[0], noise[0])[:, None]
        return GaussianData(step.points, _rounded(values), _rounded(noise), step.drift)


def sample_of(problem: Problem, size: int = SAMPLE) -> list[SampledStep]:
    """Steps that vary, and among those the ones with few ties, whose scores are the truest."""
    wanted = int(np.clip(MOST_READ // problem.source.locations.count, LEAST_STEPS, _MOST_STEPS))
    # Twice the steps that would fill the sample are enough, unless many are empty or tied.
    few = 2 * max(math.ceil(size / problem.source.locations.count), LEAST_STEPS)
    if 2 * few <= min(wanted, math.prod(problem.steps.values())):
        steps = _varying(_batch(problem, next(step_batches(problem.steps, few)), size))
        steps = [step for step in steps if len(step.observed.points) >= FEWEST]
        untied = [step for step in steps if tied_share(step) <= MOST_TIED]
        if sum(len(step.observed.points) for step in untied) >= size:
            return _least_tied(untied, size)
    largest, any_varies = 0, False
    for indexers in step_batches(problem.steps, wanted):
        drawn = _batch(problem, indexers, size)
        varying = _varying(drawn)
        if steps := [step for step in varying if len(step.observed.points) >= FEWEST]:
            return _least_tied(steps, size)
        largest = max(largest, *(len(step.observed.points) for step in drawn))
        any_varies |= bool(varying)
    refusal = NothingToFit(
        f"A covariance cannot be fitted to {problem.template.name!r}: that takes a step with at "
        f"least {FEWEST} locations whose values are not all equal. Pass a complete "
        "covariance=, such as xmgk.Exponential(scale, variance)."
    )
    refusal.is_constant = largest >= FEWEST and not any_varies
    raise refusal


def _batch(problem: Problem, indexers: Mapping[Hashable, Any], size: int) -> list[SampledStep]:
    # One field in space gives at most half the sample, since more of it tells little more.
    shares = min(max(count_of(problem, indexers), 1 if problem.geometry.along else 2), LEAST_STEPS)
    return list(draw(problem, indexers, size // shares).values.flat)


def _varying(steps: list[SampledStep]) -> list[SampledStep]:
    return [step for step in steps if len(step.observed.points) and np.ptp(step.observed.values)]


def tied_share(step: SampledStep) -> float:
    counts = np.unique(step.observed.values, return_counts=True)[1]
    return float((counts.max(initial=1) - 1) / max(counts.sum(), 1))


def _least_tied(steps: list[SampledStep], size: int) -> list[SampledStep]:
    """About `size` observations, from steps that are spread over the record."""
    sizes = np.array([len(step.observed.points) for step in steps])
    tied = np.array([tied_share(step) for step in steps])
    order = np.lexsort((evenly_scattered(len(steps)), np.maximum(tied, MOST_TIED)))
    # Steps with more ties are only taken while there is little else.
    enough = np.where(tied[order] > MOST_TIED, size // 8, size)
    return [steps[i] for i in order[np.cumsum(sizes[order]) - sizes[order] < enough]]


def draw(problem: Problem, indexers: Mapping[Hashable, Any], size: int) -> xr.Variable:
    """Up to `size` observations of some steps, each a `SampledStep`; dims sorted by name."""
    some = problem.at_steps(indexers)
    source = transform_source(some).source
    lazy = samples.sample(source, some.sampler(size), some.drift)
    observed, centers, tables = dask.compute(lazy, source.per_step.center, source.per_step.table)
    numbers = {dim: np.arange(n)[indexers[dim]] for dim, n in problem.steps.items()}
    drawn: Any = np.empty(lazy.shape, object)
    drawn[...] = observed
    for at in np.ndindex(drawn.shape):
        index = {dim: int(numbers[dim][i]) for dim, i in zip(some.steps, at, strict=True)}
        table = None if tables is None else tables[at]
        drawn[at] = SampledStep(
            drawn[at], index, 0.0 if centers is None else float(centers[at]), table
        )
    return xr.Variable(tuple(some.steps), drawn).transpose(*sorted(some.steps, key=str))


def step_batches(steps: Mapping[Hashable, int], most: int) -> Iterator[dict[Hashable, Any]]:
    """Selections of at most so many steps, each spread over all, that together cover them."""
    dims = sorted(steps, key=str)
    counts = even_chunks([steps[dim] for dim in dims], most)
    # A stride that shares no factor with 12 or 365 does not return to one hour or season.
    strides = [math.ceil(steps[dim] / count) for dim, count in zip(dims, counts, strict=True)]
    strides = [
        next(s for s in range(n, n + 8) if math.gcd(s, 2 * 3 * 5) == 1 or n == 2) for n in strides
    ]
    for starts in np.ndindex(*(min(s, steps[dim]) for dim, s in zip(dims, strides, strict=True))):
        yield {
            dim: slice(start, None, stride)
            for dim, start, stride in zip(dims, starts, strides, strict=True)
        }


def count_of(problem: Problem, indexers: Mapping[Hashable, Any]) -> int:
    """How many steps one of the `step_batches` selects."""
    return math.prod(len(range(n)[indexers[dim]]) for dim, n in problem.steps.items())


def _rounded(array: Floats) -> Floats:
    """To 24 bits, since the last ones depend on the order in which chunks were summed."""
    mantissa, exponent = np.frexp(array)
    return np.ldexp(mantissa.astype(np.float32).astype(float), exponent)
