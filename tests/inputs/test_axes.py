"""Depths and times that a call would overlook, or read the wrong way."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmgk
from dense import moments, sites

MODEL = xmgk.Exponential(3, 9)
DAYS = xr.date_range("2001-03-01", periods=3)
IN_TIME = MODEL * xmgk.Exponential(np.timedelta64(1, "D"), 1, along="time")


def casts():
    return sites(np.repeat([(0, 0), (2, 1), (1, 3)], 3, axis=0), np.arange(9))


def series():
    source = sites([(0, 0), (2, 1)], [[1, 2], [5, 3], [0, 4]])
    return source.rename(day="time").assign_coords(time=DAYS)


@pytest.mark.filterwarnings("ignore:.*at one position disagree")
@pytest.mark.parametrize(
    ("name", "attrs", "is_coordinate"),
    [
        ("Depth", {}, False),
        ("PRES", {}, False),
        ("alt", {}, True),
        ("k", {"axis": "Z"}, True),
        ("p", {"positive": "down", "units": "hPa"}, False),
    ],
)
def test_a_level_for_each_row_is_named_and_the_remedy_works(name, attrs, is_coordinate):
    source = casts().assign({name: ("site", [5.0, 20, 60] * 3, attrs)})
    source = source.set_coords(name) if is_coordinate else source
    with pytest.warns(xmgk.XmgkWarning, match=f"'{name}' differs between locations"):
        source.mgk.gp("v", covariance=MODEL)
    post = source.mgk.gp("v", covariance=MODEL * xmgk.Exponential(30, 1, along=name))
    assert_allclose(post.v_mean, source.v, atol=1e-9)


def test_a_glider_and_a_lazy_table_are_named_but_not_the_altitude_of_stations():
    apart = sites([(0, 0), (2, 1), (1, 3)], [1, 2, 3])
    levels = ("site", [5.0, 20, 60])
    for source in apart.assign_coords(depth=levels), apart.assign(depth=levels).chunk():
        with pytest.warns(xmgk.XmgkWarning, match="'depth' differs"):
            source.mgk.gp("v", covariance=MODEL)
    altitude = (*levels, {"standard_name": "altitude", "positive": "up", "axis": "Z"})
    stations = apart.assign_coords(alt=altitude).assign(pressure=levels, depth=levels)
    assert_allclose(stations.mgk.gp("v", covariance=MODEL, coords=("x", "y")).v_mean, apart.v)


def cube(sign, positive):
    z = ("z", sign * np.array([1.0, 3]), {"positive": positive, "bounds": "edges"})
    return xr.Dataset(
        {"v": (("z", "y", "x"), np.arange(8.0).reshape(2, 2, 2))},
        {"z": z, "y": [0.0, 1], "x": [0.0, 1], "edges": (("z", "end"), sign * np.eye(2).cumsum(1))},
    )


@pytest.mark.parametrize(
    "options",
    [
        {"covariance": MODEL},
        {"covariance": MODEL * xmgk.Exponential(2, 1, along="z"), "coords": ("x", "y")},
    ],
)
def test_heights_meet_depths(options):
    down, up = cube(1, "down"), cube(-1, "up")
    post = down.mgk.gp("v", up, **options)
    assert_allclose(post.v_mean, down.v, atol=1e-9)
    assert_allclose(post.z, up.z)
    with pytest.warns(xmgk.XmgkWarning, match="positive down in the source and positive up"):
        assert_allclose(down.mgk.gp("v", cube(1, "up"), **options).v_mean, down.v, atol=1e-9)


def test_the_cells_of_heights_meet_depths():
    down, up = cube(1, "down"), cube(-1, "up")
    options = {"covariance": MODEL, "transform": None, "points": 2}
    assert_allclose(*(moments(down.mgk.block_average("v", to, **options)) for to in (up, down)))


def test_axes_in_different_units():
    source = sites([(0, 0), (2, 900)], [1, 2])
    source.x.attrs["units"], source.y.attrs["units"] = "kilometres", "m"
    with pytest.warns(xmgk.XmgkWarning, match="'x' is in 'kilometres' but 'y' is in 'm'"):
        source.mgk.gp("v", covariance=MODEL)
    source.mgk.gp("v", covariance=xmgk.Exponential((3000, 3), 1))
    source.rename(y="depth").mgk.gp("v", covariance=MODEL, coords=("x", "depth"))


def test_a_time_zone_on_one_side():
    zoned = series().assign_coords(time=DAYS.tz_localize("UTC").tz_convert("America/Denver"))
    for source, target in (zoned, series()), (series(), zoned):
        with pytest.warns(xmgk.XmgkWarning, match="America/Denver.*taken as UTC"):
            post = source.mgk.gp("v", target, covariance=IN_TIME)
        assert_allclose(post.v_mean, source.v, atol=1e-9)
    with pytest.raises(ValueError, match="time zone"):
        zoned.mgk.gp("v", covariance=MODEL, error_variance=series().v)
    for source in zoned, series():
        post = source.mgk.gp("v", {"x": [0], "y": [0]}, covariance=IN_TIME)
        assert_allclose(post.v_mean.squeeze(), source.v[:, 0], atol=1e-9)
        assert (post.indexes["time"] == source.indexes["time"]).all()


NOON = DAYS + np.timedelta64(12, "h")


@pytest.mark.parametrize(
    "times",
    [
        {"time": NOON},
        {"time": DAYS[:1]},
        {"valid": NOON},
        {"time": ("site", NOON[:2])},
        {"time": NOON[0]},
    ],
)
def test_a_targets_own_times_are_named(times):
    target = sites([(1, 1), (2, 2)]).assign_coords(times)
    with pytest.warns(xmgk.XmgkWarning, match="(time|valid)' is ignored"):
        series().mgk.gp("v", target, covariance=MODEL)


def test_times_that_only_label_a_target_are_not():
    whole = series().assign(guess=lambda d: d.v + 1)
    series().mgk.gp("v", whole.isel(time=[2, 1, 0]), covariance=MODEL)
    series().isel(time=[1, 2]).mgk.gp("v", whole.isel(time=0), covariance=MODEL)
    whole.isel(time=[1]).mgk.gp("v", whole, covariance=MODEL, mean="guess")
