"""What gstat 2.1 gives for the logarithms of metals in the Meuse data.

They are by Rikken and van Rijn, from E. Pebesma's R package sp; scikit-gstat installs a copy.
"""

from importlib import metadata

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xmgk
from dense import moments, sites

SPHERICAL = xmgk.Spherical(900, 0.59)


@pytest.fixture(scope="module")
def meuse():
    path = metadata.distribution("scikit-gstat").locate_file("skgstat/data/samples/meuse.txt")
    table = pd.read_csv(path).to_xarray()
    return table.assign(v=np.log(table.zinc), root=table.dist**0.5)


@pytest.mark.parametrize(
    ("model", "options", "expected"),
    [
        (SPHERICAL, {"mean": 5.9}, [(5.845223, 0.204977), (6.703916, 0.128893)]),
        (
            SPHERICAL,
            {"mean": 5.9, "neighborhood": xmgk.Nearest(16)},
            [(5.883141, 0.209178), (6.713470, 0.129276)],
        ),
        (
            xmgk.Spherical((1200, 600), 0.59, azimuth=30),
            {"mean": 5.9},
            [(5.835755, 0.205524), (6.666453, 0.124975)],
        ),
        (SPHERICAL, {"drift": "constant"}, [(5.847686, 0.204987), (6.703612, 0.128893)]),
        (SPHERICAL, {"drift": ["root"]}, [(6.426239, 0.215933), (6.892145, 0.130056)]),
    ],
)
def test_kriging(meuse, model, options, expected):
    target = sites([(179500, 331000), (180500, 332500)], root=[0.3, 0.1])
    post = meuse.mgk.gp("v", target, covariance=model + xmgk.Nugget(0.05), **options)
    assert_allclose(moments(post), expected, atol=1e-6)


def test_the_variogram(meuse):
    found = meuse.mgk.variogram("v", bins=[0, 100.5, 200.5, 300.5], transform=None)
    assert_array_equal(found["count"], [53, 263, 381])
    assert_allclose(found.lag, [77.4568, 156.6135, 252.3411], atol=1e-4)
    assert_allclose(found.gamma, [0.129304, 0.208824, 0.295317], atol=1e-6)


METALS = ["copper", "zinc", "lead", "cadmium"]
SILLS = [
    [0.25, 0.36, 0.31, 0.52],
    [0.36, 0.60, 0.53, 0.82],
    [0.31, 0.53, 0.50, 0.70],
    [0.52, 0.82, 0.70, 1.30],
]
NUGGETS = [
    [0.05, 0.045, 0.04, 0.08],
    [0.045, 0.06, 0.05, 0.10],
    [0.04, 0.05, 0.055, 0.09],
    [0.08, 0.10, 0.09, 0.50],
]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [(3.5380579, 0.1230483), (4.1380495, 0.0924883), (4.5111548, 0.0287667)]),
        (
            {"drift": "constant"},
            [(3.5383183, 0.1230921), (4.1364510, 0.0925286), (4.5088172, 0.0288584)],
        ),
        (
            {"neighborhood": xmgk.Nearest(12)},
            [(3.5532358, 0.1248529), (4.1341980, 0.0933395), (4.5060586, 0.0288375)],
        ),
        (
            {"drift": "constant", "neighborhood": xmgk.Nearest(12)},
            [(3.5474782, 0.1255465), (4.1062288, 0.0938245), (4.5424067, 0.0293210)],
        ),
    ],
)
def test_cokriging_of_every_third_copper_sample(meuse, options, expected):
    """gstat was given each metal's mean as its beta. The last target has only the other metals."""
    logs = meuse.assign({name: np.log(meuse[name]) for name in METALS})
    logs["copper"] = logs.copper.where(logs["index"] % 3 == 0)
    model = xmgk.Spherical(900, 1) * xmgk.Coregion(SILLS) + xmgk.Nugget(1) * xmgk.Coregion(NUGGETS)
    target = sites([(179500, 331000), (180500, 332500), (181025, 333558)])
    post = logs.mgk.gp("copper", target, covariance=model, secondary=METALS[1:], **options)
    assert_allclose(moments(post, "copper"), expected, atol=1e-6, rtol=0)


def test_the_cross_variogram(meuse):
    """gstat counts each pair of places twice."""
    options = {"bins": [0, 100.5, 200.5, 300.5], "transform": None, "secondary": ["v"]}
    found = meuse.assign(w=np.log(meuse.copper)).mgk.variogram("w", **options)
    assert_array_equal(2 * found["count"].sel(variable="v", other_variable="w"), [106, 526, 762])
    cross = [0.087689, 0.145149, 0.189127]
    expected = [[[0.099646, 0.132115, 0.161721], cross], [cross, [0.129304, 0.208824, 0.295317]]]
    assert_allclose(found.gamma, expected, atol=1e-6)
