"""``borrow=``: other steps inform each step."""

import dask
import numpy as np
import pytest
import xarray as xr

import xmgk
from xmgk.inputs.donors import MOST_DONORS

SCALE = 3.0
MODEL = xmgk.Exponential(SCALE, 1.0)
OPTIONS = {"covariance": MODEL, "borrow": "time"}


def stations(lasting=0.8, steps=24, count=80, seed=0):
    """The truth, whose variance is 1 with a `lasting` share; and data that lack a fifth of it."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 30, (count, 2))
    covariance = np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / SCALE)
    fields = rng.normal(size=(steps + 1, count)) @ np.linalg.cholesky(covariance).T
    values = lasting**0.5 * fields[0] + (1 - lasting) ** 0.5 * fields[1:]
    coords = {"x": ("site", points[:, 0]), "y": ("site", points[:, 1])}
    coords["time"] = xr.date_range("2000-01-01", periods=steps)
    truth = xr.DataArray(10 + values + rng.normal(size=(steps, 1)), coords, ("time", "site"))
    return truth, truth.where(rng.random(truth.shape) > 0.2).to_dataset(name="v"), covariance


def scores(post, truth):
    return {name: float(score) for name, score in post.compute().mgk.score(truth).items()}


def assert_same(first, second):
    for name in "v_mean", "v_variance":
        np.testing.assert_allclose(first[name], second[name], atol=1e-9)


@pytest.mark.parametrize("method", [xmgk.gp, xmgk.krige])
def test_gaps_are_filled_almost_as_by_the_true_joint_model(method):
    truth, data, covariance = stations()
    steps, known = truth.sizes["time"], data.v.notnull().values.ravel()
    joint = np.kron(0.8 + 0.2 * np.eye(steps), covariance)
    joint += np.kron(np.eye(steps), np.ones_like(covariance))
    weights = np.linalg.solve(joint[np.ix_(known, known)], truth.values.ravel()[known] - 10)
    errors = 10 + joint[np.ix_(~known, known)] @ weights - truth.values.ravel()[~known]

    post = method(data, "v", **OPTIONS).compute()
    found = scores(post, truth.where(data.v.isnull()))
    assert found["rmse"] < 1.15 * np.sqrt(np.mean(errors**2))
    assert 0.85 < found["coverage"] < 0.96
    assert abs(post.v_mean - data.v).max() < 1e-6
    assert post.v_variance.where(data.v.notnull()).max() < 1e-9


def test_it_costs_little_where_nothing_lasts():
    truth, data, _ = stations(lasting=0)
    hidden = truth.where(data.v.isnull())
    found = scores(data.mgk.gp("v", **OPTIONS), hidden)
    assert found["crps"] < 1.02 * scores(data.mgk.gp("v", covariance=MODEL), hidden)["crps"]
    assert 0.85 < found["coverage"] < 0.95


def test_a_constant_step_stays_constant():
    data = stations(steps=8, count=30)[1]
    data["v"][3] *= 0
    np.testing.assert_allclose(data.mgk.gp("v", **OPTIONS).v_mean[3], 0, atol=1e-9)


def test_a_lone_step_is_kriged_as_usual():
    data = stations()[1].isel(time=[0])
    assert_same(data.mgk.gp("v", **OPTIONS), data.mgk.gp("v", covariance=MODEL))


def test_a_place_that_no_step_has_seen_is_kriged_as_usual():
    data, grid = stations()[0].to_dataset(name="v"), {"x": [3.0, 15, 500], "y": [7.0, 20]}
    post = data.mgk.gp("v", grid, **OPTIONS)
    assert_same(post, data.mgk.gp("v", grid, covariance=MODEL))


@pytest.mark.parametrize("method", [xmgk.gp, xmgk.krige])
def test_a_step_with_no_data_gets_the_pattern_and_a_wide_interval(method):
    truth, data, _ = stations(steps=60, count=50)
    is_empty = xr.DataArray(np.arange(60) % 3 == 1, dims="time")
    post = method(data.where(~is_empty), "v", **OPTIONS).compute().isel(time=is_empty)
    truth = truth.isel(time=is_empty)
    assert xr.corr(post.v_mean, truth, "site").mean() > 0.8
    assert 0.8 < scores(post, truth)["coverage"] < 0.98


def test_one_other_step_does_not_make_the_level_certain():
    data = stations(steps=2)[1]
    data["v"][1] = np.nan
    assert data.mgk.gp("v", **OPTIONS).v_variance[1].min() > 2 * data.v[0].var()


def test_chunks_and_the_order_of_steps_and_sites_do_not_show():
    data = stations(steps=40, count=30)[1]
    data["v"][7] = np.nan
    expected, rng = data.mgk.krige("v", **OPTIONS), np.random.default_rng(0)
    order = {dim: rng.permutation(size) for dim, size in data.sizes.items()}
    shuffled = data.isel(order).transpose().chunk(time=9, site=17)
    assert_same(shuffled.mgk.krige("v", **OPTIONS).compute(), expected.isel(order).compute())


def test_a_step_reads_only_its_nearest_and_only_along_the_dim():
    data = stations(steps=40, count=20)[1]
    levels = xr.concat([data, data**2], "level").transpose("time", ...)
    found = levels.mgk.gp("v", **OPTIONS).isel(time=0, level=0)
    near = data.isel(time=slice(MOST_DONORS + 1))
    assert_same(found, near.mgk.gp("v", **OPTIONS).isel(time=0))


def test_nothing_is_computed_at_the_call():
    data = stations(steps=4, count=8)[1]
    data["v"] = data.v.variable.chunk(time=2)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        for method in xmgk.krige, xmgk.simulate, xmgk.cross_validate:
            method(data, "v", **OPTIONS)


def test_the_tasks_of_a_step_do_not_grow_with_the_record():
    def tasks(steps):
        data = stations(steps=steps, count=8)[1].chunk(time=20)
        mean = data.mgk.krige("v", **OPTIONS).v_mean.data.blocks[0]
        keys = list(dask.core.flatten(mean.__dask_keys__()))
        return len(dask.optimization.cull(dict(mean.dask), keys)[0])

    assert tasks(2000) == tasks(200)


def test_the_fitted_model_gives_the_same_result():
    data = stations(steps=6, count=40)[1]
    form = {"covariance": xmgk.Exponential(), "borrow": "time"}
    again = data.mgk.krige("v", covariance=data.mgk.fit("v", **form), borrow="time")
    assert_same(data.mgk.krige("v", **form), again)


@pytest.mark.parametrize("kind", ["default", "gaps", "steps"])
def test_a_held_out_value_does_not_inform_its_own_prediction(kind):
    data = stations(steps=4, count=20)[0].to_dataset(name="v")
    times = xr.DataArray(np.arange(4), dims="time")
    gaps = (times + xr.DataArray(np.arange(20), dims="site")) % 2
    folds = {"default": None, "gaps": gaps, "steps": times % 2}[kind]
    changed = data.copy(deep=True)
    changed["v"][2, 5] += 3
    before, after = (d.mgk.cross_validate("v", folds, **OPTIONS).compute() for d in (data, changed))
    assert_same(before.isel(time=2, site=5), after.isel(time=2, site=5))
    assert before.v_mean.notnull().all()
    assert abs(before.v_mean - after.v_mean).max() > 0.1


def test_realizations_have_the_posterior_moments():
    data = stations(steps=5, count=25)[1]
    data["v"][2] = np.nan
    post = data.mgk.gp("v", **OPTIONS).compute()
    maps = data.mgk.simulate("v", realizations=400, seed=0, method="lu", transform=None, **OPTIONS)
    standard = ((maps.compute() - post.v_mean) / post.v_variance**0.5).where(data.v.isnull())
    assert abs(standard.mean("realization")).max() < 0.25
    np.testing.assert_allclose(standard.std(["realization", "site"]), 1, atol=0.1)


def test_noise_is_filtered_with_honest_intervals():
    truth, data, _ = stations()
    data["v"] += 0.5 * np.random.default_rng(1).normal(size=truth.shape)
    found = scores(data.mgk.gp("v", error_variance=0.25, **OPTIONS), truth)
    alone = scores(data.mgk.gp("v", error_variance=0.25, covariance=MODEL), truth)
    assert found["rmse"] < 0.8 * alone["rmse"]
    assert 0.83 < found["coverage"] < 0.96


@pytest.mark.parametrize(
    "options",
    [
        {"drift": "linear"},
        {"neighborhood": xmgk.Nearest(12)},
        {"soft": xmgk.Interval("low", "high")},
        {"covariance": xmgk.Local(xmgk.Exponential(), regions=2)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_it_gains_with_other_options(options):
    truth, data, _ = stations(steps=12)
    data["v"][3] = np.nan
    data["low"] = np.floor(truth).where(
        (np.arange(80) < 10) & (data.time != data.time[3]).values[:, None]
    )
    data["high"] = data.low + 1
    post = data.mgk.krige("v", **OPTIONS | options).compute()
    assert post.v_variance.notnull().all()
    alone = data.mgk.krige("v", **options | {"covariance": post.mgk.covariance()}).compute()
    hidden = truth.where(data.v.isnull() & alone.v_mean.notnull())
    assert scores(post, hidden)["crps"] < 0.8 * scores(alone, hidden)["crps"]


def test_filtering_the_nugget_leaves_the_mean_between_the_sites():
    data, grid = stations(steps=6, count=30)[1], {"x": [3.0, 15], "y": [7.0, 20]}
    options = OPTIONS | {"covariance": MODEL + xmgk.Nugget(0.2), "error_variance": 0.05}
    whole, filtered = (data.mgk.gp("v", grid, filter_nugget=f, **options) for f in (False, True))
    assert_same(filtered, whole.assign(v_variance=whole.v_variance - 0.2))


def test_a_datum_stays_beside_a_gap_at_its_position():
    data = stations(steps=8, count=20)[1]
    twin = data.isel(site=[0]) + 1
    both = xr.concat([data, twin], "site")
    both["v"][:, 0], both["v"][:, -1] = [1, 2, 3, 4, *[np.nan] * 4], [*[np.nan] * 4, 5, 6, 7, 8]
    np.testing.assert_allclose(both.mgk.gp("v", **OPTIONS).v_mean[:, 0], np.arange(1, 9), atol=1e-6)


def test_blocks_crossings_and_indicators_see_the_pattern_in_a_gap():
    axes = {"y": np.arange(8.0), "x": np.arange(8.0)}
    fields = xmgk.random_field(axes, MODEL, realizations=9, seed=3).compute()
    truth = (fields[0] + 0.05 * fields[1:]).rename(realization="time")
    data = truth.where((truth.time != 4) | (truth.x < 3)).to_dataset(name="v")
    options, truth = OPTIONS | {"transform": None}, truth.sel(time=4)
    level = float(truth.median())

    blocks = data.mgk.block_average("v", points=1, **options).sel(time=4)
    assert abs(blocks.v_mean - truth).max() < 0.25
    crossing = data.mgk.level_crossing("v", level=level, **options).v_crossing_x.sel(time=4)
    assert abs(crossing - ((truth > level) != (truth.shift(x=-1) > level))).mean() < 0.06
    below = data.mgk.indicator_krige("v", thresholds=[level], **options).v_prob_below.sel(time=4)
    assert abs(below - (truth < level)).mean() < 0.06


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"borrow": "site"}, r"'site' is not a step.*Pass one of \('time',\)"),
        ({}, {"borrow": ["time"]}, "is not a step"),
        ({"time": 0}, {}, "These data have none"),
        ({"time": [0, 1, 1]}, {}, "repeated or missing"),
        ({}, {"covariance": MODEL * xmgk.Exponential(along="time")}, "already joins the steps"),
    ],
)
def test_a_dim_that_cannot_serve_is_refused(change, options, message):
    with pytest.raises(ValueError, match=message):
        stations(steps=3, count=5)[1].isel(change).mgk.gp("v", **OPTIONS | options)
