"""The normal-score transform and its inverse, as public functions."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xmgk.inputs.options import Coords, GeometryName, Options, Transform
from xmgk.inputs.positions import locations
from xmgk.inputs.positions.coordinates import NoCoordinates
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.stage1_problem import pose_located, pose_unlocated
from xmgk.pipeline.stage2_transform import transform_source
from xmgk.results import checksum, stored_format
from xmgk.results.stepwise import stepwise
from xmgk.results.stored_format import PosteriorModel
from xmgk.results.template import describe, with_mapping_of
from xmgk.solver.transform import statistics


def normal_score(
    source: xr.Dataset,
    var: Hashable,
    transform: Transform = NormalScore(),
    *,
    coords: Coords = None,
    geometry: GeometryName = None,
) -> xr.Dataset:
    """Transform each step to the standard normal distribution, lazily.

    Parameters
    ----------
    source : Dataset
        If it has no spatial coordinates, only times are steps.
    var : str
    transform : NormalScore or frozen scipy.stats distribution
    coords, geometry
        As in `krige`.

    Returns
    -------
    Dataset
        ``{var}_score`` and its table. Equal values get one score, that of their mid-rank.

    Examples
    --------
    >>> ds = xr.Dataset({"pr": ("x", [0.0, 0.0, 3.0, 40.0])}, {"x": [0, 1, 2, 3]})
    >>> ds.mgk.normal_score("pr").pr_score.values.round(2)
    array([-0.67, -0.67,  0.32,  1.15])
    """
    if transform is None:
        raise TypeError(
            "transform=None gives no scores. Pass xmgk.NormalScore() or a distribution."
        )
    options = Options(transform=transform, coords=coords, geometry=geometry)
    try:
        problem = pose_located(source, var, None, options)
    except NoCoordinates:
        times = [dim for dim in source.dims if locations.is_time(source, dim)]
        problem = pose_unlocated(source, var, times, options)
        if not problem.template.location_dims:  # a lone series is one distribution
            problem = pose_unlocated(source, var, (), options)
    transformed, template = transform_source(problem), problem.template
    scores = problem.labelled(transformed.source.fields.values).transpose(
        *problem.observations.values.dims
    )
    scores.attrs = template.describe("normal score of", 0)
    # The checksum covers only the tables, since the user may replace the scores.
    digests = checksum.digests(transformed.tables)
    digests.attrs = template.describe("checksum of the table of", 0)
    variables = {f"{template.name}_score": scores, f"{template.name}_checksum": digests}
    dataset = template.dataset("normal_score", variables)
    # Scores, unlike a posterior, may be averaged over space and still be back-transformed.
    template = dataclasses.replace(template, location_dims=())
    dataset = stored_format.attach(dataset, template, "score", PosteriorModel(), transformed.tables)
    dataset.variables[stored_format.coordinate(template.name, "table_value")].attrs.update(
        _standard_name(template.attrs)
    )
    return dataset


def back_transform(scores: xr.Dataset, *, var: Hashable | None = None) -> xr.DataArray:
    """Take normal scores back to the data's units.

    Parameters
    ----------
    scores : Dataset
        What `normal_score` gave. Its ``{var}_score`` may have been replaced by other scores.
    var : str, optional
        Which variable, if several were merged.

    Returns
    -------
    DataArray

    Examples
    --------
    >>> ds = xr.Dataset({"pr": ("x", [0.0, 0.0, 3.0, 40.0])}, {"x": [0, 1, 2, 3]})
    >>> ds.mgk.normal_score("pr").mgk.back_transform().values
    array([ 0.,  0.,  3., 40.])
    """
    stored = stored_format.detach(scores, "score", var)
    name = stored.name
    score_array, table_attrs = (
        scores[f"{name}_score"],
        scores[stored_format.coordinate(name, "table_value")].attrs,
    )
    values = stepwise(stored.tables, statistics.values, stored.verified("score"))[0]
    subject = table_attrs.get("long_name", name).removeprefix(stored_format.TABLE_OF)
    attrs = describe(subject, table_attrs, "", 1) | _standard_name(table_attrs)
    array = xr.DataArray(values.data, score_array.coords, values.dims, name, attrs)
    return with_mapping_of(array, scores, score_array.name)


def _standard_name(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {key: attrs[key] for key in attrs if key == "standard_name"}
