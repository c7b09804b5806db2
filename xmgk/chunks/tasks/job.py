"""What every task that kriges one component of a model is told."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.array.core import Array

from xmgk.arrays import Flags, Floats
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazyPoints, PointsChunk, TargetChunk
from xmgk.models.components import Component, Region
from xmgk.solver.kriging.drift import Drift
from xmgk.solver.kriging.plan import Plan
from xmgk.solver.regular_grid import RegularGrid


@dataclass(frozen=True)
class Job:
    component: Component
    plan: Plan
    drift: Drift | None
    filter_nugget: bool = False  #: whether targets leave out the component's spatial nugget
    grid: RegularGrid | None = None  #: the source's, if windows may fill its gaps

    def covers(self, chunk: PointsChunk[Any]) -> Flags:
        """The locations where the component has weight. Elsewhere its result is not used."""
        region = self.component.region
        return np.ones(chunk.size, bool) if region is None else region.weight_at(chunk.points) > 0

    def wanted(self, target: TargetChunk) -> Flags:
        """The targets that it covers, that have a position, and that some step does not mask."""
        wanted = self.covers(target)
        if any(np.isnan(column).any() for column in target.columns):
            wanted &= ~np.isnan(target.points).any(axis=1)
        if target.fields.mask is not None:
            wanted &= target.fields.mask.any(axis=0)
        return wanted


def weights_of(region: Region, points: LazyPoints[Any]) -> Array:
    """As (*locations)."""
    places = points.as_target().only().in_step_chunks(())
    return graph.map_blocks("weights", functools.partial(_weights, region), 1, places)[0]


def _weights(region: Region, chunk: PointsChunk[Any]) -> Floats:
    return region.weight_at(chunk.points)
