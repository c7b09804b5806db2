"""A family that a user defines by its correlation alone works wherever a built-in one does."""

import pickle
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import dense
import xmgk
from xmgk.models.covariance import CUSTOM_FAMILIES


@dataclass(frozen=True)
class Cauchy(xmgk.Stationary):
    beta: float | None = 1.0
    fit_ranges: ClassVar = {"beta": (0.1, 1.0, 10.0)}

    def correlation(self, r):
        return (1 + r**2) ** -self.beta


@dataclass(frozen=True)
class Askey(xmgk.Stationary):
    """Positive definite in d dimensions for a power of (d + 1) / 2 or more."""

    power: float | None = 2.0
    support: float = 1.37

    def correlation(self, r):
        return np.maximum(1 - r / self.support, 0) ** self.power


@dataclass(frozen=True)
class Stable(xmgk.Stationary):
    alpha: float | None = 1.0
    fit_ranges: ClassVar = {"alpha": (0.2, 1.0, 2.0)}

    def __post_init__(self):
        super().__post_init__()
        if (self.alpha or 0) > 2:
            raise ValueError("alpha is above 2")

    def correlation(self, r):
        return np.exp(-(r**self.alpha))


class DampedCosine(xmgk.Stationary):
    def correlation(self, r):
        return np.exp(-r) * np.cos(r / 2)


class Renamed(xmgk.Spherical):
    pass


class Longer(xmgk.Matern):
    def correlation(self, r):
        return super().correlation(r / 7)


def family(correlation, name="Anonymous"):
    return type(name, (xmgk.Stationary,), {"correlation": lambda self, r: correlation(r)})


def source(model, count=80, dims=2, steps=()):
    rng = np.random.default_rng(0)
    points = rng.random((count, dims))
    return points, dense.draw(model, points, rng, steps)


def gp(model, points, values, targets):
    return dense.sites(points, values).mgk.gp(
        "v", dense.sites(targets, dim="target"), covariance=model, mean=0
    )


MODELS = [
    Cauchy(0.1, 1, 0.3),
    Askey(0.3, 1),
    Stable(0.2, 1, 0.6),
    DampedCosine(0.1, 1),
    Renamed(0.4, 1),
    Longer(0.03, 1),
]


@pytest.mark.parametrize(
    "model", [*MODELS, Cauchy(1e-4, 1, 0.2), Askey(0.3, 1, 2.5) * Cauchy(1, 1)], ids=repr
)
def test_kriging_matches_a_dense_solve(model):
    model = model + xmgk.Nugget(0.05)
    points, values = source(model)
    targets = np.random.default_rng(1).random((40, 2))
    found = dense.moments(gp(model, points, values, targets))
    np.testing.assert_allclose(found.T, dense.krige(model, points, values, targets), atol=1e-7)


@pytest.mark.parametrize("model", [Cauchy(0.05, 1), Askey(0.2, 1), Stable(0.1, 1, 0.8)], ids=repr)
def test_patches_stay_near_the_global_solution(model):
    model = model + xmgk.Nugget(0.05)
    points, values = source(model, 900)
    targets = np.random.default_rng(1).random((100, 2))
    mean = gp(model, points, values, targets).v_mean.values
    assert dense.departure(mean, dense.krige(model, points, values, targets)) < 0.02


@pytest.mark.parametrize(
    "model", [xmgk.Exponential(), xmgk.Spherical(), xmgk.Gaussian(), xmgk.Matern(nu=2.5)], ids=repr
)
def test_the_defaults_agree_with_the_closed_forms(model):
    plain, tails = family(model.correlation)(), np.geomspace(1e-12, 1, 1024)
    assert plain.roughness == model.roughness
    assert plain.practical_range == pytest.approx(model.practical_range, rel=0.08)
    # The spherical spectrum has zeros, at which its quantiles are ill-defined.
    found, expected = (m.spectrum(tails, 3)[1][500:-2] for m in (plain, model))
    np.testing.assert_allclose(found, expected, rtol=0.1 if model.roughness == "kinked" else 0.01)


def test_only_an_override_loses_what_the_parent_states():
    assert Renamed().closed_form == xmgk.Spherical().closed_form
    assert Longer().closed_form is None
    assert Longer(1, 1)(Longer().practical_range) == pytest.approx(0.001, rel=0.05)


@pytest.mark.parametrize(
    ("model", "dims"), [*((m, 2) for m in MODELS), (Askey(0.3, 1, 1), 1), (Askey(0.3, 1), 3)]
)
def test_simulated_fields_have_the_covariance(model, dims):
    points = np.outer([0, 0.02, 0.07, 0.15, 0.3, 0.6], np.ones(dims) / dims**0.5)
    fields = xmgk.random_field(dense.sites(points), model, realizations=1500, seed=0).values
    gamma = ((fields[:, 1:] - fields[:, :1]) ** 2).mean(axis=0) / 2
    np.testing.assert_allclose(gamma, 1 - model(cdist(points, points)[0, 1:]), rtol=0.13)


def test_a_shape_parameter_is_fitted():
    points, values = source(Cauchy(0.05, 1, 0.7) + xmgk.Nugget(0.05), 150, steps=(30,))
    template = Cauchy(beta=None) + xmgk.Nugget()
    found = dense.sites(points, values).mgk.fit("v", template, transform=None, mean=0).parts[0]
    assert (found.scale, found.variance, found.beta) == pytest.approx((0.05, 1, 0.7), rel=0.2)


def test_a_family_with_slots_and_no_fit_ranges_is_fitted():
    @dataclass(frozen=True, slots=True)
    class Slotted(xmgk.Stationary):
        beta: float | None = 2.0

        def correlation(self, r):
            return (1 + r**2) ** -self.beta

    points, values = source(Cauchy(0.1, 1, 0.7), steps=(20,))
    found = dense.sites(points, values).mgk.fit("v", Slotted(0.1, 1, None), transform=None, mean=0)
    assert found.beta == pytest.approx(0.7, rel=0.15)


def test_a_fit_may_end_at_a_bound_that_the_family_enforces():
    points, values = source(xmgk.Gaussian(0.2, 1) + xmgk.Nugget(0.01), steps=(10,))
    template = Stable(0.15, alpha=None) + xmgk.Nugget()
    with pytest.warns(xmgk.XmgkWarning, match="alpha ended at a bound.*upper bound"):
        found = dense.sites(points, values).mgk.fit("v", template, transform=None, mean=0)
    assert found.parts[0].alpha == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Askey(0.3, 1, power=1), "not positive definite in 2-D"),
        (Askey(power=1), "not positive definite in 2-D"),
        (family(lambda r: np.exp(-(r**2.2)))(1, 1), "not positive definite"),
        (family(lambda r: 0.5 * np.exp(-r))(1, 1), "is 0.5 at r=0"),
        (family(lambda r: np.sin(r) / r)(1, 1), "gave nan at r=0"),
        (family(lambda r: np.where(r > 0, np.exp(-r) / 2, 1))(1, 1), "add a Nugget"),
        (family(lambda r: 1 - r)(1, 1), "must be from -1 to 1"),
        (family(lambda r: 1.0)(1, 1), "one value for each r"),
    ],
)
def test_what_is_no_covariance_is_refused(model, message):
    points, values = source(xmgk.Exponential(0.2, 1))
    with pytest.raises(ValueError, match=message):
        gp(model, points, values, points)
    if model.is_complete:
        with pytest.raises(ValueError, match=message):
            xmgk.random_field(dense.sites(points), model)


def test_an_inexact_table_is_reported():
    points, values = source(xmgk.Exponential(0.2, 1), dims=1)
    with pytest.warns(xmgk.XmgkWarning, match="interpolated with an error"):
        gp(family(np.cos)(0.1, 1) + xmgk.Nugget(0.1), points, values, points)


def test_a_forgotten_decorator_is_named():
    class Undecorated(xmgk.Exponential):
        beta: float = 1.0
        fit_ranges: ClassVar = {"beta": (0.1, 1.0, 10.0)}

    with pytest.raises(TypeError, match="@dataclass"):
        Undecorated()


def stored(model, path):
    points, values = source(xmgk.Exponential(0.2, 1))
    post = dense.sites(points, values).mgk.krige("v", {"x": [0.2], "y": [0.5]}, covariance=model)
    post.to_netcdf(path / "post.nc")
    return post, xr.load_dataset(path / "post.nc")


def test_a_posterior_answers_without_its_family(tmp_path, monkeypatch):
    model = Cauchy(0.1, 0.8, np.float32(2)) + xmgk.Nugget(0.2)
    post, reopened = stored(model, tmp_path)
    assert reopened.mgk.covariance() == model == pickle.loads(pickle.dumps(model))

    monkeypatch.delitem(CUSTOM_FAMILIES, "Cauchy")
    np.testing.assert_allclose(reopened.mgk.quantile(0.9), post.mgk.quantile(0.9))
    with pytest.raises(ValueError, match="'Cauchy', which is not defined"):
        reopened.mgk.covariance()


def test_a_name_alone_does_not_pick_a_class(tmp_path, monkeypatch):
    monkeypatch.setitem(CUSTOM_FAMILIES, "Exponential", [])
    own = family(lambda r: np.exp(-3 * r), "Exponential")(0.3, 1)
    for model in xmgk.Exponential(0.3, 1), own:
        reopened = stored(model, tmp_path)[1]
        assert reopened.mgk.covariance() == model

    family(lambda r: np.exp(-2 * r), "Exponential")
    assert reopened.mgk.covariance() == own
    CUSTOM_FAMILIES["Exponential"].remove(type(own))
    with pytest.raises(ValueError, match="another correlation"):
        reopened.mgk.covariance()
