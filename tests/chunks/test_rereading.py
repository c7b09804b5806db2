"""Stored data are read twice, so that memory stays flat. The user's own tasks run once."""

import collections
import functools

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from numpy.testing import assert_array_equal

import xmgk
from xmgk.chunks.rereading import afresh

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
MODEL = xmgk.Exponential(1.0, 0.9) + xmgk.Nugget(0.1)
EDGE, COUNT = 24, 56  # of a chunk, and of the chunks in a step
RUNS = collections.Counter()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, shape = tmp_path_factory.mktemp("stored"), (2, COUNT * EDGE, EDGE)
    values = np.random.default_rng(0).gamma(2, size=shape).astype("f4")
    coords = {dim: np.arange(size) for dim, size in zip(("day", "y", "x"), shape, strict=True)}
    grid = xr.Dataset({"v": (tuple(coords), values)}, coords)
    grid.chunk(day=1, y=EDGE).to_zarr(folder / "grid.zarr")
    for day in range(2):
        encoding = {"v": {"chunksizes": (1, EDGE, EDGE)}}
        grid.isel(day=[day]).to_netcdf(folder / f"{day}.nc", encoding=encoding)
    return folder


def stored(folder):
    return xr.open_zarr(folder / "grid.zarr").v


def most_cells_held(array):
    """At any time while it is summed, in the results of tasks."""
    held = [0]

    def count(key, result, graph, state, worker):
        chunks = [v for v in state["cache"].values() if isinstance(v, np.ndarray) and v.ndim > 1]
        held.append(sum(chunk.size for chunk in chunks if chunk.shape[-1] <= 2 * EDGE))

    with Callback(posttask=count):
        array.sum().compute(scheduler="synchronous")
    return max(held)


def counted(block):
    RUNS[block.tobytes()] += 1
    return block


SOURCES = {
    "zarr": lambda f: stored(f)[0],
    "netcdf": lambda f: xr.open_dataset(f / "0.nc", chunks={}).v,
    "chunked later": lambda f: xr.open_dataset(f / "0.nc").v.chunk(y=EDGE),
    "joined": lambda f: xr.open_mfdataset([f / "0.nc", f / "1.nc"]).v.sel(day=1),
    "window": lambda f: stored(f).sel(day=1, y=slice(5, None), x=[1, 2, *range(4, EDGE)]),
    "masked": lambda f: (v := stored(f)[0]).where((v < 6) & (v.x > 0)).clip(0.1).fillna(1),
    "converted": lambda f: np.log(abs(stored(f)[0] * 86400 + 1)).round(3).astype(float),
    "turned": lambda f: stored(f)[0].T.sortby("y", ascending=False).chunk(y=EDGE + 5),
    "averaged": lambda f: stored(f).mean("day"),
}


@pytest.mark.parametrize("name", SOURCES)
def test_stored_chunks_do_not_wait_for_their_table(folder, name):
    source = SOURCES[name](folder).to_dataset(name="v")
    post = source.mgk.krige("v", covariance=MODEL, neighborhood=xmgk.Nearest(2, radius=2))
    assert most_cells_held(post.v_mean) < source.v.size / 2


@pytest.mark.parametrize("options", [{}, {"mean": 2}, {"drift": "linear"}])
def test_stored_chunks_do_not_wait_for_a_mean_or_a_drift(folder, options):
    source = stored(folder)[0].to_dataset()
    with dask.annotate(retries=2):
        post = source.mgk.gp("v", covariance=MODEL, neighborhood=xmgk.Nearest(2, 2), **options)
    assert most_cells_held(post.v_mean) < source.v.size / 2


def test_chunks_that_the_user_computes_do_wait(folder):
    """Which shows that the count above can fail."""
    source = stored(folder)[0]
    source = source.copy(data=source.data.map_blocks(counted, meta=source.data)).to_dataset()
    post = source.mgk.gp("v", covariance=MODEL, neighborhood=xmgk.Nearest(2, 2))
    assert most_cells_held(post.v_mean) >= source.v.size


class Counting:
    def __init__(self, values):
        self.values, self.shape, self.dtype, self.ndim = values, values.shape, values.dtype, 2

    def __getitem__(self, window):
        return counted(self.values[window])


def mapped(function, data):
    return data.map_blocks(function, meta=np.empty((0, 0), data.dtype))


def one_by_one(value):
    return counted(np.float32(value))


@functools.wraps(np.copy)
def disguised(block):
    return counted(block)


def by_delayed_calls(data):
    parts = [dask.delayed(counted)(part) for part in data.to_delayed().ravel()]
    return da.concatenate([da.from_delayed(part, data.chunksize, data.dtype) for part in parts])


OWN = {
    "mapped": lambda data: mapped(counted, data) * 2,
    "beside a read": lambda data: da.where(mapped(counted, data) > 1, data, np.nan),
    "joined to a read": lambda data: da.concatenate([mapped(counted, data[:EDGE]), data[EDGE:]]),
    "partial": lambda data: mapped(functools.partial(counted), data),
    "wrapper": lambda data: mapped(disguised, data),
    "argument": lambda data: mapped(functools.partial(np.apply_along_axis, counted, 1), data),
    "vectorized": lambda data: mapped(np.vectorize(one_by_one, "f"), data),
    "ufunc": lambda data: mapped(np.frompyfunc(one_by_one, 1, 1), data).astype("f8"),
    "overlapping": lambda data: data.map_overlap(counted, depth=1, meta=data),
    "delayed": by_delayed_calls,
    "array-like": lambda data: da.from_array(Counting(data.compute()), data.chunks, meta=data),
    "optimized": lambda data: dask.optimize(mapped(counted, data + 1) + 1)[0],
}


@pytest.mark.parametrize("name", OWN)
def test_the_users_functions_run_once(folder, name):
    source = stored(folder)[0, : 3 * EDGE]
    source = source.copy(data=OWN[name](source.data)).assign_attrs(valid_min=0).to_dataset()
    options = {"covariance": MODEL, "drift": "linear", "neighborhood": xmgk.Nearest(4)}
    RUNS.clear()
    loaded, alone = source.compute(scheduler="synchronous"), RUNS.copy()
    RUNS.clear()
    post = source.mgk.krige("v", **options).compute(scheduler="synchronous")
    assert alone
    assert alone == RUNS
    xr.testing.assert_allclose(post, loaded.mgk.krige("v", **options), atol=1e-9, rtol=0)


def test_random_annotated_and_writing_tasks_are_not_copied(folder):
    data = stored(folder).data
    with dask.annotate(resources={"GPU": 1}):
        annotated = data + 1
    for array in (
        annotated,
        data.map_blocks(np.random.default_rng(0).permutation, meta=data),
        data.map_blocks(np.random.permutation, meta=data),
        da.random.default_rng(0).random(9, chunks=3),
        data.store(np.empty(data.shape), return_stored=True, compute=False),
    ):
        assert afresh(array, "again") is array


@pytest.mark.parametrize("name", SOURCES)
def test_a_second_reading_gives_the_same_values(folder, name):
    data = SOURCES[name](folder).data
    again = afresh(data, "again")
    assert again.name != data.name
    assert_array_equal(again, data)


def test_two_layers_of_halos_hold_a_few_rows_of_chunks(tmp_path):
    """A transform imputes ties within one halo, and then kriges within another."""
    axis, values = np.arange(160), np.random.default_rng(0).normal(size=(160, 160))
    xr.Dataset({"v": (("y", "x"), values)}, {"y": axis, "x": axis}).chunk(16).to_zarr(
        tmp_path / "a"
    )
    options = {"covariance": MODEL, "neighborhood": xmgk.Nearest(2, radius=2), "chunks": 16}
    post, held = xr.open_zarr(tmp_path / "a").mgk.krige("v", **options), []

    def count(key, result, graph, state, worker):
        held.append(sum(getattr(v, "shape", ()) == (16, 16) for v in state["cache"].values()))

    with Callback(posttask=count), dask.config.set(scheduler="synchronous"):
        post.to_zarr(tmp_path / "b")
    assert max(held) < 70
