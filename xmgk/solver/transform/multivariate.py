"""Correlated standard normals without a position: prediction, and valid correlation matrices."""

import numpy as np

from xmgk.arrays import Floats

_LEAST_EIGENVALUE = 1e-8


def is_valid(matrix: Floats) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] > -1e-12)


def nearest_correlation(matrix: Floats) -> Floats:
    """The nearest correlation matrix in the Frobenius norm (Higham 2002).

    Projects in turn on the positive definite matrices and on those with a unit diagonal, with
    Dykstra's correction.
    """
    if is_valid(matrix):
        return matrix.copy()
    unit, correction = matrix, np.zeros_like(matrix)
    for _ in range(10_000):
        values, vectors = np.linalg.eigh(unit - correction)
        definite = vectors * np.maximum(values, _LEAST_EIGENVALUE) @ vectors.T
        correction = definite - (unit - correction)
        unit, last = definite - np.diag(np.diag(definite) - 1), unit
        if abs(unit - last).max() < 1e-12:
            break
    sd = np.sqrt(np.diag(definite))
    repaired = (definite + definite.T) / 2 / np.outer(sd, sd)
    np.fill_diagonal(repaired, 1)
    return repaired


def condition_first(matrix: Floats, *scores: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of the first variable, given those `scores` y that are not NaN.

    With R their correlations and r those with the first, these are rᵀR⁻¹y and 1 - rᵀR⁻¹r.
    """
    given = np.stack(np.broadcast_arrays(*scores), axis=-1)
    rows = given.reshape(-1, len(scores))
    missing = np.isnan(rows)
    keys = np.packbits(missing, axis=1)
    _, first, pattern = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), True, True)
    weights = np.zeros((len(first), len(scores)))
    for row, known in zip(weights, ~missing[first], strict=True):
        row[known] = np.linalg.lstsq(matrix[1:, 1:][np.ix_(known, known)], matrix[0, 1:][known])[0]
    mean = (weights[pattern] * np.where(missing, 0, rows)).sum(axis=1)
    variance = np.clip(1 - weights @ matrix[0, 1:], 0, 1)[pattern]
    return mean.reshape(given.shape[:-1]), variance.reshape(given.shape[:-1])
