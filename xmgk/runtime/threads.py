"""Threads for eager work, as many as Dask would use."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import dask
from dask.system import CPU_COUNT

Part = TypeVar("Part")
Result = TypeVar("Result")

_SERIAL_SCHEDULERS = "sync", "synchronous", "single-threaded"


class Threads(NamedTuple):
    """The caller's own thread, and a pool of any others."""

    size: int = 1
    others: ThreadPoolExecutor | None = None

    def map(self, function: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
        """Call the `function` on each part. That pays only if it releases the GIL.

        The caller takes back what no other thread has begun, so the function may call this too.
        """
        if self.others is None or len(parts) < 2:
            return [function(part) for part in parts]
        futures = [self.others.submit(function, part) for part in parts[:-1]]
        own = [function(parts[-1])]
        while futures and futures[-1].cancel():
            futures.pop()
            own.append(function(parts[len(futures)]))
        return [future.result() for future in futures] + own[::-1]


SERIAL = Threads()


@contextlib.contextmanager
def threads() -> Iterator[Threads]:
    size = dask.config.get("num_workers", None) or CPU_COUNT
    if size == 1 or dask.config.get("scheduler", None) in _SERIAL_SCHEDULERS:
        yield SERIAL
    else:
        with ThreadPoolExecutor(size - 1, "xmgk") as others:
            yield Threads(size, others)
