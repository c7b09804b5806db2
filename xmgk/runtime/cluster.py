"""The little that xmgk asks of a Dask cluster. Without ``distributed`` loaded, there is none."""

import pickle
import sys
from typing import Any

import dask


def worker_memory() -> int | None:
    """The bytes that the smallest worker may use, if work now goes to workers that have limits."""
    client = _active_client()
    workers = client.scheduler_info(n_workers=-1).get("workers", {}) if client else {}
    return min(filter(None, (worker["memory_limit"] for worker in workers.values())), default=None)


def warn_clients(message: str, category: type[Warning]) -> bool:
    """Have the clients warn, if this is a task in a worker's own process. Says whether it is."""
    if "distributed" not in sys.modules:
        return False
    from distributed import get_worker

    try:
        worker = get_worker()
    except ValueError:
        return False
    if worker.address.startswith("inproc://"):
        return False
    # As distributed.warn does, but that also prints on the worker, so often on the same screen.
    event = {"message": pickle.dumps(message), "category": pickle.dumps(category)}
    worker.log_event("warn", event)
    return True


def _active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    from distributed import Client

    scheduler = dask.config.get("scheduler", None)
    if scheduler not in (None, "distributed", "dask.distributed"):
        owner = getattr(scheduler, "__self__", scheduler)  # of client.get
        return owner if isinstance(owner, Client) else None
    try:
        return Client.current()
    except ValueError:
        return None
