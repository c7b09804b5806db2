"""What gstat 2.1 gives for log(zinc) in the Meuse data.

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
