"""Worked cases: faults that users of other kriging tools report, and figures from the papers."""

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmgk
from dense import mesh, moments, sites

M = {"covariance": xmgk.Exponential(1, 1), "mean": 0}
far = pytest.mark.filterwarnings("ignore:The target is far")


def close(actual, expected):
    assert_allclose(actual, expected, atol=1e-6)


def test_coincident_exact_values_are_averaged():
    with pytest.warns(xmgk.XmgkWarning, match="disagree"):
        post = sites([0, 0], [1, 3]).mgk.gp("v", {"x": [1]}, **M)
    close(moments(post), (0.735759, 0.864665))


def test_coincident_noisy_values_are_weighted():
    source = sites([0, 0], [1, 3], error=[1, 3])
    close(moments(source.mgk.gp("v", {"x": [0]}, error_variance="error", **M)), (6 / 7, 3 / 7))


def test_a_nugget_is_honored_and_an_error_is_filtered():
    source, model = sites([0], [1]), xmgk.Exponential(1, 0.8)
    close(moments(source.mgk.gp("v", covariance=model + xmgk.Nugget(0.2), mean=0)), (1, 0))
    close(moments(source.mgk.gp("v", covariance=model, error_variance=0.2, mean=0)), (0.8, 0.16))


@pytest.mark.parametrize("chunks", [None, {"site": 1}, {"day": 1}])
def test_gaps_differ_between_steps(chunks):
    source = sites([-1, 1], [[1, 1], [1, np.nan], [np.nan, np.nan]])
    post = (source.chunk(chunks) if chunks else source).mgk.gp("v", {"x": [0]}, **M)
    close(moments(post), [(0.648054, 0.761594), (0.367879, 0.864665), (np.nan, np.nan)])


def test_one_value_can_be_kriged_but_not_fitted():
    close(moments(sites([0], [1]).mgk.gp("v", {"x": [1]}, **M)), (0.367879, 0.864665))
    with pytest.raises(ValueError, match="cannot be fitted.*complete covariance"):
        sites([0], [1]).mgk.gp("v", {"x": [1]})


@pytest.mark.parametrize("transform", [None, xmgk.NormalScore()])
def test_a_nearly_singular_system(transform):
    x = np.arange(20) * 0.01
    options = {"covariance": xmgk.Gaussian(1, 1), "quantiles": [0.1], "thresholds": [0.1]}
    target = {"x": np.append(x, x + 0.005)}
    post = sites(x, np.sin(x)).mgk.krige("v", target, transform=transform, **options).compute()
    assert_allclose(post.v_mean[:20], np.sin(x), atol=1e-4)
    assert (post.v_variance >= 0).all()
    assert not any(variable.isnull().any() for variable in post.data_vars.values())


@pytest.mark.parametrize(
    ("neighborhood", "expected"),
    [
        (xmgk.Patches(radius=0.5), (0, 1)),
        (xmgk.Nearest(4, radius=0.5), (0, 1)),
        (xmgk.Nearest(4, radius=0.5, min_count=1), (np.nan, np.nan)),
    ],
)
def test_nothing_within_the_radius(neighborhood, expected):
    post = sites([0, 2], [1, 1]).mgk.gp("v", {"x": [1]}, neighborhood=neighborhood, **M)
    close(moments(post), expected)


@pytest.mark.parametrize("east", [179.5, -180.5])
@pytest.mark.parametrize("west", [-179.5, 180.5])
def test_the_date_line(east, west):
    source, model = sites([[east, 0]], [1], ("lon", "lat")), xmgk.Exponential(100, 1)
    post = source.mgk.gp("v", {"lon": [west], "lat": [0]}, covariance=model, mean=0)
    close(moments(post), (0.328922, 0.891810))


def strip(names, start=0.0):
    values = np.random.default_rng(0).normal(size=(3, 100))
    values[:, 5::3] = np.nan
    return xr.Dataset(
        {"v": (names, values)}, {names[0]: start + np.arange(3), names[1]: np.arange(100.0)}
    )


@pytest.mark.parametrize(
    ("source", "cell"),
    [(strip(("y", "x")), 1), (strip(("lat", "lon")), 111), (strip(("lat", "lon"), 85), 9)],
)
def test_a_halo_wider_than_the_chunks(source, cell):
    options = {
        "covariance": xmgk.Exponential(5 * cell, 1),
        "neighborhood": xmgk.Patches(radius=10 * cell),
    }
    source = source.head({source.v.dims[1]: 45})  # two halos and more
    whole, *parts = (moments(source.chunk(n).mgk.gp("v", **options)) for n in (100, 7, 1))
    for part in parts:
        assert_allclose(part, whole, atol=1e-9)


@pytest.mark.parametrize("source_step", [1, -1])
@pytest.mark.parametrize("target_step", [1, -1])
def test_reversed_latitudes(source_step, target_step):
    source, model = strip(("lat", "lon")), xmgk.Exponential(300, 1)
    target = {"lat": np.linspace(0, 2, 5), "lon": np.linspace(0, 99, 30)}
    expected = source.mgk.krige("v", target, covariance=model).v_mean
    target["lat"] = target["lat"][::target_step]
    actual = source.isel(lat=slice(None, None, source_step)).mgk.krige(
        "v", target, covariance=model
    )
    xr.testing.assert_allclose(actual.v_mean, expected[::target_step], atol=1e-9)


@far
def test_zeros_come_back_as_a_point_mass():
    source = sites(np.arange(10), [0, 0, 0, 0, 0, 0, 1, 2, 3, 4])
    post = source.mgk.krige("v", {"x": [1e3]}, covariance=xmgk.Exponential(1, 1))
    assert_array_equal(post.mgk.quantile([0, 1e-9, 0.5]), 0)
    assert post.mgk.prob_below(0) == 0
    close(post.mgk.prob_above(0), 0.4)


def test_a_dry_day_is_certain_and_leaves_the_others_alone():
    values = np.random.default_rng(0).gamma(1, size=(3, 12))
    values[1] = 0
    source, target = sites(np.arange(12), values), {"x": np.linspace(0, 11, 30)}
    options = {"covariance": xmgk.Exponential(2, 1), "quantiles": [0.01, 0.99]}
    post = source.mgk.krige("v", target, **options).compute()
    for name in "v_mean", "v_variance", "v_quantile":
        assert_array_equal(post[name].isel(day=1), 0)
    others = source.isel(day=[0, 2]).mgk.krige("v", target, **options)
    xr.testing.assert_allclose(post.isel(day=[0, 2]), others, atol=1e-12)


def test_a_lone_dry_day_needs_no_model():
    source = sites(np.arange(5), np.zeros(5))
    assert_array_equal(moments(source.mgk.krige("v", {"x": [0.5]})), 0)
    with pytest.raises(ValueError, match="cannot be fitted"):
        source.mgk.fit("v")


@far
def test_a_lognormal_far_from_the_data():
    options = {"covariance": xmgk.Exponential(1, 1), "transform": scipy.stats.lognorm(1)}
    post = sites([0, 1], [1, 2]).mgk.krige("v", {"x": [1e3]}, **options)
    assert_allclose(moments(post), (1.648721, 4.670774), rtol=2e-4)
    close(post.mgk.quantile([0.5, 0.95]).squeeze(), [1, 5.180252])


@pytest.mark.parametrize("count", [10, 900])
def test_a_lapse_rate_is_found(count):
    rng = np.random.default_rng(0)
    height = rng.uniform(0, 1000, count)
    source = sites(rng.random((count, 2)), 15 - 0.0065 * height, height=height)
    target = sites([[0.5, 0.5]], height=[2000])
    post = source.mgk.gp("v", target, drift=["height"], covariance=xmgk.Exponential(0.2, 1))
    close(post.v_mean, 2)


@pytest.mark.parametrize(
    ("scale", "error", "corner", "center"),
    [
        (0.2, 1, (0.500001, 0.5), (0.000965, 0.999993)),
        (0.2, 0, (1, 0), (0.001930, 0.999985)),
        (0.7, 1, (0.554996, 0.467510), (0.210597, 0.494254)),
    ],
)
def test_the_cell_of_schlegel(scale, error, corner, center):
    source = sites([(0, 0), (1, 0), (1, 1), (0, 1)], [1, 1, -1, 0])
    options = {"covariance": xmgk.SquaredExponential(scale, 1), "error_variance": error, "mean": 0}
    close(moments(source.mgk.gp("v", sites([(0, 0), (0.5, 0.5)]), **options)), [corner, center])


def test_the_field_of_schlegel():
    axis = (np.arange(12) - 5.5) * 0.3
    points = mesh(axis, axis, axis)
    values = np.linalg.norm(points - [1, 0, 0], axis=1) * np.linalg.norm(points + [1, 0, 0], axis=1)
    source = xr.Dataset(
        {"v": (tuple("xyz"), values.reshape(12, 12, 12))}, dict.fromkeys("xyz", axis)
    )
    options = {"covariance": xmgk.SquaredExponential(0.3, 0.2), "neighborhood": xmgk.Global()}
    post = source.mgk.gp("v", dict.fromkeys("xyz", 0.0), error_variance=0.1, **options)
    close(moments(post), (1.083945, 0.034482))


def test_errors_pass_through_a_linear_transform_unchanged():
    rng = np.random.default_rng(0)
    source = sites(rng.random((30, 2)), rng.normal(10, 3, 30), error=rng.uniform(0, 3, 30) ** 3)
    target, shared = sites(rng.random((20, 2))), {"error_variance": "error"}
    through = source.mgk.krige(
        "v",
        target,
        covariance=xmgk.Exponential(0.3, 1),
        transform=scipy.stats.norm(10, 3),
        **shared,
    )
    direct = source.mgk.gp("v", target, covariance=xmgk.Exponential(0.3, 9), mean=10, **shared)
    assert_allclose(moments(through), moments(direct), rtol=1e-3)


def test_an_error_under_a_lognormal_gives_the_bayesian_moments():
    y = np.linspace(-8, 8, 20001)
    weights = scipy.stats.norm.pdf(y) * scipy.stats.norm.pdf(2 - np.exp(y), scale=0.7)
    mean = np.average(y, weights=weights)
    options = {"covariance": xmgk.Exponential(1, 1), "transform": scipy.stats.lognorm(1)}
    post = sites([0], [2.0]).mgk.krige("v", error_variance=0.49, **options)
    expected = mean, np.average((y - mean) ** 2, weights=weights)
    assert_allclose(moments(post, "v_latent"), expected, rtol=0.02)


@pytest.mark.parametrize("method", ["gp", "krige"])
def test_a_background_comes_off_and_goes_back_on(method):
    rng = np.random.default_rng(0)
    source = sites(rng.random((30, 2)), rng.normal(size=30), first=rng.normal(0, 9, 30))
    target, model = sites(rng.random((9, 2)), first=rng.normal(0, 9, 9)), xmgk.Exponential(0.3, 1)
    plain = getattr(source.mgk, method)("v", target, covariance=model, mean=0)
    source["v"] = source.v + source["first"]
    post = getattr(source.mgk, method)("v", target, covariance=model, mean="first")
    assert_allclose(post.v_mean, plain.v_mean + target["first"], atol=1e-9)
    assert_allclose(post.mgk.quantile(0.9), plain.mgk.quantile(0.9) + target["first"], atol=1e-9)
    assert_allclose(post.mgk.prob_below(target["first"]), plain.mgk.prob_below(0), atol=1e-9)


def test_masked_cells_are_nan_and_the_rest_unchanged():
    source = strip(("y", "x")).expand_dims(day=2)
    mask = xr.DataArray(np.random.default_rng(0).random((2, 100)) < 0.5, dims=("day", "x"))
    options = {"covariance": xmgk.Exponential(5, 1), "thresholds": [0]}
    masked, whole = source.mgk.krige("v", mask=mask, **options), source.mgk.krige("v", **options)
    for name in "v_mean", "v_variance", "v_prob_below":
        xr.testing.assert_allclose(masked[name], whole[name].where(mask), atol=1e-9)


@pytest.mark.parametrize("method", ["gp", "krige"])
def test_a_datum_is_neither_below_nor_above_itself(method):
    rng = np.random.default_rng(0)
    source = sites(rng.random((900, 2)), rng.normal(3, 2, 900).round(1))
    target = sites(np.vstack([np.column_stack([source.x, source.y]), rng.random((1000, 2))]))
    post = getattr(source.mgk, method)("v", target, covariance=xmgk.Exponential(0.1, 1))
    post, truth = post.isel(site=slice(900)).compute(), source.v
    assert_allclose(post.v_mean, truth, atol=1e-11)
    assert_array_equal(post.v_variance, 0)
    assert_array_equal(post.mgk.prob_below(truth) + post.mgk.prob_above(truth), 0)


def test_a_data_array_needs_no_name():
    array = strip(("y", "x")).v
    expected = array.mgk.krige(covariance=xmgk.Exponential(5, 1)).v_mean
    assert_array_equal(
        array.rename(None).mgk.krige(covariance=xmgk.Exponential(5, 1)).value_mean, expected
    )


def test_the_input_is_never_changed():
    source = strip(("lat", "lon")).assign(error=lambda ds: 0.1 + 0 * ds.v)
    before = source.copy(deep=True)
    source.mgk.krige("v", error_variance="error", covariance=xmgk.Exponential(300, 1)).compute()
    xr.testing.assert_identical(source, before)
    assert all(not variable.encoding for variable in source.variables.values())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"var": "w"}, "var='w' is not in the source"),
        ({"quantiles": [95]}, r"quantiles=\[95\] lies outside.*0.95"),
        ({"thresholds": ["1"]}, "thresholds=.*not a number"),
        ({"error_variance": -1}, "error_variance holds -1"),
        ({"error_variance": np.ones(3)}, "error_variance is a ndarray"),
        ({"error_variance": "gappy"}, "error_variance is NaN where 2 was observed"),
        ({"covariance": "exponential"}, "covariance='exponential'"),
        ({"covariance": xmgk.Exponential}, "covariance=<class"),
        ({"covariance": xmgk.Exponential(1, 0)}, "no variance"),
        ({"covariance": xmgk.Exponential((1, 2), 1)}, "2 scales"),
        ({"transform": scipy.stats.lognorm}, "frozen distribution"),
        ({"neighbourhood": None}, "Did you mean 'neighborhood'"),
        ({"drift": "height"}, r"such as \['height'\]"),
        ({"drift": ["gappy"], "target": {"x": [1]}}, "'gappy' is not in the target"),
        ({"mask": "v"}, "mask holds 2"),
        ({"chunks": {"lon": 5}}, r"chunks names \['lon'\]"),
        ({"chunks": 0}, "chunks=0"),
        ({"geometry": "flat"}, "geometry='flat'"),
        ({"target": np.zeros(3)}, "target is a ndarray"),
        ({"target": {"lon": [1], "lat": [1]}}, "target has no coordinates that match"),
        ({"target": {"x": []}}, "target is empty"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*lack a covariate")
def test_bad_input_is_named_at_the_call(options, message):
    source = sites([0, 1, 2], [1, 2, 3], gappy=[1, np.nan, 1])
    with pytest.raises((ValueError, TypeError), match=message):
        source.mgk.krige(**{"var": "v", "covariance": xmgk.Exponential(1, 1)} | options)


def test_global_refuses_what_memory_cannot_hold():
    source = xr.Dataset(
        {"v": (("y", "x"), np.zeros((1000, 1000)))}, {"y": range(1000), "x": range(1000)}
    )
    with pytest.raises(ValueError, match=r"Global\(\) on 1,000,000 locations needs.*Patches"):
        source.mgk.gp("v", neighborhood=xmgk.Global(), **M)


def test_data_outside_a_given_distribution_are_refused():
    post = sites([0, 1], [0.0, 2]).mgk.krige(
        "v", covariance=M["covariance"], transform=scipy.stats.lognorm(1)
    )
    with pytest.raises(ValueError, match="The data hold 0"):
        post.compute()
