"""Tries a factor along a covariate, such as height, on a model that was chosen without one.

    C(h) + nugget   becomes   C(h) × ρ(difference in the covariate) + nugget

It is judged by BIC, as in selection.py. But all steps repeat the same stations, with their lasting
peculiarities, so the evidence is counted as that of one step: n is the number of locations.
"""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.models.covariance import Covariance, Nugget, Sum
from xmgk.models.families import Exponential
from xmgk.solver.fitting import tuning
from xmgk.solver.fitting.fitter import Fitter
from xmgk.solver.fitting.selection import Candidate
from xmgk.solver.kriging.gaussian_data import GaussianData, distinct_rows


def try_factors(
    fitter: Fitter, chosen: Candidate, places: Floats, covariates: Mapping[str, Floats]
) -> Covariance:
    """The `chosen` model, with the best factor if one pays. Covariates are at the `places`."""
    count = len(distinct_rows(GaussianData.joined(fitter.steps).points))
    penalty = math.log(count) / 2 * fitter.count / count
    best, best_gain = chosen.model, penalty
    for name, values in covariates.items():
        if spread := float(np.std(values)):
            along = _along(fitter, name, places, values)
            model = _with_factor(along, chosen, name, spread)
            if (gain := along.cost(chosen.model) - along.cost(model)) > best_gain:
                best, best_gain = model, gain
    return best


def _along(fitter: Fitter, name: str, places: Floats, values: Floats) -> Fitter:
    """With the covariate as one more axis of the sample."""
    tree, sampler = scipy.spatial.KDTree(places), fitter.sampler

    def extended(step: GaussianData) -> GaussianData:
        points = np.column_stack([step.points, values[tree.query(step.points)[1]]])
        return dataclasses.replace(step, points=points)

    spacings = np.append(sampler.spacings, np.ptp(values) / tuning.TERRAIN_SPACINGS)
    return dataclasses.replace(
        fitter,
        steps=[extended(step) for step in fitter.steps],
        sampler=dataclasses.replace(
            sampler, origin=np.append(sampler.origin, values.min()), spacings=spacings
        ),
        geometry=dataclasses.replace(fitter.geometry, along=(name,), terrain=(name,)),
    )


def _with_factor(fitter: Fitter, chosen: Candidate, name: str, spread: float) -> Covariance:
    def times(model: Covariance, scale: float | None) -> Covariance:
        nuggets = [part for part in model.structures() if isinstance(part, Nugget)]
        first, *others = (part for part in model.structures() if not isinstance(part, Nugget))
        product = (Sum.of(first, *others) if others else first) * Exponential(scale, 1, along=name)
        return Sum.of(product, *nuggets) if nuggets else product

    starts = (times(chosen.model, spread * ratio) for ratio in tuning.TERRAIN_START_SCALES)
    return fitter.fit(times(chosen.form, None), fitter.best_start(starts))
