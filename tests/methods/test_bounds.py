"""With bounds, every output is that of clip(background + φ(Y))."""

import numpy as np
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmgk
from dense import sites

MODEL = xmgk.Exponential(3, 0.7) + xmgk.Nugget(0.3)
LOW, HIGH = 1.0, 4.0
LEVELS = (np.arange(20_000) + 0.5) / 20_000
TRANSFORMS = {"none": None, "table": xmgk.NormalScore(), "named": scipy.stats.norm(1, 2)}


def data():
    rng = np.random.default_rng(0)
    x = np.arange(60.0)
    values = np.clip(2 + np.sin(x / 3) + rng.normal(size=(2, 60)), LOW, HIGH)
    return sites(x, values, b=np.cos(x / 5)).assign_coords(day=[0, 1])


def target():
    x = np.array([0, 3.4, 10, 17.5, 31.2, 44.9, 62, 90])
    return xr.Dataset({"b": ("x", np.cos(x / 5))}, {"x": x})


def made(method="krige", source=None, **options):
    source = data() if source is None else source
    return getattr(source.mgk, method)("v", target(), **{"covariance": MODEL} | options)


@pytest.mark.parametrize("mean", [None, "b"])
@pytest.mark.parametrize("transform", TRANSFORMS)
def test_all_statistics_are_those_of_the_clipped_distribution(transform, mean):
    options = {"transform": TRANSFORMS[transform], "mean": mean}
    post = made(bounds=(LOW, HIGH), **options).compute()
    draws = made(**options).compute().mgk.quantile(LEVELS).clip(LOW, HIGH)
    assert_allclose(post.v_mean, draws.mean("quantile"), atol=2e-4)
    assert_allclose(post.v_variance, draws.var("quantile"), atol=5e-4)
    assert_allclose(post.mgk.quantile(LEVELS[::997]), draws[::997], atol=1e-12)
    for t in 0.5, LOW, 2.2, HIGH, 5:
        assert_allclose(post.mgk.prob_below(t), (draws < t - 1e-9).mean("quantile"), atol=1e-4)
        assert_allclose(post.mgk.prob_above(t), (draws > t + 1e-9).mean("quantile"), atol=1e-4)
    truth = xr.full_like(post.v_mean, 1.5)
    pinball = ((draws > truth) - draws["quantile"]) * (draws - truth)
    assert_allclose(post.mgk.score(truth).crps, 2 * pinball.mean(), rtol=1e-3)


def test_a_normal_clipped_at_its_mean_has_the_known_moments():
    far = sites([0.0, 2.0], [1.0, 1.0]).mgk.gp(
        "v", {"x": [1.0]}, covariance=xmgk.Nugget(4), mean=0, bounds=(0, None)
    )
    assert_allclose(far.v_mean, 2 / np.sqrt(2 * np.pi))
    assert_allclose(far.v_variance, 4 * (1 / 2 - 1 / (2 * np.pi)))
    assert far.mgk.prob_below(0) == 0
    assert_allclose(far.mgk.prob_above(0), 0.5)


@pytest.mark.parametrize("bounds", [(0.5, 3), (2.2, 2.4), (None, 2)])
def test_counts_are_clipped_between_their_values(bounds):
    counts = scipy.stats.poisson(2)
    source = sites([0.0, 2.0], [2.0, 2.0])
    post = source.mgk.krige(
        "v",
        {"x": [1.0]},
        covariance=xmgk.Nugget(1),
        transform=counts,
        error_variance=1,
        bounds=bounds,
    )
    values = np.clip(np.arange(40), *bounds)
    mean, variance = np.array([values, values**2]) @ counts.pmf(np.arange(40))
    assert_allclose([post.v_mean[0], post.v_variance[0]], [mean, variance - mean**2], atol=1e-4)


@pytest.mark.parametrize("transform", ["none", "table"])
def test_joint_methods_agree_with_clipped_realizations(transform):
    options = {
        "covariance": xmgk.Exponential(3, 1),
        "transform": TRANSFORMS[transform],
        "mean": "b",
    }
    source, bounded = data().isel(day=0, site=slice(0, None, 4)), {"bounds": (LOW, HIGH)} | options
    cells = xr.Dataset({"b": ("x", [-0.5, 0.9])}, {"x": [2.0, 6.0]})
    points = xr.Dataset({"b": ("x", np.repeat(cells.b.values, 4))}, {"x": np.arange(8) + 0.5})
    draw = {"realizations": 2500, "seed": 0, "method": "lu", "chunks": {"realization": -1}}
    maps = source.mgk.simulate("v", points, **draw, **bounded).compute()
    assert_allclose(maps, source.mgk.simulate("v", points, **draw, **options).clip(LOW, HIGH))
    blocks, averages = source.mgk.block_average("v", cells, **bounded), maps.coarsen(x=4).mean()
    assert_allclose(blocks.v_mean, averages.mean("realization"), atol=0.03)
    assert_allclose(blocks.v_variance, averages.var("realization"), rtol=0.08)
    for level in 0, LOW, 2, HIGH:
        crossing = source.mgk.level_crossing("v", points, level=level, **bounded).v_crossing_x
        crossed = np.diff(maps.values > level, axis=1).mean(axis=0)
        assert_allclose(crossing[:-1], crossed, atol=0.03)


def test_truths_on_a_bound_are_calibrated_even_in_single_precision():
    rng = np.random.default_rng(1)
    values = np.maximum(rng.normal(-1.9, 1, 4000), -1.9).astype("f4")
    source = sites(np.arange(4000.0), values)
    options = {"covariance": xmgk.Nugget(1), "mean": -1.9, "bounds": (-1.9, None)}
    post = source.mgk.cross_validate("v", transform=None, **options).compute()
    assert_allclose(post.mgk.calibration(source.v, bins=5).density, 1, atol=0.1)
    assert_allclose(post.mgk.score(source.v, level=0.9).coverage, 0.95, atol=0.02)
    on_data = source.mgk.gp("v", **options).mgk.prob_above(-1.9)
    assert_array_equal(on_data, values > np.float32(-1.9))


def test_interp_linear_and_predict_take_bounds():
    line = xr.Dataset({"v": ("x", [0.0, 0.0])}, {"x": [0.0, 1.0]})
    linear = line.mgk.interp_linear("v", {"x": [0.0]}, error_variance=1, bounds=(0, None))
    given, normal = xr.Dataset({"b": ("n", [np.nan])}), scipy.stats.norm()
    predicted = xr.Dataset().mgk.predict("v", given, np.eye(2), transform=normal, bounds=(0, None))
    for post in linear, predicted:
        assert_allclose(post.v_mean, 1 / np.sqrt(2 * np.pi), rtol=1e-4)
        assert post.mgk.quantile(0.2) == 0


def test_data_outside_are_refused_unless_they_have_an_error():
    source = sites([0.0, 1.0], [2.0, -0.25], e=[0, 0.1], lo=[np.nan, -3], hi=[np.nan, -2])
    for chunked in source, source.chunk():
        with pytest.raises(ValueError, match=r"-0.25, outside bounds=\(0.0, None\)"):
            made("gp", chunked, bounds=(0, None)).compute()
    assert (made("gp", source, bounds=(0, None), error_variance="e").v_mean >= 0).all()
    soft = source.assign(v=source.v.where(source.v > 0))
    with pytest.raises(ValueError, match="spans -3 to -2, wholly outside"):
        made("gp", soft, bounds=(0, None), soft=xmgk.Interval("lo", "hi"))


@pytest.mark.parametrize("bounds", [0, (1, 1), (2, 1), (0, np.nan), (np.inf, None), (0, 1, 2)])
def test_bounds_must_be_a_range(bounds):
    with pytest.raises(ValueError, match="bounds"):
        made(bounds=bounds)


OPTIONS = [
    {"transform": None, "bounds": (LOW, HIGH)},
    {"transform": None, "bounds": (LOW, None), "filter_nugget": True},
    {"mean": "b", "bounds": (LOW, HIGH), "filter_nugget": True},
    {"filter_nugget": True},
]


@pytest.mark.parametrize("options", OPTIONS)
def test_a_file_and_a_join_keep_the_distribution(options, tmp_path):
    whole = made(**options).compute()
    parts = [made(source=data().isel(day=[day]), chunks=3, **options) for day in (0, 1)]
    packed = {name: {"dtype": "f4"} for name in whole.data_vars}
    xr.concat(parts, "day").to_netcdf(tmp_path / "post.nc", encoding=packed)
    post = xr.load_dataset(tmp_path / "post.nc")
    assert_allclose(post.mgk.quantile([0, 0.1, 0.9]), whole.mgk.quantile([0, 0.1, 0.9]), atol=1e-5)
    assert_allclose(post.mgk.prob_above([LOW, 2]), whole.mgk.prob_above([LOW, 2]), atol=1e-4)
    with pytest.raises(ValueError, match="checksum"):
        post.copy(data={name: 2 * post[name] for name in post.data_vars}).mgk.quantile(0.5)


@pytest.mark.parametrize("transform", ["none", "table"])
@pytest.mark.parametrize(
    "other", [{}, {"bounds": (0, HIGH)}, {"bounds": (LOW, HIGH), "filter_nugget": True}]
)
def test_a_join_of_parts_with_other_options_is_refused(transform, other):
    parts = [
        made(source=data().isel(day=[day]), transform=TRANSFORMS[transform], **options).compute()
        for day, options in enumerate([{"bounds": (LOW, HIGH)}, other])
    ]
    for ordered in parts, parts[::-1]:
        with pytest.raises(ValueError, match="bounds"):
            xr.concat(ordered, "day").mgk.quantile(0.5)
