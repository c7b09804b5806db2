"""Means and variances of the default patches, and the angles of a model, against dense solves."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import dense
import xmgk
from dense import moments, sites

ROUGH, SMOOTH = 0.02, 0.05  # the promised departures, in posterior standard deviations
UNIT = xmgk.Exponential(1, 1)


def assert_near(post, reference, limit):
    """A patch sees fewer data than the dense solve, so its variance can only be larger."""
    mean, variance = moments(post).reshape(-1, 2).T
    excess = variance / reference[1] - 1
    assert dense.departure(mean, reference) < limit
    assert excess.min() > -1e-6
    assert excess.mean() < 2 * limit**2  # what the departure itself adds, with room to blend
    assert excess.max() < 0.01


def stretch(scales, azimuth, dip=0, rake=0):
    """Maps rows of points to where the model is isotropic, with a scale of 1.

    The major axis starts along +x. It turns about z, rises, and then the others turn about it.
    """
    axes = Rotation.from_euler("ZYX", [90 - azimuth, -dip, rake], degrees=True).as_matrix()
    return axes[: len(scales), : len(scales)] / scales


@pytest.mark.parametrize(
    "angles", [(0, 0, 30), (0, 0, -30), (40, 0, 90), (30, 20, 50), (250, -65, 125)]
)
def test_rake_turns_the_minor_axes_about_the_major(angles):
    rng, scales = np.random.default_rng(0), (1, 0.5, 0.1)
    points, targets, values = rng.random((60, 3)), rng.random((30, 3)), rng.normal(size=60)
    model = xmgk.Exponential(scales, 1, azimuth=angles[0], dip=angles[1], rake=angles[2])
    post = sites(points, values).mgk.gp("v", sites(targets), covariance=model, mean=0)
    matrix = stretch(scales, *angles)
    reference = dense.krige(UNIT, points @ matrix, values, targets @ matrix)
    assert_allclose(moments(post).T, reference, atol=1e-8)


@pytest.mark.parametrize(
    ("scales", "angles"),
    [((0.3, 0.06), {"azimuth": 115}), ((0.6, 0.3, 0.1), {"azimuth": 30, "dip": 20, "rake": 50})],
    ids=["plane", "volume"],
)
def test_anisotropic_patches(scales, angles):
    rng, matrix = np.random.default_rng(0), stretch(scales, **angles)
    points, targets = rng.random((1200, len(scales))), rng.uniform(0.1, 0.9, (200, len(scales)))
    values = dense.draw(UNIT, points @ matrix, rng)
    model = xmgk.Exponential(scales, 1, **angles)
    post = sites(points, values).mgk.gp("v", sites(targets), covariance=model, mean=0)
    assert_near(post, dense.krige(UNIT, points @ matrix, values, targets @ matrix), ROUGH)


def test_gibbs_patches():
    def gibbs(a, b):
        squares = a[:, 2:] ** 2 + b[:, 2] ** 2
        decay = np.exp(-cdist(a[:, :2], b[:, :2], "sqeuclidean") / squares)
        return 3 * (2 * a[:, 2:] * b[:, 2] / squares) * decay

    rng = np.random.default_rng(0)
    places = rng.random((1200, 2)), rng.uniform(0.1, 0.9, (200, 2))
    points, targets = (np.column_stack([p, 0.03 + 0.09 * p[:, 1] ** 2]) for p in places)
    values = dense.draw(gibbs, points, rng) + 0.5 * rng.normal(size=len(points))
    source = sites(places[0], values, length=points[:, 2])
    target = sites(places[1], length=targets[:, 2])
    post = source.mgk.gp(
        "v", target, covariance=xmgk.Gibbs("length", 3), error_variance=0.25, mean=0
    )
    assert_near(post, dense.krige(gibbs, points, values, targets, 0.25), SMOOTH)


def test_patches_on_the_whole_sphere():
    rng, model = np.random.default_rng(0), xmgk.Exponential(2500, 1.8) + xmgk.Nugget(0.2)
    lon, lat = rng.uniform(0, 360, 1200), np.degrees(np.arcsin(rng.uniform(-1, 1, 1200)))
    points = dense.on_sphere(lon, lat)
    values = dense.draw(model, points, rng)
    grid = {"lon": np.arange(-180, 181, 20.0), "lat": np.arange(-90, 91, 15.0)}
    source = sites(np.column_stack([lon, lat]), values, ("lon", "lat"))
    post = source.mgk.gp("v", grid, covariance=model, mean=0).transpose("lon", "lat")
    targets = dense.on_sphere(*dense.mesh(*grid.values()).T)
    assert_near(post, dense.krige(model, points, values, targets), ROUGH)


@pytest.mark.parametrize("lasting", [0, 0.4], ids=["separable", "with a lasting term"])
def test_patches_in_space_and_time(lasting):
    def covariance(a, b):
        apart, later = cdist(a[:, 1:], b[:, 1:]), cdist(a[:, :1], b[:, :1])
        return 2 * np.exp(-apart / 0.3 - later / 72) + lasting * np.exp(-apart / 0.5)

    def rows(hours, places):
        return np.column_stack([np.repeat(hours, len(places)), np.tile(places, (len(hours), 1))])

    model = xmgk.Exponential(0.3, 2) * xmgk.Exponential(np.timedelta64(3, "D"), 1, along="time")
    if lasting:
        model += xmgk.Exponential(0.5, lasting)
    rng, start = np.random.default_rng(0), np.datetime64("2021-03-01T00")
    places, wanted = rng.random((40, 2)), rng.uniform(0.1, 0.9, (12, 2))
    hours, other_hours = 24 * np.arange(30), np.arange(24, 680, 42)
    values = dense.draw(covariance, rows(hours, places), rng).reshape(30, 40)
    values[rng.random(values.shape) < 0.1] = values[8] = np.nan
    source = sites(places, values).rename(day="time").assign_coords(time=start + hours)
    target = sites(wanted).assign_coords(time=start + other_hours)
    post = source.mgk.gp("v", target, covariance=model, mean=0).transpose("time", "site")
    points, targets = rows(hours, places), rows(other_hours, wanted)
    assert_near(post, dense.krige(covariance, points, values.ravel(), targets), ROUGH)


def on_a_lattice(model, shape, rng):
    """A field with unit spacing, by circulant embedding."""
    lags = np.meshgrid(*(np.fft.fftfreq(2 * n) * 2 * n for n in shape), indexing="ij")
    spectrum = np.fft.fft2(model(np.hypot(*lags))).real.clip(0)
    field = np.fft.ifft2(np.sqrt(spectrum) * np.fft.fft2(rng.normal(size=spectrum.shape))).real
    axes = {"x": np.arange(shape[0], dtype=float), "y": np.arange(shape[1], dtype=float)}
    return xr.DataArray(field[: shape[0], : shape[1]], axes, name="v")


def large(kind):
    """A source of over 20,000 locations, its model, and its error variance."""
    rng = np.random.default_rng(0)
    model, noise, shape = xmgk.Exponential(4, 0.9) + xmgk.Nugget(0.1), 0.0, (160, 140)
    if kind == "smooth":
        model, noise = xmgk.Matern(4, 1, 1.5), 0.05
    if kind == "strip":  # its correlation reaches past the widest default radius
        model, shape = xmgk.Exponential(150, 1), (1100, 20)
    if kind == "stations":
        field = on_a_lattice(model, (300, 300), rng).values.ravel()
        chosen = rng.choice(field.size, 21_000, replace=False)
        return sites(dense.mesh(*[np.arange(300)] * 2)[chosen], field[chosen]), model, noise
    field = on_a_lattice(model, shape, rng) + np.sqrt(noise) * rng.normal(size=shape)
    hole = np.hypot(field.x - 80, field.y - 10) < 5
    return field.where(~hole & (rng.random(shape) > 0.3)).to_dataset(), model, noise


LARGE = ["rough", "smooth", "strip", "stations"]


@pytest.mark.parametrize("kind", LARGE)
def test_a_large_source(kind):
    """The dense solve takes the nearest 2,000 data, which screen off the rest."""
    source, model, noise = large(kind)
    table = source.to_dataframe().reset_index().dropna()
    points, values = table[["x", "y"]].to_numpy(), table["v"].to_numpy()
    near = np.argsort(cdist(points, [(80, 10)])[:, 0])[:2000]
    targets = (80, 10) + np.random.default_rng(1).uniform(-9, 9, (300, 2))
    post = source.mgk.gp("v", sites(targets), covariance=model, error_variance=noise, mean=0)
    reference = dense.krige(model, points[near], values[near], targets, noise)
    assert_near(post, reference, SMOOTH if noise else ROUGH)


def test_the_filled_gaps_of_a_large_grid():
    source, model, _ = large("rough")
    post = source.chunk(x=80, y=70).mgk.gp("v", covariance=model, mean=0).compute()
    assert_allclose(post.v_mean.where(source.v.notnull()), source.v, atol=1e-9)
    assert (post.v_variance.values[source.v.notnull()] == 0).all()

    cells = source.merge(post).stack(cell=("x", "y"))
    points = np.column_stack([cells.x, cells.y])
    apart = abs(points - (80, 70)).max(axis=1)  # from where four chunks meet
    near, gaps = apart < 25, (apart < 12) & cells.v.isnull().values
    reference = dense.krige(model, points[near], cells.v.values[near], points[gaps])
    assert_near(cells.isel(cell=gaps), reference, ROUGH)


@pytest.mark.parametrize("kind", LARGE)
def test_a_large_source_in_any_chunks(kind):
    source, model, noise = large(kind)
    target = {axis: np.linspace(-2, float(source[axis].max()) + 2, 9) for axis in "xy"}
    options = {"covariance": model, "error_variance": noise}
    whole = moments(source.mgk.gp("v", target, **options))
    uneven = {dim: (1, n // 3, n - n // 3 - 1) for dim, n in source.sizes.items()}
    backwards = source.isel(dict.fromkeys(source.dims, slice(None, None, -1)))
    for chunked, chunks in (source.chunk(uneven), 4), (backwards.chunk(uneven), 7):
        post = chunked.mgk.gp("v", target, chunks=chunks, **options)
        assert post.v_mean.data.npartitions > 1
        assert_allclose(moments(post), whole, rtol=0, atol=1e-9)


def test_a_wide_gap_amid_few_stations():
    """Each station on the far rim gains little, but there are many."""
    rng, model = np.random.default_rng(0), xmgk.Exponential(6, 0.95) + xmgk.Nugget(0.05)
    cells = dense.mesh(np.arange(60.0), np.arange(60.0))
    in_gap = np.linalg.norm(cells - 29.5, axis=1) < 18
    points, targets = cells[~in_gap & (rng.random(len(cells)) < 0.5)], cells[in_gap][::3]
    lower = np.linalg.cholesky(model(cdist(points, points)))
    cross = np.linalg.solve(lower, model(cdist(points, targets)))
    normals = rng.normal(size=(100, len(points)))
    source = sites(points).assign(v=(("run", "site"), normals @ lower.T))
    mean = source.mgk.gp("v", sites(targets), covariance=model, mean=0).v_mean.values
    reference = np.broadcast_arrays(normals @ cross, 1 - (cross**2).sum(axis=0))
    assert dense.departure(mean, [part.ravel() for part in reference]) < ROUGH
