"""A line on stderr that shows eager work is alive. Quick work prints nothing."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

_PATIENCE = 5.0  # seconds

Report = Callable[[str], None]


@contextlib.contextmanager
def progress(task: str) -> Iterator[Report]:
    """Yields a function that names the current stage."""
    stages, done, start = ["reading the data"], threading.Event(), time.monotonic()

    def show(stage: str, end: str) -> None:
        line = f"xmgk: {task}, {time.monotonic() - start:.0f} s: {stage}"
        print(f"\r{line[:79]:<79}", end=end, file=sys.stderr, flush=True)

    def tick() -> None:
        if not done.wait(_PATIENCE):
            while not done.wait(1.0):
                show(stages[-1], "")
            show("ended", "\n")

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield stages.append
    finally:
        done.set()
        ticker.join()
