"""Kriging with a lasting offset of each station: a spatial nugget with no factor along time.

Every day of a station tells of its offset, so a patch would want them all. Instead the offsets are
estimated once, as the coefficients of a drift with a prior, and patches krige what is left.

Let K be the covariance of the data y without the offsets, whose variance is τ². The columns of H
are an indicator of each station, then any drift functions; h is their value at a target. With Λ
the simple kriging of any column under K,

    J = HᵀK⁻¹H + diag(1/τ², …, 0, …),    b = J⁻¹HᵀK⁻¹y
    mean     = Λ(y − Hb) + hᵀb
    variance = that under K + |gᵀR|² (+ τ² at a new place),    g = h − Λ(H),  RRᵀ = J⁻¹

So the columns of HR are kriged as further steps. For HᵀK⁻¹[H, y], see `station_information`.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
import scipy

from xmgk.arrays import Floats, Ints
from xmgk.engine.kriging.cholesky import allocate_factor
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.kriging.prediction import COINCIDENT
from xmgk.engine.kriging.station_information import add_station_information
from xmgk.engine.lanes import LANES, empty_tile
from xmgk.engine.neighbors.search import curve_keys
from xmgk.engine.tuning import (
    OFFSETS_COLUMNS,
    OFFSETS_GROUP,
    OFFSETS_MOST_STATIONS,
    OFFSETS_NEIGHBORS,
)
from xmgk.solver.fitting.vecchia_groups import compact, with_neighbors
from xmgk.solver.kriging.gaussian_data import (
    GaussianData,
    distinct_rows,
    group_equal,
    locate,
    numbered_rows,
)
from xmgk.solver.kriging.plan import Offsets, Plan

_TARGETS = 2**17  # at a time, since each has a result for each column
_COLLINEAR = 1e-11
_MOST_MEMBERS = OFFSETS_NEIGHBORS + OFFSETS_GROUP

Solver = Callable[[Plan, GaussianData, Floats, Floats, Floats], Floats]


class Stations:
    """The places of some observations. Those that share a nugget are one."""

    def __init__(self, points: Floats, spatial: int) -> None:
        places, index = numbered_rows(points[:, :spatial])
        self.places = places[np.argsort(curve_keys(places, spatial), kind="stable")]
        self.tree, self.count = scipy.spatial.KDTree(self.places), len(places)
        self.numbers = np.arange(self.count + 1)
        first, second = self.tree.query_pairs(COINCIDENT, output_type="ndarray").T
        np.minimum.at(self.numbers, second, first)
        self.of_observations = self.at(places)[index]

    def at(self, points: Floats) -> Ints:
        """The number of the station at each point; `count` at a new place."""
        places = points[..., : self.places.shape[1]]
        return self.numbers[self.tree.query(places, distance_upper_bound=COINCIDENT)[1]]


def suit(plan: Plan, observed: GaussianData) -> bool:
    """Not for a grid; nor for indicators, whose covariance is no sum of the model's terms."""
    places = distinct_rows(observed.points[:, : plan.geometry.spatial])
    return len(places) <= OFFSETS_MOST_STATIONS and not len(plan.kernel.warp)


def krige(
    solve: Solver, offsets: Offsets, observed: GaussianData, points: Floats, drift: Floats
) -> Floats:
    """As `solve`, for arranged observations. Steps that differ only in their values share J."""
    is_present = ~np.isnan(observed.values) & np.isfinite(observed.noise)
    by_step = is_present, observed.noise, observed.drift, drift.swapaxes(0, 1)
    varying = [array for array in by_step if len(array) == len(is_present)]
    rows = (np.concatenate([part.ravel() for part in step]) for step in zip(*varying, strict=True))
    out = np.empty((1 + len(points), len(is_present), points.shape[1]))
    for steps in group_equal(np.arange(len(is_present)), rows):
        some = observed.at_steps(steps).take(is_present[steps[0]])
        some = dataclasses.replace(some, noise=some.noise[:1], drift=some.drift[:1])
        functions = drift[:, min(steps[0], drift.shape[1] - 1)]
        out[:, steps] = _krige_alike(solve, offsets, some, points, functions)
    return out


def _krige_alike(
    solve: Solver, offsets: Offsets, observed: GaussianData, points: Floats, drift: Floats
) -> Floats:
    """For steps without gaps. `drift` is (1 + companion, target, function)."""
    plan, steps = offsets.plan_without, len(observed.values)
    stations = Stations(observed.points, plan.geometry.spatial)
    numbers = stations.of_observations
    information = information_of_stations(plan.kernel, observed, numbers, stations.count)
    columns = _estimates_and_root(information, stations.count, offsets.variance)  # [b, R]

    def times_columns(station: Ints, functions: Floats) -> Floats:
        """hᵀ[b, R], with the columns first."""
        of_stations = np.vstack([columns[: stations.count], np.zeros(columns.shape[1])])
        out = of_stations.T.copy().take(station, axis=1)
        if functions.shape[-1]:
            out += np.einsum("...f,fc->c...", functions, columns[stations.count :])
        return out

    values = times_columns(numbers, observed.drift[0])
    values[:steps] = observed.values - values[:steps]
    rest = GaussianData(observed.points, values, observed.noise, observed.drift[..., :0])
    no_information = np.zeros((len(values), 0, 1))

    out = np.empty((1 + len(points), steps, points.shape[1]))
    for start in range(0, points.shape[1], _TARGETS):
        part = slice(start, start + _TARGETS)
        own, functions = points[:, part].copy(), drift[:, part]
        no_drift = np.zeros((1, 1, own.shape[1], 0))
        kriged = solve(plan, rest, own, no_drift.repeat(len(own), axis=0), no_information)
        # Each companion needs its own g, so it is kriged as a target too.
        means = [solve(plan, rest, other[None], no_drift, no_information)[0] for other in own[1:]]
        at = stations.at(own)
        direct = times_columns(at, functions)
        errors = direct[steps:] - np.stack([kriged[0], *means], axis=1)[steps:]  # gᵀR
        lags = np.linalg.norm((own - own[0])[..., : plan.geometry.spatial], axis=-1)
        shares_new_offset = (at[0] == stations.count) & (lags < COINCIDENT)
        added = np.einsum("ct,cot->ot", errors[:, 0], errors) + offsets.variance * shares_new_offset
        out[0, :, part] = kriged[0, :steps] + direct[:steps, 0]
        out[1:, :, part] = kriged[1:, :steps] + added[:, None]

    # Rounding must not blur an exact datum.
    dims = plan.geometry.dims
    datum = locate(observed.points, curve_keys(observed.points, dims), points[0], dims)
    is_known = np.append(observed.noise[0] == 0, False)[datum]
    out[0][:, is_known], out[1:, :, is_known] = observed.values[:, datum[is_known]], 0.0
    return out


def _estimates_and_root(information: Floats, stations: int, variance: float) -> Floats:
    """The columns [b, R], from HᵀK⁻¹[H, y]. A drift function that others explain adds nothing."""
    size = len(information)
    precision = information[:, :size] + np.diag((np.arange(size) < stations) / variance)
    units = np.sqrt(np.where(np.diag(precision) > 0, np.diag(precision), 1))
    eigenvalues, vectors = np.linalg.eigh(precision / np.outer(units, units))
    kept = eigenvalues > _COLLINEAR
    # The symmetric root, since each of its columns is small far from that column's station.
    root = (vectors[:, kept] / np.sqrt(eigenvalues[kept])) @ vectors[:, kept].T / units[:, None]
    shared = range(min(OFFSETS_COLUMNS, stations))
    sums = [root[:, first:stations:OFFSETS_COLUMNS].sum(axis=1) for first in shared]
    return np.column_stack([root @ (root.T @ information[:, size:]), *sums, root[:, stations:]])


def information_of_stations(
    kernel: Kernel, observed: GaussianData, numbers: Ints, stations: int
) -> Floats:
    """HᵀK⁻¹[H, y], with a column y for each step."""
    dense = np.ascontiguousarray(np.column_stack([observed.drift[0], observed.values.T]))
    factor = allocate_factor(kernel, _MOST_MEMBERS)
    count = (dense.shape[1] + min(stations, _MOST_MEMBERS)) // LANES + 1
    tiles = empty_tile(count * len(factor.tile)).reshape(count, -1, LANES)
    out = np.zeros((stations + observed.drift.shape[2], stations + dense.shape[1]))
    data = observed.points, observed.noise[0], numbers, dense
    add_station_information(kernel, factor, *data, *_groups(observed.points, numbers), tiles, out)
    return out


def _groups(points: Floats, numbers: Ints) -> tuple[Ints, Ints]:
    """Compact ones, of which the first fills a factor. Neighbors are in the order of `numbers`."""
    runs = compact(points, np.arange(len(points)), OFFSETS_GROUP)
    first = _MOST_MEMBERS // OFFSETS_GROUP
    runs = [np.concatenate(runs[:first]), *runs[first:]]
    members, groups = with_neighbors(points, runs, OFFSETS_NEIGHBORS)
    for start, first_response, _ in groups:
        neighbors = members[start:first_response]
        neighbors[:] = neighbors[numbers[neighbors].argsort(kind="stable")]
    return members, groups
