"""Settles everything about a solve that must be the same in every chunk."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine import tuning
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.kriging.prediction import COINCIDENT
from xmgk.engine.neighbors.nearest import NeighborRule
from xmgk.engine.tuning import NETWORK as NETWORK
from xmgk.models.covariance import (
    Covariance,
    Nugget,
    Stationary,
    Structure,
    from_terms,
    variance_of,
)
from xmgk.models.neighborhoods import Nearest, Neighborhood, Patches
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import sizing
from xmgk.solver.kriging.packing import axes_of, pack
from xmgk.solver.kriging.sizing import Extent, Patching


class Offsets(NamedTuple):
    """A lasting offset of each station, in a model of space and time. See `offsets`."""

    variance: float
    plan_without: "Plan"  #: for the rest of the model, in the same cube


@dataclass(frozen=True)
class Plan:
    """The engine works in a unit cube that holds the source, and where the model is isotropic."""

    geometry: Geometry
    to_cube: Floats  #: (dims, dims) from Cartesian offsets to the cube
    origin: Floats  #: Cartesian
    edge: float  #: of the cube, under the isotropic metric
    kernel: Kernel
    rule: NeighborRule
    halo: Floats  #: the radius along each Cartesian axis
    patching: Patching
    largest_patch: float  #: the edge of the largest adaptive patch, in the cube
    most_locations: int  #: the most locations in and around an adaptive patch
    reach: float  #: the distance past which the correlation has died away
    downdates: bool  #: whether steps with a few gaps share a patch's factor
    window_departure: float  #: the most for a grid's gaps that windows fill; 0 if none may
    #: Where the source's size cuts the radius short: the plan for a step with few data.
    as_network: "Plan | None"
    offsets: Offsets | None
    #: Where dual weights carry a kinked model's long reach: the plan for what they leave.
    after_dual: "Plan | None" = None

    def in_cube(self, columns: Sequence[Floats]) -> Floats:
        """Points for the engine, from Cartesian columns. By default they are of the primary."""
        columns = [*columns, *[np.zeros(())] * (self.geometry.columns - len(columns))]
        dims, shape = self.geometry.dims, np.broadcast_shapes(*(c.shape for c in columns))
        points = np.empty((*shape, len(columns)))
        offsets = [column - start for column, start in zip(columns, self.origin, strict=False)]
        for axis, row in enumerate(self.to_cube):
            # Not a matrix product, whose rounding could depend on the other points.
            terms = (w * x for w, x in zip(row, offsets, strict=True) if w)
            points[..., axis] = functools.reduce(np.add, terms)
        for column in range(dims, len(columns)):
            points[..., column] = columns[column]
        return points.reshape(-1, len(columns))


def make_plan(
    model: Covariance, neighborhood: Neighborhood, geometry: Geometry, box: Floats, count: int
) -> Plan:
    """Plan for `count` source locations in a Cartesian `box`."""
    metric = isotropic_metric(model, geometry, isinstance(neighborhood, Nearest))
    origin, edge = _enclosing_cube(box, metric)
    to_cube = metric / edge
    from_cube = np.linalg.inv(to_cube).astype(np.float64)
    kernel = pack(model, geometry, from_cube, np.full(geometry.dims, COINCIDENT))
    source = sizing.source_extent(geometry, box, metric, count, edge)
    reach = _correlation_range(model, geometry, metric)

    if sizing.is_global(neighborhood, count, geometry):
        sizes = sizing.global_sizes(neighborhood, source)
    elif isinstance(neighborhood, Nearest):
        sizes = sizing.nearest_sizes(neighborhood, source)
    else:
        assert isinstance(neighborhood, Patches)
        effort = sizing.default_effort(model, geometry, source.spacing, source.locations)
        sizes = sizing.adaptive_sizes(neighborhood, effort, source, geometry, reach)

    sphere = np.zeros(0)
    if geometry.space.radius < math.inf:
        sphere = np.append(to_cube[:3, :3] @ -origin[:3], from_cube[:3, :3] / geometry.space.radius)
    axis_stretch = np.append(np.ones(geometry.spatial), np.diag(metric)[geometry.spatial :])
    as_network, offsets = None, _offsets(model, neighborhood, geometry, box, count)
    halo = math.inf if offsets else 1.001 * sizes.radius  # a little more, against rounding
    if sizing.is_cut_short(neighborhood, source, sizes.radius, reach):
        as_network = make_plan(model, neighborhood, geometry, box, NETWORK)
    is_patched_network = sizes.patching is Patching.ADAPTIVE and count <= NETWORK
    plan = Plan(
        geometry=geometry,
        to_cube=to_cube,
        origin=origin,
        edge=edge,
        kernel=kernel,
        rule=sizing.neighbor_rule(neighborhood, geometry, source, sizes, sphere),
        halo=halo / axis_stretch,
        patching=sizes.patching,
        largest_patch=sizes.largest_patch / edge,
        most_locations=sizes.effort.most_locations,
        reach=reach,
        downdates=sizes.patching is Patching.SINGLE or is_patched_network,
        window_departure=sizes.effort.window_departure if _suits_windows(model, geometry) else 0.0,
        as_network=as_network,
        offsets=offsets,
    )
    if sizes.effort is not tuning.KINKED or not _suits_dual(model, plan, neighborhood, source):
        return plan
    small = sizing.adaptive_sizes(Patches(), tuning.AFTER_DUAL, source, geometry, reach)
    after_dual = replace(
        plan,
        rule=sizing.neighbor_rule(neighborhood, geometry, source, small, sphere),
        largest_patch=small.largest_patch / edge,
        most_locations=small.effort.most_locations,
    )
    return replace(plan, after_dual=after_dual)


def _suits_dual(model: Covariance, plan: Plan, neighborhood: Neighborhood, source: Extent) -> bool:
    """For a network in space, under a model that is 0 beyond a range which holds not too many."""
    if neighborhood != Patches() or plan.geometry.columns > plan.geometry.spatial:
        return False
    parts = [part for part in model.structures() if isinstance(part, Stationary)]
    beyond = 1.001 + np.arange(8) / 7
    if any(part.correlation(beyond * part.practical_range).any() for part in parts):
        return False
    in_range = min(math.pi * (plan.reach / source.spacing) ** source.filled, source.locations)
    return source.locations <= NETWORK and in_range <= tuning.MOST_IN_RANGE


def _suits_windows(model: Covariance, geometry: Geometry) -> bool:
    """Whether the covariances among a grid's nodes stay the same along its rows, both ways."""
    if geometry.space.axes != 2 or geometry.columns != geometry.spatial:
        return False
    return not any(isinstance(part, Stationary) and part.center for part in model.structures())


def _enclosing_cube(box: Floats, metric: Floats) -> tuple[Floats, float]:
    """The Cartesian origin and the edge of a cube that has the box strictly inside it."""
    center, half = box.mean(axis=0), abs(metric) @ (box[1] - box[0]) / 2
    edge = 2.01 * half.max() or max(abs(metric @ center).max(), 1.0)  # one location has no extent
    return center - np.linalg.solve(metric, half + edge / 1000), edge


def _offsets(
    model: Covariance, neighborhood: Neighborhood, geometry: Geometry, box: Floats, count: int
) -> Offsets | None:
    """None if the model has none, or patches are not the default ones of a single variable."""
    if geometry.along == geometry.terrain or geometry.columns > geometry.dims:
        return None
    if neighborhood != Patches() or sizing.is_global(neighborhood, count, geometry):
        return None
    lasting = [t for t in model.terms() if all(isinstance(p, Nugget) and not p.along for p in t)]
    others = [term for term in model.terms() if term not in lasting]
    variance = sum(map(variance_of, lasting))
    if count > tuning.OFFSETS_LIMIT or not variance or not sum(map(variance_of, others)):
        return None
    rest = from_terms(others)
    return Offsets(variance, make_plan(rest, neighborhood, geometry, box, count))


def isotropic_metric(model: Covariance, geometry: Geometry, plain_space: bool = False) -> Floats:
    """Stretches space so that the model's main structure decays alike in all directions.

    Lengths along its longest axis stay as they are, so a radius remains an upper bound.
    """
    parts = [
        part
        for term in sorted(model.terms(), key=variance_of, reverse=True)
        for part in term
        if isinstance(part, Stationary)
    ]
    main = {part.along: part for part in reversed(parts)}
    length = main[None].axis_scales.max() if None in main else 1.0
    metric = np.eye(geometry.dims)
    for along, part in main.items():
        if along is not None or not plain_space:
            axes = axes_of(part, geometry)
            metric[axes, axes] = length * part.to_isotropic(axes.stop - axes.start)
    return metric


def _correlation_range(model: Covariance, geometry: Geometry, metric: Floats) -> float:
    """The distance, under `metric`, past which every term has died away."""

    def own_range(part: Structure) -> float:
        if not isinstance(part, Stationary):
            return 0.0 if isinstance(part, Nugget) else math.inf
        axes = axes_of(part, geometry)
        to_metric = metric[axes, axes] @ np.linalg.inv(part.to_isotropic(axes.stop - axes.start))
        return part.practical_range * float(np.linalg.norm(to_metric, 2))

    return max(
        min((own_range(part) for part in term if part.along == along), default=math.inf)
        for term in model.terms()
        for along in (None, *geometry.along)
    )
