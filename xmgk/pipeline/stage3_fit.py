"""Stage 3: fits what the covariance leaves open, on a bounded sample of steps and locations."""

import dataclasses
import math

import numpy as np

from xmgk.engine.tuning import TERRAIN_LIMIT
from xmgk.inputs import to_dask
from xmgk.inputs.positions import distances
from xmgk.models.adaptive import Adaptive
from xmgk.models.components import Region
from xmgk.models.coregion import Coregion
from xmgk.models.covariance import Covariance, Nugget
from xmgk.models.local import Local, Model
from xmgk.models.transforms import NormalScore
from xmgk.pipeline import coregionalizing, covariates, mixups, terrain
from xmgk.pipeline.sample import adaptivity, screening, trends
from xmgk.pipeline.sample.drawing import FEWEST, SAMPLE, NothingToFit, sample_of
from xmgk.pipeline.stage1_problem import Problem
from xmgk.runtime.progress import progress
from xmgk.runtime.threads import threads
from xmgk.solver.fitting import regions
from xmgk.solver.fitting.fitter import Fitter
from xmgk.solver.fitting.review import review
from xmgk.solver.fitting.selection import Candidate, choose_form
from xmgk.solver.fitting.terrain import try_factors
from xmgk.solver.kriging.gaussian_data import GaussianData

_FEWEST_IN_REGION = 20
_FEWEST_FOR_TERRAIN = 30  # stations


def modeled(problem: Problem, for_variances: bool = True) -> tuple[Problem, Model]:
    """The problem with its covariates as the model uses them, and that model."""
    model = model_of(problem, for_variances, shapes_drift=True)
    checked = covariates.with_targets_checked(problem, covariates.trend_of(problem, model))
    return restated(checked, model), model


def restated(problem: Problem, model: Model) -> Problem:
    """With the model's trend and terrain."""
    trended = covariates.with_trend(problem, covariates.trend_of(problem, model))
    return terrain.with_terrain(trended, problem, terrain.terrain_of(problem, model))


def model_of(problem: Problem, for_variances: bool = True, shapes_drift: bool = False) -> Model:
    """The complete covariance to condition with. Unless `for_variances`, any multiple serves.

    If it `shapes_drift`, an open fit also chooses how covariates enter; `modeled` applies that.
    """
    options = problem.options
    if options.covariance is not None and options.covariance.is_complete:
        mixups.warn_of_a_short_scale(problem, options.covariance)
        if for_variances:
            mixups.warn_of_other_units(problem, options.covariance)
    try:
        return fitted(problem, shapes_drift=shapes_drift)
    except NothingToFit as error:
        has_own_tables = isinstance(options.transform, NormalScore) and not options.transform.pool
        if error.is_constant and has_own_tables:  # a dry day is certain under any model
            variables = 1 + len(problem.secondaries)
            return Nugget(1.0) * Coregion(np.eye(variables)) if variables > 1 else Nugget(1.0)
        raise


def fitted(problem: Problem, by_variogram: bool = False, shapes_drift: bool = False) -> Model:
    options, given = problem.options, problem.options.covariance
    if given is not None and given.is_complete:
        return given
    if problem.secondaries:
        alone = fitted(coregionalizing.primary_alone(problem), shapes_drift=shapes_drift)
        return coregionalizing.fitted(restated(problem, alone), alone)
    template, count = (given.covariance, given.regions) if isinstance(given, Local) else (given, 1)
    assert isinstance(count, int)
    template = template.covariance if isinstance(template, Adaptive) else template
    trend = trends.choose_trend(problem) if shapes_drift and template is None else None
    posed = problem.with_options(borrow=None)  # the model is of whole steps
    problem = covariates.with_trend(posed, trend)
    is_exact = problem.observations.is_exact
    unit_sill = options.transform is not None and is_exact and options.drift is None
    with progress(f"fitting {problem.template.name}") as report, threads() as workers:
        size = SAMPLE * min(math.ceil(count / 4), 4)
        sample = sample_of(problem, size)
        steps, wild_share = screening.screened(problem, sample, workers)
        fitter = Fitter(
            [step.for_fitting(by_variogram) for step in steps],
            problem.sampler(0),
            problem.geometry,
            unit_sill,
            by_variogram,
            report,
            workers,
        )
        if template:
            form, whole = template, fitter.fit(template)
        else:
            # Wild values stay in the map, and a smooth model would carry them across it.
            chosen = choose_form(fitter, options.transform is None and wild_share >= 0.5)
            form, whole = chosen.form, chosen.model
            if trend is not None and not isinstance(given, Local):
                whole = _try_terrain(posed, fitter, chosen)
        along = terrain.terrain_of(posed, whole)
        # Clusters would be the cause of the rest. A factor that pays is itself a sign of structure.
        if not screening.warn_of_clusters(problem, steps) and not along:
            review(fitter, form, whole, is_chosen=template is None)
        model: Model = whole
        if isinstance(given, Local):
            model = _fit_regions(fitter, template, form, whole, count)
        if isinstance(given, Adaptive | None):
            problem = terrain.with_terrain(problem, posed, along)
            report("amplitudes and persistence")
            model = adaptivity.adapted(problem, whole, given, sample, workers)
    unit = distances.unit_of(problem.source.holder, problem.source.names, problem.geometry.space)
    return model.fitted_to(options.transform is not None, trend, unit)


def _try_terrain(problem: Problem, fitter: Fitter, chosen: Candidate) -> Covariance:
    """For a network of stations that is small enough to be solved as one system."""
    locations = problem.source.locations
    is_network = locations.is_scattered and _FEWEST_FOR_TERRAIN <= locations.count <= TERRAIN_LIMIT
    if not is_network or not terrain.is_fixed_in_place(problem):
        return chosen.model
    places = to_dask.points_of(problem.geometry, locations)
    names = [name for name in problem.options.covariates if isinstance(name, str)]
    columns = {name: terrain.at_source(problem, name).values for name in names}
    is_known = ~np.isnan(np.column_stack([places, *columns.values()])).any(axis=1)
    known = {name: column[is_known] for name, column in columns.items()}
    return try_factors(fitter, chosen, places[is_known], known)


def _fit_regions(
    fitter: Fitter, template: Covariance | None, form: Covariance, whole: Covariance, count: int
) -> Local:
    """Each region starts from the model of the `whole`, which stays where data are few."""
    places = np.unique(
        GaussianData.joined(fitter.steps).points[:, : fitter.geometry.spatial], axis=0
    )
    centers, found = regions.centers_of(places, count), []
    for number, center in enumerate(centers):
        region = Region(number, tuple(map(tuple, centers)))
        parts = [step.take(region.weight_at(step.points) > 0.2) for step in fitter.steps]
        parts = [
            dataclasses.replace(part, values=part.values - part.values.mean())
            for part in parts
            if len(part.points) >= FEWEST and np.ptp(part.values) > 0
        ]
        own = whole
        if sum(len(part.points) for part in parts) >= _FEWEST_IN_REGION:
            regional = dataclasses.replace(fitter, steps=parts, unit_sill=False)
            own = regional.fit(form, whole)
        found.append((tuple(center.tolist()), own))
    return Local(template, tuple(found))
