"""Dask tasks that start at most once.

When a worker dies, Dask runs its tasks on another, so a fatal one would end worker after worker, and the blame would
fall on its neighbours too. These tasks set an event on the scheduler as they start, and refuse to start again.
"""

import asyncio
import concurrent.futures
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sparsels.batch.cluster import Cluster, InputLost, new_key


class WorkerDied(Exception):
    """The task was under way on a worker that left the cluster."""


class Task:
    """``function(*arguments)``, wherever Dask sees fit. It must not return None.

    `reply` gets its value or its error, which may be `WorkerDied` or `InputLost`.
    """

    def __init__(self, cluster: Cluster, function: Callable[..., Any], *arguments: Any) -> None:
        self._cluster, self.key = cluster, new_key("solve")
        # Dask would take the bare key, as an argument, for a dependency.
        self._event = f"{self.key} has started"
        self._future = cluster.submit(_once, self._event, function, *arguments, key=self.key)
        self.reply = cluster.in_background(self._fetch())

    @property
    def has_started(self) -> bool:
        return bool(self._cluster.ask_scheduler("event_is_set", name=self._event))

    def release(self) -> None:
        """Have the cluster forget the task. The fetching then ends by itself."""
        self._future.release()

    async def _fetch(self) -> Any:
        from distributed import KilledWorker

        client = self._cluster.client
        try:
            value = await client.gather(self._future, asynchronous=True)
        except KilledWorker:
            value = None
        except (asyncio.CancelledError, concurrent.futures.CancelledError):
            if client.status != "running" or not await client.scheduler.event_is_set(name=self._event):
                raise InputLost("its input was lost with a worker") from None
            value = None
        finally:
            with suppress(OSError, RuntimeError):
                if client.status == "running":
                    await client.scheduler.event_clear(name=self._event)
        if value is None:
            raise WorkerDied
        return value


def _once(event: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Runs on a worker. `distributed.Event` would open a client there; the worker's own connection serves."""
    from distributed import get_worker
    from distributed.utils import sync

    worker = get_worker()
    if sync(worker.loop, worker.scheduler.event_is_set, name=event):
        return None
    sync(worker.loop, worker.scheduler.event_set, name=event)
    return function(*arguments)
