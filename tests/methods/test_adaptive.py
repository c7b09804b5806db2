"""Amplitudes that follow the data, and errors that persist in time."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dense
import xmgk
from dense import moments, sites

PLAIN = xmgk.Exponential(0.2, 0.9) + xmgk.Nugget(0.1)
MODEL = xmgk.Adaptive(PLAIN)
DAY = np.timedelta64(1, "D")
IN_TIME = xmgk.Exponential(2 * DAY, 0.6, along="time") + xmgk.Nugget(0.4, along="time")
GRID = dict.fromkeys("xy", np.linspace(0, 1, 9))


def network(amplitudes=(1,), count=400, seed=0):
    """Each step is a field of the plain model, times the root of its amplitude."""
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2))
    sd = np.sqrt([a(points) if callable(a) else np.full(count, a) for a in amplitudes])
    return sites(points, sd * dense.draw(PLAIN, points, rng, (len(amplitudes),)))


def in_time(source):
    return source.rename(day="time").assign_coords(
        time=xr.date_range("2020", periods=source.sizes["day"])
    )


def test_it_is_a_covariance_that_shows_its_plain_model():
    assert MODEL.covariance == PLAIN
    assert MODEL.parts[0].scale == xmgk.Adaptive(PLAIN.parts[0]).scale == 0.2
    assert_allclose(MODEL([0, 0.3]), PLAIN([0, 0.3]))
    lasting, extra = xmgk.Adaptive(PLAIN, persistence=IN_TIME), xmgk.Nugget(2)
    assert lasting + extra == xmgk.Adaptive(PLAIN + extra, persistence=IN_TIME)
    assert extra * lasting == xmgk.Adaptive(extra * PLAIN, persistence=IN_TIME)
    assert pickle.loads(pickle.dumps(lasting)) == lasting
    with pytest.raises(ValueError, match="no correlation in time.*along="):
        xmgk.Adaptive(PLAIN, persistence=PLAIN)
    with pytest.raises(TypeError, match="cannot adapt"):
        xmgk.Adaptive(xmgk.Local())


def test_each_step_gets_its_own_amplitude_and_keeps_its_mean():
    amplitudes = np.array([1e-4, 0.1, 1, 30])
    source = network(amplitudes)
    adaptive, plain = (moments(source.mgk.gp("v", GRID, covariance=m)) for m in (MODEL, PLAIN))
    assert_allclose(adaptive[..., 0], plain[..., 0], atol=1e-9)
    assert_allclose((adaptive[..., 1] / plain[..., 1]).mean(axis=(1, 2)), amplitudes, rtol=0.3)


def test_calm_and_rough_places_are_both_covered():
    source = network([lambda points: 100 ** points[:, 0]] * 6, 700)
    train, test = source.isel(site=slice(400)), source.isel(site=slice(400, None))
    post = train.mgk.gp("v", test, covariance=MODEL).compute()
    z = abs(post.v_mean - test.v) / post.v_variance**0.5
    for part in test.x < 0.3, test.x > 0.7:
        assert 0.84 < (z < 1.645).where(part).mean() < 0.98  # a calm place errs wide


@pytest.mark.filterwarnings("ignore:The target is far")
def test_far_from_the_data_scores_have_a_variance_of_one_and_values_that_of_their_step():
    source, far = network([25]), {"x": [50], "y": [50]}
    smooth = xmgk.Adaptive(xmgk.Exponential(2, 1))
    assert_allclose(source.mgk.krige("v", far, covariance=smooth).v_latent_variance, 1)
    assert_allclose(source.mgk.gp("v", far, covariance=MODEL).v_variance, 25, rtol=0.25)


def test_the_amplitude_scales_the_field_and_never_the_errors():
    source, rng = network([0.05] * 8), np.random.default_rng(1)
    source["v"] = source.v + rng.normal(0, 0.1, (8, 400))
    true = xmgk.Exponential(0.2, 0.045) + xmgk.Nugget(0.005)
    adaptive, expected = (
        moments(source.mgk.gp("v", GRID, covariance=m, error_variance=0.01)).reshape(-1, 2).T
        for m in (MODEL, true)
    )
    assert dense.departure(adaptive[0], expected) < 0.1
    assert_allclose(adaptive[1].mean(), expected[1].mean(), rtol=0.1)


def test_a_dry_day_is_all_but_certain_and_an_empty_one_is_nan():
    source = network([0, np.nan, 1], 100)
    variance = source.mgk.gp("v", GRID, covariance=MODEL).v_variance.values
    assert variance[0].max() < 1e-4 < variance[2].min()
    assert np.isnan(variance[1]).all()


def test_the_variance_is_continuous():
    source, line = (
        network([lambda p: 100 ** p[:, 0]], 600),
        {"x": np.linspace(0, 1, 4000), "y": 0.5},
    )
    ratio = np.divide(*(source.mgk.gp("v", line, covariance=m).v_variance for m in (MODEL, PLAIN)))
    assert abs(np.log(ratio).diff("x")).max() < 0.02


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"transform": None, "drift": "linear"},
        {"transform": None, "error_variance": "error"},
        {"soft": xmgk.Interval("low", "high")},
    ],
)
def test_chunks_order_and_other_steps_never_show(options):
    source, rng = network([0.2, 3], 150), np.random.default_rng(0)
    source["v"] = source.v.clip(-0.5).where(rng.random((2, 150)) > 0.1)
    source = source.assign(error=0.1 + 0 * source.x, low=xr.where(source.v.isnull(), 0, np.nan))
    source["high"], options = source.low + 1, options | {"covariance": MODEL}
    whole = moments(source.mgk.krige("v", GRID, **options))
    other = source.isel(day=1, site=rng.permutation(150))
    other = other.chunk(site=40).assign_coords(other.coords)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed at the call")):
        part = other.mgk.krige("v", GRID, chunks=4, **options)
    assert_allclose(moments(part), whole[1], atol=1e-9)


def test_a_large_grid_adapts_in_any_chunks():
    axes, model = {"y": np.arange(60.0), "x": np.arange(400.0)}, xmgk.Exponential(4, 1)
    field = xmgk.random_field(axes, model, seed=0)[0].compute()
    truth = field * (0.01 * 10 ** (field.x / 400))
    source = truth.where(np.random.default_rng(0).random(truth.shape) > 0.1).to_dataset(name="v")
    post = source.mgk.gp("v", covariance=xmgk.Adaptive(model)).compute()
    z = ((post.v_mean - truth) / post.v_variance.where(source.v.isnull()) ** 0.5).coarsen(x=100)
    assert_allclose(z.construct(x=("part", "cell")).std(["y", "cell"]), 1, atol=0.2)
    window = source.chunk(x=110).mgk.gp("v", covariance=xmgk.Adaptive(model)).isel(x=slice(90, 110))
    assert_allclose(moments(window), moments(post.isel(x=slice(90, 110))), atol=1e-12)


@pytest.mark.parametrize("folds", [None, 3])
@pytest.mark.parametrize("errors", [None, 0.05])
def test_a_held_out_value_does_not_widen_its_own_interval(folds, errors):
    source = network(count=80)
    changed = source.copy(deep=True)
    changed.v[0, 7] += 6
    options = {"covariance": MODEL, "transform": None, "mean": 0, "error_variance": errors}
    before, after = (
        moments(s.mgk.cross_validate("v", folds, **options)) for s in (source, changed)
    )
    assert_allclose(after[7], before[7], atol=1e-9)
    assert after[:, 1].mean() > 1.05 * before[:, 1].mean()


def test_an_open_fit_adapts_only_where_that_pays():
    even, uneven = network([1] * 6, 200), network([0.1, 0.3, 1, 1, 3, 10], 200)
    assert not isinstance(even.mgk.fit("v", transform=None), xmgk.Adaptive)
    assert not isinstance(uneven.mgk.fit("v", xmgk.Exponential(), transform=None), xmgk.Adaptive)
    assert isinstance(
        even.mgk.fit("v", xmgk.Adaptive(xmgk.Exponential())).covariance, xmgk.Exponential
    )
    post = uneven.mgk.gp("v", GRID)
    model = post.mgk.covariance()
    assert isinstance(model, xmgk.Adaptive)
    assert_allclose(moments(uneven.mgk.gp("v", GRID, covariance=model)), moments(post), atol=1e-12)


def test_it_survives_a_file(tmp_path):
    model = xmgk.Adaptive(PLAIN, persistence=IN_TIME)
    network().mgk.krige("v", GRID, covariance=model).to_netcdf(tmp_path / "post.nc")
    assert xr.load_dataset(tmp_path / "post.nc").mgk.covariance() == model


def test_realizations_averages_and_contours_agree_with_the_map():
    source, options = (
        network([lambda p: 30 ** p[:, 0]], 150),
        {"covariance": MODEL, "transform": None},
    )
    line = {"x": np.linspace(0.1, 0.9, 17), "y": 0.5}
    maps = source.mgk.simulate(
        "v", line, realizations=2000, seed=0, method="lu", **options
    ).compute()
    post = source.mgk.krige("v", line, **options)
    assert_allclose(maps.var("realization"), post.v_variance, rtol=0.15)
    crossed = ((maps > 0).astype(int).diff("x", label="lower") != 0).mean("realization")
    crossing = source.mgk.level_crossing("v", line, level=0, **options).v_crossing_x
    assert_allclose(crossing[:, :-1], crossed, atol=0.04)
    adaptive, plain = (
        source.mgk.block_average("v", GRID, points=3, covariance=m, transform=None).v_variance
        / source.mgk.gp("v", GRID, covariance=m).v_variance
        for m in (MODEL, PLAIN)
    )
    assert_allclose((adaptive / plain).quantile([0.2, 0.8]), 1, rtol=0.15)


@pytest.mark.parametrize("method", ["spectral", "lu"])
@pytest.mark.parametrize("drift", [None, "linear"])
def test_errors_persist_as_the_model_says_and_steps_keep_their_variance(method, drift):
    source, target = in_time(network([1] * 4, 25)), sites([(0.5, 0.5), (2, 1)])
    options = {"covariance": xmgk.Adaptive(PLAIN, persistence=IN_TIME), "drift": drift}
    options |= {"transform": None}
    maps = source.mgk.simulate("v", target, realizations=150, seed=0, method=method, **options)
    post = source.mgk.krige("v", target, **options)
    z = ((maps - post.v_mean) / post.v_variance**0.5).values
    found = [(z[:, lag:] * z[:, : 4 - lag]).mean() for lag in range(3)]
    assert_allclose(found, IN_TIME(np.arange(3) * DAY), atol=0.15)


def test_a_persistent_realization_does_not_depend_on_windows_chunks_or_their_number():
    source = in_time(network([1] * 5, 30))
    options = {"covariance": xmgk.Adaptive(PLAIN, persistence=IN_TIME), "error_variance": 0.1}
    whole = source.mgk.simulate("v", GRID, realizations=3, seed=1, **options).compute()
    for days in [3, 1], 2:
        part = (
            source.isel(time=days)
            .chunk(site=9)
            .mgk.simulate("v", GRID, seed=1, chunks=4, **options)
        )
        assert_allclose(part, whole.isel(time=days, realization=[0]), atol=1e-6)


def test_persistence_is_fitted_with_an_open_model_only():
    truth = xmgk.Exponential(1e5 * DAY, 0.5, along="time") + xmgk.Exponential(
        3 * DAY, 0.5, along="time"
    )
    places = in_time(network([1] * 200, 100)).drop_vars("v")
    terms = (
        xmgk.random_field(places, PLAIN * term, seed=n)[0] for n, term in enumerate(truth.parts)
    )
    source, lags = sum(terms).compute().to_dataset(name="v"), np.array([1, 4, 100]) * DAY
    model = source.mgk.fit("v", xmgk.Adaptive(xmgk.Exponential() + xmgk.Nugget()), transform=None)
    assert_allclose(model.persistence(lags), truth(lags), atol=0.1)
    assert source.mgk.fit("v", MODEL).persistence is None
    independent = in_time(network([1] * 30, 100))
    assert independent.mgk.fit("v", xmgk.Adaptive(xmgk.Exponential())).persistence is None


def test_a_filtered_nugget_is_as_large_as_its_place_asks():
    source, options = network([0.01, 20]), {"covariance": MODEL, "transform": None}
    kept, plain_kept = (
        source.mgk.gp("v", GRID, covariance=m, filter_nugget=True).v_variance
        / source.mgk.gp("v", GRID, covariance=m).v_variance
        for m in (MODEL, PLAIN)
    )
    assert_allclose(kept, plain_kept, rtol=1e-4)
    checked = source.mgk.cross_validate("v", filter_nugget=True, **options).v_variance
    share = checked / source.mgk.cross_validate("v", **options).v_variance
    assert 0.1 < share.min() < share.max() < 0.9


def test_borrowing_keeps_the_amplitude_of_each_step():
    amplitudes = np.tile([0.1, 1, 10], 4)
    source, options = in_time(network(amplitudes, 150)), {"borrow": "time"}
    adaptive, plain = (
        source.mgk.gp("v", GRID, covariance=m, **options).v_variance for m in (MODEL, PLAIN)
    )
    assert_allclose((adaptive / plain).mean(["x", "y"]), amplitudes, rtol=0.45)
