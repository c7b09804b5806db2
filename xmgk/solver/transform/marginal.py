"""The Gaussian anamorphosis φ of one step: a value is z = φ(y), where y is its normal score.

φ(y) = F⁻¹(Φ(y)), with F the distribution of the values and Φ that of a standard normal. It never
falls. A point mass of F is a flat piece of φ, and a gap between values is a jump.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.engine.loops.back_transform_moments import moments
from xmgk.engine.loops.interpolation import interpolate, invert
from xmgk.solver.transform import distributions, tables

#: A scipy distribution by name: its name, its arguments and its keyword arguments.
DistributionName = tuple[str, tuple[float, ...], tuple[tuple[str, float], ...]]


class Marginal:
    """No transform: φ is the identity. Subclasses have another φ."""

    def values(self, scores: Floats) -> Floats:
        """The back-transform φ(`scores`)."""
        return scores

    def quick_values(self, scores: Floats) -> Floats:
        """`values`, as precisely as a quadrature needs them."""
        return self.values(scores)

    def of_cells(self, select: Callable[[Floats], Floats]) -> "Marginal":
        """For the cells that `select` takes from an array, if φ differs from cell to cell."""
        return self

    def scores(self, values: Floats) -> Floats:
        """The normal scores of observations. A tie gets its mid-rank, Φ⁻¹((F(z⁻) + F(z)) / 2)."""
        return values

    def edge(self, values: Floats, side: Literal["left", "right"]) -> Floats:
        """The `side` end of the scores that φ maps to z; the two differ only at a point mass.

        The left is Φ⁻¹(F(z⁻)), so that φ(y) < z exactly if y is below it. The right is Φ⁻¹(F(z)),
        so that φ(y) > z exactly if y is above it.
        """
        return values

    def moments(self, mean: Floats, variance: Floats) -> Floats:
        """The mean and the variance of φ(Y), stacked, for normal Y."""
        return np.stack([mean, variance])


class EmpiricalMarginal(Marginal):
    """φ is linear between the knots of a table, and constant beyond them; see `tables`."""

    def __init__(self, table: Floats) -> None:
        self.table = np.array(table, float, order="C")

    def values(self, scores: Floats) -> Floats:
        if np.isnan(self.table[tables.VALUE, 0]):
            return np.full(np.shape(scores), np.nan)
        out = interpolate(self.table[tables.SCORE], self.table[tables.VALUE], _flat(scores))
        return out.reshape(np.shape(scores))

    def scores(self, values: Floats) -> Floats:
        knots, scores, ranks = self.table
        if np.isnan(knots[0]):
            return np.full(np.shape(values), np.nan)
        out = np.empty(np.shape(values))
        invert(knots, scores, ranks, _flat(values), out.reshape(-1))
        return out

    def edge(self, values: Floats, side: Literal["left", "right"]) -> Floats:
        knots, scores = self.table[tables.VALUE], self.table[tables.SCORE]
        with np.errstate(all="ignore"):
            # A threshold of 0.1 means the 0.1 of single-precision data too.
            single = np.asarray(values, np.float32).astype(float)
            is_knot = knots[np.minimum(np.searchsorted(knots, single), len(knots) - 1)] == single
            values = np.where(is_knot, single, values)
            above = np.searchsorted(knots, values, side)
            high = np.clip(above, 1, len(knots) - 1)
            share = (values - knots[high - 1]) / (knots[high] - knots[high - 1])
            edge = scores[high - 1] + share * (scores[high] - scores[high - 1])
        edge = np.where(above == 0, -np.inf, np.where(above == len(knots), np.inf, edge))
        return np.where(np.isnan(values + knots[0]), np.nan, edge)

    def moments(self, mean: Floats, variance: Floats) -> Floats:
        knots, scores = self.table[tables.VALUE], self.table[tables.SCORE]
        if np.isnan(knots[0]):
            return np.full((2, *np.shape(mean)), np.nan)
        means, variances = _flat(mean), _flat(variance)
        out = moments(scores, knots, means, variances)
        if (is_exact := variances == 0).any():
            np.copyto(out[0], interpolate(scores, knots, means), where=is_exact)
        np.clip(out[0], knots[0], knots[-1], out=out[0])
        return out.reshape(2, *np.shape(mean))


class ParametricMarginal(EmpiricalMarginal):
    """A scipy distribution: exact but for the moments, which use a fine table."""

    def __init__(self, distribution_name: DistributionName) -> None:
        self.distribution = _frozen(distribution_name)
        self.stored_values = tables.from_distribution(self.distribution)[tables.VALUE]
        super().__init__(tables.from_distribution(self.distribution, 2**14 + 1))

    def values(self, scores: Floats) -> Floats:
        return tables.exact_values(self.distribution, scores)

    def quick_values(self, scores: Floats) -> Floats:
        return EmpiricalMarginal.values(self, scores)  # scipy's quantiles are far slower

    def scores(self, values: Floats) -> Floats:
        return np.clip(self.edge(values, "left"), -tables.FARTHEST, tables.FARTHEST)

    def edge(self, values: Floats, side: Literal["left", "right"]) -> Floats:
        return tables.score_between(self.distribution.cdf(values), self.distribution.sf(values))

    def moments(self, mean: Floats, variance: Floats) -> Floats:
        out = super().moments(mean, variance)
        out[0, variance == 0] = self.values(mean[variance == 0])
        return out


class DiscreteMarginal(ParametricMarginal):
    """φ is a staircase. The fine table holds it exactly, if it has up to 8,192 stairs."""

    def values(self, scores: Floats) -> Floats:
        if (np.diff(self.table[:2]) == 0).any(axis=0).all():  # far quicker than scipy's search
            return EmpiricalMarginal.values(self, scores)
        within = np.clip(scores - tables.PAST_A_JUMP, -tables.FARTHEST, tables.FARTHEST)
        return np.clip(super().values(within), *self.table[tables.VALUE, [0, -1]])

    def scores(self, values: Floats) -> Floats:
        return np.clip(self._score(values, 0.5), -tables.FARTHEST, tables.FARTHEST)

    def edge(self, values: Floats, side: Literal["left", "right"]) -> Floats:
        return self._score(values, 1 if side == "left" else 0)

    def _score(self, values: Floats, share: float) -> Floats:
        """Φ⁻¹(F(z) - `share` P(Z = z))."""
        with np.errstate(invalid="ignore"):
            mass = share * np.nan_to_num(self.distribution.pmf(values))
        below, above = self.distribution.cdf(values), self.distribution.sf(values)
        # At the least value the difference is 0, but for a rounding error.
        return tables.score_between((below - mass) * (below - mass > 1e-12 * mass), above + mass)


def _flat(array: Floats) -> Floats:
    """Of the one type that the loops are compiled for. It is copied only if need be."""
    return np.require(array, float, ["C", "W", "A", "E"]).ravel()


def name_of(distribution: Any) -> DistributionName | None:
    """How to find a frozen distribution again, if it is one of scipy's own."""
    family = getattr(distribution, "dist", None)
    name = getattr(family, "name", "")
    if not _is_family(family) or any(
        map(np.ndim, [*distribution.args, *distribution.kwds.values()])
    ):
        return None
    if type(getattr(scipy.stats, name, None)) is not type(family):
        return None
    keywords = tuple((key, float(value)) for key, value in sorted(distribution.kwds.items()))
    return name, tuple(map(float, distribution.args)), keywords


def _is_family(family: Any) -> bool:
    return isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete)


def _frozen(distribution_name: DistributionName) -> Any:
    name, arguments, keywords = distribution_name
    family: Any = getattr(scipy.stats, name, None)
    if not _is_family(family):
        raise ValueError(
            f"{name!r} is not a continuous distribution of scipy.stats, nor a discrete one."
        )
    return family(*arguments, **dict(keywords))


@functools.lru_cache(maxsize=8)
def _parametric(distribution_name: DistributionName) -> ParametricMarginal:
    return (
        DiscreteMarginal
        if distributions.is_discrete(_frozen(distribution_name))
        else ParametricMarginal
    )(distribution_name)


def marginal_of(
    table: Floats | None, distribution_name: DistributionName | None = None
) -> Marginal:
    """The named distribution if the table is its own, and otherwise the table's.

    They can differ after a concat, which keeps the first part's name for all steps.
    """
    if table is None:
        return Marginal()
    if distribution_name and np.allclose(
        table[tables.VALUE], _parametric(distribution_name).stored_values, 1e-6, 0
    ):
        return _parametric(distribution_name)
    return EmpiricalMarginal(table)
