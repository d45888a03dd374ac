"""Least-squares problems that differ only in b, and the work on their matrices that they share."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np
import scipy.sparse as sp

from sparsels.api.solving import solve_form
from sparsels.batch.fingerprint import fingerprint
from sparsels.batch.jobs import Job
from sparsels.batch.options import Options
from sparsels.batch.serialization import Shared
from sparsels.batch.table import Table
from sparsels.errors import InvalidProblem
from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.form.standard_form import standard_form
from sparsels.judge.columns import ColumnJudge
from sparsels.linalg.arrays import MatrixLike, Vector
from sparsels.linalg.matrix import dense_or_empty
from sparsels.methods import registry
from sparsels.methods.active_set.columns import ColumnSolver
from sparsels.methods.block_gradient import BlockGradient
from sparsels.methods.dual_active_set import columns as dual_columns
from sparsels.plan.rewrites.written_out import written_out
from sparsels.problems import LeastSquares
from sparsels.problems.later_inputs import zero_side
from sparsels.result import Result, Status

T = TypeVar("T")

_ENTRIES_IN_CACHE = 1 << 19  # of B or of x; the loop and the judge hold three arrays of this size


class Family(Shared):
    """`problem` has everything but b."""

    def __init__(self, problem: LeastSquares, options: Options) -> None:
        self.problem, self.options = problem, options
        self._roots = None if problem.weights is None else np.sqrt(problem.weights)
        self._per_thread = threading.local()
        self._lock, self._built = threading.Lock(), dict[Any, Any]()
        self._infeasible: Result | None = None

    @staticmethod
    def of(A: Any, B: Any, axis: Any, options: Options, **keywords: Any) -> "Family":
        """`A` and the `keywords` are as the caller gave them for `LeastSquares`; of `B` only the labels count."""
        rows = A.shape[0] if getattr(A, "shape", None) else len(A) if isinstance(A, list | tuple) else 0
        family = Family(LeastSquares(A, zero_side(rows, B, axis), **keywords), options)
        if options.settings.method_name != "auto":
            registry.require_suitable(options.settings.method_name, family.form)
        return family

    def __reduce__(self) -> tuple[Any, ...]:
        return Family, (self.problem, self.options)

    @property
    def form(self) -> Form:
        """It keeps the analysis of the matrices, and work arrays, so each thread has its own."""
        if not hasattr(self._per_thread, "form"):
            self._per_thread.form = standard_form(self.problem)
        form: Form = self._per_thread.form
        return form

    @cached_property
    def digest(self) -> str:
        return fingerprint(self.problem)

    def form_for(self, b: Vector) -> Form:
        return self.form.with_target(b if self._roots is None else self._roots * b)

    def solve_column(self, b: Vector, x0: Any) -> Result:
        """The general solver."""
        form = self.form_for(b)
        if self._infeasible is not None:  # b has no part in that
            x = self._infeasible.x.copy()
            objective = Point(form, x).objective
            return replace(self._infeasible, x=x, objective=objective, iterations=0, seconds=0.0, history=())
        result = self.options.screen_or_solve(
            lambda: LeastSquares(**{**vars(self.problem), "b": b}), partial(solve_form, self.problem, form), x0
        )
        if result.status is Status.infeasible:
            self._infeasible = result
        return result

    def solve_block(self, B: MatrixLike) -> Table:
        """The compiled loop, and the judge."""
        B = B.toarray() if sp.issparse(B) else B
        chunks = np.array_split(
            B.T, min(B.shape[1], -(-B.shape[1] * max(len(B), self.problem.size) // _ENTRIES_IN_CACHE))
        )
        with np.errstate(all="ignore"):
            return Table.joined([self._solve_chunk(np.array(chunk, np.float64, order="C")) for chunk in chunks])

    def approach(self, columns: list[Vector], starts: list[Vector | None], most_steps: int) -> list[tuple[Vector, int]]:
        """For each b, the point that gradient steps on all of them at once reach, and the number of its steps."""
        forms = [self.form_for(b) for b in columns]
        return self._shared(BlockGradient).minimize(forms, starts, most_steps)

    def _shared(self, build: Callable[[Form, float], T]) -> T:
        """``build(form, tol)``, made by one thread for all."""
        with self._lock:
            if build not in self._built:
                self._built[build] = build(self.form, self.options.settings.tol)
        return cast(T, self._built[build])

    def _solve_chunk(self, b: Vector) -> Table:
        started = time.perf_counter()
        solver, judge = self._shared(_compiled_loop)
        missing = _clear_missing(b)
        if self._roots is not None:
            b *= self._roots
        x, residual, rows, steps = solver.solve(b, self.options.settings.max_iter)
        verdicts = judge.judge(b, x, residual, rows)
        verdicts.optimal[missing >= 0] = False
        seconds = np.full(len(b), (time.perf_counter() - started) / len(b))
        return Table(**vars(verdicts), iterations=np.asarray(steps, np.int64), seconds=seconds, missing=missing)


@dataclass(eq=False)
class ColumnJob(Job):
    """One right-hand side."""

    index: int
    family: Family
    b: Vector
    x0: Any

    def __post_init__(self) -> None:
        self.name, self.size = column_name(self.index), self.family.problem.size

    def content(self) -> Any:
        return self.family.digest, self.b, self.family.options.content(self.x0)

    def run(self) -> Result:
        if not (finite := np.isfinite(self.b)).all():
            raise InvalidProblem(missing_message(int(np.argmin(finite)), self.index))
        return self.family.solve_column(self.b, self.x0)


@dataclass(eq=False)
class BlockJob(Job):
    """The right-hand sides from `index` on."""

    index: int
    family: Family
    B: MatrixLike
    name: str = "a block of columns"

    def content(self) -> Any:
        return "block", self.family.digest, self.B, self.family.options.content(None)

    def run(self) -> Table:
        return self.family.solve_block(self.B)


def _compiled_loop(form: Form, tol: float) -> tuple[ColumnSolver | dual_columns.DualColumnSolver, ColumnJudge]:
    form = written_out(form).form
    A, C = dense_or_empty(form.A, form.size), dense_or_empty(form.C, form.size)
    solver = dual_columns.DualColumnSolver(form, A, C) if dual_columns.suits(form) else ColumnSolver(form)
    return solver, ColumnJudge(form, A, C, tol)


def column_name(index: int) -> str:
    return f"column {index}"


def missing_message(row: int, column: int) -> str:
    return f"B[{row}, {column}] is NaN or infinite; replace it with a finite number"


def _clear_missing(b: Vector) -> Any:
    """Zero each row that holds NaN or infinity, and return where it first did, or -1."""
    missing = np.full(len(b), -1)
    doubtful = np.flatnonzero(~np.isfinite(np.vecdot(b, b)))
    finite = np.isfinite(b[doubtful])
    missing[doubtful] = np.where(finite.all(axis=1), -1, finite.argmin(axis=1))
    b[missing >= 0] = 0.0
    return missing
