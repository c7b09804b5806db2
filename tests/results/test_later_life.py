"""Posteriors of every kind, after changes, joins and compact files."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmgk
from xmgk.results import checksum, posterior

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

MODEL = xmgk.Exponential(3, 1)
KINDS = {
    "plain": {"transform": None},
    "table": {},
    "pooled": {"transform": xmgk.NormalScore(pool="time")},
    "background": {"mean": "normal"},
}
PACKED = {"dtype": "i2", "_FillValue": -32768}


def source(start="2021-01-01", level=0.0):
    rng = np.random.default_rng(int(level))
    normal = level + 2 + rng.random(12)
    values = normal + np.maximum(rng.normal(size=(6, 12)), -0.3)
    values[:, 1::3] = np.nan
    labels = {"time": xr.date_range(start, periods=6, freq="MS"), "x": np.arange(12.0)}
    return xr.Dataset({"v": (("time", "x"), values), "normal": ("x", normal)}, labels)


def made(kind, *args):
    return source(*args).mgk.krige("v", covariance=MODEL, **KINDS[kind]).compute()


def upper(post):
    return post.mgk.quantile(0.8).drop_vars("quantile").compute()


@pytest.fixture(scope="module", params=KINDS)
def post(request):
    return made(request.param)


@pytest.mark.filterwarnings("ignore:The posterior has lost")
@pytest.mark.parametrize(
    "change",
    [
        lambda p: p + 273.15,
        lambda p: p + 1,
        lambda p: p * 1.01,
        lambda p: p - p.shift(x=3),
        lambda p: p.mean("time"),
        lambda p: p.isel(x=[4]).resample(time="YS").mean(),
        lambda p: p.resample(time="QS").sum(),
        lambda p: p.groupby("time.season").mean(),
        lambda p: p.coarsen(time=2).mean(),
        lambda p: p.coarsen(x=2).mean(),
        lambda p: p.rolling(time=2).mean(),
        lambda p: p.chunk().rolling(x=3, center=True).mean(),
        lambda p: p.interp(x=[0.5, 4.5]),
    ],
)
def test_what_is_no_posterior_is_refused(change, post):
    with xr.set_options(keep_attrs=True), pytest.raises(ValueError, match="checksum|lost its"):
        upper(change(post))


@pytest.mark.parametrize(
    "change",
    [
        lambda p: p.isel(time=2, x=4, drop=True),
        lambda p: p.rename(time="month").isel(x=[7, 1]),
        lambda p: p.assign_coords(x=p.x * 1000).transpose("x", ...),
        lambda p: p.reindex(x=[1.0, 2.5, 4.0]),
        lambda p: p.chunk(time=4).where(p.x > 3),
        lambda p: p.where(p.x > 3).combine_first(p.where(p.x < 6)),
        lambda p: p.expand_dims(member=2),
    ],
)
def test_what_only_moves_cells_is_harmless(change, post):
    assert_allclose(upper(change(post)), change(upper(post)))


def test_a_plain_posterior_is_still_a_mean_and_a_variance():
    post = made("plain")
    assert len(post.to_dataframe()) == post.v_mean.size
    assert_array_equal(upper(post[["v_mean", "v_variance"]]), upper(post))
    assert_allclose(
        upper(post.assign(v_mean=post.v_mean.copy(data=post.v_mean + 5))), upper(post) + 5
    )
    assert_allclose(upper(post.where(post.x > 3, 0)), upper(post).where(post.x > 3, 0))
    assert post.rolling(time=2).mean(keep_attrs=True).mgk.covariance() == MODEL


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_groups_of_dates_warn_before_anything_is_computed(calendar):
    lazy = source().convert_calendar(calendar).mgk.gp("v", covariance=MODEL)
    with pytest.warns(xmgk.XmgkWarning, match="lost 'time'"):
        lazy.groupby("time.season").mean(keep_attrs=True).mgk.quantile(0.5)


@pytest.mark.parametrize("kind", ["plain", "background"])
@pytest.mark.parametrize(
    "rules", [("all", "different", "equals"), ("minimal", "minimal", "override")]
)
def test_joined_steps_keep_their_own_answers(kind, rules, tmp_path):
    parts = [made(kind), made(kind, "2021-07-01", 15)]
    rules = dict(zip(["data_vars", "coords", "compat"], rules, strict=True))
    for number, part in enumerate(parts):
        part.to_netcdf(tmp_path / f"{number}.nc")
        part.to_zarr(tmp_path / "store", append_dim="time" if number else None)
    with xr.open_mfdataset(sorted(tmp_path.glob("*.nc")), **rules) as files:
        for joined in files, xr.concat(parts, "time", **rules), xr.open_zarr(tmp_path / "store"):
            assert_allclose(upper(joined), np.concatenate([upper(part) for part in parts]))


def test_a_foreign_table_or_background_is_refused():
    own, other = made("background"), made("background", "2021-01-01", 1)
    rules = {"data_vars": "minimal", "coords": "minimal", "compat": "override"}
    with pytest.raises(ValueError, match="checksum differs"):
        upper(xr.concat([own.isel(x=slice(6)), other.isel(x=slice(6, None))], "x", **rules))
    with pytest.raises(ValueError, match="checksum differs"):
        upper(xr.concat([made("table"), made("background", "2022-01-01")], "time", **rules))
    for background in other.v_background.variable, other.v_background.variable[0]:
        with pytest.raises(ValueError, match="background of 'v' is not"):
            upper(own.assign(v_background=background).chunk())


def test_format_1_joins_format_2():
    old = xr.load_dataset(Path(__file__).with_name("format_1.nc"))
    for var in "table", "plain":
        part = old[[name for name in old.data_vars if name.startswith(var)]]
        found, mean = posterior.read(old, var)
        codes = checksum.of_cells(found.mean, 1, found.tables, found.record.has_background)
        part = part.assign_coords(old.coords)
        new = part.assign({f"{var}_checksum": codes})
        joined = xr.concat([new, part], "run", data_vars="all", coords="minimal", compat="override")
        assert_allclose(*joined.mgk.quantile(0.8, var=var).transpose("run", *mean.dims))


def fitted_packing(variable):
    low, high = float(variable.min()), float(variable.max())
    return PACKED | {"scale_factor": (high - low) / 65000, "add_offset": (high + low) / 2}


@pytest.mark.parametrize(
    ("encoding", "error"),
    [
        (lambda v: {"dtype": "f4"}, 1e-5),
        (lambda v: {"significant_digits": 3}, 0.02),
        (lambda v: {"least_significant_digit": 2}, 0.05),
        (lambda v: PACKED | {"scale_factor": 0.01}, 0.05),
        (lambda v: PACKED | {"scale_factor": 0.037, "add_offset": 20.0}, 0.2),
        (fitted_packing, 1e-3),
    ],
)
def test_a_compact_file_answers_to_its_precision(encoding, error, post, tmp_path):
    post.to_netcdf(tmp_path / "post.nc", encoding={key: encoding(post[key]) for key in post})
    back, data = xr.load_dataset(tmp_path / "post.nc"), source().v
    assert_allclose(upper(back), upper(post), atol=error)
    assert back.mgk.prob_above(data).max() == back.mgk.prob_below(data).max() == 0
    assert back.mgk.score(data).coverage == 1
    with pytest.raises(ValueError, match="checksum differs"):
        upper(back.rolling(x=2).mean(keep_attrs=True))


@pytest.mark.parametrize("scale", [0.1, 0.01, 0.001])
def test_a_packed_file_may_be_masked(scale, post, tmp_path):
    post.to_netcdf(
        tmp_path / "post.nc", encoding={k: PACKED | {"scale_factor": scale} for k in post}
    )
    back = xr.load_dataset(tmp_path / "post.nc")
    assert_allclose(upper(back.where(back.x > 2)), upper(back).where(back.x > 2))


@pytest.mark.filterwarnings("ignore:invalid value")
def test_packing_too_fine_for_the_checksum_still_answers(tmp_path):
    scores = source().mgk.normal_score("v").compute()
    for result, ask in (made("table"), upper), (scores, xmgk.back_transform):
        encoding = {key: PACKED | {"scale_factor": 2e-4} for key in result}
        result.to_netcdf(tmp_path / "result.nc", encoding=encoding)
        assert_allclose(ask(xr.load_dataset(tmp_path / "result.nc")), ask(result), atol=2e-3)
