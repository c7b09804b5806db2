"""What the maps of `plot` show, and where, as read back from their artists."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.collections import QuadMesh
from numpy.testing import assert_allclose, assert_array_equal

import xmgk

MODEL = xmgk.Exponential(300, 1)
GRID = {"lat": np.arange(58, 62.1, 0.5), "lon": np.arange(8, 14.1, 0.5)}


@pytest.fixture(scope="module")
def gauges():
    rng = np.random.default_rng(0)
    rain = rng.gamma(2, 3, (3, 12)) * [[1], [5], [2]]
    rain[1, :4] = np.nan
    places = {
        "lon": ("station", rng.uniform(8, 14, 12)),
        "lat": ("station", rng.uniform(58, 62, 12)),
    }
    days = xr.date_range("2020-01-01", periods=3)
    return xr.Dataset(
        {"pr": (("time", "station"), rain, {"units": "mm"})}, {"time": days, **places}
    )


@pytest.fixture(scope="module")
def post(gauges):
    return gauges.mgk.krige("pr", GRID, covariance=MODEL).compute()


def shown(axes):
    return np.ma.filled(axes.collections[0].get_array(), np.nan)


def centers(axes):
    corners = axes.collections[0].get_coordinates()
    return np.moveaxis((corners[1:, 1:] + corners[:-1, :-1]) / 2, -1, 0)


def field(values, **attrs):
    return xr.DataArray(np.reshape(values, (10, 10)), dims=("y", "x"), name="v", attrs=attrs)


def test_each_panel_shows_its_answer(post):
    names = ["mean", "median", "width", "sd", "probability"]
    figure, day = post.mgk.plot(panels=names, above=4), post.isel(time=0)
    low, median, high = day.mgk.quantile([0.05, 0.5, 0.95]).values
    answers = day.pr_mean, median, high - low, day.pr_variance**0.5, day.mgk.prob_above(4)
    for axes, answer in zip(figure.axes, answers, strict=False):
        assert_allclose(shown(axes), answer)
    assert figure.axes[-1].get_xlabel() == "probability above 4 mm"
    assert figure.get_suptitle() == "pr\n2020-01-01"


def test_a_kilometer_is_as_long_across_as_up(post):
    assert post.mgk.plot().axes[0].get_aspect() == pytest.approx(2)  # at 60°N
    flat = field(np.arange(100.0)).assign_coords(x=np.arange(10), y=3 * np.arange(10))
    assert xmgk.plot(flat).axes[0].get_aspect() == 1
    assert xmgk.plot(flat.rename(y="level")).axes[0].get_aspect() == "auto"


def test_steps_share_a_scale_and_show_the_stations_that_report(post, gauges):
    figure = post.mgk.plot(col="time", panels="mean", stations=gauges.isel(time=[2, 1]))
    for index, axes in enumerate(figure.axes[:3]):
        assert_allclose(shown(axes), post.pr_mean[index])
        assert axes.get_title() == f"2020-01-0{index + 1}"
        assert axes.collections[0].get_clim() == (0, post.pr_mean.max())
    assert len(figure.axes[0].collections[1].get_offsets()) == 0
    dots, reported = figure.axes[1].collections[1], gauges.isel(time=1, station=slice(4, None))
    assert_allclose(dots.get_offsets(), np.c_[reported.lon, reported.lat])
    assert_allclose(dots.get_array(), reported.pr)
    assert dots.norm is figure.axes[1].collections[0].norm


def test_steps_without_labels_are_matched_by_number(post, gauges):
    figure = post.drop_vars("time").mgk.plot(col="time", stations=gauges.pr.drop_vars("time"))
    assert_allclose(figure.axes[2].collections[1].get_array(), gauges.pr[2])


def test_far_cells_are_blank(post, gauges):
    figure = post.isel(time=1).mgk.plot(stations=gauges, max_distance=60)
    near = gauges.isel(station=slice(4, None))
    lat, other, apart = map(np.radians, (post.lat, near.lat, post.lon - near.lon))
    haversine = (
        np.sin((lat - other) / 2) ** 2 + np.cos(lat) * np.cos(other) * np.sin(apart / 2) ** 2
    )
    far = (2 * 6371 * haversine**0.5).min("station").transpose("lat", "lon") > 60
    assert 0.2 < far.mean() < 0.8
    for axes in figure.axes[:2]:
        assert_array_equal(np.isnan(shown(axes)), far)


@pytest.mark.parametrize("lon", [[170, 175, -180, -175, -170], [350, 355, 0, 5, 10]])
@pytest.mark.parametrize("curvilinear", [False, True])
def test_a_region_across_a_seam_stays_in_one_piece(lon, curvilinear):
    values = xr.DataArray(np.arange(15.0).reshape(3, 5), {"lat": [0, 5, 10], "lon": lon}, name="v")
    station = xr.Dataset(coords={"lon": ("s", [lon[3] - 360]), "lat": ("s", [5])})
    if curvilinear:
        lat, lon = (c.values for c in xr.broadcast(values.lat, values.lon))
        values = xr.DataArray(
            values.data, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}, ("j", "i")
        )
    axes = xmgk.plot(values, stations=station).axes[0]
    x, _ = centers(axes)
    assert_allclose(np.diff(x), 5)
    assert_array_equal(shown(axes), values)
    assert_allclose(axes.collections[1].get_offsets(), [[x[0, 3], 5]])


@pytest.fixture(scope="module")
def polar():
    """The distance from the pole, on a grid about it."""
    axis = np.linspace(-3000, 3000, 40)
    grid = xr.Dataset(coords={name: (name, axis, {"units": "km"}) for name in "yx"})
    y, x = xr.broadcast(grid.y, grid.x)
    colatitude = np.degrees(2 * np.arctan(np.hypot(x, y) / (2 * 6371)))
    places = {"lon": np.degrees(np.arctan2(x, -y)), "lat": 90 - colatitude}
    places = {name: (("y", "x"), place.data) for name, place in places.items()}
    return grid.assign(v=(("y", "x"), colatitude.data)).assign_coords(places)


def test_a_grid_about_a_pole_keeps_its_own_axes_or_is_resampled(polar):
    assert_allclose(centers(polar.mgk.plot().axes[0])[0][0], polar.x)
    axes = polar.mgk.plot(coords=("lon", "lat")).axes[0]
    values, (lon, lat) = shown(axes), centers(axes)
    assert np.nanmax(abs(values - (90 - lat))) < 1.3  # a cell is 1.4° wide
    assert np.isfinite(values[lat > 64]).all()
    assert np.isnan(values[(lat < 60) & (abs(lon) < 5)]).all()


@pytest.mark.parametrize(
    ("values", "attrs", "cmap", "limits", "middle"),
    [
        (np.linspace(5, 100, 100), {"units": "mm"}, "YlGnBu", (0, 100), 50),
        (np.r_[np.zeros(99), 16], {"units": "mm"}, "YlGnBu", (0, 16), 4),
        (np.linspace(-2, 3, 100), {}, "RdBu_r", (-3, 3), 0),
        (np.linspace(1, 3, 100), {"long_name": "SST anomaly"}, "RdBu_r", (-3, 3), 0),
        (np.linspace(270, 300, 100), {"units": "K"}, "viridis", (270, 300), 285),
        (np.linspace(1, 21, 100), {"units": "degC"}, "viridis", (1, 21), 11),
        (np.linspace(0.2, 0.4, 100), {"long_name": "probability of"}, "probability", (0, 1), 0.5),
    ],
)
def test_the_scale_suits_the_values(values, attrs, cmap, limits, middle):
    mesh = xmgk.plot(field(values, **attrs)).axes[0].collections[0]
    assert (mesh.cmap.name, mesh.get_clim()) == (cmap, limits)
    assert mesh.norm(middle) == pytest.approx(0.5)


def test_the_users_colors_win_and_the_bar_marks_what_they_cut(post):
    mesh = post.mgk.plot(cmap="Greys", vmin=-1, vmax=5).axes[0].collections[0]
    assert (mesh.cmap.name, mesh.get_clim(), mesh.colorbar.extend) == ("Greys", (-1, 5), "max")


@pytest.mark.parametrize("value", [0, 3, np.nan])
def test_a_dry_a_flat_and_an_empty_map(value):
    figure = xmgk.plot(field(np.full(100, value)))
    figure.canvas.draw()
    low, high = figure.axes[0].collections[0].get_clim()
    assert low < high
    assert np.isnan(value) or low <= value <= high


def test_a_summary_shows_its_standard_deviation(post, gauges):
    cells = gauges.isel(time=0).mgk.block_average("pr", GRID, covariance=MODEL).compute()
    for summary in cells, post.isel(time=0)[["pr_mean", "pr_variance"]]:
        figure = summary.mgk.plot()
        assert_allclose(shown(figure.axes[1]), summary.pr_variance**0.5)
        assert figure.axes[-1].get_xlabel() == "standard deviation [mm]"
        with pytest.raises(ValueError, match="needs a whole posterior"):
            summary.mgk.plot(above=1)


def test_an_averaged_posterior_is_still_refused(post):
    with pytest.raises(ValueError, match="lost its normal-score table"):
        post.mean("time", keep_attrs=True).mgk.plot()


def test_a_line_shows_its_observations():
    data = xr.Dataset({"t": ("x", [1.0, 3, 2])}, {"x": [0.0, 1, 2]})
    post = data.mgk.gp("t", {"x": np.linspace(2, 0, 9)}, covariance=xmgk.Exponential(1, 1))
    mean, observed = post.mgk.plot(stations=data).axes[0].lines
    assert_allclose(mean.get_ydata(), post.t_mean[::-1])
    assert_allclose(observed.get_xydata(), np.c_[data.x, data.t])


def test_a_line_across_the_date_line_stays_in_one_piece():
    line = xr.DataArray([1.0, 2, 3], {"lon": [179, -180, -179]}).assign_coords(lat=0)
    x, y = xmgk.plot(line).axes[0].lines[0].get_data()
    assert_array_equal([x % 360, y], [[179, 180, 181], line])


def test_the_users_own_axes(post, gauges):
    figure = pyplot.figure()
    first, second, third, fourth = figure.subfigures(1, 2)[0].subplots(4)
    assert post.mgk.plot(ax=first) is figure
    assert post.mgk.plot(ax=[second, third], panels=["sd", "mean"]) is figure
    assert gauges.mgk.variogram("pr").mgk.plot(ax=fourth) is figure
    assert_allclose([shown(first), shown(third)], [post.pr_mean[0]] * 2)
    assert fourth.lines
    assert pyplot.get_fignums() == [figure.number]


def test_cartopy_puts_cells_and_stations_in_their_places(post, gauges, polar):
    crs = pytest.importorskip("cartopy.crs")
    stereographic = {
        "grid_mapping_name": "stereographic",
        "latitude_of_projection_origin": 90.0,
        "longitude_of_projection_origin": 0.0,
        "earth_radius": 6371e3,
    }
    corner = polar.isel(x=slice(25, 30), y=slice(5, 10))
    projected = corner.drop_vars(["lon", "lat"]).assign_coords(crs=((), 0, stereographic))
    station = xr.Dataset(coords={"x": ("s", corner.x.data[:1]), "y": ("s", corner.y.data[:1])})
    for result, stations, cell, first in (
        (post, gauges, (8, 58), (gauges.lon[0], gauges.lat[0])),
        (projected, station, *[(corner.lon[0, 0], corner.lat[0, 0])] * 2),
    ):
        axes = pyplot.figure().add_subplot(projection=crs.Mercator())
        result.mgk.plot(ax=axes, stations=stations)
        mesh, dots = axes.collections
        assert isinstance(mesh, QuadMesh)
        for transform, point, place in (
            (mesh.get_transform(), centers(axes)[:, 0, 0], cell),
            (dots.get_offset_transform(), dots.get_offsets()[0], first),
        ):
            expected = crs.Mercator().transform_point(*map(float, place), crs.PlateCarree())
            assert_allclose((transform - axes.transData).transform(point), expected, atol=1e4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"panels": "spread"}, "panels='spread' is not known"),
        ({"panels": "probability"}, "needs a threshold"),
        ({"col": "lat"}, r"no dim of steps. The result has \['time'\]"),
        ({"max_distance": 50}, "Pass stations="),
        ({"stations": xr.Dataset(coords={"x": [0], "y": [0]})}, "lack the map's coordinates"),
        ({"vmin": 1000}, "Raise vmax"),
        ({"ax": "left"}, "no matplotlib Axes"),
        ({"station": None}, "Did you mean 'stations'"),
    ],
)
def test_bad_options(post, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        post.mgk.plot(**options)
