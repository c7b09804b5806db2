"""With no data in reach, a posterior is the transform itself, so scipy knows its answers."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xmgk
from dense import sites

LEVELS = [0.001, 0.13, 0.5, 0.77, 0.9999]


def stored(transform, data, path):
    """The first two cells hold the data, and the third is far from them."""
    options = {"covariance": xmgk.Nugget(1), "transform": transform}
    sites([0, 2], data).mgk.krige("v", {"x": [0, 2, 1]}, **options).to_netcdf(path / "post.nc")
    return xr.load_dataset(path / "post.nc")


@pytest.mark.parametrize(
    "counts",
    [
        stats.poisson(0.4),
        stats.poisson(2000),
        stats.poisson(3e6),
        stats.bernoulli(0.5),
        stats.nbinom(2, 0.1, loc=-3),
        stats.randint(0, 10),
        stats.rv_discrete(values=([0, 0.5, 700], [0.2, 0.5, 0.3])),
    ],
)
def test_a_discrete_distribution(counts, tmp_path):
    data = counts.ppf([0.1, 0.9])
    post = stored(counts, data, tmp_path)
    far, at = post.isel(x=2), np.add.outer(counts.ppf(LEVELS), [-1, 0, 0.25]).ravel()
    assert_array_equal(far.mgk.quantile(LEVELS), counts.ppf(LEVELS))
    assert_allclose(far.mgk.prob_above(at), counts.sf(at), atol=1e-9)
    assert_allclose(far.mgk.prob_below(at), counts.cdf(at - 0.01), atol=1e-7)
    assert_allclose([far.v_mean, far.v_variance], counts.stats(), rtol=1e-4)
    assert_array_equal(post.v_mean[:2], data)
    assert_array_equal(post.mgk.prob_below(data[0])[:2], 0)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="scipy is older than 1.16")
@pytest.mark.parametrize(
    ("make", "classic", "error"),
    [
        (lambda: stats.Normal(), stats.norm(), 1e-12),
        (lambda: stats.Normal(mu=3, sigma=2), stats.norm(3, 2), 1e-12),
        (lambda: stats.Binomial(n=9, p=0.3), stats.binom(9, 0.3), 1e-12),
        (lambda: stats.make_distribution(stats.gamma)(a=2), stats.gamma(2), 1e-12),
        (lambda: stats.make_distribution(stats.poisson)(mu=2), stats.poisson(2), 1e-12),
        (lambda: stats.Uniform(a=2, b=5), stats.uniform(2, 3), 1e-3),
        (lambda: stats.exp(0.5 * stats.Normal()), stats.lognorm(0.5), 1e-3),
    ],
)
def test_the_new_classes(make, classic, error, tmp_path):
    transform = make()
    far, at = stored(transform, classic.ppf([0.2, 0.9]), tmp_path).isel(x=2), classic.ppf(LEVELS)
    assert_allclose(far.mgk.quantile(LEVELS), at, rtol=error, atol=error)
    assert_allclose(far.mgk.prob_above(at), classic.sf(at), atol=error)
    assert_allclose([far.v_mean, far.v_variance], classic.stats(), atol=2e-3)
    given = xr.Dataset({"b": ("n", [np.nan])})
    predicted = xr.Dataset().mgk.predict("a", given, np.eye(2), transform=transform)
    assert_allclose(predicted.a_mean, far.v_mean, atol=1e-9)
    with pytest.raises(TypeError, match="not a transform"):
        sites([0], [1]).mgk.normal_score("v", type(transform))
