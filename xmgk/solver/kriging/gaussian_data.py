"""Observations as the engine needs them: sorted along the Z-order curve, and one to a location."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xmgk.arrays import Flags, Floats, Ints
from xmgk.engine.neighbors.search import curve_keys
from xmgk.solver.geometry import Geometry


@dataclass(frozen=True)
class GaussianData:
    """Gaussian values with error variances, at points."""

    points: Floats  #: (point, column)
    values: Floats  #: (step, point), NaN where missing
    noise: Floats  #: (step or 1, point)
    drift: Floats  #: (step or 1, point, function)

    def take(self, chosen: Ints | Flags) -> "GaussianData":
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        fields = (_taken(field, index) for field in (self.values, self.noise, self.drift))
        return GaussianData(self.points.take(index, axis=0), *fields)

    @staticmethod
    def joined(parts: Sequence["GaussianData"]) -> "GaussianData":
        fields = zip(*((part.values, part.noise, part.drift) for part in parts), strict=True)
        points = np.concatenate([part.points for part in parts])
        return GaussianData(points, *map(_side_by_side, fields))

    def at_steps(self, steps: Ints) -> "GaussianData":
        """Some of its steps, in rising order."""
        fields = self.values, self.noise, self.drift
        return GaussianData(
            self.points, *(f if len(f) in (1, len(steps)) else f[steps] for f in fields)
        )

    def end_to_end(self, chosen: Ints) -> "GaussianData":
        """As one step, of the `chosen` among the points of all steps in a row."""
        steps, count = self.values.shape
        fields = (
            np.broadcast_to(f, (steps, *f.shape[1:])).reshape(1, steps * count, *f.shape[2:])
            for f in (self.values, self.noise, self.drift)
        )
        points = self.points.take(chosen % count, axis=0)
        return GaussianData(points, *(_taken(field, chosen) for field in fields))


def _taken(field: Floats, index: NDArray[Any]) -> Floats:
    """NumPy would go through the points even if there are no drift functions."""
    return (
        field.take(index, axis=1)
        if field.size
        else np.zeros((len(field), len(index), *field.shape[2:]))
    )


def _side_by_side(fields: Sequence[Floats]) -> Floats:
    """Along the points. Some may have one row for all steps, and others a row for each."""
    steps = max(map(len, fields))
    whole = [f if len(f) == steps else np.repeat(f, steps, axis=0) for f in fields]
    return np.concatenate(whole, axis=1)


def arrange(observed: GaussianData, geometry: Geometry) -> tuple[GaussianData, Ints]:
    """Sort along the curve and merge what coincides. Also returns the curve's keys.

    In cokriging each variable is arranged alone. The primary comes first, and the keys are its own.
    """
    if geometry.variables == 1:
        return _arranged(observed, geometry.dims)
    of_each = (observed.take(observed.points[:, -1] == n) for n in range(geometry.variables))
    parts, keys = zip(*(_arranged(own, geometry.dims) for own in of_each), strict=True)
    return GaussianData.joined(parts), keys[0]


def _arranged(observed: GaussianData, dims: int) -> tuple[GaussianData, Ints]:
    keys = curve_keys(observed.points, dims)
    order = np.argsort(keys, kind="stable")  # it merges sorted runs, which the rows of a grid are
    keys = keys[order]
    same_key = np.flatnonzero(keys[1:] == keys[:-1])
    if same_key.size == 0:
        return observed.take(order), keys

    same_key = np.union1d(same_key, same_key + 1)
    within = np.lexsort((*observed.points[order[same_key]].T, keys[same_key]))
    order[same_key] = order[same_key][within]
    observed = observed.take(order)
    starts = _starts(observed.points[:, :dims])
    return _merge(observed, starts), keys[starts]


def merged(observed: GaussianData, dims: int) -> GaussianData:
    """Merge what coincides, for points that are not in the unit cube."""
    observed = observed.take(np.lexsort(observed.points.T))
    return _merge(observed, _starts(observed.points[:, :dims]))


def distinct_rows(points: Floats) -> Floats:
    """As ``np.unique(points, axis=0)``, in a quarter of the time."""
    points = points[np.lexsort(points.T[::-1])]
    return points[_starts(points)]


def numbered_rows(points: Floats) -> tuple[Floats, Ints]:
    """The `distinct_rows`, and the number of each point among them."""
    order, numbers = np.lexsort(points.T[::-1]), np.empty(len(points), np.int64)
    starts = _starts(points[order])
    numbers[order] = np.searchsorted(starts, np.arange(len(points)), "right") - 1
    return points[order[starts]], numbers


def _starts(positions: Floats) -> Ints:
    return np.flatnonzero((np.diff(positions, axis=0, prepend=np.nan) != 0).any(axis=1))


def _merge(observed: GaussianData, starts: Ints) -> GaussianData:
    """Merge each run of observations, from one of `starts` to the next, into one.

    Independent values yᵢ with error variances σᵢ² say exactly as much as

        y = Σ (yᵢ / σᵢ²) / Σ (1 / σᵢ²),    with error variance 1 / Σ (1 / σᵢ²)

    If any are exact, y is their plain mean, and is exact. The drift functions get the same weights.
    """
    sizes = np.diff(starts, append=len(observed.points))
    shared = np.flatnonzero(sizes > 1)
    merged = observed.take(starts)
    if shared.size == 0:
        return merged
    group = observed.take(np.repeat(sizes > 1, sizes))
    sizes = sizes[shared]

    def total(array: Floats | Flags) -> Floats:
        return np.add.reduceat(array.astype(float), np.cumsum(sizes) - sizes, axis=1)

    present = ~np.isnan(group.values)
    # A location with no value keeps its usual noise, so that its step still shares the factor.
    used = present | np.repeat(total(present) == 0, sizes, axis=1)
    any_exact = total(used & (group.noise == 0)) > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.where(np.repeat(any_exact, sizes, axis=1), group.noise == 0, 1 / group.noise)
        weights = np.where(used & ~np.isnan(weights), weights, 0)
        precision = total(weights)
        values = total(weights * np.where(used, group.values, 0)) / precision
        drift = total(weights[..., None] * np.nan_to_num(group.drift)) / precision[..., None]
        noise = np.where(any_exact, 0, 1 / np.where(precision > 0, precision, np.nan))

    def updated(field: Floats, update: Floats) -> Floats:
        field = np.repeat(field, len(update) // len(field), axis=0)
        field[:, shared] = update
        return field

    fields = zip((merged.values, merged.noise, merged.drift), (values, noise, drift), strict=True)
    return GaussianData(merged.points, *(updated(*pair) for pair in fields))


def locate(points: Floats, keys: Ints, targets: Floats, dims: int) -> Ints:
    """The index of the arranged point at each target, or -1."""
    found = np.full(len(targets), -1)
    wanted = curve_keys(targets, dims)
    index, left = np.searchsorted(keys, wanted), np.arange(len(targets))
    while left.size:
        left = left[index[left] < len(keys)]
        left = left[keys[index[left]] == wanted[left]]
        same = (points[index[left], :dims] == targets[left, :dims]).all(axis=1)
        found[left[same]] = index[left[same]]
        left = left[~same]
        index[left] += 1
    return found


def group_equal(steps: Ints, rows: Iterable[NDArray[Any]]) -> list[Ints]:
    """The steps, grouped by equal rows."""
    groups: dict[bytes, list[int]] = {}
    for step, row in zip(steps, rows, strict=True):
        groups.setdefault(row.tobytes(), []).append(step)
    return [np.array(group) for group in groups.values()]
