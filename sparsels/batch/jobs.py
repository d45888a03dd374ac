"""A unit of work, and one attempt at it. The same code runs in the caller's process and on a worker."""

import time
from abc import ABC, abstractmethod
from collections.abc import Container
from typing import Any, NamedTuple, TypeAlias

from sparsels.batch.fingerprint import fingerprint
from sparsels.batch.table import Table
from sparsels.batch.unsolved import described, failed_result
from sparsels.linalg.threads import limited_threads
from sparsels.problems import Problem
from sparsels.result import Result

Answer: TypeAlias = Result | Table | list[Result]


class Job(ABC):
    """Something to solve. It can be pickled."""

    index: int  # its place in the batch
    name: str
    size: int = 0  # the number of variables, if that is known beforehand

    @property
    def is_at_hand(self) -> bool:
        """Whether `content` can be had without reading a file or running the caller's code on a worker."""
        return True

    def built(self) -> "Job":
        """The job with its problem in memory."""
        return self

    @abstractmethod
    def content(self) -> Any:
        """All that the answer of a built job depends on, for `fingerprint`."""

    @abstractmethod
    def run(self) -> Answer:
        """Solve a built job."""


class Outcome(NamedTuple):
    """What came of an attempt."""

    answer: Answer | None  # None if the checkpoint has one under `key`
    key: str | None = None
    seconds: float = 0.0


def attempt(job: Job, known: Container[str] | None, threads: int | None) -> Outcome:
    """Run `job` unless its fingerprint is `known`; with None, none is taken. An error becomes a failed result."""
    started = time.perf_counter()
    try:
        with limited_threads(threads):
            built = job.built()
            key = None if known is None else fingerprint(built.content())
            answer = None if known is not None and key in known else built.run()
    except (Exception, SystemExit) as error:
        answer, key = failed_result(job.name, described(error), job.size), None
    return Outcome(answer, key, time.perf_counter() - started)


def matrices_of(problem: Problem) -> list[Any]:
    """Those that it has, as the caller gave them."""
    named = (getattr(problem, name, None) for name in ("A", "H", "A_ub", "A_eq"))
    return [matrix for matrix in named if matrix is not None] + [rows.A for rows in getattr(problem, "constraints", ())]
