"""Where jobs run: in this process, on its threads, on a cluster started here, or on the caller's cluster."""

import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import chain, islice

from sparsels.batch.checkpoint import Keys
from sparsels.batch.cluster import Cluster
from sparsels.batch.dispatch import Dispatcher
from sparsels.batch.jobs import Job, Outcome, attempt
from sparsels.batch.runner import Engine, Outcomes
from sparsels.linalg.threads import available_cores, limited_threads, thread_count

_HEAD_START_SECONDS = 2.0  # about what starting the workers takes


def in_this_process(threads: int | None) -> Engine:
    """One job after another."""

    def engine(jobs: Iterator[Job], known: Keys | None) -> Outcomes:
        for job in jobs:
            yield job, attempt(job, known, threads)

    return engine


def on_threads(threads: int | None) -> Engine:
    """One job for each thread, for jobs that release the GIL. A lone job runs on the calling thread."""

    def engine(jobs: Iterator[Job], known: Keys | None) -> Outcomes:
        count = min(threads or thread_count(), available_cores())
        first = list(islice(jobs, 2))
        if min(count, len(first)) < 2:
            yield from in_this_process(1)(chain(first, jobs), known)
            return
        waiting, running = chain(first, jobs), dict[Future[Outcome], Job]()
        with limited_threads(1), ThreadPoolExecutor(count) as pool:
            try:
                while True:
                    for job in islice(waiting, 2 * count - len(running)):
                        running[pool.submit(attempt, job, known, 1)] = job
                    if not running:
                        return
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        yield running.pop(future), future.result()
            finally:
                pool.shutdown(cancel_futures=True)

    return engine


def on_cluster(cluster: Cluster, threads: int | None) -> Engine:
    """Each thread of a Dask worker stands for one core, unless `threads` says otherwise."""
    return lambda jobs, known: Dispatcher(jobs, known).outcomes(cluster, threads or 1)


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
    from sparsels.batch.local_cluster import LocalProcesses, lacks_certificates

    if lacks_certificates():
        message = "Dask is set to require TLS but has no certificates, so the batch runs in this process, on no workers"
        warnings.warn(message, stacklevel=6)
        yield from in_this_process(threads)(jobs, known)
        return
    dispatcher = Dispatcher(jobs, known)
    processes = dispatcher.look_ahead(max(1, available_cores() // (threads or 1)))
    threads = threads or available_cores() // processes
    with LocalProcesses(processes, threads) as cluster:
        yield from dispatcher.outcomes(cluster, threads)
