"""Backgrounds, covariates and masks on grids and times of their own."""

import dask
import numpy as np
import pandas as pd
import pytest
import scipy.interpolate
import xarray as xr

import xmgk
from xmgk.solver.spaces import unrotate

MODEL = xmgk.Exponential(300, 1)
TIMES = pd.date_range("2020-02-27 06:00", periods=5, freq="30h")
GRID = {"lon": np.linspace(-8, 8, 7), "lat": np.linspace(42, 53, 5)}


def smooth(lon, lat):
    return 3 * np.sin(np.radians(4 * lon)) + np.cos(np.radians(5 * lat))


def on_axes(lon, lat):
    axes = xr.Dataset(coords={"lon": lon, "lat": lat})
    return smooth(axes.lon, axes.lat).rename("f").T


@pytest.fixture
def stations():
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-9, 9, 30), rng.uniform(41, 54, 30)
    values = smooth(lon, lat) + rng.normal(size=(5, 30))
    coords = {"time": TIMES, "lon": ("station", lon), "lat": ("station", lat)}
    return xr.Dataset({"v": (("time", "station"), values)}, coords)


@pytest.fixture
def field():
    return on_axes(np.arange(-12, 12.1, 0.5), np.arange(38, 57.1, 0.5))


def at_target(stations, field, target=GRID, **options):
    """Under a pure nugget, the map is the background."""
    return stations.mgk.gp("v", target, covariance=xmgk.Nugget(1), mean=field, **options).v_mean


def at_source(stations, field):
    return stations.mgk.cross_validate(
        "v", covariance=xmgk.Nugget(1), transform=None, mean=field
    ).v_mean


def rotated():
    rlon, rlat = np.arange(-12, 12.1, 0.25), np.arange(-10, 10.1, 0.25)
    attrs = {"grid_north_pole_longitude": -175.0, "grid_north_pole_latitude": 42.0}
    pole = xr.Variable((), 0, attrs | {"grid_mapping_name": "rotated_latitude_longitude"})
    lon, lat = unrotate(rlon[None], rlat[:, None], (-175, 42, 0))
    field = xr.DataArray(smooth(lon, lat), {"rlat": rlat, "rlon": rlon})
    return field.assign_coords(pole=pole), lon, lat


def curvilinear():
    field, lon, lat = rotated()
    coords = {"longitude": (("j", "i"), lon % 360), "latitude": (("j", "i"), lat)}
    return xr.DataArray(field.values, coords, ("j", "i"))


GRIDS = {
    "from Greenwich, north first": lambda: on_axes(
        np.arange(0.1, 360, 0.5), np.arange(60, 30, -0.5)
    ),
    "beyond 360, closed": lambda: on_axes(np.arange(21, 381.1, 0.5), np.arange(30, 60, 0.5)),
    "cut across Greenwich": lambda: on_axes(np.r_[0:12:0.5, 348:360:0.5], np.arange(30, 60, 0.5)),
    "rotated": lambda: rotated()[0],
    "curvilinear": curvilinear,
}


@pytest.mark.parametrize("kind", GRIDS)
def test_a_grid_is_matched_by_position(stations, kind):
    field = GRIDS[kind]()
    for result in at_target(stations, field), at_source(stations, field):
        error = result - smooth(result.lon, result.lat)
        assert abs(error.values).max() < 1e-3


def test_the_result_is_that_of_interpolating_by_hand(stations):
    rng = np.random.default_rng(1)
    axes = {"lat": np.sort(rng.uniform(35, 60, 20)), "lon": np.sort(rng.uniform(-20, 20, 25))}
    field = xr.DataArray(rng.normal(size=(20, 25)), axes)
    by_hand = scipy.interpolate.RegularGridInterpolator(tuple(axes.values()), field.values)
    target = xr.Dataset(coords=GRID)
    held = [
        side.assign(f=xr.apply_ufunc(lambda y, x: by_hand((y, x)), side.lat, side.lon))
        for side in (stations, target)
    ]
    for named, given in ({"mean": "f"}, {"mean": field}), ({"drift": ["f"]}, {"drift": [field]}):
        expected = held[0].mgk.krige("v", held[1], covariance=MODEL, **named)
        post = stations.mgk.krige("v", target, covariance=MODEL, **given)
        for name in "v_mean", "v_variance":
            xr.testing.assert_allclose(post[name], expected[name].transpose(*post[name].dims))


def test_a_name_that_only_the_target_holds_is_sampled_in_its_projection(stations, field):
    source = stations.rename(lon="x", lat="y")
    dem = (2 * field.lon - field.lat).rename(lon="x", lat="y").to_dataset(name="z0")[["z0"]]
    post = source.mgk.gp("v", dem, covariance=MODEL, drift=["z0"])
    held = source.assign(z0=2 * source.x - source.y)
    xr.testing.assert_allclose(post, held.mgk.gp("v", dem, covariance=MODEL, drift=["z0"]))


def test_a_field_from_the_target_has_the_targets_grid_mapping(stations):
    target = rotated()[0][::4, ::4].to_dataset(name="f").reset_coords("pole")
    by_name = stations.mgk.gp("v", target, covariance=MODEL, mean="f")
    xr.testing.assert_equal(stations.mgk.gp("v", target, covariance=MODEL, mean=target.f), by_name)


def test_equal_dims_do_not_make_equal_positions(stations):
    field = curvilinear().assign_coords(j=np.arange(81), i=np.arange(97))
    target = field.rename(longitude="lon", latitude="lat")[20:60:8, 20:60:8]
    result = at_target(stations, field, target.assign_coords(lon=target.lon + 1))
    assert abs((result - smooth(result.lon, result.lat)).values).max() < 1e-3


@pytest.mark.parametrize(
    ("dim", "labels"),
    [
        ("month", np.arange(1, 13)),
        ("season", ["DJF", "JJA", "MAM", "SON"]),
        ("dayofyear", np.arange(1, 367)),
        ("hour", [0, 6, 12, 18]),
        ("valid_time", pd.date_range("2020-02-01", "2020-03-10", freq="6h")[::-1]),
    ],
)
def test_times_and_cycles_are_matched(stations, field, dim, labels):
    offsets = xr.DataArray(np.arange(len(labels)) * 1.5, {dim: labels})
    wanted = stations.time if dim == "valid_time" else getattr(stations.time.dt, dim)
    for sample in at_target, at_source:
        added = sample(stations, field + offsets) - sample(stations, field)
        assert abs((added - offsets.sel({dim: wanted})).values).max() < 1e-9


def test_a_track_takes_the_field_at_each_of_its_times(stations, field):
    track = stations.isel(time=xr.DataArray(np.arange(30) % 5, dims="station"))
    offsets = xr.DataArray(np.arange(5.0), {"time": TIMES})
    model = MODEL * xmgk.Exponential(np.timedelta64(1, "D"), 1, along="time")
    held = track.assign(f=field.interp(lon=track.lon, lat=track.lat) + np.arange(30) % 5)
    results = [
        held.mgk.cross_validate("v", covariance=model, transform=None, mean=mean).v_mean
        for mean in ("f", field + offsets)
    ]
    np.testing.assert_allclose(*results)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.expand_dims(time=TIMES[1:]), "lacks time=2020-02-27"),
        (lambda f: f.expand_dims(time=TIMES[:1]), "lacks time=2020-02-28"),
        (lambda f: f.expand_dims(date=TIMES + pd.Timedelta("1h")), "lacks date="),
        (lambda f: f.expand_dims(time=TIMES).convert_calendar("noleap"), "calendar 'noleap'"),
        (lambda f: f.expand_dims(month=np.arange(12)), "labels from 1 to 12"),
        (lambda f: f.expand_dims(month=[1, 2]), "lacks month=3"),
        (lambda f: f.expand_dims(member=2), "matches nothing"),
        (lambda f: f.assign_coords(lon=f.lon + 100), "covers none"),
        (lambda _: curvilinear().pipe(lambda f: f.assign_coords(latitude=-f.latitude)), "none"),
        (lambda f: f.rename(lon="x", lat="y"), "cannot be placed"),
        (lambda f: f.stack(cell=["lat", "lon"]).reset_index("cell"), "no grid"),
    ],
)
def test_what_cannot_be_matched_is_refused(stations, field, change, message):
    with pytest.raises(ValueError, match=message):
        stations.mgk.gp("v", GRID, covariance=MODEL, drift=[change(field)])


def test_one_moment_does_not_serve_for_another(stations, field):
    with pytest.raises(ValueError, match="is for 2020-02-27"):
        at_target(stations.isel(time=1), field.assign_coords(time=TIMES[0]))


@pytest.mark.parametrize("is_curvilinear", [False, True])
def test_stations_outside_or_on_gaps_are_counted_and_dropped(stations, field, is_curvilinear):
    field = field.sel(lon=slice(None, 6)).where(field.lat < 49.6)
    if is_curvilinear:
        lon, lat = (c.variable for c in xr.broadcast(field.lon, field.lat))
        field = xr.DataArray(field.values, dims=("j", "i")).assign_coords(
            lon=(("i", "j"), lon.values), lat=(("i", "j"), lat.values)
        )
    is_kept = (stations.lon < 6.25) & (stations.lat < 49.75)
    with pytest.warns(xmgk.XmgkWarning, match=f"^{int((~is_kept).sum())} of the 30 locations"):
        post = stations.mgk.gp("v", GRID, covariance=MODEL, drift=[field])
    kept = stations.isel(station=is_kept.values).mgk.gp("v", GRID, covariance=MODEL, drift=[field])
    xr.testing.assert_allclose(post, kept)
    assert (post.v_mean.notnull() == (post.lon < 6.25) & (post.lat < 49.75)).all()
    with pytest.warns(xmgk.XmgkWarning, match="observations lie outside the field"):
        stations.mgk.gp("v", GRID, covariance=MODEL, drift=[field.chunk()]).compute()


def test_a_mask_takes_the_nearest_cell(stations, field):
    mask = field.copy(data=np.random.default_rng(2).random(field.shape) < 0.5)[:, :30]
    post = stations.mgk.gp("v", GRID, covariance=MODEL, mask=mask)
    expected = mask.sel(GRID, method="nearest").assign_coords(GRID) & (post.lon < 3)
    assert (post.v_mean.notnull() == expected).all()


def test_only_the_needed_chunks_are_read_and_not_at_the_call(stations):
    times = pd.date_range(TIMES[0], periods=10, freq="30h")
    field = on_axes(np.arange(-40, 40.0), np.arange(20, 80.0)).expand_dims(time=times)
    read = set()

    def note(block, block_id):
        read.add(block_id)
        return block

    lazy = field.chunk(time=5, lat=20, lon=20)
    lazy.data = lazy.data.map_blocks(note, meta=np.empty((0, 0, 0)))
    with dask.config.set(scheduler="synchronous"):
        result = at_target(stations, lazy, chunks={"time": 2, "lon": 3})
        assert not read
        np.testing.assert_array_equal(result, at_target(stations, field))
    assert read == {(0, 1, 1), (0, 1, 2)}


def test_one_point_may_be_the_target(stations, field):
    result = at_target(stations, field, {"lon": 1.0, "lat": 45.0})
    np.testing.assert_allclose(result, smooth(1, 45))


def test_linear_among_covariates_is_the_coordinates(stations, field):
    source, field = (each.rename(lon="x", lat="y") for each in (stations, field))
    target = field[::6, ::6].to_dataset()

    def mapped(source, target, drift):
        return source.mgk.gp("v", target, covariance=xmgk.Exponential(4, 1), drift=drift).v_variance

    expected = mapped(source, target, ["x", "y", field])
    xr.testing.assert_allclose(mapped(source, target, ["linear", field]), expected)
    xr.testing.assert_equal(mapped(source, target, ["linear"]), mapped(source, target, "linear"))
    named = (each.assign(linear=each.x) for each in (source, target))
    xr.testing.assert_allclose(mapped(*named, ["linear"]), mapped(source, target, ["x"]))
