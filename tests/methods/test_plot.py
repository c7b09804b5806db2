import numpy as np
import pytest
from numpy.testing import assert_allclose

import xmgk

MODEL = xmgk.Exponential(800, 1)


@pytest.fixture(scope="module")
def rain():
    return xmgk.tutorial.open_dataset("north_american_rainfall").isel(station=slice(None, None, 8))


def labels(figure):
    return {text for axes in figure.axes for text in (axes.get_xlabel(), axes.get_ylabel())}


@pytest.mark.parametrize("target", [None, {"lon": np.arange(-110, -90), "lat": np.arange(30, 40)}])
def test_maps(rain, target):
    post = rain.expand_dims(member=[3, 4]).mgk.krige(
        "precip", target, covariance=MODEL, thresholds=[900]
    )
    figure = post.mgk.plot()
    assert labels(figure) >= {
        "mean [0.1 mm]",
        "width of the 90% interval [0.1 mm]",
        "probability below 900 × 0.1 mm",
    }
    assert "member = 3" in figure.get_suptitle()
    rows_first = post.precip_mean[0].transpose("lat", ..., missing_dims="ignore")
    assert_allclose(figure.axes[0].collections[0].get_array(), rows_first)


def test_a_transect(rain):
    post = rain.mgk.krige("precip", {"lon": np.arange(-110, -90), "lat": 40}, covariance=MODEL)
    assert_allclose(post.mgk.plot().axes[0].lines[0].get_ydata(), post.precip_mean)


def test_a_variogram_with_its_model_in_each_direction(rain):
    model = xmgk.Exponential((20, 5), 1, azimuth=90)
    figure = rain.mgk.variogram("precip", azimuth=[0, 90], geometry="euclidean").mgk.plot(model)
    for line, scale in zip(figure.axes[0].lines[1::2], (5, 20), strict=True):
        assert_allclose(line.get_ydata(), 1 - np.exp(-line.get_xdata() / scale), atol=1e-9)
    assert "mean distance [km]" in labels(rain.mgk.variogram("precip").mgk.plot(MODEL))


@pytest.mark.parametrize("options", [{}, {"azimuth": 90}])
def test_each_cross_variogram_gets_its_own_part_of_the_model(rain, options):
    found = rain.mgk.variogram("precip", secondary=["precip_se"], **options)
    joint = MODEL * xmgk.Coregion([[1, 0.6], [0.6, 2]])

    def sills(result, model):
        curves = (line for line in result.mgk.plot(model).axes[0].lines if line.get_marker() != "o")
        return [c.get_ydata()[-1] / (1 - np.exp(-c.get_xdata()[-1] / 800)) for c in curves]

    assert_allclose(sills(found, joint), [1, 0.6, 2])
    assert_allclose(sills(found.sel(variable="precip_se"), joint), [0.6, 2])
    assert_allclose(sills(found, MODEL), [1])


def test_the_transform_and_the_checks(rain):
    curve = rain.mgk.normal_score("precip").mgk.plot().axes[0].lines[0]
    assert_allclose(np.interp(0, *curve.get_data()), rain.precip.median())
    check = rain.mgk.cross_validate("precip", covariance=MODEL).mgk.calibration(rain)
    assert_allclose([bar.get_height() for bar in check.mgk.plot().axes[0].patches], check.density)
    pairs = rain.mgk.bigaussianity("precip")
    assert_allclose(pairs.mgk.plot().axes[0].lines[1].get_ydata(), pairs.implied)
