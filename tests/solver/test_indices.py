"""The engine's pipelines change how arrays are indexed, and must not change what is read."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from xmgk.engine.linking import ENTRY_PIPELINE


def shuffled(matrix, order, out):
    for i in range(len(order)):
        out[i, 0] = matrix[order[i], i] + matrix[-1][i] + order[-1]
        out[i, 1] += matrix[i, 1:][0] + matrix[i][-2]
    out[-1] = order[0]


def test_compiled_indexing_agrees_with_numpy():
    matrix, order = np.random.default_rng(0).random((5, 5)), np.array([3, 0, 4, 1, 2])
    expected, found = np.ones((6, 2)), np.ones((6, 2))
    shuffled(matrix, order, expected)
    numba.njit(pipeline_class=ENTRY_PIPELINE, no_rewrites=True)(shuffled)(matrix, order, found)
    assert_array_equal(found, expected)


@pytest.mark.skipif(ENTRY_PIPELINE is numba.core.compiler.Compiler, reason="an untested numba")
def test_a_bounds_check_finds_a_computed_index_that_is_negative():
    before = numba.njit(pipeline_class=ENTRY_PIPELINE, boundscheck=True)(lambda x, i: x[i - 1])
    assert before(np.arange(3), 2) == 1
    with pytest.raises(IndexError):
        before(np.arange(3), 0)
