"""Keep a bounded backlog of jobs on a cluster, the quick ones in groups. Dask decides where and when they run."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from queue import Empty, SimpleQueue
from typing import NamedTuple

from sparsels.batch.checkpoint import Keys
from sparsels.batch.cluster import POLL_SECONDS, Cluster, InputLost, Workers
from sparsels.batch.jobs import Job, Outcome, attempt
from sparsels.batch.runner import Outcomes
from sparsels.batch.serialization import Packed, Packer, Payload, unpack
from sparsels.batch.tasks import Task, WorkerDied
from sparsels.batch.unsolved import described, failed_result

_GROUP_SECONDS = 0.2  # long enough to hide the 10 ms that a task costs, short enough to lose
_LARGEST_GROUP = 32  # jobs; the least of them take 0.3 ms, so this many cost as much as their task
_GROUP_BYTES = 1 << 24  # a tenth of a second at 1 Gbit/s
_BACKLOG_JOBS = 80  # a thread; an adaptive cluster grows once it sees 5 s of work for each
_BACKLOG_BYTES = 1 << 26  # a quarter of what the driver's interpreter and libraries take
_LEAST_TASKS = 3  # a thread, whatever their size: Dask holds tasks in its own queue once there are over two
_FATAL_DEATHS = 3  # of its worker: in a group, then in a task of its own, then with nothing else running
_MOST_RETRIES = 10  # after other faults, with no progress in between


@dataclass(eq=False)
class _Pending:
    """A job that waits for its outcome."""

    job: Job
    packed: Packed
    deaths: int = 0
    retries: int = 0


class _Submitted(NamedTuple):
    group: list[_Pending]
    size: int  # the bytes that it took to send
    progress: int  # of the dispatcher at that time


class Dispatcher:
    """One pass over `jobs`. Each is pickled before the next is taken, as a generator may reuse what it holds."""

    _cluster: Cluster
    _threads: int

    def __init__(self, jobs: Iterator[Job], known: Keys | None) -> None:
        self._jobs, self._known = jobs, known
        self._packer = Packer()
        self._queues = [deque[_Pending]() for _ in range(_FATAL_DEATHS)]  # by the number of deaths
        self._submitted: dict[Task, _Submitted] = {}
        self._replied: SimpleQueue[Task] = SimpleQueue()
        self._finished: deque[tuple[Job, Outcome]] = deque()
        self._group_size = 1
        self._backlog_jobs = self._backlog_bytes = 0
        self._progress = 0  # jobs that have ended, be it with their worker
        self._stage = 0  # the queue that the submitted tasks came from
        self._checked: Workers | None = None
        self._runs_while_paused = False

    def look_ahead(self, most: int) -> int:
        """How many jobs there are, counting no further than `most`."""
        for job in islice(self._jobs, most):
            self._take(job)
        return len(self._queues[0]) + len(self._finished)

    def outcomes(self, cluster: Cluster, threads: int) -> Outcomes:
        """An outcome for every job. If the cluster is lost on the way, what remains has failed."""
        self._cluster, self._threads = cluster, threads
        try:
            yield from self._run()
        except ConnectionError as error:
            if not cluster.has_served:
                raise
            for task in [task for task in self._submitted if task.reply.done() and not _error(task)]:
                self._accept(self._withdraw(task).group, task.reply.result())
            yield from self._finished
            pending = chain(*self._queues, *(submitted.group for submitted in self._submitted.values()))
            for job in chain((item.job for item in pending), self._jobs):
                yield job, _failure(job, str(error))
        finally:
            for task in self._submitted:
                task.release()
            for dependency in list(self._packer.dependencies.values()):
                dependency.future = None

    def _run(self) -> Outcomes:
        self._prepare()
        while any(self._queues) or self._submitted or self._finished:
            # The workers get new work before the caller gets the results, which may take time to store.
            if any(self._queues) or self._submitted:
                self._fill_backlog(sum(self._cluster.wait_for_worker(self._can_proceed).running.values()))
            while self._finished:
                yield self._finished.popleft()
            if self._submitted:
                with suppress(Empty):
                    self._receive(self._replied.get(timeout=POLL_SECONDS))
            self._prepare()

    def _prepare(self) -> None:
        """Have one group ready, and no more."""
        ready = self._queues[0]
        size = sum(map(_size, ready)) if len(ready) < self._group_size else 0
        while len(ready) < self._group_size and (size < _GROUP_BYTES or not ready):
            job = next(self._jobs, None)
            if job is None:
                return
            size += self._take(job)

    def _take(self, job: Job) -> int:
        """Put a job in line, and return its size."""
        try:
            self._queues[0].append(_Pending(job, self._packer.pack((job, self._known))))
        except Exception as error:
            self._finished.append((job, _failure(job, f"it cannot be sent to a worker: {described(error)}")))
            return 0
        return _size(self._queues[0][-1])

    def _can_proceed(self, workers: Workers) -> bool:
        """Dask leaves the last task of a paused worker waiting there, so any that has not started is taken back."""
        if workers is not self._checked:
            held = self._cluster.ask_scheduler("processing") if workers.paused else {}
            keys = {key for address in workers.paused for key in held.get(address, ())}
            self._checked, self._runs_while_paused = workers, False
            for task in [task for task in self._submitted if task.key in keys]:
                if task.has_started:
                    self._runs_while_paused = True
                elif not task.reply.done():
                    self._queues[self._stage].extendleft(reversed(self._withdraw(task).group))
        return bool(workers.running) or self._runs_while_paused or not self._replied.empty()

    def _fill_backlog(self, threads: int) -> None:
        """Jobs that were on a dead worker come last of all, in case dead workers are not replaced."""
        if not self._submitted:
            self._stage = next((stage for stage, queue in enumerate(self._queues) if queue), 0)
        queue = self._queues[self._stage]
        while queue and self._has_room(threads):
            group = list(islice(queue, 1 if self._stage else self._group_size))
            try:
                self._submit(group)
            except InputLost as error:
                self._retry([queue.popleft() for _ in group], error, self._progress)
                return
            for _ in group:
                queue.popleft()
            self._prepare()

    def _has_room(self, threads: int) -> bool:
        tasks = len(self._submitted)
        if not threads or self._stage == _FATAL_DEATHS - 1:
            return bool(threads) and not tasks
        # The backlog starts short, until the size of a group is known, and grows with a long batch.
        is_short = self._backlog_jobs < min(2 * self._progress, _BACKLOG_JOBS * threads + self._progress // 8)
        return tasks < _LEAST_TASKS * threads or (is_short and self._backlog_bytes < _BACKLOG_BYTES)

    def _submit(self, group: list[_Pending]) -> None:
        needed = {dependency.digest: dependency for item in group for dependency in item.packed.dependencies}
        unsent = [d for d in needed.values() if d.future is None or d.future.status != "finished"]
        if unsent:
            for dependency, future in zip(unsent, self._cluster.scatter([d.payload for d in unsent]), strict=True):
                dependency.future = future
        request = _Request([item.packed.data for item in group], list(needed), self._threads)
        task = Task(self._cluster, _work, request, *(dependency.future for dependency in needed.values()))
        size = request.__sizeof__() + sum(dependency.payload.__sizeof__() for dependency in unsent)
        self._submitted[task] = _Submitted(group, size, self._progress)
        self._backlog_jobs, self._backlog_bytes = self._backlog_jobs + len(group), self._backlog_bytes + size
        task.reply.add_done_callback(lambda _: self._replied.put(task))

    def _withdraw(self, task: Task) -> _Submitted:
        submitted = self._submitted.pop(task)
        self._backlog_jobs -= len(submitted.group)
        self._backlog_bytes -= submitted.size
        task.release()
        return submitted

    def _receive(self, task: Task) -> None:
        if task not in self._submitted:
            return
        error, (group, _, progress) = _error(task), self._withdraw(task)
        if error is None:
            self._accept(group, task.reply.result())
        elif isinstance(error, WorkerDied):
            self._isolate(group)
        else:
            self._retry(group, error, progress)

    def _accept(self, group: list[_Pending], outcomes: list[Outcome | str]) -> None:
        for item, outcome in zip(group, outcomes, strict=False):
            self._finished.append((item.job, _failure(item.job, outcome) if isinstance(outcome, str) else outcome))
        self._queues[0].extendleft(reversed(group[len(outcomes) :]))
        self._progress += len(outcomes)
        seconds = sum(outcome.seconds for outcome in outcomes if isinstance(outcome, Outcome))
        fitting = int(len(outcomes) * _GROUP_SECONDS / (seconds or _GROUP_SECONDS))
        self._group_size = max(1, min(fitting, 2 * self._group_size, _LARGEST_GROUP))

    def _isolate(self, group: list[_Pending]) -> None:
        self._progress += len(group)
        for item in group:
            item.deaths += 1
            if item.deaths < _FATAL_DEATHS:
                self._queues[item.deaths].append(item)
            else:
                cause = "it ended its worker's process each time; it may crash, or need more memory than there is"
                self._finished.append((item.job, _failure(item.job, cause)))

    def _retry(self, group: list[_Pending], error: BaseException, progress: int) -> None:
        for item in group:
            item.retries += progress == self._progress
            if item.retries < _MOST_RETRIES:
                self._queues[item.deaths].append(item)
            else:
                cause = f"the cluster could not run it: {type(error).__name__}: {error}"
                self._finished.append((item.job, _failure(item.job, cause)))


class _Request:
    """The pickled jobs of one task. Dask would search a list or a dataclass for futures."""

    def __init__(self, jobs: list[bytes], digests: list[str], threads: int) -> None:
        self.jobs, self.digests, self.threads = jobs, digests, threads

    def __sizeof__(self) -> int:
        return sum(map(len, self.jobs))


def _work(request: _Request, *payloads: Payload) -> list[Outcome | str]:
    """Runs on a worker. Returns early if the jobs are slower than expected; text says why one could not be read."""
    by_digest = dict(zip(request.digests, payloads, strict=True))
    deadline = time.perf_counter() + 2 * _GROUP_SECONDS
    outcomes: list[Outcome | str] = []
    for data in request.jobs:
        try:
            job, known = unpack(data, by_digest)
        except Exception as error:
            outcomes.append(f"the worker cannot load it: {described(error)}; install there what it imports")
        else:
            outcomes.append(attempt(job, known, request.threads))
        if time.perf_counter() > deadline:
            break
    return outcomes


def _error(task: Task) -> BaseException | None:
    return InputLost("the client cancelled it") if task.reply.cancelled() else task.reply.exception()


def _size(item: _Pending) -> int:
    """The bytes that a job adds to a task: its own, and those of payloads not sent yet."""
    unsent = (dependency.payload for dependency in item.packed.dependencies if dependency.future is None)
    return len(item.packed.data) + sum(payload.__sizeof__() for payload in unsent)


def _failure(job: Job, cause: str) -> Outcome:
    return Outcome(failed_result(job.name, cause, job.size))
