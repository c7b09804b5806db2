"""Reads a source again, so that its chunks need not wait in memory."""

from collections.abc import Mapping
from typing import Any

import dask.array as da
from dask.array.core import Array
from dask.core import flatten, get_dependencies, istask
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import GraphNode, TaskRef

#: The prefix of the keys of summaries, which are small, and are never computed again.
SUMMARY = "summary"


def afresh(array: Array, token: str) -> Array:
    """The same array, by tasks of other names. Stored data and summaries stay shared.

    Dask's own ``clone`` loses the references of ``Task`` objects.
    """
    graph, renamed, needs = dict(array.dask), dict[Any, Any](), {}
    left = list(flatten(array.__dask_keys__()))
    while left:
        key = left.pop()
        if key in needs:
            continue
        name, *index = key if isinstance(key, tuple) else (key,)
        needs[key] = get_dependencies(graph, key)
        if name == array.name or (
            not str(name).startswith(SUMMARY) and (needs[key] or istask(graph[key]))
        ):
            renamed[key] = (f"{name}-{token}", *index) if index else f"{name}-{token}"
            left.extend(needs[key])
    layer = {
        new: _substituted(graph[key], {k: renamed[k] for k in needs[key] if k in renamed}, new)
        for key, new in renamed.items()
    }
    name = f"{array.name}-{token}"
    return da.Array(
        HighLevelGraph.from_collections(name, layer, [array]), name, array.chunks, array.dtype
    )


def _substituted(node: Any, renamed: Mapping[Any, Any], key: Any = None) -> Any:
    """With other keys in it, whether it is a ``Task`` or one of Dask's older tuples."""
    if isinstance(node, GraphNode):
        return node.substitute({node.key: key, **renamed} if key else dict(renamed), key)
    if isinstance(node, TaskRef):
        return TaskRef(renamed[node.key]) if node.key in renamed else node
    if type(node) is list or (type(node) is tuple and istask(node)):
        return type(node)(_substituted(item, renamed) for item in node)
    if type(node) is dict:
        return {name: _substituted(item, renamed) for name, item in node.items()}
    try:
        return renamed.get(node, node)
    except TypeError:  # not hashable, so no key
        return node
