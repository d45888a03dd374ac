"""`solve_many`: one matrix, many right-hand sides."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sparsels.api.settings import Settings
from sparsels.batch import engines
from sparsels.batch.family import BlockJob, ColumnJob, Family
from sparsels.batch.jobs import Answer, Job
from sparsels.batch.ledger import Engine, Ledger
from sparsels.batch.options import Options, usable_start
from sparsels.batch.progress import progress_bar
from sparsels.batch.results import BatchResult
from sparsels.batch.table import Table
from sparsels.batch.tabled import TabledResults
from sparsels.batch.workers import connect
from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import MatrixLike
from sparsels.methods import registry
from sparsels.methods.active_set import columns as dense_columns
from sparsels.methods.options import Gradient, Ubi
from sparsels.problems import LeastSquares
from sparsels.problems.validation import as_matrix, as_real_array, as_vector, require_finite
from sparsels.result import Result, State

_FEWEST_COMPILED = 128  # fewer columns are solved sooner than Numba loads
_BLOCK_WORK = 1 << 23  # entries of A times columns of B
_BLOCK_WIDTHS = (64, 8192)


def solve_many(
    A: MatrixLike,
    B: ArrayLike,
    *,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    screen: float | None = None,
    progress: bool = False,
    weights: ArrayLike | None = None,
    damp: float = 0.0,
    bounds: Any = None,
    A_ub: MatrixLike | None = None,
    b_ub: ArrayLike | None = None,
    A_eq: MatrixLike | None = None,
    b_eq: ArrayLike | None = None,
    constraints: Any = None,
    variable_names: Iterable[str] | None = None,
    row_names: Iterable[str] | None = None,
    method: str | Gradient | Ubi = "auto",
    linear_solver: str = "auto",
    tol: float = 1e-8,
    x0: Any = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[State], bool | None] | None = None,
    threads: int | None = None,
) -> BatchResult:
    """Solve ``lsq(A, b, ...)`` for each column b of `B`, doing the work on `A` once.

    Each column has its own status. One that holds NaN fails alone.

    Parameters
    ----------
    A : sparse matrix, dense array or operator, shape (m, n)
    B : array or sparse matrix, shape (m, k)
    client, checkpoint, screen, progress
        As for `solve_batch`, except that without a client the work stays in this process, on all its cores.
    weights, damp, bounds, A_ub, b_ub, A_eq, b_eq, constraints, variable_names, row_names
        As for `LeastSquares`; they hold for every column.
    method, linear_solver, tol, max_iter, time_limit, callback, threads
        As for `solve`, for each column. A method, a linear solver or a callback rules out the compiled loop.
    x0 : array of shape (n,) or (n, k), Result or BatchResult, optional
        One start for all columns, or one for each. The compiled loop has no use for it.

    Returns
    -------
    BatchResult

    Examples
    --------
    >>> B = [[0.2, 2.0], [0.8, 0.0]]
    >>> solve_many([[1, 0], [0, 1]], B, bounds=(0, None), A_eq=[[1, 1]], b_eq=[1]).x.round(6) + 0.0
    array([[0.2, 1. ],
           [0.8, 0. ]])
    """
    started = time.perf_counter()
    options = Options(
        Settings(method, linear_solver, tol, None, max_iter, time_limit, callback, False, threads), screen
    )
    A = as_matrix("A", A)
    rows = {"A_ub": A_ub, "b_ub": b_ub, "A_eq": A_eq, "b_eq": b_eq, "constraints": constraints}
    labels: dict[str, Any] = {"variable_names": variable_names, "row_names": row_names}
    problem = LeastSquares(A, np.zeros(A.shape[0]), weights=weights, damp=damp, bounds=bounds, **rows, **labels)
    columns = _Columns(Family(problem, options), _as_columns(B, A.shape[0]), x0)
    threads = options.settings.threads
    with ExitStack() as stack:
        cluster = None if client is None else engines.on_workers(stack.enter_context(connect(client)), threads)
        ledger = Ledger(checkpoint)
        columns.advance = stack.enter_context(progress_bar(progress, columns.count))
        columns.solve(ledger, cluster or engines.on_threads(threads), cluster or engines.in_this_process(threads))
    return columns.batch(time.perf_counter() - started)


class _Columns:
    """Small problems go through the compiled loop in blocks. What it leaves goes to the general solver one by one."""

    def __init__(self, family: Family, B: Any, x0: Any) -> None:
        self._family, self._B, self.count = family, B, B.shape[1]
        self._start = _starts(x0, family.problem.size, self.count)
        self._results: dict[int, Result] = {}
        self._reused = 0
        self.advance: Callable[[int], None] = lambda count: None
        form, settings = family.form, family.options.settings
        if settings.method_name != "auto":
            registry.require_suitable(settings.method_name, form)
        unforced = settings.method_name == settings.linear_solver == "auto" and settings.callback is None
        compiled = unforced and self.count >= _FEWEST_COMPILED and dense_columns.suits(form)
        self._table = Table.unsettled(self.count, form.size, form.row_lb.size) if compiled else None

    def solve(self, ledger: Ledger, for_blocks: Engine, for_columns: Engine) -> None:
        left: Iterable[int] = range(self.count)
        if self._table is not None:
            ledger.run(self._blocks(), for_blocks, self._receive_block)
            left = np.flatnonzero(~self._table.settled).tolist()
        ledger.run(map(self._column, left), for_columns, self._receive_column)

    def batch(self, seconds: float) -> BatchResult:
        tabled = None if self._table is None else TabledResults(self._family, self._table)
        size = self._family.problem.size
        return BatchResult(self._results, reused=self._reused, seconds=seconds, size=size, tabled=tabled)

    def _blocks(self) -> Iterator[Job]:
        # The width depends on A alone, so that a checkpoint serves any cluster and a longer B.
        width = int(np.clip(_BLOCK_WORK // (self._B.shape[0] * self._family.problem.size), *_BLOCK_WIDTHS))
        for start in range(0, self.count, width):
            yield BlockJob(start, self._family, self._B[:, start : start + width])

    def _column(self, index: int) -> Job:
        b = np.array(as_real_array("B", self._B[:, index : index + 1])).reshape(-1)
        b.flags.writeable = False
        return ColumnJob(index, self._family, b, self._start(index))

    def _receive_block(self, job: Job, answer: Answer, stored: bool) -> None:
        if isinstance(answer, Table) and self._table is not None:  # if the block failed, its columns stay unsettled
            self._table.write(job.index, answer)
            self._reused += stored * int(answer.optimal.sum())
            self.advance(int(answer.settled.sum()))

    def _receive_column(self, job: Job, answer: Answer, stored: bool) -> None:
        assert isinstance(answer, Result)
        self._results[job.index] = answer
        self._reused += stored
        self.advance(1)


def _as_columns(B: Any, rows: int) -> Any:
    """B as a real array or a canonical CSC matrix. An array keeps its type and its place: it may be a huge image."""
    if sp.issparse(B) and B.ndim == 2:
        as_real_array("B", np.zeros(0, B.dtype))
        B = sp.csc_array(B.astype(np.float64), copy=True)
        B.sum_duplicates()
    elif np.ma.isMaskedArray(B):
        B = np.where(np.ma.getmaskarray(B), np.nan, as_real_array("B", B.data))
    else:
        B = np.asarray(B) if isinstance(B, np.ndarray) and B.dtype.kind in "biuf" else as_real_array("B", B)
    if B.ndim != 2 or B.shape[0] != rows:
        cure = "pass B.T" if B.shape[1:] == (rows,) else "put each right-hand side in a column"
        raise InvalidProblem(f"B has shape {B.shape}, but needs ({rows}, k): one row for each row of A; {cure}")
    return B


def _starts(x0: Any, size: int, count: int) -> Callable[[int], Any]:
    """The start for each column."""
    if x0 is None:
        return lambda index: None
    values = np.asarray(x0.x) if hasattr(x0, "x") else as_real_array("x0", x0)
    if isinstance(x0, BatchResult) or (values.ndim == 2 and values.size != size):
        if values.shape != (size, count):
            raise InvalidProblem(f"x0 has shape {values.shape}, but needs ({size},) or ({size}, {count})")
        if isinstance(x0, BatchResult):
            return lambda index: usable_start(x0[index])
        require_finite("x0", values)
        return lambda index: values[:, index]
    vector = as_vector("x0", values.ravel(), size, "one for each variable")
    return lambda index: x0 if isinstance(x0, Result) else vector
