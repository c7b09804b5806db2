"""`Local` in each method. Deep in a region, the answer is that of its own model and mean."""

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import dense
import xmgk
from dense import moments, sites

MODELS = xmgk.Exponential(0.4, 1.2), xmgk.Matern(0.15, 0.3, 1.0)
CORNERS = np.array([(0.0, 0.0), (4.0, 0.0)])  # of two unit squares, one for each region
LOCAL = xmgk.Local(regions=(((0.5, 0.5), MODELS[0]), ((4.5, 0.5), MODELS[1])))

rng = np.random.default_rng(0)
REGION = np.repeat([0, 1], 40)
POINTS = CORNERS[REGION] + rng.random((80, 2))
VALUES = np.concatenate([dense.draw(MODELS[r], POINTS[r == REGION], rng) + r for r in (0, 1)])
SOURCE = sites(POINTS, VALUES)
WITHIN = rng.random((10, 2))

each_region = pytest.mark.parametrize("region", [0, 1])


def reference(region, targets, values=VALUES, center=None, **options):
    center = np.nanmean(values[region == REGION]) if center is None else center
    mean, variance = dense.krige(MODELS[region], POINTS, values - center, targets, **options)
    return mean + center, variance


@each_region
def test_gp(region):
    targets, noise = CORNERS[region] + WITHIN, np.linspace(0, 0.2, 80)
    source = sites(POINTS, VALUES, error=noise)
    post = source.mgk.gp("v", sites(targets), covariance=LOCAL, error_variance="error")
    assert_allclose(moments(post).T, reference(region, targets, noise=noise), atol=1e-6)
    assert post.mgk.covariance() == LOCAL


@each_region
def test_gp_with_a_drift(region):
    targets = CORNERS[region] + WITHIN
    post = SOURCE.mgk.gp("v", sites(targets), covariance=LOCAL, drift="constant")
    drift = np.ones((80, 1)), np.ones((10, 1))
    assert_allclose(moments(post).T, reference(region, targets, drift=drift), atol=1e-6)


def test_on_the_border_both_regions_count_alike():
    targets = np.array([(2.5, 0.2), (2.5, 0.9)])
    post = SOURCE.mgk.gp("v", sites(targets), covariance=LOCAL)
    expected = np.mean([reference(region, targets) for region in (0, 1)], axis=0)
    assert_allclose(moments(post).T, expected, atol=1e-6)


@each_region
def test_krige(region):
    targets, lognormal = CORNERS[region] + WITHIN, scipy.stats.lognorm(1)
    source = sites(POINTS, np.exp(VALUES))
    post = source.mgk.krige("v", sites(targets), covariance=LOCAL, transform=lognormal)
    mean, variance = reference(region, targets)
    assert_allclose(post.v_mean, np.exp(mean + variance / 2), rtol=2e-3)
    upper = post.mgk.quantile(scipy.stats.norm.cdf(1))
    assert_allclose(upper, np.exp(mean + np.sqrt(variance)), rtol=1e-5)


@each_region
def test_krige_with_the_table_of_the_data(region):
    targets, source = CORNERS[region] + WITHIN, sites(POINTS, np.exp(VALUES))
    scores = scipy.stats.norm.ppf((scipy.stats.rankdata(VALUES) - 0.5) / 80)
    post = source.mgk.krige("v", sites(targets), covariance=LOCAL)
    assert_allclose(moments(post, "v_latent").T, reference(region, targets, scores), atol=1e-5)


@each_region
def test_an_interval_by_its_moments(region):
    soft = np.arange(80) % 8 == 0
    low, high = (np.where(soft, VALUES + side, np.nan) for side in (-0.6, 0.6))
    source = sites(POINTS, np.where(soft, np.nan, VALUES), low=low, high=high)
    targets, interval = CORNERS[region] + WITHIN, xmgk.Interval("low", "high", "moments")
    post = source.mgk.gp("v", sites(targets), covariance=LOCAL, soft=interval)
    assert_allclose(
        moments(post).T, reference(region, targets, noise=soft * 1.2**2 / 12), atol=1e-6
    )


def test_leaving_each_location_out():
    """The closed form keeps the means of all data."""
    post = SOURCE.mgk.cross_validate("v", covariance=LOCAL, transform=None)
    expected = []
    for row, region in enumerate(REGION):
        others = np.where(np.arange(80) == row, np.nan, VALUES)
        expected.append(reference(region, POINTS[[row]], others, VALUES[region == REGION].mean()))
    assert_allclose(moments(post), np.squeeze(expected), atol=1e-6)


@each_region
def test_folds(region):
    group = np.arange(80) % 3
    source = sites(POINTS, VALUES, group=group)
    found = moments(source.mgk.cross_validate("v", "group", covariance=LOCAL, transform=None))
    for fold in range(3):
        rest, held = np.where(group == fold, np.nan, VALUES), (group == fold) & (region == REGION)
        assert_allclose(found[held].T, reference(region, POINTS[held], rest), atol=1e-6)


@each_region
def test_block_average(region):
    axes = CORNERS[region, :, None] + [0.25, 0.75]
    grid = {"x": axes[0], "y": axes[1]}
    cells = SOURCE.mgk.block_average("v", grid, points=2, covariance=LOCAL, transform=None)
    expected = []
    for center in dense.mesh(*axes):
        inside = center + dense.mesh([-0.125, 0.125], [-0.125, 0.125])
        expected.append([part.mean() for part in reference(region, inside, joint=True)])
    assert_allclose(moments(cells.transpose("x", "y")).reshape(-1, 2), expected, atol=1e-6)


@each_region
def test_level_crossing(region):
    x, level = CORNERS[region, 0] + np.linspace(0.1, 0.9, 6), VALUES[region == REGION].mean()
    line = dense.mesh(x, [0.5])
    edges = SOURCE.mgk.level_crossing(
        "v", sites(line), level=level, covariance=LOCAL, transform=None
    )
    mean, covariance = reference(region, line, joint=True)
    below = scipy.stats.norm.cdf(level, mean, np.sqrt(covariance.diagonal()))
    both = [
        scipy.stats.multivariate_normal(mean[pair], covariance[pair, pair]).cdf([level, level])
        for pair in (slice(start, start + 2) for start in range(5))
    ]
    expected = below[:-1] + below[1:] - 2 * np.array(both)
    assert expected.max() > 0.2
    assert_allclose(edges.v_crossing_site[:-1], expected, atol=1e-4)


def test_fit_finds_each_region_and_its_model():
    rng, truths = np.random.default_rng(0), [xmgk.Exponential(0.05, 4), xmgk.Exponential(0.12, 1)]
    places = [corner + rng.random((200, 2)) for corner in CORNERS]
    values = [dense.draw(model, p, rng, (20,)) for model, p in zip(truths, places, strict=True)]
    source = sites(np.vstack(places), np.hstack(values))
    model = source.mgk.fit("v", xmgk.Local(xmgk.Exponential(), 2), transform=None)
    for (center, own), truth, points in zip(sorted(model.regions), truths, places, strict=True):
        assert cdist([center], [points.mean(axis=0)]) < 0.1
        assert_allclose([own.scale, own.variance], [truth.scale, truth.variance], rtol=0.25)


def test_realizations_have_the_moments_of_the_map_within_regions_and_between():
    targets = sites([(0.3, 0.6), (1.4, 0.5), (2.5, 0.5), (2.7, 0.2), (4.6, 0.7), POINTS[0]])
    options = {"covariance": LOCAL, "transform": None}
    maps = SOURCE.mgk.simulate("v", targets, realizations=1500, seed=0, method="lu", **options)
    mean, variance = moments(SOURCE.mgk.krige("v", targets, **options)).T
    assert_allclose(maps.mean("realization"), mean, atol=0.08)
    assert_allclose(maps.var("realization"), variance, rtol=0.12, atol=1e-12)


def test_a_realization_does_not_depend_on_chunks():
    line, options = {"x": np.linspace(0, 5, 30), "y": 0.5}, {"covariance": LOCAL, "seed": 0}
    whole = SOURCE.mgk.simulate("v", line, **options)
    assert_allclose(SOURCE.chunk(30).mgk.simulate("v", line, chunks=7, **options), whole, atol=1e-9)


def test_weights_give_the_map():
    targets = sites([(0.3, 0.6), (2.5, 0.5), (4.6, 0.7)])
    weights = SOURCE.mgk.weights("v", targets, covariance=LOCAL).values
    assert_allclose(weights @ VALUES, SOURCE.mgk.gp("v", targets, covariance=LOCAL).v_mean)


@each_region
def test_indicator_krige(region):
    targets, options = CORNERS[region] + WITHIN, {"thresholds": [0.5], "method": "fitted"}
    found = SOURCE.mgk.indicator_krige("v", sites(targets), covariance=LOCAL, **options)
    drift = np.ones((80, 1)), np.ones((10, 1))
    expected = reference(region, targets, 1.0 * (VALUES < 0.5), drift=drift)[0]
    assert_allclose(found.v_prob_below[0], np.clip(expected, 0, 1), atol=1e-6)
    derived = SOURCE.mgk.indicator_krige("v", thresholds=[0.5], covariance=LOCAL)
    assert_allclose(derived.v_prob_below[0], VALUES < 0.5, atol=1e-9)


@each_region
def test_expectation_propagation_is_that_of_the_region(region):
    is_soft = np.arange(80) % 4 == 0
    low = np.where(is_soft, np.floor(VALUES), np.nan)
    source = sites(POINTS, np.where(is_soft, np.nan, VALUES), low=low, high=low + 1)
    options = {"soft": xmgk.Interval("low", "high"), "drift": "constant"}
    local, plain = (
        moments(source.mgk.gp("v", sites(CORNERS[region] + WITHIN), covariance=model, **options))
        for model in (LOCAL, MODELS[region])
    )
    assert_allclose(local, plain, atol=0.01)
