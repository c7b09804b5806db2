"""Tasks in which a step learns from its donors; `xmgk.solver.borrowing` has the methods."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.array.core import Array

from xmgk.arrays import Flags, Floats, Ints
from xmgk.chunks import graph
from xmgk.chunks.donors import Donors, WithDonors, map_with_donors
from xmgk.chunks.lazy_points import Chunks, LazySource, SourceChunk
from xmgk.chunks.rereading import SUMMARY
from xmgk.chunks.tasks.gaussian_data import gaussian_data_in
from xmgk.chunks.tasks.job import Job
from xmgk.solver.borrowing import empty_steps, products
from xmgk.solver.borrowing.regression import Regression, regress
from xmgk.solver.fitting.sampling import Sampler
from xmgk.solver.fitting.vecchia import Vecchia
from xmgk.solver.kriging.drift import Drift
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.transform.tables import Limits

_SAMPLE = 2**14  # locations, whether they have values or not
_AT_ONCE = 2**15  # locations whose donors are copied together


class Borrowed(NamedTuple):
    """Lazily, what each step takes from its donors."""

    pattern: Array  #: (*steps, *locations) b; NaN where no donor has a value
    pattern_error: Array  #: its error variance
    share: Array  #: (*steps) ρ
    #: The rest, as (*steps), serve a step with no data, which is `level` + `sd_ratio` × (b + r).
    level: Array
    level_variance: Array
    residual_variance: Array  #: of r
    sd_ratio: Array


def borrowed(job: Job, source: LazySource, sampler: Sampler, donors: Donors) -> Borrowed:
    def each(label: str, function: Any, arrays: list[Array | None], rest: Chunks | None) -> Array:
        present = [array for array in arrays if array is not None]
        return map_with_donors(label, function, donors, source.steps, present, rest)

    sampler = dataclasses.replace(sampler, size=_SAMPLE, scattered=_SAMPLE // 2)
    summary = _CommonSample(sampler, job.drift or Drift.constant())
    samples = graph.summarize("donors", summary, source.only("error_variance", "covariates"), None)
    fits = each(f"{SUMMARY}-fit", functools.partial(_regress, job, sampler), [samples], None)
    numbers = each(f"{SUMMARY}-prior", _numbers, [fits, source.per_step.table], ((5,),))

    values, errors = source.fields.values, source.fields.error_variance
    if errors is not None:
        errors = errors + da.zeros(values.shape, chunks=values.chunks)
    function = functools.partial(_pattern, job.component.covariance.total_variance)
    pattern = each("pattern", function, [fits, values, errors], (*source.locations, (2,)))
    return Borrowed(pattern[..., 0], pattern[..., 1], *(numbers[..., i] for i in range(5)))


def with_mixed_tables(source: LazySource, limits: Limits, donors: Donors) -> LazySource:
    """With a table for each step that has no data."""
    table, function = source.per_step.table, functools.partial(_table, limits)
    assert table is not None
    rest = table.chunks[len(source.steps) :]
    return source.with_per_step(
        table=map_with_donors(f"{SUMMARY}-mixed", function, donors, source.steps, [table], rest)
    )


def normals(seed: int, seeds: Array) -> Array:
    """One standard normal number for each row of `seeds`."""
    function = functools.partial(_normals, seed)
    return seeds.map_blocks(function, drop_axis=-1, meta=np.empty((0,) * (seeds.ndim - 1)))


def _normals(seed: int, seeds: Ints) -> Floats:
    return np.apply_along_axis(
        lambda row: np.random.default_rng((seed, *row, 2)).normal(), -1, seeds
    )


@dataclass(frozen=True)
class _CommonSample:
    """A step at the same locations as every other: a first row of zeros keeps its gaps in."""

    sampler: Sampler
    drift: Drift

    def part(self, chunk: SourceChunk) -> GaussianData:
        data = gaussian_data_in(chunk, chunk.points, self.drift)
        rows = np.vstack([0 * chunk.points.sum(axis=1), data.values])
        return self.sampler.part(
            dataclasses.replace(data, values=rows, noise=np.nan_to_num(data.noise))
        )

    def merge(self, parts: Sequence[GaussianData]) -> GaussianData:
        return self.sampler.merge(parts)

    def finish(self, whole: GaussianData) -> GaussianData:
        whole = self.sampler.finish(whole)
        return GaussianData(whole.points, whole.values[-1:], whole.noise[-1:], whole.drift[-1:])


def _regress(job: Job, sampler: Sampler, samples: WithDonors) -> Regression | None:
    def whiten(chosen: Flags, columns: Floats) -> tuple[Floats, int]:
        step = samples.own.take(chosen)
        functions = step.drift[0]
        data = dataclasses.replace(
            step,
            points=job.plan.in_cube(list(step.points.T)),
            drift=np.hstack([functions, columns])[None],
        )
        whitened = Vecchia([data], [sampler.lattice(step.points)]).residuals(job.plan.kernel)[0]
        columns, rank = products.without(*np.split(whitened[:, :-1], [functions.shape[1]], axis=1))
        return columns, len(columns) - rank

    values = np.vstack([sample.values for sample in samples.members()])
    errors = np.vstack([sample.noise for sample in samples.members()])
    return regress(values, errors, job.component.covariance.total_variance, whiten)


def _numbers(fits: WithDonors, tables: WithDonors | None = None) -> tuple[float, ...]:
    """The fields of `Borrowed` that are one number for a step."""
    if (fit := fits.own) is None:
        return 1.0, np.nan, np.nan, np.nan, 1.0
    level, variance = empty_steps.level_prior(fit.eof_model.levels, fit.variance)
    within = 1.0
    if tables is not None:
        within = empty_steps.share_within(tables.own, np.array(tables.members()[1:])[fit.is_used])
    sd_ratio = within**0.5
    return fit.share, level * sd_ratio, within * variance + 1 - within, fit.variance, sd_ratio


def _pattern(
    sill: float, fits: WithDonors, values: WithDonors, errors: WithDonors | None = None
) -> Floats:
    out = np.full((values.own.size, 2), np.nan)

    def of_donors(array: WithDonors, part: slice) -> Floats:
        return np.array([member.flat[part] for member in array.members()[1:]])

    for start in range(0, len(out) if fits.own else 0, _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        known = of_donors(values, part)
        noise = np.zeros_like(known) if errors is None else of_donors(errors, part)
        out[part] = fits.own.pattern(known, noise, sill).T
    return out.reshape(*values.own.shape, 2)


def _table(limits: Limits, tables: WithDonors) -> Floats:
    return empty_steps.own_or_mixed_table(limits, np.array(tables.members()))
