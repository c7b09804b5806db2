"""Station tables, and values that only look like data."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import xmgk
from dense import moments, sites

TABLE = "name,lon,lat,rain\na,7.1,46.2,3.5\nb,8.4,47.0,0.5\nc,7.9,46.6,\nd,8.8,46.1,12.25\n"
MODEL = xmgk.Exponential(80, 1)


def kriged(text, **options):
    table = pd.read_csv(io.StringIO(text), **options).to_xarray()
    return moments(table.mgk.krige("rain", {"lon": [8.0], "lat": [46.5]}, covariance=MODEL), "rain")


@pytest.mark.parametrize(
    "text",
    [
        TABLE.upper(),
        TABLE.replace("lon,lat,rain", " Longitude , Lat,Rain "),
        TABLE.replace("\nb", "\n,,,\nb") + ",,,\n",
    ],
)
def test_headers_and_empty_rows_do_not_matter(text):
    assert_allclose(kriged(text), kriged(TABLE))


def test_numbers_as_text_are_named():
    with pytest.raises(TypeError, match="'7,1', with a decimal comma.*decimal=','"):
        kriged(TABLE.replace(",", ";").replace(".", ","), sep=";")
    with pytest.raises(TypeError, match="'rain' holds text such as 'trace'.*na_values"):
        kriged(TABLE.replace("0.5", "trace"))
    with pytest.raises(ValueError, match="one column.*sep="):
        kriged(TABLE.replace(",", ";"))


@pytest.mark.parametrize("fill", [-9999, -999.9, -32767, 1e20, np.float32(9.96921e36), -1e34])
def test_an_undeclared_fill_value_is_named(fill):
    with pytest.raises(ValueError, match="undeclared fill value"):
        sites([0, 1, 2], [1, fill, 3]).mgk.gp("v", covariance=MODEL)


def test_a_doubtful_fill_value_warns_and_real_ones_pass():
    with pytest.warns(xmgk.XmgkWarning, match="999.9.*fill value"):
        sites([0, 1, 2], [1, 999.9, 3]).mgk.gp("v", covariance=MODEL)
    depths = sites([0, 1, 2], [-9999, -9000, -200])
    assert_allclose(depths.mgk.gp("v", covariance=MODEL).v_mean, depths.v)
    declared = sites([0, 1, 2], [1, -9999, 3])
    declared.v.attrs["valid_range"] = -1e4, 1e4
    assert_allclose(declared.mgk.gp("v", covariance=MODEL).v_mean, declared.v)


def test_packed_and_infinite_values_are_named():
    source = sites([0, 1], [100, 200])
    source.v.attrs["scale_factor"] = 0.01
    with pytest.raises(ValueError, match="still packed.*mask_and_scale"):
        source.mgk.gp("v", covariance=MODEL)
    with pytest.raises(ValueError, match="infinite value, -inf"):
        sites([0, 1], [-np.inf, 1]).mgk.gp("v", covariance=MODEL)


def test_a_threshold_means_the_same_in_single_precision():
    source = sites(range(4), np.float32([0.1, 0.1, 0.1, 5]))
    post = source.mgk.krige("v", covariance=MODEL)
    assert_allclose(post.mgk.prob_above(0.1), source.v > 0.1)


@pytest.mark.parametrize("separator", [";", "\t", "|", " ", "   ", ":"])
def test_a_wrong_separator_is_named_on_either_side(separator):
    text = TABLE.replace(",", separator)
    with pytest.raises(ValueError, match="sep="):
        kriged(text)
    right, wrong = (pd.read_csv(io.StringIO(own)).to_xarray() for own in (TABLE, text))
    with pytest.raises(ValueError, match="The target.*sep="):
        right.mgk.krige("rain", wrong, covariance=MODEL)


def test_a_title_is_named_and_a_slip_of_the_pen_is_no_separator():
    for title in "Gauges,,,\n", "sep=,\n":
        with pytest.raises(ValueError, match="skiprows="):
            kriged(title + TABLE)
    with pytest.raises(ValueError, match="Did you mean 'rains'"):
        kriged(TABLE.replace("rain", "rains").replace("name", '"name, in full"'))
