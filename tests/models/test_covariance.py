import dataclasses
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xmgk
from dense import sites
from xmgk.models import stored


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (xmgk.Exponential(1, 1), 0.606531),
        (xmgk.Spherical(1, 1), 0.3125),
        (xmgk.Gaussian(1, 1), 0.778801),
        (xmgk.SquaredExponential(1, 1), 0.882497),
        (xmgk.Matern(1, 1, 1), 0.731914),
        (xmgk.Matern(1, 1), 0.784888),
        (xmgk.Matern(1, 1, 2.5), 0.828649),
        (xmgk.Spherical(1, 2) * xmgk.Spherical(1, 1) + xmgk.Nugget(3), 2 * 0.3125**2),
    ],
)
def test_values_at_half_a_scale(model, expected):
    assert_allclose(model(0.5), expected, atol=1e-6)
    post = sites([0], [model(0)]).mgk.gp("v", {"x": [0.5]}, covariance=model, mean=0)
    assert_allclose(post.v_mean, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xmgk.Exponential(-1, 1), "scale=-1 must be positive"),
        (lambda: xmgk.Exponential(1, -2), "variance=-2 must not be negative"),
        (lambda: xmgk.Nugget(np.nan), "variance=nan is not finite"),
        (lambda: xmgk.Matern(1, 1, 0), "nu=0"),
        (lambda: xmgk.Exponential(1, 1, azimuth=30), "azimuth=30.*major, minor"),
        (lambda: xmgk.Exponential(np.timedelta64(1, "D")), "Add along='time'"),
        (lambda: xmgk.Exponential(np.timedelta64(1, "M"), along="time"), "no fixed length"),
        (lambda: xmgk.Exponential()(1), "open parameters"),
        (lambda: xmgk.Gibbs(3), "not a name"),
        (lambda: xmgk.Nearest(4, min_count=5), "min_count=5 exceeds"),
        (lambda: xmgk.Patches(size=0), "size=0"),
        (lambda: xmgk.NormalScore(bounds=(1, 0)), "lower bound first"),
        (lambda: xmgk.Interval("a", "b", "gibbs"), "method='gibbs'"),
        (lambda: xmgk.Local(regions=0), "regions=0"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_models_are_frozen_values_that_print_and_store():
    time = xmgk.Gaussian(np.timedelta64(2, "D"), 1, along="time")
    model = (xmgk.Matern((3, 2), 1, 0.7, azimuth=30) + xmgk.Nugget(0.5)) * time + xmgk.Gibbs("l", 2)
    assert repr(model) == (
        "(Matern(scale=(3, 2), variance=1, nu=0.7, azimuth=30) + Nugget(variance=0.5)) * "
        "Gaussian(scale=np.timedelta64(2,'D'), variance=1, along='time') + Gibbs(scale='l', "
        "variance=2)"
    )
    again = stored.model_from_json(json.loads(json.dumps(stored.to_json(model))))
    assert again == model
    assert hash(again) == hash(model)
    with pytest.raises(dataclasses.FrozenInstanceError):
        time.scale = 1
