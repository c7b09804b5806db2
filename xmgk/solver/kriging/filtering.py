"""Kriging the field without its spatial nugget: S, where the Gaussian value is Y = S + N.

N is independent of every observation at another place. So away from the data S has the kriged mean
of Y, and its kriging variance less that of N. S is continuous, so at a datum's place it has the
moments that it has right beside it.
"""

import dataclasses

import numpy as np
import scipy

from xmgk.arrays import Floats
from xmgk.engine.kriging.kernel import covary_pairs
from xmgk.engine.kriging.prediction import COINCIDENT
from xmgk.models.covariance import Covariance, Nugget, Structure, from_terms
from xmgk.solver.kriging.plan import Plan


def continuous_part(model: Covariance) -> Covariance:
    """The covariance of S. Its terms stay in place, so that a seed draws the same waves."""
    return model.map_structures(
        lambda part: dataclasses.replace(part, variance=0.0) if _is_spatial_nugget(part) else part  # type: ignore[type-var]
    )


def nugget_part(model: Covariance) -> Covariance:
    """The covariance of N, for a model that has one."""
    terms = (term for term in model.terms() if any(map(_is_spatial_nugget, term)))
    return from_terms(terms)


def beside_the_data(plan: Plan, sources: Floats, targets: Floats) -> Floats:
    """The `targets` (..., column), with those at a source's place moved just out of its nugget.

    The others stay exactly where they are, so that they keep their neighbors and their means.
    """
    space, moved = slice(plan.geometry.spatial), targets.copy()
    rows, near = moved.reshape(-1, moved.shape[-1]), 2 * COINCIDENT
    # The first coordinate alone rules out most targets, far more quickly than a tree.
    first = np.append(np.sort(sources[:, 0]), np.inf)
    close = np.flatnonzero(
        first[np.searchsorted(first[:-1], rows[:, 0] - near)] <= rows[:, 0] + near
    )
    if len(close):
        tree = scipy.spatial.KDTree(sources[:, space])
        distances = tree.query(rows[close, space], distance_upper_bound=near)[0]
        rows[close[distances < np.inf], 0] += 2 * near
    return moved


def nugget_covariances(plan: Plan, model: Covariance, points: Floats) -> Floats:
    """Cov(N, N') of the first `points` with each further set, as (companion, 1, target).

    It is 0 unless the two are at one place, as at two times.
    """
    is_nugget = [any(map(_is_spatial_nugget, term)) for term in model.terms() for _ in term]
    kernel = plan.kernel._replace(weights=plan.kernel.weights * is_nugget)
    pairs = [covary_pairs(kernel, points[0], companion) for companion in points[1:]]
    return np.reshape(pairs, (len(pairs), 1, points.shape[1]))


def _is_spatial_nugget(part: Structure) -> bool:
    return isinstance(part, Nugget) and part.along is None
