"""A posterior still answers after what users do to it, and refuses when it cannot."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

import xmgk
from dense import sites

MODEL = xmgk.Exponential(0.3, 1)
GRID = {"y": [0.2, 0.6], "x": [0.1, 0.5, 0.9]}


def source():
    rng = np.random.default_rng(0)
    return sites(
        rng.random((20, 2)), rng.gamma(2, size=(4, 20)) * [[1], [2], [3], [4]]
    ).assign_coords(day=range(4))


@pytest.fixture
def post():
    return source().mgk.krige("v", GRID, covariance=MODEL, quantiles=[0.1, 0.9], thresholds=[2])


def test_its_layout(post):
    assert post.v_quantile.dims == ("quantile", "day", "y", "x")
    assert post.v_prob_below.dims == ("threshold", "day", "y", "x")
    fields = post.drop_vars("v_checksum").data_vars.values()
    assert {(v.dtype.name, bool(v.chunks), bool(v.encoding)) for v in fields} == {
        ("float64", True, False)
    }
    assert json.loads(post.xmgk_model)["covariance"]["type"] == "Exponential"
    assert post.mgk.covariance() == MODEL
    xr.testing.assert_identical(post.mgk.quantile([0.1, 0.9]), post.v_quantile)
    xr.testing.assert_identical(post.mgk.prob_below([2]), post.v_prob_below)
    assert_allclose(post.mgk.prob_below(post.v_quantile.rename(quantile="q"))[1], 0.9)


@pytest.mark.parametrize(
    "change",
    [
        lambda p: p.sel(day=2),
        lambda p: p.isel(day=1, drop=True),
        lambda p: p.isel(day=[3, 0], x=1),
        lambda p: p.where(p.x > 0.3),
        lambda p: p.where((p.day > 0) & (p.y > 0.3), drop=True),
        lambda p: p.transpose("x", ..., "day"),
        lambda p: p.rename(x="east", day="time").isel(east=0),
        lambda p: p.reindex(day=[1, 7]),
        lambda p: p.stack(cell=["y", "x"]),
        lambda p: p.compute().chunk({dim: 200 if dim == "knot" else 1 for dim in p.dims}),
    ],
)
def test_it_answers_after(change, post):
    expected = change(post.mgk.quantile(0.7).drop_vars("quantile").to_dataset()).v_quantile
    xr.testing.assert_allclose(
        change(post.drop_dims(["quantile", "threshold"])).mgk.quantile(0.7).drop_vars("quantile"),
        expected,
    )


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("transform", [None, xmgk.NormalScore(), scipy.stats.gamma(2, scale=3)])
@pytest.mark.parametrize(
    ("write", "read"), [("to_netcdf", xr.open_dataset), ("to_zarr", xr.open_zarr)]
)
def test_a_round_trip(transform, write, read, tmp_path):
    post = source().mgk.krige("v", GRID, covariance=MODEL, transform=transform)
    getattr(post, write)(tmp_path / "post")
    with read(tmp_path / "post") as stored:
        xr.testing.assert_identical(
            stored.mgk.prob_above(3).compute(), post.mgk.prob_above(3).compute()
        )
        assert stored.mgk.covariance() == MODEL


def test_a_selected_quantile_gives_way_to_new_ones(post):
    assert_allclose(post.sel(quantile=0.1).mgk.quantile([0.1, 0.9]), post.v_quantile)
    again = post.v_quantile.sel(quantile=0.1).mgk.gp(covariance=MODEL, quantiles=[0.2, 0.8])
    assert list(again["quantile"]) == [0.2, 0.8]
    with pytest.raises(ValueError, match="needs the name 'quantile'"):
        post.v_quantile.mgk.gp(covariance=MODEL, quantiles=[0.5])


def test_a_file_in_single_precision(post, tmp_path):
    post.to_netcdf(
        tmp_path / "post.nc", encoding={name: {"dtype": "f4"} for name in post.variables}
    )
    assert_allclose(
        xr.load_dataset(tmp_path / "post.nc").mgk.quantile(0.5), post.mgk.quantile(0.5), rtol=1e-5
    )


def test_concat_keeps_each_step_with_its_table_or_refuses(post):
    days = [source().sel(day=day).mgk.krige("v", GRID, covariance=MODEL) for day in range(4)]
    joined = xr.concat(days, "day", data_vars="all", coords="different", compat="equals")
    assert_allclose(joined.mgk.quantile(0.9), post.mgk.quantile(0.9))
    with pytest.raises(ValueError, match="checksum differs"):
        xr.concat(days, "day", data_vars="all", coords="minimal", compat="override").mgk.quantile(
            0.9
        ).compute()


def test_concat_of_times_that_shared_a_table():
    model = MODEL * xmgk.Exponential(2, 1, along="day")
    halves = [
        source().isel(day=days).mgk.krige("v", GRID, covariance=model) for days in ([0, 1], [2, 3])
    ]
    joined = xr.concat(halves, "day", data_vars="minimal", coords="different", compat="equals")
    assert_allclose(joined.mgk.quantile(0.9)[2:], halves[1].mgk.quantile(0.9))
    with pytest.raises(ValueError, match="checksum differs"):
        xr.concat(
            halves, "day", data_vars="minimal", coords="minimal", compat="override"
        ).mgk.quantile(0.9).compute()


def test_merged_variables(post):
    other = source().rename(v="w").mgk.gp("w", GRID, covariance=xmgk.Gaussian(0.1, 2))
    both = xr.merge([post, other], compat="no_conflicts")
    assert_allclose(both.mgk.quantile(0.5, var="w"), other.w_mean)
    assert both.mgk.covariance(var="w") == xmgk.Gaussian(0.1, 2)
    with pytest.raises(ValueError, match=r"var= as one of \['v', 'w'\]"):
        both.mgk.quantile(0.5)


def with_attrs(post, **attrs):
    return post.assign(v_mean=post.v_mean.assign_attrs(attrs))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p * 25.4, "checksum differs|no posterior"),
        (lambda p: p.mean(["x", "y"], keep_attrs=True), "block_average"),
        (lambda p: p.mean("x", keep_attrs=False), "no posterior.*averaging"),
        (lambda p: p.mean("day", keep_attrs=True), "lost its normal-score table"),
        (lambda p: p[["v_mean", "v_variance"]], "lost its normal-score table"),
        (lambda p: p.drop_vars("v_latent_mean"), "damaged: it lacks 'v_latent_mean'"),
        (lambda p: p.isel(knot=slice(100)), "checksum differs"),
        (
            lambda p: p.assign(v_latent_variance=-p.v_latent_variance),
            "damaged: it has the variance",
        ),
        (lambda p: p.assign_attrs(xmgk_format=3), "format version 3.*Upgrade"),
        (lambda p: with_attrs(p, xmgk_format=3), "format version 3.*Upgrade"),
        (lambda p: with_attrs(p, xmgk_model="{"), "damaged"),
        (
            lambda p: with_attrs(p, xmgk_model=p.xmgk_model.replace("Exponential", "eval")),
            "damaged",
        ),
        (
            lambda p: with_attrs(
                p,
                xmgk_model=p.xmgk_model.replace(
                    '"distribution": null', '"distribution": ["describe", [], []]'
                ),
            ),
            "not a continuous distribution",
        ),
        (lambda p: source(), "no posterior"),
    ],
)
def test_it_refuses_after(change, message, post):
    with pytest.raises(ValueError, match=message):
        change(post).mgk.quantile(0.5).compute()


def test_an_average_over_steps_with_no_table_warns():
    with pytest.warns(xmgk.XmgkWarning, match="lost 'day'"):
        source().mgk.gp("v", GRID, covariance=MODEL).mean("day", keep_attrs=True).mgk.quantile(0.5)


def test_format_1_opens_for_good():
    """The file is never rewritten. It holds the answers that it gave when it was made."""
    stored = xr.load_dataset(Path(__file__).with_name("format_1.nc"))
    for var in "table", "named", "plain", "folds":
        assert_allclose(
            stored.mgk.quantile(stored["quantile"].values, var=var),
            stored[f"{var}_quantile"],
            rtol=1e-9,
        )
        assert_allclose(
            stored.mgk.prob_below(stored.threshold.values, var=var),
            stored[f"{var}_prob_below"],
            rtol=1e-9,
        )
    time = xmgk.Matern(np.timedelta64(36, "h"), 1, 0.8, along="time")
    assert (
        stored.mgk.covariance(var="plain")
        == (xmgk.Spherical((2, 1), 3, azimuth=30) + xmgk.Nugget(0.5)) * time
    )
    assert stored.mgk.covariance(var="folds") == xmgk.Local(
        None, (((0.0, 0.0), MODEL), ((1.0, 1.0), xmgk.Gaussian(0.2, 1)))
    )
