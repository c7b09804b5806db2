"""Stage 2: the observations as Gaussian values, with the tables that lead back from them."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmgk.chunks.lazy_points import LazySource
from xmgk.chunks.tasks import borrowing
from xmgk.chunks.tasks import transform as tasks
from xmgk.inputs import to_dask
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.stage1_problem import Problem
from xmgk.results.stepwise import TableRows, Tables
from xmgk.results.template import KNOT
from xmgk.solver.transform import tables
from xmgk.solver.transform.marginal import name_of
from xmgk.solver.transform.tables import Limits


@dataclass(frozen=True)
class Transformed:
    source: LazySource
    tables: Tables | None = None


def transform_source(problem: Problem, sill: float | None = None) -> Transformed:
    """Without a transform, soft data start from a prior variance of `sill`, or else the data's."""
    options, transform = problem.options, problem.options.transform
    by_moments = options.soft is not None and options.soft.method == "moments"
    if transform is None:
        return Transformed(tasks.gaussianize(_centered(problem, sill), None, by_moments, sill))
    if isinstance(transform, NormalScore):
        source, name = _tabulated(problem, transform), None
    else:
        source = tasks.with_table(problem.lazy_source, tables.from_distribution(transform))
        name = name_of(transform)
    table = source.per_step.table
    assert table is not None
    has_own_table = isinstance(transform, NormalScore) and transform.pool is None
    any_value = table[..., tables.VALUE, 0] if has_own_table else tasks.step_moments(source)[..., 0]
    source = tasks.gaussianize(source, name, by_moments, 1.0)
    rows = tuple(xr.Variable((*problem.steps, KNOT), table[..., row, :]) for row in range(3))
    return Transformed(
        source.with_per_step(is_empty=np.isnan(any_value)), Tables(TableRows(*rows), name)
    )


def _centered(problem: Problem, sill: float | None) -> LazySource:
    """With each step's mean, unless one was given."""
    options, moments = problem.options, tasks.step_moments(problem.lazy_source)
    return problem.lazy_source.with_per_step(
        is_empty=np.isnan(moments[..., 0]),
        center=moments[..., 0] if options.mean is None else None,
        variance=moments[..., 1] if options.soft and sill is None else None,
    )


def fixed_tables(distribution: Any) -> Tables:
    rows = tables.from_distribution(distribution)
    return Tables(TableRows(*(xr.Variable(KNOT, row) for row in rows)), name_of(distribution))


def _tabulated(problem: Problem, transform: NormalScore) -> LazySource:
    """The source, with its normal-score tables."""
    source, (pools, dims) = problem.lazy_source, _pools(problem, transform)
    if dims:
        source = source.with_per_step(pool=to_dask.to_array(pools, problem.tiles.steps))
    pooled = [axis for axis, dim in enumerate(problem.steps) if dim in dims]
    limits = Limits(*transform.bounds, problem.is_amount)
    source = tasks.with_tables(source, limits, pooled)
    if problem.donors is None:
        return source
    return borrowing.with_mixed_tables(source, limits, problem.donors)


def _pools(problem: Problem, transform: NormalScore) -> tuple[xr.Variable, set[Hashable]]:
    """A number for each step's pool, and the dims along which pools are shared."""
    holder, steps = problem.source.holder, problem.steps
    names = (transform.pool,) if isinstance(transform.pool, str) else transform.pool or ()
    pools, dims = xr.Variable((), 0), set[Hashable]()
    for name in names:
        if name in steps or name in problem.source.locations.sizes:
            dims |= {name} & set(steps)
            continue
        groups = _groups(holder, name)
        if groups is not None and set(groups.dims) & set(problem.source.locations.sizes):
            raise ValueError(
                f"pool={name!r} groups {groups.dims}, but here all of that has one table, as it is "
                "no step. Leave pool out; take a seasonal cycle off beforehand, or with mean=."
            )
        if groups is None or not set(groups.dims) <= set(steps):
            raise ValueError(
                f"pool={name!r} does not group the steps {tuple(steps)}. Pass one of those dims, a "
                "coordinate along them, or a part of a date, such as 'time.month'."
            )
        labels = np.unique(groups.values, return_inverse=True)[1].reshape(groups.shape)
        pools, dims = (
            pools * groups.size + xr.Variable(groups.dims, labels),
            dims | set(groups.dims),
        )
    for dim in (dim for dim in steps if dim not in dims):
        pools = pools * steps[dim] + xr.Variable((dim,), np.arange(steps[dim]))
    return pools, dims


def _groups(holder: xr.Dataset, name: str) -> xr.DataArray | None:
    dim = name.partition(".")[0]
    if getattr(index := holder.indexes.get(dim), "tz", None):  # xarray cannot split such dates
        holder = xr.Dataset(coords={dim: index.tz_localize(None)})  # type: ignore[union-attr]
    try:
        return holder[name]
    except (KeyError, AttributeError):
        return None
