"""The linear model of coregionalization, which cokriging uses.

    Cov(Yᵢ(x), Yⱼ(x')) = Σ over terms of B[i, j] · C(x, x')

It is valid whenever each term's matrix B is positive semidefinite. Variable 0 is the primary.
"""

from __future__ import annotations

import dataclasses
import functools
import math
import operator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xmgk.arrays import Floats
from xmgk.models.covariance import Combination, Covariance, Structure, Sum, from_terms, variance_of

_ROUNDING = 1e-9  # of a correlation


@dataclass(frozen=True, repr=False)
class Coregion(Structure):
    """A factor that holds the covariances between variables, for cokriging with ``secondary=``.

    Each term of a model takes one, so that the variables can be more alike at one scale than at
    another. Called at distances, such a model gives the covariance of the primary variable.

    Parameters
    ----------
    matrix : array-like, optional
        Symmetric and positive semidefinite: of the transformed `var` and its secondaries, in that
        order. By default it is fitted.

    Examples
    --------
    >>> model = xmgk.Exponential(100, 2) * xmgk.Coregion([[1, 0.7], [0.7, 1]])
    >>> model
    Exponential(scale=100, variance=2) * Coregion(matrix=((1, 0.7), (0.7, 1)))
    >>> model([0, 100]).round(3)
    array([2.   , 0.736])
    """

    matrix: Any = None

    along = None

    def __post_init__(self) -> None:
        self._check("matrix", _checked_matrix)

    @property
    def variance(self) -> float | None:  # type: ignore[override]
        """That of the primary variable."""
        return None if self.matrix is None else self.matrix[0][0]

    def _at(self, h: ArrayLike) -> Floats:
        return np.full(np.shape(h), self.variance)


class Term(NamedTuple):
    """One term of a complete model, as `matrix` times `correlation`."""

    correlation: Covariance  #: with a variance of 1
    matrix: Floats

    @property
    def loadings(self) -> Floats:
        """A, with A Aᵀ = `matrix`. The primary loads on its first column alone."""
        first = self.matrix[0] / (math.sqrt(self.matrix[0, 0]) or 1.0)
        variances, axes = np.linalg.eigh((self.matrix - np.outer(first, first))[1:, 1:])
        others = axes * np.sqrt(np.maximum(variances, 0))
        return np.column_stack([first, np.pad(others, [(1, 0), (0, 0)])])


def variables_of(model: Covariance) -> int:
    """How many a complete model has."""
    return next((len(part.matrix) for part in _matrices_in(model)), 1)


def is_joint(model: Covariance) -> bool:
    """Whether any secondary says something of the primary."""
    return any(any(part.matrix[0][1:]) for part in _matrices_in(model))


def terms_of(model: Covariance) -> list[Term]:
    def split(term: tuple[Any, ...]) -> Term:
        others = tuple(part for part in term if not isinstance(part, Coregion))
        matrices = (np.array(part.matrix) for part in term if isinstance(part, Coregion))
        units = (dataclasses.replace(part, variance=1.0) for part in others)
        matrix = math.prod(matrices, start=np.array(variance_of(others)))
        return Term(functools.reduce(operator.mul, units), matrix)

    return list(map(split, model.terms()))


def sills_of(model: Covariance) -> Floats:
    """The variance of each variable."""
    return np.sum([np.diag(term.matrix) for term in terms_of(model)], axis=0)


def of_variable(model: Covariance, number: int) -> Covariance:
    """The plain covariance of one variable alone. A model of one variable stays as it is."""
    if variables_of(model) == 1:
        return model

    def own(term: Term) -> Covariance:
        variances = iter([term.matrix[number, number]])
        return term.correlation.map_structures(
            lambda part: dataclasses.replace(part, variance=next(variances, 1.0))  # type: ignore[type-var]
        )

    return functools.reduce(operator.add, map(own, terms_of(model)))


def of_primary(model: Covariance) -> Covariance:
    """As `of_variable`, but without the terms that only secondaries have."""
    if variables_of(model) == 1:
        return model
    terms = (term for term in of_variable(model, 0).terms() if variance_of(term))
    return from_terms(terms)


def rescaled(model: Covariance, factors: Floats) -> Covariance:
    """The model of the variables times their `factors`. Open matrices stay open."""

    def scaled(part: Structure) -> Structure:
        if not isinstance(part, Coregion) or part.matrix is None:
            return part
        return Coregion(np.outer(factors, factors) * part.matrix)

    return model.map_structures(scaled)


def with_matrices(model: Covariance) -> Covariance:
    """With an open `Coregion` on each summand that has none."""
    if isinstance(model, Sum):
        return Sum.of(*map(with_matrices, model.parts))
    return model if _matrices_in(model) else model * Coregion()


def without_matrices(model: Covariance) -> Covariance:
    """Its other structures, and its terms, keep their order."""
    if not isinstance(model, Combination):
        return model
    parts = [without_matrices(part) for part in model.parts if not isinstance(part, Coregion)]
    return model.of(*parts) if len(parts) > 1 else parts[0]


def check(model: Covariance, variables: int) -> None:
    """Refuse a model that is not one of so many variables."""
    matrices = _matrices_in(model)
    if variables == 1:
        if matrices:
            raise ValueError(
                f"covariance={model} is of several variables, but the call has one. Name the "
                "others in secondary=, where the method takes it, or leave the Coregion out."
            )
        return
    for term in (model if model.is_complete else with_matrices(model)).terms():
        if sum(isinstance(part, Coregion) for part in term) != 1 or len(term) == 1:
            raise ValueError(
                f"With secondary=, each term of the covariance must be a structure times one "
                f"Coregion, but {' * '.join(map(repr, term))} is not. Multiply it by "
                "xmgk.Coregion() to fit the covariances between the variables, or pass them."
            )
    for part in matrices:
        if part.matrix is not None and len(part.matrix) != variables:
            raise ValueError(
                f"{part} is of {len(part.matrix)} variables, but the call has {variables}. Give it "
                "a row for var, and then one for each secondary."
            )
    if model.is_complete and not sills_of(model).all():
        raise ValueError(
            f"covariance={model} gives variable {sills_of(model).argmin()} no variance. Give it "
            "one above 0 on the diagonal of a Coregion."
        )


def _matrices_in(model: Covariance) -> list[Coregion]:
    return [part for part in model.structures() if isinstance(part, Coregion)]


def _checked_matrix(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    try:
        matrix = np.array(value, float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape != np.shape(matrix)[:1] * 2 or matrix.size < 4 or not np.isfinite(matrix).all():
        raise ValueError(
            f"{name}={value!r} is no square matrix of finite numbers. Pass a row for the variable "
            "and one for each secondary, such as [[1, 0.7], [0.7, 1]], or None to fit it."
        )
    # As correlations, so that a variable in small units is held to the same rule.
    sizes = np.sqrt(np.maximum(abs(np.diag(matrix)), 1e-300))
    correlations = np.clip(matrix / sizes / sizes[:, None], -2, 2)
    if abs(correlations - correlations.T).max() > _ROUNDING:
        raise ValueError(
            f"{name}={matrix.tolist()} is not symmetric. Give each pair the same covariance both "
            "ways."
        )
    if np.linalg.eigvalsh(correlations)[0] < -_ROUNDING:
        raise ValueError(
            f"{name}={matrix.tolist()} is not positive semidefinite, so it would give negative "
            "variances. Weaken the covariances between variables, or pass None to fit them."
        )
    return tuple(map(tuple, ((matrix + matrix.T) / 2).tolist()))
