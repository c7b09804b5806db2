"""Fits the open parameters of a given form of model to a sample. selection.py chooses a form.

Most steps of a search only find the way. So a model is first *drafted* on a *pilot*, which is a
share of the likelihood's terms, and only the one that is kept is *refined* on them all.
"""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.models.covariance import Covariance, Nugget, Structure
from xmgk.runtime.progress import Report
from xmgk.runtime.threads import SERIAL, Threads
from xmgk.solver import hashing
from xmgk.solver.fitting import objectives, orientation, tuning
from xmgk.solver.fitting.fisher_scoring import minimize
from xmgk.solver.fitting.objectives import Misfit, Objective
from xmgk.solver.fitting.parameters import Parameters, Span
from xmgk.solver.fitting.sampling import Sampler
from xmgk.solver.fitting.vecchia import Vecchia
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import packing
from xmgk.solver.kriging.gaussian_data import GaussianData, distinct_rows


@dataclasses.dataclass
class Fitter:
    """A sample, with the objective that is minimized on it."""

    steps: Sequence[GaussianData]  #: the sampled observations of each step, about a mean of 0
    sampler: Sampler
    geometry: Geometry
    unit_sill: bool  #: whether a model whose variances are all open has a total of 1
    by_variogram: bool  #: whether to fit the variogram; forms are still compared by likelihood
    report: Report
    threads: Threads = SERIAL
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
        vecchia = pilot = Vecchia(self.shifted_steps, lattices)
        self.likelihood = self.pilot = objectives.likelihood(vecchia, self.threads)
        if self.count > tuning.LEAST_FOR_A_PILOT and not self.by_variogram:
            pilot = vecchia.thinned(tuning.PILOT)
            self.pilot = objectives.likelihood(pilot, self.threads)
        self.pilot_share = int(pilot.starts[-1]) / self.count
        # With exact data, the best multiple of any model has a closed form, and needs no search.
        is_exact = not vecchia.observed.noise.any()
        self.finds_amplitude = is_exact and not (self.unit_sill or self.by_variogram)
        # By objective, model, and whether its amplitude is open. A user's family may have no hash,
        # so a model is known by its identity, and is held on to.
        self._totals: dict[tuple[Objective, int, bool], tuple[Covariance, float]] = {}

    @functools.cached_property
    def spans(self) -> dict[str | None, Span]:
        """How the sample is spread over space (the key None) and along each other coordinate."""
        spans, points = {}, GaussianData.joined(self.shifted_steps).points
        for along in None, *self.geometry.along:
            axes = packing.axes_of(Nugget(along=along), self.geometry)
            distinct, is_time = distinct_rows(points[:, axes]), along in self.geometry.times
            spans[along] = Span(1.0, 1.0, 1.0, is_time)
            if len(distinct) > 1:
                tree = scipy.spatial.KDTree(distinct, balanced_tree=False)
                some = distinct[:: len(distinct) // tuning.PILOT + 1]
                spacing = np.median(tree.query(some, [2])[0])
                extents = np.ptp(distinct, axis=0)
                extent, thinnest = float(np.linalg.norm(extents)), extents[extents > 0].min()
                spans[along] = Span(spacing, extent, thinnest, is_time)
        return spans

    def fit(self, template: Covariance, start: Covariance | None = None) -> Covariance:
        """Fill the open parameters, from a `start` of the same form if one is known."""
        fits = [self.refine(form, self.draft(form, start)) for form in self._oriented(template)]
        return _tidied(min(fits, key=self.cost), template)

    def draft(
        self, template: Covariance, start: Covariance | None = None, to_beat: float = math.inf
    ) -> Covariance:
        """As `fit`, on the pilot. It gives up if the `draft_cost` will not reach `to_beat`."""
        if self.by_variogram:
            # On the sphere, a variogram is binned by direction only for a model that has one.
            objective = self._by_direction if self._is_oriented(template) else self._variogram
            return self._minimized(template, start, objective, tuning.CONVERGED_GAIN)
        least_gain = tuning.DRAFTED_GAIN if self.pilot_share < 1 else self._converged_gain
        return self._minimized(template, start, self.pilot, least_gain, to_beat * self.pilot_share)

    def refine(
        self, template: Covariance, draft: Covariance, to_beat: float = math.inf
    ) -> Covariance:
        """Finish the `draft` of a template, on the whole sample."""
        if self.pilot_share == 1:
            return draft
        return self._minimized(template, draft, self.likelihood, self._converged_gain, to_beat)

    def cost(self, model: Covariance) -> float:
        """The negative log-likelihood."""
        return self._costs(self.likelihood, [model], is_open=False)[0]

    def open_cost(self, model: Covariance) -> float:
        """The `cost` of a model whose variances are open: of its best multiple, for exact data."""
        return self.open_costs([model])[0]

    def open_costs(self, models: Sequence[Covariance]) -> list[float]:
        return self._costs(self.likelihood, models, self.finds_amplitude)

    def draft_cost(self, model: Covariance) -> float:
        """The `open_cost` as the pilot estimates it."""
        return self._costs(self.pilot, [model], self.finds_amplitude)[0] / self.pilot_share

    def best_start(self, models: Iterable[Covariance]) -> Covariance:
        """That with the least `draft_cost`."""
        listed = list(models)
        costs = self._costs(self.pilot, listed, self.finds_amplitude)
        return listed[costs.index(min(costs))]

    @property
    def _converged_gain(self) -> float:
        return max(tuning.CONVERGED_GAIN, tuning.CONVERGED_GAIN_PER_VALUE * self.count)

    @functools.cached_property
    def _variogram(self) -> Objective:
        return objectives.least_squares(self.shifted_steps, self.lattices, self.geometry)

    @functools.cached_property
    def _by_direction(self) -> Objective:
        origin = self.sampler.origin
        return objectives.least_squares(self.shifted_steps, self.lattices, self.geometry, origin)

    def _is_oriented(self, template: Covariance) -> bool:
        return self.geometry.space.is_angular and orientation.is_anisotropic(template)

    def _oriented(self, template: Covariance) -> list[Covariance]:
        is_oriented = self._is_oriented(template)
        return orientation.oriented_forms(template, self.steps) if is_oriented else [template]

    def _minimized(
        self,
        template: Covariance,
        start: Covariance | None,
        objective: Objective,
        least_gain: float,
        to_beat: float = math.inf,
    ) -> Covariance:
        (template,) = self._oriented(template)
        if template.is_complete:
            return template
        self.report(repr(template))
        is_open = all(part.variance is None for part in template.structures())
        finds_amplitude = is_open and self.finds_amplitude
        unit_sill = finds_amplitude or (is_open and self.unit_sill)
        parameters = Parameters(template, self.variance, self.spans, unit_sill)

        model_at = parameters.filled if finds_amplitude else parameters.model

        def misfits(vectors: Sequence[Floats]) -> list[Misfit]:
            return self._misfits(objective, list(map(model_at, vectors)), finds_amplitude)

        packing.check(parameters.model(parameters.start), self.geometry)
        if start is None:
            starts = list(_grid_of_starts(parameters))
            totals = [misfit.total for misfit in misfits(starts)]
            vector = starts[totals.index(min(totals))]
        else:
            vector = parameters.vector(start)
        bounds = parameters.bounds_from(vector)
        vector, least = minimize(
            misfits, vector, *bounds, least_gain, to_beat, parameters.is_nugget
        )
        model = _tidied(parameters.times(model_at(vector), least.factor), template)
        packing.check(model, self.geometry)
        for as_open in False, finds_amplitude:
            self._totals[objective, id(model), as_open] = model, least.total
        return model

    def _costs(
        self, objective: Objective, models: Sequence[Covariance], is_open: bool
    ) -> list[float]:
        new = [model for model in models if (objective, id(model), is_open) not in self._totals]
        for model, misfit in zip(new, self._misfits(objective, new, is_open), strict=True):
            self._totals[objective, id(model), is_open] = model, misfit.total
        return [self._totals[objective, id(model), is_open][1] for model in models]

    def _misfits(
        self, objective: Objective, models: Sequence[Covariance], is_open: bool
    ) -> list[Misfit]:
        """If the amplitude `is_open`, of the best multiple of each model."""
        axes, grain = np.eye(self.geometry.dims), 1e-9 * self.sampler.spacings
        kernels = [packing.pack_unchecked(model, self.geometry, axes, grain) for model in models]
        if not is_open:
            return objective(kernels)
        # Above 0, even if a drift leaves nothing to explain.
        return [
            misfit.times(max(misfit.amplitude, 1e-8 * self.variance / kernel.sill))
            for kernel, misfit in zip(kernels, objective(kernels), strict=True)
        ]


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


def _tidied(model: Covariance, template: Covariance) -> Covariance:
    templates = template.structures()
    tidy = model.map_structures(lambda part: _tidied_part(part, next(templates)))
    is_same = all(map(operator.is_, tidy.structures(), model.structures()))
    return model if is_same else tidy  # so that its cost is still known


def _tidied_part(part: Any, template: Any) -> Structure:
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
