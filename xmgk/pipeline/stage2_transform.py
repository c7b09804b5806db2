"""The observations as Gaussian values, with the tables that lead back from them."""

import dataclasses
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmgk.chunks.lazy_points import LazyPoints
from xmgk.chunks.tasks import transform as tasks
from xmgk.inputs import to_dask
from xmgk.inputs.values import numbers
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.stage1_problem import Problem
from xmgk.results.stepwise import Tables
from xmgk.results.template import KNOT
from xmgk.solver.transform import tables
from xmgk.solver.transform.marginal import name_of
from xmgk.solver.transform.tables import Limits


@dataclass(frozen=True)
class Transformed:
    side: LazyPoints
    tables: Tables | None = None

    def having(self, side: LazyPoints) -> "Transformed":
        return dataclasses.replace(self, side=side)


def transform_source(problem: Problem, sill: float | None = None) -> Transformed:
    """The `sill` is the prior variance that soft data start from; by default, the data's."""
    options, side = problem.options, problem.source_side
    transform, distribution_name = options.transform, None
    if isinstance(transform, NormalScore):
        side = _tabulated(problem, transform)
    if isinstance(transform, NormalScore) and transform.pool is None:
        side = side.with_per_step(center=0 * side.per_step["table"][..., tables.VALUE, 0])
    else:
        moments = tasks.step_moments(side)
        if transform is None and options.mean is None:
            side = side.with_per_step(center=moments[..., 0])
        else:  # 0, but NaN for a step with no data
            side = side.with_per_step(center=0 * moments[..., 0])
        if options.soft and transform is None and sill is None:
            side = side.with_per_step(spread=moments[..., 1])
    if not isinstance(transform, NormalScore | None):
        side, distribution_name = (
            tasks.with_table(side, tables.from_distribution(transform)),
            name_of(transform),
        )

    by_moments = options.soft is not None and options.soft.method == "moments"
    side = tasks.gaussianize(
        side, distribution_name, by_moments, sill if transform is None else 1.0
    )
    if transform is None:
        return Transformed(side)
    rows = (
        xr.Variable((*problem.steps, KNOT), side.per_step["table"][..., row, :]) for row in range(3)
    )
    return Transformed(side, Tables(tuple(rows), distribution_name))


def fixed_tables(distribution: Any) -> Tables:
    rows = tables.from_distribution(distribution)
    return Tables(tuple(xr.Variable(KNOT, row) for row in rows), name_of(distribution))


def _tabulated(problem: Problem, transform: NormalScore) -> LazyPoints:
    """The source side, with its normal-score tables."""
    side, (pools, dims) = problem.source_side, _pools(problem, transform)
    if dims:
        side = side.with_per_step(pool=to_dask.to_array(pools, problem.tiles[0]))
    is_amount = numbers.is_amount(problem.template.attrs) and not isinstance(
        problem.options.mean, str
    )
    pooled = [axis for axis, dim in enumerate(problem.steps) if dim in dims]
    return tasks.with_tables(side, Limits(*transform.bounds, is_amount), pooled)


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
