"""Fits a given form of model to a sample, or chooses the form too."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from xmgk.models import checks
from xmgk.models.covariance import Covariance, Nugget, Stationary, Structure, Sum
from xmgk.models.families import Exponential, Matern, Spherical
from xmgk.models.progress import Report
from xmgk.solver import packing
from xmgk.solver.arrays import Floats
from xmgk.solver.fitting import objectives
from xmgk.solver.fitting.objectives import Misfit, Objective
from xmgk.solver.fitting.parameters import ANGLES, LONGEST, Parameters, Span
from xmgk.solver.fitting.scoring import minimize
from xmgk.solver.geometry import Geometry
from xmgk.solver.observed import Observed
from xmgk.solver.sampling import Sampler

# In log-likelihood: what a smoother family, and any spatial structure at all, must gain.
_SMOOTHER, _STRUCTURE = 1.0, 3.0
_NO_NUGGET = 1e-4  # of the sill


@dataclasses.dataclass
class Fitter:
    samples: Sequence[Observed]  #: one for each step, about a mean of 0
    sampler: Sampler
    geometry: Geometry
    unit_sill: bool  #: whether a model whose variances are all open has a total of 1
    by_variogram: bool
    report: Report

    def __post_init__(self) -> None:
        lattices = [self.sampler.lattice(sample.points) for sample in self.samples]
        # Positions far from 0, as projections have them, would cost the kernel its digits.
        origin = np.pad(self.sampler.origin, (0, len(self.geometry.scales)))
        self.samples = [dataclasses.replace(s, points=s.points - origin) for s in self.samples]
        self.count = sum(map(len, lattices))
        self.variance = float(np.mean(objectives.detrended(self.samples) ** 2))
        # A drift may explain all there is, and leave only rounding to fit.
        whole = float(np.mean(Observed.joined(self.samples).values ** 2))
        self.variance = max(self.variance, 1e-12 * whole)
        self.likelihood = self.objective = objectives.likelihood(self.samples, lattices)
        if self.by_variogram:
            self.objective = objectives.least_squares(self.samples, lattices, self.geometry)

    @functools.cached_property
    def spans(self) -> dict[str | None, Span]:
        spans, points = {}, Observed.joined(self.samples).points
        for along in None, *self.geometry.along:
            axes = packing.axes_of(Nugget(along=along), self.geometry)
            distinct, is_time = np.unique(points[:, axes], axis=0), along in self.geometry.times
            spans[along] = Span(1.0, 1.0, is_time)
            if len(distinct) > 1:
                spacing = np.median(scipy.spatial.KDTree(distinct).query(distinct, [2])[0])
                spans[along] = Span(
                    spacing, float(np.linalg.norm(np.ptp(distinct, axis=0))), is_time
                )
        return spans

    def fit(self, template: Covariance, start: Covariance | None = None) -> Covariance:
        """Fill the open parameters, from a `start` of the same form if one is known."""
        if template._is_complete():
            return template
        self.report(repr(template))
        unit_sill = self.unit_sill and all(p.variance is None for p in template._structures())
        parameters = Parameters(template, self.variance, self.spans, unit_sill)

        def misfit(vector: Floats) -> Misfit:
            return self._misfit(self.objective, parameters.model(vector))

        if start is None:
            names = np.array([entry.name for entry in parameters.entries])
            trials = {
                tuple(parameters.start + stretch * (names == "scale") + turn * (names == "azimuth"))
                for stretch in (-2.4, -1.2, 0, 1.2)
                for turn in np.arange(4) * np.pi / 4
            }
            starts = np.clip(sorted(trials), parameters.lower, parameters.upper)
            vector = min(starts, key=lambda trial: misfit(trial).total)
        else:
            vector = parameters.vector(start)
        model = parameters.model(minimize(misfit, vector, parameters.lower, parameters.upper))
        templates = template._structures()
        return model._map(lambda part: _tidied(part, next(templates)))

    def choose(self) -> Covariance:
        """Each further parameter must earn its place by the Bayesian information criterion."""
        best = self.fit(Exponential() + Nugget())
        if self.by_variogram:
            best = self._better(best, self.fit(Spherical() + Nugget()), _SMOOTHER)
        for nu in 1.0, 1.5, 2.5:
            rough, best = best, self._better(best, self.fit(Matern(nu=nu) + Nugget()), _SMOOTHER)
            if best is rough:
                break
        price = math.log(self.count) / 2
        if not self.geometry.sphere and self.geometry.spatial > 1:
            best = self._better(
                best, self._stretched(best), price * (3 * self.geometry.spatial - 4)
            )
        best = self._better(best, self._nested(best), 2 * price)

        *parts, nugget = best._structures()
        if isinstance(parts[0], Exponential) and nugget._sill() < _NO_NUGGET * best._sill():
            plain = parts[0] if len(parts) == 1 else Sum.of(*parts)
            return self.fit(opened(plain), plain)
        return best

    def _stretched(self, model: Covariance) -> Covariance:
        main: Any
        main, nugget = model._structures()
        scales = [(1.3, 1 / 1.3)]
        if self.geometry.spatial == 3:
            scales = [(1.3, 1 / 1.3, vertical) for vertical in (1, 0.1, 0.01)]  # type: ignore[misc]
        starts = [
            dataclasses.replace(main, scale=tuple(main.scale * s for s in scale), azimuth=azimuth)
            + nugget
            for scale in scales
            for azimuth in (1, 46, 91, 136)
        ]
        start = min(starts, key=self._cost)
        return self.fit(opened(start), start)

    def _nested(self, model: Covariance) -> Covariance:
        """With one more structure, longer or shorter than the first."""
        main: Any
        main, nugget = model._structures()

        def start(stretch: float, share: float, shrink: float) -> Covariance:
            scale = np.multiply(main.scale, shrink).tolist()
            first = dataclasses.replace(main, scale=scale, variance=(1 - share) * main.variance)
            return first + Exponential(main._scales()[0] * stretch, share * main.variance) + nugget

        best = min(start(4, 0.5, 0.6), start(10, 0.3, 0.9), start(0.1, 0.05, 1.5), key=self._cost)
        return self.fit(opened(best), best)

    def _better(self, simple: Covariance, rich: Covariance, price: float) -> Covariance:
        return rich if self._cost(rich) + price < self._cost(simple) else simple

    def _cost(self, model: Covariance) -> float:
        return self._misfit(self.likelihood, model).total

    def _misfit(self, objective: Objective, model: Covariance) -> Misfit:
        grain = 1e-9 * self.sampler.spacings
        return objective(packing.pack(model, self.geometry, np.eye(self.geometry.dims), grain))

    def review(self, template: Covariance | None, model: Covariance) -> None:
        """Warn of a fit that the data do not pin down."""
        pairs = zip((template or opened(model))._structures(), model._structures(), strict=True)
        fitted: list[Any] = [
            (old._open(), new) for old, new in pairs if isinstance(new, Stationary)
        ]
        if not any("scale" in names or "variance" in names for names, _ in fitted):
            return
        white = math.prod((Nugget(along=along) for along in self.geometry.along), start=Nugget())
        if self._cost(self.fit(white)) < self._cost(model) + _STRUCTURE:
            checks.warn(
                f"The fit found no more than a pure nugget: {model}. Neighboring values look "
                "unrelated, so the map will be flat between the data. Check the coordinates and "
                "look for outliers, or pass a covariance= that is known from denser data."
            )
            return
        for names, part in fitted:
            span, matters = self.spans[part.along], part._sill() > 0.01 * model._sill()
            if "scale" in names and matters and part._scales().max() > 0.99 * LONGEST * span.extent:
                checks.warn(
                    f"A fitted scale ended at its upper bound: {model}. The data show a trend, not "
                    "a range, so the variance far from them is unsure. Pass drift='linear' or "
                    "covariates, or fix the scale."
                )
            elif "scale" in names and matters and part._scales().min() < 0.0101 * span.spacing:
                checks.warn(
                    f"A fitted scale ended at its lower bound: {model}. The data are too far apart "
                    "to show it. Put a Nugget in its place, or fix the scale."
                )
            elif "nu" in names and not 0.101 < part.nu < 9.9:
                advice = "SquaredExponential" if part.nu > 1 else "Exponential with a Nugget"
                checks.warn(f"The fitted nu ended at a bound: {model}. Fix nu, or use {advice}.")


def opened(model: Covariance) -> Covariance:
    """The same form, with its scales, variances and angles open."""

    def emptied(part: Any) -> Structure:
        if not isinstance(part, Stationary):
            return dataclasses.replace(part, variance=None)
        axes = len(part._scales())
        changes: Any = dict.fromkeys(ANGLES[: (0, 1, 3)[axes - 1]])
        scale = (None,) * axes if axes > 1 else None
        return dataclasses.replace(part, scale=scale, variance=None, **changes)

    return model._map(emptied)


def _tidied(part: Any, template: Any) -> Structure:
    """Put the longer of two free axes first, angles in their usual range, and times in seconds."""
    names = template._open()
    if "scale" in names and isinstance(part.scale, np.timedelta64):
        seconds = part.scale.astype("m8[s]")
        return dataclasses.replace(part, scale=seconds) if seconds.astype(int) > 1000 else part
    if "azimuth" not in names or part.dip or part.rake:
        return part
    scale, azimuth = part.scale, part.azimuth
    if template.scale[:2] == (None, None) and scale[0] < scale[1]:
        scale, azimuth = (scale[1], scale[0], *scale[2:]), azimuth + 90
    return dataclasses.replace(part, scale=scale, azimuth=azimuth % 180)
