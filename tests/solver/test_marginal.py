"""Tables and their moments, against brute-force quadrature."""

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from xmgk.engine.loops.tilted_moments import tilted_moments
from xmgk.solver.transform import pseudo_observations, sketch, statistics, tables
from xmgk.solver.transform.marginal import EmpiricalMarginal, Marginal

DRAWS = {
    "normal": lambda rng, n: rng.normal(280, 5, n),
    "skewed": lambda rng, n: rng.lognormal(0, 2, n),
    "rain": lambda rng, n: np.append(np.maximum(rng.normal(-1, 1, n), 0) ** 2, 1),
    "classes": lambda rng, n: np.append(rng.integers(0, 4, n), [0.0, 3]),
    "rounded": lambda rng, n: np.append(rng.normal(0, 30, n).round(1), 500),
    "two modes": lambda rng, n: rng.normal(size=n) + 1e3 * (np.arange(n) % 3 == 0),
}
samples = st.builds(
    lambda kind, seed, n: DRAWS[kind](np.random.default_rng(seed), n),
    st.sampled_from(sorted(DRAWS)),
    st.integers(0, 2**31),
    st.sampled_from([3, 40, 700, 30_000]),
)
NOTHING = sketch.sketch(np.zeros(0))


def marginal_of(values):
    evidence = tables.Evidence(sketch.sketch(values), NOTHING, NOTHING)
    return EmpiricalMarginal(tables.from_evidence(tables.Limits(None, None, True), evidence))


@given(samples)
def test_scores_are_mid_ranks_and_go_back(values):
    marginal = marginal_of(values)
    scores, ranks = marginal.scores(values), (scipy.stats.rankdata(values) - 0.5) / len(values)
    assert (np.diff(marginal.table[:2]) >= 0).all()
    assert_allclose(scipy.stats.norm.cdf(scores), ranks, atol=1e-12 if len(values) < 100 else 0.006)
    assert_allclose(marginal.values(scores), values, atol=1e-9)


@given(samples)
def test_scores_are_linear_between_knots_and_flat_beyond(values):
    marginal = marginal_of(values)
    knots, scores = marginal.table[:2]
    at = np.setdiff1d([*(0.3 * knots[1:] + 0.7 * knots[:-1]), -np.inf, -1e9, 1e9, np.inf], knots)
    at = np.append(at, np.nan)
    assert_allclose(marginal.scores(at), np.interp(at, knots, scores), atol=1e-9)


@given(samples)
def test_a_cell_with_no_variance_has_its_value(values):
    marginal, mean = marginal_of(values), np.array([-9, -1, 0.3, np.nan, 2, 0])
    found = marginal.moments(mean, np.array([0, 0, 0, 0, 0, 0.5]))[:, :-1]
    expected = np.interp(mean[:-1], marginal.table[1], marginal.table[0])
    assert_allclose(found, [expected, 0 * expected], atol=1e-9)


@given(samples, st.integers(0, 2**31))
def test_moments_are_within_a_thousandth(values, seed):
    rng, marginal = np.random.default_rng(seed), marginal_of(values)
    mean, sd = rng.uniform(-4, 4, 30), 10 ** rng.uniform(-3, 0.3, 30)
    nodes = np.linspace(-8, 8, 200_001)
    weights = scipy.stats.norm.pdf(nodes)
    for actual, m, s in zip(marginal.moments(mean, sd**2).T, mean, sd, strict=True):
        at = marginal.values(m + s * nodes)
        center = np.average(at, weights=weights)
        spread = np.average((at - center) ** 2, weights=weights) ** 0.5
        assert_allclose(
            [actual[0], actual[1] ** 0.5],
            [center, spread],
            atol=1e-3 * (spread + values.std()),
            rtol=0,
        )


@given(samples, st.integers(1, 9))
def test_a_sketch_is_the_same_however_it_is_split(values, parts):
    whole = sketch.sketch(values)
    merged = sketch.merge([sketch.sketch(part) for part in np.array_split(values[::-1], parts)])
    assert_array_equal(np.array(merged[:3]), np.array(whole[:3]))
    assert whole.weights.sum() == len(values)


@given(samples)
def test_crps_is_the_integral_of_the_squared_error_of_the_distribution(values):
    marginal, truth = marginal_of(values), np.quantile(values, 0.8)
    draws = marginal.values(0.3 + 0.7 * scipy.stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000))
    spread = 2 * np.mean((2 * (np.arange(100_000) + 0.5) / 100_000 - 1) * draws)
    actual = statistics.crps(marginal, np.array([0.3]), np.array([0.49]), np.array([truth]))
    assert_allclose(
        actual, abs(draws - truth).mean() - spread / 2, atol=0.01 * draws.std() + 1e-9, rtol=0.01
    )


def test_crps_of_a_standard_normal_at_its_mean():
    assert_allclose(statistics.crps(Marginal(), *np.array([[0.0], [1], [0]])), 0.233695, atol=1e-6)


@pytest.mark.parametrize(
    ("low", "high"), [(0, 2), (-np.inf, 0), (-1, np.inf), (30, 31), (-60, -59), (1, 1.01)]
)
def test_a_truncated_normal(low, high):
    actual = tilted_moments(
        np.array([[low, high]], float), np.ones((1, 1)), np.zeros(1), np.ones(1)
    )[:, 0]
    assert_allclose(actual, scipy.stats.truncnorm(low, high).stats(), rtol=1e-3)


@pytest.mark.parametrize("noise", [1e-14, 1e-40])
def test_a_tie_with_a_tiny_error_says_only_that_its_score_is_in_the_tie(noise):
    marginal = marginal_of(np.append(np.linspace(0, 10, 60), np.full(40, 5.0)))
    value, error = pseudo_observations.of_noisy([marginal], np.array([[5.0]]), np.array([[noise]]))[
        :, 0
    ]
    within = scipy.stats.truncnorm(*scipy.stats.norm.ppf([0.3, 0.7]))
    assert_allclose(value / (1 + error), within.mean(), atol=1e-5)
    assert_allclose(error / (1 + error), within.var(), rtol=1e-4)


def test_noisy_values_of_many_steps_each_have_the_moments_of_their_own_posterior():
    """More than one batch, with a step that is exact and one that has gaps."""
    rng, y = np.random.default_rng(0), np.linspace(-7, 7, 4001)
    values = np.exp(rng.normal(size=(4, 2500)) * [[0.3], [0.5], [0.7], [1.0]])
    marginals, noise = [marginal_of(own) for own in values], rng.uniform(0.02, 0.1, values.shape)
    noise[1], values[2, ::2] = 0, np.nan
    scores, errors = pseudo_observations.of_noisy(marginals, values, noise)
    assert_allclose(marginals[1].values(scores[1]), values[1])
    assert not errors[1].any()
    assert np.isnan(scores[2, ::2]).all()
    for step in 0, 2, 3:
        at = step, slice(1, None, 50)
        lags = values[at][:, None] - marginals[step].values(y)
        density = np.exp(-(y**2) / 2 - lags**2 / (2 * noise[at][:, None]))
        mean = density @ y / density.sum(axis=1)
        assert_allclose(scores[at] / (1 + errors[at]), mean, atol=0.01)
        variance = density @ y**2 / density.sum(axis=1) - mean**2
        assert_allclose(errors[at] / (1 + errors[at]), variance, rtol=0.05)
