"""Bounded samples of each step: for fits and variograms, and for estimating a drift."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.array.core import Array

from xmgk.arrays import Floats
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazySource, SourceChunk
from xmgk.chunks.tasks.gaussian_data import GAUSSIAN_DATA, gaussian_data_in
from xmgk.solver.fitting import vecchia
from xmgk.solver.fitting.joint_sampling import JointSampler
from xmgk.solver.fitting.sampling import Sampler
from xmgk.solver.kriging import coefficients
from xmgk.solver.kriging.drift import Drift
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.kriging.plan import NETWORK, Plan

_DRIFT_SAMPLE = 4096


def sample(source: LazySource, sampler: Sampler, drift: Drift | None) -> Array:
    """`GaussianData` for each step."""
    summary = _Sample(_of_all_variables(source, sampler), drift)
    return graph.summarize("sample", summary, source.only(*GAUSSIAN_DATA), None)


def _of_all_variables(source: LazySource, sampler: Sampler) -> Sampler:
    others = source.fields.secondaries
    return sampler if others is None else JointSampler.of(sampler, 1 + others.shape[-1])


def networks(source: LazySource, drift: Drift | None) -> Array:
    """All of each step's observations, as `GaussianData`; None where they are too many."""
    return graph.summarize("network", _Network(drift), source.only(*GAUSSIAN_DATA), None)


def drift_information(source: LazySource, sampler: Sampler, drift: Drift, plan: Plan) -> Array:
    """What each step says about its drift, as (*steps, function, function + 1)."""
    covariates = source.fields.covariates.shape[-1] if source.fields.covariates is not None else 0
    functions = (1 + len(drift.slopes) + covariates) * drift.variables
    sampler = dataclasses.replace(sampler, size=_DRIFT_SAMPLE, scattered=_DRIFT_SAMPLE // 2)
    summary = _DriftInformation(_of_all_variables(source, sampler), drift, plan)
    return graph.summarize(
        "drift", summary, source.only(*GAUSSIAN_DATA), (functions, functions + 1)
    )


def drift_coefficients(
    source: LazySource,
    sampler: Sampler,
    drift: Drift,
    plan: Plan,
    combinations: Floats,
    is_adaptive: bool,
) -> Array:
    """Estimates and standard errors of `combinations` of them, as (*steps, 2, combination)."""
    sampler = dataclasses.replace(sampler, size=_DRIFT_SAMPLE, scattered=_DRIFT_SAMPLE // 2)
    summary = _Coefficients(sampler, drift, plan, combinations, is_adaptive)
    data = source.only(*GAUSSIAN_DATA)
    found = graph.summarize("coefficients", summary, data, (2, len(combinations)))
    if (center := source.per_step.center) is None:
        return found
    is_constant = np.outer([1, 0], combinations[:, 0])  # the values were less their center
    return found + center[..., None, None] * is_constant


@dataclass(frozen=True)
class _Network:
    drift: Drift | None

    def part(self, chunk: SourceChunk) -> GaussianData | None:
        fields = (chunk.fields.values, chunk.fields.secondaries)
        if sum(np.count_nonzero(~np.isnan(own)) for own in fields if own is not None) > NETWORK:
            return None
        data = gaussian_data_in(chunk, chunk.points, self.drift)
        return data.take(~np.isnan(data.values[0]))

    def merge(self, parts: Sequence[GaussianData | None]) -> GaussianData | None:
        few = [part for part in parts if part is not None]
        is_few = len(few) == len(parts) and sum(len(part.points) for part in few) <= NETWORK
        return GaussianData.joined(few) if is_few else None

    def finish(self, whole: GaussianData | None) -> GaussianData | None:
        return whole


@dataclass(frozen=True)
class _Sample:
    sampler: Sampler
    drift: Drift | None

    def part(self, chunk: SourceChunk) -> GaussianData:
        return self.sampler.part(gaussian_data_in(chunk, chunk.points, self.drift))

    def merge(self, parts: Sequence[GaussianData]) -> GaussianData:
        return self.sampler.merge(parts)

    def finish(self, whole: GaussianData) -> Any:
        return self.sampler.finish(whole)


@dataclass(frozen=True)
class _DriftInformation(_Sample):
    plan: Plan

    def finish(self, whole: GaussianData) -> Floats:
        whole = self.sampler.finish(whole)
        in_cube = dataclasses.replace(whole, points=self.plan.in_cube(list(whole.points.T)))
        return vecchia.information(self.plan.kernel, in_cube, self.sampler.lattice(whole.points))


@dataclass(frozen=True)
class _Coefficients(_Sample):
    plan: Plan
    combinations: Floats
    is_adaptive: bool

    def finish(self, whole: GaussianData) -> Floats:
        whole = self.sampler.finish(whole)
        if len(whole.points) == 0:
            return np.full((2, len(self.combinations)), np.nan)
        in_cube = dataclasses.replace(whole, points=self.plan.in_cube(list(whole.points.T)))
        groups = vecchia.Vecchia([in_cube], [self.sampler.lattice(whole.points)])
        whitened = groups.residuals(self.plan.kernel)[0]
        return coefficients.estimate(whitened, self.combinations, self.is_adaptive)
