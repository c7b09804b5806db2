"""What a neighborhood comes to for a model and a source: patches, radius and neighbors."""

import enum
import math
from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine import tuning
from xmgk.engine.neighbors.nearest import NeighborRule
from xmgk.engine.tuning import NETWORK, Effort
from xmgk.models import checks
from xmgk.models.covariance import Covariance, Nugget, Stationary, Structure
from xmgk.models.neighborhoods import Global, Nearest, Neighborhood, Patches
from xmgk.solver.geometry import Geometry


class Patching(enum.Enum):
    """How targets are grouped into patches, each of which has one system of observations."""

    SINGLE = enum.auto()  #: one patch of all targets and all observations
    PER_TARGET = enum.auto()  #: each target with its nearest observations
    ADAPTIVE = enum.auto()  #: overlapping patches, smaller where observations are dense


class Extent(NamedTuple):
    """How the source's locations fill their box. Lengths are under the isotropic metric."""

    locations: int
    edge: float  #: of the cube that holds them
    spacing: float  #: between them, if they were evenly spread
    filled: int  #: how many dimensions they fill
    widest_radius: float  #: the most that the default radius may be


class Sizes(NamedTuple):
    """What a neighborhood comes to. Lengths are under the isotropic metric."""

    patching: Patching
    effort: Effort
    radius: float
    typical_patch: float  #: its edge
    largest_patch: float


def source_extent(
    geometry: Geometry, box: Floats, metric: Floats, count: int, edge: float
) -> Extent:
    space = slice(0, geometry.spatial)
    stretch = np.diag(metric).copy()
    stretch[space] = geometry.space.mean_stretch(metric[space, space])
    spacing, filled = geometry.spacing((box[1] - box[0]) * stretch, count)
    widest = tuning.WIDEST_HALO.get(filled, tuning.WIDEST_HALO_ABOVE_3D) * spacing
    # A network needs no limit, but the lattice of patches needs a finite one.
    return Extent(count, edge, spacing, filled, widest if count > NETWORK else 1e6 * edge)


def is_global(neighborhood: Neighborhood, count: int, geometry: Geometry) -> bool:
    if isinstance(neighborhood, Global | Nearest):
        return isinstance(neighborhood, Global)
    limit = tuning.TERRAIN_LIMIT if geometry.terrain else tuning.GLOBAL_LIMIT
    return neighborhood.radius is None and count <= (neighborhood.size or limit)


def default_effort(model: Covariance, geometry: Geometry, spacing: float, count: int) -> Effort:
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


def _nearest_only(size: int, most_locations: int = 0) -> Effort:
    return Effort(
        most_locations=most_locations,
        nearest=size,
        with_spares=size,
        capacity=size,
        least_gain=0.0,
        most_tightening=1.0,
        ends_early=False,
    )


def global_sizes(neighborhood: Neighborhood, source: Extent) -> Sizes:
    checks.fits_in_memory(
        f"neighborhood={neighborhood} on {source.locations:,} locations",
        2 * 8 * source.locations**2,
        "Use the default Patches(), which stays close to the global solution.",
    )
    return Sizes(
        Patching.SINGLE, _nearest_only(source.locations), math.inf, source.edge, source.edge
    )


def nearest_sizes(neighborhood: Nearest, source: Extent) -> Sizes:
    effort = _nearest_only(min(neighborhood.count, source.locations))
    radius = (neighborhood.radius or source.widest_radius) * (1 + 1e-9)  # a datum on it is inside
    return Sizes(Patching.PER_TARGET, effort, radius, typical_patch=0.0, largest_patch=0.0)


def adaptive_sizes(
    neighborhood: Patches, effort: Effort, source: Extent, geometry: Geometry, reach: float
) -> Sizes:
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
    return Sizes(Patching.ADAPTIVE, effort, radius, typical, largest)


def neighbor_rule(
    neighborhood: Neighborhood, geometry: Geometry, source: Extent, sizes: Sizes, sphere: Floats
) -> NeighborRule:
    effort, min_count, per_sector = sizes.effort, 0, 0
    if isinstance(neighborhood, Nearest):
        min_count = neighborhood.min_count
        per_sector = min(neighborhood.per_sector or 0, effort.nearest)
    return NeighborRule(
        takes_all=sizes.patching is Patching.SINGLE,
        nearest=effort.nearest,
        with_spares=effort.with_spares,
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
        gap_distance=effort.gap_distance,
        # With time or varying length scales, a farther datum may well gain more than a nearer.
        ends_early=effort.ends_early and not (geometry.along or geometry.scales),
        variance_slack=effort.variance_slack if geometry.columns == geometry.spatial else 0.0,
    )


def is_cut_short(neighborhood: Neighborhood, source: Extent, radius: float, reach: float) -> bool:
    """Whether the default radius is less than the model asks for, because the source is large."""
    if source.locations <= NETWORK or getattr(neighborhood, "radius", None):
        return False
    wanted = math.inf if isinstance(neighborhood, Nearest) else tuning.RADIUS_IN_RANGES * reach
    return radius < min(wanted, 2 * source.edge)
