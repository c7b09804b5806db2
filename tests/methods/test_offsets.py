"""A lasting offset of each station, in a model of space and time, against the dense solve."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import dense
import xmgk
from dense import moments
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.kriging.offsets import information_of_stations
from xmgk.solver.kriging.packing import pack
from xmgk.solver.spaces import Plane

IN_TIME = xmgk.Exponential(2, 1, along="day")
MODEL = (xmgk.Exponential(0.4, 0.7) + xmgk.Nugget(0.1)) * IN_TIME + xmgk.Nugget(0.2)
OPTIONS = {"covariance": MODEL, "mean": 0}
DAYS, STATIONS = 24, 45


def covariance(a, b):
    apart, later = cdist(a[:, 1:], b[:, 1:]), cdist(a[:, :1], b[:, :1])
    passing = (0.7 * np.exp(-apart / 0.4) + 0.1 * (apart == 0)) * np.exp(-later / 2)
    return passing + 0.2 * (apart == 0)


def rows(days, places):
    return np.column_stack([np.repeat(days, len(places)), np.tile(places, (len(days), 1))])


def network(places, days, values=None):
    source = dense.sites(places).assign_coords(day=np.asarray(days, float))
    return source if values is None else source.assign(v=(("run", "day", "site"), values))


@pytest.fixture(scope="module")
def data():
    """The runs share their gaps, but for the last. Station 0 never reports."""
    rng = np.random.default_rng(0)
    places, days = rng.random((STATIONS, 2)), np.arange(DAYS)
    values = dense.draw(covariance, rows(days, places), rng, (4,)).reshape(4, DAYS, STATIONS)
    values[:, rng.random((DAYS, STATIONS)) < 0.1] = values[..., 0] = values[-1, 5:9] = np.nan
    return places, days, values


@pytest.mark.parametrize("options", [{}, {"error_variance": 0.2}, {"drift": "linear"}])
def test_at_stations_and_at_new_places(data, options):
    places, days, values = data
    wanted = np.vstack([places[:12], np.random.default_rng(1).uniform(0.1, 0.9, (20, 2))])
    times = np.arange(0.5, DAYS, 3)
    post = network(*data).mgk.gp("v", network(wanted, times), **OPTIONS, **options)
    points, targets = rows(days, places), rows(times, wanted)
    drift = [np.column_stack([np.ones(len(p)), p[:, 1:]]) for p in (points, targets)]
    known = options.get("error_variance", 0), drift if "drift" in options else None
    for own, found in zip(values, moments(post).reshape(4, -1, 2), strict=True):
        reference = dense.krige(covariance, points, own.ravel(), targets, *known)
        assert dense.departure(found[:, 0], reference) < 0.02
        assert_allclose(found[:, 1], reference[1], rtol=0.015)


def test_data_are_honored_in_any_chunks_and_order(data):
    source = network(*data).isel(run=[2, 3])
    whole = source.mgk.gp("v", **OPTIONS).compute()
    xr.testing.assert_equal(whole.v_mean.where(source.v.notnull()).variable, source.v.variable)
    assert ((whole.v_variance == 0) == source.v.notnull()).all()
    shuffled = source.isel(run=[1], site=slice(None, None, -1)).chunk(day=7, site=20)
    part = shuffled.mgk.gp("v", source.isel(day=[6, 7]), chunks={"site": 20}, **OPTIONS)
    assert_allclose(moments(part), moments(whole.isel(run=1, day=[6, 7])), atol=1e-9)


def test_a_step_without_data_has_no_map(data):
    source = network(*data).isel(run=[0, 1])
    post = source.where(source.run == 0).mgk.gp("v", network([(0.5, 0.5)], [3]), covariance=MODEL)
    assert post.v_mean.notnull().values.ravel().tolist() == [True, False]


def test_a_station_that_is_left_out_tells_nothing_of_any_offset(data):
    places, days, values = data[0][:24], data[1], data[2][:1, :, :24]
    post = network(places, days, values).mgk.cross_validate("v", transform=None, **OPTIONS)
    others = np.where(np.arange(24) == 7, np.nan, values).ravel()
    reference = dense.krige(covariance, rows(days, places), others, rows(days, places[7:8]))
    found, has_datum = moments(post)[:, 7], ~np.isnan(values[0, :, 7])
    assert dense.departure(found[has_datum, 0], np.array(reference)[:, has_datum]) < 0.02


@pytest.mark.parametrize("station", [0, 3], ids=["new place", "station"])
def test_two_times_at_one_place_share_its_offset(data, station):
    places, days, values = data
    times, level = [DAYS + 1.0, DAYS + 6.0], 0.3
    target = network(places[station : station + 1], times).isel(site=0)
    crossing = network(places, days, values[:1]).mgk.level_crossing(
        "v", target, level=level, transform=None, **OPTIONS
    )
    at = rows(times, places[station : station + 1])
    joint = dense.krige(covariance, rows(days, places), values[0].ravel(), at, joint=True)
    above = np.random.default_rng(0).multivariate_normal(*joint, 400_000) > level
    assert_allclose(crossing.v_crossing_day.values.ravel()[0], np.diff(above).mean(), atol=0.004)


def test_indicators_keep_their_own_covariance(data):
    """It is no sum of the model's terms, so their offsets cannot be taken apart."""
    source, target = network(*data).isel(run=0, day=slice(13)), network(data[0][:6], [6.5])
    patched, exact = (
        source.mgk.indicator_krige("v", target, thresholds=[1], covariance=MODEL, neighborhood=n)
        for n in (xmgk.Patches(), xmgk.Global())
    )
    assert_allclose(patched.v_prob_below, exact.v_prob_below, atol=0.01)


@pytest.mark.parametrize(
    ("stations", "days", "error"), [(19, 20, 1e-9), (30, 40, 1e-3), (400, 3, 0.02)]
)
def test_the_information_of_stations_is_that_of_the_dense_inverse(stations, days, error):
    """One group is exact. Others see all stations, or fewer than there are."""
    rng = np.random.default_rng(0)
    points = np.roll(rows(np.arange(days), rng.random((stations, 2))), -1, axis=1) * [3, 3, 1]
    numbers, noise = np.tile(np.arange(stations), days), np.full((1, len(points)), 0.1)
    values, drift = rng.normal(size=(18, len(points))), rng.normal(size=(1, len(points), 2))
    kernel = pack(xmgk.Exponential(1, 1), Geometry(Plane(3)), np.eye(3), np.full(3, 1e-12))
    found = information_of_stations(
        kernel, GaussianData(points, values, noise, drift), numbers, stations
    )
    h = np.column_stack([np.eye(stations)[numbers], drift[0]])
    matrix = np.exp(-cdist(points, points)) + np.diag(noise[0])
    expected = h.T @ np.linalg.solve(matrix, np.column_stack([h, values.T]))
    assert np.linalg.norm(found - expected) < error * np.linalg.norm(expected)
