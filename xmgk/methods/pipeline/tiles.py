"""Chooses the chunks of a job."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr
from dask.system import CPU_COUNT

from xmgk.chunks.halos import even_chunks
from xmgk.labels.arrays import Tiling, tiling
from xmgk.models import checks

Sizes = Mapping[Hashable, int]

_CELLS = 2**21  # of an output chunk, steps included
_SOURCE_CELLS = 2**22  # of a chunk that is cut from data in memory
_STEPS, _MOST_STEPS = 128, 512  # that share their weights: by default, and of the source's chunks
_WORTH_A_STEP = 2**15  # locations, below which the Python work of each step shows
_WORTH_SPLITTING = 20_000  # cells


def of_source(
    steps: Sizes, source: Sizes, values: xr.Variable, requested: Any
) -> tuple[Tiling, Tiling]:
    """For the steps and for the source's locations."""
    if values.chunks is None:
        own = _even(source, _SOURCE_CELLS / 4)
        shared = _even(steps, min(_STEPS, _SOURCE_CELLS / math.prod(own.values())))
    else:
        own = dict(values.chunksizes)
        longest = _even({dim: max(own[dim]) for dim in steps}, _MOST_STEPS)
        shared = {
            dim: tuple(n for old in own[dim] for n in tiling({dim: old}, longest)[dim])
            for dim in steps
        }
    return tiling(steps, shared | _requested(requested, steps)), tiling(source, own)


def of_target(
    target: Sizes, template: xr.Variable | None, requested: Any, steps: Tiling, depth: int
) -> Tiling:
    """For the target's locations, when each cell of each step takes `depth` numbers."""
    if isinstance(requested, Mapping) and (unknown := set(requested) - {*steps, *target}):
        raise ValueError(
            f"chunks names {sorted(map(str, unknown))}, but the result has the dims "
            f"{(*steps, *target)}. Name only those."
        )
    wanted = _requested(requested, target)
    if template is not None and template.chunks is not None:
        wanted = {dim: template.chunksizes[dim] for dim in target if dim in template.dims} | wanted
    free = {dim: size for dim, size in target.items() if dim not in wanted}
    settled = [*steps.values(), *tiling({dim: target[dim] for dim in wanted}, wanted).values()]
    room = max(_CELLS / depth / math.prod(map(max, settled)), 64)
    room = max(room, min(2 * room, _WORTH_A_STEP))
    if depth * math.prod([*map(sum, steps.values()), *target.values()]) > _WORTH_SPLITTING:
        # Two tasks a core, so that one slow task does not leave the others idle.
        room = min(
            room, math.prod(free.values()) / math.ceil(2 * CPU_COUNT / math.prod(map(len, settled)))
        )
    return tiling(target, _even(free, room) | wanted)


def _even(sizes: Sizes, most: float) -> dict[Hashable, Any]:
    return dict(zip(sizes, even_chunks(list(sizes.values()), most), strict=True))


def _requested(chunks: Any, sizes: Sizes) -> dict[Hashable, Any]:
    if not isinstance(chunks, Mapping):
        chunks = dict.fromkeys(sizes, chunks)
    wanted = {dim: chunks[dim] for dim in sizes if chunks.get(dim) not in (None, "auto")}
    for dim, length in wanted.items():
        if isinstance(length, tuple | list):
            wanted[dim] = tuple(checks.whole("chunks", n) for n in length)
            if sum(length) != sizes[dim]:
                raise ValueError(
                    f"chunks={length} along {dim!r} must add up to {sizes[dim]}. Pass one length, "
                    "or -1."
                )
        elif length != -1:
            checks.whole("chunks", length)
    return wanted
