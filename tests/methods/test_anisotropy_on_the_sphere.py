"""Two scales on the sphere: zonal for the globe, and at any azimuth about a center."""

import dataclasses
import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import dense
import xmgk

ZONAL = xmgk.Exponential((4000, 800), 1, azimuth=90)
OBLIQUE = xmgk.Exponential((900, 200), 1, azimuth=40, center=(180, 55))
OPEN = xmgk.Exponential((None, None), azimuth=None)


def sites(positions, values=None):
    return dense.sites(positions, values, ("lon", "lat"))


def globe(rng, count):
    lat = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    return np.column_stack([rng.uniform(-180, 180, count), lat])


def arctic(rng, count):
    return np.column_stack([rng.uniform(0, 360, count), 90 - 15 * np.sqrt(rng.random(count))])


def date_line(rng, count):
    lon = rng.uniform(165, 195, count)
    return np.column_stack([(lon + 180) % 360 - 180, rng.uniform(45, 65, count)])


def reference(model):
    """The covariance between two sets of (lon, lat), by turning the globe."""
    major, minor = model.scale
    if model.center is None:
        turn = np.eye(3)
        scales = (major, major, minor) if model.azimuth == 90 else (minor, minor, major)
    else:  # x goes to the center, and z to the major axis
        lon, lat = model.center
        turn = Rotation.from_euler("ZYX", [lon, -lat, -model.azimuth], degrees=True).as_matrix()
        scales = major, minor, major

    def between(a, b):
        return model(major * cdist(*(dense.on_sphere(*x.T) @ turn / scales for x in (a, b))))

    return between


def drawn(model, where, count, steps=(), seed=0):
    rng = np.random.default_rng(seed)
    positions = where(rng, count)
    return sites(positions, dense.draw(reference(model), positions, rng, steps))


@pytest.mark.parametrize(
    ("model", "where"),
    [
        (ZONAL, globe),
        (xmgk.Matern((2500, 900), 1, azimuth=0), globe),
        (ZONAL, arctic),
        (OBLIQUE, date_line),
        (xmgk.Spherical((1500, 500), 1, azimuth=110, center=(30, 90)), arctic),
    ],
)
def test_kriging_is_that_of_a_dense_solve(model, where):
    rng = np.random.default_rng(1)
    points = where(rng, 900)
    targets = np.vstack([where(rng, 200), [(0, 90), (77, 90), (0, -90), (180, 55), (-180, 55)]])
    values = dense.draw(reference(model), points, rng)
    expected = dense.krige(reference(model), points, values, targets)

    def kriged(source, **options):
        return dense.moments(
            source.mgk.gp("v", sites(targets), covariance=model, mean=0, **options)
        )

    source = sites(points, values)
    assert_allclose(kriged(source, neighborhood=xmgk.Global()).T, expected, atol=1e-6)
    patches = kriged(source)
    assert dense.departure(patches[:, 0], expected) < 0.02
    assert_allclose(kriged(source.chunk(site=250), chunks={"site": 70}), patches, atol=1e-9)


@pytest.mark.parametrize(
    ("center", "azimuth"), [((-70, -40), 25), ((180, 60), 130), (None, 90), (None, 0), (None, -90)]
)
def test_the_azimuth_is_clockwise_from_north_and_the_scales_are_km(center, azimuth):
    model = xmgk.Exponential((5, 1), 1, azimuth=azimuth, center=center)
    lon, lat = center or (123, 0)
    bearings, degrees = np.radians([azimuth, azimuth + 90]), np.degrees(np.array([5, 1]) / 6371)
    east, north = degrees * np.sin(bearings) / np.cos(np.radians(lat)), degrees * np.cos(bearings)
    targets = sites(np.column_stack([lon + east, lat + north]))
    post = sites([(lon, lat)], [1.0]).mgk.gp("v", targets, covariance=model, mean=0)
    assert_allclose(post.v_mean, np.exp(-1), rtol=1e-3)


@pytest.mark.parametrize("method", ["spectral", "lu"])
@pytest.mark.parametrize("model", [ZONAL, OBLIQUE])
def test_realizations_have_the_covariance(model, method):
    targets = np.array([(179, 55), (-178, 57), (-178, 53), (170, 55), (179, 62), (0, 90)], float)
    datum = np.array([(175.0, 53.0)])
    maps = sites(datum, [0.0]).mgk.simulate(
        "v",
        sites(targets),
        covariance=model,
        transform=None,
        mean=0,
        realizations=300,
        seed=0,
        method=method,
    )
    found = np.cov(maps.transpose("site", "realization").values)
    expected = dense.krige(reference(model), datum, np.zeros(1), targets, joint=True)[1]
    assert_allclose(found, expected, atol=0.2)


@pytest.mark.parametrize(
    ("truth", "where", "method"),
    [
        (OBLIQUE, date_line, "likelihood"),
        (OBLIQUE, date_line, "variogram"),
        (ZONAL, globe, "variogram"),
        (dataclasses.replace(ZONAL, azimuth=0), globe, "likelihood"),
    ],
)
def test_a_fit_finds_the_axes(truth, where, method):
    model = drawn(truth, where, 300, (12,)).mgk.fit("v", OPEN, transform=None, method=method)
    assert_allclose(model.scale, truth.scale, rtol=0.3)
    if truth.center is None:
        assert (model.center, model.azimuth) == (None, truth.azimuth)
    else:
        assert abs(model.azimuth - truth.azimuth) < 5
        assert_allclose(np.mod(model.center, 360), truth.center, atol=2)


def test_a_fit_keeps_what_is_given():
    region, world = drawn(OBLIQUE, date_line, 150), drawn(ZONAL, globe, 300)
    oblique = xmgk.Exponential((None, None), azimuth=40)
    model = region.mgk.fit("v", oblique)
    assert (model.azimuth, model.center is None) == (40, False)
    assert region.mgk.fit("v", dataclasses.replace(OPEN, center=(170, 50))).center == (170, 50)
    assert region.mgk.fit("v", dataclasses.replace(oblique, azimuth=90)).center is None
    assert world.mgk.fit("v", dataclasses.replace(ZONAL, azimuth=None)) == ZONAL
    with pytest.raises(ValueError, match="around the globe"):
        world.mgk.fit("v", oblique)


def test_each_region_of_a_local_model_has_its_own_center():
    local = drawn(OBLIQUE, date_line, 200, (4,)).mgk.fit("v", xmgk.Local(OPEN, regions=2))
    assert len({own.center for own in local.covariances}) == 2


@pytest.mark.parametrize("model", [ZONAL, xmgk.Adaptive(OBLIQUE + xmgk.Nugget(0.1))])
def test_files_and_pickles_keep_the_model(model, tmp_path):
    drawn(OBLIQUE, date_line, 40).mgk.krige("v", covariance=model).to_netcdf(tmp_path / "post.nc")
    assert xr.load_dataset(tmp_path / "post.nc").mgk.covariance() == model
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scale": (9, 3), "azimuth": 30}, "Add center="),
        ({"scale": (9, 3, 1)}, "3 scales"),
        ({"scale": 9, "center": (0, 0)}, "major, minor"),
        ({"scale": (9, 3), "center": (40, -105)}, "in that order"),
        ({"scale": (9, 3), "center": 40}, "no position"),
        ({"scale": (9, 3), "center": (np.nan, 0)}, "center"),
    ],
)
def test_a_model_with_no_meaning_is_refused(arguments, message):
    source = drawn(OBLIQUE, date_line, 10)
    with pytest.raises(ValueError, match=message):
        source.mgk.gp("v", covariance=xmgk.Exponential(variance=1, **arguments))


def test_a_center_is_not_silently_dropped_in_flat_space():
    flat = dense.sites([(0, 0), (100, 50)], [1.0, 2.0])
    with pytest.raises(ValueError, match="Leave the center out"):
        flat.mgk.gp("v", covariance=OBLIQUE)
    with pytest.warns(xmgk.XmgkWarning, match="taken as flat"):
        flat.mgk.gp("v", covariance=OBLIQUE.fitted_to(scores=False))


@pytest.mark.parametrize(
    ("truth", "where"),
    [(OBLIQUE, date_line), (ZONAL, globe), (dataclasses.replace(ZONAL, azimuth=0), globe)],
)
def test_an_open_fit_chooses_the_anisotropy(truth, where):
    main = next(drawn(truth, where, 300, (6,)).mgk.fit("v", transform=None).structures())
    assert_allclose(main.scale[0] / main.scale[1], truth.scale[0] / truth.scale[1], rtol=0.3)
    assert abs(main.azimuth - truth.azimuth) < 5
    assert (main.center is None) == (truth.center is None)


@pytest.mark.parametrize("where", [globe, arctic, date_line])
def test_an_open_fit_leaves_an_isotropic_field_so(where):
    source = drawn(xmgk.Exponential((900, 900), 1), where, 300, (3,))
    assert np.ndim(next(source.mgk.fit("v", transform=None).structures()).scale) == 0
