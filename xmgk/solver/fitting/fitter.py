"""Fits a given form of model to a sample, or chooses the form too."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.models.covariance import Covariance, Nugget, Stationary, Structure, Sum
from xmgk.models.families import Exponential, Matern, Spherical
from xmgk.runtime.progress import Report
from xmgk.solver import hashing
from xmgk.solver.fitting import objectives
from xmgk.solver.fitting.fisher_scoring import minimize
from xmgk.solver.fitting.objectives import Misfit, Objective
from xmgk.solver.fitting.parameters import ANGLES, Parameters, Span
from xmgk.solver.fitting.sampling import Sampler
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import packing
from xmgk.solver.kriging.gaussian_data import GaussianData

_SMOOTHER = 1.0  # in log-likelihood: what a smoother family must gain
_STRONG = 5.0  # the ratio of scales from which anisotropy changes who is whose neighbor
_NO_NUGGET = 1e-4  # of the sill


@dataclasses.dataclass
class Fitter:
    sample: Sequence[GaussianData]  #: one for each step, about a mean of 0
    sampler: Sampler
    geometry: Geometry
    unit_sill: bool  #: whether a model whose variances are all open has a total of 1
    by_variogram: bool
    report: Report
    stays_rough: bool = False  #: whether only a rough model may be chosen
    metric: Floats | None = None  #: maps lags in space to those by which neighbors are chosen

    def __post_init__(self) -> None:
        # Positions far from 0, as projections have them, would cost the kernel its digits.
        origin = np.pad(self.sampler.origin, (0, len(self.geometry.scales)))
        self.samples = [dataclasses.replace(s, points=s.points - origin) for s in self.sample]
        lattices = [self.sampler.lattice(step.points) for step in self.sample]
        if self.metric is not None:
            lattices = [hashing.cells(s.points @ self.metric.T, 1e-4) for s in self.samples]
        self.count = sum(map(len, lattices))
        self.price = math.log(self.count) / 2  #: of a parameter, in log-likelihood
        self.variance = float(np.mean(objectives.detrended(self.samples) ** 2))
        # A drift may explain all there is, and leave only rounding to fit.
        whole = float(np.mean(GaussianData.joined(self.samples).values ** 2))
        self.variance = max(self.variance, 1e-12 * whole)
        self.likelihood = self.objective = objectives.likelihood(self.samples, lattices)
        if self.by_variogram:
            self.objective = objectives.least_squares(self.samples, lattices, self.geometry)

    @functools.cached_property
    def spans(self) -> dict[str | None, Span]:
        spans, points = {}, GaussianData.joined(self.samples).points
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
        if template.is_complete:
            return template
        self.report(repr(template))
        unit_sill = self.unit_sill and all(p.variance is None for p in template.structures())
        parameters = Parameters(template, self.variance, self.spans, unit_sill)

        def misfit(vector: Floats) -> Misfit:
            return self._misfit(self.objective, parameters.model(vector))

        packing.check(parameters.model(parameters.start), self.geometry)
        if start is None:
            names = np.array([entry.name for entry in parameters.entries])
            scales, turns = np.isin(names, ("scale", "last scale")), names == "azimuth"
            trials = {
                tuple(
                    parameters.start
                    + stretch * scales
                    + turn * turns
                    + thin * (names == "last scale")
                )
                for stretch in (-2.4, -1.2, 0, 1.2, 2.4 * ("last scale" in names))
                for turn in np.arange(4) * np.pi / 4
                for thin in (0, -3, -6)
            }
            starts = np.clip(sorted(trials), parameters.lower, parameters.upper)
            vector = min(starts, key=lambda trial: misfit(trial).total)
        else:
            vector = parameters.vector(start)
        model = parameters.model(minimize(misfit, vector, parameters.lower, parameters.upper))
        packing.check(model, self.geometry)
        templates = template.structures()
        return model.map_structures(lambda part: _tidied(part, next(templates)))

    def choose(self) -> Covariance:
        """Each further parameter must earn its place by the Bayesian information criterion."""
        best = self.fit(Exponential() + Nugget())
        if self.by_variogram:
            best = self._better(best, self.fit(Spherical() + Nugget()), _SMOOTHER)
        best = self._smoothest(best)
        if self.geometry.space.most_scales == 1:
            return self._finished(best)
        stretched = self._stretched(best)
        main: Any = next(stretched.structures())
        if main.axis_scales.max() < _STRONG * main.axis_scales.min():
            return self._finished(stretched)
        # The nearest points by plain distance are then not those that tell the most.
        fitter = dataclasses.replace(self, metric=main.to_isotropic(self.geometry.spatial))
        return fitter._finished(fitter._smoothest(fitter._refit(stretched)))

    def _smoothest(self, model: Covariance) -> Covariance:
        """Ever smoother Matérn models in place of the main structure, while each is better."""
        for nu in () if self.stays_rough else (1.0, 1.5, 2.5):
            main: Any
            main, nugget = model.structures()
            if nu <= getattr(main, "nu", 0.5):
                continue
            if np.ndim(main.scale):
                fields = dataclasses.asdict(main) | {"nu": nu}
                smoother = self._refit(Matern(**fields) + nugget)
            else:
                smoother = self.fit(Matern(nu=nu) + Nugget())
            if self._better(model, smoother, _SMOOTHER) is model:
                break
            model = smoother
        return model

    def _finished(self, model: Covariance) -> Covariance:
        """With a second structure if that pays, and without a nugget that is not needed."""
        best = self._better(model, self._nested(model), 2 * self.price)
        *parts, nugget = best.structures()
        main: Any = parts[0]
        if main.roughness == "rough" and nugget.total_variance < _NO_NUGGET * best.total_variance:
            return self._refit(parts[0] if len(parts) == 1 else Sum.of(*parts))
        return best

    def _refit(self, start: Covariance) -> Covariance:
        return self.fit(opened(start), start)

    def _stretched(self, model: Covariance) -> Covariance:
        """The model or, if that pays, one with a scale for each axis, turned or not."""
        main: Any
        main, nugget = model.structures()
        dims = self.geometry.spatial
        scale = (1.3 * main.scale, main.scale / 1.3, main.scale)[:dims]
        turned = [
            dataclasses.replace(main, scale=scale, azimuth=azimuth) + nugget
            for azimuth in (1, 46, 91, 136)
        ]
        start, aligned = (min(starts, key=self.cost) for starts in (turned, self._aligned(model)))
        if dims == 3 or self.cost(aligned) < self.cost(start):
            # Angles stay fixed at first: they mean little where the axes' units differ.
            start = self._refit(aligned)
            model = self._better(model, start, self.price * (dims - 1))
        more = 3 * dims - 4 - (dims - 1) * (model is start)
        nudged = start.map_structures(_nudged)
        return self._better(model, self._refit(nudged), self.price * more)

    def _aligned(self, model: Covariance) -> list[Covariance]:
        """Starts for layers: a scale along the last axis, and another across it.

        A round model may have found one of the two, or nothing at all. The others follow each
        axis's own extent, so that units do not matter.
        """
        main: Any
        main, nugget = model.structures()
        dims = self.geometry.spatial
        extents = np.ptp(GaussianData.joined(self.samples).points, axis=0)
        wide, thin = (
            [extent * share or main.scale for share in (1 / 16, 1 / 3)]
            for extent in (extents[: dims - 1].max(), extents[dims - 1])
        )

        def start(across: float, along: float, variance: float) -> Covariance:
            scale = (*[across] * (dims - 1), along)
            return dataclasses.replace(main, scale=scale, variance=variance, azimuth=90)

        pairs = [*itertools.product(wide, [main.scale]), *itertools.product([main.scale], thin)]
        total = 1.0 if self.unit_sill else self.variance
        return [start(*pair, main.variance) + nugget for pair in pairs] + [
            start(*pair, 0.8 * total) + Nugget(0.2 * total)
            for pair in itertools.product(wide, thin)
        ]

    def _nested(self, model: Covariance) -> Covariance:
        """With one more structure, longer or shorter than the first."""
        main: Any
        main, nugget = model.structures()

        def start(stretch: float, share: float, shrink: float) -> Covariance:
            scale = np.multiply(main.scale, shrink).tolist()
            first = dataclasses.replace(main, scale=scale, variance=(1 - share) * main.variance)
            return (
                first + Exponential(main.axis_scales[0] * stretch, share * main.variance) + nugget
            )

        best = min(start(4, 0.5, 0.6), start(10, 0.3, 0.9), start(0.1, 0.05, 1.5), key=self.cost)
        return self._refit(best)

    def _better(self, simple: Covariance, rich: Covariance, price: float) -> Covariance:
        return rich if self.cost(rich) + price < self.cost(simple) else simple

    def cost(self, model: Covariance) -> float:
        """The negative log-likelihood."""
        return self._misfit(self.likelihood, model).total

    def _misfit(self, objective: Objective, model: Covariance) -> Misfit:
        grain = 1e-9 * self.sampler.spacings
        return objective(
            packing.pack_unchecked(model, self.geometry, np.eye(self.geometry.dims), grain)
        )


def opened(model: Covariance) -> Covariance:
    """The same form, with its scales, variances and angles open; but aligned axes stay so."""

    def emptied(part: Any) -> Structure:
        if not isinstance(part, Stationary):
            return dataclasses.replace(part, variance=None)
        axes = len(part.axis_scales)
        changes: Any = {} if _is_aligned(part) else dict.fromkeys(ANGLES[: (0, 1, 3)[axes - 1]])
        scale = (None,) * axes if axes > 1 else None
        return dataclasses.replace(part, scale=scale, variance=None, **changes)

    return model.map_structures(emptied)


def _is_aligned(part: Stationary) -> bool:
    """Whether its scales are those along x, y and z."""
    return (part.azimuth, part.dip, part.rake) == (90, 0, 0)


def _nudged(part: Any) -> Structure:
    """Off the axes, so that `opened` frees its angles."""
    if isinstance(part, Stationary) and _is_aligned(part):
        return dataclasses.replace(part, azimuth=90 + 1e-9)
    return part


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
