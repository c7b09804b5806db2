"""A record lends its arrays to compiled code, which must see them as they are."""

import sys
from typing import NamedTuple

import numba
import numpy as np
from numpy.testing import assert_array_equal

from xmgk.engine.records import record


@record
class Scaled(NamedTuple):
    is_negative: bool
    matrix: np.ndarray
    factor: float


@record
class Task(NamedTuple):
    column: int
    scaled: Scaled
    out: np.ndarray


@numba.njit
def copy_column(task):
    scaled = task.scaled
    column = scaled.matrix[:, task.column]
    for i in range(len(column)):
        task.out[i] = column[i] * (-scaled.factor if scaled.is_negative else scaled.factor)


def test_nested_records_read_and_write_the_arrays_themselves_and_keep_no_reference():
    matrix, out = np.arange(30.0).reshape(5, 6)[::2, 1:], np.zeros(3)
    task = Task(2, Scaled(True, matrix, 0.5), out)
    before = sys.getrefcount(matrix), sys.getrefcount(out)
    for _ in range(3):
        copy_column(task)
    assert (sys.getrefcount(matrix), sys.getrefcount(out)) == before
    assert_array_equal(out, -0.5 * matrix[:, 2])
