"""Stage 6: the kriged Gaussian values, with their back-transform to the data's units."""

import xarray as xr
from dask.array.core import Array

from xmgk.models.local import Model
from xmgk.models.transforms import Bounds
from xmgk.pipeline.nugget import is_filtered, nugget_variance
from xmgk.pipeline.stage1_problem import Problem
from xmgk.results.back_transform import BackTransform
from xmgk.results.posterior import Posterior
from xmgk.results.stepwise import Tables
from xmgk.results.stored_format import PosteriorModel


def posterior_of(
    problem: Problem,
    model: Model | None,
    tables: Tables | None,
    mean: xr.Variable,
    variance: xr.Variable,
    multipliers: Array | None = None,
) -> Posterior:
    """Without a transform, a background simply adds to the mean. With one, it is kept apart.

    `variance` is the kriging variance with the nugget, even if that is to be filtered out.
    The `multipliers` that it holds apply to the nugget too.
    """
    back = back_transform_of(problem, model, tables, multipliers)
    background, nugget = back.background, back.nugget
    if nugget is not None:
        variance = (variance - nugget).clip(min=0)
    if back.is_linear:  # the nugget then averages out to nothing
        nugget = None
    if background is not None and background.ndim:
        mean, variance = mean.where(background.notnull()), variance.where(background.notnull())
    if background is not None and tables is None:
        is_zero = background.ndim == 0 and background.chunks is None and background.values == 0
        mean, background = mean if is_zero else mean + background, None
    record = PosteriorModel(model, background is not None, back.bounds, nugget is not None)
    return Posterior(mean, variance, record, tables, background, nugget=nugget)


def back_transform_of(
    problem: Problem, model: Model | None, tables: Tables | None, multipliers: Array | None = None
) -> BackTransform:
    nugget = None
    if model is not None and is_filtered(problem, model):
        nugget = problem.labelled(
            nugget_variance(problem, model, problem.lazy_target(), multipliers)
        )
    return BackTransform(tables, problem.background, Bounds.of(problem.options.bounds), nugget)
