import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import dense
import xmgk
from dense import sites

MODEL = xmgk.Exponential(0.2, 1)


def ordinary(covariance, points, coded, targets):
    ones = np.ones((len(points), 1)), np.ones((len(targets), 1))
    return np.clip(dense.krige(covariance, points, coded, targets, drift=ones)[0], 0, 1)


def test_median_indicators_follow_the_arcsine_law():
    """Under it, a Gaussian correlation of 1/2 is an indicator correlation of 1/3."""
    rng = np.random.default_rng(0)
    points, targets = rng.random((60, 2)), rng.random((30, 2))
    values = dense.draw(MODEL, points, rng)
    result = sites(points, values).mgk.indicator_krige(
        "v", sites(targets), thresholds=[np.median(values)], covariance=MODEL
    )
    expected = ordinary(
        lambda a, b: np.arcsin(MODEL(dense.cdist(a, b))),
        points,
        1.0 * (values < np.median(values)),
        targets,
    )
    assert_allclose(result.v_prob_below[0], expected, atol=1e-4)


def test_other_thresholds_follow_the_bivariate_normal():
    def covariance(a, b):
        rho = np.minimum(MODEL(dense.cdist(a, b)), 1)
        return 0.16 * 0.84 - 2 * scipy.special.owens_t(1.0, np.sqrt((1 - rho) / (1 + rho)))

    rng = np.random.default_rng(0)
    points, targets, values = rng.random((50, 2)), rng.random((30, 2)), rng.permutation(50) * 1.0
    result = sites(points, values).mgk.indicator_krige(
        "v", sites(targets), thresholds=[8], covariance=MODEL
    )
    assert_allclose(
        result.v_prob_below[0], ordinary(covariance, points, 1.0 * (values < 8), targets), atol=1e-4
    )


def test_intervals_count_only_where_they_decide():
    nan = np.nan
    source = sites(
        [0, 0.1, 0.3, 0.4], [5, nan, nan, nan], low=[nan, -np.inf, 1, 2], high=[nan, 2, 3, 9]
    )
    options = {"covariance": MODEL, "soft": xmgk.Interval("low", "high"), "method": "fitted"}
    result = source.mgk.indicator_krige("v", thresholds=[2], **options)
    points = source.x.values[:, None]
    assert_allclose(
        result.v_prob_below[0], ordinary(MODEL, points, np.array([0, 1, nan, 0]), points), atol=1e-9
    )


@pytest.mark.parametrize("method", ["derived", "fitted"])
def test_probabilities_rise_and_give_the_median(method):
    rng = np.random.default_rng(0)
    points, thresholds = rng.random((600, 2)), [1.5, 0.5, 1.0, 2.5, -1, 99]
    source, target = (
        sites(points, np.exp(dense.draw(MODEL, points, rng, (2,)))),
        sites(rng.random((200, 2))),
    )
    result = source.mgk.indicator_krige("v", target, thresholds=thresholds, method=method).compute()
    assert list(result.threshold) == thresholds
    below = result.v_prob_below.sortby("threshold")
    assert (below.diff("threshold") >= 0).all()
    assert_allclose(below[[0, -1]].mean(["day", "site"]), [0, 1], atol=1e-9)
    expected = np.apply_along_axis(lambda p: np.interp(0.5, p, below.threshold), 0, below.values)
    between = (expected > 0.5) & (expected < 2.5)
    assert_allclose(result.v_median.values[between], expected[between])
    assert 0 < result.v_median.min() < result.v_median.max() < source.v.max()
    gaussian = source.mgk.krige("v", target, covariance=MODEL).mgk.prob_below(1.0)
    assert abs(gaussian - below.sel(threshold=1.0)).mean() < 0.1


def test_a_median_beyond_the_thresholds_stays_among_the_data():
    source = sites(np.arange(10), [0, 0, 0, 0, 0, 0, 5, 6, 7, 8])
    median = source.mgk.indicator_krige("v", thresholds=[1], covariance=MODEL).v_median.values
    assert_allclose(median[:6], 0)
    assert_allclose(median[6:], 6.5, atol=0.1)
