"""Tasks that screen each step for outliers; `xmgk.solver.outliers` has the method."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import dask.array as da
import numpy as np
from dask.array.core import Array

from xmgk.arrays import Floats
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazySource, SourceChunk, from_halo
from xmgk.chunks.tasks.gaussian_data import gaussian_data_in
from xmgk.solver import outliers
from xmgk.solver.fitting.sampling import Sampler
from xmgk.solver.kriging.drift import Drift
from xmgk.solver.kriging.gaussian_data import GaussianData

#: Observations of each step from which its skew is estimated.
SAMPLE = 4096


@dataclass(frozen=True)
class Screen:
    sampler: Sampler
    drift: Drift | None
    radius: float  #: of the search for neighbors, in the sampler's spacings
    zero: float | None  #: for amounts, the value that stands for none; None for other data

    def residuals(self, source: LazySource) -> Array:
        """The standardized residual of each value, as (*steps, *locations)."""
        if self.zero is not None:
            source = source.with_fields(values=source.fields.values - self.zero)
            shifts = graph.summarize("skew", _LogShift(self.sampler), source.only(), ())
            source = source.with_per_step(log_shift=shifts)
        source = source.with_fields(number=source.numbers())
        return graph.map_blocks(
            "screen",
            functools.partial(_residuals, self),
            1,
            source.only("number", columns=False),
            source=source.only("number", "error_variance", "covariates", "log_shift"),
            halo=1.001 * outliers.DEPTH * self.radius * self.sampler.spacings,
        )[0]

    def without_outliers(self, source: LazySource) -> LazySource:
        is_outlier = outliers.is_outlier(self.residuals(source))
        return source.with_fields(values=da.where(is_outlier, np.nan, source.fields.values))


def _residuals(screen: Screen, chunk: SourceChunk, halo: SourceChunk) -> Floats:
    origin, shifts = screen.sampler.origin, halo.per_step.log_shift
    points = (halo.points[:, : len(origin)] - origin) / screen.sampler.spacings
    in_halo = np.full((halo.steps, halo.size), np.nan)
    for step in range(halo.steps):
        data = gaussian_data_in(halo.at(step), points, screen.drift)
        is_present = ~np.isnan(data.values[0])
        data = data.take(is_present)
        if shifts is not None:
            data = outliers.in_logarithms(data, shifts[step])
        in_halo[step, is_present] = outliers.standardized_residuals(data, screen.radius)
    return from_halo(chunk, halo, in_halo)


@dataclass(frozen=True)
class _LogShift:
    sampler: Sampler

    def part(self, chunk: SourceChunk) -> GaussianData:
        return self.sampler.part(gaussian_data_in(chunk, chunk.points, None))

    def merge(self, parts: Sequence[GaussianData]) -> GaussianData:
        return self.sampler.merge(parts)

    def finish(self, whole: GaussianData) -> float:
        return outliers.log_shift(whole.values[0])
