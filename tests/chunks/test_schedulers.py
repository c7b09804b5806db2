"""Every scheduler gives the threaded result. The cluster has worker processes, on loopback."""

import collections
import os
import signal
import time
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_worker, wait

import xmgk

pytestmark = pytest.mark.xdist_group("cluster")
MODEL = xmgk.Exponential(300, 0.9) + xmgk.Nugget(0.1)
PATIENCE = 300  # seconds, in which a new worker can also compile


def source():
    rng, dims = np.random.default_rng(0), ("day", "j", "i")
    j, i = np.mgrid[:30, :40]
    values = np.where(rng.random((4, 30, 40)) < 0.3, np.nan, rng.gamma(2, size=(4, 30, 40)))
    values[3] = np.nan
    fields = {
        "v": (dims, values),
        "error": (dims, rng.uniform(0, 0.2, values.shape)),
        "sea": (dims[1:], i > 3),
    }
    return xr.Dataset(fields, {"lon": (dims[1:], i + 0.2 * j), "lat": (dims[1:], j + 0.1 * i)})


def posterior(data):
    options = {"error_variance": "error", "mask": "sea", "quantiles": [0.9], "thresholds": [1]}
    return data.mgk.krige("v", covariance=MODEL, **options)


def lazy():
    return source().chunk(day=2, j=15, i=23)


@pytest.fixture(scope="module")
def expected():
    return posterior(source()).compute(scheduler="threads")


@pytest.fixture(scope="module")
def client(expected):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "resources": {"GPU": 1},
        "memory_limit": "2GiB",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def same(actual, expected):
    xr.testing.assert_allclose(actual, expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("scheduler", ["synchronous", "processes"])
def test_local_schedulers(scheduler, expected):
    with dask.config.set(scheduler="synchronous"):
        post = posterior(lazy())
    same(post.compute(scheduler=scheduler, num_workers=2), expected)


def test_a_cluster(client, expected):
    same(posterior(lazy()).compute(), expected)


@pytest.mark.parametrize("persist", [False, True])
def test_a_given_mean_and_persisted_data(client, persist):
    data = lazy().persist() if persist else lazy()
    for options in {"mean": 2}, {"drift": "constant"}:
        expected = source().mgk.gp("v", covariance=MODEL, **options).compute(scheduler="threads")
        same(data.mgk.gp("v", covariance=MODEL, **options).compute(), expected)


@pytest.mark.parametrize("options", [{}, {"transform": None, "mean": 2}, {"drift": "linear"}])
def test_a_source_that_the_cluster_shuffles(client, options):
    data = source()
    expected = data.mgk.krige("v", covariance=MODEL, **options).compute(scheduler="threads")
    shuffled = data.v.chunk(day=1).data.rechunk((4, 10, 20), method="p2p")
    data["v"] = data.v.copy(data=shuffled)
    same(data.mgk.krige("v", covariance=MODEL, **options).compute(), expected)


def test_a_source_that_is_partly_persisted(client, expected):
    data = lazy()
    first = data.v[:2].persist()
    data["v"] = xr.concat([first, data.v[2:]], "day").where(data.error.persist() >= 0)
    same(posterior(data).compute(), expected)


def test_annotated_tasks_run_once_with_their_resources(client, expected):
    def on_a_gpu(block):
        worker = get_worker()
        task = worker.state.tasks[worker.get_current_task()]
        worker.log_event("runs", task.resource_restrictions.get("GPU"))
        return block

    data = lazy()
    with dask.annotate(resources={"GPU": 1}):
        values = data.v.data.map_blocks(on_a_gpu, meta=np.empty(0))
    post = posterior(data.assign(v=data.v.copy(data=values)))
    same(post.compute(optimize_graph=False), expected)
    runs = collections.Counter(need for _, need in client.get_events("runs"))
    assert runs == {1: values.npartitions}


def test_a_warning_in_tasks_reaches_the_client_once(client):
    data = source()
    data["prior"] = xr.ones_like(data.v)
    data["v"][:, 0, 0], data["prior"][:, 0, 0] = 1, np.nan
    post = data.chunk(day=1).mgk.gp("v", covariance=MODEL, mean="prior")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        post.compute()
    ours = [str(each.message) for each in caught if each.category is xmgk.XmgkWarning]
    assert len(ours) == 1
    assert "lack the background" in ours[0]


def test_the_size_guard_knows_the_workers_memory(client):
    axis = np.arange(92.0)  # 1.07 GiB as one system
    grid = xr.Dataset({"v": (("y", "x"), np.sin(np.add.outer(axis, axis)))}, {"y": axis, "x": axis})
    options = {"covariance": MODEL, "neighborhood": xmgk.Global()}
    with pytest.raises(ValueError, match=r"half of the 2\.00 GiB of the smallest worker"):
        grid.mgk.gp("v", **options)
    with dask.config.set(scheduler="threads"):
        assert grid.mgk.gp("v", **options).v_mean.chunks


def test_a_cluster_fits_the_same_model(client):
    rain, model = xmgk.tutorial.open_dataset("north_american_rainfall"), xmgk.Exponential()
    with dask.config.set(scheduler="threads"):
        expected = rain.mgk.fit("precip", model)
    assert rain.chunk(station=500).mgk.fit("precip", model) == expected


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    ("write", "read"), [("to_zarr", xr.open_zarr), ("to_netcdf", xr.open_dataset)]
)
def test_a_cluster_writes_files(client, expected, tmp_path, write, read):
    getattr(posterior(lazy()), write)(tmp_path / "post")
    with read(tmp_path / "post") as stored:
        same(stored.load(), expected)


def test_a_worker_is_killed_midway(client, expected):
    def slowly(block):
        time.sleep(0.2)
        return block

    data = lazy()
    data["v"] = data.v.copy(data=data.v.data.map_blocks(slowly, meta=np.empty(0)))
    pids, running = client.run(os.getpid), posterior(data).persist()
    deadline = time.monotonic() + PATIENCE
    while not any(holders := client.has_what().values()):
        assert time.monotonic() < deadline, "no task finished"
        time.sleep(0.01)
    os.kill(
        next(pid for pid, keys in zip(pids.values(), holders, strict=True) if keys), signal.SIGKILL
    )
    wait(running, timeout=PATIENCE)
    same(running.compute(), expected)
