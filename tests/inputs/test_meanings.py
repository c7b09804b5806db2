"""Directions and classes are named, and the remedies that the warnings give are not."""

import pytest
from numpy.testing import assert_allclose

import xmgk
from dense import sites

MODEL = xmgk.Exponential(2, 1)
CLASSES = {"flag_values": [0, 2, 5], "flag_meanings": "sea crops forest"}


def holding(values, attrs):
    source = sites(range(len(values)), values)
    source.v.attrs.update(attrs)
    return source


@pytest.mark.parametrize("chunks", [None, 2])
@pytest.mark.parametrize(
    ("attrs", "remedy"),
    [
        ({"standard_name": "sea_surface_wave_to_direction"}, "arctan2"),
        ({"long_name": "Wind direction at 10 m", "units": "degrees_true"}, "arctan2"),
        (CLASSES, "indicator"),
        ({"flag_masks": [1, 2, 4]}, "indicator"),
        ({"standard_name": "soil_type"}, "indicator"),
    ],
)
def test_they_are_named(attrs, remedy, chunks):
    source = holding([0, 2, 5, 5], attrs)
    with pytest.warns(xmgk.XmgkWarning, match=remedy):
        (source.chunk(chunks) if chunks else source).mgk.krige("v", covariance=MODEL).compute()


@pytest.mark.parametrize(
    ("values", "attrs"),
    [
        ([0, 1, 1], CLASSES),
        ([-0.9, 0.1, 1], {"standard_name": "wind_from_direction", "units": "degree"}),
        ([3, 9, 4], {"long_name": "wind in the x direction", "units": "m s-1"}),
        ([3, 9, 4], {"long_name": "slope", "units": "degree"}),
        ([3, 9, 4], {"flag_values": [254], "flag_meanings": "land"}),
    ],
)
def test_quantities_are_not(values, attrs):
    assert_allclose(holding(values, attrs).mgk.krige("v", covariance=MODEL).v_mean, values)


def test_indicators_suit_classes():
    source = holding([0, 2, 5], CLASSES)
    found = source.mgk.indicator_krige("v", thresholds=[3], covariance=MODEL)
    assert_allclose(found.v_prob_below, [[1, 1, 0]], atol=1e-9)
    assert source.v.attrs == CLASSES
