"""Observations of every kind become Gaussian values with error variances."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import dask.array as da
import numpy as np
from dask.array.core import Array

from xmgk.arrays import Floats, Ints
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazySource, SourceChunk, error_variance_in
from xmgk.models.components import Region
from xmgk.solver.transform import pseudo_observations, tables
from xmgk.solver.transform.marginal import DistributionName, Marginal, marginal_of
from xmgk.solver.transform.sketch import EMPTY, sketch
from xmgk.solver.transform.tables import Evidence, Limits

_SOFT = "soft_nodes", "soft_density"
_NOISY_STEPS = 32  # of a task: each step takes milliseconds, and kriging waits for them all


def with_tables(source: LazySource, limits: Limits, pooled: Sequence[int]) -> LazySource:
    """With the normal-score table of each step or pool."""
    data = source.only(*_SOFT, "weights", "pool", columns=False)
    table = graph.summarize("table", _Tabulate(limits), data, (3, tables.KNOTS), pooled)
    return source.with_per_step(table=table)


def with_table(source: LazySource, table: Floats) -> LazySource:
    """With one table for all steps."""
    shape = (*map(sum, source.steps), *table.shape)
    chunks = (*source.steps, *table.shape)
    return source.with_per_step(table=da.broadcast_to(da.from_array(table, -1), shape, chunks))


def step_moments(source: LazySource, region: Region | None = None) -> Array:
    """The mean and the variance of each step, as (*steps, 2); NaN if it has no data.

    With a `region`, data count by its weight at them.
    """
    data = source.only(*_SOFT, columns=region is not None)
    return graph.summarize("moments", _Moments(region), data, (2,))


def gaussianize(
    source: LazySource,
    distribution: DistributionName | None,
    by_moments: bool,
    prior_variance: float | None,
) -> LazySource:
    """Replace the values and their errors. The `prior_variance` is by default each step's own."""
    is_soft = source.fields.soft_density is not None
    if source.per_step.table is None and not is_soft:
        return source
    names = *_SOFT, "error_variance", "table", *(("center", "variance") if is_soft else ())
    function = functools.partial(_gaussianize, distribution, by_moments, prior_variance)
    data = source.only(*names, columns=False)
    if source.fields.is_exact:
        return source.with_fields(values=graph.map_blocks("gaussian", function, 1, data)[0])
    out = graph.map_blocks("gaussian", function, 2, data.in_runs_of(_NOISY_STEPS))
    out = out.rechunk((2, *source.steps, *source.locations), method="tasks")
    return source.with_fields(values=out[0], error_variance=out[1])


def marginal_at(step: SourceChunk, distribution: DistributionName | None) -> Marginal:
    table = step.per_step.table
    return marginal_of(None if table is None else table[0], distribution)


def soft_data_in(step: SourceChunk) -> tuple[Ints, Floats, Floats]:
    """The rows of one step that hold soft data, with their nodes and densities."""
    nodes, density = step.fields.soft_nodes, step.fields.soft_density
    if nodes is None or density is None:
        return np.zeros(0, int), np.zeros((0, 2)), np.zeros((0, 2))
    rows = np.flatnonzero(~np.isnan(density[0, :, 0]))
    return rows, nodes[0, rows], density[0, rows]


def _gaussianize(
    distribution: DistributionName | None,
    by_moments: bool,
    prior_variance: float | None,
    chunk: SourceChunk,
) -> Floats:
    given = chunk.fields.values, error_variance_in(chunk)
    values, errors = (np.broadcast_to(field, (chunk.steps, chunk.size)) for field in given)
    table, marginals = chunk.per_step.table, [Marginal()] * chunk.steps
    if table is not None:
        _check_support(table[:, tables.VALUE], values, errors)
        marginals = [marginal_of(own, distribution) for own in table]
    if table is not None and chunk.fields.error_variance is not None:
        out = pseudo_observations.of_noisy(marginals, values, errors)
    else:
        out = np.empty((2 - chunk.fields.is_exact, *values.shape))
        out[1:] = errors
        for number, marginal in enumerate(marginals):
            out[0, number] = marginal.scores(values[number])

    for number in range(chunk.steps) if chunk.fields.soft_density is not None else ():
        step = chunk.at(number)
        rows, nodes, density = soft_data_in(step)
        if len(rows):
            of_step = 0.0 if step.per_step.variance is None else step.per_step.variance[0]
            prior = step.centers[0], prior_variance or of_step or 1.0
            out[:, number, rows] = pseudo_observations.of_soft(
                marginals[number], nodes, density, by_moments, prior
            )
    if not chunk.fields.is_exact:  # these steps share no factor, so a gap may as well be no place
        out[1][np.isnan(out[0])] = np.nan
    return out


def _check_support(knots: Floats, values: Floats, noise: Floats) -> None:
    outside = ((values < knots[:, :1]) | (values > knots[:, -1:])) & (noise == 0)
    if outside.any():
        step, place = np.argwhere(outside)[0]
        raise ValueError(
            f"The data hold {values[step, place]:g}, which is impossible under the transform: it "
            f"spans {knots[step, 0]:g} to {knots[step, -1]:g}. Pass one that covers the data. "
            "NormalScore() takes zeros and other ties, if their weights are above 0."
        )


def _evidence(
    step: SourceChunk, lower: float = -np.inf, upper: float = np.inf
) -> list[tuple[Floats, Floats]]:
    """Soft data as weighted values: spread over their range, or at most, or at least a limit."""
    rows, nodes, pdf = soft_data_in(step)
    weights = (
        step.fields.weights[0, rows] if step.fields.weights is not None else np.ones(len(rows))
    )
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

    def part(self, chunk: SourceChunk) -> Evidence:
        weights = chunk.fields.weights[0] if chunk.fields.weights is not None else None
        hard = Evidence(sketch(chunk.fields.values[0], weights), EMPTY, EMPTY)
        if chunk.fields.soft_nodes is None:
            return hard
        lower, upper, _ = self.limits
        pairs = _evidence(
            chunk, -np.inf if lower is None else lower, np.inf if upper is None else upper
        )
        return tables.merge([hard, Evidence(*(sketch(*pair, exact=False) for pair in pairs))])

    def merge(self, parts: Sequence[Evidence]) -> Evidence:
        return tables.merge(parts)

    def finish(self, whole: Evidence) -> Floats:
        return tables.from_evidence(self.limits, whole)


@dataclass(frozen=True)
class _Moments:
    """Parts are the total weight, the mean and the variance."""

    region: Region | None

    def part(self, chunk: SourceChunk) -> Floats:
        values = chunk.fields.values[0]
        present = ~np.isnan(values)
        values, weights = values[present], np.ones(np.count_nonzero(present))
        if self.region:  # a step with no data in the region falls back on all its data
            weights = self.region.weight_at(chunk.points[present]) + 1e-12
        if chunk.fields.soft_nodes is not None:
            values, weights = map(
                np.concatenate, zip((values, weights), *_evidence(chunk), strict=True)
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
