"""The threads of eager work."""

import dask
import pytest

from xmgk.runtime.threads import threads


@pytest.mark.parametrize("count", [1, 2, 5])
def test_results_keep_their_order_when_calls_are_nested(count):
    with dask.config.set(num_workers=count), threads() as workers:
        table = workers.map(lambda i: workers.map(lambda j: i * j, range(7)), range(9))
    assert table == [[i * j for j in range(7)] for i in range(9)]
