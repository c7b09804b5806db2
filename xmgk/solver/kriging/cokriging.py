"""Cokriging by the usual solver: each value of a secondary is one more observation.

Its point ends in the number of its variable, by which the kernel looks up a `Coregion`. The engine
knows one sill, so every secondary is scaled to that of the primary, which changes no result.
"""

import dataclasses

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine import tuning
from xmgk.engine.kriging.prediction import COINCIDENT
from xmgk.engine.neighbors.nearest import NeighborRule
from xmgk.engine.tuning import MOST_VARIABLES as MOST_VARIABLES
from xmgk.models import checks, coregion
from xmgk.models.covariance import Covariance
from xmgk.models.neighborhoods import Global, Neighborhood
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging.drift import own_drift
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.kriging.packing import matrix, pack
from xmgk.solver.kriging.plan import Plan, make_plan
from xmgk.solver.kriging.sizing import Patching


def scales_of(model: Covariance) -> Floats:
    """The factor that gives each variable the sill of the primary."""
    sills = coregion.sills_of(model)
    return np.sqrt(sills[0] / sills)


def plan_for(
    model: Covariance, neighborhood: Neighborhood, geometry: Geometry, box: Floats, count: int
) -> Plan:
    """As `make_plan`, for a model of any number of variables, each at `count` locations."""
    if not coregion.is_joint(model):
        return make_plan(coregion.of_primary(model), neighborhood, geometry, box, count)
    variables = coregion.variables_of(model)
    if isinstance(neighborhood, Global):
        checks.fits_in_memory(
            f"neighborhood={neighborhood} on {variables} variables at {count:,} locations",
            2 * 8 * (variables * count) ** 2,
            "Use the default Patches(), which stays close to the global solution.",
        )
    elif variables * count > (tuning.TERRAIN_LIMIT if geometry.terrain else tuning.JOINT_LIMIT):
        count = max(count, 1 + (tuning.TERRAIN_LIMIT if geometry.terrain else tuning.GLOBAL_LIMIT))
    geometry = dataclasses.replace(geometry, variables=variables)
    alone = make_plan(coregion.of_variable(model, 0), neighborhood, geometry, box, count)
    return _joint(alone, coregion.rescaled(model, scales_of(model)))


def _joint(alone: Plan, model: Covariance) -> Plan:
    """From the plan for the primary's own covariance."""
    geometry, rule, variables = alone.geometry, alone.rule, alone.geometry.variables
    from_cube = np.linalg.inv(alone.to_cube).astype(np.float64)
    plan = dataclasses.replace(
        alone,
        kernel=pack(model, geometry, from_cube, np.full(geometry.dims, COINCIDENT)),
        rule=rule._replace(
            variables=variables, of_each=rule.nearest, capacity=variables * rule.capacity
        ),
        as_network=alone.as_network and _joint(alone.as_network, model),
    )
    if plan.patching is not Patching.ADAPTIVE:
        return plan
    if not rule.adds_informative:  # the user's size, which is for each variable
        most = max(int(tuning.FULLEST * rule.nearest), 1)
        return _mixed(plan, rule, most, rule.nearest, min(tuning.FEWEST_OF_EACH, rule.nearest // 2))
    of_each = _needed_of_each(plan)
    if rule.ends_early:  # where many are taken outright, single values have little left to add
        looser = (of_each / tuning.FEWEST_OF_EACH) ** 3
        tightening = max(rule.most_tightening / looser, 1.0)
        rule = rule._replace(least_gain=looser * rule.least_gain, most_tightening=tightening)
    larger = 2 * of_each // 3  # a patch that needs many neighbors shares them widely
    most = max(plan.most_locations, tuning.JOINT_LOCATIONS, larger)
    return _mixed(plan, rule, most, max(rule.nearest, tuning.JOINT_NEAREST, larger), of_each)


def _mixed(plan: Plan, rule: NeighborRule, most: int, nearest: int, of_each: int) -> Plan:
    """With the `rule` of one variable, and its `most` locations and `nearest`, widened to all."""
    variables = plan.geometry.variables
    outright = variables * (nearest + 3 * of_each)  # at most, with the partners
    wider = rule._replace(
        variables=variables,
        nearest=variables * nearest,
        of_each=of_each,
        mixes=True,
        capacity=outright + rule.capacity - rule.nearest,
        typical_diagonal=rule.typical_diagonal * np.sqrt(most / plan.most_locations),
        gap_distance=np.inf,  # a sparse variable is far from most patches
    )
    return dataclasses.replace(plan, rule=wider, most_locations=variables * most)


def _needed_of_each(plan: Plan) -> int:
    """How many neighbors of each variable a patch takes outright, from a trial on even data.

    A far value of the primary gains little until its partners have joined too, so the choice by
    variance reduction would miss it. In the trial, a target amid all variables has secondaries at
    its own place. With the points in order of distance and the target last, the last row of the
    Cholesky factor is [w, √v], and using only the first k departs by √(Σ w² beyond k / v).
    """
    geometry, kernel = plan.geometry, plan.kernel
    if geometry.scales:  # the trial would need length scales
        return tuning.FEWEST_OF_EACH
    variables, axes = geometry.variables, geometry.space.axes
    count = tuning.JOINT_TRIAL_POINTS // variables
    around_patch = plan.rule.typical_diagonal / np.sqrt(2) * (1 + 2 * tuning.MARGIN)
    edge = around_patch * (count / (tuning.TYPICAL_FILL * plan.most_locations)) ** (1 / axes)
    places = edge * ((np.outer(np.arange(count), np.sqrt([2, 3, 5][:axes])) + 0.5) % 1 - 0.5)
    points = np.zeros((count, variables, geometry.columns))
    points[..., :axes] = places[np.argsort((places**2).sum(axis=1)), None]
    points[..., -1] = np.arange(variables)
    covariances = matrix(kernel, np.roll(points.reshape(-1, geometry.columns), -1, axis=0))
    last = np.linalg.cholesky(covariances + 1e-6 * kernel.sill * np.eye(len(covariances)))[-1]
    departures = np.sqrt(np.cumsum(last[-2::-1] ** 2)) / last[-1]
    leeway = np.sqrt(max(plan.rule.least_gain / tuning.ROUGH.least_gain, 1))  # of a smooth model
    needed = np.count_nonzero(departures > leeway * tuning.JOINT_TRIAL_DEPARTURE) / variables
    return int(
        np.clip(tuning.PATCH_OVER_POINT * needed, tuning.FEWEST_OF_EACH, tuning.MOST_OF_EACH)
    )


def numbered(data: GaussianData, number: int, variables: int) -> GaussianData:
    """One variable's observations as the solver takes them, with drift functions of their own."""
    points = np.column_stack([data.points, np.full(len(data.points), number)])
    return dataclasses.replace(data, points=points, drift=own_drift(data.drift, number, variables))


def of_number(data: GaussianData, number: int, variables: int) -> GaussianData:
    """The inverse of `numbered`, among observations of all variables."""
    own = data.take(data.points[:, -1] == number)
    drift = np.split(own.drift, variables, axis=-1)[number]
    return dataclasses.replace(own, points=own.points[:, :-1], drift=drift)
