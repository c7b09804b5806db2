"""Which grid mapping applies, and what a result says of its grid."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmgk
from dense import moments, sites

OPTIONS = {"covariance": xmgk.Exponential(300, 1)}
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_longitude": -170.0,
    "grid_north_pole_latitude": 40.0,
}
CONIC = {"grid_mapping_name": "lambert_conformal_conic", "longitude_of_central_meridian": -10.0}
AXES = {"lat": [45.0, 47], "lon": [3.0, 5, 6]}


def raster(**mappings):
    return xr.Dataset(
        {"v": (("y", "x"), np.arange(12.0).reshape(3, 4))},
        {"y": [250.0, 150, 50], "x": [50.0, 150, 250, 350]}
        | {name: ((), 0, attrs) for name, attrs in mappings.items()},
    )


@pytest.mark.parametrize("stray", [POLE, CONIC])
@pytest.mark.parametrize("side", ["source", "target"])
@pytest.mark.parametrize("gridded", [False, True])
def test_a_stray_mapping_has_no_effect(stray, side, gridded):
    grid = xr.Dataset({"v": (("lat", "lon"), [[1.0, 2, 4], [0, 3, 1]])}, AXES)
    stations = sites([(4, 46), (5, 44), (7, 47)], [1, 5, 2], ("lon", "lat"))
    sides = dict(zip(("source", "target"), (grid, stations)[:: 1 if gridded else -1], strict=True))
    expected = sides["source"].mgk.gp("v", sides["target"], **OPTIONS)
    sides[side] = sides[side].assign_coords(other=((), 0, stray))
    actual = sides["source"].mgk.gp("v", sides["target"], **OPTIONS)
    assert_allclose(moments(actual), moments(expected))
    assert "grid_mapping" not in actual.v_mean.attrs


def test_rotated_axes_with_plain_names_or_with_no_attribute():
    values = ("lat", "lon"), [[1.0, 2], [3, 4]], {"grid_mapping": "pole"}
    named = xr.Dataset({"v": values}, {"lat": [0.0, 1], "lon": [0.0, 1], "pole": ((), 0, POLE)})
    unnamed = named.rename(lon="rlon", lat="rlat")
    unnamed = unnamed.assign(v=unnamed.v.drop_attrs(deep=False))
    for source in named, unnamed:
        origin = source.mgk.gp("v", {"lon": [10.0], "lat": [50.0]}, **OPTIONS)
        assert_allclose(origin.v_mean, 1, atol=1e-6)
        assert_allclose(source.mgk.gp("v", source.coords, **OPTIONS).v_mean, source.v)


@pytest.mark.parametrize("geometry", [None, "euclidean"])
@pytest.mark.parametrize("text", ["conic: x y geo: lat lon", "geo: lon lat  conic: y x"])
def test_of_several_mappings_that_of_the_axes(text, geometry):
    source = raster(geo={"grid_mapping_name": "latitude_longitude"}, conic=CONIC)
    source = source.assign_coords(lon=(source.x + source.y) / 99, lat=(source.y - source.x) / 99)
    source.v.attrs["grid_mapping"] = text
    for target in None, source, {"x": [60.0], "y": [70.0]}:
        how = "euclidean" if isinstance(target, dict) else geometry
        post = source.mgk.gp("v", target, geometry=how, **OPTIONS)
        assert post[post.v_mean.grid_mapping].attrs == CONIC


def test_the_geotransform_is_the_targets():
    source = raster(crs=CONIC | {"GeoTransform": "0 100 0 300 0 -100"})
    finer = {"y": [10.0, 30, 50], "x": [105.0, 115]}

    def transform(target):
        return source.mgk.gp("v", target, **OPTIONS).crs.attrs.get("GeoTransform")

    for target in finer, source.reindex(finer):
        assert_allclose(np.array(transform(target).split(), float), [100, 10, 0, 0, 0, 20])
    assert transform(finer | {"x": [0.0, 1, 5]}) is None
    assert transform(None) == source.crs.GeoTransform == "0 100 0 300 0 -100"


def test_longitudes_of_projections_are_compared_on_the_circle():
    source, same, other = (
        raster(crs=CONIC | {"longitude_of_central_meridian": lon}) for lon in (-10, 350.0, 170.0)
    )
    assert_allclose(source.mgk.gp("v", same, **OPTIONS).v_mean, source.v)
    with pytest.raises(ValueError, match="different projections"):
        source.mgk.gp("v", other, **OPTIONS)


@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_climatological_bounds_are_kept(decode_coords):
    source = raster().expand_dims(time=[15.0]).assign(span=(("time", "end"), [[0.0, 3000]]))
    source.time.attrs["climatology"] = "span"
    post = xr.decode_cf(source, decode_coords=decode_coords).mgk.gp("v", **OPTIONS)
    assert_allclose(post[(post.time.attrs | post.time.encoding)["climatology"]], [[0, 3000]])


@pytest.mark.parametrize(
    ("units", "squared"), [("dBZ", "1"), ("dBm", "1"), ("0.1 lg(re 1 mW)", "1"), ("dbar", "dbar^2")]
)
def test_logarithmic_units_are_not_squared(units, squared):
    source = raster()
    source.v.attrs["units"] = units
    post = source.mgk.gp("v", **OPTIONS)
    assert (post.v_mean.units, post.v_variance.units) == (units, squared)
