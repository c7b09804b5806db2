"""Models, sources and targets that do not belong together; and parts that once did not."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dense
import xmgk
from dense import moments, sites

AXIS = np.linspace(0, 50, 6)


def network(unit=1.0, names="xy"):
    rng = np.random.default_rng(0)
    points = 50 * rng.random((80, 2))
    return sites(unit * points, dense.draw(xmgk.Exponential(15, 30), points, rng), names)


@pytest.mark.parametrize(("own", "theirs", "word"), [(1e3, 1, "smaller"), (1, 1e3, "larger")])
def test_metres_against_kilometres(own, theirs, word):
    with pytest.warns(xmgk.XmgkWarning, match=f"a thousand times {word}"):
        network(own).mgk.gp("v", dict.fromkeys("xy", theirs * AXIS))


def in_both_systems():
    """Stations with x and y in metres, and with longitudes and latitudes."""
    stations = network(1e3)
    stations.x.attrs["units"] = stations.y.attrs["units"] = "metres"
    return stations.assign_coords(lon=stations.x / 111e3, lat=stations.y / 111e3)


def test_a_model_fitted_in_metres_stays_in_metres(tmp_path):
    stations, grid = in_both_systems(), dict.fromkeys("xy", 1e3 * AXIS)
    stations.mgk.gp("v", grid).to_netcdf(tmp_path / "post.nc")  # the grid has no longitudes
    model = xr.load_dataset(tmp_path / "post.nc").mgk.covariance()
    options = {"covariance": pickle.loads(pickle.dumps(model)), "transform": None}
    expected = moments(stations.drop_vars(["lon", "lat"]).mgk.cross_validate("v", **options))
    assert_allclose(moments(stations.mgk.cross_validate("v", **options)), expected)
    with pytest.warns(xmgk.XmgkWarning, match="distances in m, .* in km on the sphere"):
        stations.drop_vars(["x", "y"]).mgk.cross_validate("v", **options)
    in_km = network().assign_coords({n: network()[n].assign_attrs(units="km") for n in "xy"})
    with pytest.warns(xmgk.XmgkWarning, match="distances in m, .* in km,"):
        in_km.mgk.cross_validate("v", **options)


def test_scales_in_km_are_not_silently_taken_for_metres():
    stations, grid = in_both_systems(), dict.fromkeys("xy", 1e3 * AXIS)
    model = stations.mgk.fit("v", xmgk.Exponential(), transform=None)
    with pytest.warns(xmgk.XmgkWarning, match="distances in km on the sphere, .* in m,"):
        stations.mgk.gp("v", grid, covariance=model, geometry="euclidean")
    with pytest.warns(xmgk.XmgkWarning, match="no longitude and latitude"):
        stations.mgk.gp("v", grid, covariance=xmgk.Exponential(15e3, 30))


def test_a_small_window_is_no_mixup():
    post = network(1e3).mgk.gp("v", dict.fromkeys("xy", 2e4 + AXIS))
    assert post.v_mean.notnull().all()


def test_a_scale_in_the_wrong_units():
    with pytest.warns(xmgk.XmgkWarning, match="flat.*km and not in degrees"):
        network(0.2, ("lon", "lat")).mgk.gp("v", covariance=xmgk.Exponential(3, 30))
    grid = xr.DataArray(np.eye(90), dict.fromkeys("xy", 1e3 * np.arange(90)))
    with pytest.warns(xmgk.XmgkWarning, match=r"1e\+03 apart.*flat"):
        grid.mgk.gp(covariance=xmgk.Spherical(20, 1) + xmgk.Nugget(1))
    source, joint = network(1e3), xmgk.Exponential(15, 30) * xmgk.Coregion([[1, 0.5], [0.5, 1]])
    with pytest.warns(xmgk.XmgkWarning, match="flat"):
        source.assign(w=-source.v).mgk.gp("v", covariance=joint, secondary=["w"])


def test_two_tight_clusters_may_have_a_short_scale():
    source = network()
    source["x"] = source.x + 1e5 * (source.x > 25)
    source["y"] = source.y + 1e5 * (source.x > 25)
    assert_allclose(source.mgk.gp("v", covariance=xmgk.Exponential(15, 30)).v_mean, source.v)


@pytest.mark.parametrize("chunks", [None, 40])
@pytest.mark.parametrize("model", [xmgk.Gaussian(30, 30), xmgk.Matern(15e3, 30)])
def test_a_model_that_the_data_contradict(model, chunks):
    source = network().chunk(chunks) if chunks else network()
    with pytest.warns(xmgk.XmgkWarning, match="too smooth.*Nugget"):
        source.mgk.gp("v", covariance=model).compute()
    assert source.mgk.gp("v", covariance=model, error_variance=5).v_variance.min() > 0


@pytest.mark.parametrize(
    "later",
    [
        lambda model, source: model,
        lambda model, source: pickle.loads(pickle.dumps(model)) + xmgk.Nugget(0.1),
        lambda model, source: source.mgk.krige("v", covariance=model).mgk.covariance(),
    ],
)
def test_a_fitted_model_knows_that_it_is_of_scores(later):
    source = network()
    model = later(source.mgk.fit("v", xmgk.Exponential()), source)
    with pytest.warns(xmgk.XmgkWarning, match="fitted to normal scores.*transform=None"):
        source.chunk().mgk.gp("v", covariance=model)
    scores = source.mgk.normal_score("v")
    assert scores.mgk.gp("v_score", covariance=model).v_score_mean.notnull().all()


def test_a_fitted_model_knows_that_it_is_in_units():
    source = network() / 3
    model = source.mgk.fit("v", xmgk.Local(xmgk.Exponential(), 1), transform=None)
    with pytest.warns(xmgk.XmgkWarning, match="here it is of normal scores"):
        source.mgk.krige("v", covariance=model)


@pytest.mark.parametrize(
    "options",
    [{}, {"drift": "linear"}, {"neighborhood": xmgk.Nearest(5)}, {"transform": xmgk.NormalScore()}],
)
@pytest.mark.parametrize("chunks", [None, 7000])
def test_a_few_data_in_a_large_grid_act_as_stations(options, chunks):
    rng, options = np.random.default_rng(0), {"transform": None} | options
    at = np.column_stack([rng.choice(20_000, 12, replace=False), rng.integers(2, size=12)])
    values = np.full((20_000, 2), np.nan)
    values[tuple(at.T)] = np.sin(at[:, 0] / 3000)
    grid = xr.Dataset({"v": (("x", "y"), values)}, {"x": np.arange(20_000), "y": [0, 100]})
    grid = grid.chunk(x=chunks) if chunks else grid
    target, model = {"x": np.linspace(0, 2e4, 30), "y": 50}, xmgk.Exponential(9000, 1)
    expected = sites(at * [1, 100], values[tuple(at.T)]).mgk.krige(
        "v", target, covariance=model, **options
    )
    assert_allclose(
        moments(grid.mgk.krige("v", target, covariance=model, **options)),
        moments(expected),
        atol=1e-6,
    )


@pytest.mark.parametrize("start", ["0001", "1970", "9000"])
def test_a_nugget_in_time_has_its_variance_at_any_date(start):
    times = xr.date_range(f"{start}-01-02", periods=300, calendar="noleap")
    model = xmgk.Exponential(1, 1) * xmgk.Nugget(1, along="time")
    field = xmgk.random_field({"time": times, "x": np.arange(20.0)}, model, seed=0).values[0]
    products = field**2, field[:, 1:] * field[:, :-1], field[1:] * field[:-1]
    assert_allclose([p.mean() for p in products], [1, np.exp(-1), 0], atol=0.08)


@pytest.mark.parametrize("count", [1, 9])
def test_a_target_on_a_datum_with_another_length_scale_is_not_that_datum(count):
    source, target = sites([0], [1], length=[1]), sites(np.arange(count), length=[3] * count)
    post = source.mgk.gp("v", target, covariance=xmgk.Gibbs("length", 1), mean=0)
    assert_allclose(moments(post).reshape(-1, 2)[0], (0.6**0.5, 0.4))


def test_each_region_of_a_local_model_averages_out_its_own_nugget():
    calm, noisy = xmgk.Exponential(1, 1), xmgk.Exponential(1, 1) + xmgk.Nugget(30)
    source, local = sites([0, 200], [0, 0]), xmgk.Local(regions=(((0,), calm), ((200,), noisy)))
    for model, cells in (calm, [3, 4]), (noisy, [196, 197]):
        own, blended = (
            source.mgk.block_average("v", {"x": cells}, covariance=m, transform=None)
            for m in (model, local)
        )
        assert_allclose(moments(blended), moments(own), atol=1e-5)


def test_weights_say_that_they_are_of_anomalies():
    source, options = (
        network() + 280,
        {"target": {"x": [3], "y": [4]}, "covariance": xmgk.Exponential(9, 30)},
    )
    weights, mean = source.mgk.weights("v", **options), source.v.mean()
    assert "anomaly" in weights.long_name
    assert_allclose(
        mean + (weights * (source.v - mean)).sum(), source.mgk.gp("v", **options).v_mean.squeeze()
    )
