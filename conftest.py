"""What the tests and the docstrings' examples share."""

import gc
import os

import matplotlib.pyplot
import numpy as np
import pytest
import threadpoolctl
import xarray as xr
from hypothesis import HealthCheck, settings

import xmgk

matplotlib.use("agg")

# On matrices of this size, BLAS's threads mostly spin, and take the cores of other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for child processes, and later imports
threadpoolctl.threadpool_limits(1, "blas")
# Dask's graphs are many small objects, which the collector would walk again and again.
gc.set_threshold(50_000)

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
