"""Predicting each observation from the others."""

import dataclasses
import functools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xmgk.inputs import to_dask
from xmgk.inputs.options import (
    Borrow,
    BoundsPair,
    ChunkSizes,
    Coords,
    DriftTerms,
    ErrorVariance,
    GeometryName,
    Mask,
    Mean,
    Options,
    Outliers,
    Secondary,
    Soft,
    Transform,
    suggesting_options,
)
from xmgk.inputs.variables import AllowedDims, given
from xmgk.models import checks
from xmgk.models.adaptive import Adaptive
from xmgk.models.local import Model
from xmgk.models.neighborhoods import Neighborhood, Patches
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.stage1_problem import Problem, pose
from xmgk.pipeline.stage3_fit import model_of, restated
from xmgk.pipeline.stage4_imputation import gaussian_values
from xmgk.pipeline.stage5_kriging import Kriged, krige_targets
from xmgk.pipeline.stage6_posterior import posterior_of
from xmgk.pipeline.terrain import terrain_of, with_terrain
from xmgk.results import posterior
from xmgk.results.stepwise import FOLD, TableRows, Tables
from xmgk.solver import hashing

_MOST_FOLDS = 1000
_AMPLITUDE_FOLDS = 5


@suggesting_options
def cross_validate(
    source: xr.Dataset,
    var: Hashable,
    folds: int | str | xr.DataArray | None = None,
    *,
    covariance: Model | None = None,
    transform: Transform = NormalScore(),
    error_variance: ErrorVariance = None,
    soft: Soft = None,
    mean: Mean = None,
    drift: DriftTerms = None,
    secondary: Secondary = (),
    outliers: Outliers = None,
    bounds: BoundsPair = (None, None),
    filter_nugget: bool = False,
    borrow: Borrow = None,
    neighborhood: Neighborhood = Patches(),
    coords: Coords = None,
    geometry: GeometryName = None,
    mask: Mask = None,
    quantiles: Sequence[float] = (),
    thresholds: Sequence[float] = (),
    chunks: ChunkSizes = None,
) -> xr.Dataset:
    """Predict at the source's locations, each without its own observations.

    The covariance is fitted once, to all data.

    Parameters
    ----------
    source : Dataset
    var : str
    folds : int, str or DataArray, optional
        By default each location is left out in turn, at all steps, by a closed form that keeps
        the table and the mean of all data. A number deals the locations into so many folds, and
        a variable labels them; each fold then gets a table and a mean without its values.
        With `borrow` the default is 10 folds, and labels may hold out whole steps.
        With ``outliers="drop"`` the default is 10 folds, each screened without its values.
        So it is with `secondary` and `filter_nugget` together.
    covariance, transform, error_variance, soft, mean, drift, outliers, borrow, neighborhood, \
coords, geometry, mask, quantiles, thresholds, chunks
        As in `krige`. Pass ``transform=None`` to check `gp`.
    secondary
        As in `krige`. Secondaries stay where a value of `var` is held out.
    bounds, filter_nugget
        As in `krige`. Observations hold their nugget, so filtered intervals cover too few of them.

    Returns
    -------
    Dataset
        A lazy posterior, ready for `score` and `calibration`.

    Examples
    --------
    >>> ds = xr.Dataset({"t": ("x", [1.0, 2.0])}, {"x": [0.0, 1.0]})
    >>> model = xmgk.Exponential(1, 1)
    >>> ds.mgk.cross_validate("t", covariance=model, transform=None, mean=0).t_mean.values.round(3)
    array([0.736, 0.368])
    """
    options = Options.among(locals())
    problem = pose(source, var, None, options)
    # In the closed form, a value would help to flag its neighbors, or to weigh other steps.
    # And a secondary at its place would tell of a nugget that is to be filtered out.
    if folds is None and (outliers or borrow is not None or (options.secondary and filter_nugget)):
        folds = 10
    index = None if folds is None else _fold_index(problem, folds)
    model = model_of(problem, shapes_drift=True)
    if index is None:
        problem = restated(problem, model)
    if index is not None:
        problem, tables, (moments, multipliers) = _by_folds(problem, model, index)
    elif isinstance(model, Adaptive):
        tables, (moments, multipliers) = _with_hidden_amplitudes(problem, model)
    else:
        transformed = gaussian_values(problem, model, leave_out=True)
        tables = transformed.tables
        moments, multipliers = krige_targets(problem, model, transformed.source, kind="leave out")
    kriged, variance = map(problem.labelled, moments)
    result = posterior_of(problem, model, tables, kriged, variance, multipliers)
    return posterior.write(problem.template, "cross_validate", result, options, folds=folds)


def _by_folds(
    problem: Problem, model: Model, index: xr.Variable
) -> tuple[Problem, Tables | None, Kriged]:
    """The problem that comes first has each fold's own trend as its background."""
    folds, parts = [], []
    whole = with_terrain(problem, problem, terrain_of(problem, model))
    for fold in range(int(index.max()) + 1):
        is_held, fields = index == fold, problem.target_fields
        mask = is_held if fields.mask is None else is_held & fields.mask
        without_fold = dataclasses.replace(
            problem,
            observations=problem.observations.where(~is_held),
            target_fields=dataclasses.replace(fields, mask=mask),
        )
        without_fold = restated(without_fold, model)
        if without_fold.is_detrended and (own := without_fold.background) is not None:
            joined = own.where(is_held, whole.background) if fold else own
            whole = dataclasses.replace(whole, background=joined, options=without_fold.options)
        transformed = gaussian_values(without_fold, model)
        folds.append(krige_targets(without_fold, model, transformed.source))
        parts.append(transformed.tables)
    tables = [part for part in parts if part]
    if not tables:
        return whole, None, _joined(folds)
    rows = (
        xr.Variable.concat(row, FOLD) for row in zip(*(t.rows.present for t in tables), strict=True)
    )
    ordered = TableRows(*(row.transpose(*problem.steps, FOLD, ...) for row in rows))
    joint = Tables(ordered, tables[0].distribution_name, index.astype(np.int32))
    return whole, joint, _joined(folds)


def _with_hidden_amplitudes(problem: Problem, model: Model) -> tuple[Tables | None, Kriged]:
    """Each location is left out in turn, and its whole fold is left out of its amplitudes."""
    index, target = _fold_index(problem, _AMPLITUDE_FOLDS, least=1), problem.lazy_target()
    folds = []
    for fold in range(int(index.max()) + 1):
        in_source, in_target = (
            to_dask.to_array(index == fold, {**problem.tiles.steps, **tiles})
            for tiles in (problem.tiles.source, problem.tiles.target)
        )
        transformed = gaussian_values(problem, model, leave_out=True, hidden=in_source)
        mask = in_target if target.fields.mask is None else in_target & target.fields.mask
        held = target.with_fields(mask=mask)
        folds.append(krige_targets(problem, model, transformed.source, held, kind="leave out"))
    return transformed.tables, _joined(folds)


def _joined(folds: list[Kriged]) -> Kriged:
    """Each fold is NaN outside itself."""
    moments, multipliers = zip(*folds, strict=True)
    join = functools.partial(functools.reduce, np.fmax)
    return Kriged(join(moments), None if multipliers[0] is None else join(multipliers))


def _fold_index(problem: Problem, folds: Any, least: int = 2) -> xr.Variable:
    """Numbers the folds from 0; what is in none gets -1."""
    place = problem.source
    if isinstance(folds, str | xr.DataArray):
        labels = given(
            "folds",
            folds,
            place.holder,
            AllowedDims(problem.observations.values.sizes, place.holder),
        )
        if not set(labels.dims) & {*place.locations.sizes, problem.options.borrow}:
            raise ValueError(
                f"folds spans only {labels.dims}, so it would hold out whole steps, about which "
                f"the others say nothing. Label {tuple(place.locations.sizes)} too."
            )
        known, index = labels.notnull().values, np.full(labels.shape, -1)
        index[known] = np.unique(labels.values[known], return_inverse=True)[1]
        result = xr.Variable(labels.dims, index)
    else:
        points = to_dask.points_of(problem.geometry, place.locations)[:, : problem.geometry.spatial]
        # By position, so that the order of rows does not matter and duplicates stay together.
        hashes = hashing.hash_rows(
            hashing.cells(
                points - problem.box[0, : points.shape[1]], problem.sampler(0).spacings[0] / 1e6
            )
        )
        placed, index = ~np.isnan(points).any(axis=1), np.full(len(points), -1)
        index[placed] = np.unique(hashes[placed], return_inverse=True)[1] % checks.whole(
            "folds", folds, 2
        )
        result = xr.Variable(
            tuple(place.locations.sizes), index.reshape(tuple(place.locations.sizes.values()))
        )
    if not least <= (count := index.max() + 1) <= _MOST_FOLDS:
        raise ValueError(
            f"folds makes {count:,} folds, but must make 2 to {_MOST_FOLDS:,}. Group the locations "
            "otherwise, or leave folds out to have each location left out in turn."
        )
    return result
