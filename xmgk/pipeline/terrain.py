"""Makes a covariate an axis of the problem, for a fitted model that has a factor along it.

Under C(distance) × ρ(difference in height), valleys resemble valleys and summits resemble summits,
so the lapse rate varies from place to place.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xmgk.inputs import to_dask
from xmgk.inputs.positions.locating import LocatedDataset
from xmgk.inputs.to_dask import EXTRA
from xmgk.models.local import Model
from xmgk.pipeline.stage1_problem import Problem


def terrain_of(problem: Problem, model: Model) -> tuple[str, ...]:
    """The covariates that the model acts along, and that are no axes of the problem yet."""
    along = {part.along for part in model.structures() if part.along}
    return tuple(sorted(along - set(problem.geometry.along)))


def is_fixed_in_place(problem: Problem) -> bool:
    """Whether there are covariates, and they are the same on all steps."""
    sides = problem.observations.covariates, problem.target_fields.covariates
    return all(own is not None and not set(own.dims) & set(problem.steps) for own in sides)


def with_terrain(problem: Problem, posed: Problem, names: Sequence[str]) -> Problem:
    """The `problem` with more axes: these covariates, as they were when it was `posed`."""
    if not names:
        return problem
    if not is_fixed_in_place(posed):
        raise ValueError(
            f"The covariance was fitted with a factor along {names[0]!r}, but here covariates "
            "change from step to step. Fit it with this drift=, or leave covariance= out."
        )
    problem = problem.without_outliers()  # they are those that `screen` flags, which has no model
    source = target = _along(problem.source, [at_source(posed, name) for name in names])
    if posed.target is not posed.source:
        columns = [_column(posed, posed.target_fields.covariates, name) for name in names]
        target = _along(problem.target, columns)
    along = (*problem.geometry.along, *names)
    geometry = dataclasses.replace(problem.geometry, along=along, terrain=tuple(names))
    return dataclasses.replace(problem, geometry=geometry, source=source, target=target)


def at_source(problem: Problem, name: str) -> xr.Variable:
    """Stations at one position get their mean, so that they still count as one observation."""
    column = _column(problem, problem.observations.covariates, name).compute()
    locations = problem.source.locations
    if not locations.is_scattered or len(locations.sizes) > 1:
        return column
    points = to_dask.points_of(problem.geometry, locations)[:, : problem.geometry.spatial]
    place = np.unique(np.nan_to_num(points, nan=np.inf), axis=0, return_inverse=True)[1].ravel()
    values = column.set_dims(dict(locations.sizes)).values
    is_known = ~np.isnan(values)
    totals, counts = (np.bincount(place, weights) for weights in (np.nan_to_num(values), is_known))
    means = (totals / np.maximum(counts, 1))[place]
    return xr.Variable(tuple(locations.sizes), np.where(is_known, means, np.nan))


def _column(problem: Problem, covariates: xr.Variable | None, name: str) -> xr.Variable:
    assert covariates is not None
    return covariates.isel({EXTRA: list(problem.options.covariates).index(name)})


def _along(side: LocatedDataset, columns: Sequence[xr.Variable]) -> LocatedDataset:
    locations = dataclasses.replace(side.locations, along=(*side.locations.along, *columns))
    return dataclasses.replace(side, locations=locations)
