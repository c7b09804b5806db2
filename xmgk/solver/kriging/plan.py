"""Settles everything about a solve that must be the same in every chunk."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.kriging.prediction import COINCIDENT
from xmgk.engine.neighbors.nearest import NeighborRule
from xmgk.engine.neighbors.patches import MARGIN, OVERLAP
from xmgk.models import checks
from xmgk.models.covariance import Covariance, Nugget, Stationary, Structure, variance_of
from xmgk.models.neighborhoods import Global, Nearest, Neighborhood
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging.packing import axes_of, pack

#: Up to this many locations, the default neighborhood is one system of them all.
GLOBAL_LIMIT = 500

# Up to so many locations fit in any halo, and many steps share a chunk, so that downdating pays.
# The number of steps itself must not decide that, since a step does not depend on the others.
NETWORK = 20_000


class _Effort(NamedTuple):
    """What the default patch needs to stay near the global solution. See `NeighborRule`."""

    most_locations: int  #: the most locations in and around a patch
    nearest: int
    capacity: int
    least_gain: float
    most_tightening: float


_ROUGH = _Effort(32, 38, 768, 5e-5, 50.0)
# Large sources are mostly grids, with few targets to a cell, where choosing costs the most.
_ROUGH_AND_LARGE = _Effort(64, 80, 768, 5e-5, 50.0)
# The rest need more neighbors, which larger patches pay for. The kink at the spherical model's
# range gives small weights to a great many observations.
_SMOOTH = _Effort(96, 128, 1024, 5e-5, 3.0)
_SPHERICAL = _Effort(128, 256, 1536, 8e-7, 1.0)

# The most that the default radius spans in a larger source, in spacings, by the dimensions that it
# fills. That keeps a halo to about half a million locations.
_WIDEST_HALO = {1: 250_000, 2: 400, 3: 48}


@dataclass(frozen=True)
class Plan:
    """The engine works in a unit cube that holds the source, and where the model is isotropic."""

    geometry: Geometry
    to_cube: Floats  #: (dims, dims) from Cartesian offsets to the cube
    origin: Floats  #: Cartesian
    kernel: Kernel
    rule: NeighborRule
    halo: Floats  #: the radius along each Cartesian axis
    largest_patch: float  #: its edge in the cube; 0 for a patch per target, inf for one patch
    most_locations: int  #: the most locations in and around a patch
    reach: float  #: the distance past which the correlation has died away
    downdates: bool  #: whether steps with a few gaps share a patch's factor
    #: Where the source's size cuts the radius short: the plan for a step with few data.
    as_network: "Plan | None"

    def in_cube(self, columns: Sequence[Floats]) -> Floats:
        """Points for the engine, from Cartesian columns."""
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
    center, half = box.mean(axis=0), abs(metric) @ (box[1] - box[0]) / 2
    edge = 2.01 * half.max() or max(abs(metric @ center).max(), 1.0)
    origin = center - np.linalg.solve(metric, half + edge / 1000)
    to_cube = metric / edge
    kernel = pack(model, geometry, np.linalg.inv(to_cube), np.full(geometry.dims, COINCIDENT))

    space = slice(0, geometry.spatial)
    stretch = np.diag(metric).copy()
    stretch[space] = abs(np.linalg.det(metric[space, space])) ** (1 / geometry.spatial)
    spacing, filled = geometry.spacing((box[1] - box[0]) * stretch, count)
    widest = _WIDEST_HALO.get(filled, 24) * spacing if count > NETWORK else 1e6 * edge

    reach = _correlation_range(model, geometry, metric)
    min_count, per_sector, usual = 0, 0, spacing
    if _is_global(neighborhood, count):
        checks.fits_in_memory(
            f"neighborhood={neighborhood} on {count:,} locations",
            2 * 8 * count**2,
            "Use the default Patches(), which stays close to the global solution.",
        )
        effort, radius, largest = _Effort(0, 0, count, 0.0, 1.0), math.inf, math.inf
    elif isinstance(neighborhood, Nearest):
        size = min(neighborhood.count, count)
        effort, largest = _Effort(0, size, size, 0.0, 1.0), 0.0
        radius = (neighborhood.radius or widest) * (1 + 1e-9)
        min_count, per_sector = neighborhood.min_count, min(neighborhood.per_sector or 0, size)
    else:
        assert not isinstance(neighborhood, Global)
        effort = _default_effort(model, spacing, count)
        if neighborhood.size is not None:
            size = min(neighborhood.size, count)
            effort = _Effort(max(size // 2, 1), size, size, 0.0, 1.0)
        # The edge at which evenly spread data stop the halving, just under its limit.
        usual = spacing * (0.8 * effort.most_locations) ** (1 / filled) / (1 + 2 * MARGIN)
        patches_per_radius = 4 * (1 + 2 * OVERLAP) * math.sqrt(geometry.dims)
        radius = neighborhood.radius or max(
            min(1.5 * reach, widest), 1.01 * patches_per_radius * usual
        )
        largest = min(radius / patches_per_radius, 4 * edge)
        largest = usual * 2.0 ** math.floor(math.log2(largest / usual))

    sphere = np.zeros(0)
    if geometry.space.radius < math.inf:
        sphere = np.append(to_cube[:3, :3] @ -origin[:3], geometry.space.radius / edge)
    rule = NeighborRule(
        nearest=effort.nearest,
        capacity=effort.capacity,
        radius=radius / edge,
        least_gain=effort.least_gain,
        typical_gain=0.008 if filled < 3 else 0.04,
        most_tightening=effort.most_tightening,
        typical_diagonal=math.sqrt(2) * usual / edge,
        # Gains fall steadily with distance only in plain space, and without a kink.
        screened=0.0 if geometry.along or geometry.scales or effort is _SPHERICAL else 2.0,
        min_count=min_count,
        per_sector=per_sector,
        sphere=sphere,
    )
    halo = (
        1.001 * radius / np.append(np.ones(geometry.spatial), np.diag(metric)[geometry.spatial :])
    )
    needed = min(np.inf if isinstance(neighborhood, Nearest) else 1.5 * reach, 2 * edge)
    is_cut_short = count > NETWORK and radius < needed and not getattr(neighborhood, "radius", None)
    downdates = largest == math.inf or (largest > 0 and count <= NETWORK)
    return Plan(
        geometry,
        to_cube,
        origin,
        kernel,
        rule,
        halo,
        largest / edge,
        effort.most_locations,
        reach,
        downdates,
        make_plan(model, neighborhood, geometry, box, NETWORK) if is_cut_short else None,
    )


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


def _is_global(neighborhood: Neighborhood, count: int) -> bool:
    if isinstance(neighborhood, Global | Nearest):
        return isinstance(neighborhood, Global)
    return neighborhood.radius is None and count <= (neighborhood.size or GLOBAL_LIMIT)


def _default_effort(model: Covariance, spacing: float, count: int) -> _Effort:
    """By the roughness of the structure that needs the most neighbors."""

    def is_smooth(part: Structure) -> bool:
        if part.along is not None or isinstance(part, Nugget):
            return False
        if not isinstance(part, Stationary):
            return True
        # Smoothness at a scale below the spacing does not show in the data.
        return part.roughness == "smooth" and part.axis_scales.max() > spacing

    if any(isinstance(p, Stationary) and p.roughness == "kinked" for p in model.structures()):
        return _SPHERICAL
    if any(map(is_smooth, model.structures())):
        return _SMOOTH
    return _ROUGH if count <= NETWORK else _ROUGH_AND_LARGE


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
