"""Chooses the form of the model, when the user gives none, by forward selection.

It starts from an exponential with a nugget, and tries a smoother family, anisotropy, and a second
structure. Each is judged by the Bayesian information criterion (Schwarz, 1978),

    BIC / 2 = -log L + p · log(n) / 2

for p parameters and n observations. So a richer form is kept only if it lowers `Fitter.cost`,
which is -log L, by more than `_bic_penalty` of the parameters that it adds. Forms are
only drafted, and the chosen one is refined at the end.
"""

import dataclasses
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from xmgk.models.covariance import Covariance, Nugget, Stationary, Structure, Sum
from xmgk.models.families import Exponential, Matern, Spherical
from xmgk.solver.fitting import orientation, tuning
from xmgk.solver.fitting.fitter import Fitter
from xmgk.solver.fitting.parameters import ANGLES
from xmgk.solver.kriging.gaussian_data import GaussianData

_ALONG_X = 90  # the azimuth at which the scales are those along x, y and z


class Candidate(NamedTuple):
    """A complete model: a main structure first and, until the last stage, a nugget last."""

    model: Covariance
    has_fixed_angles: bool = False  #: whether a new fit leaves its angles as they are
    #: The model, which is a draft, after any fit to the whole sample.
    refined: Covariance | None = None

    @property
    def main(self) -> Any:
        return next(self.model.structures())

    @property
    def nugget(self) -> Structure:
        return list(self.model.structures())[-1]

    @property
    def form(self) -> Covariance:
        """The model with its scales and variances open, and its angles unless they are fixed."""

        def opened(part: Any) -> Structure:
            if not isinstance(part, Stationary):
                return dataclasses.replace(part, variance=None)
            axes = len(part.axis_scales)
            angles: Any = dict.fromkeys(() if self.has_fixed_angles else ANGLES[: _angles(axes)])
            if angles:  # the fit sets it, so that each region of a local model has its own
                angles["center"] = None
            scale = (None,) * axes if axes > 1 else None
            return dataclasses.replace(part, scale=scale, variance=None, **angles)

        return self.model.map_structures(opened)

    def with_model(self, model: Covariance) -> "Candidate":
        return Candidate(model, self.has_fixed_angles)


def choose_form(fitter: Fitter, stays_rough: bool) -> Candidate:
    """The best form, fitted. With `stays_rough`, no Matérn model is tried."""
    nus = () if stays_rough else tuning.SMOOTHER_NUS
    best = Candidate(fitter.draft(Exponential() + Nugget()))
    if fitter.by_variogram:
        spherical = Candidate(fitter.draft(Spherical() + Nugget()))
        best = _better(fitter, best, spherical, tuning.FAMILY_PENALTY)
    best = _try_smoother(fitter, best, nus)
    if fitter.geometry.spatial > 1:
        on_sphere = fitter.geometry.space.is_angular
        best = (_try_anisotropy_on_sphere if on_sphere else _try_anisotropy)(fitter, best)
        scales = best.main.axis_scales
        if scales.max() >= tuning.STRONG_ANISOTROPY * scales.min():
            # The likelihood conditions on near neighbors, and "near" has just changed.
            metric = best.main.to_isotropic(fitter.geometry.spatial)
            fitter = dataclasses.replace(fitter, metric=metric)
            best = _try_smoother(fitter, _drafted(fitter, best), nus)
    best = _drop_negligible_nugget(fitter, _try_second_structure(fitter, best))
    return best.with_model(_refined(fitter, best))


def _try_smoother(fitter: Fitter, best: Candidate, nus: tuple[float, ...]) -> Candidate:
    """Ever smoother Matérn models in place of the main structure, while each is better."""
    for nu in nus:
        if nu <= best.main.shape_parameters.get("nu", 0.5):
            continue
        start = fitter.best_start(_smoother_starts(fitter, best, nu))
        best = _challenge(fitter, best, best.with_model(start), tuning.FAMILY_PENALTY)
        if best.main.shape_parameters.get("nu") != nu:
            break
    return best


def _smoother_starts(fitter: Fitter, rougher: Candidate, nu: float) -> list[Covariance]:
    """A smoother model explains how neighbors differ by a shorter scale, or by a larger nugget.

    At a lag of r scales, the variogram rises about as r^2ν.
    """
    main = rougher.main
    lag = min(fitter.spans[None].spacing / main.axis_scales.min(), 1.0)
    rise = main.variance * (1 - main.correlation(np.array([lag]))[0])
    shortening = lag ** (1 - main.shape_parameters.get("nu", 0.5) / nu)
    matern = dataclasses.replace(Matern(**dataclasses.asdict(main)), nu=nu)
    return [
        dataclasses.replace(matern, scale=np.multiply(main.scale, shortening**power).tolist())
        + Nugget(rougher.nugget.total_variance + share * rise)
        for power, share in tuning.SMOOTHER_STARTS
    ]


def _try_anisotropy(fitter: Fitter, isotropic: Candidate) -> Candidate:
    """A scale for each coordinate axis, and then axes that are free to rotate."""
    dims = fitter.geometry.spatial
    start = _rotated_start(fitter, isotropic, dims)
    aligned_start = fitter.best_start(_aligned_starts(fitter, isotropic))
    best, added = isotropic, dims - 1 + _angles(dims)  # parameters that the rotated form adds
    if dims == 3 or fitter.draft_cost(aligned_start) < fitter.draft_cost(start):
        # Angles stay fixed at first: they mean little where the axes' units differ.
        aligned = _drafted(fitter, Candidate(aligned_start, has_fixed_angles=True))
        start, best = aligned.model, _better(fitter, best, aligned, _bic_penalty(fitter, dims - 1))
        if best.has_fixed_angles:
            added = _angles(dims)
        return _challenge(fitter, best, Candidate(start), _bic_penalty(fitter, added))
    return _try_rotated(fitter, best, start, _bic_penalty(fitter, added))


def _try_anisotropy_on_sphere(fitter: Fitter, isotropic: Candidate) -> Candidate:
    """A zonal model for widespread data, and any azimuth for a region. A continent gets both."""
    best, added = isotropic, 2  # parameters that the rotated form adds
    if np.linalg.norm(orientation.centroid(fitter.steps)) < tuning.WIDESPREAD_CENTROID:
        best = _better(fitter, isotropic, _zonal(fitter, isotropic), _bic_penalty(fitter, 1))
        if best.has_fixed_angles:
            added = 1
    if (center := orientation.center_of(fitter.steps)) is None:
        return best
    start = _rotated_start(fitter, isotropic, 2, center)
    if best is isotropic:
        return _try_rotated(fitter, best, start, _bic_penalty(fitter, added))
    return _challenge(fitter, best, Candidate(start), _bic_penalty(fitter, added))


def _try_rotated(
    fitter: Fitter, isotropic: Candidate, start: Covariance, penalty: float
) -> Candidate:
    """In a large sample the start is near the best, and may show what the pilot misses."""
    if fitter.pilot_share == 1:
        return _challenge(fitter, isotropic, Candidate(start), penalty)
    gain = fitter.open_cost(isotropic.model) - fitter.open_cost(start)
    if gain < tuning.START_SHARE_OF_PENALTY * penalty:
        return isotropic
    rotated = min(start, _drafted(fitter, Candidate(start)).model, key=fitter.open_cost)
    return _better(fitter, isotropic, Candidate(rotated), penalty)


def _zonal(fitter: Fitter, isotropic: Candidate) -> Candidate:
    """Fitted, with the longer scale first."""
    main = dataclasses.replace(
        isotropic.main, scale=(isotropic.main.scale,) * 2, azimuth=orientation.EAST
    )
    zonal = _drafted(fitter, Candidate(main + isotropic.nugget, has_fixed_angles=True))
    east, north = zonal.main.scale
    if east >= north:
        return zonal
    main = dataclasses.replace(zonal.main, scale=(north, east), azimuth=orientation.NORTH)
    return zonal.with_model(main + zonal.nugget)


def _rotated_start(
    fitter: Fitter, isotropic: Candidate, dims: int, center: tuple[float, float] | None = None
) -> Covariance:
    """At the bottom of a parabola through the costs of four trials, whose azimuths are 45° apart.

    The cost is smooth in the vector log(elongation) · (cos 2 azimuth, sin 2 azimuth), in which the
    trials lie on either side of the isotropic model, along two axes.
    """
    main = isotropic.main

    def rotated(elongation: float, azimuth: float) -> Covariance:
        scale = (elongation * main.scale, main.scale / elongation, main.scale)[:dims]
        turned = dataclasses.replace(main, scale=scale, azimuth=azimuth, center=center)
        return turned + isotropic.nugget

    trials = [rotated(tuning.TRIAL_ELONGATION, azimuth) for azimuth in (0, 45, 90, 135)]
    costs = np.array(fitter.open_costs(trials))
    cos, sin = (costs[2:] - costs[:2]) / 2
    curvature = 2 * (costs.mean() - fitter.open_cost(isotropic.model))
    if curvature <= 0:
        return trials[costs.argmin()]
    most = math.log(tuning.MOST_START_ELONGATION, tuning.TRIAL_ELONGATION)
    elongation = tuning.TRIAL_ELONGATION ** min(math.hypot(cos, sin) / curvature, most)
    bottom = rotated(elongation, math.degrees(math.atan2(sin, cos)) / 2)
    return min(bottom, *trials, key=fitter.open_cost)


def _aligned_starts(fitter: Fitter, isotropic: Candidate) -> list[Covariance]:
    """Starts for layers: one scale along the last axis, and another for the other axes.

    The isotropic fit may have found one of the two, or neither.
    """
    main, dims = isotropic.main, fitter.geometry.spatial
    extents = np.ptp(GaussianData.joined(fitter.shifted_steps).points, axis=0)
    wide, thin = (
        [extent * share or main.scale for share in tuning.START_EXTENT_SHARES]
        for extent in (extents[: dims - 1].max(), extents[dims - 1])
    )

    def layered(others: float, last: float, variance: float) -> Covariance:
        scale = (*[others] * (dims - 1), last)
        return dataclasses.replace(main, scale=scale, variance=variance, azimuth=_ALONG_X)

    one_found = [*itertools.product(wide, [main.scale]), *itertools.product([main.scale], thin)]
    sill = 1.0 if fitter.unit_sill else fitter.variance
    return [layered(*scales, main.variance) + isotropic.nugget for scales in one_found] + [
        layered(*scales, 0.8 * sill) + Nugget(0.2 * sill)
        for scales in itertools.product(wide, thin)
    ]


def _try_second_structure(fitter: Fitter, best: Candidate) -> Candidate:
    """An isotropic exponential, longer or shorter than the main structure."""
    main = best.main

    def start(ratio: float, share: float, factor: float) -> Covariance:
        scale = np.multiply(main.scale, factor).tolist()
        first = dataclasses.replace(main, scale=scale, variance=(1 - share) * main.variance)
        return first + Exponential(main.axis_scales[0] * ratio, share * main.variance) + best.nugget

    model = fitter.best_start(itertools.starmap(start, tuning.NESTED_STARTS))
    return _challenge(fitter, best, best.with_model(model), _bic_penalty(fitter, 2))


def _drop_negligible_nugget(fitter: Fitter, best: Candidate) -> Candidate:
    """A smooth model keeps its nugget, however small, since that conditions its matrices."""
    *parts, nugget = best.model.structures()
    if (
        best.main.roughness != "rough"
        or nugget.total_variance > tuning.SMALL_NUGGET * best.model.total_variance
    ):
        return best
    without = parts[0] if len(parts) == 1 else Sum.of(*parts)
    costs = fitter.draft_cost, fitter.open_cost
    if all(cost(without) < cost(best.model) + tuning.CONVERGED_GAIN for cost in costs):
        simpler = best.with_model(without)  # a draft, unless drafts are final
        return simpler if fitter.pilot_share < 1 else _drafted(fitter, simpler)
    return best


def _drafted(fitter: Fitter, start: Candidate, to_beat: float = math.inf) -> Candidate:
    return start.with_model(fitter.draft(start.form, start.model, to_beat))


def _refined(fitter: Fitter, draft: Candidate) -> Covariance:
    return draft.refined or fitter.refine(draft.form, draft.model)


def _challenge(fitter: Fitter, simple: Candidate, start: Candidate, penalty: float) -> Candidate:
    """The `_better` of a simple model and a richer one, which is drafted from its `start`."""
    rich = _drafted(fitter, start, to_beat=fitter.draft_cost(simple.model) - penalty)
    return _better(fitter, simple, rich, penalty)


def _better(fitter: Fitter, simple: Candidate, rich: Candidate, penalty: float) -> Candidate:
    """Of two drafts. If the pilot and the whole sample disagree, refined models decide."""
    on_pilot = fitter.draft_cost(rich.model) + penalty < fitter.draft_cost(simple.model)
    on_whole = fitter.open_cost(rich.model) + penalty < fitter.open_cost(
        simple.refined or simple.model
    )
    if on_pilot == on_whole:
        return rich if on_whole else simple
    refined = _refined(fitter, simple)
    simple, to_beat = simple._replace(refined=refined), fitter.open_cost(refined) - penalty
    refined = fitter.refine(rich.form, rich.model, to_beat)
    return rich._replace(refined=refined) if fitter.open_cost(refined) < to_beat else simple


def _bic_penalty(fitter: Fitter, parameters: int) -> float:
    return parameters * math.log(fitter.count) / 2


def _angles(axes: int) -> int:
    """How many angles orient so many axes."""
    return axes * (axes - 1) // 2
