"""``borrow=``: each step is split in two parts, which are kriged apart and added.

    y = b + r,    Cov(b) = (1 - ρ) C,    Cov(r) = ρ C

C is the model's covariance. The pattern b is what other steps, the donors, say of this one; see
`xmgk.solver.borrowing.regression`, which also finds ρ. It is known wherever a donor has a value,
and the residual r wherever the step has. With K the kriging mean and V the kriging variance from
those two sets of locations,

    mean = K_donors[b] + K_step[r],    variance = (1 - ρ) V_donors + ρ V_step.

So where the donors have no more locations than the step, or nothing lasts, this is plain kriging.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
from dask.array.core import Array

from xmgk.chunks.fields import PerStep, TargetFields
from xmgk.chunks.lazy_points import LazySource, LazyTarget
from xmgk.chunks.tasks import borrowing as tasks
from xmgk.chunks.tasks.transform import step_moments
from xmgk.models.local import Model
from xmgk.pipeline.blending import job_for
from xmgk.pipeline.stage1_problem import Problem

#: Stage 5, which itself calls this module.
Krige = Callable[[Problem, Model, LazySource, LazyTarget], Array]

_NEGLIGIBLE = 1e-12  # as a share of the model's variance


@dataclass(frozen=True)
class Part:
    """`shift` + `scale` × a field that has the model's covariance. Both are (*steps)."""

    source: LazySource  #: that field
    shift: Array
    scale: Array

    def restored(self, values: Array, leading: int = 0) -> Array:
        return _per_step(self.shift, values, leading) + self.scaled(values, 1, leading)

    def scaled(self, values: Array, power: int, leading: int = 0) -> Array:
        return _per_step(self.scale**power, values, leading) * values


@dataclass(frozen=True)
class Split:
    parts: tuple[Part, Part]  #: the pattern and the residual
    level_variance: Array  #: (*steps) 0 unless the step has no data

    def moments(self, of_parts: Sequence[Array]) -> Array:
        """The mean, the variance and any covariances, from those of each part's field."""
        results = list(zip(self.parts, of_parts, strict=True))
        mean = _sum(part.restored(result[:1], 1) for part, result in results)
        spread = _sum(part.scaled(result[1:], 2, 1) for part, result in results)
        spread = spread + _per_step(self.level_variance, spread, 1)
        return da.concatenate([mean, spread]).rechunk({0: -1}, method="tasks")

    def multipliers(self, of_parts: Sequence[Array | None], like: Array) -> Array:
        """Of the model's covariance at each target, from those of each part's field."""
        own = (da.ones_like(like) if each is None else each for each in of_parts)
        total = _sum(part.scaled(f, 2) for part, f in zip(self.parts, own, strict=True))
        return da.maximum(total, _NEGLIGIBLE**2)

    def realizations(self, of_parts: Sequence[Array], seed: int, seeds: Array) -> Array:
        """From independent ones of each part's field. `seeds` are (realization, *steps, number)."""
        total = _sum(part.restored(x, 1) for part, x in zip(self.parts, of_parts, strict=True))
        return total + _per_step(tasks.normals(seed, seeds) * self.level_variance**0.5, total)


def split(problem: Problem, model: Model, source: LazySource, krige: Krige) -> Split:
    """The pattern and the residual of a `source` of Gaussian values."""
    assert problem.donors is not None
    job, sill = job_for(problem, model.components()[0]), model.total_variance
    borrowed = tasks.borrowed(job, source, problem.sampler(0), problem.donors)
    values, errors = source.fields.values, source.fields.error_variance
    is_empty = da.isnan(_mean(source, values))
    sd_ratio = da.where(is_empty, borrowed.sd_ratio, 1.0)
    center = da.where(is_empty, borrowed.level, _or_zero(source.per_step.center))
    part = functools.partial(_part, source.with_per_step(center=center, is_empty=None), sd_ratio)
    pattern = functools.partial(
        part, da.nan_to_num(_mean(source, borrowed.pattern)), 1 - borrowed.share
    )

    # The residual needs the pattern at all the step's data: kriged where it is unknown or noisy.
    is_observed = ~da.isnan(values)
    if errors is None:
        first = pattern(borrowed.pattern, None)
        is_kriged, is_exact = is_observed & da.isnan(borrowed.pattern), is_observed
    else:
        first = pattern(borrowed.pattern, borrowed.pattern_error)
        is_kriged, is_exact = is_observed, is_observed & (errors == 0)
    plain = problem.with_options(borrow=None, filter_nugget=False)
    kriged = first.restored(krige(plain, model, first.source, _as_target(source, is_kriged))[0])
    at_data = da.where(is_kriged, kriged, borrowed.pattern)

    # The parts must add up to exact data. So the pattern is exact there, and nowhere else: that
    # also decides between a datum and a gap at one position.
    lasting = pattern(
        da.where(is_exact, at_data, borrowed.pattern),
        da.where(is_exact, 0, da.maximum(borrowed.pattern_error, _NEGLIGIBLE * sill)),
    )
    residuals = values - at_data
    mean = _mean(source, residuals, None if errors is None else 1 / (sill + errors))
    rest = part(
        da.where(is_empty, borrowed.level / sd_ratio, mean),
        da.where(is_empty, borrowed.residual_variance / sill, borrowed.share),
        residuals,
        errors,
    )
    return Split((lasting, rest), da.where(is_empty, borrowed.level_variance, 0.0))


def _part(
    source: LazySource,
    sd_ratio: Array,
    mean: Array,
    share: Array,
    values: Array,
    errors: Array | None,
) -> Part:
    """Of `values` that have this `mean`, and this `share` of the model's covariance.

    Its field keeps the step's center, on which the covariance of an indicator depends.
    """
    scale = da.sqrt(da.maximum(share, _NEGLIGIBLE))
    shift = mean - source.per_step.center * scale
    field = source.with_fields(
        values=(values - _per_step(shift, values)) / _per_step(scale, values),
        error_variance=None if errors is None else errors / _per_step(scale**2, values),
    )
    return Part(field, sd_ratio * shift, sd_ratio * scale)


def _as_target(source: LazySource, mask: Array) -> LazyTarget:
    fields = TargetFields(mask, source.fields.covariates)
    return dataclasses.replace(source.as_target(), fields=fields, per_step=PerStep())


def _mean(source: LazySource, values: Array, weights: Array | None = None) -> Array:
    """Of each step; NaN if it has no values."""
    if weights is not None:
        return _mean(source, values * weights) / _mean(source, 0 * values + weights)
    return step_moments(source.only().with_fields(values=values))[..., 0]


def _or_zero(center: Array | None) -> Any:
    return 0.0 if center is None else center


def _per_step(numbers: Array, like: Array, leading: int = 0) -> Array:
    """Ready to broadcast to an array that has so many `leading` axes before its steps."""
    return numbers[(..., *[None] * (like.ndim - leading - numbers.ndim))]


def _sum(arrays: Any) -> Array:
    return functools.reduce(operator.add, arrays)
