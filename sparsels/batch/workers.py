"""A Dask cluster as a set of workers that can be called, and that may vanish.

Calls are pinned to a worker. Left to itself, Dask would carry a fatal task to one worker after another, charge each
death to the tasks beside it, and cancel whatever depends on data that was sent to the dead.
"""

import asyncio
import concurrent.futures
import time
import uuid
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from sparsels.errors import InvalidProblem

_CONNECT_SECONDS = 5.0
_POLL_SECONDS = 0.2
_PATIENCE_SECONDS = 60.0  # with no worker at all
_LARGEST_ARGUMENT = 1 << 16  # larger ones are sent ahead: Dask keeps its last thousand tasks in a log


class WorkerLost(Exception):
    """The worker left the cluster before it replied."""


@dataclass(eq=False)
class Call:
    """A task, and the fetching of its result, which can be abandoned where Dask's own would block."""

    worker: str
    task: Any
    reply: concurrent.futures.Future[Any]
    error: BaseException | None = None  # why a call that has ended has no result

    def abandon(self) -> None:
        """Have the cluster forget the task. The fetching then ends by itself."""
        self.task.release()


class Workers:
    """The workers of a client. Methods raise `ConnectionError` once the cluster is of no more use."""

    def __init__(self, client: Any, *, owned: bool) -> None:
        self._client, self._owned = client, owned
        self._threads: dict[str, int] = {}
        self._polled_at = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection if it was made here."""
        if self._owned:
            self._client.close()

    def live(self) -> dict[str, int]:
        """The number of threads of each worker, by address. Waits a while if there is none."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not self._poll():
            if time.monotonic() > deadline:
                raise ConnectionError(
                    f"the Dask cluster has had no worker for {_PATIENCE_SECONDS:g} s; start some with `dask worker`, "
                    "or call client.wait_for_workers(1) first"
                )
            time.sleep(_POLL_SECONDS / 4)
        return self._threads

    def send(self, worker: str, values: list[Any]) -> list[Any]:
        """Futures for `values`, placed on `worker`. Raises `WorkerLost` if it cannot take them."""
        try:
            # With hashed names, equal data from an earlier batch could be released under this one.
            return list(self._client.scatter(values, workers=[worker], hash=False, timeout=_CONNECT_SECONDS))
        except (KeyError, OSError) as error:
            self._poll(now=True)
            raise WorkerLost(f"data could not be sent to {worker}: {error!r}") from error

    def submit(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """A future for a result that stays on `worker`. Raises as `send` does."""
        from dask.sizeof import sizeof

        sent = [self.send(worker, [value])[0] if sizeof(value) > _LARGEST_ARGUMENT else value for value in arguments]
        key = f"sparsels{function.__name__}-{uuid.uuid4().hex}"
        return self._client.submit(function, *sent, key=key, workers=[worker])

    def call(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Call:
        """`submit`, and fetch the result when it is there."""
        task = self.submit(worker, function, *arguments)
        return Call(worker, task, asyncio.run_coroutine_threadsafe(self._fetch(task), self._client.loop.asyncio_loop))

    def ended(self, calls: Collection[Call]) -> list[Call]:
        """The calls that have replied or lost their worker, after a short wait for the first."""
        concurrent.futures.wait([call.reply for call in calls], _POLL_SECONDS, concurrent.futures.FIRST_COMPLETED)
        errors = {call: _error(call.reply) for call in calls if call.reply.done()}
        # A task can be cancelled for the data that died with its worker, before the death itself is noticed.
        present = self._poll(now=any(errors.values()))
        errors |= {call: WorkerLost() for call in calls if call.worker not in present and errors.get(call, True)}
        for call, error in errors.items():
            call.error = error
        return list(errors)

    async def _fetch(self, task: Any) -> Any:
        return await self._client.gather(task, asynchronous=True)

    def _poll(self, *, now: bool = False) -> dict[str, int]:
        if now or not self._threads or time.monotonic() > self._polled_at + _POLL_SECONDS:
            self._threads, self._polled_at = self._ask(), time.monotonic()
        return self._threads

    def _ask(self) -> dict[str, int]:
        with suppress(OSError, RuntimeError, AttributeError):
            if self._client.status == "running":
                return dict(self._client.nthreads())
        raise ConnectionError("the connection to the Dask scheduler is closed")


def _error(reply: concurrent.futures.Future[Any]) -> BaseException | None:
    from distributed import KilledWorker

    error = concurrent.futures.CancelledError("its input was lost") if reply.cancelled() else reply.exception()
    return WorkerLost() if isinstance(error, KilledWorker) else error


def connect(client: Any) -> Workers:
    """The workers behind a `distributed.Client` or a scheduler's address."""
    from distributed import Client

    if isinstance(client, str) and client.strip():
        return Workers(_new_client(client), owned=True)
    if not isinstance(client, Client):
        raise InvalidProblem(f"client is {client!r}; pass a distributed.Client, or an address like 'tcp://host:8786'")
    if client.asynchronous:
        raise InvalidProblem("client is asynchronous; pass a blocking Client, or its scheduler's address")
    if client.status != "running":
        raise ConnectionError(f"client is {client.status}; connect a new one")
    return Workers(client, owned=False)


def _new_client(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address}; check the address, and that `dask scheduler` runs there"
        ) from error
    except ValueError as error:
        raise InvalidProblem(
            f"client is {address!r}, which is not an address like 'tcp://host:8786': {error}"
        ) from None
