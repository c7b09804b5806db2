"""MultiGaussian prediction between variables, with no use of position."""

import dataclasses
import functools
import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeVar

import dask
import numpy as np
import xarray as xr

from xmgk.arrays import Floats
from xmgk.inputs.options import BoundsPair, Options, Transform
from xmgk.inputs.positions import coordinates
from xmgk.inputs.values import numbers
from xmgk.inputs.variables import resolve
from xmgk.models import checks
from xmgk.models.transforms import Bounds, NormalScore
from xmgk.pipeline.stage1_problem import pose_unlocated
from xmgk.pipeline.stage2_transform import fixed_tables, transform_source
from xmgk.results import posterior
from xmgk.results.posterior import Posterior
from xmgk.results.stepwise import Tables, apply, stepwise
from xmgk.results.stored_format import PosteriorModel
from xmgk.results.template import GridMapping, ResultTemplate, inherit
from xmgk.runtime.progress import progress
from xmgk.solver.transform import multivariate, statistics

Matrix = TypeVar("Matrix")

_DIMS = "variable", "other_variable"
_FEWEST_PAIRS = 3


def correlation(
    source: xr.Dataset,
    vars: Sequence[Hashable] | None = None,
    *,
    transform: Transform = NormalScore(),
) -> xr.DataArray:
    """The correlations of variables' normal scores, each pair from wherever both have values.

    It is computed at once. With gaps the matrix may not be valid: see `repair_correlation`.

    Parameters
    ----------
    source : Dataset
    vars : sequence of str, optional
        By default all numeric data variables.
    transform : NormalScore, frozen scipy.stats distribution, None or dict, default NormalScore()
        A dict gives variables their own; the rest get ``NormalScore()``.

    Returns
    -------
    DataArray
        Along ``variable`` and ``other_variable``; NaN for fewer than 3 pairs or a constant.

    Examples
    --------
    >>> ds = xr.Dataset({"a": ("n", [1.0, 2, 3, 4]), "b": ("n", [1000.0, 100, 10, 1])})
    >>> ds.mgk.correlation().values.round(6)
    array([[ 1., -1.],
           [-1.,  1.]])
    """
    if vars is None:
        vars = [name for name, v in source.data_vars.items() if v.dtype.kind in "iuf" and v.ndim]
    names = [vars] if isinstance(vars, str) else list(vars)
    scores = [
        xr.DataArray(_Standardizer.of(source, name, transform).scores(source, name))
        for name in names
    ]
    pairs = list(itertools.combinations(range(len(names)), 2))
    with progress("correlating"), np.errstate(invalid="ignore", divide="ignore"):
        coefficients = dask.compute(*(_pearson(scores[i], scores[j]) for i, j in pairs))
    matrix = np.eye(len(names))
    for (i, j), value in zip(pairs, coefficients, strict=True):
        matrix[i, j] = matrix[j, i] = np.clip(float(value), -1, 1)
    attrs = {"long_name": "correlation of normal scores", "units": "1"}
    return xr.DataArray(matrix, dict.fromkeys(_DIMS, names), _DIMS, "correlation", attrs)


def repair_correlation(matrix: Matrix) -> Matrix:
    """The nearest valid correlation matrix, in the Frobenius norm. A valid one stays as it is.

    Parameters
    ----------
    matrix : DataArray or array-like
        Symmetric, with ones on its diagonal.

    Returns
    -------
    DataArray or ndarray

    Examples
    --------
    >>> xmgk.repair_correlation([[1, 0.85, 0.9], [0.85, 1, -0.5], [0.9, -0.5, 1]]).round(2)
    array([[ 1.  ,  0.58,  0.62],
           [ 0.58,  1.  , -0.27],
           [ 0.62, -0.27,  1.  ]])
    """
    repaired: Any = multivariate.nearest_correlation(_checked(np.array(matrix, float), None))
    return matrix.copy(data=repaired) if isinstance(matrix, xr.DataArray) else repaired


def predict(
    source: xr.Dataset,
    var: Hashable,
    given: xr.Dataset,
    correlation: Any = None,
    *,
    transform: Transform = NormalScore(),
    bounds: BoundsPair = (None, None),
    quantiles: Sequence[float] = (),
    thresholds: Sequence[float] = (),
) -> xr.Dataset:
    """Predict one variable from others, cell by cell, from whichever of them a cell has.

    Parameters
    ----------
    source : Dataset
        The sample that gives distributions and correlations, unless those are passed.
    var : str
    given : Dataset
        The predictors: those of its variables that the source or the matrix has too. A cell with
        none of them gets the distribution of `var` itself.
    correlation : DataArray, DataFrame or array-like, optional
        Of normal scores. Without labels, its order is `var`, then the predictors as in `given`.
        If it is not valid, the nearest valid one is used, with a warning.
    transform : NormalScore, frozen scipy.stats distribution, None or dict, default NormalScore()
        A dict gives variables their own; the rest get ``NormalScore()``.
    bounds, quantiles, thresholds
        As in `krige`.

    Returns
    -------
    Dataset
        A lazy posterior on the dims of `given`.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> given = xr.Dataset({"b": ("n", [1.0, np.nan])})
    >>> post = xr.Dataset().mgk.predict("a", given, [[1, 0.6], [0.6, 1]], transform=norm())
    >>> post.a_mean.values.round(3) + 0, post.a_variance.values.round(3)
    (array([0.6, 0. ]), array([0.64, 1.  ]))
    """
    outputs = Options(bounds=bounds, quantiles=quantiles, thresholds=thresholds)
    if not isinstance(given, xr.Dataset):
        raise TypeError(f"given is a {type(given).__name__}. Pass a Dataset of the predictors.")
    names, matrix = _matrix(source, var, given, correlation, transform)
    if not multivariate.is_valid(matrix):
        checks.warn(
            f"The correlations of {names} contradict each other (an eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}), so the nearest valid matrix is used. It is all "
            "but singular, and may be too sure of itself: review the correlations."
        )
        matrix = multivariate.nearest_correlation(matrix)

    scores = [_Standardizer.of(source, name, transform).scores(given, name) for name in names[1:]]
    mean, variance = apply(
        functools.partial(multivariate.condition_first, matrix), scores, outputs=2
    )
    marginal = _Standardizer.of(source, var, transform, bounds)
    result = Posterior(
        marginal.mean + marginal.sd * mean,
        marginal.sd**2 * variance,
        PosteriorModel(bounds=Bounds.of(bounds)),
        marginal.tables,
    )
    mapping = coordinates.grid_mapping(given, (), names[1])
    coords = inherit(given, mean.dims, [mapping] if mapping else [], scalars=True)
    attrs = source.variables[var].attrs if var in source.variables else {}
    template = ResultTemplate(
        str(var), attrs, mean.dims, mean.dims, coords, GridMapping.of(given, mapping)
    )
    others = {"given": names[1:], "correlation": correlation, "transform": transform}
    return posterior.write(template, "predict", result, outputs, **others)


@dataclasses.dataclass(frozen=True)
class _Standardizer:
    """How one variable becomes standard normal: by a table, or by its mean and sd."""

    tables: Tables | None
    mean: Any = 0.0
    sd: Any = 1.0

    @staticmethod
    def of(
        source: xr.Dataset, name: Hashable, transform: Any, bounds: BoundsPair = (None, None)
    ) -> "_Standardizer":
        chosen = transform.get(name, NormalScore()) if isinstance(transform, Mapping) else transform
        options = Options(transform=chosen, bounds=bounds)
        if not isinstance(chosen, NormalScore | None):
            return _Standardizer(fixed_tables(options.transform))
        problem = pose_unlocated(source, name, (), options)
        if chosen is None:
            values = problem.observations.values.chunk()
            return _Standardizer(None, values.mean(), values.std())
        return _Standardizer(transform_source(problem).tables)

    def scores(self, dataset: xr.Dataset, name: Hashable) -> xr.Variable:
        values = numbers.read(repr(name), dataset.variables[resolve(dataset, name, "var")])
        values = values.chunk("auto") if values.chunks is None else values
        return (stepwise(self.tables, statistics.scores, values)[0] - self.mean) / self.sd


def _pearson(first: xr.DataArray, second: xr.DataArray) -> xr.DataArray:
    both = first.notnull() & second.notnull()
    count = both.sum()
    a, b = (x.where(both) - x.where(both).sum() / count.clip(min=1) for x in (first, second))
    spread = (a * a).sum() * (b * b).sum()
    return (a * b).sum() / spread.where((spread > 1e-20) & (count >= _FEWEST_PAIRS)) ** 0.5


def _matrix(
    source: xr.Dataset, var: Hashable, given: xr.Dataset, matrix: Any, transform: Any
) -> tuple[list[Hashable], Floats]:
    """The names, with `var` first, and their correlations."""
    if hasattr(matrix, "columns"):
        matrix = xr.DataArray(
            matrix.to_numpy(), list(zip(_DIMS, map(list, matrix.axes), strict=True))
        )
    is_labelled = isinstance(matrix, xr.DataArray) and all(
        dim in matrix.indexes for dim in matrix.dims
    )
    known: Any = source.variables if matrix is None else given.data_vars
    if is_labelled:
        known = matrix.indexes[matrix.dims[0]]
    names = [
        var,
        *(
            name
            for name in given.data_vars
            if name != var and name in known and name not in _labels(given)
        ),
    ]
    if len(names) == 1 or (is_labelled and var not in known):
        raise ValueError(
            f"Predicting {var!r} takes its correlation with one of the given "
            f"{list(given.data_vars)}, but correlations are known only among {list(known)}. Use "
            "the same names in both."
        )
    if matrix is None:
        matrix = correlation(source, names, transform=transform)
    elif is_labelled:
        matrix = matrix.sel(dict.fromkeys(matrix.dims, names))
    return names, _checked(np.array(matrix, float), names)


def _labels(dataset: xr.Dataset) -> set[Any]:
    """Data variables that only describe the grid."""
    return {
        v.attrs.get(key) for v in dataset.variables.values() for key in ("bounds", "grid_mapping")
    }


def _checked(matrix: Floats, names: list[Hashable] | None) -> Floats:
    size = len(names) if names else len(np.atleast_1d(matrix))
    if matrix.shape != (size, size):
        raise ValueError(
            f"The correlation matrix has shape {matrix.shape}. Pass {size} rows of "
            f"{size}{f', for {names}' if names else ''}."
        )
    wrong = (
        ~(abs(matrix) <= 1 + 1e-9)
        | (abs(matrix - matrix.T) > 1e-9)
        | np.diag(abs(np.diag(matrix) - 1) > 1e-9)
    )
    for i, j in np.argwhere(wrong)[:1].tolist():
        pair = (names[i], names[j]) if names else (i, j)
        raise ValueError(
            f"The correlation of {pair} is {matrix[i, j]:g}. It must lie in [-1, 1], be the same "
            "both ways, and be 1 on the diagonal. NaN comes of too few pairs: pass a value of "
            "your own."
        )
    return matrix
