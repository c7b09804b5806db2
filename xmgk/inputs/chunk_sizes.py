"""Chooses the chunks of a job."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr
from dask.system import CPU_COUNT

from xmgk.chunks.halos import even_chunks
from xmgk.inputs.to_dask import Tiling, tiling
from xmgk.models import checks

Sizes = Mapping[Hashable, int]

_CELLS = 2**21  # of an output chunk, steps included
_SOURCE_CELLS = 2**22  # of a chunk that is cut from data in memory
_STEPS, _MOST_STEPS = 128, 512  # per chunk: for data in memory, and at most for lazy data
_LONGEST_WHOLE = 31 * 24  # steps: a year of days, or a month of hours
_DAYS_IN_A_YEAR = 365, 366
_FEWEST_LOCATIONS = 2**13  # in a chunk of the source, below which it is mostly halo
_MOST_JOINED = 2**25  # cells, when uneven chunks of the source are joined along time
_WORTH_A_STEP = 2**15  # locations in a chunk, below which Python's overhead per step matters
_WORTH_A_CORE = 2**16  # locations of the source, below which more chunks gain nothing
_WORTH_SPLITTING = 20_000  # cells


def of_source(
    steps: Sizes, source: Sizes, values: xr.Variable, requested: Any
) -> tuple[Tiling, Tiling]:
    """The chunks of the steps, and those of the source's locations."""
    wanted = _requested(requested, steps)
    if values.chunks is not None:
        given = values.chunksizes
        return tiling(steps, _regular(steps, given) | wanted), tiling(source, given)
    times = {dim: _appendable(steps[dim], _STEPS) for dim in _time(steps)}
    length = math.prod(_nominal(tiling({dim: steps[dim] for dim in times}, times | wanted)))
    most = min(_SOURCE_CELLS / 4, max(_SOURCE_CELLS / length, _FEWEST_LOCATIONS))
    if len(source) > 1:  # a part for each core; parts of a list of stations would all overlap
        most = min(most, max(math.prod(source.values()) / CPU_COUNT, _WORTH_A_CORE))
    location_lengths = _even(source, most)
    budget = min(_STEPS, _SOURCE_CELLS / math.prod(location_lengths.values())) / length
    others = _even({dim: size for dim, size in steps.items() if dim not in times}, budget)
    return tiling(steps, times | others | wanted), tiling(source, location_lengths)


def _time(steps: Sizes) -> list[Hashable]:
    """The one dim, if any, that results are likely to be appended along."""
    return sorted(steps, key=lambda dim: ("time" not in str(dim).lower(), -steps[dim]))[:1]


def _appendable(size: int, most: int) -> int:
    """A chunk length with which a year can follow another in a Zarr store, leap years too.

    No two tasks may write to one stored chunk. That holds if a year is one chunk, or if each is a
    day. Other long runs get chunks of up to `most` steps.
    """
    daily = next((size // days for days in _DAYS_IN_A_YEAR if size % days == 0), 0)
    if size <= _LONGEST_WHOLE or daily in (4, 8):  # so few steps would share too little work
        return size
    if daily and daily % 24 == 0 and daily <= _MOST_STEPS:
        return daily
    return even_chunks([size], most)[0]


def _regular(steps: Sizes, source_chunks: Tiling) -> dict[Hashable, int]:
    """One length for each dim, as Zarr needs: that of the source's chunks, or a part of it."""
    longest = {dim: max(source_chunks[dim]) for dim in steps}
    lengths = _even(longest, _MOST_STEPS)
    for dim, length in lengths.items():
        if len(source_chunks[dim]) > 1:  # a divisor avoids reading two source chunks for one
            divisors = (n for n in range(length, length // 2, -1) if longest[dim] % n == 0)
            lengths[dim] = next(divisors, length)
    for dim in _time(steps):
        # Even chunks are the user's choice. Uneven ones are left by selecting or joining years.
        is_chosen = (
            len(source_chunks[dim]) > 1
            and tiling({dim: steps[dim]}, longest)[dim] == source_chunks[dim]
        )
        length = _appendable(steps[dim], lengths[dim])
        cells = length * math.prod(
            max(source_chunks[other]) for other in source_chunks if other != dim
        )
        if not is_chosen and (length <= longest[dim] or cells <= _MOST_JOINED):
            others = {other: longest[other] for other in steps if other != dim}
            budget = _MOST_STEPS / _rounded_up(length)
            lengths = _even(others, budget) | {dim: length}
    return lengths


def _nominal(steps: Tiling) -> list[int]:
    """The chunk length of each step dim, with a single time chunk rounded up to a usual length.

    Months or years of unequal length then get the same spatial chunks, as one Zarr store needs.
    """
    time = _time({dim: sum(lengths) for dim, lengths in steps.items()})
    return [
        _rounded_up(lengths[0]) if dim in time and len(lengths) == 1 else max(lengths)
        for dim, lengths in steps.items()
    ]


def _rounded_up(length: int) -> int:
    usual = 1, 4, 12, 31, 366, _LONGEST_WHOLE, 4 * 366, 8 * 366
    return next((n for n in usual if n >= length), length)


def of_target(
    target: Sizes, example: xr.Variable | None, requested: Any, steps: Tiling, depth: int
) -> Tiling:
    """The chunks of the target's locations, if each cell of each step takes `depth` numbers."""
    if isinstance(requested, Mapping) and (unknown := set(requested) - {*steps, *target}):
        raise ValueError(
            f"chunks names {sorted(map(str, unknown))}, but the result has the dims "
            f"{(*steps, *target)}. Name only those."
        )
    wanted = _requested(requested, target)
    if example is not None and example.chunks is not None:
        wanted = {dim: example.chunksizes[dim] for dim in target if dim in example.dims} | wanted
    free = {dim: size for dim, size in target.items() if dim not in wanted}
    fixed = tiling({dim: target[dim] for dim in wanted}, wanted).values()
    length, count = math.prod(_nominal(steps)), math.prod(map(len, steps.values()))
    budget = max(_CELLS / depth / length / math.prod(map(max, fixed)), 64)
    budget = max(budget, min(2 * budget, _WORTH_A_STEP))
    if depth * length * count * math.prod(target.values()) > _WORTH_SPLITTING:
        # Two tasks a core, so that one slow task does not leave the others idle.
        tasks = count * math.prod(map(len, fixed))
        budget = min(budget, math.prod(free.values()) / math.ceil(2 * CPU_COUNT / tasks))
    return tiling(target, _even(free, budget) | wanted)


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
