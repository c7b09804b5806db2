"""Says once that the engine is being compiled, since that looks like a hang."""

from numba.core import event

from xmgk.runtime import progress


class CompileNotice(event.Listener):  # type: ignore[misc]
    """numba sends this event only if its cache misses, and under a lock, so threads take turns."""

    is_given = False

    def on_start(self, compiling: event.Event) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("xmgk.") and not self.is_given:
            self.is_given = True
            progress.say("compiling for first use, which can take a minute")

    def on_end(self, compiling: event.Event) -> None:
        pass


def listen() -> None:
    event.register("numba:compile", CompileNotice())
