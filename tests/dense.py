"""Kriging by the textbook, in NumPy: what the engine is held to. Also small sources to try."""

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist


def krige(model, points, values, targets, noise=0.0, drift=None, joint=False):
    """Simple kriging about 0, or universal kriging with `drift` = (at points, at targets).

    `model` is a covariance of distance, or a function of two sets of points.
    """

    def between(a, b):
        return model(cdist(a, b)) if hasattr(model, "total_variance") else model(a, b)

    known = ~np.isnan(values)
    points, values = points[known], values[known]
    left = between(points, points) + np.diag(np.broadcast_to(noise, known.shape)[known])
    right = between(points, targets)
    if drift is not None:
        own, theirs = drift[0][known], drift[1]
        left = np.block([[left, own], [own.T, np.zeros((own.shape[1],) * 2)]])
        right, values = np.vstack([right, theirs.T]), np.append(values, np.zeros(own.shape[1]))
    weights = np.linalg.solve(left, right)
    if joint:
        return values @ weights, between(targets, targets) - right.T @ weights
    prior = between(targets[:1], targets[:1])[0, 0]
    return values @ weights, prior - (right * weights).sum(axis=0)


def draw(model, points, rng, steps=()):
    covariance = (
        model(cdist(points, points)) if hasattr(model, "total_variance") else model(points, points)
    )
    lower = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(points)))
    return rng.normal(size=(*steps, len(points))) @ lower.T


def departure(mean, reference):
    """The RMS difference from a (mean, variance), in its standard deviations."""
    return np.sqrt(np.mean((np.ravel(mean) - reference[0]) ** 2 / reference[1]))


def on_sphere(lon, lat):
    lon, lat = np.radians(lon).ravel(), np.radians(lat).ravel()
    return 6371 * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def sites(points, values=None, names="xyz", dim="site", **others):
    """A Dataset of scattered points. Values with two axes have the step dim "day"."""
    points = np.asarray(points, float).reshape(len(points), -1)
    arrays = others if values is None else {"v": values, **others}
    variables = {k: (("day", dim)[-np.ndim(a) :], np.asarray(a)) for k, a in arrays.items()}
    return xr.Dataset(
        variables, {k: (dim, column) for k, column in zip(names, points.T, strict=False)}
    )


def mesh(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def moments(post, name="v"):
    post = post[[f"{name}_mean", f"{name}_variance"]].compute()
    return np.squeeze(np.stack([post[f"{name}_mean"].values, post[f"{name}_variance"].values], -1))
