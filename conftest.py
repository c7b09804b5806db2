"""What the tests and the docstrings' examples share."""

import matplotlib.pyplot
import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

import xmgk

matplotlib.use("agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
    database=None,
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _namespace(doctest_namespace):
    doctest_namespace.update(np=np, xr=xr, xmgk=xmgk)
    yield
    matplotlib.pyplot.close("all")
