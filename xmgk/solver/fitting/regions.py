"""Places the regions of a local model."""

import numpy as np

from xmgk.arrays import Floats


def centers_of(points: Floats, count: int) -> Floats:
    """The middles of `count` compact parts that hold about as many points each."""
    if count == 1 or len(points) < 2:
        return points.mean(axis=0, keepdims=True)
    points = points[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
    cut = max(len(points) * (count // 2) // count, 1)
    return np.vstack(
        [centers_of(points[:cut], count // 2), centers_of(points[cut:], -(-count // 2))]
    )
