"""Threads for eager work, as many as Dask would use."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import dask
from dask.system import CPU_COUNT

Part = TypeVar("Part")

_SERIAL_SCHEDULERS = "sync", "synchronous", "single-threaded"


class Threads(NamedTuple):
    """The caller's own thread, and a pool of any others."""

    size: int = 1
    others: ThreadPoolExecutor | None = None

    def run(self, function: Callable[[Part], None], parts: Sequence[Part]) -> None:
        """Call the `function` on each part. That pays only if it releases the GIL."""
        futures = [self.others.submit(function, part) for part in parts[1:]] if self.others else []
        for part in parts[: len(parts) - len(futures)]:
            function(part)
        for future in futures:
            future.result()


SERIAL = Threads()


@contextlib.contextmanager
def threads() -> Iterator[Threads]:
    size = dask.config.get("num_workers", None) or CPU_COUNT
    if size == 1 or dask.config.get("scheduler", None) in _SERIAL_SCHEDULERS:
        yield SERIAL
    else:
        with ThreadPoolExecutor(size - 1, "xmgk") as others:
            yield Threads(size, others)
