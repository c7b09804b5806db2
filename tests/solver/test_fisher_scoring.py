"""The fit's optimizer, on objectives whose minimum is known."""

import numpy as np
import pytest
import scipy

from xmgk.solver.fitting.fisher_scoring import minimize
from xmgk.solver.fitting.objectives import Misfit


class Counted:
    """The misfits of a function that gives residuals and variances, with each step's trial."""

    def __init__(self, parts):
        self.parts, self.trials = parts, []

    def __call__(self, vectors):
        self.trials += vectors[: len(vectors) == 1]
        found = map(self.parts, vectors)
        return [Misfit(e / np.sqrt(v), np.log(v), 0.0, np.ones(len(e))) for e, v in found]


@pytest.mark.parametrize("seed", range(5))
def test_it_solves_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    design, values = rng.normal(size=(30, 5)) + 1, 10 * rng.normal(size=30)
    misfits = Counted(lambda x: (design @ x - values, np.ones(30)))
    lower, upper = -rng.uniform(0, 1, 5), rng.uniform(0, 1, 5)
    found = minimize(misfits, np.zeros(5), lower, upper, least_gain=1e-6)[0]
    best = scipy.optimize.lsq_linear(design, values, (lower, upper), "bvls").x
    assert ((best == lower) | (best == upper)).any()
    np.testing.assert_allclose(found, best, atol=1e-3)


def test_a_parameter_with_far_to_go_does_not_hold_back_the_others():
    misfits = Counted(lambda x: (30 * (x - [50, 1]), np.ones(2)))
    minimize(misfits, np.zeros(2), np.full(2, -np.inf), np.full(2, np.inf))
    assert misfits.trials[1][1] > 0.85


@pytest.mark.parametrize("nugget", [0.0, 0.02, 0.5])
def test_a_nugget_is_found_in_a_few_steps_even_if_it_is_0(nugget):
    """Residuals are exactly as large as the true variances say, so those are the likeliest."""
    spectrum = np.geomspace(0.05, 10, 2000)
    sizes = np.sqrt(2 * spectrum + nugget)
    misfits = Counted(lambda x: (sizes, np.exp(x[0]) * spectrum + np.exp(x[1])))
    bounds, is_nugget = np.full((2, 2), [[-20.0], [5.0]]), np.array([False, True])
    found = minimize(misfits, np.log([1, 0.15]), *bounds, is_nugget=is_nugget)[0]
    np.testing.assert_allclose(np.exp(found), [2, nugget], rtol=0.01, atol=1e-3)
    assert len(misfits.trials) <= 8


def test_a_step_that_gains_little_by_overshooting_is_not_the_last():
    """The information knows only half the curvature, so the first step lands on the far side."""

    def misfits(vectors):
        return [Misfit(30 * x, np.zeros(1), 1000 * x[0] ** 2, np.ones(1)) for x in vectors]

    bounds = np.array([[-np.inf], [np.inf]])
    assert minimize(misfits, np.array([0.3]), *bounds, least_gain=10)[1].total < 10
