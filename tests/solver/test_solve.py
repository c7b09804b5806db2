"""The engine against a dense solve."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import dense
import xmgk
from dense import moments, sites

seeds = st.integers(0, 2**31)
scales, variances = st.floats(0.05, 2), st.floats(0.1, 10)
families = st.sampled_from(
    [xmgk.Exponential, xmgk.Spherical, xmgk.Gaussian, xmgk.SquaredExponential]
)
structures = st.builds(lambda family, *a: family(*a), families, scales, variances) | st.builds(
    xmgk.Matern, scales, variances, st.sampled_from([0.3, 0.5, 1.0, 1.5, 2.5, 4.2, 50])
)
models = st.builds(
    lambda a, b, c, form: [a, a + b, a * b, (a + b) * c][form] + xmgk.Nugget(0.05),
    structures,
    structures,
    structures,
    st.integers(0, 3),
)


@given(seeds, models, st.integers(1, 3), st.integers(1, 120), st.floats(0, 0.6), st.booleans())
def test_few_data_are_solved_exactly(seed, model, dims, count, missing, noisy):
    rng = np.random.default_rng(seed)
    points, targets, values = (
        rng.random((count, dims)),
        rng.random((20, dims)),
        rng.normal(size=(4, count)),
    )
    values[:, 1:][rng.random((4, count - 1)) < missing] = np.nan
    noise = rng.random(values.shape[-1 - seed % 2 :]) * noisy
    post = sites(points, values, e=noise).mgk.gp(
        "v", sites(targets), covariance=model, error_variance="e", mean=0
    )
    for step, own, actual in zip(
        values, np.broadcast_to(noise, values.shape), moments(post), strict=True
    ):
        assert_allclose(actual.T, dense.krige(model, points, step, targets, own), atol=1e-7)


@given(
    seeds,
    st.integers(1, 3),
    st.integers(1, 24),
    st.floats(0, 0.4),
    st.sampled_from([None, "constant"]),
)
def test_nearest_solves_each_target_from_its_own_neighbors(seed, dims, count, missing, drift):
    rng, model = np.random.default_rng(seed), xmgk.Exponential(0.3, 1) + xmgk.Nugget(0.1)
    points, targets, values = (
        rng.random((500, dims)),
        rng.random((9, dims)),
        rng.normal(size=(2, 500)),
    )
    values[rng.random(values.shape) < missing] = np.nan
    options = {"covariance": model, "neighborhood": xmgk.Nearest(count), "mean": 0, "drift": drift}
    for step, actual in zip(
        values, moments(sites(points, values).mgk.gp("v", sites(targets), **options)), strict=True
    ):
        for target, own in zip(targets[:, None], actual, strict=True):
            near = np.argsort(cdist(target, points)[0] + 0 * step)[:count]
            ones = drift and (np.ones((count, 1)), np.ones((1, 1)))
            assert_allclose(
                own,
                np.ravel(dense.krige(model, points[near], step[near], target, drift=ones)),
                atol=1e-9,
            )


def test_sectors_limit_the_neighbors_on_each_side():
    rng, model = np.random.default_rng(0), xmgk.Exponential(0.3, 1)
    points, values, target = rng.random((200, 2)) ** 2, rng.normal(size=200), np.array([[0.3, 0.2]])
    order = np.argsort(cdist(target, points)[0])
    quadrant = (points[order] > target) @ [1, 2]
    near = np.concatenate([order[quadrant == number][:2] for number in range(4)])
    options = {"covariance": model, "neighborhood": xmgk.Nearest(20, per_sector=2), "mean": 0}
    actual = moments(sites(points, values).mgk.gp("v", sites(target), **options))
    assert_allclose(actual, np.ravel(dense.krige(model, points[near], values[near], target)))


def uniform(rng, dims=2, count=1500):
    return rng.random((count, dims)), rng.uniform(0.05, 0.95, (400, dims))


def clustered(rng):
    points = rng.random((25, 1, 2)) + 0.02 * rng.normal(size=(25, 50, 2))
    return np.vstack([*points, rng.random((250, 2))]), rng.uniform(0.05, 0.95, (400, 2))


def gapped(rng):
    points = dense.mesh(*[np.linspace(0, 1, 50)] * 2)
    inside = np.linalg.norm(points - 0.5, axis=1) < 0.3
    return points[~inside], points[inside]


def gridded(rng):
    return dense.mesh(*[np.arange(40.0)] * 2), rng.uniform(2, 37, (400, 2))


ROUGH = xmgk.Exponential(0.1, 0.95) + xmgk.Nugget(0.05)


@pytest.mark.parametrize(
    ("layout", "model", "noise", "limit"),
    [
        (uniform, ROUGH, 0, 0.02),
        (uniform, xmgk.Spherical(0.3, 0.9) + xmgk.Nugget(0.1), 0, 0.02),
        (uniform, xmgk.Matern(0.1, 1), 0.05, 0.05),
        (clustered, ROUGH, 0, 0.02),
        (gapped, ROUGH, 0, 0.02),
        (lambda rng: uniform(rng, 3), xmgk.Exponential(0.2, 0.95) + xmgk.Nugget(0.05), 0, 0.02),
        (lambda rng: uniform(rng, 1), ROUGH, 0, 0.02),
        *((gridded, xmgk.SquaredExponential(scale, 1), 0.1, 0.05) for scale in (0.7, 1.5, 3)),
    ],
)
def test_patches_stay_near_the_global_solution(layout, model, noise, limit):
    rng = np.random.default_rng(1)
    points, targets = layout(rng)
    values = dense.draw(model, points, rng, (3,)) + noise**0.5 * rng.normal(size=(3, len(points)))
    values[1, rng.random(len(points)) < 0.05] = values[2, rng.random(len(points)) < 0.5] = np.nan
    post = sites(points, values).mgk.gp(
        "v", sites(targets), covariance=model, error_variance=noise, mean=0
    )
    for step, actual in zip(values, moments(post), strict=True):
        reference = dense.krige(model, points, step, targets, noise)
        assert dense.departure(actual[:, 0], reference) < limit
        assert_allclose(actual[:, 1], reference[1], rtol=0.03)


@pytest.mark.filterwarnings("ignore:The target is far")
@pytest.mark.parametrize("neighborhood", [xmgk.Patches(), xmgk.Nearest(4)])
def test_a_long_range_reaches_far_beyond_the_data(neighborhood):
    source = sites(np.random.default_rng(0).random((600, 2)), np.ones(600))
    options = {"covariance": xmgk.Exponential(1e3, 1), "neighborhood": neighborhood, "mean": 0}
    post = source.mgk.gp("v", {"x": [1e3, 1e15], "y": 0.5}, **options)
    assert_allclose(post.v_mean, [np.exp(-1), 0], atol=0.005)


def test_the_whole_sphere_with_its_poles():
    rng, model = np.random.default_rng(0), xmgk.Exponential(2000, 0.95) + xmgk.Nugget(0.05)
    lon, lat = rng.uniform(0, 360, 1500), np.degrees(np.arcsin(rng.uniform(-1, 1, 1500)))
    values = dense.draw(model, dense.on_sphere(lon, lat), rng)
    grid = {"lon": np.arange(-180, 181, 15.0), "lat": np.arange(-90, 91, 10.0)}
    post = sites(np.column_stack([lon, lat]), values, ("lon", "lat")).mgk.gp(
        "v", grid, covariance=model, mean=0
    )
    targets, mean = dense.on_sphere(*dense.mesh(*grid.values()).T), post.v_mean.values
    assert (
        dense.departure(mean, dense.krige(model, dense.on_sphere(lon, lat), values, targets)) < 0.02
    )
    assert np.ptp(mean[:, [0, -1]], axis=0).max() < 1e-12
    assert_allclose(mean[0], mean[-1], atol=1e-12)


def test_anisotropy_is_a_stretch_of_space():
    rng = np.random.default_rng(0)
    points, targets = uniform(rng)
    turn = np.radians(30)
    stretch = np.array([[np.sin(turn), np.cos(turn)], [np.cos(turn), -np.sin(turn)]]).T / [
        0.3,
        0.06,
    ]
    values = dense.draw(xmgk.Exponential(1, 1), points @ stretch, rng)
    post = sites(points, values).mgk.gp(
        "v", sites(targets), covariance=xmgk.Exponential((0.3, 0.06), 1, azimuth=30), mean=0
    )
    reference = dense.krige(xmgk.Exponential(1, 1), points @ stretch, values, targets @ stretch)
    assert dense.departure(post.v_mean, reference) < 0.02


@pytest.mark.parametrize(
    ("lag", "expected"), [((0.3, 0.2, 0.1), 0.625112), ((-0.2, 0.4, 0.05), 0.448990)]
)
def test_anisotropy_in_three_dimensions_is_that_of_gstat(lag, expected):
    model = xmgk.Exponential((1, 0.5, 0.25), 1, azimuth=30, dip=20)
    post = sites([(0, 0, 0)], [1]).mgk.gp("v", sites([lag]), covariance=model, mean=0)
    assert_allclose(post.v_mean, expected, atol=1e-6)


@pytest.mark.parametrize(("count", "limit"), [(100, 1e-8), (1500, 0.02)])
@pytest.mark.parametrize("drift", ["constant", "linear", ["height"]])
def test_a_drift_and_its_uncertainty(count, limit, drift):
    rng = np.random.default_rng(0)
    points, targets = uniform(rng, count=count)
    # Flat over half the area, where a patch alone could not tell it from the constant.
    heights = [
        np.maximum(p[:, 0] - 0.5, 0) * rng.uniform(0, 2000, len(p)) for p in (points, targets)
    ]
    columns = {
        "constant": ([], []),
        "linear": (points.T, targets.T),
        "['height']": ([heights[0]], [heights[1]]),
    }
    functions = [
        np.column_stack([np.ones(len(p)), *c])
        for p, c in zip((points, targets), columns[str(drift)], strict=True)
    ]
    values = dense.draw(ROUGH, points, rng, (2,)) + functions[0] @ rng.normal(
        0, 5, functions[0].shape[1]
    )
    values[1, ::9] = np.nan
    post = sites(points, values, height=heights[0]).mgk.gp(
        "v", sites(targets, height=heights[1]), covariance=ROUGH, drift=drift
    )
    for step, actual in zip(values, moments(post), strict=True):
        reference = dense.krige(ROUGH, points, step, targets, drift=functions)
        assert dense.departure(actual[:, 0], reference) < limit
        assert_allclose(actual[:, 1], reference[1], rtol=limit)


def test_a_covariate_that_is_constant_near_a_target_does_no_harm():
    rng = np.random.default_rng(0)
    points, targets = uniform(rng, count=300)
    land = [1.0 * (p[:, 0] > 0.5) for p in (points, targets)]
    options = {"covariance": ROUGH, "drift": ["land"], "neighborhood": xmgk.Nearest(8)}
    post = sites(points, 2 + 3 * land[0], land=land[0]).mgk.gp(
        "v", sites(targets, land=land[1]), **options
    )
    assert_allclose(post.v_mean, 2 + 3 * land[1], atol=1e-8)


def test_the_map_has_no_seams():
    """Across 20,000 steps of a line, no jump stands out from the slope of a smooth field."""
    rng, model = np.random.default_rng(0), xmgk.Matern(0.1, 1)
    points = rng.random((1500, 2))
    source = sites(points, dense.draw(model, points, rng) + 0.3 * rng.normal(size=1500))
    line = sites(np.linspace([0, 0.2], [1, 0.7], 20_000))
    jumps = abs(
        np.diff(moments(source.mgk.gp("v", line, covariance=model, error_variance=0.1)), 2, axis=0)
    )
    assert jumps.max() < 2e-5


def gibbs(a, b):
    squares = a[:, -1:] ** 2 + b[:, -1] ** 2
    overlap = (2 * a[:, -1:] * b[:, -1] / squares) ** ((a.shape[1] - 1) / 2)
    return overlap * np.exp(-cdist(a[:, :-1], b[:, :-1], "sqeuclidean") / squares)


def test_gibbs_between_two_scales():
    options = {"covariance": xmgk.Gibbs("length", 1), "mean": 0}
    post = sites([0], [1], length=[1]).mgk.gp("v", sites([1], length=[2]), **options)
    assert_allclose(post.v_mean, 0.732295, atol=1e-6)


def test_gibbs_in_patches():
    rng = np.random.default_rng(0)
    points, targets = (np.column_stack([p, 0.02 + 0.08 * p[:, 0]]) for p in uniform(rng))
    values = dense.draw(gibbs, points, rng) + 0.3 * rng.normal(size=len(points))
    source, target = (
        sites(points[:, :2], values, length=points[:, 2]),
        sites(targets[:, :2], length=targets[:, 2]),
    )
    post = source.mgk.gp(
        "v", target, covariance=xmgk.Gibbs("length", 1), error_variance=0.1, mean=0
    )
    assert dense.departure(post.v_mean, dense.krige(gibbs, points, values, targets, 0.1)) < 0.05


def days(count):
    return np.timedelta64(int(24 * count), "h")


def in_time(family, scale):
    return family(days(scale), 1, along="time")


@pytest.mark.parametrize(
    "model",
    [
        xmgk.Exponential(0.3, 1) * in_time(xmgk.Exponential, 3),
        xmgk.Spherical(0.6, 1) * in_time(xmgk.Spherical, 6),
        (xmgk.Gaussian(0.2, 0.8) + xmgk.Nugget(0.2)) * in_time(xmgk.Exponential, 2),
        xmgk.Exponential(0.4, 0.6) * in_time(xmgk.Gaussian, 5)
        + xmgk.Spherical(0.2, 0.3) * in_time(xmgk.Exponential, 1)
        + xmgk.Nugget(0.1) * xmgk.Nugget(1, along="time"),
        xmgk.Exponential(0.3, 0.8) * in_time(xmgk.Exponential, 3) + xmgk.Nugget(0.2),
    ],
)
def test_space_and_time(model):
    def covariance(a, b):
        return model(cdist(a[:, 1:], b[:, 1:]), time=86400 * cdist(a[:, :1], b[:, :1]))

    def with_times(times, places):
        return np.column_stack([np.repeat(times, len(places)), np.tile(places, (len(times), 1))])

    rng, start = np.random.default_rng(0), np.datetime64("2020-01-01", "ns")
    places, wanted = rng.random((50, 2)), rng.uniform(0.1, 0.9, (12, 2))
    times, other_times = np.sort(rng.choice(55, 40, replace=False)), np.arange(2, 50, 1.5)
    values = dense.draw(covariance, with_times(times, places), rng).reshape(40, 50)
    values[rng.random(values.shape) < 0.1] = values[20] = np.nan
    source = sites(places, values).rename(day="time").assign_coords(time=start + times * days(1))
    target = sites(wanted).assign_coords(time=start + (24 * other_times).astype("m8[h]"))
    post = source.chunk(time=10).mgk.gp("v", target, covariance=model, mean=0)
    reference = dense.krige(
        covariance, with_times(times, places), values.ravel(), with_times(other_times, wanted)
    )
    assert post.v_mean.dims == ("time", "site")
    assert dense.departure(post.v_mean, reference) < 0.05


def test_calendars_and_depths_act_as_times_do():
    rng = np.random.default_rng(0)
    source = sites(rng.random((8, 2)), rng.normal(size=(6, 8)))
    space = xmgk.Exponential(0.3, 1)
    by_number = source.assign_coords(day=np.arange(6.0)).mgk.krige(
        "v", {"x": [0.5], "y": [0.5]}, covariance=space * xmgk.Gaussian(2, 1, along="day")
    )
    for calendar in "standard", "360_day", "noleap":
        dated = source.assign_coords(day=xr.date_range("2001-02-26", periods=6, calendar=calendar))
        post = dated.mgk.krige(
            "v", {"x": [0.5], "y": [0.5]}, covariance=space * xmgk.Gaussian(days(2), 1, along="day")
        )
        assert_allclose(moments(post), moments(by_number), atol=1e-9)
        assert post.day.equals(dated.day)
    with pytest.raises(ValueError, match="holds times. Pass a timedelta"):
        dated.mgk.gp("v", covariance=space * xmgk.Gaussian(2, 1, along="day"))


def test_steps_with_errors_of_their_own_are_as_each_alone_and_near_dense():
    rng, model = np.random.default_rng(0), xmgk.Exponential(0.5, 0.9) + xmgk.Nugget(0.1)
    points = rng.random((2000, 2))
    points = points[np.hypot(*(points - 0.5).T) > 0.3]  # a patch in the gap has very many members
    targets = np.vstack([rng.random((200, 2)), 0.5 + 0.01 * rng.random((2100, 2))])
    noise = np.exp(rng.normal(-3, 2, (6, len(points))))
    noise[4] = noise[3]
    field = xmgk.random_field(sites(points), model, realizations=6, seed=0).values
    values = field + np.sqrt(noise) * rng.normal(size=noise.shape)
    values[0, ::20] = values[1, ::2] = values[2, ::20] = noise[2, ::20] = np.nan
    source, options = sites(points, values, e=noise), {"covariance": model, "error_variance": "e"}
    options |= {"drift": "linear", "chunks": -1}
    together = moments(source.mgk.gp("v", sites(targets), **options))
    for step, actual in enumerate(together):
        alone = source.isel({source.v.dims[0]: step}).mgk.gp("v", sites(targets), **options)
        assert_allclose(actual, moments(alone), rtol=0, atol=1e-10)
    drift = tuple(np.column_stack([np.ones(len(x)), x]) for x in (points, targets[:200]))
    mean, variance = dense.krige(model, points, values[5], targets[:200], noise[5], drift=drift)
    assert np.sqrt(np.mean((together[5, :200, 0] - mean) ** 2 / variance)) < 0.02
    assert_allclose(together[5, :200, 1], variance, rtol=0.02)
