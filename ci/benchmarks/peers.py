"""The peers, each asked for kriging from the nearest 32 on two threads, and a dense solve.

All take (scale, variance, nugget) of an exponential model and return (mean, variance).
"""

import krigekit
import numpy as np
import pykrige
import scipy.linalg
from scipy.spatial.distance import cdist

THREADS = 2


def by_krigekit(model, points, values, targets, noise=None):
    scale, variance, nugget = model
    kriging = krigekit.Kriging(ndim=points.shape[1], unbias=0)
    kriging.set_obs(1, points, values, **({} if noise is None else {"variance": noise}))
    kriging.set_grid(targets)
    kriging.set_vgm(1, 1, "exp", nugget=nugget, sill=variance, a_major=3 * scale)
    kriging.set_search(1, nmax=32)
    kriging.solve(nthread=THREADS)
    return kriging.get_results()


def by_pykrige(model, points, values, targets):
    """Ordinary kriging, since it has no simple kriging; it has no threads either."""
    scale, variance, nugget = model
    parameters = {"psill": variance, "range": 3 * scale, "nugget": nugget}
    kriging = pykrige.OrdinaryKriging(*points.T, values, "exponential", parameters)
    return kriging.execute("points", *targets.T, backend="C", n_closest_points=32)


def by_dense_solve(covariance, points, values, targets, noise=0.0):
    """`covariance` is a function of distance, and `values` may have several rows."""
    matrix = covariance(cdist(points, points))
    matrix[np.diag_indices_from(matrix)] += noise
    lower = scipy.linalg.cholesky(matrix, lower=True, overwrite_a=True)
    cross = scipy.linalg.solve_triangular(lower, covariance(cdist(points, targets)), lower=True)
    whitened = scipy.linalg.solve_triangular(lower, values.T, lower=True)
    return whitened.T @ cross, covariance(0) - (cross**2).sum(axis=0)


def departure(mean, reference):
    """The RMS difference from a dense solve, in its standard deviations."""
    return float(np.sqrt(np.mean((mean - reference[0]) ** 2 / reference[1])))
