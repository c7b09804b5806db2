"""The likelihood of a fit: its neighbors, its pilot, and its closed form in the amplitude."""

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import xmgk
from xmgk.runtime.threads import SERIAL, threads
from xmgk.solver.fitting.objectives import likelihood
from xmgk.solver.fitting.vecchia import Vecchia
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.kriging.packing import pack
from xmgk.solver.spaces import Plane


def vecchia_of(*sizes):
    rng, steps = np.random.default_rng(0), []
    for size in sizes:
        points = rng.random((size, 2))
        drift = np.column_stack([np.ones(size), points[:, 0]])[None]
        steps.append(GaussianData(points, rng.normal(size=(1, size)), np.zeros((1, size)), drift))
    return Vecchia(steps, [step.points for step in steps])


def responses_of(vecchia):
    return np.concatenate([vecchia.members[first:stop] for _, first, stop in vecchia.groups])


def kernel_of(variance):
    model = xmgk.Exponential(0.2, variance) + xmgk.Nugget(variance / 4)
    return pack(model, Geometry(Plane(2)), np.eye(2), np.full(2, 1e-12))


def test_each_group_is_conditioned_on_the_nearest_of_the_earlier_points():
    vecchia, earlier = vecchia_of(900), []
    for start, first, stop in vecchia.groups:
        neighbors, own = vecchia.members[start:first], vecchia.members[first:stop]
        distances = cdist(vecchia.observed.points[own], vecchia.observed.points).min(axis=0)
        assert set(neighbors) == set(sorted(earlier, key=distances.item)[:40])
        earlier += list(own)
    assert sorted(earlier) == list(range(900))


def test_a_pilot_has_some_of_the_terms_and_the_coarse_points_of_its_steps():
    whole = vecchia_of(*[600] * 10)
    pilot = whole.thinned(1200)
    assert 1000 < pilot.starts[-1] < 1400
    points, kept = responses_of(whole), responses_of(pilot)
    for part, of_all in zip(*(v.residuals(kernel_of(1)) for v in (pilot, whole)), strict=True):
        assert_allclose(part, of_all[np.argsort(points)[kept]])
    assert (kept[pilot.starts[:-1] + 127] % 600 == 127).all()


@pytest.mark.parametrize("workers", [2, 3, 16])
def test_threads_change_no_digit_of_the_residuals(workers):
    vecchia, kernels = vecchia_of(2000, 30, 700), [kernel_of(1), kernel_of(2), kernel_of(5)]
    with dask.config.set(num_workers=workers), threads() as pool:
        together = vecchia.residuals_under(kernels, pool)
    for kernel, (residuals, variances) in zip(kernels, together, strict=True):
        assert_array_equal(residuals, vecchia.residuals(kernel)[0])
        assert_array_equal(variances, vecchia.residuals(kernel)[1])


def test_a_multiple_of_a_model_needs_no_new_factors():
    objective = likelihood(vecchia_of(300, 50), SERIAL)
    misfit, multiple = objective([kernel_of(1), kernel_of(7)])
    assert_allclose(misfit.times(7).total, multiple.total)
    around = [kernel_of(factor * misfit.amplitude) for factor in (0.995, 1, 1.005)]
    below, best, above = (own.total for own in objective(around))
    assert best < min(below, above)
