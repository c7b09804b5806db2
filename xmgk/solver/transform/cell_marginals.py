"""Back-transforms that differ from cell to cell: with bounds, and with the nugget filtered out.

Each wraps a step's marginal and has its interface, so that all of `statistics` applies. Their
arrays broadcast against the arguments of their methods.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.models.transforms import Bounds
from xmgk.solver.transform import clipping
from xmgk.solver.transform.marginal import Marginal

_REACH = 7.0  # of the quadrature over S, in its sd
_COARSEST, _LEVELS = 0.7, 8  # its spacings of nodes, each √2 finer than the one before
_BATCH = 2**19  # cells times nodes that are held at once
_BRACKET, _BISECTIONS = 10.0, 36  # ψ⁻¹ is within so many sd of the nugget from g⁻¹


@dataclass(frozen=True)
class ClippedMarginal(Marginal):
    """g(y) = clip(background + φ(y), lower, upper)."""

    marginal: Marginal
    background: Floats
    bounds: Bounds

    def of_cells(self, select: Callable[[Floats], Floats]) -> Marginal:
        return replace(self, background=select(self.background))

    def values(self, scores: Floats) -> Floats:
        return np.clip(self.background + self.marginal.values(scores), *self.bounds)

    def quick_values(self, scores: Floats) -> Floats:
        return np.clip(self.background + self.marginal.quick_values(scores), *self.bounds)

    def edge(self, values: Floats, side: Literal["left", "right"]) -> Floats:
        edge = self.marginal.edge(values - self.background, side)
        lower, upper = self.bounds
        is_below = values <= lower if side == "left" else values < lower
        is_above = values > upper if side == "left" else values >= upper
        return np.select([np.isnan(edge), is_below, is_above], [np.nan, -np.inf, np.inf], edge)

    def moments(self, mean: Floats, variance: Floats) -> Floats:
        lower, upper = (bound - self.background for bound in self.bounds)
        out = clipping.moments(self.marginal, lower, upper, mean, variance)
        out[0] = np.clip(out[0] + self.background, *self.bounds)
        return out


@dataclass(frozen=True)
class FilteredMarginal(Marginal):
    """ψ(s) = E[g(s + N)], where g is the `marginal` and N is normal with the variance `nugget`.

    The Gaussian value is Y = S + N, of a continuous part and a nugget. Over a small area S is
    constant and N takes all its values, so ψ(S) is the average of g(Y) there. ψ rises strictly,
    so it has no point masses.
    """

    marginal: Marginal
    nugget: Floats

    def of_cells(self, select: Callable[[Floats], Floats]) -> Marginal:
        return FilteredMarginal(self.marginal.of_cells(select), select(self.nugget))

    def values(self, scores: Floats) -> Floats:
        is_infinite = np.isinf(scores)  # as for the quantiles 0 and 1, which are those of g
        finite, nugget = np.broadcast_arrays(np.where(is_infinite, 0, scores), self.nugget)
        values = self.marginal.moments(finite, nugget)[0]
        return (
            np.where(is_infinite, self.marginal.values(scores), values)
            if is_infinite.any()
            else values
        )

    def edge(self, values: Floats, side: Literal["left", "right"]) -> Floats:
        """ψ⁻¹, by bisection. ψ only tends to the least and the greatest value of g."""
        left, right = self.marginal.edge(values, "left"), self.marginal.edge(values, "right")
        is_least, is_greatest = left == -np.inf, right == np.inf
        margin = _BRACKET * np.sqrt(self.nugget)
        low, high = (np.where(is_least | is_greatest, 0, x) for x in (left, right))
        low, high = low - margin, high + margin
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_under = self.values(middle) < values
            low, high = np.where(is_under, middle, low), np.where(is_under, high, middle)
        # Where g is constant at this value, both hold, and the unfiltered edge is right.
        is_unchanged = (self.nugget == 0) | is_least & is_greatest
        return np.select(
            [is_unchanged, is_least, is_greatest],
            [left if side == "left" else right, -np.inf, np.inf],
            (low + high) / 2,
        )

    def moments(self, mean: Floats, variance: Floats) -> Floats:
        """E[ψ(S)] = E[g(Y)]. The variance of ψ(S) is found by the trapezoid rule.

        ψ is smooth on the scale of the nugget's sd, so nodes at a spacing of
        h = √(1.4 / (1 + 2 Var S / Var N)), in sd of S, leave a relative error of about 1e-6.
        """
        mean, variance, nugget = np.broadcast_arrays(mean, variance, self.nugget)
        out = self.marginal.moments(mean, variance + nugget)
        is_filtered = (nugget > 0) & (out[1] > 0)  # what is certain, as on a dry day, stays so
        ratio = variance / np.where(is_filtered, nugget, 1)
        levels = np.clip(np.ceil(np.log2(_COARSEST**2 * (1 + 2 * ratio) / 1.4)), 0, _LEVELS)
        for level in np.unique(levels[is_filtered]):
            count = round(_REACH / _COARSEST * 2 ** (level / 2))
            nodes = np.linspace(-_REACH, _REACH, 2 * count + 1)
            cells = np.flatnonzero(is_filtered & (levels == level))
            for part in np.array_split(cells, len(cells) * len(nodes) // _BATCH + 1):
                out[1:].flat[part] = self._variance(mean, variance, part, nodes)
        return out

    def _variance(self, mean: Floats, variance: Floats, cells: Ints, nodes: Floats) -> Floats:
        def select(array: Floats) -> Floats:
            return np.broadcast_to(array, mean.shape).flat[cells][:, None]

        weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
        values = self.of_cells(select).values(select(mean) + np.sqrt(select(variance)) * nodes)
        values = values - values[:, len(nodes) // 2, None]  # so that a constant gives exactly 0
        return np.maximum(
            (values**2 * weights).sum(axis=1) - (values * weights).sum(axis=1) ** 2, 0
        )
