"""Files as users have them. Each kind must give the map of the same data, plainly labelled."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmgk
from dense import moments, sites

MODEL = xmgk.Exponential(400, 0.9) + xmgk.Nugget(0.1)
TARGET = {"lat": [41.3, 47.0], "lon": [-3.1, 2.2, 6.0]}
SAME = xmgk.NormalScore(weights=1)  # so that grids and lists of points have one table


def plain():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((2, 6, 7)) < 0.3, np.nan, rng.integers(1, 99, (2, 6, 7)))
    coords = {
        "time": xr.date_range("2000", periods=2),
        "lat": np.arange(40.0, 52, 2),
        "lon": np.arange(-6.0, 8, 2),
    }
    return xr.Dataset({"v": (("time", "lat", "lon"), values)}, coords)


def labelled(data, lon, lat, /, **names):
    return data.assign_coords(
        lon=data.lon.assign_attrs(lon), lat=data.lat.assign_attrs(lat)
    ).rename(names)


def curvilinear(data):
    lat, lon = (c.values for c in xr.broadcast(data.lat, data.lon))
    return xr.Dataset(
        {"v": (("time", "j", "i"), data.v.values)},
        {"time": data.time, "lon": (("j", "i"), lon), "lat": (("j", "i"), lat)},
    )


def listed(data):
    return data.stack(site=["lat", "lon"]).reset_index("site")


def in_radians(data):
    data = listed(data)
    data = data.assign_coords(lon=np.radians(data.lon), lat=np.radians(data.lat))
    attrs = ({"standard_name": name, "units": "radian"} for name in ("longitude", "latitude"))
    return labelled(data, *attrs, lon="clon", lat="clat")


def staggered(data):
    data = labelled(data, {"units": "degrees_east"}, {"units": "degrees_north"})
    return data.assign_coords(lon_u=("lon_u", data.lon.values + 1, data.lon.attrs))


KINDS = {
    "upper case": lambda d: d.rename(lon="LONGITUDE", lat="Lat"),
    "units alone": lambda d: labelled(
        d, {"units": "degree_E"}, {"units": "degreesN"}, lon="COADSX", lat="COADSY"
    ),
    "standard names": lambda d: labelled(
        curvilinear(d),
        {"standard_name": "longitude", "units": "degrees"},
        {"standard_name": "latitude"},
        lon="nav_lon",
        lat="nav_lat",
    ),
    "radians": in_radians,
    "data variables": lambda d: listed(d).reset_coords(["lon", "lat"]),
    "a MultiIndex": lambda d: d.stack(site=["lat", "lon"]),
    "longitudes past 360": lambda d: d.assign_coords(lon=d.lon + 360),
    "another order": lambda d: d.transpose("lon", "time", "lat").isel(lat=np.s_[::-1]),
    "float32": lambda d: d.astype("f4").assign_coords(lon=d.lon.astype("f4")),
    "a declared fill value": lambda d: d.assign(
        v=d.v.fillna(-9999).astype("i2").assign_attrs(_FillValue=-9999)
    ),
    "x and y beside": lambda d: curvilinear(d).assign_coords(
        x=("i", np.arange(7)), y=("j", np.arange(6))
    ),
    "positions repeated in time": lambda d: xr.concat(
        [curvilinear(d).isel(time=[t]) for t in (0, 1)], "time", coords="all"
    ),
    "a repeated column": lambda d: (
        curvilinear(d).isel(i=[*range(7), 0]).assign(v=lambda c: c.v.where(c.i < 7))
    ),
    "staggered": staggered,
    "a scalar level": lambda d: d.assign_coords(z=2.0),
    "another calendar": lambda d: d.assign_coords(
        time=xr.date_range("2000", periods=2, calendar="360_day")
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_as_a_source(kind):
    expected = moments(plain().mgk.krige("v", TARGET, covariance=MODEL, transform=SAME))
    assert_allclose(
        moments(KINDS[kind](plain()).mgk.krige("v", TARGET, covariance=MODEL, transform=SAME)),
        expected,
        atol=1e-7,
    )


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "a MultiIndex"])
def test_as_a_target_through_a_file(kind, tmp_path):
    data = KINDS[kind](plain())
    data.mgk.krige("v", data, covariance=MODEL, transform=SAME).to_netcdf(tmp_path / "post.nc")
    actual = xr.load_dataset(tmp_path / "post.nc").mgk.quantile(0.9)
    expected = plain().mgk.krige("v", covariance=MODEL, transform=SAME).mgk.quantile(0.9)
    assert set(actual.dims) == set(data.v.dims)
    assert_allclose(np.unique(actual.round(4)), np.unique(expected.round(4)), atol=2e-4)


@pytest.mark.filterwarnings("error")
def test_names_with_spaces(tmp_path):
    source = labelled(
        plain(), {"units": "degrees_east"}, {}, v="air temp", lon="the east", time="the day"
    )
    source.mgk.krige("air temp", covariance=MODEL).to_netcdf(tmp_path / "post.nc")
    post = xr.load_dataset(tmp_path / "post.nc")
    assert_allclose(
        post.where(post.lat > 0).mgk.quantile(0.9),
        plain().mgk.krige("v", covariance=MODEL).mgk.quantile(0.9),
    )


def test_a_multiindex_stays_one():
    post = plain().stack(site=["lat", "lon"]).mgk.gp("v", covariance=MODEL)
    assert_allclose(moments(post.unstack("site")), moments(plain().mgk.gp("v", covariance=MODEL)))


def rotated():
    """Its origin lies at 2.5 W, 52.5 N."""
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_longitude": 177.5,
        "grid_north_pole_latitude": 37.5,
    }
    coords = {
        "j": ("j", [0.0, 1], {"standard_name": "grid_latitude"}),
        "i": ("i", [360.0, 365], {"standard_name": "grid_longitude"}),
    }
    return xr.Dataset(
        {"v": (("j", "i"), [[1.0, 2], [3, 4]], {"grid_mapping": "pole"}), "pole": ((), 0, pole)},
        coords,
    )


def test_a_rotated_pole():
    true = rotated().mgk.gp(
        "v", {"lon": [-2.5], "lat": [52.5, 53.5]}, covariance=xmgk.Exponential(400, 1)
    )
    assert_allclose(true.v_mean, [[1, 3]], atol=1e-6)
    back = true.mgk.gp("v_mean", rotated(), covariance=xmgk.Exponential(400, 1))
    assert_allclose(back.v_mean_mean[:, 0], [1, 3], atol=1e-6)
    assert back.v_mean_mean.grid_mapping == "pole"
    finer = rotated().mgk.gp("v", {"j": [1.0], "i": [5.0]}, covariance=MODEL)
    assert_allclose(finer.v_mean, 4)
    assert finer.pole.attrs == rotated().pole.attrs
    with pytest.raises(ValueError, match="rotated pole, but has no grid mapping"):
        rotated().drop_vars("pole").mgk.gp("v", TARGET, covariance=MODEL)


def projected(meridian=10.0, units="m"):
    crs = {"grid_mapping_name": "transverse_mercator", "longitude_of_central_meridian": meridian}
    data = plain().rename(lon="x", lat="y").assign_coords(spatial_ref=((), 0, crs))
    data.v.encoding["grid_mapping"], data.x.attrs["units"] = "spatial_ref", units
    return data


def test_projections_must_agree_or_have_lon_and_lat():
    post = projected().mgk.krige("v", projected(units="metre"), covariance=MODEL)
    assert post.spatial_ref.attrs == projected().spatial_ref.attrs
    assert (
        post.mgk.quantile(0.5).encoding == post.v_mean.encoding == {"grid_mapping": "spatial_ref"}
    )
    with pytest.raises(ValueError, match="different projections.*longitude_of_central_meridian"):
        projected().mgk.gp("v", projected(meridian=16), covariance=MODEL)
    with pytest.raises(ValueError, match="in 'm' in the source, but in 'km'"):
        projected().mgk.gp("v", projected(units="km"), covariance=MODEL)
    source, target = (
        projected(m).assign_coords(lon=lambda d: d.x, lat=lambda d: d.y) for m in (10, 16)
    )
    assert_allclose(
        moments(source.mgk.gp("v", target, covariance=MODEL)),
        moments(plain().mgk.gp("v", covariance=MODEL)),
    )


def test_z_is_a_coordinate_a_level_or_the_variable():
    cube = plain().rename(time="z", lon="x", lat="y").assign_coords(z=[0.0, 1])
    assert cube.mgk.gp("v", {"x": [0], "y": [44], "z": [0.5]}, covariance=MODEL).v_mean.shape == (
        1,
        1,
        1,
    )
    assert cube.mgk.gp("v", {"x": [0], "y": [44]}, covariance=MODEL).v_mean.dims == ("z", "x", "y")
    assert sites([(0, 0)], z=[3]).mgk.gp("z", {"x": [0], "y": [0]}, covariance=MODEL).z_mean == 3
    with pytest.raises(ValueError, match="3-D, but the target has no z"):
        sites([(0, 0, 0)], [3]).mgk.gp("v", {"x": [0], "y": [0]}, covariance=MODEL)


def test_coordinates_by_name():
    source = listed(plain()).rename(lon="east", lat="north")
    with pytest.raises(ValueError, match="no spatial coordinates.*'north', 'east'.*coords="):
        source.mgk.gp("v", covariance=MODEL)
    named = source.mgk.gp("v", coords=("east", "north"), geometry="sphere", covariance=MODEL)
    assert_allclose(moments(named), moments(listed(plain()).mgk.gp("v", covariance=MODEL)))


def test_missing_and_impossible_positions_are_dropped_with_a_warning():
    source = sites(
        [(0, 45), (1, 46), (np.nan, 45), (-790, 45), (2, -999)], [1, 2, 7, 8, 9], ("lon", "lat")
    )
    with pytest.warns(xmgk.XmgkWarning, match="3 of the observations have no position"):
        post = source.mgk.krige("v", covariance=MODEL)
    assert_allclose(post.v_mean, [1, 2, np.nan, np.nan, np.nan])


def test_swapped_and_far_positions_are_named():
    america = plain().assign_coords(lon=lambda d: d.lon - 100)
    with pytest.raises(ValueError, match="look swapped"):
        america.rename(lon="lat", lat="lon").mgk.gp("v", covariance=MODEL)
    with pytest.raises(ValueError, match="swapped"):
        plain().mgk.gp("v", coords=("lat", "lon"), covariance=MODEL)
    with pytest.warns(xmgk.XmgkWarning, match="far from all data.*swapped"):
        plain().mgk.gp("v", {"lon": TARGET["lat"], "lat": TARGET["lon"]}, covariance=MODEL)


@pytest.mark.filterwarnings("ignore:.*at one position disagree")
def test_moving_positions_are_never_pooled_silently():
    buoys = listed(plain())
    buoys = buoys.assign_coords(lon=buoys.lon + xr.DataArray([0, 0.5], dims="time"))
    with pytest.raises(ValueError, match="change along 'time'"):
        buoys.mgk.gp("v", TARGET, covariance=MODEL)
    in_time = MODEL * xmgk.Nugget(1, along="time")
    both, second = (
        b.mgk.gp("v", TARGET, covariance=in_time, mean=50) for b in (buoys, buoys.isel(time=[1]))
    )
    assert_allclose(both.v_mean[1], second.v_mean[0])
    with pytest.warns(xmgk.XmgkWarning, match="'time' differs between locations"):
        plain().to_dataframe().reset_index().to_xarray().mgk.gp("v", TARGET, covariance=MODEL)


@pytest.mark.parametrize("layout", ["contiguous", "indexed"])
def test_ragged_stations_are_refused_with_a_recipe_that_works(layout):
    ds = xr.Dataset(
        {"v": ("obs", [1.0, 2, 3]), "time": ("obs", xr.date_range("2000", periods=2)[[0, 1, 1]])},
        {"lon": ("station", [0, 1.0]), "lat": ("station", [45, 46.0])},
    )
    if layout == "contiguous":
        ds["rows"] = ("station", [2, 1], {"sample_dimension": "obs"})
    else:
        ds["rows"] = ("obs", [0, 0, 1], {"instance_dimension": "station"})
    with pytest.raises(ValueError, match="ragged") as refusal:
        ds.mgk.gp("v", covariance=MODEL)
    scope = {"ds": ds, "np": np}
    exec(str(refusal.value).partition("\n")[2], scope)
    assert_allclose(scope["ds"].mgk.gp("v", covariance=MODEL).v_mean, [[1, 1], [2, 3]])


@pytest.mark.parametrize("decode_coords", [True, "all"])
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_many_packed_files_with_bounds(tmp_path, decode_coords):
    data = plain().assign(
        edges=lambda d: d.lat + xr.DataArray([-1, 1], dims="side"),
        crs=((), 0, {"grid_mapping_name": "latitude_longitude"}),
    )
    data.lat.attrs["bounds"] = "edges"
    data.v.attrs.update(
        units="mm/day", grid_mapping="crs", valid_range=[0, 200], comment="of the source"
    )
    for day in range(2):
        data.isel(time=[day]).to_netcdf(
            tmp_path / f"{day}.nc",
            encoding={"v": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}},
        )
    with xr.open_mfdataset(tmp_path.glob("?.nc"), decode_coords=decode_coords) as source:
        source.mgk.krige("v", covariance=MODEL, thresholds=[5]).to_netcdf(tmp_path / "post.nc")
    post = xr.load_dataset(tmp_path / "post.nc")
    assert_allclose(moments(post), moments(plain().mgk.krige("v", covariance=MODEL)), atol=1e-9)
    assert (post.edges.dims, post.crs.dims, post.lat.bounds) == (("lat", "side"), (), "edges")
    assert post.v_variance.attrs == {
        "long_name": "variance of v",
        "units": "(mm/day)^2",
        "grid_mapping": "crs",
    }
    assert (post.v_prob_below.units, post.threshold.units) == ("1", "mm/day")
    assert "_FillValue" not in post.lat.encoding


def test_a_station_that_starts_late_keeps_its_position_in_the_result():
    rows = {"time": [0, 1, 1], "station": [0, 0, 1], "x": [2.0, 2, 7], "v": [1.0, 2, 3]}
    table = xr.Dataset({name: ("row", column) for name, column in rows.items()}).to_dataframe()
    source = table.set_index(["time", "station"]).to_xarray()
    post = source.mgk.gp("v", covariance=xmgk.Exponential(5, 1))
    assert post.x.values.tolist() == [2, 7]
