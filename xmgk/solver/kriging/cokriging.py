"""Cokriging on the one solver: each value of a secondary is one more observation.

Its point ends in the number of its variable, by which the kernel looks up a `Coregion`. The engine
knows one sill, so every secondary is scaled to that of the primary, which changes no result.
"""

import dataclasses

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine import tuning
from xmgk.engine.kriging.prediction import COINCIDENT
from xmgk.models import checks, coregion
from xmgk.models.covariance import Covariance
from xmgk.models.neighborhoods import Global, Neighborhood
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.kriging.packing import pack
from xmgk.solver.kriging.plan import Patching, Plan, make_plan

# ci/benchmarks/cokriging.py checks these.
_MOST_IN_ONE_SYSTEM = 1000  # locations times variables
_OF_EACH = 48  # neighbors that a default patch takes of every variable, however sparse
# Variables screen each other less than one does itself, so a default patch is at least so large.
_MOST_LOCATIONS, _NEAREST = 60, 68


def scales_of(model: Covariance) -> Floats:
    """The factor that gives each variable the sill of the primary."""
    sills = coregion.sills_of(model)
    return np.sqrt(sills[0] / sills)


def plan_for(
    model: Covariance, neighborhood: Neighborhood, geometry: Geometry, box: Floats, count: int
) -> Plan:
    """As `make_plan`, for a model of any number of variables, each at `count` locations."""
    variables = coregion.variables_of(model)
    if variables == 1:
        return make_plan(model, neighborhood, geometry, box, count)
    if isinstance(neighborhood, Global):
        checks.fits_in_memory(
            f"neighborhood={neighborhood} on {variables} variables at {count:,} locations",
            2 * 8 * (variables * count) ** 2,
            "Use the default Patches(), which stays close to the global solution.",
        )
    elif variables * count > _MOST_IN_ONE_SYSTEM:
        count = max(count, tuning.GLOBAL_LIMIT + 1)
    alone = make_plan(coregion.of_variable(model, 0), neighborhood, geometry, box, count)
    return _joint(alone, coregion.rescaled(model, scales_of(model)), variables)


def _joint(alone: Plan, model: Covariance, variables: int) -> Plan:
    geometry, rule = dataclasses.replace(alone.geometry, variables=variables), alone.rule
    from_cube = np.linalg.inv(alone.to_cube).astype(np.float64)
    is_patched = alone.patching is Patching.ADAPTIVE
    nearest, of_each, capacity = rule.nearest, rule.nearest, variables * rule.capacity
    most = alone.most_locations
    if is_patched:
        of_each = min(_OF_EACH, nearest // 2)
        if rule.adds_informative:
            most, nearest, of_each = max(most, _MOST_LOCATIONS), max(nearest, _NEAREST), _OF_EACH
        nearest *= variables
        capacity = nearest + (2 * variables - 1) * of_each + rule.capacity - rule.nearest
    return dataclasses.replace(
        alone,
        geometry=geometry,
        kernel=pack(model, geometry, from_cube, np.full(geometry.dims, COINCIDENT)),
        rule=rule._replace(
            variables=variables,
            nearest=nearest,
            of_each=of_each,
            capacity=capacity,
            mixes=is_patched,
        ),
        most_locations=variables * most,
        # A patch's few gaps could be all that it has of one variable.
        downdates=alone.downdates and not is_patched,
        as_network=alone.as_network and _joint(alone.as_network, model, variables),
    )


def numbered(data: GaussianData, number: int, variables: int) -> GaussianData:
    """One variable's observations as the solver takes them, with drift functions of their own."""
    points = np.column_stack([data.points, np.full(len(data.points), number)])
    return dataclasses.replace(data, points=points, drift=own_drift(data.drift, number, variables))


def own_drift(functions: Floats, number: int, variables: int) -> Floats:
    """With zeros for the functions of the other variables, along the last axis."""
    count = functions.shape[-1]
    widths = number * count, (variables - 1 - number) * count
    return np.pad(functions, [(0, 0)] * (functions.ndim - 1) + [widths])
