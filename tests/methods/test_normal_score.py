import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

import xmgk
from dense import mesh, sites


def mid_rank_scores(values):
    return scipy.stats.norm.ppf((scipy.stats.rankdata(values) - 0.5) / np.size(values)).reshape(
        np.shape(values)
    )


def monthly():
    times = xr.date_range("2000-01-01", periods=24, freq="MS")
    values = np.random.default_rng(0).gamma(1, size=(24, 2, 8))
    return xr.Dataset(
        {"v": (("time", "member", "x"), values, {"units": "mm"})}, {"time": times, "x": range(8)}
    )


@pytest.mark.parametrize(
    ("pool", "shared"),
    [
        (None, np.s_[3, 1]),
        ("time", np.s_[:, 1]),
        ("time.month", np.s_[3::12, 1]),
        (("time", "member"), np.s_[:]),
    ],
)
def test_steps_share_a_table_only_when_pooled(pool, shared):
    source = monthly()
    scores = source.chunk(time=5, x=3).mgk.normal_score("v", xmgk.NormalScore(pool=pool))
    assert_allclose(scores.v_score[shared], mid_rank_scores(source.v[shared].values), atol=1e-12)
    back = scores.mgk.back_transform()
    xr.testing.assert_allclose(back, source.v)
    assert (back.name, back.units) == ("v", "mm")


def test_a_large_step_in_many_chunks():
    values = np.maximum(np.random.default_rng(0).normal(size=(300, 400)), -0.5)
    source = xr.Dataset({"v": (("y", "x"), values)}, {"y": range(300), "x": range(400)})
    whole, split = (source.chunk(n).mgk.normal_score("v").compute() for n in (-1, 70))
    xr.testing.assert_equal(whole, split)
    assert_allclose(split.v_score, mid_rank_scores(values), atol=0.02)


def test_weights_move_the_scores():
    scores = sites([0, 1, 2], [1, 2, 3], w=[2, 1, 1]).mgk.normal_score("v", xmgk.NormalScore("w"))
    assert_allclose(scipy.stats.norm.cdf(scores.v_score), [0.25, 0.625, 0.875])


@pytest.mark.parametrize("curvilinear", [False, True])
def test_cell_areas_weight_a_grid(curvilinear):
    """Half of the sphere lies beyond 30 degrees."""
    grid = xr.Dataset(coords={"lat": np.arange(-89.0, 90, 2), "lon": np.arange(0, 360, 4.0)})
    grid["v"] = (abs(grid.lat) > 30) + 0.0 * grid.lon
    if curvilinear:
        lat, lon = (x.values for x in xr.broadcast(grid.lat, grid.lon))
        grid = xr.Dataset(
            {"v": (("j", "i"), grid.v.values)}, {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}
        )
    assert_allclose(
        np.unique(scipy.stats.norm.cdf(grid.mgk.normal_score("v").v_score)), [0.25, 0.75], atol=1e-3
    )
    assert_allclose((grid.mgk.decluster("v") * grid.v).mean(), 0.5, atol=1e-3)


@pytest.mark.parametrize(
    ("units", "bounds", "low", "high"),
    [
        ("mm", (None, None), 0, np.inf),
        ("degC", (None, None), -np.inf, np.inf),
        ("%", (0.5, 10), 0.5, 10),
        ("m", (-np.inf, None), -np.inf, np.inf),
    ],
)
def test_tails_reach_past_the_data_up_to_the_bounds(units, bounds, low, high):
    source = sites(range(5), [1, 3, 5, 7, 9])
    source.v.attrs["units"] = units
    scores = source.mgk.normal_score("v", xmgk.NormalScore(bounds=bounds))
    ends = scores.assign(v_score=("site", [-50, -4, 0, 4, 50])).mgk.back_transform().values
    assert low <= ends[0] <= ends[1] < 1
    assert 9 < ends[3] <= ends[4] <= high
    assert (ends[1] < 0) == (low < 0)


def test_data_outside_the_bounds_are_refused():
    with pytest.raises(ValueError, match=r"hold 9, outside bounds=\(0, 5\)"):
        sites([0, 1], [1, 9]).mgk.normal_score("v", xmgk.NormalScore(bounds=(0, 5))).compute()


@pytest.mark.parametrize(
    "distribution",
    [scipy.stats.gamma(2, scale=3), scipy.stats.rv_histogram(([1, 3], [0, 4, 9]), density=False)],
)
def test_a_distribution_of_scipy(distribution):
    scores = sites(range(3), [1, 3, 7]).mgk.normal_score("v", distribution)
    assert_allclose(scipy.stats.norm.cdf(scores.v_score), distribution.cdf([1, 3, 7]), atol=1e-4)
    assert_allclose(scores.mgk.back_transform(), [1, 3, 7])


def test_kriged_scores_go_back_as_the_median():
    source, grid, model = monthly(), {"x": [0.5, 3.2]}, xmgk.Exponential(2, 1)
    scores = source.mgk.normal_score("v")
    kriged = scores.mgk.gp("v_score", grid, covariance=model, mean=0).v_score_mean
    median = source.mgk.krige("v", grid, covariance=model).mgk.quantile(0.5)
    assert_allclose(scores.drop_dims("x").assign(v_score=kriged).mgk.back_transform(), median)


def test_data_without_positions():
    array = xr.DataArray([[3.0, 1, 2], [30, 20, 10]], dims=("time", "sample"))
    assert_allclose(
        array.mgk.normal_score().value_score, [mid_rank_scores(row) for row in array.values]
    )


def test_declustering_undoes_preferential_sampling():
    rng = np.random.default_rng(0)
    points = np.vstack([mesh(*[np.arange(0.5, 12)] * 2), rng.uniform(9, 12, (250, 2))])
    values = np.stack([points.sum(axis=1)] * 2)
    values[1, 144:] = np.nan
    source = sites(points, values)
    weights = source.mgk.decluster("v")
    assert_allclose(weights.mean("site"), 1)
    assert source.v[0].mean() > 17
    assert_allclose((weights * source.v).mean("site"), 12, atol=0.5)
    assert weights[1, 144:].isnull().all()
    shuffled = source.isel(site=(order := rng.permutation(len(points))))
    assert_allclose(shuffled.mgk.decluster("v"), weights[:, order])
