"""Fill values that a file does not declare, and missing values that xarray does not mask."""

import dask
import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmgk
from dense import moments, sites
from xmgk.inputs.values import numbers, survey

MODEL = xmgk.Exponential(5, 100)
RANDOM = np.random.default_rng(0)
MILD = RANDOM.normal(15, 5, 60)


def read(values, chunks=None, **attrs):
    variable = xr.Variable("site", values, attrs)
    return numbers.read("'v'", variable.chunk(chunks) if chunks else variable).values


def never(*args, **kwargs):
    raise AssertionError("computed at the call")


@pytest.mark.parametrize("chunks", [None, 35])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    "codes",
    [
        [-9999, -9998, -9997],
        [-7777, -8888],
        [-999, 9999],
        [-999.9, -888.8, -99.9],
        [-9999, -9000],
        [-32768, -32766, 32767],
        [-2147483647],
        [-9.99e8],
        [1e12],
        [1e15, 1e20],
        [9.999e20],
        [1.70141e38],
        [-3.4e38, 3.3e38],
    ],
)
def test_codes_are_refused_alone_and_together(codes, dtype, chunks):
    with pytest.raises(ValueError, match="undeclared fill value"):
        read(np.r_[codes, codes, MILD].astype(dtype), chunks)


def test_codes_among_wide_amounts_in_whole_chunks_and_at_the_end_of_doubles():
    for values in (
        [-999, *np.linspace(0, 8000, 30)],
        [1e15] * 30 + [*MILD],
        [-1.79e308, 1.79e308, 1],
    ):
        with pytest.raises(ValueError, match="undeclared fill value"):
            read(values, 30)


REAL = {
    "rain": np.r_[np.zeros(50), RANDOM.pareto(0.6, 200).round(1)],
    "sea floor": -np.arange(880.0, 1130),
    "trenches": np.r_[-8888, -7777, RANDOM.integers(-9000, 0, 248)],
    "pressure": np.r_[999.9, RANDOM.normal(1015, 2, 249)],
    "droplets": np.r_[1e15, 1e15 * RANDOM.lognormal(0, 1, 249)],
    "molecules": np.linspace(1e20, 3e20, 250),
    "a plume": np.r_[np.zeros(249), 3.7e15],
    "decades": 10.0 ** np.arange(20),
}


@pytest.mark.parametrize("chunks", [None, 5, 50])
@pytest.mark.parametrize("kind", REAL)
def test_real_data_pass(kind, chunks):
    assert_array_equal(read(REAL[kind], chunks), REAL[kind])


def test_a_huge_error_still_switches_an_observation_off():
    source = sites(range(12), MILD[:12], error=[1e12] + [0] * 11)
    source.error.attrs["valid_range"] = 5, 30
    first, second = (
        s.mgk.gp("v", {"x": [0.5]}, covariance=MODEL, mean=15, error_variance="error")
        for s in (source, source.isel(site=slice(1, None)))
    )
    assert_allclose(moments(first), moments(second), rtol=1e-6)


@pytest.mark.parametrize("chunks", [None, {"x": 2}])
@pytest.mark.parametrize(
    ("dtype", "odd", "attrs"),
    [
        ("f4", -5, {"valid_min": np.float32(0)}),
        ("u1", 251, {"valid_range": np.uint8([0, 90]), "scale_factor": 0.01}),
        ("i2", 91, {"valid_max": np.int16(90), "scale_factor": -0.5, "add_offset": 280.0}),
        ("i2", -32767, {"scale_factor": np.float32(0.01), "add_offset": np.float32(273.15)}),
        ("u2", 65535, {"scale_factor": 0.02}),
        ("i4", -2147483647, {"scale_factor": 0.001}),
    ],
)
def test_what_netcdf_masks_is_missing(tmp_path, dtype, odd, attrs, chunks):
    with netCDF4.Dataset(tmp_path / "v.nc", "w") as file:
        file.createDimension("x", 8)
        file.createVariable("x", "f8", "x")[:] = range(8)
        file.createVariable("v", dtype, "x")[:] = [odd, odd, 0, 40, odd, 90, 70, 20]
        file["v"].setncatts(attrs)
    with netCDF4.Dataset(tmp_path / "v.nc") as file:
        expected = sites(range(8), file["v"][:].astype(float).filled(np.nan))
    options = {"covariance": MODEL, "drift": "constant"}
    with (
        xr.open_dataset(tmp_path / "v.nc", chunks=chunks) as source,
        pytest.warns(xmgk.XmgkWarning, match="3 of the values of 'v' .* count as missing"),
    ):
        actual = moments(source.mgk.gp("v", **options))
    assert_allclose(actual, moments(expected.mgk.gp("v", **options)), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("values", "attrs", "scale", "offset"),
    [
        ([0, 0, 0, 3, 40, 65.534], {}, 0.001, 32.767),  # zeros on the default fill value
        ([250, 280, 300], {"valid_range": np.float32([150, 350])}, 0.01, 477.65),
        ([250, 280, 300], {"valid_range": [150, 350]}, 0.01, 477.65),
        ([0, 2, 3, 400], {"valid_range": [0.0, 500.0]}, 0.1, 0),
    ],
)
def test_packing_that_departs_from_cf_loses_nothing(values, attrs, scale, offset):
    encoding = {"dtype": "i2", "scale_factor": scale, "add_offset": offset}
    assert_array_equal(numbers.read("v", xr.Variable("x", values, attrs, encoding)), values)


@pytest.mark.parametrize("most", [10, survey.MOST_WHOLE])
@pytest.mark.parametrize("chunks", [None, 7, 40])
def test_a_range_is_stale_or_not_for_the_whole_variable(chunks, most, monkeypatch):
    monkeypatch.setattr(survey, "MOST_WHOLE", most)
    values = np.arange(60.0)
    with pytest.warns(xmgk.XmgkWarning, match="Most of 'v' lies outside"):
        assert_array_equal(read(values, chunks, valid_range=[40, 99]), values)
    with pytest.warns(xmgk.XmgkWarning, match="count as missing"):
        assert_array_equal(np.isnan(read(values, chunks, valid_min=20)), values < 20)
    land = np.where(values < 45, 254, values)
    with pytest.warns(xmgk.XmgkWarning, match="count as missing"):
        assert_array_equal(np.isnan(read(land, chunks, valid_max=100)), values < 45)


def test_a_range_is_applied_lazily_and_from_few_chunks():
    data = dask.array.ones((400, 2000, 2000), chunks=(1, 1000, 1000))
    with dask.config.set(scheduler=never):
        masked = numbers.read("v", xr.Variable(("t", "y", "x"), data, {"valid_max": 2})).data
    (needed,) = dask.optimize(masked.blocks[0, 0, 0])
    assert masked.chunks == data.chunks
    assert len(needed.dask) < 200


def test_a_stale_range_of_a_coordinate_drops_nothing():
    source = sites(range(5), MILD[:5])
    source.x.attrs["valid_range"] = 0, 3
    assert_allclose(source.mgk.gp("v", covariance=MODEL).v_mean, source.v)
