"""The unit of distance. A fitted model records it, since its scales mean nothing in another."""

import xarray as xr

from xmgk.inputs.options import Options
from xmgk.inputs.positions import coordinates
from xmgk.inputs.positions.coordinates import CoordinateNames, Names
from xmgk.inputs.variables import is_in_lengths, usual_units
from xmgk.models import checks
from xmgk.models.covariance import Nugget, Structure
from xmgk.solver.spaces import Space

ON_SPHERE, IN_DEGREES, UNNAMED = "km on the sphere", "degrees", "the unit of x and y"


def unit_of(dataset: xr.Dataset, names: Names, space: Space) -> str:
    first = dataset.variables[names[0]]
    if space.is_angular:
        return ON_SPHERE
    if coordinates.role_of(names[0], first) in ("lon", "rlon"):
        return IN_DEGREES
    return usual_units(first) if is_in_lengths(first) else UNNAMED


def was_fitted_on_a_plane(options: Options) -> bool:
    """Then x and y serve before longitude and latitude, as they did in the fit."""
    return bool(_fitted_units(options) - {ON_SPHERE, IN_DEGREES})


def warn_of_other_unit(options: Options, source: xr.Dataset, names: CoordinateNames) -> None:
    unit = unit_of(source, names.source, names.space)
    for fitted in _fitted_units(options):
        if not _may_agree(fitted, unit):
            checks.warn(
                f"The covariance was fitted to distances in {fitted}, but here {names.source} give "
                f"them in {unit}, so its scales are wrong. Fit again in these coordinates. Where "
                "data have both kinds, geometry='euclidean' picks x and y."
            )
    has_own_scales = getattr(options.neighborhood, "radius", None) or any(
        part.distance_unit is None and getattr(part, "scale", None) is not None
        for part in _spatial_parts(options)
    )
    if names.is_second_choice and has_own_scales:
        checks.warn(
            f"The target has no longitude and latitude, so {names.source} are used, and scales are "
            "in their unit, not in km. Pass geometry='euclidean' to confirm that."
        )


def _spatial_parts(options: Options) -> list[Structure]:
    return [part for part in options.structures if not (part.along or isinstance(part, Nugget))]


def _fitted_units(options: Options) -> set[str]:
    return {part.distance_unit for part in _spatial_parts(options) if part.distance_unit}


def _may_agree(first: str, second: str) -> bool:
    units = {first, second}
    is_unknown = UNNAMED in units and not units & {ON_SPHERE, IN_DEGREES}
    return first == second or is_unknown or units == {ON_SPHERE, "km"}
