"""Lines on stderr that show long work is alive. Quick work prints nothing.

Setting the Dask config key ``xmgk.progress`` to False silences them all.
"""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

import dask

_PATIENCE = 5.0  # seconds
# The seconds between lines. A terminal rewrites its one line, but a log keeps them all.
_ON_A_TERMINAL, _IN_A_LOG = 1.0, 30.0

Report = Callable[[str], None]


def say(message: str, stays: bool = True) -> None:
    """On a terminal, the next line replaces one that does not stay."""
    if not dask.config.get("xmgk.progress", True):
        return
    line, end = f"xmgk: {message}", "\n"
    if _is_terminal():
        line, end = f"\r{line[:79]:<79}", "\n" if stays else ""
    print(line, end=end, file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress(task: str) -> Iterator[Report]:
    """Yields a function that names the current stage."""
    stages, done, start = ["reading the data"], threading.Event(), time.monotonic()

    def show(stage: str, stays: bool) -> None:
        say(f"{task}, {time.monotonic() - start:.0f} s: {stage}", stays)

    def tick() -> None:
        if done.wait(_PATIENCE):
            return
        show(stages[-1], stays=False)
        while not done.wait(_ON_A_TERMINAL if _is_terminal() else _IN_A_LOG):
            show(stages[-1], stays=False)
        show("ended", stays=True)

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield stages.append
    finally:
        done.set()
        ticker.join()


def _is_terminal() -> bool:
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()  # it may be None, or a logger
