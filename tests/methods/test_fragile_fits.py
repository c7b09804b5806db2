"""Data that once misled the fit: layers, blunders, copies, replicates and clusters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xmgk
from dense import mesh, moments, sites

TARGETS = mesh(*[np.linspace(0, 1, 15)] * 2)


def hills(points):
    return 20 + 3 * np.sin(5 * points[:, 0]) * np.cos(4 * points[:, 1])


def stations(count=120, noise=0.3, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2))
    return points, hills(points) + rng.normal(0, noise, count)


def error_of(post, truth):
    return float(np.sqrt(np.mean((post.v_mean.values - truth) ** 2)))


@pytest.mark.parametrize(
    ("dims", "in_holes", "unit"), [(3, True, 1), (3, True, 1e-3), (3, False, 1e3), (2, False, 1e-3)]
)
def test_thin_layers_are_found_in_any_units(dims, in_holes, unit):
    rng, box = np.random.default_rng(1), np.array([1000, 1000, 20])[-dims:]
    waves = rng.normal(size=(100, dims)) / [600, 600, 3][-dims:]
    phases = rng.uniform(0, 2 * np.pi, 100)
    points, targets = rng.random((2, 400, dims)) * box
    if in_holes:
        points = np.column_stack([np.repeat(points[:20, :2], 20, 0), np.tile(np.arange(20), 20)])
    values, truth = (np.cos(p @ waves.T + phases).sum(axis=1) / 7 for p in (points, targets))
    units = [1, 1, unit][-dims:]
    source = sites(points * units, values + rng.normal(0, 0.05, 400))
    assert error_of(source.mgk.gp("v", sites(targets * units)), truth) < 0.2 * truth.std()


@pytest.mark.parametrize("transform", [None, xmgk.NormalScore()])
@pytest.mark.parametrize("factors", [[10], [0.1], [10, -1, 100]])
def test_wild_values_are_named_and_do_not_steer_the_fit(factors, transform):
    (points, values), template = stations(), xmgk.Matern() + xmgk.Nugget()
    clean = sites(points, values).mgk.fit("v", template, transform=transform)
    values[7 : 7 + len(factors)] *= factors
    source = sites(points, values).assign_coords(site=[f"s{i}" for i in range(120)])
    with pytest.warns(xmgk.XmgkWarning, match=f"wildly.*{values[7]:.6g} at x=.*site=s7"):
        model = source.mgk.fit("v", template, transform=transform)
    lags = [0.02, 0.1, 0.3]
    assert_allclose(model(0) - model(lags), clean(0) - clean(lags), rtol=0.25)


def test_a_blunder_does_its_damage_near_itself():
    points, values = stations()
    middle = np.linalg.norm(points - 0.5, axis=1).argmin()
    values[middle] *= 10
    far = TARGETS[np.linalg.norm(TARGETS - points[middle], axis=1) > 0.3]
    with pytest.warns(xmgk.XmgkWarning, match="wildly"):
        post = sites(points, values).mgk.gp("v", sites(far))
    assert abs(post.v_mean - hills(far)).max() < 0.03 * values[middle]


def test_heavy_tails_are_no_blunders():
    model, rng = xmgk.Exponential(0.3, 0.8) + xmgk.Nugget(0.2), np.random.default_rng(0)
    field = xmgk.random_field(sites(rng.random((150, 2))), model, realizations=20, seed=0)
    assert np.exp(1.5 * field).mgk.fit(xmgk.Exponential()) == field.mgk.fit(xmgk.Exponential())


@pytest.mark.parametrize(("places", "digits"), [(5, 9), (3, 2)])
def test_copies_at_rounded_positions_keep_the_nugget(places, digits):
    points, values = stations(noise=1)
    copied = sites(
        np.vstack([points, points[:60].round(places)]), np.r_[values, values[:60].round(digits)]
    )
    template = xmgk.Matern() + xmgk.Nugget()
    own, theirs = (
        s.mgk.fit("v", template, transform=None) for s in (sites(points, values), copied)
    )
    assert_allclose(theirs.parts[1].variance, own.parts[1].variance, rtol=0.15)


@pytest.mark.filterwarnings("ignore:.*at one position disagree")
@pytest.mark.parametrize("names", ["xy", ("lon", "lat")])
@pytest.mark.parametrize("rounding", [np.float32, lambda x: x + 1e-12, lambda x: x * (1 + 1e-8)])
def test_repeats_a_rounding_error_apart_coincide(rounding, names):
    points, values = stations(60)
    points, values = 40 + 5 * points, np.r_[values, values + np.linspace(-1, 1, 60)]
    exact, rounded = (
        sites(np.vstack([points, copy]), values, names).mgk.gp(
            "v", sites(40 + 5 * TARGETS, names=names)
        )
        for copy in (points, rounding(points))
    )
    assert_allclose(moments(rounded), moments(exact), rtol=1e-3)


def test_a_dense_transect_far_from_the_origin_keeps_its_positions():
    x = np.append(5e6 + 0.3 * np.arange(30), 5.1e6)
    source = sites(x, np.sin(x))
    assert_allclose(source.mgk.gp("v", covariance=xmgk.Exponential(1, 1)).v_mean, source.v)


@pytest.mark.parametrize("chunks", [None, {"site": 70}])
def test_replicates_that_disagree_give_their_scatter(chunks):
    points, values = stations(40, noise=0)
    noise = np.random.default_rng(1).normal(0, 2, (2, 5, 40))
    source = sites(np.tile(points, (5, 1)), (values + noise).reshape(2, -1))
    source, model = source.chunk(chunks) if chunks else source, xmgk.Exponential(0.3, 4)
    scatter = noise.var(axis=1, ddof=1).mean()
    with pytest.warns(xmgk.XmgkWarning, match=f"disagree.*error_variance={scatter:.3g}"):
        source.mgk.gp("v", covariance=model).compute()
    assert source.mgk.gp("v", covariance=model, error_variance=scatter).v_variance.min() > 0.3
    agreeing = sites(np.tile(points, (5, 1)), np.tile(values, 5))
    assert_allclose(agreeing.mgk.gp("v", covariance=model).v_mean, agreeing.v)


def test_a_crowd_in_one_spot_is_told_to_decluster_and_that_helps():
    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((100, 2)), rng.normal([0.3, 0.05], 0.01, (500, 2))])
    source = sites(points, hills(points) + rng.normal(0, 0.1, 600))
    with pytest.warns(xmgk.XmgkWarning, match="crowd.*decluster") as said:
        plain = source.mgk.krige("v", sites(TARGETS))
    assert len(said) == 1
    weighted = xmgk.NormalScore(source.mgk.decluster("v"))
    post = source.mgk.krige("v", sites(TARGETS), transform=weighted)
    assert error_of(post, hills(TARGETS)) < error_of(plain, hills(TARGETS))


def test_a_model_that_is_too_smooth_is_not_called_a_nugget():
    with pytest.warns(xmgk.XmgkWarning, match="too smooth.*Add a Nugget"):
        sites(*stations()).mgk.fit("v", xmgk.Gaussian(), method="variogram", transform=None)


def test_a_drift_that_was_passed_is_not_asked_for():
    points, _ = stations()
    source = sites(points, points[:, 0], height=points[:, 1])
    options = {"transform": None, "drift": ["height"]}
    with pytest.warns(xmgk.XmgkWarning, match="upper bound.*unsure. Fix the scale"):
        source.mgk.fit("v", xmgk.Exponential(None, 1), **options)
