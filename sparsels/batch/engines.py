"""Where jobs run: in this process, on its threads, on a cluster started here, or on the caller's cluster."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

from sparsels.batch.checkpoint import Keys
from sparsels.batch.dispatch import Dispatcher
from sparsels.batch.jobs import Job, attempt
from sparsels.batch.ledger import Engine, Outcomes
from sparsels.batch.workers import Workers
from sparsels.linalg.threads import available_cores

_HEAD_START_SECONDS = 2.0  # about what starting the workers takes


def in_this_process(threads: int | None) -> Engine:
    """One job after another."""

    def engine(jobs: Iterator[Job], known: Keys | None) -> Outcomes:
        for job in jobs:
            yield job, attempt(job, known, threads)

    return engine


def on_threads(threads: int | None) -> Engine:
    """One job for each thread, for jobs that release the GIL and hold no data of their own."""

    def engine(jobs: Iterator[Job], known: Keys | None) -> Outcomes:
        with ThreadPoolExecutor(min(threads or available_cores(), available_cores())) as pool:
            yield from pool.map(lambda job: (job, attempt(job, known, 1)), jobs)

    return engine


def on_workers(workers: Workers, threads: int | None) -> Engine:
    """Each thread of a Dask worker stands for one core, unless `threads` says otherwise."""
    return lambda jobs, known: Dispatcher(jobs, known).outcomes(workers, threads or 1)


def on_this_machine(threads: int | None, is_light: Callable[[Job], bool]) -> Engine:
    """Worker processes, started only once a job is not light or the light ones have taken a while."""

    def engine(jobs: Iterator[Job], known: Keys | None) -> Outcomes:
        spent = 0.0
        for job in jobs:
            if spent > _HEAD_START_SECONDS or not is_light(job):
                yield from _on_new_cluster(chain([job], jobs), known, threads)
                return
            started = time.perf_counter()
            yield job, attempt(job, known, threads)
            spent += time.perf_counter() - started

    return engine


def _on_new_cluster(jobs: Iterator[Job], known: Keys | None, threads: int | None) -> Outcomes:
    from sparsels.batch.local_cluster import LocalWorkers

    dispatcher = Dispatcher(jobs, known)
    processes = dispatcher.look_ahead(max(1, available_cores() // (threads or 1)))
    threads = threads or available_cores() // processes
    with LocalWorkers(processes, threads) as workers:
        yield from dispatcher.outcomes(workers, threads)
