"""Stage 6: the kriged Gaussian values, with their way back to the data's units."""

import xarray as xr

from xmgk.models.local import Model
from xmgk.pipeline.stage1_problem import Problem
from xmgk.results.posterior import Posterior
from xmgk.results.stepwise import Tables
from xmgk.results.stored_format import PosteriorModel


def posterior_of(
    problem: Problem,
    model: Model | None,
    tables: Tables | None,
    mean: xr.Variable,
    variance: xr.Variable,
) -> Posterior:
    """Without a transform, a background simply adds to the mean. With one, it is kept apart."""
    background = problem.background
    if background is None:
        return Posterior(mean, variance, PosteriorModel(model), tables)
    if background.ndim:
        mean, variance = mean.where(background.notnull()), variance.where(background.notnull())
    if tables is None:
        return Posterior(mean + background, variance, PosteriorModel(model))
    return Posterior(mean, variance, PosteriorModel(model, has_background=True), tables, background)
