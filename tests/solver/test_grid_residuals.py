"""Leave-one-out predictions by windows, against the dense closed form."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import dense
import xmgk
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import grid_residuals
from xmgk.solver.kriging.plan import make_plan
from xmgk.solver.kriging.windowing import GridPlan
from xmgk.solver.regular_grid import RegularGrid
from xmgk.solver.spaces import Plane, Sphere


@pytest.mark.parametrize("on_sphere", [False, True])
def test_residuals_are_near_dense_at_edges_and_across_the_seam(on_sphere):
    x, y = 4.0 * np.arange(90), 4.0 * np.arange(-9, 14)
    space, model = Sphere() if on_sphere else Plane(2), xmgk.Exponential(50 * 60**on_sphere, 1)
    rows, columns = np.divmod(np.arange(x.size * y.size), x.size)
    points = np.column_stack([x[columns], y[rows]])
    points = dense.on_sphere(*points.T) if on_sphere else points
    box = np.array([points.min(axis=0), points.max(axis=0)])
    plan = make_plan(model, xmgk.Patches(), Geometry(space), box, 10**5)

    rng, covariance = np.random.default_rng(0), model(cdist(points, points))
    values = rng.normal(size=(2, len(points))) @ np.linalg.cholesky(covariance).T
    values[rng.random(values.shape) < 0.2] = values[1, (rows > 11) & (columns % 30 > 20)] = np.nan
    nodes, grid_plan = np.arange(len(points)), GridPlan.of(plan, RegularGrid.of(space, x, y))
    found = grid_residuals.left_out(grid_plan, nodes, values, nodes)
    for own, (mean, variance) in zip(values, found.swapaxes(0, 1), strict=True):
        known = ~np.isnan(own)
        precision = np.linalg.inv(covariance[np.ix_(known, known)])
        exact = own[known] - precision @ own[known] / np.diag(precision)
        excess = variance[known] * np.diag(precision) - 1
        assert excess.min() > -1e-9
        assert excess.mean() < 0.002
        assert np.sqrt(np.mean((mean[known] - exact) ** 2 / variance[known])) < 0.03
        assert np.isnan(mean[~known]).all()


def test_amplitudes_on_the_globe_are_the_same_in_any_chunks():
    axes = {"lat": np.linspace(-90, 90, 121), "lon": np.arange(-180, 180, 1.5)}
    model, rng = xmgk.Exponential(1500, 0.95) + xmgk.Nugget(0.05), np.random.default_rng(0)
    field = xmgk.random_field(axes, model, seed=0)[0].transpose(*axes).compute()
    is_kept = (rng.random(field.shape) > 0.1) & (abs(field.lat) < 90).values[:, None]
    source = (field * (2 + np.sin(field.lat / 9))).where(is_kept).to_dataset(name="v")
    options = {"covariance": xmgk.Adaptive(model), "mask": abs(source.lat) < 80}
    whole, cut = (s.mgk.gp("v", **options) for s in (source, source.chunk(lon=100, lat=70)))
    xr.testing.assert_allclose(whole.v_variance, cut.v_variance, rtol=0, atol=1e-10)
