"""`solve_many`: one matrix, many right-hand sides."""

import os
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparsels.api.settings import Settings
from sparsels.batch.cluster import connect
from sparsels.batch.columns import Columns, as_columns
from sparsels.batch.family import Family
from sparsels.batch.options import Options, usable_start
from sparsels.batch.progress import progress_bar
from sparsels.batch.results import BatchResult
from sparsels.batch.runner import Runner
from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import MatrixLike
from sparsels.methods.options import Gradient, Ubi
from sparsels.problems import Problem
from sparsels.problems.containers import Names, is_labelled, taken_apart
from sparsels.problems.later_inputs import as_point, holds_point, in_problem_order
from sparsels.problems.validation import as_real_array, require_finite
from sparsels.result import Result, State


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

    Each column has its own status. One that holds NaN or a masked entry fails alone.

    Parameters
    ----------
    A : sparse matrix, dense array or operator, shape (m, n)
    B : array, sparse matrix or DataFrame, shape (m, k)
        Labelled rows are matched to those of `A` by name, and the labels of the columns name the results.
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
    rows = {"A_ub": A_ub, "b_ub": b_ub, "A_eq": A_eq, "b_eq": b_eq, "constraints": constraints}
    labels = {"variable_names": variable_names, "row_names": row_names}
    family = Family.of(A, B, 0, options, weights=weights, damp=damp, bounds=bounds, **rows, **labels)
    names = None
    if is_labelled(B):
        table = taken_apart("B", B)
        names = Names.of(table.labels[1]) if len(table.labels) == 2 and table.labels[1] is not None else None
    matrix = as_columns(B, family.problem)
    start = starts(x0, family.problem, matrix.shape[1])
    with ExitStack() as stack:
        cluster = None if client is None else stack.enter_context(connect(client))
        runner = Runner(checkpoint)
        columns = Columns(family, matrix, start, stack.enter_context(progress_bar(progress, matrix.shape[1])))
        columns.solve(runner, cluster)
    return columns.batch(time.perf_counter() - started, names)


def starts(x0: Any, problem: Problem, count: int) -> Callable[[int], Any]:
    """The start for each column."""
    if x0 is None:
        return lambda index: None
    size = problem.size
    values = np.asarray(x0.x) if holds_point(x0) else as_real_array("x0", in_problem_order("x0", x0, problem))
    if isinstance(x0, BatchResult) or (values.ndim == 2 and values.size != size):
        if values.shape != (size, count):
            raise InvalidProblem(f"x0 has shape {values.shape}, but needs ({size},) or ({size}, {count})")
        if isinstance(x0, BatchResult):
            return lambda index: usable_start(x0[index])
        require_finite("x0", values)
        return lambda index: values[:, index]
    vector = as_point("x0", x0 if holds_point(x0) else values.ravel(), problem)
    return lambda index: x0 if isinstance(x0, Result) else vector
