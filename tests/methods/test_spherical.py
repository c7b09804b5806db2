"""A network under the spherical model, whose far observations enter by dual weights."""

import numpy as np
import pytest
import xarray as xr

import dense
import xmgk

MODEL = xmgk.Spherical(0.4, 0.95) + xmgk.Nugget(0.05)


def network(model=MODEL, steps=12):
    rng = np.random.default_rng(0)
    points = rng.random((1500, 2))
    return points, dense.draw(model, points, rng, (steps,)), rng.random((300, 2))


def assert_close(post, references):
    mean, variance = np.moveaxis(dense.moments(post), -1, 0)
    expected_mean, expected_variance = np.moveaxis(references, 1, 0)
    # Small patches alone are 0.04 away.
    assert np.sqrt(np.mean((mean - expected_mean) ** 2 / expected_variance)) < 0.01
    assert abs(variance / expected_variance - 1).max() < 0.025


def test_steps_with_their_own_gaps_and_errors():
    (points, values, targets), rng = network(steps=4), np.random.default_rng(1)
    errors = rng.uniform(0, 0.05, values.shape)
    values = np.where(rng.random(values.shape) < 0.1, np.nan, values + 5)
    post = dense.sites(points, values, error=errors).mgk.gp(
        "v", dense.sites(targets), covariance=MODEL, error_variance="error", mean=5
    )
    references = [
        np.add(dense.krige(MODEL, points, own - 5, targets, error), [[5], [0]])
        for own, error in zip(values, errors, strict=True)
    ]
    assert_close(post, references)


def test_a_drift_stays_out_of_the_dual_weights():
    points, values, targets = network(steps=3)
    values = values + 100 + 30 * points[:, 0]
    post = dense.sites(points, values).mgk.gp(
        "v", dense.sites(targets), covariance=MODEL, drift="linear"
    )
    drift = [np.column_stack([np.ones(len(at)), at]) for at in (points, targets)]
    references = [dense.krige(MODEL, points, own, targets, drift=drift) for own in values]
    mean = post.v_mean.values - [reference[0] for reference in references]
    assert np.sqrt(np.mean(mean**2 / references[0][1])) < 0.015


@pytest.mark.parametrize("model", [MODEL, xmgk.Spherical(0.4, 1)])
def test_exact_data_are_honored(model):
    points, values, _ = network(model, steps=2)
    post = dense.sites(points, values).mgk.gp("v", covariance=model).compute()
    np.testing.assert_allclose(post.v_mean, values, rtol=0, atol=1e-11)
    assert (post.v_variance == 0).all()


def test_chunks_order_and_other_steps_do_not_show_among_repeated_stations():
    points, values, targets = network(steps=10)
    values[3, ::7], values[4] = np.nan, np.nan
    source, target = dense.sites(points, values).isel(site=np.r_[:1500, :40]), dense.sites(targets)
    post = source.mgk.gp("v", target, covariance=MODEL, mean=0).compute()
    assert post.v_mean[4].isnull().all()
    assert dense.departure(post.v_mean[0], dense.krige(MODEL, points, values[0], targets)) < 0.01

    order = np.random.default_rng(2).permutation(1540)
    nowhere = dense.sites([[np.nan, 0.5]], np.ones((10, 1)))
    other = xr.concat([source.isel(site=order), nowhere], "site").isel(day=slice(2, 6))
    with pytest.warns(xmgk.XmgkWarning, match="position"):
        again = other.chunk(site=600, day=3).mgk.gp(
            "v", target, covariance=MODEL, mean=0, chunks={"site": 110}
        )
    np.testing.assert_allclose(dense.moments(again), dense.moments(post)[2:6], rtol=0, atol=1e-9)
