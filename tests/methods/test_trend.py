"""Covariates under an open fit: beyond their observed range, skewed, useless or barely sampled."""

import pickle

import numpy as np
import pytest
import xarray as xr

import xmgk

LAPSE = -0.006


def stations(days=2, count=70, units="degC", base=20.0):
    rng = np.random.default_rng(4)
    x, y, height = rng.uniform(0, [[60], [60], [700]], (3, count))
    lapse = LAPSE * np.arange(1, days + 1)[:, None]
    t = base + lapse * height + np.sin(x / 9) * np.sin(y / 12) + rng.normal(0, 0.15, (days, count))
    fields = {"t": (("day", "s"), t, {"units": units}), "height": ("s", height)}
    return xr.Dataset(fields, {"x": ("s", x), "y": ("s", y)})


def summits(*heights):
    at = np.full(len(heights), 9 * np.pi)  # where the wave is 0
    return xr.Dataset({"height": ("p", np.array(heights, float))}, {"x": ("p", at), "y": ("p", at)})


@pytest.fixture(scope="module")
def model():
    return xmgk.fit(stations(), "t", drift=["height"])


def test_the_default_follows_each_steps_lapse_rate_less_surely_as_it_goes(model):
    target = summits(400, 2000, 5000)
    post = xmgk.krige(stations(), "t", target, drift=["height"]).compute()
    truth = 20 + LAPSE * np.outer([1, 2], target.height)
    assert (abs(post.t_mean - truth) < 3 * post.t_variance**0.5).all()
    assert (post.t_variance.diff("p") > 0).all()
    assert post.t_variance.max() < 1
    for same in model, pickle.loads(pickle.dumps(model)), post.mgk.covariance():
        again = xmgk.krige(stations().chunk(s=30), "t", target, drift=["height"], covariance=same)
        np.testing.assert_allclose(again.t_mean, post.t_mean, atol=1e-8)


def test_data_are_honored_and_realizations_follow_the_trend(model):
    data, options = stations(), {"drift": ["height"], "covariance": model}
    np.testing.assert_allclose(xmgk.krige(data, "t", **options).t_mean, data.t, atol=1e-6)
    drawn = xmgk.simulate(data, "t", summits(3000), realizations=8, seed=0, **options)
    np.testing.assert_allclose(drawn.mean(["realization", "p"]), [2, -16], atol=1)


def test_a_held_out_value_has_no_say_in_its_trend(model):
    data = stations().assign(fold=("s", np.arange(70) % 2))
    options = {"drift": ["height"], "covariance": model}
    post = xmgk.cross_validate(data, "t", "fold", **options)
    apart = xmgk.krige(data.assign(t=data.t.where(data.fold == 0)), "t", **options)
    np.testing.assert_allclose(post.t_mean[:, 1::2], apart.t_mean[:, 1::2], atol=1e-6)


def test_a_plain_model_warns_only_of_wanted_targets_beyond_the_covariates():
    options = {"drift": ["height"], "covariance": xmgk.Exponential(20, 0.2)}
    target = summits(400, 2000)
    xmgk.krige(stations(), "t", target, mask=target.height < 700, **options).compute()
    with pytest.warns(xmgk.XmgkWarning, match="level off"):
        xmgk.krige(stations(), "t", target, **options)


def test_amounts_stay_above_zero():
    post = xmgk.krige(stations(1, units="mm", base=9), "t", summits(900, 5000), drift=["height"])
    np.testing.assert_allclose(post.t_mean[0], [9 + 900 * LAPSE, 0], atol=0.5)


def test_a_trend_is_not_borrowed(model):
    with pytest.raises(ValueError, match="cannot borrow"):
        xmgk.krige(stations(), "t", drift=["height"], covariance=model, borrow="day")


def showers():
    rng = np.random.default_rng(2)
    x, y = rng.uniform(0, 60, (2, 120))
    cells = rng.normal(size=(2, 120))
    rain = np.maximum(cells + np.sin(x / 9) + rng.normal(0, 0.2, cells.shape), 0)
    fields = {"rain": (("day", "s"), rain), "radar": (("day", "s"), cells)}
    return xr.Dataset(fields, {"x": ("s", x), "y": ("s", y)})


def test_a_skewed_covariate_serves_as_well_as_a_symmetric_one():
    data = showers()
    model = xmgk.fit(data, "rain", drift=["radar"])
    means = [
        xmgk.cross_validate(own, "rain", drift=["radar"], covariance=model).rain_mean.values
        for own in (data, data.assign(radar=np.exp(2 * data.radar)))
    ]
    np.testing.assert_allclose(*means, atol=1e-6)
    assert np.std(means[0] - data.rain.values) < 0.4 * data.rain.std()


@pytest.mark.parametrize("method", [xmgk.krige, xmgk.gp])
def test_a_barely_sampled_covariate_does_not_blow_up_its_step(method):
    data = showers()
    data.radar[1] = np.random.default_rng(0).uniform(0, 1e-4, 120)
    target = data.drop_vars("rain").assign(radar=data.radar * 0 + 2, x=data.x + 1)
    post = method(data, "rain", target, drift=["radar"]).isel(day=1).compute()
    assert abs(post.rain_mean).max() < data.rain[1].max()
    assert post.rain_variance.max() < 4 * data.rain[1].var()
