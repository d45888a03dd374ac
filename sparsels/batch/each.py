"""`solve_batch`: many independent problems."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import scipy.sparse as sp

from sparsels.api.settings import Settings
from sparsels.api.solving import solve
from sparsels.batch import engines
from sparsels.batch.cluster import connect
from sparsels.batch.jobs import Answer, Job, matrices_of
from sparsels.batch.options import Options, usable_start
from sparsels.batch.progress import progress_bar
from sparsels.batch.results import BatchResult
from sparsels.batch.runner import Runner
from sparsels.errors import InvalidProblem
from sparsels.io import read
from sparsels.linalg.arrays import is_operator
from sparsels.methods.options import Gradient, Ubi
from sparsels.problems import Problem
from sparsels.problems.containers import is_labelled
from sparsels.problems.later_inputs import holds_point
from sparsels.problems.validation import as_real_array, require_finite
from sparsels.result import Result, State

Source: TypeAlias = Problem | str | os.PathLike[str] | Callable[[], Problem]

_LIGHT_ENTRIES = 100_000  # a dense factor of such a problem is over within a second or so
_LIGHT_FILE_BYTES = 1 << 18  # about that many entries, compressed


def solve_batch(
    problems: Iterable[Source],
    *,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    screen: float | None = None,
    progress: bool = False,
    method: str | Gradient | Ubi = "auto",
    linear_solver: str = "auto",
    tol: float = 1e-8,
    x0: Any = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[State], bool | None] | None = None,
    threads: int | None = None,
) -> BatchResult:
    """Solve many problems, on this machine's cores or on a Dask cluster.

    A problem that raises, or that ends its worker's process, gets a `failed` result; the others are not affected.

    Parameters
    ----------
    problems : iterable
        Problems, paths of problem files, or functions of no argument that return a problem. Files are read and
        functions are called on the worker. It is consumed a little ahead of the work, so it may be a generator.
    client : distributed.Client or str, optional
        A client, or the address of a scheduler. Without one, worker processes are started here for the batch.
    checkpoint : path, optional
        A folder. Each result is stored as it arrives, and is reused for the same problem with the same options.
    screen : float, optional
        Skip each problem whose optimum `estimate_bounds` proves to be above this value.
    progress : bool
        Show a bar on standard error.
    method, linear_solver, tol, max_iter, time_limit
        As for `solve`, for each problem.
    x0 : array, Result or BatchResult, optional
        One start for all problems, or an earlier batch with one for each.
    callback : function, optional
        As for `solve`. It runs where the problem does; without a client, that is then this process.
    threads : int, optional
        For each problem. By default one, or more if this machine has more cores than there are problems.

    Returns
    -------
    BatchResult

    Examples
    --------
    >>> from sparsels import LeastSquares
    >>> batch = solve_batch(LeastSquares([[1], [1]], [0, b]) for b in (2, 4))
    >>> batch.objective.round(6)
    array([1., 4.])
    """
    started = time.perf_counter()
    options = Options(
        Settings(method, linear_solver, tol, None, max_iter, time_limit, callback, False, threads), screen
    )
    threads = options.settings.threads
    if isinstance(problems, str | bytes | Mapping) or not isinstance(problems, Iterable):
        raise InvalidProblem(f"problems is a {type(problems).__name__}; pass a list of problems, paths or functions")
    count = len(problems) if isinstance(problems, Sized) else None
    x0 = _checked_start(x0, count)
    results: dict[int, Result] = {}
    names: dict[int, str] = {}
    reused: list[int] = []

    def receive(job: Job, answer: Answer, stored: bool) -> None:
        assert isinstance(answer, Result)
        results[job.index], names[job.index] = answer, job.name
        reused.extend([job.index] * stored)
        advance(1)

    with ExitStack() as stack:
        if client is not None:
            engine = engines.on_cluster(stack.enter_context(connect(client)), threads)
        else:
            engine = engines.in_this_process(threads) if callback else engines.on_this_machine(threads, _is_light)
        runner = Runner(checkpoint)
        advance = stack.enter_context(progress_bar(progress, count))
        runner.run(_jobs(problems, options, x0), engine, receive)
    in_order = [names[index] for index in range(len(names))]
    return BatchResult(results, names=in_order, reused=len(reused), seconds=time.perf_counter() - started)


@dataclass(eq=False)
class _ProblemJob(Job):
    index: int
    name: str
    source: Any
    options: Options
    x0: Any

    @property
    def is_at_hand(self) -> bool:
        return isinstance(self.source, Problem) and not any(map(is_operator, matrices_of(self.source)))

    def built(self) -> Job:
        source = self.source
        if isinstance(source, str):
            try:
                source = read(source)
            except InvalidProblem as error:  # name the file as the caller did
                raise InvalidProblem(str(error).replace(self.source, self.name, 1)) from None
        elif callable(source):
            source = source()
            if not isinstance(source, Problem):
                raise InvalidProblem(f"its function returned a {type(source).__name__}; it must return a problem")
        elif not isinstance(source, Problem):
            raise InvalidProblem(f"its type is {type(source).__name__}; pass a problem, a path or a function")
        return replace(self, source=source)

    def content(self) -> Any:
        return self.source, self.options.content(self.x0)

    def run(self) -> Result:
        return self.options.screen_or_solve(lambda: self.source, partial(solve, self.source), self.x0)


def _checked_start(x0: Any, count: int | None) -> Any:
    if isinstance(x0, BatchResult):
        if count not in (None, len(x0)):
            raise InvalidProblem(f"x0 holds {len(x0)} results, but there are {count} problems; pass one for each")
    elif x0 is not None and not holds_point(x0) and not is_labelled(x0):  # each problem matches labels itself
        x0 = as_real_array("x0", x0)
        require_finite("x0", x0)
    return x0


def _jobs(problems: Iterable[Any], options: Options, x0: Any) -> Iterator[Job]:
    for index, source in enumerate(problems):
        start = x0
        if isinstance(x0, BatchResult):
            start = usable_start(x0[index]) if index < len(x0) else None
        if isinstance(source, str | os.PathLike):
            # A worker has a working folder of its own.
            yield _ProblemJob(index, os.fsdecode(source), os.path.abspath(os.fsdecode(source)), options, start)
        else:
            yield _ProblemJob(index, f"problem {index}", source, options, start)


def _is_light(job: Job) -> bool:
    """Whether a job is small and runs none of the caller's code, so that it cannot endanger the caller's process."""
    assert isinstance(job, _ProblemJob)
    if isinstance(job.source, str):
        return not os.path.isfile(job.source) or os.path.getsize(job.source) <= _LIGHT_FILE_BYTES
    if not isinstance(job.source, Problem):
        return not callable(job.source)
    matrices = matrices_of(job.source)
    if any(map(is_operator, matrices)):
        return False
    return bool(job.source.size + sum(m.nnz if sp.issparse(m) else m.size for m in matrices) <= _LIGHT_ENTRIES)
