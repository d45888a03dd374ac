"""Feed jobs to a cluster: a bounded number at a time, the quick ones in groups, and again if a worker is lost."""

import time
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from sparsels.batch.checkpoint import Keys
from sparsels.batch.jobs import Job, Outcome, attempt
from sparsels.batch.ledger import Outcomes
from sparsels.batch.parcels import Packed, Packer, Parcel, unpack
from sparsels.batch.unsolved import described, failed_result
from sparsels.batch.workers import Call, WorkerLost, Workers

_GROUP_SECONDS = 0.2  # long enough to hide the cost of a task, short enough to lose
_LARGEST_GROUP = 32
_GROUP_BYTES = 1 << 24
_FATAL_RUNS = 2  # a job is given up once this many workers have died with it alone
_MOST_SETBACKS = 10  # of other kinds, such as input lost with another worker


@dataclass(eq=False)
class _Ticket:
    """A job that waits for its outcome."""

    job: Job
    packed: Packed
    suspect: bool = False  # it was on a worker that died, and now runs alone
    fatal_runs: int = 0
    setbacks: int = 0


class Dispatcher:
    """One pass over `jobs`. Each is pickled before the next is taken, as a generator may reuse what it holds."""

    _workers: Workers
    _threads: int

    def __init__(self, jobs: Iterator[Job], known: Keys | None) -> None:
        self._jobs, self._known = jobs, known
        self._packer = Packer()
        self._ready: deque[_Ticket] = deque()
        self._suspects: deque[_Ticket] = deque()
        self._flights: dict[Call, list[_Ticket]] = {}
        self._finished: deque[tuple[Job, Outcome]] = deque()
        self._group_size = 1
        self._has_begun = False

    def look_ahead(self, most: int) -> int:
        """How many jobs there are, counting no further than `most`."""
        for job in islice(self._jobs, most):
            self._take(job)
        return len(self._ready) + len(self._finished)

    def outcomes(self, workers: Workers, threads: int) -> Outcomes:
        """An outcome for every job. If the cluster is lost on the way, what remains has failed."""
        self._workers, self._threads = workers, threads
        try:
            yield from self._run()
        except ConnectionError as error:
            if not self._has_begun:
                raise
            yield from self._finished
            tickets = chain(self._ready, self._suspects, *self._flights.values())
            for job in chain((ticket.job for ticket in tickets), self._jobs):
                yield job, _failure(job, str(error))
        finally:
            for call in self._flights:
                call.abandon()
            for shipment in list(self._packer.shipments.values()):
                shipment.future = None

    def _run(self) -> Outcomes:
        self._prepare()
        while self._ready or self._suspects or self._flights or self._finished:
            # The workers get new work before the caller gets the results, which may take time to store.
            if self._ready or self._suspects:
                self._launch()
            while self._finished:
                yield self._finished.popleft()
            if self._flights:
                for call in self._workers.ended(self._flights):
                    self._land(call, self._flights.pop(call))
            self._prepare()

    def _prepare(self) -> None:
        """Have one group ready, and no more."""
        size = sum(map(_size, self._ready))
        while len(self._ready) < self._group_size and (size < _GROUP_BYTES or not self._ready):
            job = next(self._jobs, None)
            if job is None:
                return
            size += self._take(job)

    def _take(self, job: Job) -> int:
        """Put a job in line, and return its size."""
        try:
            self._ready.append(_Ticket(job, self._packer.pack((job, self._known))))
        except Exception as error:
            self._finished.append((job, _failure(job, f"it cannot be sent to a worker: {described(error)}")))
            return 0
        return _size(self._ready[-1])

    def _launch(self) -> None:
        threads = self._workers.live()
        self._has_begun = True
        load = Counter(call.worker for call in self._flights)
        reserved = {call.worker for call, tickets in self._flights.items() if tickets[0].suspect}
        # A second task in line hides the round trip. For long jobs it would only unbalance the end of the batch.
        depth = 2 if self._group_size > 1 else 1
        slots = [
            (taken / count, worker)
            for worker, count in threads.items()
            for taken in range(load[worker], 0 if worker in reserved else depth * count)
        ]
        for share, worker in sorted(slots):
            if self._ready and worker not in reserved:
                group = [self._ready.popleft() for _ in range(min(self._group_size, len(self._ready)))]
                self._start(worker, group)
                self._prepare()
            elif self._suspects and share == 0:  # last of all, in case dead workers are not replaced
                self._start(worker, [self._suspects.popleft()])
                reserved.add(worker)

    def _start(self, worker: str, group: list[_Ticket]) -> None:
        shipments = {shipment.digest: shipment for ticket in group for shipment in ticket.packed.shipments}
        unsent = [s for s in shipments.values() if s.future is None or s.future.status != "finished"]
        try:
            futures = self._workers.send(worker, [shipment.parcel for shipment in unsent]) if unsent else []
            for shipment, future in zip(unsent, futures, strict=True):
                shipment.future = future
            order = _Order([ticket.packed.data for ticket in group], list(shipments), self._threads)
            self._flights[self._workers.call(worker, _work, order, *(s.future for s in shipments.values()))] = group
        except WorkerLost as error:
            self._retry(group, error)

    def _land(self, call: Call, group: list[_Ticket]) -> None:
        error = call.error
        if error is None:
            self._accept(group, call.reply.result())
        elif isinstance(error, WorkerLost):
            self._isolate(group)
        else:
            self._retry(group, error)
        call.abandon()

    def _accept(self, group: list[_Ticket], outcomes: list[Outcome | str]) -> None:
        for ticket, outcome in zip(group, outcomes, strict=False):
            self._finished.append((ticket.job, _failure(ticket.job, outcome) if isinstance(outcome, str) else outcome))
        self._ready.extendleft(reversed(group[len(outcomes) :]))
        seconds = sum(outcome.seconds for outcome in outcomes if isinstance(outcome, Outcome))
        fitting = int(len(outcomes) * _GROUP_SECONDS / (seconds or _GROUP_SECONDS))
        self._group_size = max(1, min(fitting, 2 * self._group_size, _LARGEST_GROUP))

    def _isolate(self, group: list[_Ticket]) -> None:
        for ticket in group:
            ticket.fatal_runs += ticket.suspect
            ticket.suspect = True
            if ticket.fatal_runs < _FATAL_RUNS:
                self._suspects.append(ticket)
            else:
                cause = "it ended its worker's process each time; it may crash, or need more memory than there is"
                self._finished.append((ticket.job, _failure(ticket.job, cause)))

    def _retry(self, group: list[_Ticket], error: BaseException) -> None:
        for ticket in group:
            ticket.setbacks += 1
            if ticket.setbacks < _MOST_SETBACKS:
                (self._suspects if ticket.suspect else self._ready).append(ticket)
            else:
                cause = f"the cluster could not run it: {type(error).__name__}: {error}"
                self._finished.append((ticket.job, _failure(ticket.job, cause)))


class _Order:
    """The pickled jobs of one task. Dask would search a list or a dataclass for futures."""

    def __init__(self, jobs: list[bytes], digests: list[str], threads: int) -> None:
        self.jobs, self.digests, self.threads = jobs, digests, threads

    def __sizeof__(self) -> int:
        return sum(map(len, self.jobs))


def _work(order: _Order, *parcels: Parcel) -> list[Outcome | str]:
    """Runs on a worker. Returns early if the jobs are slower than expected; text says why one could not be read."""
    by_digest = dict(zip(order.digests, parcels, strict=True))
    deadline = time.perf_counter() + 2 * _GROUP_SECONDS
    outcomes: list[Any] = []
    for data in order.jobs:
        try:
            job, known = unpack(data, by_digest)
        except Exception as error:
            outcomes.append(f"the worker cannot load it: {described(error)}; install there what it imports")
        else:
            outcomes.append(attempt(job, known, order.threads))
        if time.perf_counter() > deadline:
            break
    return outcomes


def _size(ticket: _Ticket) -> int:
    """The bytes that a job adds to a task: its own, and those of parcels not sent yet."""
    unsent = (shipment.parcel for shipment in ticket.packed.shipments if shipment.future is None)
    return len(ticket.packed.data) + sum(parcel.__sizeof__() for parcel in unsent)


def _failure(job: Job, cause: str) -> Outcome:
    return Outcome(failed_result(job.name, cause, job.size))
