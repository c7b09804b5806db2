"""What release 0.1.0 stored opens whole, and gives the answers that it gave then."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmgk
from released import make
from released.make import STORED

EXPECTED = json.loads((STORED / "expected.json").read_text())
POSTERIORS = [*EXPECTED["covariances"], "predict"]
UNFITTED = make.given_options() | make.open_options()


def unpickled(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


def built(parameters):
    """The inverse of `make.parameters`, through the public constructors."""
    if isinstance(parameters, list):
        return tuple(map(built, parameters))
    if not isinstance(parameters, dict):
        return parameters
    if "seconds" in parameters:
        return np.timedelta64(round(parameters["seconds"]), "s")
    arguments = {name: built(value) for name, value in parameters.items()}
    return getattr(xmgk, arguments.pop("class"))(**arguments)


def assert_as_released(found, kind):
    expected = xr.load_dataset(STORED / f"{kind}_answers.nc")
    xr.testing.assert_allclose(found.compute(), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("chunks", [None, 2], ids=["loaded", "lazy"])
@pytest.mark.parametrize("kind", POSTERIORS)
def test_a_posterior_gives_its_answers(kind, chunks):
    with xr.open_dataset(STORED / f"{kind}.nc") as post:
        if chunks:
            post = post.chunk(dict.fromkeys(post.v_mean.dims[:1], chunks))
        assert_as_released(make.answers(post), kind)


@pytest.mark.parametrize("kind", POSTERIORS)
def test_a_part_of_a_posterior_gives_its_answers_when_written_again(kind, tmp_path):
    post = xr.load_dataset(STORED / f"{kind}.nc")
    part = {dim: slice(1, None) for dim in post.v_mean.dims}
    post.isel(part).to_netcdf(tmp_path / "part.nc")
    expected = xr.load_dataset(STORED / f"{kind}_answers.nc").quantiles.isel(part)
    found = xr.load_dataset(tmp_path / "part.nc").mgk.quantile(expected["quantile"].values)
    assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("kind", EXPECTED["covariances"])
def test_a_posterior_gives_its_covariance(kind):
    model = xr.load_dataset(STORED / f"{kind}.nc").mgk.covariance()
    assert make.parameters(model) == EXPECTED["covariances"][kind]
    assert model == built(EXPECTED["covariances"][kind])


def test_normal_scores_go_back():
    found = make.going_back(xr.load_dataset(STORED / "normal_score.nc"))
    assert_as_released(found, "normal_score")
    assert_allclose(found.same, make.stations().v, rtol=1e-6)


def test_pickles_find_every_public_class():
    classes = unpickled("classes")
    assert len(classes) == 18
    assert classes == {name: getattr(xmgk, name) for name in classes}


@pytest.mark.parametrize("name", [*UNFITTED, *EXPECTED["fitted"]])
def test_a_pickled_model_equals_a_new_one(name):
    old = unpickled(name)
    new = UNFITTED.get(name) or old | {"covariance": built(EXPECTED["fitted"][name])}
    assert old == new
    assert repr(old) == repr(new)
    assert hash(tuple(old.values())) == hash(tuple(new.values()))
    assert pickle.loads(pickle.dumps(old)) == new


@pytest.mark.parametrize("name", EXPECTED["kriged"])
def test_a_pickled_model_kriges_as_it_did(name):
    assert_allclose(make.kriged(unpickled(name)), EXPECTED["kriged"][name], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", make.open_options())
def test_a_pickled_open_model_is_fitted_as_a_new_one_is(name):
    found = make.kriged(unpickled(name))
    assert np.isfinite(found).all()
    assert_allclose(found, make.kriged(UNFITTED[name]), rtol=1e-9)
