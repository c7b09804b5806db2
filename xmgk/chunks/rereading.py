"""Reads a source a second time, so that its chunks need not wait in memory for a summary.

Only `repeatable` tasks are copied. All others stay as they are, and serve both readings.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import dask
import dask.array as da
from dask.array.core import Array
from dask.core import flatten, get_dependencies, istask, toposort
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, DataNode, GraphNode, TaskRef

from xmgk.chunks.repeatable import is_repeatable

#: The prefix of the keys of summaries, which are small, and are never computed again.
SUMMARY = "summary"


def afresh(array: Array, token: str) -> Array:
    """The same array, computed by copies of its repeatable tasks, so that it is read again.

    Dask's ``clone`` will not do: it copies whole layers, and loses the references of ``Task``
    objects.
    """
    graph, keys = array.dask, list(flatten(array.__dask_keys__()))
    tasks = {key: task for layer in graph.layers.values() for key, task in layer.items()}
    needs = _repeatable(tasks, keys, _annotated(graph))
    renamed = {key: (f"{key[0]}-{token}", *key[1:]) for key in _worth_copying(tasks, needs)}
    if renamed.keys().isdisjoint(keys):
        return array

    name = f"{array.name}-{token}"
    copies = {(name, *key[1:]): Alias((name, *key[1:]), key) for key in keys}
    for key, new in renamed.items():
        inputs = {need: renamed[need] for need in needs[key] if need in renamed}
        copies[new] = _substituted(tasks[key], inputs, new)
    # Dask fuses away a layer unless it knows of all the layers that read it.
    shared = set(keys).union(*(needs[key] for key in renamed)) - renamed.keys()
    read = {label for label, layer in graph.layers.items() if not shared.isdisjoint(layer)}
    both = HighLevelGraph({**graph.layers, name: copies}, {**graph.dependencies, name: read})
    return da.Array(both, name, array.chunks, array.dtype)


def _annotated(graph: HighLevelGraph) -> set[Any]:
    """The keys whose annotations a copy would lack: it gets only those that are now in force."""
    in_force = dask.get_annotations().items()
    return {
        key
        for layer in graph.layers.values()
        if not (layer.annotations or {}).items() <= in_force
        for key in layer
    }


def _repeatable(
    tasks: Mapping[Any, Any], keys: Iterable[Any], annotated: set[Any]
) -> dict[Any, set[Any]]:
    """The repeatable tasks and plain data that lead to `keys`, each with the keys that it needs."""
    needs: dict[Any, set[Any]] = {}
    seen, pending = set(), list(keys)
    while pending:
        key = pending.pop()
        if key in seen or key not in tasks:
            continue
        seen.add(key)
        task = tasks[key]
        if isinstance(task, TaskRef) or not is_repeatable(task):  # the first is a future
            continue
        if _is_data(tasks, key):
            needs[key] = set()
        elif _is_chunk(key) and key not in annotated:
            needs[key] = get_dependencies(tasks, key)
            pending.extend(needs[key])
    return needs


def _worth_copying(tasks: Mapping[Any, Any], needs: Mapping[Any, set[Any]]) -> list[Any]:
    """The tasks that descend from stored data. Copying others would free no memory."""
    within = {key: inputs & needs.keys() for key, inputs in needs.items()}
    copied: dict[Any, None] = {}
    for key in toposort(within, dependencies=within):
        if _is_data(tasks, key):
            continue
        is_read = all(need in needs and _is_data(tasks, need) for need in needs[key])
        if is_read or not copied.keys().isdisjoint(needs[key]):
            copied[key] = None
    return list(copied)


def _is_chunk(key: Any) -> bool:
    """Whether a key is of an array's chunk, and not of a summary or a delayed call."""
    return isinstance(key, tuple) and not str(key[0]).startswith(SUMMARY)


def _is_data(tasks: Mapping[Any, Any], key: Any) -> bool:
    task = tasks[key]
    if isinstance(task, GraphNode):
        return isinstance(task, DataNode)
    return not istask(task) and not get_dependencies(tasks, key)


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
