"""Cokriging against a dense solve, with each option, and its fit against a known model."""

import pickle

import dask
import numpy as np
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import dense
import xmgk
from dense import moments, sites
from xmgk import Coregion

# The secondary w is in far larger units than v.
UNITS = np.outer([1, 1000], [1, 1000])
SMOOTH, ROUGH = UNITS * [[0.9, 0.8], [0.8, 0.9]], UNITS * [[0.1, 0.06], [0.06, 0.1]]
MODEL = xmgk.Exponential(0.2, 1) * Coregion(SMOOTH) + xmgk.Nugget(1) * Coregion(ROUGH)
OF_SCORES = xmgk.Exponential(0.2, 1) * Coregion(SMOOTH / UNITS) + xmgk.Nugget(1) * Coregion(
    ROUGH / UNITS
)
GIVEN = {"covariance": MODEL, "secondary": ["w"]}
TARGETS = np.random.default_rng(1).random((30, 2))


def between(a, b):
    h, pairs = cdist(a[:, :2], b[:, :2]), np.ix_(a[:, 2].astype(int), b[:, 2].astype(int))
    return np.exp(-h / 0.2) * SMOOTH[pairs] + (h == 0) * ROUGH[pairs]


def stacked(places, variables=2):
    return np.vstack(
        [np.pad(places, [(0, 0), (0, 1)], constant_values=n) for n in range(variables)]
    )


def places_of(source):
    return np.column_stack([source.x, source.y])


def observed(count, shares=(0.4, 0.9), steps=(), seed=0):
    """With the whole of v as `truth`."""
    rng = np.random.default_rng(seed)
    places = rng.random((count, 2))
    both = np.split(dense.draw(between, stacked(places), rng, steps), 2, axis=-1)
    v, w = (np.where(rng.random(a.shape) < s, a, np.nan) for a, s in zip(both, shares, strict=True))
    return sites(places, v + 5, w=w - 300, truth=both[0] + 5)


def expected(source, targets, mean=None, noise=0.0, functions=None, joint=False):
    mean = float(source.v.mean()) if mean is None else mean
    values = np.append(source.v - mean, source.w - source.w.mean())
    places, drift = places_of(source), None
    if functions:
        own = functions(places)
        drift = scipy.linalg.block_diag(own, own), np.kron([1, 0], functions(targets))
    noise = np.repeat([noise, 0], len(places))
    found = dense.krige(between, stacked(places), values, stacked(targets, 1), noise, drift, joint)
    return found[0] + mean, found[1]


def linear(places):
    return np.column_stack([np.ones(len(places)), places])


@pytest.mark.parametrize(
    ("options", "reference"),
    [
        ({}, {}),
        ({"mean": 4.0}, {"mean": 4.0}),
        ({"error_variance": 0.3}, {"noise": 0.3}),
        ({"drift": "linear"}, {"functions": linear}),
        ({"drift": ["east"]}, {"functions": lambda places: linear(places)[:, :2]}),
    ],
)
def test_each_step_is_the_dense_solution(options, reference):
    source = observed(60, steps=(2,))
    at = np.vstack([TARGETS, places_of(source)[:10]])
    target = sites(at, east=at[:, 0])
    found = moments(source.assign(east=source.x).mgk.gp("v", target, **GIVEN, **options))
    for day in range(2):
        assert_allclose(found[day].T, expected(source.isel(day=day), at, **reference), atol=1e-8)


def test_patches_stay_near_it_with_a_drift_in_any_chunks_and_order():
    source = observed(700, (0.15, 0.9))
    found = moments(source.mgk.gp("v", sites(TARGETS), drift="linear", **GIVEN))
    reference = expected(source, TARGETS, functions=linear)
    assert dense.departure(found[:, 0], reference) < 0.02
    assert_allclose(found[:, 1], reference[1], rtol=0.01)
    options = {"covariance": xmgk.Adaptive(MODEL), "secondary": "w", "drift": "linear"}
    whole = source.mgk.gp("v", sites(TARGETS), **options)
    cut = source.isel(site=slice(None, None, -1)).chunk(site=300)
    parts = cut.mgk.gp("v", sites(TARGETS), chunks=11, **options)
    assert_allclose(moments(parts), moments(whole), atol=1e-9)


def test_a_large_grid_of_the_secondary_informs_gaps_in_any_chunks():
    rng, axis = np.random.default_rng(0), np.arange(150) / 30
    field = xmgk.random_field({"x": axis, "y": axis}, xmgk.Exponential(0.2, 1), seed=0).values[0]
    v = np.where(rng.random(field.shape) < 0.8, field + 0.3 * rng.normal(size=field.shape), np.nan)
    grid = xr.Dataset(
        {"v": (("x", "y"), v), "w": (("x", "y"), 1000 * field)}, {"x": axis, "y": axis}
    )
    grid["w"] = grid.w.chunk(x=70)
    target = {"x": axis[68:74], "y": axis[68:74]}
    found = moments(grid.mgk.gp("v", target, mean=0, **GIVEN)).reshape(-1, 2)
    cut = moments(grid.chunk(y=71).mgk.gp("v", target, mean=0, chunks=4, **GIVEN))
    assert_allclose(cut.reshape(-1, 2), found, atol=1e-9)
    near = (grid - grid.mean().assign(v=0)).isel(x=slice(60, 82), y=slice(60, 82))
    points, values = stacked(dense.mesh(near.x, near.y)), np.append(near.v, near.w)
    is_gap = np.isnan(v[68:74, 68:74]).ravel()
    reference = dense.krige(
        between, points, values, stacked(dense.mesh(*target.values())[is_gap], 1)
    )
    assert dense.departure(found[is_gap, 0], reference) < 0.02


def test_each_variable_has_its_own_transform():
    source, options = observed(60), {"covariance": OF_SCORES, "secondary": ["w"]}
    scores = xr.merge([source.mgk.normal_score(name) for name in "vw"], combine_attrs="drop")
    values = np.append(scores.v_score, 1000 * scores.w_score)
    mean = dense.krige(between, stacked(places_of(source)), values, stacked(TARGETS, 1))[0]
    post = source.assign(w=np.exp(source.w / 300)).mgk.krige("v", sites(TARGETS), **options)
    assert_allclose(post.v_latent_mean, mean, atol=1e-6)


def test_a_secondary_without_steps_serves_them_all_and_an_empty_one_says_nothing():
    source = observed(40, steps=(2,))
    lasting = source.assign(w=source.w.isel(day=0))
    found = moments(lasting.mgk.gp("v", sites(TARGETS), **GIVEN))
    assert_allclose(found[1].T, expected(lasting.isel(day=1), TARGETS), atol=1e-8)
    alone = source.mgk.gp(
        "v", sites(TARGETS), covariance=xmgk.Exponential(0.2, 0.9) + xmgk.Nugget(0.1)
    )
    empty = source.assign(w=source.w * np.nan).mgk.gp("v", sites(TARGETS), **GIVEN)
    assert_allclose(moments(empty), moments(alone), atol=1e-9)


@pytest.mark.parametrize("by_folds", [False, True])
def test_secondaries_stay_when_a_value_is_held_out(by_folds):
    source = observed(24, (0.7, 0.9))
    folds = xr.DataArray(np.arange(24) % 3, dims="site") if by_folds else None
    found = moments(source.mgk.cross_validate("v", folds, transform=None, mean=5, **GIVEN))
    for site in range(24):
        is_held = np.arange(24) == site if folds is None else folds == site % 3
        others = source.assign(v=source.v.where(~is_held))
        reference = expected(others, places_of(source)[[site]], mean=5)
        assert_allclose(found[site], np.ravel(reference), atol=1e-8)


def test_a_filtered_nugget_is_out_of_reach_of_a_secondary_at_the_target():
    source = observed(30)
    found = moments(source.mgk.gp("v", filter_nugget=True, **GIVEN))
    mean, variance = expected(source, places_of(source) + 1e-9)
    assert_allclose(found.T, [mean, variance - 0.1], atol=1e-6)


def test_the_nugget_is_filtered_when_the_model_gives_a_secondary_no_say():
    source, alone = observed(30), xmgk.Exponential(0.2, 0.9) + xmgk.Nugget(0.1)
    apart = alone * Coregion(np.diag([1, 0])) + xmgk.Nugget(1) * Coregion(np.diag([0, 1e6]))
    found = source.mgk.gp("v", covariance=apart, secondary=["w"], filter_nugget=True)
    assert_allclose(
        moments(found), moments(source.mgk.gp("v", covariance=alone, filter_nugget=True))
    )


@pytest.mark.parametrize(
    "options", [{}, {"method": "lu", "error_variance": 0.2}, {"filter_nugget": True}]
)
def test_realizations_have_the_joint_distribution(options):
    source, count = observed(20), 600
    at = np.vstack([places_of(source)[np.isnan(source.v) & source.w.notnull()][:3], [[0.5, 0.5]]])
    fields = source.mgk.simulate(
        "v", sites(at), realizations=count, seed=0, transform=None, chunks={"realization": -1},
        **GIVEN, **options,
    ).values  # fmt: skip
    filters, noise = options.get("filter_nugget", 0), options.get("error_variance", 0)
    mean, covariance = expected(source, at + 1e-9 * filters, noise=noise, joint=True)
    lower = np.linalg.cholesky(covariance - 0.1 * filters * np.eye(4))
    white = np.linalg.solve(lower, (fields - mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=4 / count**0.5)
    assert_allclose(np.cov(white), np.eye(4), atol=0.2)


def test_a_block_average_is_that_of_the_cokriged_points():
    source, centers = observed(30), {"x": [0.25, 0.75], "y": [0.25, 0.75]}
    cells = source.mgk.block_average("v", centers, points=2, transform=None, **GIVEN)
    mean, covariance = expected(source, dense.mesh([0.125, 0.375], [0.125, 0.375]), joint=True)
    assert_allclose(moments(cells)[0, 0], [mean.mean(), covariance.mean() - 0.1 / 4], atol=1e-4)


@pytest.fixture(scope="module")
def network():
    return observed(150, (0.3, 1), steps=(6,))


def crps(source, var="v", method=xmgk.gp, **options):
    post = method(source, var, **options).compute()
    return float(xmgk.score(post, source.truth.where(source[var].isnull())).crps)


@pytest.mark.parametrize(
    "form",
    [
        xmgk.Exponential() + xmgk.Nugget(),
        xmgk.Exponential(0.2, 1) * Coregion() + xmgk.Nugget(1) * Coregion(),
        xmgk.Exponential() * Coregion(SMOOTH) + xmgk.Nugget() * Coregion(ROUGH),
    ],
)
def test_a_fit_finds_the_model(network, form):
    model = network.mgk.fit("v", form, secondary=["w"], transform=None)
    (smooth, first), (nugget, second) = model.terms()
    assert smooth.scale == pytest.approx(0.2, rel=0.3)
    slopes = smooth.variance * np.array(first.matrix) / smooth.scale
    assert_allclose(slopes, SMOOTH / 0.2, rtol=0.25)
    assert_allclose(nugget.variance * np.array(second.matrix) / UNITS, ROUGH / UNITS, atol=0.08)


def test_one_matrix_may_serve_all_terms(network):
    form = (xmgk.Exponential() + xmgk.Nugget()) * Coregion()
    model = network.mgk.fit("v", form, secondary=["w"])
    (own, cross), (_, other) = model.parts[1].matrix
    assert model(0) == pytest.approx(1)
    assert cross / (own * other) ** 0.5 == pytest.approx(0.82, abs=0.07)


def test_the_default_nears_the_true_model_and_comes_back_lazily(network, tmp_path):
    post = network.mgk.gp("v", secondary=["w"]).compute()
    truth = network.truth.where(network.v.isnull())
    assert xmgk.score(post, truth).crps < 1.04 * crps(network, **GIVEN)
    post.to_netcdf(tmp_path / "post.nc")
    model = pickle.loads(pickle.dumps(xr.load_dataset(tmp_path / "post.nc").mgk.covariance()))
    assert model == network.chunk(site=40).mgk.fit("v", secondary=["w"], transform=None)
    lazy = network.assign(v=network.v.chunk(day=4), w=network.w.chunk(site=40))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        again = lazy.mgk.gp("v", covariance=model, secondary=["w"])
    assert_allclose(moments(again), moments(post), atol=1e-9)


def test_a_secondary_that_is_noise_changes_nothing(network):
    noise = network.assign(w=network.w.copy(data=np.random.default_rng(5).normal(size=(6, 150))))
    found, alone = (noise.mgk.krige("v", secondary=names) for names in (["w"], []))
    assert_allclose(moments(found), moments(alone), atol=1e-9)


def test_variables_that_share_no_place_still_inform_each_other(network):
    apart = network.assign(w=network.w.where(network.v.isnull()))
    assert crps(apart, secondary=["w"]) < 0.75 * crps(apart)
    found = apart.mgk.variogram("v", secondary=["w"], bins=[0, 0.05], transform=None)
    assert found["count"][0, 1] == 0
    assert found.covariance[0, 1] == pytest.approx(800 * np.exp(-0.033 / 0.2), rel=0.3)


def test_amplitudes_follow_the_errors_of_cokriging():
    source = observed(300, (0.5, 1))
    source["w"] = source.w.where(source.x < 0.5, source.w.roll(site=1))  # no help in the east
    post = source.mgk.gp("v", covariance=xmgk.Adaptive(MODEL), secondary=["w"]).compute()
    variance = post.v_variance.where(source.v.isnull())
    assert variance[source.x > 0.6].mean() > 2 * variance[source.x < 0.4].mean()


@pytest.mark.parametrize(
    "options",
    [
        {"soft": xmgk.Interval("low", "high"), "bounds": (0, None)},
        {"drift": ["height"]},
        {"outliers": "drop", "transform": xmgk.NormalScore(pool="day")},
    ],
)
def test_other_options_keep_the_gain(network, options):
    height = ("site", np.random.default_rng(2).random(150))
    source = network.assign(height=height).isel(day=slice(3))
    source = source.assign({name: source[name] + 2 * source.height for name in ("v", "truth")})
    low = (source.truth - 1).where(source.x < 0.1)
    source = source.assign(low=low, high=low + 2, w=source.w + 2000 * source.height)
    with_it, alone = (crps(source, "v", xmgk.krige, secondary=s, **options) for s in (["w"], []))
    assert with_it < 0.8 * alone


def test_dropped_outliers_include_those_of_a_secondary():
    source = observed(100, (0.5, 1))
    is_blunder = np.arange(100) == 7
    wrong, without = (source.assign(w=source.w.where(~is_blunder, x)) for x in (1e5, np.nan))
    found = wrong.mgk.gp("v", outliers="drop", **GIVEN)
    assert_allclose(moments(found), moments(without.mgk.gp("v", **GIVEN)), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"secondary": ["v"]}, "itself"),
        ({"secondary": ["ww"]}, "Did you mean 'w'"),
        ({"secondary": ["elsewhere"]}, "Put both along"),
        ({"secondary": ["flat"]}, "cannot be fitted to 'flat'"),
        ({"secondary": [xr.DataArray([1.0])]}, "no list of names"),
        ({"secondary": ["w"], "borrow": "day"}, "does not work with borrow"),
        ({"secondary": ["w"], "covariance": xmgk.Local()}, "Local"),
        ({"secondary": ["w"], "covariance": xmgk.Exponential(1, 1)}, "times one Coregion"),
        ({"secondary": ["w"], "covariance": MODEL + xmgk.Nugget(1)}, "times one Coregion"),
        ({"secondary": ["w", "truth"], "covariance": MODEL}, "is of 2 variables"),
        ({"covariance": MODEL}, "the call has one"),
        (GIVEN | {"covariance": xmgk.Nugget(1) * Coregion([[1, 0], [0, 0]])}, "no variance"),
    ],
)
def test_what_cannot_work_is_refused(network, options, message):
    source = network.assign(elsewhere=("other", [1.0, 2.0]), flat=0 * network.w)
    with pytest.raises((ValueError, TypeError), match=message):
        source.mgk.gp("v", **options)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5]], "no square matrix"),
        ([[1, np.nan], [np.nan, 1]], "no square matrix"),
        ([[1, 0.5], [0.4, 1]], "not symmetric"),
        ([[1, 2e-6], [2e-6, 1e-12]], "not positive semidefinite"),
        ([[-1, 0], [0, 1]], "not positive semidefinite"),
    ],
)
def test_an_invalid_matrix_is_refused(matrix, message):
    with pytest.raises(ValueError, match=message):
        Coregion(matrix)
