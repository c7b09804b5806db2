"""Chunking never shows, calls are lazy, and graphs stay small."""

import pickle
import subprocess
import sys
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xmgk
from dense import moments, sites
from xmgk.chunks.tasks import kriging

MODEL = xmgk.Exponential(1.0, 0.9) + xmgk.Nugget(0.1)


def gappy_grid(rng, names=("y", "x")):
    shape, dims = (3, 30, 36), ("day", *names)
    values = np.maximum(rng.normal(1, 1, shape), 0)
    values[rng.random(shape) < [[[0]], [[0.1]], [[0.6]]]] = values[1:, 8:20, 9:25] = np.nan
    unknown = np.where(rng.random(shape) < 0.05, 0.0, np.nan)
    fields = {
        "v": values,
        "error": rng.uniform(0, 0.3, shape),
        "low": unknown,
        "high": unknown + 1.5,
    }
    coords = {"day": range(3), names[0]: 50 + np.arange(30.0), names[1]: 160 + np.arange(36.0)}
    return xr.Dataset({name: (dims, field) for name, field in fields.items()}, coords)


OPTIONS = [
    {},
    {"transform": None},
    {"transform": xmgk.NormalScore(pool="day")},
    {"error_variance": "error"},
    {"drift": "linear"},
    {"neighborhood": xmgk.Nearest(9)},
    {"neighborhood": xmgk.Patches(20, 5e2)},
    {"soft": xmgk.Interval("low", "high")},
]


@pytest.mark.parametrize("options", OPTIONS)
@settings(max_examples=4)
@given(seed=st.integers(0, 2**31), sphere=st.booleans(), scattered=st.booleans())
def test_chunks_orders_and_windows_never_show(options, seed, sphere, scattered):
    rng, names = np.random.default_rng(seed), ("lat", "lon") if sphere else ("y", "x")
    source = gappy_grid(rng, names)
    target = xr.Dataset(
        coords={name: np.linspace(*source[name][[0, -1]].values, 23) for name in names}
    )
    if scattered:
        source = source.stack(site=names).reset_index("site")
    options = options | {
        "covariance": xmgk.Exponential(80 if sphere else 1, 0.9) + xmgk.Nugget(0.1)
    }
    whole = source.mgk.krige("v", target, chunks=-1, quantiles=[0.9], **options).compute()

    other = source.transpose(*rng.permutation(list(source.dims)).tolist())
    other = other.isel(
        {
            dim: rng.permutation(n) if dim == "site" else slice(None, None, rng.choice([1, -1]))
            for dim, n in source.sizes.items()
        }
    )
    other = other.chunk(
        {dim: int(rng.integers(n // 4 + 1, n + 1)) for dim, n in source.sizes.items()}
    )
    window = target.isel(
        {name: slice(*np.sort(rng.choice(23, 2, replace=False))) for name in names}
    )
    part = other.mgk.krige(
        "v", window, chunks=int(rng.integers(4, 20)), quantiles=[0.9], **options
    ).compute()
    for name in "v_mean", "v_variance", "v_quantile":
        assert_allclose(part[name], whole[name].reindex_like(part[name]), atol=1e-9, rtol=0)


@pytest.mark.parametrize("options", [OPTIONS[i] for i in (0, 1, 3, 4, 5)])
def test_a_step_does_not_depend_on_the_others(options):
    source = gappy_grid(np.random.default_rng(0))
    whole = moments(source.mgk.krige("v", covariance=MODEL, **options))
    for day in range(3):
        assert_allclose(
            moments(source.sel(day=day).mgk.krige("v", covariance=MODEL, **options)),
            whole[day],
            atol=1e-9,
        )


def forbidden(*args, **kwargs):
    raise AssertionError("something was computed")


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(
    "call",
    [
        lambda ds, **options: ds.mgk.krige("v", thresholds=[1], **options).mgk.quantile(0.5),
        lambda ds, **options: ds.mgk.cross_validate("v", **options).mgk.score(ds.v).crps,
        lambda ds, **options: ds.mgk.cross_validate("v", folds=2, **options).mgk.prob_above(0),
        lambda ds, **options: ds.mgk.simulate("v", **options),
        lambda ds, **options: ds.mgk.block_average("v", points=2, **options).v_mean,
        lambda ds, **options: ds.mgk.level_crossing("v", level=1, **options).v_crossing_x,
        lambda ds, **options: ds.mgk.indicator_krige("v", thresholds=[1], **options).v_median,
        lambda ds, **options: ds.mgk.weights("v", **options),
    ],
)
def test_a_complete_covariance_computes_nothing(call, options):
    source = gappy_grid(np.random.default_rng(0)).chunk(x=20, day=2)
    with dask.config.set(scheduler=forbidden):
        assert call(source, covariance=MODEL, mask=source.error < 0.2, **options).chunks is not None


def test_length_scales_stay_lazy():
    source = gappy_grid(np.random.default_rng(0)).isel(day=0).chunk(x=20)
    with dask.config.set(scheduler=forbidden):
        assert source.mgk.gp("v", covariance=xmgk.Gibbs("error", 1)).v_mean.chunks
        assert source.mgk.simulate("v", covariance=xmgk.Gibbs("error", 1), method="lu").chunks


def test_a_background_with_no_dims_stays_lazy():
    source = xr.Dataset({"v": ("x", [1.0, 2.0, np.nan, 6.0])}, {"x": np.arange(4.0)}).chunk()
    source["level"] = source.v.mean()
    with dask.config.set(scheduler=forbidden):
        post = source.mgk.gp("v", covariance=MODEL, mean="level")
    np.testing.assert_allclose(post.v_mean, source.mgk.gp("v", covariance=MODEL, mean=3).v_mean)


def test_bad_values_in_lazy_data_raise_when_computed():
    source = sites([0, 1, 2], [1, np.inf, 3]).chunk()
    post = source.mgk.gp("v", covariance=MODEL)
    with pytest.raises(ValueError, match="infinite"):
        post.compute()


def watched(shape, chunks, reads):
    def read(block_id=None):
        reads.append(block_id)
        return np.random.default_rng(block_id).normal(size=chunks)

    data = da.map_blocks(
        read,
        chunks=da.zeros(shape, chunks=chunks).chunks,
        meta=np.empty((0,) * 3),
        name=f"read-{id(reads)}",
    )
    return xr.Dataset(
        {"v": (("day", "y", "x"), data)}, {"y": np.arange(shape[1]), "x": np.arange(shape[2])}
    )


def test_a_chunk_is_kriged_from_its_halo_alone(monkeypatch):
    sizes, solve = [], kriging.solve
    monkeypatch.setattr(
        kriging, "solve", lambda *args: sizes.append(len(args[1].points)) or solve(*args)
    )
    source = watched((2, 200, 200), (1, 40, 40), [])
    post = source.mgk.gp("v", covariance=MODEL, error_variance=0.1, mean=0)
    post.isel(day=1, y=slice(5), x=slice(5)).compute()
    assert len(sizes) == 1
    assert 40**2 < sizes[0] <= 80**2


@pytest.mark.parametrize("options", [{}, {"transform": None}, {"transform": None, "mean": 0}])
def test_a_table_or_a_mean_reads_only_its_step(options):
    reads = []
    source = watched((3, 80, 80), (1, 40, 40), reads)
    source.mgk.krige("v", covariance=MODEL, **options).isel(day=1).compute()
    assert {day for day, _, _ in reads} == {1}


def test_all_outputs_krige_once(monkeypatch):
    calls, solve = [], kriging.solve
    monkeypatch.setattr(kriging, "solve", lambda *args: calls.append(1) or solve(*args))
    options = {
        "covariance": MODEL,
        "quantiles": [0.1, 0.9],
        "thresholds": [1],
        "chunks": {"x": 18, "y": -1},
    }
    gappy_grid(np.random.default_rng(0)).mgk.krige("v", **options).compute()
    assert len(calls) == 2


def test_memory_follows_the_chunk():
    rng, axis = np.random.default_rng(0), np.linspace(0, 1, 20_000)
    source = sites(rng.random((100, 2)), rng.normal(size=100))
    source.mgk.krige("v", covariance=MODEL).compute()
    tracemalloc.start()
    post = source.mgk.krige("v", {"y": axis, "x": axis}, covariance=MODEL, chunks=500)
    chunk = post.v_mean[:500, :500].values
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(chunk).all()
    assert peak < 40 * chunk.nbytes


def test_the_graph_holds_the_stations_once():
    rng, axis = np.random.default_rng(0), np.linspace(0, 1, 1000)
    source = sites(rng.random((100_000, 2)), rng.normal(size=100_000))
    for chunks in {"y": 100, "x": -1}, {"y": 100, "x": 10}:
        post = source.mgk.krige("v", {"y": axis, "x": axis}, covariance=MODEL, chunks=chunks)
        assert len(pickle.dumps(post.__dask_graph__())) < 1.5 * source.nbytes


def test_keys_are_the_same_in_every_process(capsys):
    script = """
import numpy as np, xmgk
rain = xmgk.tutorial.open_dataset("north_american_rainfall").chunk(station=900)
options = dict(covariance=xmgk.Matern(500, 1, nu=0.8), drift="linear", error_variance=4, mean=0)
post = rain.mgk.krige("precip", quantiles=[0.5], thresholds=[900], **options)
maps = rain.mgk.simulate("precip", seed=0, transform=None, **options)
print(sorted(map(str, [*post.__dask_graph__(), *maps.__dask_graph__()])))
"""
    first = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    exec(script, {})
    second = capsys.readouterr().out
    assert "krige-" in first
    assert first == second
