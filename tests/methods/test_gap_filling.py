"""Gaps in regular grids, which windows fill where they can."""

import numpy as np
import pytest
import scipy.ndimage
import xarray as xr
from scipy.spatial.distance import cdist

import dense
import xmgk
from xmgk.chunks.tasks import gap_filling
from xmgk.solver.kriging import wide_gaps

ROUGH = xmgk.Exponential(20, 0.95) + xmgk.Nugget(0.05)
SMOOTH = xmgk.Matern(8, 0.95) + xmgk.Nugget(0.05)
PLANE = {"y": np.arange(141.0), "x": np.arange(150.0)}
GLOBE = {"lat": np.linspace(-90, 90, 121), "lon": np.arange(-180, 180, 1.5)}
REGION = {"lat": 40 + np.arange(141) / 10, "lon": 172 + np.arange(150) / 10}  # over the date line


def gappy(axes, model, missing=0.3, steps=3):
    field = xmgk.random_field(axes, model, realizations=steps, seed=1).rename(realization="day")
    field = field.transpose("day", *axes).compute()
    is_kept = np.random.default_rng(0).random(field.shape[1:]) > missing
    return field.where(is_kept).to_dataset(name="v")


def filled(source, model, target=None, **options):
    post = source.mgk.gp("v", target, covariance=model, **({"mean": 0} | options))
    return post[["v_mean", "v_variance"]].compute()


def against_dense(source, post, model, near, chosen):
    """The departure and the largest relative error of the variance, at the gaps `chosen`."""
    first, second = source.v.dims[1:]
    points = dense.mesh(source[first].values, source[second].values)
    if first == "lat":
        points = dense.on_sphere(points[:, 1], points[:, 0])
    values = source.v.values.reshape(len(source.day), -1)
    is_gap = np.isnan(values[0])
    near, chosen = (np.ravel(mask.broadcast_like(source.v[0])) for mask in (near, chosen))
    near, chosen = near & ~is_gap, chosen & is_gap
    between = model if not hasattr(model, "total_variance") else lambda a, b: model(cdist(a, b))
    cross = between(points[near], points[chosen])
    weights = np.linalg.solve(between(points[near], points[near]), cross)
    reference = values[:, near] @ weights, 1 - (cross * weights).sum(axis=0)
    mean, variance = (post[v].values.reshape(values.shape)[:, chosen] for v in post.data_vars)
    departure = np.sqrt(np.mean((mean - reference[0]) ** 2 / reference[1]))
    return departure, abs(variance / reference[1] - 1).max()


@pytest.fixture
def patched(monkeypatch):
    """How many targets were left to patches, by call."""
    counts, on_nodes = [], gap_filling._on_nodes

    def counted(job, wide, targets, data):
        counts.append(targets.size)
        return on_nodes(job, wide, targets, data)

    monkeypatch.setattr(gap_filling, "_on_nodes", counted)
    return counts


@pytest.mark.parametrize(("model", "most"), [(ROUGH, 0.02), (SMOOTH, 0.04)])
def test_windows_fill_scattered_gaps_up_to_the_corner(model, most, patched):
    source = gappy(PLANE, model)
    post = filled(source, model)
    assert patched == []
    corner = np.minimum(source.y - 141, source.x - 150)
    departure, error = against_dense(source, post, model, corner > -45, corner > -30)
    assert departure < most
    assert error < 0.01
    xr.testing.assert_equal(post.v_mean.where(source.v.notnull()), source.v)
    assert (post.v_variance.where(source.v.notnull(), 0) == 0).all()


def test_a_rotated_model_and_uneven_cells(patched):
    model = xmgk.Exponential((30, 15), 0.95, azimuth=30) + xmgk.Nugget(0.05)
    turn = np.radians(30)  # clockwise from y, which is the first column of the points
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]) / [[30], [15]]

    def between(a, b):
        distances = cdist(a @ axes.T, b @ axes.T)
        return 0.95 * np.exp(-distances) + 0.05 * (distances == 0)

    source = gappy({"y": 1.5 * PLANE["y"], "x": PLANE["x"]}, model)
    post = filled(source, model)
    assert sum(patched) < 100
    corner = np.maximum(source.y / 1.5, source.x)
    assert against_dense(source, post, between, corner < 45, corner < 30)[0] < 0.02


@pytest.mark.parametrize("width", [3, 7])
def test_stripes_that_a_window_cannot_see_across_go_to_patches(width, patched):
    model = xmgk.Exponential(8, 1)
    source = gappy(PLANE, model, missing=0.05)
    source = source.where((source.x % 13 >= width) | (source.y > 60))
    post = filled(source, model)
    assert sum(patched) > 0
    corner = np.maximum(source.y, source.x)
    assert against_dense(source, post, model, corner < 50, corner < 35)[0] < 0.02


def cloudy(axes, model, width=3.0, cover=0.35, steps=6):
    source = gappy(axes, model, missing=0.05, steps=steps)
    noise = np.random.default_rng(2).normal(size=source.v.shape[1:])
    thickness = source.v[0].copy(data=scipy.ndimage.gaussian_filter(noise, width, mode="wrap"))
    return source.where(
        thickness.drop_vars("day", errors="ignore") < thickness.quantile(1 - cover).item()
    )


@pytest.fixture
def rimmed(monkeypatch):
    """How many targets went to patches that take a rim, by call."""
    counts, solve = [], wide_gaps.solve

    def counted(wide, *others):
        counts.append((wide.of_targets >= 0).sum())
        return solve(wide, *others)

    monkeypatch.setattr(wide_gaps, "solve", counted)
    return counts


@pytest.mark.parametrize(("model", "most"), [(ROUGH, 0.02), (SMOOTH, 0.05)])
def test_clouds_are_filled_from_their_rims_up_to_the_corner(model, most, rimmed):
    source = cloudy(PLANE, model)
    corner = np.minimum(source.y - 141, source.x - 150)
    post = filled(source, model, mask=corner > -45)
    assert sum(rimmed) > 200
    departure, error = against_dense(source, post, model, corner > -70, corner > -45)
    assert departure < most
    assert error < 0.03


@pytest.mark.parametrize(("lon", "lat"), [(180, 10), (0, -55), (90, 62)])
def test_clouds_at_the_date_line_at_greenwich_and_towards_a_pole(lon, lat, rimmed):
    model = xmgk.Exponential(1500, 0.95) + xmgk.Nugget(0.05)
    source = cloudy(GLOBE, model, width=2.5, cover=0.45)
    source = source.where(abs(source.lat) < 90)
    points = dense.on_sphere(*np.meshgrid(source.lon, source.lat))
    distance = source.v[0].copy(data=cdist(points, dense.on_sphere(lon, lat)).reshape(121, 240))
    near, chosen = (distance < np.sort(distance.values.ravel())[count] for count in (5000, 1200))
    post = filled(source, model, mask=chosen)
    assert sum(rimmed) > 20
    assert against_dense(source, post, model, near, chosen)[0] < 0.02


@pytest.mark.parametrize(("axes", "scale"), [(PLANE, 20), (PLANE, 6), (GLOBE, 1500), (REGION, 60)])
def test_no_chunk_or_mask_shows_under_clouds(axes, scale, rimmed):
    model, (first, second) = xmgk.Exponential(scale, 0.95) + xmgk.Nugget(0.05), axes
    source = cloudy(axes, model, steps=1)
    is_wanted = (abs(source[first]) < 65) & source.v[0].notnull().any()
    post = filled(source, model, mask=is_wanted, chunks=-1)
    assert sum(rimmed) > 100
    is_wanted = is_wanted & source.v[0].copy(
        data=np.random.default_rng(0).random(source.v[0].shape) < 0.1
    )
    cut = source.transpose(second, ...).chunk({first: 21, second: 26})
    again = filled(cut, model, mask=is_wanted, chunks={first: 37, second: 45})
    for name in post.data_vars:
        expected = post[name].where(is_wanted)
        np.testing.assert_allclose(
            again[name].transpose(*expected.dims), expected, rtol=0, atol=1e-9
        )


def test_a_rim_does_not_hide_the_corners_of_a_rotated_square(rimmed):
    model = xmgk.Exponential((40, 10), 0.97, azimuth=45) + xmgk.Nugget(0.03)
    axes = np.array([[1, 1], [-1, 1]]) / np.sqrt(2) / [[40], [10]]

    def between(a, b):
        distances = cdist(a @ axes.T, b @ axes.T)
        return 0.97 * np.exp(-distances) + 0.03 * (distances == 0)

    source = cloudy(PLANE, model, width=6, cover=0.45)
    corner = np.maximum(source.y, source.x)
    post = filled(source, model, mask=corner < 64)
    assert sum(rimmed) > 500
    assert against_dense(source, post, between, corner < 95, corner < 64)[0] < 0.02


def test_a_faint_signal_under_a_large_nugget_is_no_case_for_windows(patched):
    model = xmgk.Exponential(300, 0.01) + xmgk.Nugget(0.99)
    source = gappy(PLANE, model, steps=1)
    filled(source, model, mask=(source.x < 8) & (source.y < 8))
    assert sum(patched) == source.v[0, :8, :8].isnull().sum()


@pytest.fixture(scope="module")
def globe():
    model = xmgk.Exponential(1500, 0.95) + xmgk.Nugget(0.05)
    source = gappy(GLOBE, model, missing=0.2)
    return source, model, filled(source, model)


@pytest.mark.parametrize(("lon", "lat"), [(180, 0), (0, -52), (90, 85)])
def test_the_globe_at_the_date_line_at_greenwich_and_by_a_pole(globe, lon, lat):
    source, model, post = globe
    source = source.where(abs(source.lat) < 90)  # dense kriging cannot take a pole's many nodes
    points = dense.on_sphere(*np.meshgrid(source.lon, source.lat))
    distance = source.v[0].copy(data=cdist(points, dense.on_sphere(lon, lat)).reshape(121, 240))
    post = filled(source, model, mask=distance < 1200) if lat > 80 else post
    near = distance < np.sort(distance.values.ravel())[2600]
    assert against_dense(source, post, model, near, distance < 1000)[0] < 0.02


def test_only_position_decides_on_the_globe(globe):
    source, model, post = globe
    is_wanted = abs(source.lat) < 60
    turned = (
        source.assign_coords(lon=source.lon % 360).sortby("lon").isel(lat=slice(None, None, -1))
    )
    turned = turned.transpose("lon", "day", "lat").chunk(lon=70, lat=50)
    again = filled(
        turned, model, mask=is_wanted.sortby("lat", False), chunks={"lon": 55, "lat": 45}
    )
    again = again.assign_coords(lon=(again.lon + 180) % 360 - 180).sortby(["lon", "lat"])
    xr.testing.assert_allclose(
        again.transpose(*post.dims), post.where(is_wanted), rtol=0, atol=1e-9
    )


def test_only_position_decides_in_a_region(patched):
    model, rng = xmgk.Matern(60, 0.95) + xmgk.Nugget(0.05), np.random.default_rng(0)
    source = gappy(REGION, model) + 280
    source["v"][1, 50:62, 70:90] = np.nan  # a cloud, on one day
    post = filled(source, model, mean=None)
    assert 0 < sum(patched) < 0.2 * source.v[0].isnull().sum()

    def assert_same(result, expected):
        for name in expected.data_vars:
            np.testing.assert_allclose(result[name], expected[name], rtol=0, atol=1e-9)

    shuffled = source.isel(lon=rng.permutation(150), lat=rng.permutation(141)).chunk(lon=60)
    assert_same(filled(shuffled, model, REGION, mean=None, chunks={"lat": 37}), post)
    assert_same(filled(source.isel(day=1), model, mean=None), post.isel(day=1))
    at = {name: xr.DataArray(rng.integers(45, 95, 60), dims="site") for name in REGION}
    sites = xr.Dataset(coords={name: source[name][at[name]].variable for name in REGION})
    assert_same(filled(source, model, sites, mean=None), post.isel(at))
    finer = {"lat": REGION["lat"][48:66], "lon": np.arange(3580, 3620) / 20}
    assert_same(
        filled(source, model, finer, mean=None).isel(lon=slice(None, None, 2)),
        post.isel(lat=slice(48, 66), lon=slice(70, 90)),
    )


def test_steps_whose_gaps_differ_only_far_away_keep_their_own_data():
    model, deep_in_a_gap = xmgk.Exponential(100, 1), {"y": [50.0], "x": [3.0]}
    source = gappy({"y": np.arange(100.0), "x": np.arange(400.0)}, model, missing=0, steps=2)
    source = source.where(source.x >= xr.DataArray([200, 90], dims="day"))
    both = filled(source, model, deep_in_a_gap)
    for day in range(2):
        alone = filled(source.isel(day=day), model, deep_in_a_gap)
        xr.testing.assert_allclose(both.isel(day=day), alone, rtol=0, atol=1e-9)


def test_an_empty_step_stays_empty():
    source = gappy(PLANE, ROUGH, steps=2)
    post = filled(source.where(source.day == source.day[0]), ROUGH, mean=None)
    assert post.v_mean[0].notnull().all()
    assert post.v_mean[1].isnull().all()
    assert post.v_variance[1].isnull().all()


def test_uneven_axes_get_no_windows(monkeypatch):
    monkeypatch.setattr(gap_filling, "krige", None)
    source = gappy({"y": PLANE["y"], "x": PLANE["x"] ** 1.05}, ROUGH, missing=0.02, steps=1)
    assert filled(source, ROUGH).v_mean.notnull().all()
