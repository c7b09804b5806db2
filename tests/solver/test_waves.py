"""The sum of waves against NumPy's cosine."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from xmgk.engine.loops.waves import sum_waves


def test_a_wave_is_a_cosine_at_any_number_of_turns():
    rng = np.random.default_rng(0)
    turns = (rng.uniform(-2, 2, (40, 130)) * 2.0 ** np.arange(130)).reshape(-1, 1)
    actual = sum_waves(np.ones((1, 1)), np.ones((1, 1, 1)), np.zeros((1, 1, 1)), turns)[0, 0]
    assert_allclose(actual, np.cos(2 * np.pi * np.fmod(turns[:, 0], 1)), atol=1e-7)


@pytest.mark.parametrize("dims", range(1, 6))
def test_waves_add_up_in_any_dimensions_and_at_each_time(dims):
    rng = np.random.default_rng(0)
    amplitudes, frequencies = rng.random((2, 7)), rng.normal(size=(2, dims, 7))
    phases, points = rng.random((2, 3, 7)), rng.normal(size=(21, dims))
    turns = phases[:, :, None] + (points @ frequencies)[:, None]
    expected = np.einsum("ftpw,fw->ftp", np.cos(2 * np.pi * turns), amplitudes)
    assert_allclose(sum_waves(amplitudes, frequencies, phases, points), expected, atol=1e-7)
