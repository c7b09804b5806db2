"""Applies a function to the cells of each step, with that step's transform."""

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmgk.arrays import Floats
from xmgk.chunks.halos import slices_for
from xmgk.results.template import KNOT
from xmgk.solver.transform.marginal import DistributionName, Marginal, marginal_of

#: The dim of the tables of a cross-validation, until they are stored.
FOLD = "xmgk_fold"


class TableRows(NamedTuple):
    """Each is (*steps, [fold], knot); see `xmgk.solver.transform.tables`."""

    values: xr.Variable
    scores: xr.Variable
    mid_ranks: xr.Variable | None = None  #: not stored, since only the forward transform needs them

    @property
    def present(self) -> list[xr.Variable]:
        return [row for row in self if row is not None]


@dataclass(frozen=True)
class Tables:
    """The normal-score table of each step, or of each step and fold."""

    rows: TableRows
    distribution_name: DistributionName | None = None
    fold: xr.Variable | None = None  #: the index of each location's table


def stepwise(
    tables: Tables | None,
    function: Callable[..., Floats],
    *arrays: xr.Variable,
    outputs: int = 1,
    core: Sequence[Sequence[Hashable]] = (),
) -> list[xr.Variable]:
    """``function(marginal, *arrays)``, lazily if an array is lazy. Several outputs come stacked.

    `core` is as in `apply`.
    """
    core = list(core) or [()] * len(arrays)
    if tables is None:
        plain = functools.partial(_unstacked, outputs, function, Marginal())
        return apply(plain, arrays, core, outputs)
    fold = xr.Variable((), 0) if tables.fold is None else tables.fold
    rows = [
        row if FOLD in row.dims else row.set_dims((FOLD, *row.dims)) for row in tables.rows.present
    ]
    ranks = tuple(map(len, core))
    by_step = functools.partial(_step_by_step, outputs, function, tables.distribution_name, ranks)
    return apply(by_step, [*arrays, fold, *rows], [*core, (), *[(FOLD, KNOT)] * len(rows)], outputs)


def apply(
    function: Callable[..., Any],
    arrays: Sequence[xr.Variable],
    core: Sequence[Sequence[Hashable]] = (),
    outputs: int = 1,
    dtype: type = float,
) -> list[xr.Variable]:
    """``function(*arrays)``, chunk by chunk. Each array keeps its `core` dims whole, and last."""
    results = xr.apply_ufunc(
        function,
        *arrays,
        input_core_dims=core or None,
        output_core_dims=[()] * outputs,
        dask="parallelized",
        output_dtypes=[dtype] * outputs,
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )
    return list(results) if outputs > 1 else [results]


def _unstacked(outputs: int, function: Callable[..., Floats], *arguments: Any) -> Any:
    result = function(*arguments)
    return tuple(result) if outputs > 1 else result


def _step_by_step(
    outputs: int,
    function: Callable[..., Floats],
    distribution_name: DistributionName | None,
    ranks: tuple[int, ...],
    *inputs: Any,
) -> Any:
    """`inputs` are the arrays, which have `ranks` core axes, the folds, and the rows."""
    count = len(ranks)
    ranked = list(zip(map(np.asarray, inputs), (*ranks, 0, 2, 2, 2), strict=False))
    shape = np.broadcast_shapes(*(x.shape[: x.ndim - rank] for x, rank in ranked))
    out = np.empty((outputs, *(shape or (1,))))
    inputs = tuple(x[(None,) * (out.ndim - 1 + rank - x.ndim)] for x, rank in ranked)
    arrays, fold = inputs[:count], inputs[count]
    tables = np.stack(np.broadcast_arrays(*inputs[count + 1 :]), axis=-2)
    steps, folds = tables.shape[:-3], tables.shape[-3]
    if folds > 1:
        out.fill(np.nan)
    for step in np.ndindex(steps):
        slices = slices_for([slice(i, i + 1) for i in step], steps)
        parts = [x[slices_for(slices, x.shape)] for x in arrays]
        for number, table in enumerate(tables[step]):
            result = function(marginal_of(table, distribution_name), *parts)
            is_own = folds == 1 or fold[slices_for(slices, fold.shape)] == number
            np.copyto(out[(slice(None), *slices)], result, where=is_own)
    out = out.reshape(outputs, *shape)
    return tuple(out) if outputs > 1 else out[0]
