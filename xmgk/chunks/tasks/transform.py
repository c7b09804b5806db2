"""The first stage: observations of every kind become Gaussian values with error variances.

A source side has the field ``values`` and may have ``noise``, ``weights``, ``covariates``, and the
``nodes`` and ``pdf`` of soft data. This stage adds ``table`` and ``center`` for each step.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import dask.array as da
import numpy as np
from dask.array.core import Array

from xmgk.arrays import Floats, Ints
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazyPoints, PointsChunk
from xmgk.solver.kriging import regions
from xmgk.solver.transform import pseudo_observations, tables
from xmgk.solver.transform.marginal import DistributionName, Marginal, marginal_of
from xmgk.solver.transform.sketch import sketch
from xmgk.solver.transform.tables import Evidence, Limits

_DATA = "values", "nodes", "pdf"
_NOTHING = sketch(np.zeros(0))


def with_tables(side: LazyPoints, limits: Limits, pooled: Sequence[int]) -> LazyPoints:
    """With the normal-score table of each step or pool."""
    data = side.only(*_DATA, "weights", "pool", columns=False)
    table = graph.summarize("table", _Tabulate(limits), data, (3, tables.KNOTS), pooled)
    return side.with_per_step(table=table)


def with_table(side: LazyPoints, table: Floats) -> LazyPoints:
    """With one table for all steps."""
    shape = (*map(sum, side.steps), *table.shape)
    chunks = (*side.steps, *table.shape)
    return side.with_per_step(table=da.broadcast_to(da.from_array(table, -1), shape, chunks))


def step_moments(side: LazyPoints, region: tuple[int, Floats] | None = None) -> Array:
    """The mean and the variance of each step, as (*steps, 2); NaN if it has no data.

    With a `region`, given by its number and all centers, data count by their share in it.
    """
    data = side.only(*_DATA, columns=region is not None)
    return graph.summarize("moments", _Moments(region), data, (2,))


def gaussianize(
    side: LazyPoints,
    distribution_name: DistributionName | None,
    by_moments: bool,
    variance: float | None,
) -> LazyPoints:
    """Replace ``values`` and ``noise``. The prior `variance` defaults to each step's ``spread``."""
    is_soft = "nodes" in side.fields
    if "table" not in side.per_step and not is_soft:
        return side
    names = *_DATA, "noise", "table", *(("center", "spread") if is_soft else ())
    function = functools.partial(_gaussianize, distribution_name, by_moments, variance)
    noisy = is_soft or "noise" in side.fields
    out = graph.map_blocks("gaussian", function, 1 + noisy, side.only(*names, columns=False))
    return side.having(values=out[0], noise=out[1]) if noisy else side.having(values=out[0])


def marginal_at(step: PointsChunk, distribution_name: DistributionName | None) -> Marginal:
    return marginal_of(
        step.per_step["table"][0] if "table" in step.per_step else None, distribution_name
    )


def soft_data(step: PointsChunk) -> tuple[Ints, Floats, Floats]:
    """The rows of one step that hold soft data, with their nodes and densities."""
    if "nodes" not in step.fields:
        return np.zeros(0, int), np.zeros((0, 2)), np.zeros((0, 2))
    rows = np.flatnonzero(~np.isnan(step.fields["pdf"][0, :, 0]))
    return rows, step.fields["nodes"][0, rows], step.fields["pdf"][0, rows]


def _gaussianize(
    distribution_name: DistributionName | None,
    by_moments: bool,
    variance: float | None,
    block: PointsChunk,
) -> Floats:
    noisy = "noise" in block.fields or "nodes" in block.fields
    out = np.zeros((1 + noisy, block.steps, block.size))
    for number in range(block.steps):
        step = block.at(number)
        marginal, values = marginal_at(step, distribution_name), step.fields["values"][0]
        noise = step.fields["noise"][0] if "noise" in step.fields else np.zeros(1)
        if "table" not in step.per_step:
            out[0, number], out[1, number] = values, noise
        else:
            _check_support(step.per_step["table"][0, tables.VALUE], values, noise)
            if "noise" in step.fields:
                out[:, number] = pseudo_observations.of_noisy(marginal, values, noise)
            else:
                out[0, number] = marginal.scores(values)
        rows, nodes, pdf = soft_data(step)
        if len(rows):
            center = step.per_step["center"][0] if "center" in step.per_step else 0.0
            prior = center, variance or step.per_step["spread"][0] or 1.0
            out[:, number, rows] = pseudo_observations.of_soft(
                marginal, nodes, pdf, by_moments, prior
            )
    if noisy:  # these steps share no factor, so a gap may as well be no location
        out[1][np.isnan(out[0])] = np.nan
    return out


def _check_support(knots: Floats, values: Floats, noise: Floats) -> None:
    outside = ((values < knots[0]) | (values > knots[-1])) & (noise == 0)
    if outside.any():
        raise ValueError(
            f"The data hold {values[outside][0]:g}, which is impossible under the transform: it "
            f"spans {knots[0]:g} to {knots[-1]:g}. Pass one that covers the data. NormalScore() "
            "takes zeros and other ties, if their weights are above 0."
        )


def _evidence(
    step: PointsChunk, lower: float = -np.inf, upper: float = np.inf
) -> list[tuple[Floats, Floats]]:
    """Soft data as weighted values: spread over their range, or at most, or at least a limit."""
    rows, nodes, pdf = soft_data(step)
    weights = step.fields["weights"][0, rows] if "weights" in step.fields else np.ones(len(rows))
    nodes = np.clip(nodes, lower, upper)
    no_floor, no_ceiling = nodes[:, 0] == -np.inf, nodes[:, -1] == np.inf
    closed = ~no_floor & ~no_ceiling
    values, shares = pseudo_observations.atoms(nodes[closed], pdf[closed])
    kept = shares > 1e-4  # fainter ones would only stretch the tails
    return [
        (values[kept], (shares * weights[closed, None])[kept]),
        (nodes[no_floor, -1], weights[no_floor]),
        (nodes[no_ceiling, 0], weights[no_ceiling]),
    ]


@dataclass(frozen=True)
class _Tabulate:
    limits: Limits

    def part(self, block: PointsChunk) -> Evidence:
        weights = block.fields["weights"][0] if "weights" in block.fields else None
        hard = Evidence(sketch(block.fields["values"][0], weights), _NOTHING, _NOTHING)
        if "nodes" not in block.fields:
            return hard
        lower, upper, _ = self.limits
        pairs = _evidence(
            block, -np.inf if lower is None else lower, np.inf if upper is None else upper
        )
        return tables.merge([hard, Evidence(*(sketch(*pair, exact=False) for pair in pairs))])

    def merge(self, parts: Sequence[Evidence]) -> Evidence:
        return tables.merge(parts)

    def finish(self, whole: Evidence) -> Floats:
        return tables.from_evidence(self.limits, whole)


@dataclass(frozen=True)
class _Moments:
    """Parts are the total weight, the mean and the variance."""

    region: tuple[int, Floats] | None

    def part(self, block: PointsChunk) -> Floats:
        values = block.fields["values"][0]
        present = ~np.isnan(values)
        values, weights = values[present], np.ones(np.count_nonzero(present))
        if self.region:  # a step with no data in the region falls back on all its data
            weights = regions.share_of(*self.region, block.points[present]) + 1e-12
        if "nodes" in block.fields:
            values, weights = map(
                np.concatenate, zip((values, weights), *_evidence(block), strict=True)
            )
        return self._combined(weights, values, 0.0)

    def merge(self, parts: Sequence[Floats]) -> Floats:
        return self._combined(*np.transpose(parts))

    def finish(self, whole: Floats) -> Floats:
        return whole[1:] if whole[0] else np.full(2, np.nan)

    @staticmethod
    def _combined(weights: Floats, means: Floats, variances: Floats | float) -> Floats:
        total = weights.sum()
        if total == 0:
            return np.zeros(3)
        base = means[weights.argmax()]  # so that the mean of equal values is that very value
        mean = base + (weights * (means - base)).sum() / total
        return np.array([total, mean, (weights * (variances + (means - mean) ** 2)).sum() / total])
