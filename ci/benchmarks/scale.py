"""How time and memory grow, what graphs and start-up cost, and what a second core gives.

Each measurement of memory or start-up is a new process: this script, given a job's name.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster
from harness import sites, table, timed

import xmgk

MODEL = xmgk.Exponential(10, 0.95) + xmgk.Nugget(0.05)  # in cells, or in spacings of the stations


def gappy_grid(side):
    """Waves and noise, with 10% of the cells missing at random and 8% in holes."""
    axis = np.arange(float(side))
    y, x = (xr.DataArray(da.from_array(axis, 1000), {dim: axis}) for dim in "yx")
    warnings.simplefilter("ignore", da.PerformanceWarning)  # of the outer product, which is meant
    noise, chance = da.random.default_rng(0).random((2, side, side), chunks=(1, 1000, 1000))
    values = np.exp(np.sin(y / 17) + np.sin(x / 23) + noise)
    return values.where((np.sin(y / 13) * np.sin(x / 11) < 0.8) & (chance > 0.1)).to_dataset(
        name="v"
    )


def stations(count, days):
    points = np.random.default_rng(0).random((count, 2)) * count**0.5
    values, chance = da.random.default_rng(0).random((2, days, count), chunks=(1, 100, count))
    return sites(points, da.where(chance > 0.05, values, np.nan))


def write(data, path):
    if path.endswith("zarr"):
        return data.to_zarr(path, mode="w", consolidated=False)
    chunked = {name: v for name, v in data.data_vars.items() if v.chunks}
    return data.to_netcdf(
        path, encoding={name: {"chunksizes": v.data.chunksize} for name, v in chunked.items()}
    )


def disk_to_disk(path, side):
    """Fill the source, or map it onto a grid with so many cells a side. Prints seconds and GB."""
    stations(500, 1).mgk.krige("v", {"x": [1], "y": [1]}, covariance=MODEL).compute()
    start = time.perf_counter()
    options = {"engine": "zarr", "consolidated": False} if path.endswith("zarr") else {}
    source = xr.open_dataset(path, chunks={}, **options)
    axis = np.linspace(0, float(source.x.max()), int(side))
    post = source.mgk.krige("v", {"y": axis, "x": axis} if len(axis) else None, covariance=MODEL)
    write(post, str(Path(path).with_stem("post")))
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    print(time.perf_counter() - start, int(status["VmHWM"].split()[0]) * 1024 / 1e9)


def one_field():
    rng, axis = np.random.default_rng(0), np.linspace(0, 70, 500)
    source = sites(70 * rng.random((5000, 2)), rng.normal(size=5000))
    return source.mgk.gp("v", {"x": axis, "y": axis}, covariance=MODEL).compute()


def in_a_new_process(*arguments, **environment):
    clean = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    command = [sys.executable, *map(str, arguments)]
    output = subprocess.run(
        command, env=clean | environment, check=True, stdout=subprocess.PIPE
    ).stdout
    return [float(word) for word in output.split()]


def growth():
    row = table(
        "Disk to disk, by `krige`", "Small", "Ten times as large", "Time ratio", "Memory ratio"
    )
    grids = (gappy_grid(3162), 0), (gappy_grid(10_000), 0)
    cases = [
        ("Filling 3,162², then 10,000² cells, Zarr", "zarr", *grids),
        ("The same, NetCDF", "nc", *grids),
        (
            "1,000 stations to 200², for 400, then 4,000 days",
            "zarr",
            (stations(1000, 400), 200),
            (stations(1000, 4000), 200),
        ),
        (
            "100,000 stations to 2,000², then a million to 6,325²",
            "zarr",
            (stations(10**5, 1), 2000),
            (stations(10**6, 1), 6325),
        ),
    ]
    for name, suffix, *sizes in cases:
        runs = []
        for source, side in sizes:
            with tempfile.TemporaryDirectory() as folder:
                write(source, path := f"{folder}/source.{suffix}")
                runs.append(in_a_new_process(__file__, "disk_to_disk", path, side))
        row(
            name,
            *(f"{s:.1f} s, {gb:.2f} GB" for s, gb in runs),
            *(f"{r:.2f}" for r in np.divide(*runs[::-1])),
        )


def overheads():
    row = table("Measure", "Result")
    source, axis = stations(10**5, 1).compute(), np.linspace(0, 316, 20_000)
    post, seconds = timed(
        lambda: source.mgk.krige("v", {"x": axis, "y": axis}, covariance=MODEL, chunks=500), 3
    )
    size = len(pickle.dumps(post.__dask_graph__())) / 1e6
    row(
        "The graph of 100,000 stations to 20,000² in 1,600 chunks",
        f"{seconds:.2f} s, {size:.1f} MB",
    )

    first = (
        "import xmgk; rain = "
        "xmgk.tutorial.open_dataset('north_american_rainfall');rain.mgk.krige('precip', {'lon': "
        "[-99.9], 'lat': [40]}, covariance=xmgk.Exponential(500, 1)).compute()"
    )
    imports = timed(lambda: in_a_new_process("-c", "import xarray, dask.array, scipy, numba"))[1]
    warm = timed(lambda: in_a_new_process("-c", first))[1]
    row(
        "A new process's first result, against importing xarray, dask.array, scipy and numba",
        f"{warm:.2f} s, {warm / imports:.2f} times",
    )
    with tempfile.TemporaryDirectory() as folder:
        row(
            "The same with nothing compiled yet",
            f"{timed(lambda: in_a_new_process('-c', first, NUMBA_CACHE_DIR=folder), 1)[1]:.0f} s",
        )
    limits = {}, {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
    free, held = np.median(
        [
            [in_a_new_process(__file__, "print_seconds", **env)[0] for env in limits]
            for _ in range(3)
        ],
        axis=0,
    )
    row(
        "Time with no thread variables set, against BLAS held to one thread",
        f"{free / held:.2f} times",
    )


def print_seconds():
    print(timed(one_field, 15)[1])


def cores():
    row = table("Speed-up of two against one", "Threads", "One-thread workers")
    source, axis = stations(1000, 400).compute(), np.linspace(0, 31, 200)
    wide = np.linspace(0, 141, 2000)
    jobs = {
        "20,000 points to 2,000²": stations(20_000, 1)
        .compute()
        .mgk.gp("v", {"x": wide, "y": wide}, covariance=MODEL),
        "1,000 stations × 400 days to 200², `krige`": source.mgk.krige(
            "v", {"x": axis, "y": axis}, covariance=MODEL
        ),
    }
    for name, post in jobs.items():
        # Reduced where it is computed, as a job that writes to disk is not gathered either.
        total, threads, workers = post.v_mean.sum() + post.v_variance.sum(), [], []
        for count in 1, 2:
            threads.append(timed(lambda t=total, n=count: t.compute(num_workers=n))[1])
            with (
                LocalCluster(
                    n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
                ) as cluster,
                Client(cluster),
            ):
                workers.append(timed(total.compute)[1])
        row(name, *(f"{one / two:.2f}" for one, two in (threads, workers)))


if __name__ == "__main__":
    dask.config.set(num_workers=2)
    jobs = {job.__name__: job for job in (cores, overheads, growth, disk_to_disk, print_seconds)}
    for name in sys.argv[1:2] or ["cores", "overheads", "growth"]:
        jobs[name](*sys.argv[2:])
