"""Settles everything about a solve that must be the same in every chunk."""

import enum
import functools
import math
import operator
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
from xmgk.engine.tuning import Effort
from xmgk.models import checks
from xmgk.models.covariance import Covariance, Nugget, Stationary, Structure, variance_of
from xmgk.models.neighborhoods import Global, Nearest, Neighborhood, Patches
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging.packing import axes_of, pack

#: Up to this many locations, a model with a factor along terrain gets one exact system. Under a
#: product, near observations hardly screen off far ones, so patches stay 0.1 sd from that solution.
TERRAIN_LIMIT = 2_000
#: Up to this many locations, `Offsets` are estimated apart. Each chunk then reads them all.
OFFSETS_LIMIT = 250_000


class Patching(enum.Enum):
    """How targets are grouped into patches, each of which has one system of observations."""

    SINGLE = enum.auto()  #: one patch of all targets and all observations
    PER_TARGET = enum.auto()  #: each target with its nearest observations
    ADAPTIVE = enum.auto()  #: overlapping patches, smaller where observations are dense


class _Extent(NamedTuple):
    """How the source's locations fill their box. Lengths are under the isotropic metric."""

    locations: int
    edge: float  #: of the cube that holds them
    spacing: float  #: between them, if they were evenly spread
    filled: int  #: how many dimensions they fill
    widest_radius: float  #: the most that the default radius may be


class _Sizes(NamedTuple):
    """What a neighborhood comes to. Lengths are under the isotropic metric."""

    patching: Patching
    effort: Effort
    radius: float
    typical_patch: float  #: its edge
    largest_patch: float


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
            points[..., axis] = sum(w * x for w, x in zip(row, offsets, strict=True) if w)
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
    source = _source_extent(geometry, box, metric, count, edge)
    reach = _correlation_range(model, geometry, metric)

    if _is_global(neighborhood, count, geometry):
        sizes = _global_sizes(neighborhood, source)
    elif isinstance(neighborhood, Nearest):
        sizes = _nearest_sizes(neighborhood, source)
    else:
        assert isinstance(neighborhood, Patches)
        effort = _default_effort(model, geometry, source.spacing, source.locations)
        sizes = _adaptive_sizes(neighborhood, effort, source, geometry, reach)

    sphere = np.zeros(0)
    if geometry.space.radius < math.inf:
        sphere = np.append(to_cube[:3, :3] @ -origin[:3], from_cube[:3, :3] / geometry.space.radius)
    axis_stretch = np.append(np.ones(geometry.spatial), np.diag(metric)[geometry.spatial :])
    as_network, offsets = None, _offsets(model, neighborhood, geometry, box, count)
    halo = math.inf if offsets else 1.001 * sizes.radius  # a little more, against rounding
    if _is_cut_short(neighborhood, source, sizes.radius, reach):
        as_network = make_plan(model, neighborhood, geometry, box, NETWORK)
    is_patched_network = sizes.patching is Patching.ADAPTIVE and count <= NETWORK
    plan = Plan(
        geometry=geometry,
        to_cube=to_cube,
        origin=origin,
        edge=edge,
        kernel=kernel,
        rule=_neighbor_rule(neighborhood, geometry, source, sizes, sphere),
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
    small = _adaptive_sizes(Patches(), tuning.AFTER_DUAL, source, geometry, reach)
    after_dual = replace(
        plan,
        rule=_neighbor_rule(neighborhood, geometry, source, small, sphere),
        largest_patch=small.largest_patch / edge,
        most_locations=small.effort.most_locations,
    )
    return replace(plan, after_dual=after_dual)


def _suits_dual(model: Covariance, plan: Plan, neighborhood: Neighborhood, source: _Extent) -> bool:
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
    """Whether the covariances among a grid's nodes stay the same along its rows."""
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
    if neighborhood != Patches() or _is_global(neighborhood, count, geometry):
        return None
    lasting = [t for t in model.terms() if all(isinstance(p, Nugget) and not p.along for p in t)]
    others = [term for term in model.terms() if term not in lasting]
    variance = sum(map(variance_of, lasting))
    if count > OFFSETS_LIMIT or not variance or not sum(map(variance_of, others)):
        return None
    rest = functools.reduce(operator.add, (functools.reduce(operator.mul, t) for t in others))
    return Offsets(variance, make_plan(rest, neighborhood, geometry, box, count))


def _source_extent(
    geometry: Geometry, box: Floats, metric: Floats, count: int, edge: float
) -> _Extent:
    space = slice(0, geometry.spatial)
    stretch = np.diag(metric).copy()
    stretch[space] = geometry.space.mean_stretch(metric[space, space])
    spacing, filled = geometry.spacing((box[1] - box[0]) * stretch, count)
    widest = tuning.WIDEST_HALO.get(filled, tuning.WIDEST_HALO_ABOVE_3D) * spacing
    # A network needs no limit, but the lattice of patches needs a finite one.
    return _Extent(count, edge, spacing, filled, widest if count > NETWORK else 1e6 * edge)


def _nearest_only(size: int, most_locations: int = 0) -> Effort:
    return Effort(
        most_locations=most_locations,
        nearest=size,
        capacity=size,
        least_gain=0.0,
        most_tightening=1.0,
        ends_early=False,
    )


def _global_sizes(neighborhood: Neighborhood, source: _Extent) -> _Sizes:
    checks.fits_in_memory(
        f"neighborhood={neighborhood} on {source.locations:,} locations",
        2 * 8 * source.locations**2,
        "Use the default Patches(), which stays close to the global solution.",
    )
    return _Sizes(
        Patching.SINGLE, _nearest_only(source.locations), math.inf, source.edge, source.edge
    )


def _nearest_sizes(neighborhood: Nearest, source: _Extent) -> _Sizes:
    effort = _nearest_only(min(neighborhood.count, source.locations))
    radius = (neighborhood.radius or source.widest_radius) * (1 + 1e-9)  # a datum on it is inside
    return _Sizes(Patching.PER_TARGET, effort, radius, typical_patch=0.0, largest_patch=0.0)


def _adaptive_sizes(
    neighborhood: Patches, effort: Effort, source: _Extent, geometry: Geometry, reach: float
) -> _Sizes:
    if neighborhood.size is not None:
        size = min(neighborhood.size, source.locations)
        effort = _nearest_only(size, most_locations=max(size // 2, 1))
    # The edge at which evenly spread data stop the halving. A cell with its margins then holds
    # (edge (1 + 2 MARGIN) / spacing)^filled locations.
    locations = tuning.TYPICAL_FILL * effort.most_locations
    typical = source.spacing * locations ** (1 / source.filled) / (1 + 2 * tuning.MARGIN)
    edges_per_radius = (
        tuning.DIAGONALS_PER_RADIUS * (1 + 2 * tuning.OVERLAP) * math.sqrt(geometry.dims)
    )
    least_radius = 1.01 * edges_per_radius * typical  # just allows the typical patch
    wanted_radius = min(tuning.RADIUS_IN_RANGES * reach, source.widest_radius)
    radius = neighborhood.radius or max(wanted_radius, least_radius)
    largest = min(radius / edges_per_radius, 4 * source.edge)
    largest = typical * 2.0 ** math.floor(math.log2(largest / typical))  # halves down to `typical`
    return _Sizes(Patching.ADAPTIVE, effort, radius, typical, largest)


def _neighbor_rule(
    neighborhood: Neighborhood, geometry: Geometry, source: _Extent, sizes: _Sizes, sphere: Floats
) -> NeighborRule:
    effort, min_count, per_sector = sizes.effort, 0, 0
    if isinstance(neighborhood, Nearest):
        min_count = neighborhood.min_count
        per_sector = min(neighborhood.per_sector or 0, effort.nearest)
    return NeighborRule(
        takes_all=sizes.patching is Patching.SINGLE,
        nearest=effort.nearest,
        capacity=effort.capacity,
        radius=sizes.radius / source.edge,
        min_count=min_count,
        by_sector=per_sector > 0,
        per_sector=per_sector,
        on_sphere=sphere.size > 0,
        sphere=sphere,
        adds_informative=effort.capacity > effort.nearest,
        least_gain=effort.least_gain,
        typical_gain=tuning.TYPICAL_GAIN if source.filled < 3 else tuning.TYPICAL_GAIN_IN_3D,
        most_tightening=effort.most_tightening,
        typical_diagonal=math.sqrt(2) * sizes.typical_patch / source.edge,
        # With time or varying length scales, a farther datum may well gain more than a nearer.
        ends_early=effort.ends_early and not (geometry.along or geometry.scales),
        variance_slack=effort.variance_slack if geometry.columns == geometry.spatial else 0.0,
    )


def _is_cut_short(neighborhood: Neighborhood, source: _Extent, radius: float, reach: float) -> bool:
    """Whether the default radius is less than the model asks for, because the source is large."""
    if source.locations <= NETWORK or getattr(neighborhood, "radius", None):
        return False
    wanted = math.inf if isinstance(neighborhood, Nearest) else tuning.RADIUS_IN_RANGES * reach
    return radius < min(wanted, 2 * source.edge)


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


def _is_global(neighborhood: Neighborhood, count: int, geometry: Geometry) -> bool:
    if isinstance(neighborhood, Global | Nearest):
        return isinstance(neighborhood, Global)
    limit = TERRAIN_LIMIT if geometry.terrain else tuning.GLOBAL_LIMIT
    return neighborhood.radius is None and count <= (neighborhood.size or limit)


def _default_effort(model: Covariance, geometry: Geometry, spacing: float, count: int) -> Effort:
    """By the roughness of the structure that needs the most neighbors."""

    def is_smooth(part: Structure) -> bool:
        if part.along is not None or isinstance(part, Nugget):
            return False
        if not isinstance(part, Stationary):
            return True
        # Smoothness at a scale below the spacing does not show in the data.
        return part.roughness == "smooth" and part.axis_scales.max() > spacing

    if any(isinstance(p, Stationary) and p.roughness == "kinked" for p in model.structures()):
        return tuning.KINKED
    if geometry.along != geometry.terrain:
        return tuning.IN_TIME
    if any(map(is_smooth, model.structures())):
        return tuning.SMOOTH
    return tuning.ROUGH if count <= NETWORK else tuning.ROUGH_AND_LARGE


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
