"""Warns when a model, a source and a target that are each sound do not belong together."""

import math

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.chunks.lazy_points import LazyTarget
from xmgk.inputs import to_dask
from xmgk.inputs.positions.locations import Locations
from xmgk.models import checks
from xmgk.models.coregion import Coregion
from xmgk.models.covariance import Nugget, Stationary
from xmgk.models.local import Model
from xmgk.pipeline.stage1_problem import Problem
from xmgk.solver.geometry import union
from xmgk.solver.kriging.plan import Plan

_FEWEST = 20  # locations, below which their spacing says nothing
_MEASURED = 4096  # locations whose spacing is measured


def warn_of_the_target(problem: Problem, plan: Plan, target: LazyTarget) -> None:
    """A target that misses the data is most often in the wrong units or order."""
    space, names = slice(problem.geometry.spatial), problem.target.names
    observed, wanted = problem.box[:, space], union(target.boxes)[:, space]
    gaps = np.maximum(np.maximum(wanted[0] - observed[1], observed[0] - wanted[1]), 0)
    distance, extent = np.linalg.norm(gaps), np.linalg.norm(observed[1] - observed[0])
    if distance > max(extent, min(plan.reach, 10 * extent or np.inf)):
        checks.warn(
            f"The target is far from all data: at least {distance:.4g}"
            f"{_unit(problem)} away, so the map will be little but the prior. "
            f"Check that {names} are not swapped on one side, and are in the same units on both."
        )
    elif not _unit(problem) and problem.geometry.spatial > 1:
        for factor, size in (1e3, "smaller"), (1e-3, "larger"):
            if _overlap(observed[:, :2], factor * wanted[:, :2]) > 0.25:
                checks.warn(
                    f"The target's {names} are a thousand times {size} than the source's, as if "
                    "one were in m and the other in km. Give both the same units."
                )


def _unit(problem: Problem) -> str:
    """What follows a distance in a message."""
    return f" {unit}" if (unit := problem.geometry.space.unit) else ""


def _overlap(first: Floats, second: Floats) -> float:
    """The least share, along any axis, that two boxes have in common of what they span."""
    common = np.minimum(first[1], second[1]) - np.maximum(first[0], second[0])
    spanned = np.maximum(first[1], second[1]) - np.minimum(first[0], second[0])
    return float((common / np.where(spanned > 0, spanned, np.inf)).min())


def warn_of_a_short_scale(problem: Problem, model: Model) -> None:
    """A model that dies away between neighbors gives a flat map."""
    in_space = (part for part in model.structures() if not part.along)
    parts = [part for part in in_space if not isinstance(part, Nugget | Coregion)]
    stationary = [part for part in parts if isinstance(part, Stationary)]
    if not parts or parts != stationary or problem.source.locations.count < _FEWEST:
        return
    if any(part.of_scores is not None for part in parts):  # its fit has said so
        return
    reach = max(part.practical_range * part.axis_scales.max() for part in stationary)
    if reach > problem.sampler(0).spacings[0]:  # the quick measure, which clusters exaggerate
        return
    if reach < (spacing := _spacing(problem)):
        unit, cause = _unit(problem), f"Scales are in the units of {problem.source.names}."
        if unit:
            cause = f"On the sphere, scales are in{unit} and not in degrees."
        checks.warn(
            f"The correlation of {model} dies away within {reach:.3g}{unit}, but neighboring "
            f"observations are {spacing:.3g}{unit} apart, so the map will be flat between them. "
            f"{cause}"
        )


def _spacing(problem: Problem) -> float:
    """The median distance to the nearest other location; in a grid, about its middle."""
    own = problem.source.locations
    sizes = {dim: size for axis in own.native for dim, size in axis.sizes.items()}
    half = math.inf if own.is_scattered else _MEASURED ** (1 / len(sizes)) // 2
    middle = {dim: np.flatnonzero(abs(np.arange(n) - n // 2) <= half) for dim, n in sizes.items()}
    native = tuple(axis.isel(middle, missing_dims="ignore") for axis in own.native)
    space = Locations({dim: len(index) for dim, index in middle.items()}, native, own.pole)
    points = to_dask.points_of(problem.geometry, space)
    points = np.unique(points[~np.isnan(points).any(axis=1)], axis=0)
    if len(points) < _FEWEST:
        return 0.0
    some = points[:: len(points) // _MEASURED + 1]
    return float(np.median(scipy.spatial.KDTree(points).query(some, [2])[0]))


def warn_of_other_units(problem: Problem, model: Model) -> None:
    """A model of `krige` is of normal scores, and one of `gp` is in the data's units."""
    options, sill = problem.options, model.total_variance
    fitted_to = {part.of_scores for part in model.structures()}
    if options.transform is not None:
        is_gross = sill > 20 and options.drift is None
        if is_gross or (False in fitted_to and not 0.8 < sill < 1.25):
            checks.warn(
                f"The covariance has a variance of {sill:.4g}, but here it is of normal scores, "
                "whose variance is 1. For a model in the data's units, pass transform=None or "
                "call gp."
            )
    elif True in fitted_to:
        if not str(problem.template.attrs.get("long_name")).startswith("normal score of"):
            checks.warn(
                "The covariance was fitted to normal scores, but here it is of the data in their "
                "own units, so the variances will be wrong. Fit with transform=None, or call krige."
            )
    elif math.isclose(sill, 1) and options.drift is None and (found := _variance(problem)) > 1e4:
        checks.warn(
            f"The covariance has a variance of 1, as for normal scores, but the data have "
            f"{found:.4g}, so variances will be far too small. Fit with transform=None."
        )


def _variance(problem: Problem) -> float:
    """Of the first step; 0 unless that is exact, in memory and large enough to tell."""
    values = problem.observations.values
    if problem.options.outliers:  # they are still among the values
        return 0.0
    if values.chunks is not None or problem.observations.error_variance is not None:
        return 0.0
    step = values.isel(dict.fromkeys(problem.steps, 0)).values
    known = step[~np.isnan(step)]
    return float(known.var()) if known.size > 10 else 0.0
