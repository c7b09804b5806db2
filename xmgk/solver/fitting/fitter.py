"""Fits the open parameters of a given form of model to a sample. selection.py chooses a form."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.models.covariance import Covariance, Nugget, Structure
from xmgk.runtime.progress import Report
from xmgk.solver import hashing
from xmgk.solver.fitting import objectives, orientation, tuning
from xmgk.solver.fitting.fisher_scoring import minimize
from xmgk.solver.fitting.objectives import Misfit, Objective
from xmgk.solver.fitting.parameters import Parameters, Span
from xmgk.solver.fitting.sampling import Sampler
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import packing
from xmgk.solver.kriging.gaussian_data import GaussianData


@dataclasses.dataclass
class Fitter:
    """A sample, with the objective that is minimized on it."""

    steps: Sequence[GaussianData]  #: the sampled observations of each step, about a mean of 0
    sampler: Sampler
    geometry: Geometry
    unit_sill: bool  #: whether a model whose variances are all open has a total of 1
    by_variogram: bool  #: whether to fit the variogram; forms are still compared by likelihood
    report: Report
    metric: Floats | None = None  #: maps lags in space to those by which neighbors are chosen

    def __post_init__(self) -> None:
        # Positions far from 0, as projections have them, would cost the kernel its digits.
        origin = np.pad(self.sampler.origin, (0, len(self.geometry.scales)))
        self.shifted_steps = [dataclasses.replace(s, points=s.points - origin) for s in self.steps]
        # Neighbors are chosen on positions rounded to a lattice, so that units do not change them.
        lattices = [self.sampler.lattice(step.points) for step in self.steps]
        if self.metric is not None:
            lattices = [hashing.cells(s.points @ self.metric.T, 1e-4) for s in self.shifted_steps]
        self.lattices = lattices
        self.count = sum(map(len, lattices))  #: of observations
        self.variance = float(np.mean(objectives.detrended(self.shifted_steps) ** 2))
        # A drift may explain all there is, and leave only rounding to fit.
        whole = float(np.mean(GaussianData.joined(self.shifted_steps).values ** 2))
        self.variance = max(self.variance, 1e-12 * whole)
        self.likelihood = self.objective = objectives.likelihood(self.shifted_steps, lattices)
        if self.by_variogram:
            self.objective = objectives.least_squares(self.shifted_steps, lattices, self.geometry)

    @functools.cached_property
    def spans(self) -> dict[str | None, Span]:
        """How the sample is spread over space (the key None) and along each other coordinate."""
        spans, points = {}, GaussianData.joined(self.shifted_steps).points
        for along in None, *self.geometry.along:
            axes = packing.axes_of(Nugget(along=along), self.geometry)
            distinct, is_time = np.unique(points[:, axes], axis=0), along in self.geometry.times
            spans[along] = Span(1.0, 1.0, 1.0, is_time)
            if len(distinct) > 1:
                spacing = np.median(scipy.spatial.KDTree(distinct).query(distinct, [2])[0])
                extents = np.ptp(distinct, axis=0)
                extent, thinnest = float(np.linalg.norm(extents)), extents[extents > 0].min()
                spans[along] = Span(spacing, extent, thinnest, is_time)
        return spans

    def fit(self, template: Covariance, start: Covariance | None = None) -> Covariance:
        """Fill the open parameters, from a `start` of the same form if one is known."""
        if self.geometry.space.is_angular and orientation.is_anisotropic(template):
            forms = orientation.oriented_forms(template, self.steps)
            fits = (self._fit(form, start, self._objective_by_direction) for form in forms)
            model = min(fits, key=self.cost)
        else:
            model = self._fit(template, start, self.objective)
        templates = template.structures()
        return model.map_structures(lambda part: _tidied(part, next(templates)))

    @functools.cached_property
    def _objective_by_direction(self) -> Objective:
        """On the sphere, a variogram is binned by direction only for a model that has one."""
        if not self.by_variogram:
            return self.objective
        origin = self.sampler.origin
        return objectives.least_squares(self.shifted_steps, self.lattices, self.geometry, origin)

    def _fit(
        self, template: Covariance, start: Covariance | None, objective: Objective
    ) -> Covariance:
        if template.is_complete:
            return template
        self.report(repr(template))
        unit_sill = self.unit_sill and all(p.variance is None for p in template.structures())
        parameters = Parameters(template, self.variance, self.spans, unit_sill)

        def misfit(vector: Floats) -> Misfit:
            return self._misfit(objective, parameters.model(vector))

        packing.check(parameters.model(parameters.start), self.geometry)
        if start is None:
            vector = min(_grid_of_starts(parameters), key=lambda trial: misfit(trial).total)
        else:
            vector = parameters.vector(start)
        model = parameters.model(minimize(misfit, vector, parameters.lower, parameters.upper))
        packing.check(model, self.geometry)
        return model

    def cost(self, model: Covariance) -> float:
        """The negative log-likelihood."""
        return self._misfit(self.likelihood, model).total

    def _misfit(self, objective: Objective, model: Covariance) -> Misfit:
        grain = 1e-9 * self.sampler.spacings
        return objective(
            packing.pack_unchecked(model, self.geometry, np.eye(self.geometry.dims), grain)
        )


def _grid_of_starts(parameters: Parameters) -> Floats:
    """The default start, with its scales shifted and its azimuth turned by steps of 45°."""
    names = np.array([entry.name for entry in parameters.entries])
    is_last, is_azimuth = names == "last scale", names == "azimuth"
    is_scale = is_last | (names == "scale")
    shifts = (*tuning.SCALE_SHIFTS, tuning.ANISOTROPIC_SCALE_SHIFT * is_last.any())
    trials = {
        tuple(parameters.start + shift * is_scale + turn * is_azimuth + last_shift * is_last)
        for shift, turn, last_shift in itertools.product(
            shifts, np.arange(4) * np.pi / 4, tuning.LAST_SCALE_SHIFTS
        )
    }
    return np.clip(sorted(trials), parameters.lower, parameters.upper)


def _tidied(part: Any, template: Any) -> Structure:
    """Put the longer of two free axes first, angles in their usual range, and times in seconds."""
    names = template.open_parameters
    if "scale" in names and isinstance(part.scale, np.timedelta64):
        seconds = part.scale.astype("m8[s]")
        return dataclasses.replace(part, scale=seconds) if seconds.astype(int) > 1000 else part
    if "azimuth" not in names or part.dip or part.rake:
        return part
    scale, azimuth = part.scale, part.azimuth
    if template.scale[:2] == (None, None) and scale[0] < scale[1]:
        scale, azimuth = (scale[1], scale[0], *scale[2:]), azimuth + 90
    return dataclasses.replace(part, scale=scale, azimuth=azimuth % 180)
