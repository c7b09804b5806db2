"""Matrix products on one thread. Those of BLAS would fight Dask's, and stall on a busy machine."""

import numpy as np

from xmgk.arrays import Floats


def product(matrix: Floats, other: Floats) -> Floats:
    """``matrix @ other``, for a matrix or a vector `other`."""
    rows, columns = np.ascontiguousarray(matrix), np.ascontiguousarray(other.T)
    return np.einsum("ij,kj->ik" if other.ndim == 2 else "ij,j->i", rows, columns)


def without(functions: Floats, columns: Floats) -> tuple[Floats, int]:
    """The `columns` less their projection on the `functions`, and how many of those count.

    This is modified Gram-Schmidt. A function that the earlier ones explain does not count.
    """
    rest, rank = np.hstack([functions, columns]), 0
    for number, whole in enumerate((functions**2).sum(axis=0)):
        function = rest[:, number]
        if (left := (function**2).sum()) > 1e-11 * whole:
            rest, rank = rest - np.outer(function, product(rest.T, function) / left), rank + 1
    return rest[:, functions.shape[1] :], rank
