"""The manual's conversions from scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xmgk
from dense import sites

peer = pytest.importorskip("sklearn.gaussian_process")


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("scales", [(3, 1), (1, 3)])
def test_the_same_posterior(scales, normalize):
    rng = np.random.default_rng(0)
    points, wanted, values = 5 * rng.random((20, 2)), 5 * rng.random((6, 2)), rng.normal(7, 2, 20)
    theirs = peer.GaussianProcessRegressor(
        peer.kernels.RBF(scales), alpha=0.2, optimizer=None, normalize_y=normalize
    )
    mean, sd = theirs.fit(points, values).predict(wanted, return_std=True)
    variance = values.var() if normalize else 1
    post = sites(points, values).mgk.gp(
        "v",
        sites(wanted),
        covariance=xmgk.SquaredExponential(scales, variance, azimuth=90),
        error_variance=0.2 * variance,
        mean=None if normalize else 0,
    )
    assert_allclose([post.v_mean, post.v_variance], [mean, sd**2], rtol=1e-7)
