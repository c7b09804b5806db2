"""The precision of a window on the sphere, from its two halves."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import xmgk
from xmgk.engine.kriging.cholesky import allocate_factor
from xmgk.engine.kriging.precision import mirrored_precision
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import packing
from xmgk.solver.spaces import Plane


def inverted(model, height, width):
    """On a cone, whose rows differ in width as those of the sphere do."""
    row, angle = np.mgrid[:height, :width].reshape(2, -1) / np.array([[1], [10]])
    points = np.column_stack([(8 + row) * np.cos(angle), (8 + row) * np.sin(angle), row])
    kernel = packing.pack(model, Geometry(Plane(3)), np.eye(3), np.full(3, 1e-9))
    nodes, out = np.arange(len(points)).reshape(height, width), np.zeros((len(points),) * 2)
    left, right = (half[:, : width // 2].ravel() for half in (nodes, nodes[:, ::-1]))
    factor = allocate_factor(kernel, len(points))
    return mirrored_precision(kernel, factor, points, left, right, out), out, cdist(points, points)


@pytest.mark.parametrize(("height", "width"), [(1, 2), (5, 6), (4, 8), (13, 14)])
def test_it_is_the_inverse_of_the_whole(height, width):
    model = xmgk.Matern(4, 0.9) + xmgk.Nugget(0.1)
    is_accurate, precision, distances = inverted(model, height, width)
    assert is_accurate
    np.testing.assert_allclose(precision, np.linalg.inv(model(distances)), atol=1e-9)


def test_it_tells_when_rounding_would_spoil_it():
    assert not inverted(xmgk.Gaussian(20, 1), 12, 12)[0]
