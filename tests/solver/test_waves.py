"""The sum of waves against NumPy's cosine."""

import numpy as np
from numpy.testing import assert_allclose

from xmgk.engine.loops.waves import sum_waves


def test_a_wave_is_a_cosine_at_any_number_of_turns():
    rng = np.random.default_rng(0)
    turns = (rng.uniform(-2, 2, (40, 130)) * 2.0 ** np.arange(130)).reshape(-1, 1)
    actual = sum_waves(np.array([[1.0, 0.0, 1.0]]), turns)
    assert_allclose(actual, np.cos(2 * np.pi * np.fmod(turns[:, 0], 1)), atol=1e-7)
