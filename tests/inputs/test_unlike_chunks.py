"""However an argument is chunked, the result has the values' chunks and the same numbers."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmgk
from dense import moments, sites

MODEL = xmgk.Exponential(0.3, 1)
ARGUMENTS = {
    "errors": {"error_variance": "a"},
    "weights": {"transform": xmgk.NormalScore(weights="a")},
    "covariates": {"drift": ["a", "b"]},
    "a background": {"mean": "a"},
    "intervals": {"soft": xmgk.Interval("a", "b", method="moments")},
    "densities": {"soft": xmgk.Density("pdf", "node", method="moments")},
    "a mask": {"mask": "land"},
}


@pytest.mark.parametrize("values_are_lazy", [True, False])
@pytest.mark.parametrize("kind", ARGUMENTS)
def test_the_values_chunks_rule(kind, values_are_lazy):
    rng = np.random.default_rng(0)
    source = sites(rng.random((12, 2)), np.where(np.eye(4, 12), np.nan, rng.random((4, 12))))
    own = xr.DataArray(rng.random((4, 12)), dims=("day", "site"))
    density = xr.DataArray([1.0, 2, 1], {"node": [0, 0.5, 1]}) + own
    source = source.assign(a=own, b=1 + own**2, pdf=density, land=own > 0.2)
    options = {"covariance": MODEL} | ARGUMENTS[kind]
    unlike = source.chunk(day=1, site=5, node=1).assign(b=source.b.chunk(day=3, site=7))
    unlike["v"] = source.v.chunk(site=4) if values_are_lazy else source.v
    post = unlike.mgk.krige("v", **options)
    assert post.v_mean.variable.chunksizes["day"] == (4,)
    assert_allclose(moments(post), moments(source.mgk.krige("v", **options)), atol=1e-9)
