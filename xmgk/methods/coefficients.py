"""The coefficients of a drift, such as each day's lapse rate."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xmgk.arrays import Floats
from xmgk.chunks.tasks import samples
from xmgk.inputs.options import (
    ChunkSizes,
    Coords,
    DriftTerms,
    ErrorVariance,
    GeometryName,
    Mean,
    Options,
    Outliers,
    Soft,
    suggesting_options,
)
from xmgk.inputs.variables import lookup
from xmgk.models.adaptive import Adaptive
from xmgk.models.anisotropy import local_axes
from xmgk.models.local import Local, Model
from xmgk.pipeline.blending import job_for
from xmgk.pipeline.stage1_problem import Problem, pose
from xmgk.pipeline.stage3_fit import model_of
from xmgk.pipeline.stage4_imputation import gaussian_values
from xmgk.pipeline.terrain import terrain_of, with_terrain
from xmgk.results.template import inherit

#: The label of a term, and the units of what its coefficient multiplies.
Term = tuple[str, str]


@suggesting_options
def coefficients(
    source: xr.Dataset,
    var: Hashable,
    *,
    drift: DriftTerms = None,
    covariance: Model | None = None,
    transform: None = None,
    error_variance: ErrorVariance = None,
    soft: Soft = None,
    mean: Mean = None,
    outliers: Outliers = None,
    coords: Coords = None,
    geometry: GeometryName = None,
    chunks: ChunkSizes = None,
) -> xr.Dataset:
    """Each step's drift coefficients and their standard errors, in the data's units.

    They are the generalized least-squares estimates under the covariance, as in `gp`, from up to
    4,096 observations of a step.

    Parameters
    ----------
    source : Dataset
    var : str
    drift : {"constant", "linear"} or list of str or DataArray
        As in `krige`. It is required.
    covariance : Covariance, optional
        Of the values themselves, as in `gp`. What is ``None`` is fitted at once. Under an
        `Adaptive` model, standard errors follow each step's own scatter.
    transform, error_variance, soft, mean, outliers, coords, geometry, chunks
        As in `gp`. With `mean`, the coefficients are those of the departures from it.

    Returns
    -------
    Dataset
        Lazy ``{var}_coefficient`` and ``{var}_standard_error``, on the steps and ``term``. The
        terms are ``"constant"``, the slopes of ``"linear"``, and the covariates by name; the
        coordinate ``term_units`` has their units. The constant holds where all covariates are 0,
        in the middle of the source's extent. On the sphere the slopes are ``"east"`` and
        ``"north"`` there, per km; for most of the globe, they are along the Earth's three axes.
        A coefficient that a step does not determine, as of a constant covariate, is NaN.

    Examples
    --------
    >>> ds = xr.Dataset({"t": ("x", [15.0, 12.0, 9.0]), "height": ("x", [0, 500, 1000])})
    >>> ds = ds.assign_coords(x=[0, 1, 2])
    >>> found = ds.mgk.coefficients("t", drift=["height"], covariance=xmgk.Exponential(1, 0.5))
    >>> found.t_coefficient.sel(term="height").values.round(4)
    np.float64(-0.006)
    """
    if transform is not None:
        raise TypeError(
            f"coefficients() are in the data's units, not in transform={transform!r}. Leave it out."
        )
    options = Options.among(locals())
    if drift is None:
        raise TypeError("coefficients() needs a drift. Pass one, such as drift=['elevation'].")
    if isinstance(covariance, Local):
        raise TypeError(
            "A Local model has other coefficients in each region. Pass one covariance, or leave it "
            "out; for a region's coefficients, select its observations."
        )
    problem = pose(source, var, None, options)
    problem.template.reserve("term", "term_units")
    model = model_of(problem, shapes_drift=True)
    problem = with_terrain(problem, problem, terrain_of(problem, model))
    job, (slopes, along_axes) = job_for(problem, model.components()[0]), _slopes(problem)
    covariates = _covariates(problem, options)
    assert job.drift is not None
    found = samples.drift_coefficients(
        gaussian_values(problem, model).source,
        problem.sampler(0),
        job.drift,
        job.plan,
        scipy.linalg.block_diag(1, along_axes, np.eye(len(covariates))),
        isinstance(model, Adaptive),
    )
    return _labelled(problem, found, [("constant", "1"), *slopes, *covariates])


def _slopes(problem: Problem) -> tuple[list[Term], Floats]:
    """The directions to report slopes in, and the matrix that gives those from the drift's own."""
    drift, source = problem.drift, problem.source
    assert drift is not None
    if not len(drift.slopes):
        return [], np.zeros((0, 0))
    if not problem.geometry.space.is_angular:
        return [(str(n), _units(source.holder[n])) for n in source.names], drift.slopes.T
    if len(drift.slopes) == 3:
        return [(name, "km") for name in ("toward 0E", "toward 90E", "toward 90N")], drift.slopes.T
    east_and_north = local_axes(*problem.geometry.space.unembed(list(drift.center)))[:2]
    return [("east", "km"), ("north", "km")], east_and_north @ drift.slopes.T


def _covariates(problem: Problem, given: Options) -> list[Term]:
    holder = problem.source.holder
    by_name = dict(zip(problem.options.drift or (), given.drift or (), strict=True))

    def units(term: Any) -> str:
        return _units(term if isinstance(term, xr.DataArray) else holder[lookup(holder, term)])

    return [(str(name), units(by_name[name])) for name in problem.options.covariates]


def _units(array: xr.DataArray) -> str:
    return str(array.attrs.get("units", "")).strip()


def _labelled(problem: Problem, found: Any, terms: list[Term]) -> xr.Dataset:
    template, dims = problem.template, (*problem.steps, "term")
    own = str(template.attrs.get("units", "")).strip()
    units = [own if per == "1" else f"({own})/({per})" if own and per else "" for _, per in terms]
    subject = template.attrs.get("long_name", template.name)
    kinds = {"coefficient": "drift coefficient", "standard_error": "standard error of coefficient"}
    variables = {
        f"{template.name}_{name}": (dims, found[..., row, :], {"long_name": f"{kind} of {subject}"})
        for row, (name, kind) in enumerate(kinds.items())
    }
    steps = inherit(problem.source.holder, problem.steps, (), scalars=True)
    labels = {"term": [name for name, _ in terms], "term_units": ("term", units)}
    result = xr.Dataset(variables, steps.coords).assign_coords(labels)
    return result.assign_attrs(template.dataset("coefficients", {}).attrs)
