"""Regions of a local model: the places nearest to each center, with blurred borders."""

import numpy as np
import scipy

from xmgk.arrays import Floats

_BLUR = 0.5  # of the usual distance between centers


def centers_of(points: Floats, count: int) -> Floats:
    """The middles of `count` compact parts that hold about as many points each."""
    if count == 1 or len(points) < 2:
        return points.mean(axis=0, keepdims=True)
    points = points[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
    cut = max(len(points) * (count // 2) // count, 1)
    return np.vstack(
        [centers_of(points[:cut], count // 2), centers_of(points[cut:], -(-count // 2))]
    )


def share_of(region: int, centers: Floats, points: Floats) -> Floats:
    """A region's weight at each point. Weights are continuous, and sum to one over the regions."""
    if len(centers) == 1:
        return np.ones(len(points))
    apart = scipy.spatial.distance.cdist(centers, centers) + np.diag(np.full(len(centers), np.inf))
    blur = _BLUR * np.median(apart.min(axis=1)) or 1.0

    def distance(center: Floats) -> Floats:
        return np.linalg.norm(points[:, : len(center)] - center, axis=1)

    nearest = np.full(len(points), np.inf)
    for center in centers:
        nearest = np.minimum(nearest, distance(center))

    def weight(center: Floats) -> Floats:
        inside = np.maximum(1 - (distance(center) - nearest) / blur, 0)
        return inside * inside * (3 - 2 * inside)

    return weight(centers[region]) / sum(map(weight, centers))
