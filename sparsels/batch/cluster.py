"""A connection to a Dask cluster, whose workers may come, pause and go, and whose scheduler may vanish."""

import asyncio
import concurrent.futures
import time
import uuid
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn, Self

from sparsels.errors import InvalidProblem

POLL_SECONDS = 0.2  # between looks at the workers; Dask's own heartbeat is 0.5 s
_CONNECT_SECONDS = 5.0  # Dask's 30 s is long to wait for a mistyped address
_PATIENCE_SECONDS = 60.0  # with no worker at all; a nanny replaces one in a few seconds
_ADAPTIVE_PATIENCE_SECONDS = 3600.0  # workers that were asked for may wait in a job queue
_LARGEST_ARGUMENT = 1 << 16  # bytes; larger ones are scattered, since Dask keeps its last thousand messages in a log


class InputLost(Exception):
    """Data went with a worker, or could not be sent to one. Sending it again may help."""


class Workers(NamedTuple):
    """The workers at one moment, by address."""

    running: dict[str, int]  # with the number of threads of each
    paused: list[str]  # short of memory, or closing: they start no task


class Cluster:
    """Methods raise `ConnectionError` once the cluster is of no more use."""

    def __init__(self, client: Any, *, owned: bool) -> None:
        self.client, self._owned = client, owned
        self.has_served = False  # it has had a worker for us
        self._workers, self._polled_at = Workers({}, []), -POLL_SECONDS
        self._loss: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection if it was made here."""
        if self._owned:
            self.client.close()

    def workers(self, *, now: bool = False) -> Workers:
        """As they were a moment ago, or `now`."""
        if self._loss is not None:
            self._lose(self._loss)
        if now or time.monotonic() > self._polled_at + POLL_SECONDS:
            self._workers, self._polled_at = self._ask(), time.monotonic()
        self.has_served |= bool(self._workers.running)
        return self._workers

    def wait_for_worker(self, is_ready: Callable[[Workers], bool] = lambda workers: bool(workers.running)) -> Workers:
        """Wait a while, if need be, with a task in line: an adaptive cluster starts workers only for tasks."""
        if is_ready(workers := self.workers()):
            return workers
        is_adaptive = getattr(self.client.cluster, "_adaptive", None) is not None
        patience = _ADAPTIVE_PATIENCE_SECONDS if is_adaptive else _PATIENCE_SECONDS
        demand, deadline = self.submit(int, key=new_key("demand")), time.monotonic() + patience
        try:
            while not is_ready(workers := self.workers()):
                if time.monotonic() > deadline:
                    cure = "those there are paused for want of memory" if workers.paused else "start some first"
                    self._lose(f"the Dask cluster has had no worker for {patience:g} s; {cure}")
                time.sleep(POLL_SECONDS)
        finally:
            demand.release()
        return workers

    def scatter(self, values: list[Any], workers: list[str] | None = None) -> list[Any]:
        """Futures for `values`. Raises `InputLost` if no worker takes them."""
        try:
            # With hashed names, equal data from an earlier batch could be released under this one.
            return list(self.client.scatter(values, workers=workers, hash=False, timeout=_CONNECT_SECONDS))
        except Exception as error:
            self.workers(now=True)
            raise InputLost(f"data could not be sent to a worker: {error!r}") from error

    def submit(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """`Client.submit`, with large arguments sent ahead. Raises as `scatter` does."""
        from dask.sizeof import sizeof

        place = options.get("workers")
        sent = [self.scatter([value], place)[0] if sizeof(value) > _LARGEST_ARGUMENT else value for value in arguments]
        try:
            return self.client.submit(function, *sent, **options)
        except concurrent.futures.CancelledError as error:
            raise InputLost(str(error)) from error
        except Exception:
            self.workers(now=True)
            raise

    def in_background(self, coroutine: Coroutine[Any, Any, Any]) -> concurrent.futures.Future[Any]:
        """Run on the client's event loop. Unlike the client's blocking calls, this can be given up on."""
        try:
            return asyncio.run_coroutine_threadsafe(coroutine, self.client.loop.asyncio_loop)
        except (RuntimeError, AttributeError):
            coroutine.close()
            self._lose()

    def ask_scheduler(self, handler: str, **arguments: Any) -> Any:
        """The reply of one of the scheduler's handlers."""

        async def ask() -> Any:
            return await getattr(self.client.scheduler, handler)(**arguments)

        reply = self.in_background(ask())
        with suppress(OSError, RuntimeError, AttributeError, concurrent.futures.CancelledError):
            while self.client.status == "running":
                if concurrent.futures.wait([reply], POLL_SECONDS).done:
                    return reply.result()
        reply.cancel()
        self._lose()

    def _ask(self) -> Workers:
        running = self.ask_scheduler("ncores_running")
        return Workers(running, [address for address in self.ask_scheduler("ncores") if address not in running])

    def _lose(self, cause: str = "the connection to the Dask scheduler is closed") -> NoReturn:
        self._loss = cause
        raise ConnectionError(cause)


def new_key(kind: str) -> str:
    """A name for a task. Dask learns how long tasks take by what stands before the dash."""
    return f"sparsels_{kind}-{uuid.uuid4().hex}"


def connect(client: Any) -> Cluster:
    """The cluster behind a `distributed.Client` or a scheduler's address."""
    from distributed import Client

    if isinstance(client, str) and client.strip():
        return Cluster(_new_client(client), owned=True)
    if not isinstance(client, Client):
        raise InvalidProblem(f"client is {client!r}; pass a distributed.Client, or an address like 'tcp://host:8786'")
    if client.asynchronous:
        raise InvalidProblem("client is asynchronous; pass a blocking Client, or its scheduler's address")
    if client.status != "running":
        raise ConnectionError(f"client is {client.status}; connect a new one")
    return Cluster(client, owned=False)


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
