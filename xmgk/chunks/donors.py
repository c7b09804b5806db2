"""Builds a Dask layer in which each step reads its donors: other steps, at the same locations."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.array.core import Array
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.tokenize import tokenize

from xmgk.arrays import Ints
from xmgk.chunks.graph import block_of
from xmgk.chunks.lazy_points import Chunks


class Donors(NamedTuple):
    axis: int  #: among the step dims
    members: Ints  #: (step, member) indices along that axis; a step is its own first member


class WithDonors(NamedTuple):
    """One step and its donors, in one array. They are only copied if they are read."""

    blocks: Sequence[Any]
    places: list[tuple[int, tuple[int, ...]]]  #: of each member: its block, and its index there

    @property
    def own(self) -> Any:
        block, index = self.places[0]
        return self.blocks[block][index]

    def members(self) -> list[Any]:
        return [self.blocks[block][index] for block, index in self.places]


def map_with_donors(
    label: str,
    function: Callable[..., Any],
    donors: Donors,
    steps: Chunks,
    arrays: Sequence[Array],
    rest: Chunks | None,
) -> Array:
    """An array of (*steps, *rest); with no `rest`, of one object for each step.

    `function` gives a step's result from a `WithDonors` of each of the `arrays`. Those are chunked
    as `steps`, and after that as the result is, or not at all.
    """
    name = f"{label}-{tokenize(function, donors, rest, [array.name for array in arrays])}"
    chunks, axis, job = (*steps, *(rest or ())), donors.axis, f"job-{name}"
    layer: dict[Any, Any] = {job: DataNode(job, function)}
    starts = np.cumsum([0, *steps[axis]])
    for number, (start, stop) in enumerate(itertools.pairwise(starts)):
        members = donors.members[start:stop]
        blocks = np.searchsorted(starts, members, "right") - 1
        read, numbers = np.unique(blocks, return_inverse=True)
        places = np.stack([numbers.reshape(blocks.shape), members - starts[blocks]], axis=-1)
        ranges = [[number] if i == axis else range(len(own)) for i, own in enumerate(chunks)]
        for index in itertools.product(*ranges):
            indices = [(*index[:axis], int(block), *index[axis + 1 :]) for block in read]
            inputs = (List(*(block_of(array, i) for i in indices)) for array in arrays)
            shape = tuple(lengths[i] for lengths, i in zip(chunks, index, strict=True))
            form = axis, shape[: len(steps)], None if rest is None else shape[len(steps) :]
            layer[name, *index] = Task((name, *index), _run, TaskRef(job), form, places, *inputs)
    graph = HighLevelGraph.from_collections(name, layer, arrays)
    meta = np.empty((0,) * len(chunks), object if rest is None else float)
    return da.Array(graph, name, chunks, meta=meta)


def _run(function: Callable[..., Any], form: Any, places: Ints, *arrays: list[Any]) -> Any:
    axis, steps, rest = form
    out = np.empty((*steps, *(rest or ())), object if rest is None else float)
    for step in np.ndindex(steps):
        own = [(block, (*step[:axis], i, *step[axis + 1 :])) for block, i in places[step[axis]]]
        out[step] = function(*(WithDonors(blocks, own) for blocks in arrays))
    return out
