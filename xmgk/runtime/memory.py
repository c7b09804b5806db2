"""How much memory one piece of work may count on."""

import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from xmgk.runtime import cluster

_ROOT = Path("/")


class Memory(NamedTuple):
    size: int  #: bytes
    owner: str  #: as a message names it


def of_a_task() -> Memory:
    size = cluster.worker_memory()
    return Memory(size, "the smallest worker") if size else of_this_process()


def of_this_process() -> Memory:
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows has no sysconf
        physical = 16 << 30
    limits = [int(text) for text in map(_text, _limit_files()) if text.isdigit()]
    if limits and min(limits) < physical:
        return Memory(min(limits), "this container or job")
    return Memory(physical, "this machine")


def _limit_files() -> Iterator[Path]:
    """Of the process's Linux control group, and of all above it, whose limits bind it too."""
    mount = _ROOT / "sys/fs/cgroup"
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        group = PurePosixPath(path.lstrip("/"))
        for folder in group, *group.parents:
            if not controllers:  # version 2
                yield mount / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield mount / "memory" / folder / "memory.limit_in_bytes"


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
