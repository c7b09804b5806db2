"""Bounded samples of each step: for fits and variograms, and for estimating a drift."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.array.core import Array

from xmgk.arrays import Floats
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazyPoints, PointsChunk
from xmgk.solver.fitting import vecchia
from xmgk.solver.fitting.sampling import Sampler
from xmgk.solver.kriging.drift import Drift
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.kriging.plan import NETWORK, Plan

#: The arrays of a source side that `gaussian_data_in` reads.
OBSERVED = "values", "noise", "covariates", "center"

_DRIFT_SAMPLE = 4096


def gaussian_data_in(block: PointsChunk, points: Floats, drift: Drift | None) -> GaussianData:
    """A block's Gaussian values, less their step's center."""
    values = block.fields["values"]
    if "center" in block.per_step:
        with np.errstate(invalid="ignore"):  # files written by R hold signaling NaNs
            values = values - block.per_step["center"][:, None]
    values = np.broadcast_to(values, (block.steps, block.size))
    noise = block.fields.get("noise", np.zeros((1, block.size)))
    return GaussianData(points, values, noise, functions_in(block, drift))


def functions_in(block: PointsChunk, drift: Drift | None) -> Floats:
    if drift is None:
        return np.zeros((1, block.size, 0))
    return drift.at(block.points, block.fields.get("covariates"))


def sample(side: LazyPoints, sampler: Sampler, drift: Drift | None) -> Array:
    """`GaussianData` for each step."""
    return graph.summarize("sample", _Sample(sampler, drift), side.only(*OBSERVED), None)


def networks(side: LazyPoints, drift: Drift | None) -> Array:
    """All of each step's observations, as `GaussianData`; None where they are too many."""
    return graph.summarize("network", _Network(drift), side.only(*OBSERVED), None)


def drift_information(side: LazyPoints, sampler: Sampler, drift: Drift, plan: Plan) -> Array:
    """What each step says about its drift, as (*steps, function, function + 1)."""
    covariates = side.fields["covariates"].shape[-1] if "covariates" in side.fields else 0
    functions = 1 + len(drift.slopes) + covariates
    sampler = dataclasses.replace(sampler, size=_DRIFT_SAMPLE, scattered=_DRIFT_SAMPLE // 2)
    summary = _Inform(sampler, drift, plan)
    return graph.summarize("drift", summary, side.only(*OBSERVED), (functions, functions + 1))


@dataclass(frozen=True)
class _Network:
    drift: Drift | None

    def part(self, block: PointsChunk) -> GaussianData | None:
        is_present = ~np.isnan(block.fields["values"][0])
        if np.count_nonzero(is_present) > NETWORK:
            return None
        return gaussian_data_in(block, block.points, self.drift).take(is_present)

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

    def part(self, block: PointsChunk) -> GaussianData:
        return self.sampler.part(gaussian_data_in(block, block.points, self.drift))

    def merge(self, parts: Sequence[GaussianData]) -> GaussianData:
        return self.sampler.merge(parts)

    def finish(self, whole: GaussianData) -> Any:
        return self.sampler.finish(whole)


@dataclass(frozen=True)
class _Inform(_Sample):
    plan: Plan

    def finish(self, whole: GaussianData) -> Floats:
        whole = self.sampler.finish(whole)
        in_cube = dataclasses.replace(whole, points=self.plan.in_cube(list(whole.points.T)))
        return vecchia.information(self.plan.kernel, in_cube, self.sampler.lattice(whole.points))
