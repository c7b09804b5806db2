"""The drift's coefficients, by generalized least squares (Aitken).

With drift functions F, values y and covariance K,

    β = (FᵀK⁻¹F)⁻¹ FᵀK⁻¹y,    Cov β = (FᵀK⁻¹F)⁻¹

That is ordinary least squares on the columns L⁻¹[F, y], where K = LLᵀ.
"""

import numpy as np

from xmgk.arrays import Floats

_COLLINEAR = 3e-6  # the relative singular value below which the data say nothing of a direction
_PRIOR_WEIGHT = 5  # of the model's own amplitude, in observations


def estimate(whitened: Floats, combinations: Floats, is_adaptive: bool) -> Floats:
    """The estimates and the standard errors of `combinations` @ β, as two rows.

    `whitened` is L⁻¹[F, y]. What the data do not determine is NaN. If the model `is_adaptive`, K
    is scaled by the mean squared residual, shrunk toward 1.
    """
    functions, values = whitened[:, :-1], whitened[:, -1]
    sizes = np.linalg.norm(functions, axis=0)  # so that units do not matter
    sizes[sizes == 0] = 1
    u, singular, vt = np.linalg.svd(functions / sizes, full_matrices=False)
    kept = singular > _COLLINEAR * singular[0]
    u, singular, vt = u[:, kept], singular[kept], vt[kept]
    wanted = combinations / sizes
    weights = wanted @ vt.T / singular  # on uᵀy, whose elements are independent with variance 1
    variances = (weights**2).sum(axis=1)
    if is_adaptive:
        squares = ((values - u @ (u.T @ values)) ** 2).sum()
        variances *= (squares + _PRIOR_WEIGHT) / (len(values) - len(singular) + _PRIOR_WEIGHT)
    unseen = np.linalg.norm(wanted - wanted @ vt.T @ vt, axis=1)
    is_determined = unseen <= 1e-4 * np.linalg.norm(wanted, axis=1)
    return np.where(is_determined, [weights @ (u.T @ values), np.sqrt(variances)], np.nan)
