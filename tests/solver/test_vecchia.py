"""The likelihood of a fit: its neighbors, its pilot, and its closed form in the amplitude."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import xmgk
from xmgk.runtime.threads import SERIAL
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
    assert 1000 < len(pilot.responses) < 1400
    for part, of_all in zip(*(v.residuals(kernel_of(1)) for v in (pilot, whole)), strict=True):
        assert_allclose(part, of_all[pilot.responses])
    assert (pilot.responses[pilot.starts[:-1] + 127] % 600 == 127).all()


def test_a_multiple_of_a_model_needs_no_new_factors():
    objective = likelihood(vecchia_of(300, 50), SERIAL)
    misfit = objective(kernel_of(1))
    assert_allclose(misfit.times(7).total, objective(kernel_of(7)).total)
    below, best, above = (
        objective(kernel_of(f * misfit.amplitude)).total for f in (0.995, 1, 1.005)
    )
    assert best < min(below, above)
