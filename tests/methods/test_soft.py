"""Soft data against closed forms and a Gibbs sampler."""

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import dense
import xmgk
from dense import moments, sites

M = {"covariance": xmgk.Exponential(1, 1), "mean": 0}


@pytest.mark.parametrize("transform", [None, scipy.stats.norm()])
@pytest.mark.parametrize(
    ("low", "high", "method", "expected"),
    [
        (0, 2, "moments", (0.275910, 0.898499)),
        (0, 2, "ep", (0.265899, 0.898677)),
        (-np.inf, 0, "ep", (-0.293525, 0.913843)),
        (-np.inf, 0, "moments", (-0.293525, 0.913843)),
        (1, 1, "ep", (0.367879, 0.864665)),
    ],
)
def test_one_interval(transform, low, high, method, expected):
    source, soft = (
        sites([0], [np.nan], low=[low], high=[high]),
        xmgk.Interval("low", "high", method),
    )
    assert_allclose(
        moments(source.mgk.krige("v", {"x": [1]}, soft=soft, transform=transform, **M)),
        expected,
        atol=1e-5,
    )


@pytest.mark.parametrize("method", ["ep", "moments"])
def test_a_normal_density_is_an_error_variance(method):
    rng, amounts = np.random.default_rng(0), np.linspace(-8, 8, 321)
    values, errors = rng.normal(size=12), np.where(np.arange(12) < 4, 0, rng.uniform(0.2, 1, 12))
    source, target = (
        sites(3 * rng.random((12, 2)), values, error=errors),
        sites(3 * rng.random((9, 2))),
    )
    expected = moments(source.mgk.gp("v", target, error_variance="error", **M))
    source = source.assign_coords(amount=amounts)
    source["pdf"] = 7 * np.exp(
        -((source.amount - source.v) ** 2) / 2 / source.error.where(source.error > 0)
    )
    source["v"] = source.v.where(source.error == 0)
    assert_allclose(
        moments(source.mgk.gp("v", target, soft=xmgk.Density("pdf", "amount", method), **M)),
        expected,
        atol=1e-3,
    )


def gibbs_mean(model, points, values, low, high, rng):
    """The posterior mean at the points, from 400 chains."""
    precision, soft = (
        np.linalg.inv(model(dense.cdist(points, points))),
        np.flatnonzero(np.isnan(values)),
    )
    state, total = np.tile(np.where(np.isnan(values), (low + high) / 2, values), (400, 1)), 0
    for sweep in range(160):
        for i in soft:
            mean, sd = state[:, i] - state @ precision[i] / precision[i, i], precision[i, i] ** -0.5
            ends = (
                scipy.special.ndtr((low[i] - mean) / sd),
                scipy.special.ndtr((high[i] - mean) / sd),
            )
            state[:, i] = mean + sd * scipy.special.ndtri(rng.uniform(*ends))
        total += state.mean(axis=0) * (sweep >= 40) / 120
    return total


def intervals(model, hard, soft, rng):
    points = rng.random((hard + soft, 2))
    truth = dense.draw(model, points, rng)
    low = truth - 2.5 * rng.random(len(truth))
    return points, np.where(np.arange(len(truth)) < hard, truth, np.nan), low, low + 2.5


def test_propagation_matches_gibbs_sampling_and_moments_do_not():
    rng, model = np.random.default_rng(0), xmgk.Exponential(0.3, 1)
    points, values, low, high = intervals(model, 8, 80, rng)
    targets, source = rng.random((200, 2)), sites(points, values, low=low, high=high)
    exact = dense.krige(model, points, gibbs_mean(model, points, values, low, high, rng), targets)[
        0
    ]
    ep, crude = (
        moments(
            source.mgk.gp(
                "v",
                sites(targets),
                covariance=model,
                mean=0,
                soft=xmgk.Interval("low", "high", method),
            )
        )
        for method in ("ep", "moments")
    )
    assert (
        dense.departure(ep[:, 0], (exact, ep[:, 1]))
        < 0.03
        < dense.departure(crude[:, 0], (exact, ep[:, 1]))
    )


def test_patches_propagate_as_the_whole_does():
    rng, model = np.random.default_rng(0), xmgk.Exponential(0.1, 1)
    points, values, low, high = intervals(model, 80, 700, rng)
    source, target = sites(points, values, low=low, high=high), sites(rng.random((300, 2)))
    options = {"covariance": model, "soft": xmgk.Interval("low", "high")}
    whole = moments(source.mgk.gp("v", target, neighborhood=xmgk.Global(), **options))
    assert dense.departure(source.mgk.gp("v", target, **options).v_mean, whole.T) < 0.03


def test_the_table_and_the_fit_see_censored_data():
    rng, model = np.random.default_rng(0), xmgk.Exponential(0.1, 1)
    points = rng.random((400, 2))
    truth = np.exp(dense.draw(model, points, rng, (6,)))
    limit = np.where(np.arange(400) % 2, 0.5, 1.2) + 0 * truth
    below = truth < limit
    source = sites(
        points,
        np.where(below, np.nan, truth),
        low=np.where(below, -np.inf, np.nan),
        high=np.where(below, limit, np.nan),
    )
    options = {"soft": xmgk.Interval("low", "high"), "transform": xmgk.NormalScore(pool="day")}
    post = source.mgk.krige("v", {"x": [0.5], "y": [0.5]}, covariance=xmgk.Nugget(1), **options)
    for threshold in 0.5, 0.8, 2:
        assert_allclose(post.mgk.prob_below(threshold), (truth < threshold).mean(), atol=0.03)
    fitted = source.mgk.fit("v", xmgk.Exponential(), **options)
    assert_allclose([fitted.scale, fitted.variance], [0.1, 1], rtol=0.3)


def test_bad_soft_data_are_refused_by_name():
    source = sites([0], [np.nan], low=[2], high=[1]).assign_coords(amount=[0, 1])
    with pytest.raises(
        ValueError, match="lower bound 'low' is 2 where the upper bound 'high' is 1"
    ):
        source.mgk.gp("v", soft=xmgk.Interval("low", "high"), **M)
    with pytest.raises(ValueError, match="density 'pdf' holds -1"):
        source.assign(pdf=source.amount - source.high).mgk.gp(
            "v", soft=xmgk.Density("pdf", "amount"), **M
        )
